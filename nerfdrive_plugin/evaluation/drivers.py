"""The two drivers by which an episode is judged. Both follow the route, and know the simulation's true state."""

import numpy as np

from nerfdrive_plugin.geometry.footprints import in_frame_of, separation
from nerfdrive_plugin.traffic.ego.car import GRIP_M_S2
from nerfdrive_plugin.traffic.ego.control import steering_towards
from nerfdrive_plugin.traffic.episode import Episode
from nerfdrive_plugin.traffic.others.table import footprints_of

LOOKAHEAD_S = 0.35
"""Shorter than a policy's plan is followed with, so that no corner is cut."""
MIN_LOOKAHEAD_M = 2.0
SETTLING_S = 0.5
"""In so long a driver means to reach the speed that it wants."""
GENTLE_ACCELERATION_M_S2 = 1.0
GENTLE_BRAKING_M_S2 = 2.0
BEND_M_S2 = 3.0
"""The most sideways acceleration that either driver plans for."""
WAY_STEP_M = 0.5
HORIZON_S = np.arange(1, 26) * 0.2
"""The moments for which the careful driver looks ahead."""
STANDING_GAP_M = 3.0
"""It keeps so much room before its bumper."""
TIME_GAP_STEPS = 5
"""It keeps out of a place for so many of those moments before and after somebody else is there: one second."""
ACCELERATIONS_M_S2 = np.concatenate([np.arange(1.0, -4.0, -0.25), np.arange(-4.0, -GRIP_M_S2 - 0.1, -1.0)])
"""Those that it chooses among, from the highest."""


def do_nothing(episode: Episode) -> tuple[float, float]:
    return 0.0, 0.0


def drive_blindly(episode: Episode) -> tuple[float, float]:
    """Follows the route at the scenario's speed, and reacts to nothing."""
    return _free_acceleration(episode, _wanted_speed(episode)), _steering(episode)


def drive_carefully(episode: Episode) -> tuple[float, float]:
    """The same, but as fast only as keeps a gap to wherever the others are going to be. It never swerves."""
    speed = episode.ego.speed
    wanted = _wanted_speed(episode)
    max_braking = episode.ego.car.max_braking
    accelerations = np.minimum(ACCELERATIONS_M_S2, _free_acceleration(episode, wanted)).clip(min=-max_braking)
    speeds = np.clip(speed + np.outer(accelerations, HORIZON_S - HORIZON_S[0] / 2), 0, max(speed, wanted))
    places = (speeds.cumsum(axis=1) * HORIZON_S[0] / WAY_STEP_M).round().astype(int)
    gap_steps = round(STANDING_GAP_M / WAY_STEP_M)

    taken = _taken(episode, places.max() + gap_steps + 1)
    too_near = _spread(_spread(taken, range(-gap_steps, 1), axis=1), range(-TIME_GAP_STEPS, TIME_GAP_STEPS + 1), axis=0)
    moments = np.arange(len(HORIZON_S))
    keeps_its_gap = ~too_near[moments, places].any(axis=1)
    backs_off = ~taken[moments, places].any(axis=1) & (accelerations <= -GENTLE_BRAKING_M_S2)
    for is_good in (keeps_its_gap, backs_off):
        if is_good.any():
            return float(accelerations[is_good.argmax()]), _steering(episode)
    return -min(max_braking, 0.95 * episode.ego.car.grip), _steering(episode)  # The rest of the grip is for steering.


def _steering(episode: Episode) -> float:
    lookahead = max(LOOKAHEAD_S * episode.ego.speed, MIN_LOOKAHEAD_M)
    target = episode.course.route.points(np.array([episode.along + lookahead]), np.zeros(1))[0]
    in_body = (target - episode.pose[:3, 3]) @ episode.pose[:3, :2]
    return steering_towards(in_body, episode.course.rear_axle, episode.ego.car.wheelbase)


def _wanted_speed(episode: Episode) -> float:
    """The scenario's, or less where the ego could not slow down gently for a bend or a slower stretch."""
    ahead = np.arange(0.0, episode.ego.speed**2 / (2 * GENTLE_BRAKING_M_S2) + 2.0)
    limits = episode.cruising_speeds(episode.along + ahead)
    if episode.scenario.approach is None or episode.time > episode.scenario.approach.seconds:
        directions = episode.course.route.directions(episode.along + ahead)
        curvatures = np.abs(np.gradient(np.unwrap(np.arctan2(directions[:, 1], directions[:, 0]))))
        limits = np.minimum(limits, np.sqrt(BEND_M_S2 / np.maximum(curvatures, 1e-6)))
    return float(np.sqrt(limits**2 + 2 * GENTLE_BRAKING_M_S2 * ahead).min())


def _free_acceleration(episode: Episode, wanted: float) -> float:
    return float(np.clip((wanted - episode.ego.speed) / SETTLING_S, -2 * GENTLE_BRAKING_M_S2, GENTLE_ACCELERATION_M_S2))


def _taken(episode: Episode, places: int) -> np.ndarray:
    """(moments, places): where along its way the ego would touch somebody. Those who follow it are left out."""
    way = _way(episode, places)
    rows = episode.traffic.rows
    size = episode.ego.car.size
    footprints = episode.traffic.foreseen(float(HORIZON_S[0]), len(HORIZON_S))
    is_behind = in_frame_of(way[0], footprints_of(rows)[:, :2])[:, 0] < -size[0] / 2
    is_near = np.linalg.norm(footprints[..., :2] - way[0, :2], axis=2) < places * WAY_STEP_M + rows["length"] + size[0]
    moments, which = np.nonzero(is_near & ~is_behind)
    others = footprints[moments, which]

    reach = (np.hypot(*size) + np.hypot(others[:, 3], others[:, 4])) / 2
    offsets = others[:, None, :2] - way[:, :2]
    near, place = np.nonzero(np.hypot(offsets[..., 0], offsets[..., 1]) < reach[:, None])
    touches = separation(way[place], others[near]) < -rows["allowance"][which[near]]
    taken = np.zeros((len(HORIZON_S), places), bool)
    taken[moments[near[touches]], place[touches]] = True
    return taken


def _way(episode: Episode, places: int) -> np.ndarray:
    """(places, 5) the ego's footprints, as it joins the route and follows it."""
    ahead = np.arange(places) * WAY_STEP_M
    joining = max(3 * LOOKAHEAD_S * episode.ego.speed, 3 * MIN_LOOKAHEAD_M)
    along = episode.along + ahead
    origins = episode.course.route.points(along, episode.left * np.clip(1 - ahead / joining, 0, 1))
    directions = episode.course.route.directions(along)
    headings = np.arctan2(directions[:, 1], directions[:, 0])
    forward, left = episode.course.middle
    x = origins[:, 0] + forward * np.cos(headings) - left * np.sin(headings)
    y = origins[:, 1] + forward * np.sin(headings) + left * np.cos(headings)
    return np.column_stack([x, y, headings, np.tile(episode.ego.car.size, (places, 1))])


def _spread(cells: np.ndarray, shifts: range, axis: int) -> np.ndarray:
    """True wherever a true cell lands when it is moved by one of the `shifts`."""
    spread = np.zeros_like(cells)
    true = np.array(np.nonzero(cells))
    for shift in shifts:
        moved = true.copy()
        moved[axis] = (true[axis] + shift).clip(0, cells.shape[axis] - 1)
        spread[tuple(moved)] = True
    return spread
