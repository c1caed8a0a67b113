"""Whether DETR names the shipped actors as surely as it does the recording's own objects of that size in pixels."""

import importlib.util
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import cv2
import numpy as np

from benchmarks.harness import Settings, markdown
from benchmarks.whole import scene_of
from nerfdrive_plugin import Simulator
from nerfdrive_plugin.assets.looks import SHIPPED, Look
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import corners_of, footprints_of, separation
from nerfdrive_plugin.geometry.poses import invert, pose_from, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.cast import FOREVER, Cast, Model, track_for

SURE = 0.97
RIGHT_NAMES = {
    "car": ("car",),
    "van": ("car", "truck", "bus"),
    "truck": ("truck",),
    "bus": ("bus",),
    "pedestrian": ("person",),
    "bicycle": ("person", "bicycle"),
}
"""COCO's, for each category."""
MODELS = ("car", "pedestrian", "cyclist")
"""Those of the shipped scenarios."""
SPEEDS_M_S = {"pedestrian": 1.4, "child": 1.2, "cyclist": 4.5}
"""Vehicles stand."""
HEADINGS = 8
DISTANCES_M = (8.0, 15.0, 40.0)
SIZE_RATIO = 1.5
"""A real object is of the same size if its height in pixels is within this factor."""
REAL_PICTURES = 16
MAX_HIDDEN = 0.15
"""The share of its box that nearer things may cover, for ours and for real ones."""
MIN_VEHICLE_SHOWN = 0.45
"""The share of its box that must have its id. Depth alone misses thin foliage."""
MIN_PERSON_SHOWN = 0.12
"""The same, for one whose box is mostly empty."""
MAX_BEARING_RAD = 0.55
OFF_THE_ROAD_M = 1.0
"""So far may an actor reach beyond the drivable ground."""
PLACES_TRIED = 12
"""For each actor in each picture."""
MAX_PICTURES = 80


@dataclass(frozen=True)
class Trial:
    model: str
    distance: float
    heading: float
    """From the line of sight."""
    look: Look


@dataclass(frozen=True, eq=False)
class Sighting:
    category: str
    box: np.ndarray
    """Left, top, right and bottom in pixels, of its box in space."""
    picture: np.ndarray
    score: float
    """DETR's highest confidence in a right name."""
    id: str
    trial: Trial | None = None
    """None for a real one."""

    @property
    def height(self) -> float:
        return float(self.box[3] - self.box[1])


def measure(settings: Settings) -> str:
    if not importlib.util.find_spec("transformers"):
        return "It needs the extra `detector`."
    sim = scene_of(settings)
    return table(list(shipped_sightings(sim, settings.rows or MODELS)), list(real_sightings(sim, settings.drive())))


def table(ours: Sequence[Sighting], real: Sequence[Sighting]) -> str:
    rows = []
    for model, distance in product(SHIPPED, DISTANCES_M):
        if own := [one for one in ours if one.trial and (one.trial.model, one.trial.distance) == (model, distance)]:
            height = float(np.median([one.height for one in own]))
            alike = [one for one in real if one.category == own[0].category and is_as_tall(one, height)]
            rows.append([f"`{model}`", f"{distance:.0f} m", f"{height:.0f}", _named(own), _named(alike)])
    return markdown(["Model", "Distance", "Height in pixels", "Named surely", "Real ones of that size"], rows)


def is_as_tall(sighting: Sighting, height: float) -> bool:
    return height / SIZE_RATIO < sighting.height < height * SIZE_RATIO


def shipped_sightings(sim: Simulator, models: Sequence[str], seed: int = 0) -> Iterator[Sighting]:
    """A picture holds as many as fit side by side. A trial for which the street has no place is left out."""
    random = np.random.default_rng(seed)
    waiting = [
        Trial(model, distance, 2 * np.pi * heading / HEADINGS, SHIPPED[model].drawn_look(random))
        for distance, heading, model in product(DISTANCES_M, range(HEADINGS), models)
    ]
    for time in random.choice(sim.times, MAX_PICTURES).tolist():
        sim.reset()
        view = _View(sim, sim.cameras[0], time)
        placed: list[tuple[Trial, Track, np.ndarray]] = []
        for trial in waiting:
            if found := _place(view, trial, [box for *_, box in placed], random):
                track = sim.traffic.add(Model(trial.model, look=trial.look), found[0])
                placed.append((trial, track, found[1]))
        if placed:
            picture = sim.camera(sim.cameras[0], sim.recorded_pose(time), time)
            detections = _detect(picture.rgb)
            for trial, track, box in placed:
                if _shows(picture.objects, track, box):
                    waiting.remove(trial)
                    yield replace(_sighting(track, box, picture.rgb, detections), trial=trial)
        if not waiting:
            break
    sim.reset()


