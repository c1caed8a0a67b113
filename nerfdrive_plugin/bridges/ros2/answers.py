"""From a stack's message to an action or a plan, for as long as that message is the last."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nerfdrive_plugin.drive.ros.composer import BODY, WORLD
from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.rig.rig import Rig

SPEED_RESPONSE_S = 0.25
"""The time constant with which a car that has no lag takes on a commanded speed."""
LAGS_PER_RESPONSE = 2.0
"""A car whose motor lags is given so many of its lags more, so that its speed does not swing."""
MIN_TURNING_SPEED_M_S = 0.01
"""Below this, a yaw rate tells nothing of the wheels' angle."""
PLAN_TIMES_S = np.arange(1, 51) / 10
"""A path is handed on as its places at these times."""
MAX_PATH_OFFSET_S = 10.0
"""A path whose first pose is stamped further than this from its header counts its times in some other way."""
END_BRAKING_M_S2 = 3.0
"""The car slows down so for the end of a path that has no times."""


@dataclass(frozen=True, eq=False)
class Moment:
    """The car at one step."""

    time: float
    """Seconds into the episode."""
    world_from_body: np.ndarray
    speed: float
    yaw_rate: float


class Answer(Protocol):
    def at(self, now: Moment, rig: Rig) -> np.ndarray:
        """An action or a plan."""


@dataclass(frozen=True)
class Drive:
    speed: float
    steering: float | None = None
    """Without one, the car keeps to its bend."""
    max_acceleration: float = math.inf

    def at(self, now: Moment, rig: Rig) -> np.ndarray:
        response = max(SPEED_RESPONSE_S, rig.step) + LAGS_PER_RESPONSE * rig.vehicle.acceleration_lag
        acceleration = np.clip((self.speed - now.speed) / response, -self.max_acceleration, self.max_acceleration)
        steering = _steering_for(now.speed, now.yaw_rate, rig) if self.steering is None else self.steering
        return np.array([acceleration, steering or 0.0])


@dataclass(frozen=True, eq=False)
class TimedPath:
    times: np.ndarray
    """Seconds into the episode."""
    points: np.ndarray
    """(N, 3) in the odometry's frame."""

    def at(self, now: Moment, rig: Rig) -> np.ndarray:
        seconds = self.times - now.time
        ahead = PLAN_TIMES_S[seconds[-1] + 1e-6 >= PLAN_TIMES_S]
        if not len(ahead):
            return Drive(speed=0.0).at(now, rig)
        points = _seen_from(now, self.points)
        if seconds[0] > 0:
            seconds = np.append(0.0, seconds)
            points = np.vstack([np.zeros(2), points])
        return np.column_stack([ahead, interpolate(ahead, seconds, points)])


@dataclass(frozen=True, eq=False)
class UntimedPath:
    points: np.ndarray
    """(N, 3) in the odometry's frame."""
    speed: float

    def at(self, now: Moment, rig: Rig) -> np.ndarray:
        points = _seen_from(now, self.points)
        points = points[np.hypot(*points.T).argmin() :]
        points = points[np.logical_or.accumulate(points[:, 0] > 0)]
        if not len(points):
            return Drive(speed=0.0).at(now, rig)
        points = np.vstack([np.zeros(2), points])
        along = distances_along(points)
        speed = min(self.speed, math.sqrt(2 * END_BRAKING_M_S2 * along[-1]))
        cruising = max(along[-1] / speed - speed / (2 * END_BRAKING_M_S2), 0.0)
        braking = np.clip(PLAN_TIMES_S - cruising, 0.0, speed / END_BRAKING_M_S2)
        driven = speed * (np.minimum(PLAN_TIMES_S, cruising) + braking) - END_BRAKING_M_S2 * braking**2 / 2
        return np.column_stack([PLAN_TIMES_S, interpolate(driven, along, points)])


@dataclass(frozen=True)
class Reading:
    """What it takes to read a message."""

    rig: Rig
    answered: Moment
    path_speed: float | None


def stamp_of(message: Any) -> int:
    """In nanoseconds, and 0 if it has none."""
    if not hasattr(message, "header"):
        return 0
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def coasting(now: Moment, rig: Rig) -> np.ndarray:
    return Drive(now.speed).at(now, rig)


def _from_twist(twist: Any, reading: Reading) -> Answer:
    _check_finite([twist.linear.x, twist.angular.z])
    return Drive(twist.linear.x, _steering_for(twist.linear.x, twist.angular.z, reading.rig))


def _from_ackermann(drive: Any, reading: Reading) -> Answer:
    _check_finite([drive.speed, drive.steering_angle, drive.acceleration])
    return Drive(drive.speed, drive.steering_angle, abs(drive.acceleration) or math.inf)


def _from_path(path: Any, reading: Reading) -> Answer:
    if not path.poses:
        return Drive(speed=0.0)
    frame = path.header.frame_id
    if frame not in (BODY, WORLD):
        raise ValueError(f"its frame is {frame!r}. Give it in {BODY} or in {WORLD}.")
    positions = [stamped.pose.position for stamped in path.poses]
    points = np.array([[position.x, position.y, position.z] for position in positions])
    _check_finite(points)
    if frame == BODY:
        points = transform(reading.answered.world_from_body, points)

    stamps = np.array([stamp_of(stamped) for stamped in path.poses])
    if np.isin(stamps, [0, stamp_of(path)]).all() or (len(stamps) > 1 and not np.ptp(stamps)):
        if reading.path_speed is None:
            raise ValueError("its poses have no times. Stamp each, or give a speed in m/s: 'ros2://?speed=8'.")
        return UntimedPath(points, reading.path_speed)
    seconds = (stamps - stamp_of(path)) / 1e9
    if (np.diff(seconds) <= 0).any() or abs(seconds[0]) > MAX_PATH_OFFSET_S:
        raise ValueError("its poses' stamps must rise, and start near its header's.")
    return TimedPath(reading.answered.time + seconds, points)


READERS: dict[str, Callable[[Any, Reading], Answer]] = {
    "ackermann_msgs/msg/AckermannDriveStamped": lambda message, reading: _from_ackermann(message.drive, reading),
    "ackermann_msgs/msg/AckermannDrive": _from_ackermann,
    "geometry_msgs/msg/TwistStamped": lambda message, reading: _from_twist(message.twist, reading),
    "geometry_msgs/msg/Twist": _from_twist,
    "nav_msgs/msg/Path": _from_path,
}
"""By a message's type. Each raises ValueError for one that makes no sense."""


def _steering_for(speed: float, yaw_rate: float, rig: Rig) -> float | None:
    if speed < MIN_TURNING_SPEED_M_S:
        return None
    return math.atan(rig.vehicle.wheelbase * yaw_rate / speed)


def _seen_from(now: Moment, points: np.ndarray) -> np.ndarray:
    return transform(invert(now.world_from_body), points)[:, :2]


def _check_finite(values: Any) -> None:
    if not np.isfinite(values).all():
        raise ValueError("it holds NaN or infinity.")
