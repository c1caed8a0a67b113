"""The offsets that remain between a bag's sensors and its egomotion: the LiDAR's by its sweeps, then the cameras'."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nerfdrive_plugin.drive import sensors
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import degrees_of, invert
from nerfdrive_plugin.support.parallel import in_parallel

if TYPE_CHECKING:
    from nerfdrive_plugin.survey.agreement.hypothesis_test import HypothesisTest

DELAYS_S = np.array([0.0, -0.03, 0.03, -0.06, 0.06, -0.1, 0.1, -0.15, 0.15, -0.2, 0.2])
FINER_S = np.linspace(-0.024, 0.024, 7)
MIN_DELAY_S = 0.012
"""A smaller one cannot be told from a slight error of calibration."""
MIN_PICTURE_GAIN = (0.015, 0.06)
MIN_SWEEP_GAIN = (0.1, 0.3)
"""The share by which the errors must fall: for a sensor on its own clock, and for one that claims the car's."""
MAX_STEPS = 24
MIN_STEPS = 5
"""Pairs of sweeps that are registered."""
STEP_S = 0.2
DEGREES_PER_METRE = 2.0
"""What an error of position counts as, beside one of rotation."""


def measure_clocks(drive: Drive, frames: Sequence[int], notes: list[str]) -> dict[str, np.ndarray]:
    if drive.loose_clocks is None or len(frames) < 3:
        return {}
    delays: dict[str, float] = {}
    if drive.lidar and drive.egomotion_source is not None and (seconds := _lidar_delay(drive, frames)):
        # The sweeps were deskewed and registered by the wrong times, which drew the estimate towards them.
        closer = sensors.delayed(_only(drive, frames), {drive.lidar.name: seconds})
        delays[drive.lidar.name] = seconds + _lidar_delay(closer, frames, is_a_rest=True)
    delays |= _camera_delays(sensors.delayed(_only(drive, frames), delays))
    for name, seconds in delays.items():
        notes.append(f"Added {1000 * seconds:+.0f} ms to the times of {name}, as measured from its readings.")
    if unmeasured := sorted(drive.loose_clocks - delays.keys()):
        notes.append(f"The readings of {', '.join(unmeasured)} show no offset that is left in their times.")
    return {f"delay/{name}": np.array(seconds) for name, seconds in delays.items()}


def _lidar_delay(drive: Drive, frames: Sequence[int], is_a_rest: bool = False) -> float:
    """The one at which the egomotion pitches, turns and brakes as the sweeps do."""
    from nerfdrive_plugin.survey.registration import measured_step

    assert drive.lidar and drive.loose_clocks is not None
    swept = [frame for frame in frames if frame in drive.scans]
    times = np.array([drive.scans[frame].time for frame in swept])
    later = np.searchsorted(times, times + 0.9 * STEP_S)
    pairs = [(swept[i], swept[j]) for i, j in enumerate(later) if j < len(swept)]
    pairs = pairs[:: 1 + len(pairs) // (MAX_STEPS + 1)]
    found = zip(pairs, in_parallel(partial(measured_step, drive), pairs))
    steps = {pair: step for pair, step in found if step is not None}
    if len(steps) < MIN_STEPS:
        return 0.0
    firsts, seconds = np.array([[drive.scans[frame].time for frame in pair] for pair in steps]).T

    def cost(delay: float) -> float:
        recorded = invert(drive.egomotion.at(firsts + delay)) @ drive.egomotion.at(seconds + delay)
        misses = invert(recorded) @ np.array(list(steps.values()))
        metres = np.linalg.norm(misses[:, :3, 3] - misses[:, :3, 3].mean(axis=0), axis=1)
        return float(np.mean(np.hypot(degrees_of(misses[:, :3, :3]), DEGREES_PER_METRE * metres)))

    if is_a_rest:
        return _best_delay(cost, 0.0, 0.0)[1]
    return _best_delay(cost, MIN_SWEEP_GAIN[drive.lidar.name not in drive.loose_clocks])[1]


def _camera_delays(drive: Drive) -> dict[str, float]:
    """Takes the offset that explains most, of all cameras or of one, and then looks at the others again."""
    from nerfdrive_plugin.survey.agreement.verdict import hypothesis_test_of

    if not drive.cameras:
        return {}
    test = hypothesis_test_of(drive)
    names = tuple(camera.name for camera in drive.cameras)
    loose = drive.loose_clocks or frozenset()
    groups = list(dict.fromkeys([names, *((name,) for name in names if name in loose)])) if test.pairs else []
    delays: dict[str, float] = {}
    while groups:
        found = []
        for group in groups:
            gain = MIN_PICTURE_GAIN[not loose.issuperset(group)]
            cost, seconds = _best_delay(partial(_cost_in_pictures, test, delays, group), gain)
            found += [(cost, seconds, group)] if seconds else []
        if not found:
            break
        _, seconds, best = min(found)
        delays |= dict.fromkeys(best, seconds)
        groups = [group for _, _, group in found if not delays.keys() & group]
    return delays


def _cost_in_pictures(test: "HypothesisTest", known: dict[str, float], group: tuple[str, ...], seconds: float) -> float:
    delays = known | dict.fromkeys(group, seconds)
    clocks = {i: (1.0, delays[camera.name]) for i, camera in enumerate(test.drive.cameras) if camera.name in delays}
    return test.cost(replace(test.given, clocks=clocks))


def _best_delay(cost: Callable[[float], float], min_gain: float, least: float = MIN_DELAY_S) -> tuple[float, float]:
    """Its cost, and the seconds, which are 0 if it gains too little. A parabola evens out the steps of the cost."""
    rough = min(DELAYS_S, key=cost)
    costs = [cost(rough + step) for step in FINER_S]
    curvature, slope, _ = np.polyfit(FINER_S, costs, 2)
    step = np.clip(-slope / (2 * curvature), FINER_S[0], FINER_S[-1]) if curvature > 0 else FINER_S[np.argmin(costs)]
    seconds = float(rough + step)
    best = cost(seconds)
    is_real = abs(seconds) >= least and best < (1 - min_gain) * cost(0.0)
    return best, seconds if is_real else 0.0


def _only(drive: Drive, frames: Sequence[int]) -> Drive:
    wanted = set(frames)
    cameras = [replace(one, images={f: r for f, r in one.images.items() if f in wanted}) for one in drive.cameras]
    scans = {frame: reading for frame, reading in drive.scans.items() if frame in wanted}
    lidar = replace(drive.lidar, scans=scans) if drive.lidar and scans else None
    return replace(drive, cameras=[camera for camera in cameras if len(camera.images) > 1], lidar=lidar)
