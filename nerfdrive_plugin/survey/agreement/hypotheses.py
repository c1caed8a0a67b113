"""The usual slips, each as the change of geometry that would undo it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, permutations, product
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.signal import savgol_filter

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_vector, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.survey.agreement.residuals import Geometry

Cost = Callable[[Geometry], float]
MAX_TURN_DEG = 2.0
"""The largest turn of a camera that training's own refinement is trusted to take up."""
MAX_DELAY_S = 0.075
"""The largest delay of a camera that training is trusted to take up."""
MAX_SCALE_FACTOR = 1.07
"""The largest error of the path's scale that training is trusted to take up."""
MAX_FOCAL_FACTOR = 1.12
"""The largest error of a focal length that training is trusted to take up."""
UNITS = {"centimetres": 0.01, "millimetres": 0.001, "feet": 0.3048, "inches": 0.0254, "kilometres": 1000.0}
AXES = [
    m
    for p, s in product(permutations(np.eye(3)), product((1, -1), repeat=3))
    if np.linalg.det(m := np.array(p) * s) > 0
]
TURNS = [axes for axes in AXES if np.trace(axes) < 3]
DIRECTIONS = (("right", "left"), ("down", "up"), ("forward", "back"))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    name: str
    source: object
    cause: str
    remedy: str
    geometry: Geometry
    halfway: Geometry | None = None
    """For one that was fitted: half of the change, which must fit worse."""
    slight: bool = False
    """Whether training can take it up."""


def gross_hypotheses(drive: Drive, given: Geometry, cameras: list[int]) -> Iterator[Hypothesis]:
    """Slips that leave nothing in its place. `cameras` are those that disagree."""
    everyone = list(range(len(drive.cameras)))
    for chosen in [everyone] + [[i] for i in cameras if len(everyone) > 1]:
        yield from _of_extrinsics(drive, given, chosen)
    for i, j in combinations(everyone, 2):
        if i in cameras or j in cameras:
            order = [j if k == i else i if k == j else k for k in everyone]
            swapped = replace(given, extrinsics=tuple(given.extrinsics[k] for k in order))
            if (given.lenses[i].width, given.lenses[i].height) == (given.lenses[j].width, given.lenses[j].height):
                swapped = replace(swapped, lenses=tuple(given.lenses[k] for k in order))
            cause = f"the pictures of {drive.cameras[i].name} and {drive.cameras[j].name} are swapped"
            yield Hypothesis("swapped cameras", drive.calibration_source, cause, "Swap their names.", swapped)
    for i, rate in product(cameras, (2.0, 3.0, 1.5, 0.5)):
        camera = drive.cameras[i]
        first = next(iter(camera.images.values()))
        cause = f"{camera.name} numbers its own pictures: they are {rate:g} frames apart, and not 1"
        remedy = "Give each picture the id of the frame at which it was taken."
        clocks = {i: (rate, (1 - rate) * first.time)}
        yield Hypothesis("own frame ids", first.source.parent, cause, remedy, replace(given, clocks=clocks))
    yield from _of_egomotion(drive, given)
    yield from _of_lidar(drive, given)


