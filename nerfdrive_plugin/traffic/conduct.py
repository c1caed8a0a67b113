"""What an actor shows of its driving: how far it has rolled, how it steers, and which lamps it lights."""

import math
from itertools import pairwise

import numpy as np

from nerfdrive_plugin.assets.mesh import Lamp, Motion
from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.traffic.cast import OUTLOOK_S, OUTLOOK_STEP_S, Actor, Outlook

BRAKING_M_S2 = 0.8
"""A car slows by less than this when it coasts."""
STANDING_M_S = 0.1
DRIVEN_M = 0.5
"""One that stands after it has come so far is held on its brakes. Otherwise it is parked."""
STRAIGHT_RAD = 0.01
"""A way that turns by less in all has no lane change in it."""
TURN_RAD = np.radians(35)
TURN_M = 30.0
"""It indicates a turn of `TURN_RAD` within so many metres. A wider one is a bend."""
LANE_CHANGE_M = 1.0
"""It indicates while it is about to move further than this across the lanes."""
LANE_JUMP_M = 2.0
"""No vehicle moves so far aside in a step. It is the route's own lane that has changed."""
ALONG_THE_ROAD = np.cos(np.radians(45))
BLINKS_PER_S = 1.5


def motion_of(actor: Actor, time: float, road: Road | None = None) -> Motion:
    """Without a `road` it lights no lamps."""
    outlook = actor.outlook or _outlook_on(actor.track.trajectory, time)
    if len(outlook.places) < 3 or math.isnan(outlook.places[:3].sum()):
        return Motion(time, outlook.distance)
    now, soon, later = outlook.places[:3].tolist()
    speed = math.dist(now[:2], soon[:2]) / OUTLOOK_STEP_S
    next_speed = math.dist(soon[:2], later[:2]) / OUTLOOK_STEP_S
    curvature = wrapped(soon[2] - now[2]) / (speed * OUTLOOK_STEP_S) if speed > STANDING_M_S else 0.0
    if road is None:
        return Motion(time, outlook.distance, speed, curvature)

    lamps: set[Lamp] = set()
    is_held = speed < STANDING_M_S and next_speed < STANDING_M_S and outlook.distance > DRIVEN_M
    if is_held or speed - next_speed > BRAKING_M_S2 * OUTLOOK_STEP_S:
        lamps.add("brake")
    if time * BLINKS_PER_S % 1 < 0.5 and (leftwards := _intention(outlook.places, road)):
        lamps.add("left" if leftwards > 0 else "right")
    return Motion(time, outlook.distance, speed, curvature, frozenset(lamps))


def _outlook_on(path: Trajectory, time: float) -> Outlook:
    if len(path.times) == 1:
        return Outlook(0.0, np.empty((0, 3)))
    poses = path.at(time + OUTLOOK_S)
    headings = np.arctan2(poses[:, 1, 0].copy(), poses[:, 0, 0].copy())
    step = int(path.times[1:-1].searchsorted(time, side="right"))
    share = (time - path.times[step]) / (path.times[step + 1] - path.times[step])
    before, after = path.distances[step : step + 2]
    return Outlook(float(before + share * (after - before)), np.array([poses[:, 0, 3], poses[:, 1, 3], headings]).T)


def _intention(places: np.ndarray, road: Road) -> float:
    """Positive if it is about to turn or to change lanes to its left, negative if to its right, and else 0."""
    turned = swerved = metres = 0.0
    known = [place for place in places.tolist() if not math.isnan(place[0])]
    for before, after in pairwise(known):
        metres += math.dist(before[:2], after[:2])
        turn = wrapped(after[2] - before[2])
        turned += turn if metres < TURN_M else 0.0
        swerved += abs(turn)
    if metres < LANE_CHANGE_M or swerved < STRAIGHT_RAD:
        return 0.0
    return turned if abs(turned) > TURN_RAD else _lane_change(np.array(known), road)


def _lane_change(places: np.ndarray, road: Road) -> float:
    """Metres to its own left, or 0 if it is too little to indicate."""
    along, left = road.route.follow(places[:, :2])
    x, y = road.route.directions(along[:1])[0, :2]
    facing = x * np.cos(places[0, 2]) + y * np.sin(places[0, 2])
    on_route = (along >= 0) & (along <= road.route.length)
    if abs(facing) < ALONG_THE_ROAD or not on_route[0]:
        return 0.0
    drifts = np.nan_to_num(np.diff(road.lane_offsets("own", along)))
    drifts[np.abs(drifts) > LANE_JUMP_M] = 0.0
    shifts = (np.diff(left) - drifts)[on_route[1:]].cumsum() * np.sign(facing)
    return float(next((shift for shift in shifts if abs(shift) > LANE_CHANGE_M), 0.0))
