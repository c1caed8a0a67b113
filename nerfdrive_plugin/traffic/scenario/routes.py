"""From a route's keys to poses in time. The route's shape comes first, and then how far along it the vehicle is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.curves import (
    CAR_TURNING_RADIUS_M,
    Curve,
    curve_through,
    distances_along,
    drivable_curve,
    progress_grid,
)
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.road.road import Road

ALONG_THE_ROAD = np.cos(np.radians(40))
"""The cosine to the road above which an object follows the road, and does not cross it."""
MIN_STEP_M = 1e-4
"""A smaller step is standing still."""
PERSON_TURNING_RADIUS_M = 1.0
MIN_LANE_SHARE = 0.5
"""A lane that a route names must be there for this share of the way. The gaps are bridged."""


class NoSuchLane(Exception):
    """The message is its name."""


@dataclass(frozen=True, eq=False)
class RoutePlan:
    """What is None stays as it was recorded."""

    start: float | None = None
    """Metres along the recorded path at time 0."""
    speed: np.ndarray | None = None
    """Rows of seconds and metres a second."""
    lane: np.ndarray | None = None
    """Rows of seconds and metres to the left."""
    waypoints: np.ndarray | None = None
    """Rows of seconds, x and y."""
    keeps_direction: bool = True
    """Whether a positive speed is the object's own way, and not that of the recording car."""
    turning_radius: float = CAR_TURNING_RADIUS_M
    lane_names: tuple[str | None, ...] = ()
    """For each row of `lane`: the lane from whose centre it counts, or None for the recorded path."""
    may_lack_lanes: bool = False
    """Where a lane is missing, the nearest place that has it stands in. It is too late for an error in mid-episode."""

    @property
    def first_time(self) -> float:
        return min([0.0, *(table[0, 0] for table in (self.speed, self.lane, self.waypoints) if table is not None)])

    def delayed(self, seconds: float) -> "RoutePlan":
        """Until then it keeps its first speed and lane, or waits at its first waypoint."""
        tables = {name: getattr(self, name) for name in ("speed", "lane", "waypoints")}
        shifts = {name: seconds * np.eye(table.shape[1])[0] for name, table in tables.items() if table is not None}
        return replace(self, **{name: tables[name] + shift for name, shift in shifts.items()})


def routed(track: Track, plan: RoutePlan, road: Road, times: np.ndarray) -> Track:
    """The object on that route, with a pose at each of the `times`."""
    if not track.is_vehicle:
        plan = replace(plan, turning_radius=PERSON_TURNING_RADIUS_M)
    recorded = track.trajectory.at(times) if track.moves else np.tile(track.resting_pose, (len(times), 1, 1))
    poses = route_poses(plan, road, times, recorded) @ pose_from(np.eye(3), (0, 0, track.size[2] / 2))
    return replace(track, trajectory=Trajectory(times, poses), first_time=times[0], last_time=times[-1])


def route_poses(
    plan: RoutePlan, road: Road, times: np.ndarray, recorded: np.ndarray, near: float | None = None
) -> np.ndarray:
    """Poses (N, 4, 4) on the ground. `recorded` are the object's own at the same `times`.

    `near` is how far along the ego's route those begin, where that is known.
    """
    now = int(np.abs(times).argmin())
    along, left = road.route.follow(recorded[:, :3, 3], near)
    cosines = (recorded[:, :3, 0] * road.route.directions(along)).sum(axis=1)
    facing = -1.0 if cosines[now] < 0 else 1.0
    follows_the_road = (facing * cosines > ALONG_THE_ROAD).all()

    if plan.waypoints is not None:
        curve, progress = _through_waypoints(plan, road, times, facing if plan.keeps_direction else 1.0)
    elif plan.start is None and plan.lane is None and not follows_the_road:
        curve, progress = _on_own_path(plan, times, recorded)
    else:
        left = left if follows_the_road else np.full_like(left, left[now])
        curve, progress = _along_the_road(plan, road, times, along, left, facing)
    places, headings = curve.at(progress)
    return road.poses(places, headings, *road.route.follow(places, near if plan.start is None else plan.start))