def lens_hypotheses(drive: Drive, given: Geometry, i: int, cost: Cost) -> Iterator[Hypothesis]:
    lens = given.lenses[i]
    name = drive.cameras[i].name
    source = drive.calibration_source

    def seeing(other: Lens) -> Geometry:
        return replace(given, lenses=_with(given.lenses, {i: other}))

    def zoomed(factor: float) -> Geometry:
        return seeing(replace(lens, fx=lens.fx * factor, fy=lens.fy * factor))

    if lens.is_perspective and not any(lens.distortion[4:]):
        cause = f"{name} is an equidistant fisheye, and not a pinhole"
        remedy = "Set its model to opencv_fisheye."
        fisheye = FisheyeLens(lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy, lens.distortion[:4])
        yield Hypothesis("fisheye", source, cause, remedy, seeing(fisheye))
    if max(abs(lens.cx / lens.width - 0.5), abs(lens.cy / lens.height - 0.5)) > 0.15:
        cause = f"the principal point of {name} lies far from the middle, as if it were a share of the picture's size"
        centred = seeing(replace(lens, cx=lens.width / 2, cy=lens.height / 2))
        yield Hypothesis("principal point", source, cause, "Give it in pixels, as (x, y).", centred)
    factor = _best_factor(lambda factor: cost(zoomed(factor)), (0.25, 0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0, 4.0))
    cause = f"the focal length of {name} is {1 / factor:.2f} times what its pictures show"
    remedy = "Give it in pixels, for pictures of this size."
    slight = _within(factor, MAX_FOCAL_FACTOR)
    yield Hypothesis("focal length", source, cause, remedy, zoomed(factor), halfway=zoomed(factor**0.5), slight=slight)


def undistorted_hypotheses(drive: Drive, given: Geometry) -> Iterator[Hypothesis]:
    """Such a slip shows only towards the edges, where the median error does not see it."""
    changes = {}
    for i, (camera, lens) in enumerate(zip(drive.cameras, given.lenses)):
        if rectified := camera.if_rectified:
            changes[i] = rectified.lens.resized(lens.width, lens.height), rectified.body_from_camera
        elif any(lens.distortion) or not lens.is_perspective:
            changes[i] = OpenCvLens(lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy), given.extrinsics[i]
    for cameras in [[i] for i in changes] + ([list(changes)] if len(changes) > 1 else []):
        lenses = _with(given.lenses, {i: changes[i][0] for i in cameras})
        extrinsics = _with(given.extrinsics, {i: changes[i][1] for i in cameras})
        cause = f"the pictures of {_names(drive, cameras)} are undistorted already, and yet there are coefficients"
        remedy = "Remove the distortion coefficients, or use the original pictures."
        geometry = replace(given, lenses=lenses, extrinsics=extrinsics)
        yield Hypothesis("already undistorted", drive.calibration_source, cause, remedy, geometry)


def turn_hypothesis(drive: Drive, given: Geometry, i: int, cost: Cost) -> Hypothesis:
    def turned(degrees: np.ndarray) -> Geometry:
        extrinsic = given.extrinsics[i] @ pose_from(rotation_from_vector(np.radians(degrees)))
        return replace(given, extrinsics=_with(given.extrinsics, {i: extrinsic}))

    def objective(degrees: np.ndarray) -> float:  # Of turns that the evidence cannot tell apart, the least.
        return cost(turned(degrees)) + 0.004 * float(np.linalg.norm(degrees))

    start = min([np.zeros(3), *(size * axis for size in (-8, -2, 2, 8) for axis in np.eye(3))], key=objective)
    options = {"initial_simplex": start + 1.5 * np.eye(4, 3), "maxfev": 70, "xatol": 0.05, "fatol": 1e-3}
    best = minimize(objective, start, method="Nelder-Mead", options=options).x if start.any() else start
    degrees = float(np.linalg.norm(best))
    axis = ("pitch", "yaw", "roll")[int(np.abs(best).argmax())]
    cause = f"{drive.cameras[i].name} is turned by {degrees:.1f} degrees from its extrinsics, mostly in {axis}"
    remedy = "Calibrate it again, or leave it out with --cameras."
    return Hypothesis(
        "turned camera",
        drive.calibration_source,
        cause,
        remedy,
        turned(best),
        halfway=turned(best / 2),
        slight=degrees < MAX_TURN_DEG,
    )


