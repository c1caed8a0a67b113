"""The cameras' offsets: those at which features move as the egomotion and the LiDAR's depths say."""

from dataclasses import replace

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.survey.agreement.evidence import Pair, gather
from nerfdrive_plugin.survey.agreement.residuals import Reprojector
from nerfdrive_plugin.survey.clocks.offset import DELAYS_S, Offset, offset_from_costs, without_jitter

PAIRS_IN_ALL = 24
"""Pairs of frames over all cameras. At night on a motorway, the best delay of 8 pairs is mostly chance."""
MIN_PAIRS = 6
"""For each camera, since one may be on a clock of its own."""
MAX_ERROR_PX = 5.0
"""A match that misses by more is traffic or false. By how much it misses then says nothing about the clock."""
MIN_FLOW_PX = 8.0
"""A feature that moves less is far off, or on a car that keeps pace. Its depth does not tell where the camera was."""
DEPTH_WEIGHT = 2.0
"""A match with a depth counts so many times. At a steady speed on a straight road, only those show a delay."""
MAX_PAIR_WEIGHT = 100
"""A pair of pictures counts as its matches, but as no more than this many."""


def camera_offsets(drive: Drive) -> dict[str, Offset]:
    """Takes the offset that explains most, of all cameras or of one, and then looks at the others again."""
    witnesses = _Witnesses(drive)
    everyone = tuple(range(len(drive.cameras)))
    groups = list(dict.fromkeys([everyone, *((camera,) for camera in everyone)]))
    applied: dict[int, Offset] = {}
    while True:
        known = {camera: offset.seconds for camera, offset in applied.items()}
        found = {group: witnesses.offset(group, known) for group in groups if known.keys().isdisjoint(group)}
        real = [group for group in found if found[group].is_real]
        if not real:
            break
        best = max(real, key=lambda group: found[group].gain)
        applied |= dict.fromkeys(best, found[best])

    offsets = {}
    for index, camera in enumerate(drive.cameras):
        candidates = [offset for group, offset in found.items() if index in group]
        offsets[camera.name] = applied.get(index) or min(candidates, key=lambda offset: offset.high - offset.low)
    return offsets


class _Witnesses:
    """The drive's pairs of pictures. Cameras go by their place in the drive."""

    def __init__(self, drive: Drive) -> None:
        steady = replace(drive, egomotion=without_jitter(drive.egomotion))
        evidence = gather(steady, pairs_per_camera=max(PAIRS_IN_ALL // len(drive.cameras), MIN_PAIRS))
        self._reprojector = Reprojector(evidence)
        self._pairs = evidence.unmasked_pairs()
        self._costs: dict[tuple[Pair, tuple[float | None, ...]], np.ndarray] = {}

    def offset(self, group: tuple[int, ...], known: dict[int, float]) -> Offset:
        """That of the cameras in `group` together, where the others have the `known` delays, or none."""
        costs = []
        for pair in self._pairs:
            held = tuple(None if camera in group else known.get(camera, 0.0) for camera in pair.cameras)
            if None not in held:
                continue
            if (pair, held) not in self._costs:
                self._costs[pair, held] = self._try_delays(pair, held)
            costs.append(self._costs[pair, held])
        return offset_from_costs(np.array(costs))

    def _try_delays(self, pair: Pair, held: tuple[float | None, ...]) -> np.ndarray:
        """`held` has the delay of each of the pair's cameras, or None where all of `DELAYS_S` are to be tried."""
        residuals = []
        for tried in DELAYS_S:
            delays = [tried if seconds is None else seconds for seconds in held]
            clocks = {camera: (1.0, delay) for camera, delay in zip(pair.cameras, delays)}
            residuals.append(self._reprojector.residuals(replace(self._reprojector.given, clocks=clocks), pair))
        return _costs(
            pair,
            motion=np.array([one.motion for one in residuals]),
            depth=np.array([one.depth for one in residuals]),
        )


def _costs(pair: Pair, motion: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """One for each delay, from the pair's residuals (delays, matches).

    At each delay, other matches find a return of the LiDAR. So that none gains or loses by that, a match without one
    costs what it does on average where it has one.
    """
    flow = np.linalg.norm(pair.pixels[1] - pair.pixels[0], axis=1)
    tells_depth = (flow > MIN_FLOW_PX) & np.isfinite(depth).any(axis=0)
    by_depth = _robust(depth[:, tells_depth])
    by_depth = np.where(np.isnan(by_depth), np.nanmean(by_depth, axis=0), by_depth)
    costs = _robust(motion).sum(axis=1) + DEPTH_WEIGHT * by_depth.sum(axis=1)
    return costs * min(1.0, MAX_PAIR_WEIGHT / len(flow))


def _robust(pixels: np.ndarray) -> np.ndarray:
    return np.log1p(pixels.clip(max=MAX_ERROR_PX))
