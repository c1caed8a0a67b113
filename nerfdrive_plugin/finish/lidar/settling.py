"""Bringing the LiDAR's Gaussians in line with real sweeps, by casting those through them.

Each was laid on one noisy return, and a ray stops at the foremost of several. So at first, rays end too early.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.planes import robust_weights
from nerfdrive_plugin.scene.sensors import raycaster
from nerfdrive_plugin.scene.sensors.lidar import Surfels

TOO_EARLY_M = 0.25
TOO_EARLY_SHARE = 0.02
"""Whatever stops a ray so far before its real return, and this share of the range more, stands in free space."""
MIN_OPACITY = 0.3
SAME_SURFACE_M = 0.15
"""A return that lies much further from a Gaussian's plane is of another surface, and hardly moves it."""
OWN_WEIGHT = 1.0
"""A Gaussian's place counts as so many returns."""


class Caster:
    """Casts rays through the street's Gaussians and the actors'."""

    def __init__(self, surfels: Surfels, tracks: Sequence[Track]) -> None:
        self.surfels = surfels
        self._starts = np.searchsorted(surfels.group, np.arange(len(tracks) + 1))
        ends = [*self._starts[1:], len(surfels)]
        self._street, *others = (raycaster.Target(surfels[start:end]) for start, end in zip(self._starts, ends))
        self._actors = list(zip(tracks, others))

    def __call__(
        self, origins: np.ndarray, directions: np.ndarray, times: np.ndarray
    ) -> tuple[raycaster.Hits, np.ndarray]:
        """The hits, and each one's place among all the Gaussians, or -1."""
        hits = raycaster.cast(self._street, self._actors, origins, directions, times)
        return hits, np.where(hits.surfels < 0, -1, self._starts[hits.actors + 1] + hits.surfels)


def settled(surfels: Surfels, tracks: Sequence[Track], sweeps: Iterable[Sweep]) -> Surfels:
    """One round. The street's Gaussians move along their normals, to the returns of the rays that they stop.

    Space that rays have crossed is empty: what moved unlabelled goes, and what overhangs an edge fades.
    """
    caster = Caster(surfels, tracks)
    normals = surfels.normals
    confirmed, blamed, offsets, weights = np.zeros((4, len(surfels)))
    for sweep in sweeps:
        to_points = sweep.points - sweep.origins
        ranges = np.sqrt(np.einsum("ij,ij->i", to_points, to_points))
        directions = to_points / ranges[:, None]
        hits, which = caster(sweep.origins, directions, sweep.times)
        beyond = ranges - hits.ranges
        early = beyond > TOO_EARLY_SHARE * ranges + TOO_EARLY_M
        np.add.at(confirmed, which[(which >= 0) & ~early], 1.0)
        np.add.at(blamed, which[early], 1.0)

        on_street = np.flatnonzero((which >= 0) & (hits.actors < 0))
        met = which[on_street]
        off_plane = beyond[on_street] * np.einsum("ij,ij->i", directions.take(on_street, 0), normals.take(met, 0))
        weight = robust_weights(off_plane, SAME_SURFACE_M)
        np.add.at(offsets, met, weight * off_plane)
        np.add.at(weights, met, weight)

    means = surfels.means + normals * (offsets / (weights + OWN_WEIGHT))[:, None]
    opacities = surfels.opacities * (confirmed + 1) / (confirmed + 1 + blamed)
    moved = replace(surfels, means=means.astype(np.float32), opacities=opacities.astype(np.float32))
    return moved[opacities > MIN_OPACITY]
