"""Objects as boxes that move."""

from dataclasses import dataclass, field

import numpy as np

from nerfdrive_plugin.geometry.categories import VEHICLES, Category, category_of, is_vehicle_sized
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory, inverses_at_ticks

CORNERS = np.array([[x, y, z] for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)])
EDGES = [(i, i | bit) for i in range(8) for bit in (1, 2, 4) if not i & bit]
SWEEP_TRAVEL_M = 5.0
"""No object moves further during a sweep, its box's margin included."""


def is_vehicle(size: np.ndarray) -> bool:
    """By its size alone. `Track.is_vehicle` knows better."""
    return is_vehicle_sized(size)


@dataclass(frozen=True, eq=False)
class Box:
    """An object at one moment. Its own frame has the origin at the box's centre and x along its length."""

    id: str
    kind: str
    body_from_object: np.ndarray
    """(4, 4)."""
    size: np.ndarray
    """(3,) length, width and height in metres."""
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """(3,) metres a second relative to the car, where that is known."""
    model_labelled: bool = False
    """Whether nerfdrive found the object, and no label of the drive's gave it."""
    delay: float = 0.0
    """Seconds after its reading's time at which the object stood there."""

    @property
    def centre(self) -> np.ndarray:
        return self.body_from_object[:3, 3]


@dataclass(frozen=True, eq=False)
class Track:
    """One object through time. Its own frame has the origin at the box's centre and x along its length."""

    id: str
    kind: str
    size: np.ndarray
    """(3,) metres."""
    trajectory: Trajectory
    """drive_from_object at the labelled moments."""
    first_time: float
    last_time: float
    model_labelled: bool = False

    @property
    def category(self) -> Category:
        return category_of(self.kind, self.size)

    @property
    def is_vehicle(self) -> bool:
        return self.category in VEHICLES

    @property
    def speed(self) -> float:
        return float(np.median(np.linalg.norm(self.trajectory.velocities(), axis=1)))

    @property
    def moves(self) -> bool:
        """Whether it gets further than the labels of a parked car wander."""
        positions = self.trajectory.positions
        ends = max(1, len(self.trajectory.times) // 8)
        travelled = np.linalg.norm(np.median(positions[-ends:], axis=0) - np.median(positions[:ends], axis=0))
        fastest = np.linalg.norm(self.trajectory.velocities(), axis=1).max()
        return bool((travelled > 1.0 and fastest > 0.4) or (travelled > 0.4 and self.speed > 1.0))

    @property
    def resting_pose(self) -> np.ndarray:
        """drive_from_object of one that is parked."""
        return self.trajectory.poses[len(self.trajectory.poses) // 2]

    def box_at(self, time: float, car: Trajectory) -> Box:
        times = time + np.array([0.0, 0.01])
        now, soon = invert(car.at(times)) @ self.trajectory.at(times)
        return Box(self.id, self.kind, now, self.size, (soon - now)[:3, 3] / 0.01, self.model_labelled)

    def nearest_to(self, car: Trajectory) -> float:
        """Metres, at the labelled moments."""
        return float(np.linalg.norm(self.trajectory.positions - car.at(self.trajectory.times)[:, :3, 3], axis=1).min())

    def exists_at(self, time: float) -> bool:
        return self.first_time <= time <= self.last_time

    def locate(self, points: np.ndarray, times: np.ndarray, margin: float = 0.4) -> tuple[np.ndarray, np.ndarray]:
        """Which drive-frame points, each at its own time, lie in the box grown by `margin`, and where in it."""
        middle = self.trajectory.at(float(times.mean()) if len(times) else 0.0)[:3, 3]
        reach = np.linalg.norm(self.size) / 2 + SWEEP_TRAVEL_M
        near = np.flatnonzero(np.abs(points[:, 0] - middle[0]) < reach)  # One axis rules most out, and is quick.
        near = near[np.linalg.norm(points[near] - middle, axis=1) < reach]
        local = transform(inverses_at_ticks(self.trajectory, times[near]), points[near])
        inside = (np.abs(local) < self.size / 2 + margin).all(axis=1)
        return near[inside], local[inside]

    def corners(self, time: float, margin: float = 0.0) -> np.ndarray:
        """(8, 3) in the drive frame, of the box grown by `margin` metres."""
        return transform(self.trajectory.at(time), CORNERS * (self.size + 2 * margin))

    def covers(self, drive_from_camera: np.ndarray, directions: np.ndarray, time: float, margin: float) -> np.ndarray:
        """Which rays, given as directions (..., 3) in the camera's axes, hit the box grown by `margin` metres."""
        object_from_camera = invert(self.trajectory.at(time)) @ drive_from_camera
        local = directions @ object_from_camera[:3, :3].T
        local[np.abs(local) < 1e-12] = 1e-12
        half = self.size / 2 + margin
        origin = object_from_camera[:3, 3]
        one = (-half - origin) / local
        other = (half - origin) / local
        enters = np.minimum(one, other).max(axis=-1)
        leaves = np.maximum(one, other).min(axis=-1)
        return (leaves > np.maximum(enters, 0)) & self.exists_at(time)


def arrays_from_tracks(tracks: list[Track]) -> dict[str, np.ndarray]:
    """For storing. `counts` tells how many of the `times` and `poses` are each track's."""
    return {
        "ids": np.array([track.id for track in tracks], str),
        "kinds": np.array([track.kind for track in tracks], str),
        "sizes": np.array([track.size for track in tracks], np.float64).reshape(-1, 3),
        "spans": np.array([[track.first_time, track.last_time] for track in tracks], np.float64).reshape(-1, 2),
        "model_labelled": np.array([track.model_labelled for track in tracks], bool),
        "counts": np.array([len(track.trajectory.times) for track in tracks], np.int64),
        "times": np.concatenate([np.empty(0), *(track.trajectory.times for track in tracks)]),
        "poses": np.concatenate([np.empty((0, 4, 4)), *(track.trajectory.poses for track in tracks)]),
    }


def tracks_from_arrays(arrays: dict[str, np.ndarray]) -> list[Track]:
    times = np.split(arrays["times"], arrays["counts"].cumsum())
    poses = np.split(arrays["poses"], arrays["counts"].cumsum())
    columns = (arrays[name].tolist() for name in ("ids", "kinds", "spans", "model_labelled"))
    return [
        Track(name, kind, arrays["sizes"][i], Trajectory(times[i], poses[i]), span[0], span[1], found)
        for i, (name, kind, span, found) in enumerate(zip(*columns))
    ]
