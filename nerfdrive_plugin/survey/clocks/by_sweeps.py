"""The LiDAR's offset: the one at which the egomotion pitches, turns and brakes as the sweeps do."""

from functools import partial

import numpy as np

from nerfdrive_plugin.drive import sensors
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import degrees_of, invert
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.clocks.offset import DELAYS_S, UNKNOWN, Offset, offset_from_costs, without_jitter
from nerfdrive_plugin.survey.registration import measured_step

MAX_PAIRS = 24
"""So many pairs of sweeps are registered, so that the work does not grow with the drive."""
MIN_PAIR_INTERVAL_S = 0.18
"""Between the sweeps of a pair. In a shorter time the car pitches by less than registration can tell."""
DEGREES_PER_METRE = 2.0
"""What an error of position counts as, beside one of rotation."""


def lidar_offset(drive: Drive) -> Offset:
    assert drive.lidar is not None
    first = _offset(drive)
    if not first.is_real:
        return first
    # The sweeps were deskewed and registered by the wrong times, which drew the estimate towards them.
    rest = _offset(sensors.retimed(drive, {drive.lidar.name: first.seconds}))
    return rest.after(first.seconds) if rest.is_found else first


def _offset(drive: Drive) -> Offset:
    pairs = _pairs_of_sweeps(drive)
    found = zip(pairs, in_parallel(partial(measured_step, drive), pairs))
    steps = {pair: step for pair, step in found if step is not None}
    if not steps:
        return UNKNOWN
    measured = np.array(list(steps.values()))
    starts = np.array([drive.scans[first].time for first, _ in steps])
    ends = np.array([drive.scans[second].time for _, second in steps])
    path = without_jitter(drive.egomotion)

    def costs_at(delay: float) -> np.ndarray:
        recorded = invert(path.at(starts + delay)) @ path.at(ends + delay)
        misses = invert(recorded) @ measured
        metres = np.linalg.norm(misses[:, :3, 3] - misses[:, :3, 3].mean(axis=0), axis=1)
        return np.hypot(degrees_of(misses[:, :3, :3]), DEGREES_PER_METRE * metres)

    return offset_from_costs(np.column_stack([costs_at(delay) for delay in DELAYS_S]))


def _pairs_of_sweeps(drive: Drive) -> list[tuple[int, int]]:
    frames = list(drive.scans)
    times = np.array([reading.time for reading in drive.scans.values()])
    partners = np.searchsorted(times, times + MIN_PAIR_INTERVAL_S)
    pairs = [(frame, frames[partner]) for frame, partner in zip(frames, partners) if partner < len(frames)]
    return pairs[:: 1 + len(pairs) // (MAX_PAIRS + 1)]
