"""Which recorded pictures lend their detail to a view, and how much each is trusted before any pixel is looked at."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import transform

TRUST_AT_A_METRE = 20.0
"""The weight of a picture from so far off, beside a weight of 1 for having no detail. It falls with the distance."""
NEAREST_M = 0.05
"""Is added to each distance, since poses are no surer than this."""
OTHER_CAMERA = 0.06
"""The share of the trust that is left for another camera, whose lens and exposure differ."""
MOMENT_S = 0.5
"""Over about this time, light and the looks of what moves stay the same."""
NEARBY = 64
"""So many of the nearest pictures are considered."""
PROBES = (5, 2)
PROBE_DEPTH_M = 15.0
"""Pictures are chosen by whether they hold so many points, across and down the view, at this depth."""
PER_PROBE = 3
"""The most trusted pictures that are taken for each point. More gain little, and each takes time to read."""
MOST_SOURCES = 8
"""For one view, which may span several cameras."""
FADING = 3.0
"""A picture's lead is its trust less that of the best one left out. It fades once another's lead is so many times
its own."""


@dataclass(frozen=True, eq=False)
class Sources:
    """Recorded pictures, a row each."""

    pinholes: np.ndarray
    """(N, 6) width, height, fx, fy, cx and cy."""
    cameras: np.ndarray
    times: np.ndarray
    poses: np.ndarray
    """(N, 4, 4) drive_from_view, as training has refined it."""

    def __len__(self) -> int:
        return len(self.times)

    def view(self, index: int) -> Pinhole:
        width, height, *intrinsics = self.pinholes[index].tolist()
        return Pinhole(int(width), int(height), *intrinsics)

    def choose(
        self, view: Pinhole, drive_from_view: np.ndarray, time: float, camera: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their rows, and for each a share from 0 to 1. That keeps the detail from jumping when the choice changes."""
        distances = np.linalg.norm(self.poses[:, :3, 3] - drive_from_view[:3, 3], axis=1)
        trusts = trust_at(distances) * self.likeness(np.arange(len(self)), time, camera)
        nearby = np.argsort(-trusts, kind="stable")[:NEARBY]
        probes = transform(drive_from_view, _probes(view))
        scores = trusts[nearby, None] * self._hold(nearby, probes)

        ranked = -np.sort(-scores, axis=0)
        left_out = ranked[PER_PROBE] if len(ranked) > PER_PROBE else 0.0
        leads = (scores - left_out) / np.maximum(ranked[0] - left_out, 1e-12)
        shares = (FADING * leads.max(axis=1)).clip(max=1)
        best = np.argsort(-shares * trusts[nearby], kind="stable")[:MOST_SOURCES]
        best = best[shares[best] > 0]
        return nearby[best], shares[best]

    def likeness(self, rows: np.ndarray, time: float, camera: int | None) -> np.ndarray:
        """From 0 to 1. The street keeps half of it at any time, since a policy need not drive at the recorded pace."""
        by_time = (1 + self.freshness(rows, time)) / 2
        return by_time if camera is None else by_time * np.where(self.cameras[rows] == camera, 1.0, OTHER_CAMERA)

    def freshness(self, rows: np.ndarray, time: float) -> np.ndarray:
        return 1 / (1 + ((self.times[rows] - time) / MOMENT_S) ** 2)

    def _hold(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(rows, points) whether each picture holds each point of the drive frame."""
        poses = self.poses[rows]
        x, y, z = np.moveaxis((points - poses[:, None, :3, 3]) @ poses[:, :3, :3], 2, 0)
        width, height, fx, fy, cx, cy = self.pinholes[rows].T[..., None]
        across = fx * x + cx * z
        down = fy * y + cy * z
        return (across > 0) & (across < width * z) & (down > 0) & (down < height * z)


def trust_at(distances: np.ndarray) -> np.ndarray:
    return TRUST_AT_A_METRE / (distances + NEAREST_M)


@lru_cache(maxsize=64)
def _probes(view: Pinhole) -> np.ndarray:
    """(P, 3) in the view's frame: the middles of equal parts of its picture."""
    across, down = PROBES
    columns = (np.arange(across) + 0.5) * view.width / across
    rows = (np.arange(down) + 0.5) * view.height / down
    return PROBE_DEPTH_M * view.directions_at(columns, rows[:, None]).reshape(-1, 3)
