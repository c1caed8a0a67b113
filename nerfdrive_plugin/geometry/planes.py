"""Planes through neighbouring points, and the robust least-squares step that lays points on others (ICP)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class LocalPlanes:
    """The principal components of N neighbourhoods."""

    centres: np.ndarray
    """(N, 3)."""
    scatter: np.ndarray
    """(N, 3, 3) covariances."""
    variances: np.ndarray
    """(N, 3) along the normal, and then along the plane's shorter and longer axis."""
    normals: np.ndarray
    """(N, 3) unit vectors, of either sign."""

    def are_flat(self, max_thickness: float, min_width: float) -> np.ndarray:
        """Neither a blob nor a line. Each limit is a ratio of one variance to the next."""
        thickness, width, length = self.variances.T
        return (thickness < max_thickness * width) & (width > min_width * length)


def fit_planes(
    neighbours: np.ndarray, weights: np.ndarray | None = None, prior: np.ndarray | None = None
) -> LocalPlanes:
    """Through `neighbours` (N, K, 3). `weights` (N, K) sum to 1.

    `prior` (N, 3) is a likely normal, for points that form a line. Its squared length is how much it counts.

    >>> square = np.array([[[0.0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]]])
    >>> np.abs(fit_planes(square).normals).tolist()
    [[0.0, 0.0, 1.0]]
    """
    if weights is None:
        weights = np.full(neighbours.shape[:2], 1 / neighbours.shape[1], neighbours.dtype)
    centres = np.einsum("nk,nki->ni", weights, neighbours)
    offsets = neighbours - centres[:, None]
    scatter = (offsets * weights[..., None]).transpose(0, 2, 1) @ offsets
    biased = scatter
    if prior is not None:
        total = np.trace(scatter, axis1=1, axis2=2) + 1e-6
        biased = scatter - (total[:, None, None] * prior[:, :, None] * prior[:, None]).astype(scatter.dtype)
    variances, axes = np.linalg.eigh(biased)
    return LocalPlanes(centres, scatter, variances, axes[:, :, 0])


def robust_weights(distances: np.ndarray, scale: float) -> np.ndarray:
    """Geman and McClure's: a match that is much further off than `scale` hardly counts."""
    return (1 + (distances / scale) ** 2) ** -2


def gauss_newton_step(
    jacobian: np.ndarray, errors: np.ndarray, weights: np.ndarray, stiffness: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """The step s (P,) that minimises sum(weights (errors + jacobian s)^2) + sum(stiffness (moved + s)^2).

    `jacobian` is (N, P). The second sum holds the parameters near their first guess, from which they have `moved`.
    """
    hessian = (jacobian.T * weights) @ jacobian + np.diag(stiffness)
    return -np.linalg.solve(hessian, jacobian.T @ (weights * errors) + stiffness * moved)