def delay_hypothesis(drive: Drive, given: Geometry, cameras: list[int], cost: Cost) -> Hypothesis:
    def delayed(seconds: float) -> Geometry:
        return replace(given, clocks=dict.fromkeys(cameras, (1.0, seconds)))

    best = min(
        (0.0, -0.04, 0.04, -0.1, 0.1, -0.2, 0.2, -0.4, 0.4, -0.8, 0.8), key=lambda seconds: cost(delayed(seconds))
    )
    best = min((best, 0.75 * best, 1.25 * best), key=lambda seconds: cost(delayed(seconds))) if best else best
    side = "after" if best > 0 else "before"
    cause = f"the pictures of {_names(drive, cameras)} were taken {abs(best):.2f} s {side} their times"
    remedy = "Correct their times or their frame ids."
    return Hypothesis(
        "shift in time",
        drive.root,
        cause,
        remedy,
        delayed(best),
        halfway=delayed(best / 2),
        slight=abs(best) < MAX_DELAY_S,
    )


def scale_is_doubtful(given: Geometry, cost: Cost) -> bool:
    """A quick look, before the search."""
    return min(cost(_scaled(given, MAX_SCALE_FACTOR**power)) for power in (-1, 1)) < cost(given)


def scale_hypothesis(drive: Drive, given: Geometry, cost: Cost) -> Hypothesis:
    factor = _best_factor(lambda factor: cost(_scaled(given, factor)), (0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0))
    cause = f"the car moves {1 / factor:.2f} times as far as the pictures and the LiDAR show"
    return Hypothesis(
        "scale",
        drive.egomotion_source,
        cause,
        "Give its positions in metres.",
        geometry=_scaled(given, factor),
        halfway=_scaled(given, factor**0.5),
        slight=_within(factor, MAX_SCALE_FACTOR),
    )


def _of_extrinsics(drive: Drive, given: Geometry, cameras: list[int]) -> Iterator[Hypothesis]:
    def hypothesis(name: str, cause: str, remedy: str, change: Callable[[np.ndarray], np.ndarray]) -> Hypothesis:
        extrinsics = _with(given.extrinsics, {i: change(given.extrinsics[i]) for i in cameras})
        cause = f"the extrinsics of {_names(drive, cameras)} {cause}"
        return Hypothesis(name, drive.calibration_source, cause, remedy, replace(given, extrinsics=extrinsics))

    yield hypothesis(
        "inverted extrinsics", "are inverted", "Give the camera's pose in the body, and not the reverse.", invert
    )
    for axes in TURNS:
        stated = ", ".join(
            f"{'xyz'[k]} {DIRECTIONS[np.abs(row).argmax()][int(row.sum() < 0)]}" for k, row in enumerate(axes)
        )
        cause = f"have the camera axes {stated}" + (", as in OpenGL" if stated == "x right, y up, z back" else "")
        remedy = "Use OpenCV's: x right, y down, z forward."
        yield hypothesis("camera axes", cause, remedy, lambda pose, axes=axes: pose @ pose_from(axes))  # type: ignore[misc]
    for axis, way in enumerate(("left to right", "top to bottom")):
        mirror = pose_from(np.diag(1 - 2 * np.eye(3)[axis]))
        cause = f"fit its pictures mirrored, {way}"
        remedy = "Use the pictures as the sensor gave them."
        yield hypothesis("mirrored pictures", cause, remedy, lambda pose, mirror=mirror: pose @ mirror)  # type: ignore[misc]
    flip = np.diag([1.0, -1, 1, 1]), np.diag([-1.0, 1, 1, 1])
    yield hypothesis(
        "mirrored extrinsics",
        "have y to the right",
        "Give them with y to the left.",
        lambda pose: flip[0] @ pose @ flip[1],
    )


