"""The offsets that remain between a bag's cameras, its LiDAR and its egomotion, measured from the pictures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.survey.findings import Findings

if TYPE_CHECKING:
    from nerfdrive_plugin.survey.agreement.hypothesis_test import HypothesisTest
    from nerfdrive_plugin.survey.agreement.residuals import Geometry

DELAYS_S = np.array([-0.15, -0.1, -0.06, -0.03, 0.0, 0.03, 0.06, 0.1, 0.15])
FINER_S = np.linspace(-0.024, 0.024, 7)
MIN_DELAY_S = 0.012
"""The features cannot tell a smaller one from a slight error of calibration."""
MIN_GAIN = 0.015
MIN_GAIN_IF_SYNCHRONISED = 0.06
"""The share by which the features' errors must fall. A sensor that claims the car's clock needs more against it."""


def measure_clocks(drive: Drive, frames: Sequence[int], notes: list[str]) -> Findings:
    """Takes the offset that explains most, and then looks at the other sensors again."""
    from nerfdrive_plugin.survey.agreement.verdict import hypothesis_test_of

    if drive.loose_clocks is None or len(frames) < 3:
        return {}
    test = hypothesis_test_of(_only(drive, frames))
    delays: dict[str, float] = {}
    groups = list(_groups(drive)) if test.pairs else []
    while groups:
        before = test.cost(_geometry(test, delays))
        found = []
        for group in groups:
            seconds, cost = _best_delay(test, delays, group)
            gain = MIN_GAIN if drive.loose_clocks.issuperset(group) else MIN_GAIN_IF_SYNCHRONISED
            if abs(seconds) >= MIN_DELAY_S and cost < (1 - gain) * before:
                found.append((cost / (1 - gain), seconds, group))
        if not found:
            break
        _, seconds, best = min(found)
        delays |= dict.fromkeys(best, seconds)
        notes.append(
            f"Added {1000 * seconds:+.0f} ms to the times of {', '.join(best)}, as measured from the pictures."
        )
        groups = [group for _, _, group in found if not delays.keys() & group]
    if unmeasured := sorted(drive.loose_clocks - delays.keys()):
        notes.append(f"The pictures show no offset left in the times of {', '.join(unmeasured)}.")
    return {f"delay/{name}": np.array(seconds) for name, seconds in delays.items()}


def _only(drive: Drive, frames: Sequence[int]) -> Drive:
    wanted = set(frames)
    cameras = [replace(one, images={f: r for f, r in one.images.items() if f in wanted}) for one in drive.cameras]
    lidar = drive.lidar and replace(drive.lidar, scans={f: r for f, r in drive.scans.items() if f in wanted})
    return replace(drive, cameras=[camera for camera in cameras if len(camera.images) > 1], lidar=lidar)


def _groups(drive: Drive) -> Iterator[tuple[str, ...]]:
    """Sensors that may share an offset. An egomotion that comes from the LiDAR is on the LiDAR's clock."""
    cameras = tuple(camera.name for camera in drive.cameras)
    yield cameras
    if len(cameras) > 1:
        yield from ((name,) for name in cameras if name in (drive.loose_clocks or ()))
    if drive.lidar and drive.egomotion_source is not None:
        yield (drive.lidar.name,)


def _best_delay(test: "HypothesisTest", known: dict[str, float], group: tuple[str, ...]) -> tuple[float, float]:
    """The seconds, and the cost there. A parabola evens out the steps of the cost."""

    def cost(seconds: float) -> float:
        return test.cost(_geometry(test, known | dict.fromkeys(group, seconds)))

    rough = min(DELAYS_S, key=cost)
    costs = [cost(rough + step) for step in FINER_S]
    curvature, slope, _ = np.polyfit(FINER_S, costs, 2)
    step = np.clip(-slope / (2 * curvature), FINER_S[0], FINER_S[-1]) if curvature > 0 else FINER_S[np.argmin(costs)]
    return float(rough + step), cost(rough + step)


def _geometry(test: "HypothesisTest", delays: dict[str, float]) -> "Geometry":
    drive = test.drive
    clocks = {i: (1.0, delays[camera.name]) for i, camera in enumerate(drive.cameras) if camera.name in delays}
    if drive.lidar and drive.lidar.name in delays:
        return replace(test.given, clocks=clocks, to_body=partial(_taken_later, drive, delays[drive.lidar.name]))
    return replace(test.given, clocks=clocks)


def _taken_later(drive: Drive, seconds: float, points: np.ndarray, time: float) -> np.ndarray:
    return transform(invert(drive.egomotion.at(time)) @ drive.egomotion.at(time + seconds), points)
