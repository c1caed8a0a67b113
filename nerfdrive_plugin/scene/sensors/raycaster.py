"""Rays through the street and through every actor where it stands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import inverses_at_ticks
from nerfdrive_plugin.scene.sensors.lidar import Surfels

MAX_RANGE_M = 1000.0


@dataclass(frozen=True, eq=False)
class Hits:
    ranges: np.ndarray
    """(N,) metres, or inf."""
    actors: np.ndarray
    """(N,) which of the actors that were given, or -1 for the street."""
    surfels: np.ndarray
    """(N,) which of that one's Gaussians, or -1."""
    intensity: np.ndarray
    cosines: np.ndarray
    """(N,) of the angle of incidence."""
    ray_drop: np.ndarray

    def replace_with(self, nearer: "Hits", rays: np.ndarray) -> None:
        """Wherever those `rays` have a hit in `nearer`."""
        found = np.flatnonzero(nearer.surfels >= 0)
        for name, values in vars(self).items():
            values[rays[found]] = getattr(nearer, name)[found]


class Target:
    """One rigid group's Gaussians, ready for rays."""

    def __init__(self, surfels: Surfels) -> None:
        from nerfdrive_plugin.scene.backends.cpu.raycast import Tree

        self.surfels = surfels
        self.tree = Tree(surfels.means, surfels.axes, surfels.opacities) if len(surfels) else None
        looks = np.column_stack([surfels.normals, surfels.intensity, surfels.ray_drop])
        self._looks = np.vstack([looks, np.zeros(looks.shape[1])]).astype(np.float32)
        """The last row is for rays that hit nothing."""

    def cast(self, origins: np.ndarray, directions: np.ndarray, furthest: np.ndarray, actor: int) -> Hits:
        if self.tree is None:
            ranges = np.full(len(origins), np.inf, np.float32)
            surfels = np.full(len(origins), -1)
        else:
            ranges, surfels = self.tree.cast(origins, directions, furthest)
        x, y, z, intensity, ray_drop = self._looks.take(surfels, axis=0).T.copy()
        cosines = np.abs(x * directions[:, 0] + y * directions[:, 1] + z * directions[:, 2])
        return Hits(ranges, np.full(len(ranges), actor), surfels, intensity, cosines, ray_drop)


def cast(
    street: Target,
    actors: Sequence[tuple[Track, Target]],
    origins: np.ndarray,
    directions: np.ndarray,
    times: np.ndarray,
) -> Hits:
    """Unit rays of the drive frame, each at its own time."""
    count = len(origins)
    origins = np.asarray(origins, np.float32, order="F")  # Axis by axis, which numpy and the kernel are quickest with.
    directions = np.asarray(directions, np.float32, order="F")
    hits = street.cast(origins, directions, np.full(count, MAX_RANGE_M, np.float32), -1)
    if not count or not actors:
        return hits
    middle = float(times.min() + times.max()) / 2
    span = float(np.ptp(times))
    eye = origins[0]
    spread = float(np.linalg.norm([np.ptp(column) for column in origins.T]))
    for i, (track, target) in enumerate(actors):
        if not track.exists_at(middle):
            continue
        ends = track.trajectory.at(middle + span * np.array([-0.5, 0.5]))[:, :3, 3]
        to_actor = (ends.mean(axis=0) - eye).astype(np.float32)
        radius = np.linalg.norm(track.size) / 2 + 0.5 + spread + np.linalg.norm(ends[1] - ends[0]) / 2
        beyond = float(to_actor @ to_actor - radius**2)
        # A matrix product would wake BLAS's threads, which then spin on the cores that the kernel needs.
        towards = np.einsum("i,in->n", to_actor, directions.T)
        rays = np.flatnonzero(towards > np.sqrt(beyond)) if beyond > 0 else np.arange(count)
        if not len(rays):
            continue
        poses = inverses_at_ticks(track.trajectory, times[rays]) if span else invert(track.trajectory.at(middle))
        local = transform(poses, origins[rays])
        turned = transform(poses, origins[rays] + directions[rays].astype(np.float64)) - local
        hits.replace_with(target.cast(local, turned, np.minimum(hits.ranges[rays], MAX_RANGE_M), i), rays)
    return hits