def real_sightings(sim: Simulator, drive: Drive) -> Iterator[Sighting]:
    """In the front camera's recorded pictures, at the scene's size."""
    name = sim.cameras[0]
    images = next(camera.images for camera in drive.cameras if camera.name == name)
    moments = [(frame, time) for frame, time in zip(sim.world.setting.frames, sim.times.tolist()) if frame in images]
    for i in np.unique(np.linspace(0, len(moments) - 1, REAL_PICTURES).astype(int)):
        frame, time = moments[i]
        view = _View(sim, name, time)
        tracks = [track for track in sim.traffic.tracks if track.exists_at(time) and track.category in RIGHT_NAMES]
        boxes = [(track, view.box_of(track)) for track in tracks]
        if seen := [(track, box) for track, box in boxes if box is not None and _shows(view.objects, track, box)]:
            picture = cv2.resize(images[frame].load(), view.depth.shape[::-1], interpolation=cv2.INTER_AREA)
            detections = _detect(picture)
            yield from (_sighting(track, box, picture, detections) for track, box in seen)


class _View:
    def __init__(self, sim: Simulator, name: str, time: float) -> None:
        camera = sim.calibration(name)
        self.lens = camera.lens
        self.time = time
        self.road = sim.world.course.road
        self.drive_from_camera = sim.recorded_pose(time) @ camera.body_from_camera
        picture = sim.camera(name, sim.recorded_pose(time), time)
        self.depth = picture.depth
        self.objects = picture.objects
        present = [track for track in sim.traffic.tracks if track.exists_at(time)]
        self.footprints = np.reshape([footprints_of(one.trajectory.at(time), one.size) for one in present], (-1, 5))

    def box_of(self, track: Track) -> np.ndarray | None:
        """None unless it is whole in the picture, and little of it is hidden."""
        corners = transform(invert(self.drive_from_camera), track.corners(self.time))
        pixels, is_seen = self.lens.project(corners)
        if not is_seen.all():
            return None
        box = np.concatenate([pixels.min(axis=0), pixels.max(axis=0)])
        left, top, right, bottom = box.astype(int)
        is_hidden = self.depth[top : bottom + 1, left : right + 1] < 0.85 * corners[:, 2].min() - 0.5
        return box if is_hidden.mean() <= MAX_HIDDEN else None


def _place(
    view: _View, trial: Trial, taken: list[np.ndarray], random: np.random.Generator
) -> tuple[Track, np.ndarray] | None:
    size = np.array(SHIPPED[trial.model].size)
    ahead = np.arctan2(view.drive_from_camera[1, 2], view.drive_from_camera[0, 2])
    for bearing in ahead + random.uniform(-MAX_BEARING_RAD, MAX_BEARING_RAD, PLACES_TRIED):
        place = view.drive_from_camera[None, :2, 3] + trial.distance * np.array([np.cos(bearing), np.sin(bearing)])
        (ground,) = view.road.poses(place, np.array([bearing + trial.heading]), *view.road.route.coordinates(place))
        pose = ground @ pose_from(np.eye(3), (0, 0, size[2] / 2))
        footprint = footprints_of(pose, size)
        if view.road.ground.beyond_the_edge(corners_of(footprint)).max() > OFF_THE_ROAD_M:
            continue
        if (separation(footprint, view.footprints) <= 0).any() or view.road.obstacles.are_hit_by(footprint[None])[0]:
            continue
        seconds = np.array([-random.uniform(1, 3), 1.0])  # So that strides differ in phase.
        poses = [pose @ pose_from(np.eye(3), (SPEEDS_M_S.get(trial.model, 0.0) * s, 0, 0)) for s in seconds]
        path = Trajectory(view.time + seconds, np.array(poses))
        like = track_for(SHIPPED[trial.model].kind, size)
        track = replace(like, trajectory=path, first_time=-FOREVER, last_time=FOREVER)
        box = view.box_of(track)
        if box is not None and all(box[0] > other[2] or box[2] < other[0] for other in taken):
            return track, box
    return None


def _shows(objects: np.ndarray, track: Track, box: np.ndarray) -> bool:
    left, top, right, bottom = box.round().astype(int)
    own = objects[top:bottom, left:right] == Cast.number(track.id)
    return bool(own.sum() > own.size * (MIN_VEHICLE_SHOWN if track.is_vehicle else MIN_PERSON_SHOWN))


def _detect(picture: np.ndarray) -> list[tuple[str, list[float], float]]:
    from examples.detection import detect

    return detect(picture)


def _sighting(
    track: Track, box: np.ndarray, picture: np.ndarray, detections: list[tuple[str, list[float], float]]
) -> Sighting:
    names = RIGHT_NAMES[track.category]
    scores = [score for name, own, score in detections if name in names and _fills(name, np.array(own), box)]
    return Sighting(track.category, box, picture, max(scores, default=0.0), track.id)


def _fills(name: str, detection: np.ndarray, box: np.ndarray) -> bool:
    """A box in space is wider than what it holds. So a detection lies mostly within it, and has half of its height.

    A bicycle's box has its rider in it too.
    """
    least_height = (0.3 if name == "bicycle" else 0.5) * (box[3] - box[1])
    sides = detection[2:] - detection[:2]
    shared = np.maximum(np.minimum(detection[2:], box[2:]) - np.maximum(detection[:2], box[:2]), 0)
    return bool(shared.prod() > 0.6 * sides.prod() and shared[1] > least_height)


def _named(sightings: Sequence[Sighting]) -> str:
    return f"{sum(one.score >= SURE for one in sightings)} of {len(sightings)}" if sightings else "none seen"
