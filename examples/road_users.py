"""From a detector's boxes to where road users are, and where they are going. It is part of the camera's driver."""

from dataclasses import dataclass, field

import numpy as np

from nerfdrive_plugin.rig.camera import Camera

HEIGHTS_M = {"car": 1.5, "truck": 2.4, "bus": 3.0, "person": 1.7, "bicycle": 1.1, "motorcycle": 1.2}
"""The usual height of each kind that matters."""
VEHICLES = ("car", "truck", "bus")
HEIGHT_SPREAD = 0.15
"""Of real heights about those, as a share."""
SLOPE_SPREAD_RAD = 0.012
"""Of the road ahead, against the plane that the car stands on."""
FAR_CORNER_M = 3.0
"""The inner edge of the box of a vehicle to one side is its far corner, which is about so much further away."""
BORDER_PX = 3.0
"""A box that comes so near to the picture's edge is cut by it."""
FIT_S = 1.0
"""A velocity is fitted to the sightings of so long."""
MEMORY_S = 1.0
"""What has not been seen for so long is forgotten."""
DOUBTFUL_MEMORY_S = 0.4
SURE_SIGHTINGS = 3
"""Fewer may be of different things, or of nothing."""
URGENT_M = 20.0
"""Nearer than this, there is no time to wait for them."""
MAX_SPEED_M_S = 40.0
MAX_RIDING_M_S = 9.0
USUAL_SPEED_M_S = 15.0
"""So fast may something new be coming or going, and still be recognised."""
JITTER_PX = 0.8
JITTER_SHARES = np.array([0.015, 0.03])
"""How much a box's height and its place change between two pictures of one thing: pixels, and shares of its height."""
SIGNIFICANCE = 2.0
"""A velocity counts from so many times its error."""
MAX_RANGE_M = 55.0
MIN_HEIGHT_SHARE = 0.55
"""Of the usual height. A box that the ground shows to be much lower is of something else, or of a part."""


@dataclass(frozen=True)
class Sighting:
    """A box, as slopes of rays in a level frame at the camera: x along its heading, y left and z up."""

    kind: str
    time: float
    eye: np.ndarray
    """(3,) the camera's place in the odometry's frame, with its height above the ground for z."""
    axes: np.ndarray
    """(2, 2) that level frame's x and y, as rows."""
    left: float
    right: float
    top: float
    bottom: float
    pixel: float
    """The slope that one spans."""
    cuts: tuple[bool, bool]
    """Whether the picture's edge cuts it on the left, and on the right."""
    is_cut_below: bool

    def height_by_the_ground(self) -> tuple[float, float]:
        """Its height if it stands on level ground, and that height's relative error."""
        dip = max(-self.bottom, 1e-3)
        return self.eye[2] / dip * (self.top - self.bottom), SLOPE_SPREAD_RAD / dip

    def is_of_use(self) -> bool:
        measured, error = self.height_by_the_ground()
        is_too_low = not self.is_cut_below and measured * (1 + 2 * error) < MIN_HEIGHT_SHARE * HEIGHTS_M[self.kind]
        is_on_the_ground = self.bottom < SLOPE_SPREAD_RAD
        return is_on_the_ground and not is_too_low and HEIGHTS_M[self.kind] < MAX_RANGE_M * (self.top - self.bottom)

    def edges(self, height: float) -> np.ndarray:
        """(2, 2) the left and right ends of its near side, in the odometry's frame."""
        depth = height / (self.top - self.bottom)
        if self.is_cut_below:
            depth = min(depth, 0.8 * self.eye[2] / max(-self.bottom, 1e-3))
        far = depth + FAR_CORNER_M if self.kind in VEHICLES else depth
        left = self.left * (far if self.left < 0 else depth)
        right = self.right * (far if self.right > 0 else depth)
        return self.eye[:2] + np.array([[depth, left], [depth, right]]) @ self.axes


def sighting_from(
    kind: str, box: list[float], camera: Camera, axle_from_camera: np.ndarray, pose: np.ndarray, time: float
) -> Sighting:
    """`pose` is that of the ground beneath the rear axle, in the odometry's frame."""
    left, top, right, bottom = box
    middle = (left + right) / 2
    level = (top + bottom) / 2
    rays, _ = camera.lens.unproject(np.array([[left, level], [right, level], [middle, top], [middle, bottom]]))
    rays = rays @ axle_from_camera[:3, :3].T
    ahead = axle_from_camera[:2, 2] / np.linalg.norm(axle_from_camera[:2, 2])
    axes = np.array([ahead, [-ahead[1], ahead[0]]])
    depths, lefts = axes @ rays[:, :2].T
    eye = pose @ axle_from_camera[:, 3]
    return Sighting(
        kind,
        time,
        np.array([eye[0], eye[1], axle_from_camera[2, 3]]),
        axes @ pose[:2, :2].T,
        *(lefts[:2] / depths[:2]),
        *(rays[2:, 2] / depths[2:]),
        pixel=1 / camera.lens.central_focal[1],
        cuts=(bool(left < BORDER_PX), bool(right > camera.lens.width - BORDER_PX)),
        is_cut_below=bottom > camera.lens.height - BORDER_PX,
    )


