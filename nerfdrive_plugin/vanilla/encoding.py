"""What the network is told of a position and a direction."""

import math

import torch

POSITION_OCTAVES = 10
DIRECTION_OCTAVES = 4


def encode(values: torch.Tensor, octaves: int) -> torch.Tensor:
    """NeRF's equation 4: (..., 3) -> (..., 6 octaves), the sines and then the cosines of 2^k pi p."""
    frequencies = math.pi * 2.0 ** torch.arange(octaves, device=values.device)
    angles = (values[..., None] * frequencies).flatten(-2)
    return torch.cat([angles.sin(), angles.cos()], dim=-1)


def normalise(
    positions: torch.Tensor, low: torch.Tensor, high: torch.Tensor, far: float, squeeze_beyond: float | None
) -> torch.Tensor:
    """Metres -> [-1, 1] over all that a ray of length `far` can reach from the box `low`..`high` of the cameras.

    With `squeeze_beyond` = s, a distance d > s outside that box counts as 2 s - s^2 / d (Barron et al. 2022), which
    spends the encoding's resolution near the road.
    """
    if squeeze_beyond is not None and squeeze_beyond < far:
        inside = positions.clamp(low, high)
        ratio = squeeze_beyond / (positions - inside).abs().amax(dim=-1, keepdim=True).clamp(min=squeeze_beyond)
        positions = inside + (positions - inside) * ratio * (2 - ratio)
        far = squeeze_beyond * (2 - squeeze_beyond / far)
    return (positions - (low + high) / 2) / ((high - low) / 2 + far)
