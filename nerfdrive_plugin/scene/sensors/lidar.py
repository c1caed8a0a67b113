"""What a LiDAR sees of a scene: flat Gaussians all round the car, and the sensor's own beams."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from nerfdrive_plugin.geometry.poses import pose_from, transform

SECTORS = 72
"""Of a turn, in which each laser has a chance of its own to return."""
FEATURES = 6
MAX_RAYS = 20_000_000
"""In a sweep. Casting takes about 150 bytes a ray."""


@dataclass(frozen=True, eq=False)
class Surfels:
    """2D Gaussians. A ray that meets one at a u + b v from its mean has alpha = opacity exp(-(a^2 + b^2) / 2)."""

    means: np.ndarray
    """(N, 3) in each one's group's frame."""
    axes: np.ndarray
    """(N, 2, 3) u and v: at right angles, and one deviation long."""
    opacities: np.ndarray
    intensity: np.ndarray
    ray_drop: np.ndarray
    """(N,) the share of the rays that met it and did not return."""
    group: np.ndarray

    def __len__(self) -> int:
        return len(self.means)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Surfels":
        return Surfels(*(getattr(self, field.name)[chosen] for field in fields(Surfels)))

    @property
    def normals(self) -> np.ndarray:
        """(N, 3) unit vectors, of either sign."""
        normals = np.cross(self.axes[:, 0], self.axes[:, 1])
        return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-20)

    @staticmethod
    def none() -> "Surfels":
        column = np.empty(0, np.float32)
        return Surfels(column.reshape(0, 3), column.reshape(0, 2, 3), column, column, column, np.empty(0, np.int32))

    @staticmethod
    def joined(parts: Sequence["Surfels"]) -> "Surfels":
        return Surfels(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Surfels)))

    def moved(self, pose: np.ndarray, group: int) -> "Surfels":
        means = transform(pose, self.means)
        axes = self.axes @ pose[:3, :3].T
        means = means.astype(np.float32)
        axes = axes.astype(np.float32)
        return replace(self, means=means, axes=axes, group=np.full(len(self), group, np.int32))


@dataclass(frozen=True, eq=False)
class Beams:
    """A spinning LiDAR.

    >>> Beams.even(lasers=32, lowest=-25, highest=15, steps=1024, position=(1.0, 0.0, 1.9)).rays()[1].shape
    (32768, 3)
    """

    body_from_lidar: np.ndarray
    elevations: np.ndarray
    """(L,) radians, for each laser."""
    heights: np.ndarray
    """(L,) metres above the LiDAR's origin at which each laser's rays start."""
    delays: np.ndarray
    """(S,) seconds after a sweep's time, for each even step of azimuth from -pi."""
    furthest: np.ndarray
    """() metres."""
    bias: np.ndarray
    """(L, SECTORS) added to the logit of a return. The car's own body blocks some directions."""

    @staticmethod
    def even(
        lasers: int, lowest: float, highest: float, steps: int, position: Sequence[float], furthest: float = 120.0
    ) -> "Beams":
        """Evenly spaced between two elevations in degrees, with `steps` to a turn, at a position in the body frame."""
        if lasers < 1 or steps < 1:
            raise ValueError("a LiDAR needs at least one laser and one step")
        if int(lasers) * int(steps) > MAX_RAYS:
            raise ValueError(f"a LiDAR of {lasers} lasers and {steps} steps is past the limit of {MAX_RAYS:,} rays")
        if np.shape(position) != (3,) or not np.isfinite([*position, lowest, highest]).all() or not furthest > 0:
            raise ValueError("a LiDAR needs finite elevations, a position of three numbers and a positive range")
        pose = pose_from(np.eye(3), np.array(position))
        elevations = np.radians(np.linspace(lowest, highest, lasers))
        return Beams(
            pose, elevations, np.zeros(lasers), np.zeros(steps), np.array(furthest), np.zeros((lasers, SECTORS))
        )

    def rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Origins and unit directions (L S, 3) in the body frame, laser by laser."""
        azimuths, elevations = np.meshgrid(
            (np.arange(len(self.delays)) + 0.5) / len(self.delays) * 2 * np.pi - np.pi, self.elevations
        )
        local = np.stack(
            [np.cos(elevations) * np.cos(azimuths), np.cos(elevations) * np.sin(azimuths), np.sin(elevations)], -1
        )
        origins = transform(self.body_from_lidar, np.outer(self.heights, [0, 0, 1]))
        return np.repeat(origins, len(self.delays), axis=0), local.reshape(-1, 3) @ self.body_from_lidar[:3, :3].T

    def sectors(self) -> np.ndarray:
        """(L S,) each ray's flat index into `bias`."""
        return (
            np.arange(len(self.elevations))[:, None] * SECTORS
            + np.arange(len(self.delays)) * SECTORS // len(self.delays)
        ).ravel()


@dataclass(frozen=True, eq=False)
class LidarModel:
    name: str
    surfels: Surfels
    beams: Beams
    weights: np.ndarray
    """(FEATURES,) the logit of a return is these times `return_features`, plus the beam's bias."""


def return_features(ranges: np.ndarray, intensity: np.ndarray, cosines: np.ndarray, ray_drop: np.ndarray) -> np.ndarray:
    """(N, FEATURES)."""
    columns = np.ones_like(ranges), np.log(ranges / 10), ranges / 50, np.sqrt(intensity), np.sqrt(cosines), ray_drop
    return np.stack(columns).T