def _along_the_road(
    plan: RoutePlan, road: Road, times: np.ndarray, along: np.ndarray, left: np.ndarray, facing: float
) -> tuple[Curve, np.ndarray]:
    now = int(np.abs(times).argmin())
    direction = facing
    progress = direction * along
    if plan.speed is not None:
        first_sign = _first_sign(plan.speed)
        direction = facing if plan.keeps_direction and first_sign > 0 else first_sign
        progress = direction * along[now] + first_sign * _travelled(plan.speed, times)
    shape_progress = direction * along if plan.lane is None else progress
    if plan.start is not None:
        shift = direction * plan.start - progress[now]
        progress = progress + shift
        shape_progress = shape_progress + shift
    if plan.lane is not None:
        left = _lane_offsets(plan, road, times, direction * progress)

    # Nothing moves sideways at rest, so only the moments at which it gets further shape the route.
    advancing = np.diff(np.maximum.accumulate(shape_progress), prepend=-np.inf) > MIN_STEP_M
    grid = progress_grid(progress)
    points = road.route.points(direction * grid, np.interp(grid, shape_progress[advancing], left[advancing]))
    return drivable_curve(grid, points[:, :2], plan.turning_radius), progress


def _lane_offsets(plan: RoutePlan, road: Road, times: np.ndarray, along: np.ndarray) -> np.ndarray:
    """(N,) metres to the left at each of the `times`, at which it is so far `along`."""
    assert plan.lane is not None
    left = _eased(plan.lane, times)[:, 0]
    for name in filter(None, dict.fromkeys(plan.lane_names)):
        is_named = [float(other == name) for other in plan.lane_names]
        weights = _eased(np.column_stack([plan.lane[:, 0], is_named]), times)[:, 0]
        if not weights.any():
            continue
        used = along[weights >= weights.max() / 2].clip(0, road.route.length)
        stretch = np.arange(used.min(), used.max() + 1.0)
        if np.isfinite(road.lane_offsets(name, stretch)).mean() < MIN_LANE_SHARE and not plan.may_lack_lanes:
            raise NoSuchLane(name)
        everywhere = np.arange(0, road.route.length + 1.0)
        offsets = road.lane_offsets(name, everywhere)
        exists = np.isfinite(offsets)
        if exists.any():
            left = left + weights * np.interp(along, everywhere[exists], offsets[exists])
    return left


def _on_own_path(plan: RoutePlan, times: np.ndarray, recorded: np.ndarray) -> tuple[Curve, np.ndarray]:
    """Progress counts along the object's own nose, so the wandering of a standing object's labels makes none."""
    noses = recorded[:, :2, 0] / np.linalg.norm(recorded[:, :2, 0], axis=1, keepdims=True)
    steps = np.diff(recorded[:, :2, 3], axis=0, prepend=recorded[:1, :2, 3])
    own = (steps * noses).sum(axis=1).cumsum()
    progress = own if plan.speed is None else own[np.abs(times).argmin()] + _travelled(plan.speed, times)
    advancing = np.diff(np.maximum.accumulate(own), prepend=-np.inf) > MIN_STEP_M
    curve = curve_through(own[advancing], recorded[advancing, :2, 3], noses[[0, -1]], progress, plan.turning_radius)
    return curve, progress


def _through_waypoints(plan: RoutePlan, road: Road, times: np.ndarray, facing: float) -> tuple[Curve, np.ndarray]:
    assert plan.waypoints is not None
    points = _eased(plan.waypoints, times)
    progress = distances_along(points)
    advancing = np.diff(progress, prepend=-np.inf) > MIN_STEP_M
    if advancing.sum() > 1:
        ends = np.diff(points[advancing], axis=0)[[0, -1]]
    else:
        ends = facing * road.route.directions(road.route.coordinates(points[[0, 0]])[0])[:, :2]
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    return curve_through(progress[advancing], points[advancing], ends, progress, plan.turning_radius), progress


def _first_sign(speed: np.ndarray) -> float:
    """A speed that changes its sign later backs up. It does not turn round."""
    return next((float(np.sign(value)) for value in speed[:, 1] if value), 1.0)


def _travelled(speed: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Metres since time 0."""
    metres = cumulative_trapezoid(np.interp(times, *speed.T), times, initial=0)
    return metres - metres[np.abs(times).argmin()]


def _eased(table: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Through the rows without overshoot, and at rest before the first and after the last."""
    padded = np.vstack([table[0], table, table[-1]])
    padded[[0, -1], 0] += [-1, 1]
    knots = padded if table.shape[1] == 2 or len(table) == 1 else table  # A lane eases in; waypoints start at speed.
    return PchipInterpolator(knots[:, 0], knots[:, 1:])(times.clip(*knots[[0, -1], 0]))
