"""Rays through the street and through every actor where it stands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, transform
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


class Target:
    """One rigid group's Gaussians, ready for rays."""

    def __init__(self, surfels: Surfels) -> None:
        from nerfdrive_plugin.scene.backends.cpu.raycast import Tree

        self.surfels = surfels
        self.tree = Tree(surfels.means, surfels.axes, surfels.opacities) if len(surfels) else None
        normals = np.cross(surfels.axes[:, 0], surfels.axes[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-20
        self._looks = np.column_stack([normals, surfels.intensity, surfels.ray_drop]).astype(np.float32)

    def cast(self, origins: np.ndarray, directions: np.ndarray, hits: Hits, rays: np.ndarray, actor: int) -> None:
        """Writes into `hits`, at `rays`, what it stops sooner."""
        if self.tree is None or not len(rays):
            return
        ranges, surfels = self.tree.cast(origins, directions, np.minimum(hits.ranges[rays], MAX_RANGE_M))
        found = np.flatnonzero(surfels >= 0)
        rays = rays[found]
        looks = self._looks.take(surfels[found], axis=0)
        hits.ranges[rays] = ranges[found]
        hits.actors[rays] = actor
        hits.surfels[rays] = surfels[found]
        hits.cosines[rays] = np.abs(np.einsum("ij,ij->i", looks[:, :3], directions.take(found, axis=0)))
        hits.intensity[rays] = looks[:, 3]
        hits.ray_drop[rays] = looks[:, 4]


def cast(
    street: Target,
    actors: Sequence[tuple[Track, Target]],
    origins: np.ndarray,
    directions: np.ndarray,
    times: np.ndarray,
) -> Hits:
    """Unit rays of the drive frame, each at its own time."""
    count = len(origins)
    hits = Hits(
        np.full(count, np.inf, np.float32), np.full(count, -1), np.full(count, -1), *np.zeros((3, count), np.float32)
    )
    origins = np.asarray(origins, np.float32)
    directions = np.asarray(directions, np.float32)
    street.cast(origins, directions, hits, np.arange(count), -1)
    if not count or not actors:
        return hits
    middle = float(times.min() + times.max()) / 2
    span = float(np.ptp(times))
    eye = origins[0]
    spread = float(np.linalg.norm([np.ptp(column) for column in origins.T]))
    by_axis = np.ascontiguousarray(directions.T)  # The product with it is far quicker.
    for i, (track, target) in enumerate(actors):
        if not track.exists_at(middle):
            continue
        ends = track.trajectory.at(middle + span * np.array([-0.5, 0.5]))[:, :3, 3]
        to_actor = (ends.mean(axis=0) - eye).astype(np.float32)
        radius = np.linalg.norm(track.size) / 2 + 0.5 + spread + np.linalg.norm(ends[1] - ends[0]) / 2
        beyond = float(to_actor @ to_actor - radius**2)
        rays = np.flatnonzero(to_actor @ by_axis > np.sqrt(beyond)) if beyond > 0 else np.arange(count)
        poses = invert(track.trajectory.at_ticks(times[rays]) if span else track.trajectory.at(middle))
        local = transform(poses, origins[rays])
        target.cast(local, transform(poses, origins[rays] + directions[rays].astype(np.float64)) - local, hits, rays, i)
    return hits
