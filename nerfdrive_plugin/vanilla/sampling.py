"""Where along a ray the network is asked. Distances are metres along the unit direction, shaped (rays, samples)."""

import torch


def stratified(rays: int, count: int, jitter: bool, device: torch.device) -> torch.Tensor:
    """One value in each of `count` equal bins of [0, 1]: a random one, or the bin's centre."""
    within = torch.rand(rays, count, device=device) if jitter else torch.full((rays, count), 0.5, device=device)
    return (torch.arange(count, device=device) + within) / count


def distances_from_shares(shares: torch.Tensor, near: float, far: float, logarithmic: bool) -> torch.Tensor:
    """0 is `near` and 1 is `far`. Between them steps are equal, or grow in proportion to the distance."""
    return near * (far / near) ** shares if logarithmic else near + (far - near) * shares


def shares_from_weights(weights: torch.Tensor, count: int, jitter: bool) -> torch.Tensor:
    """NeRF's section 5.2: `count` values in [0, 1], drawn from the histogram `weights` over its equal bins."""
    bins = weights.shape[1]
    mass = weights + 1e-5
    mass = mass / mass.sum(dim=1, keepdim=True)
    upper = mass.cumsum(dim=1)
    draws = stratified(len(weights), count, jitter, weights.device)
    chosen = torch.searchsorted(upper, draws).clamp(max=bins - 1)
    within = 1 - (upper.gather(1, chosen) - draws) / mass.gather(1, chosen)
    return (chosen + within.clamp(0, 1)) / bins


def weights_from_density(density: torch.Tensor, distances: torch.Tensor) -> torch.Tensor:
    """T_i (1 - exp(-sigma_i delta_i)). The last sample stands for all behind it, so it gets the T that is left."""
    transmittance = torch.exp(-(density[:, :-1] * distances.diff(dim=1)).cumsum(dim=1))
    ones = torch.ones_like(density[:, :1])
    return -torch.cat([ones, transmittance, 0 * ones], dim=1).diff(dim=1)