@dataclass
class RoadUser:
    sightings: list[Sighting] = field(default_factory=list)
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(2))
    edges: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    """At its last sighting."""
    height: float = 0.0
    known_until: float = 0.0
    count: int = 0
    """Of all its sightings. Only the last are kept."""

    @property
    def last(self) -> Sighting:
        return self.sightings[-1]

    @property
    def is_sure(self) -> bool:
        return self.count >= SURE_SIGHTINGS

    def edges_at(self, time: float) -> np.ndarray:
        return self.edges + self.velocity * (time - self.last.time)

    def see(self, sighting: Sighting) -> None:
        self.count += 1
        self.sightings = [one for one in self.sightings if one.time >= sighting.time - FIT_S] + [sighting]
        self.known_until = sighting.time + (MEMORY_S if self.is_sure else DOUBTFUL_MEMORY_S)
        if not self.height or not (sighting.is_cut_below or any(sighting.cuts)):
            self.height = _height_of(sighting)
        self.edges = sighting.edges(self.height)
        self.velocity = self._fitted_velocity()

    def mismatch(self, sighting: Sighting) -> float:
        """Below 1, the sighting may be of this one."""
        if (sighting.kind in VEHICLES) != (self.last.kind in VEHICLES):
            return np.inf
        expected = self.edges_at(sighting.time).mean(axis=0)
        ray = expected - sighting.eye[:2]
        distance = np.linalg.norm(ray)
        offset = sighting.edges(self.height).mean(axis=0) - expected
        is_new = len(self.sightings) == 1
        unknown_way = USUAL_SPEED_M_S * (sighting.time - self.last.time) * (1.0 if is_new else 0.2)
        along = offset @ ray / distance
        across = (ray[0] * offset[1] - ray[1] * offset[0]) / distance
        return float(np.hypot(along / (1 + 0.15 * distance + unknown_way), across / (1 + 0.5 * unknown_way)))

    def _fitted_velocity(self) -> np.ndarray:
        """With one height for all sightings, so that an error in it does not look like motion.

        What jitter could explain is no motion. A box's size tells a distance far less well than its place a bearing.
        """
        usable = [one for one in self.sightings if not one.is_cut_below]
        ends = ~np.any([one.cuts for one in self.sightings], axis=0)
        if len(usable) < 2 or not any(ends) or self.last.is_cut_below:
            return np.zeros(2)
        times = np.array([one.time for one in usable])
        times -= times.mean()
        places = np.array([one.edges(self.height)[ends].mean(axis=0) for one in usable])
        ray = places[-1] - self.last.eye[:2]
        distance = np.linalg.norm(ray)
        if len(usable) < SURE_SIGHTINGS and distance > URGENT_M:
            return np.zeros(2)
        axes = np.array([ray, [-ray[1], ray[0]]]) / distance
        offsets = (places - places.mean(axis=0)) @ axes.T
        velocity = times @ offsets / (times @ times)

        size = self.last.top - self.last.bottom
        jitter = distance * (JITTER_PX * self.last.pixel / np.array([size, 1.0]) + JITTER_SHARES * [1.0, size])
        scatter = np.abs(offsets - np.outer(times, velocity)).max(axis=0)
        error = np.maximum(jitter, scatter) / np.sqrt(times @ times)
        max_speed = MAX_SPEED_M_S if self.last.kind in VEHICLES else MAX_RIDING_M_S
        is_motion = (np.abs(velocity) > SIGNIFICANCE * error) & (np.hypot(*velocity) < max_speed + error)
        return np.where(is_motion, velocity, 0.0) @ axes


def followed(known: list[RoadUser], sightings: list[Sighting], time: float) -> list[RoadUser]:
    """Gives each sighting to the road user that it fits best, or to a new one."""
    sightings = [one for one in sightings if one.is_of_use()]
    pairs = sorted((user.mismatch(one), i, j) for i, user in enumerate(known) for j, one in enumerate(sightings))
    unseen = set(range(len(known)))
    unknown = set(range(len(sightings)))
    for mismatch, i, j in pairs:
        if mismatch < 1 and i in unseen and j in unknown:
            known[i].see(sightings[j])
            unseen.remove(i)
            unknown.remove(j)
    for j in sorted(unknown):
        known.append(RoadUser())
        known[-1].see(sightings[j])
    return [user for user in known if user.known_until >= time]


def _height_of(sighting: Sighting) -> float:
    """Between the usual one and what the ground tells, by how sure each is."""
    usual = HEIGHTS_M[sighting.kind]
    if sighting.is_cut_below:
        return usual
    measured, error = sighting.height_by_the_ground()
    trust = HEIGHT_SPREAD**2 / (HEIGHT_SPREAD**2 + error**2)
    return float(usual * np.clip(measured / usual, 0.5, 2.0) ** trust)