def _of_egomotion(drive: Drive, given: Geometry) -> Iterator[Hypothesis]:
    def hypothesis(name: str, cause: str, remedy: str, poses: np.ndarray) -> Hypothesis:
        geometry = replace(given, egomotion=Trajectory(given.egomotion.times, invert(poses[0]) @ poses))
        return Hypothesis(name, drive.egomotion_source, cause, remedy, geometry)

    if drive.egomotion_source is None:
        return
    poses = given.egomotion.poses
    remedy = "Give the body's pose in the world, with x forward, y left and z up."
    yield hypothesis("inverted egomotion", "the poses are inverted", remedy, invert(drive.ecef_from_drive @ poses))
    for signs, cause in (
        ((1, -1, 1), "y to the right"),
        ((1, -1, -1), "y to the right and z down"),
        ((-1, -1, 1), "x backward"),
    ):
        flip = np.diag([*signs, 1.0])
        yield hypothesis("body axes", f"the poses are of a body with {cause}", remedy, flip @ poses @ flip)
    for unit, metres in UNITS.items():
        cause = f"the positions are in {unit}"
        scaled = _scaled(given, metres)
        yield Hypothesis("unit of egomotion", drive.egomotion_source, cause, "Give them in metres.", scaled)


def smoothed(given: Geometry) -> Geometry:
    path = given.egomotion
    window = min(len(path.times) - 1, 20) // 2 * 2 + 1
    positions = savgol_filter(path.positions, window, 2, axis=0) if window > 3 else path.positions
    return replace(given, egomotion=Trajectory(path.times, pose_from(path.poses[:, :3, :3], positions)))


def _of_lidar(drive: Drive, given: Geometry) -> Iterator[Hypothesis]:
    if drive.lidar is None:
        return
    source = next(iter(drive.scans.values())).source.parent
    extrinsic = drive.lidar.body_from_lidar

    def hypothesis(cause: str, to_body: Callable[[np.ndarray, float], np.ndarray]) -> Hypothesis:
        remedy = "Give them in metres in the body frame: x forward, y left, z up."
        return Hypothesis("LiDAR frame", source, f"the LiDAR's points {cause}", remedy, replace(given, to_body=to_body))

    def by(matrix: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
        return lambda points, _: transform(matrix, points)

    for name, frame in (("the world frame", drive.ecef_from_drive), ("the first frame's body frame", np.eye(4))):
        yield hypothesis(
            f"are in {name}",
            lambda p, t, frame=frame: transform(invert(frame @ given.egomotion.at(t)), p),  # type: ignore[misc]
        )  # type: ignore[misc]
    if extrinsic is not None:
        yield hypothesis("are in its own frame", by(extrinsic))
        yield hypothesis("were moved by the inverse of its extrinsics", by(extrinsic @ extrinsic))
    yield hypothesis(f"are in the frame of {drive.cameras[0].name}", by(given.extrinsics[0]))
    yield hypothesis("have y to the right", by(np.diag([1.0, -1, 1, 1])))
    for degrees in (90, 180, 270):
        yield hypothesis(
            f"are turned by {degrees} degrees about z",
            by(pose_from(rotation_from_vector(np.radians([0, 0, -degrees])))),
        )
    for unit, metres in UNITS.items():
        yield hypothesis(f"are in {unit}", by(np.diag([metres, metres, metres, 1.0])))


def _scaled(given: Geometry, factor: float) -> Geometry:
    path = given.egomotion
    return replace(given, egomotion=Trajectory(path.times, pose_from(path.poses[:, :3, :3], path.positions * factor)))


def _best_factor(cost: Callable[[float], float], factors: tuple[float, ...]) -> float:
    best = min(sorted(factors, key=lambda factor: abs(np.log(factor))), key=cost)
    for step in (1.06, 1.02):
        best = min((best, best / step, best * step), key=cost)
    return best


def _within(factor: float, most: float) -> bool:
    return 1 / most < factor < most


def _with(items: tuple[Any, ...], changed: dict[int, Any]) -> tuple[Any, ...]:
    return tuple(changed.get(i, item) for i, item in enumerate(items))


def _names(drive: Drive, cameras: list[int]) -> str:
    if len(cameras) == len(drive.cameras) > 1:
        return "all cameras"
    return " and ".join(drive.cameras[i].name for i in cameras)
