"""Inserted actors: are they as bright as the real cars whose place they take, and what do they cost?"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from benchmarks.harness import Settings, markdown
from benchmarks.whole import scene_of
from nerfdrive_plugin.api import Simulator
from nerfdrive_plugin.assets.generated.vehicles.figure import vehicle
from nerfdrive_plugin.assets.looks import linear
from nerfdrive_plugin.assets.sampling import asset_from_figure
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.geometry.boxes import CORNERS, Track
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.cast import Cast

MAX_CARS = 12
MIN_CAR_PX = 250
"""Of a car that shows fewer pixels, the paint cannot be told."""
MIN_SHOWN = 0.35
"""Of the rectangle around its box. With less, something hides it."""
TOLERANCE = 0.2
TILE_PX = (220, 130)
TIMED = (("car", 10.0, 0.0, 0.0), ("pedestrian", 15.0, -3.0, 90.0), ("van", 25.0, 3.5, 180.0))
TIMED_CARS = (("car", 10.0, 0.0, 0.0), ("suv", 15.0, 3.5, 180.0), ("van", 25.0, -3.5, 0.0))
"""Models, with metres ahead of the camera, metres to the left, and degrees."""
TIMED_MOMENTS = (0.2, 0.5, 0.8)
TIMED_STEPS = 10


@dataclass
class LightSettings(Settings):
    paints: dict[str, str] = field(default_factory=dict)
    """For the table light: real cars' ids, each with the name of its colour. Read them off the sheet that it writes."""


@dataclass(frozen=True, eq=False)
class Sighting:
    track: Track
    camera: str
    time: float
    rectangle: np.ndarray
    """(2, 2) the least and the most column and row."""


def measure(settings: LightSettings) -> str:
    sim = scene_of(settings)
    rows: dict[str, str] = {}
    if settings.chosen({"brightness": None}):
        rows |= _brightness(sim, settings)
    if settings.chosen({"speed": None}):
        for name, actors in (("a car, a pedestrian and a van", TIMED), ("three vehicles", TIMED_CARS)):
            without, ratio = _cost(sim, actors)
            rows[f"A picture's time with {name}, over {1000 * without:.0f} ms with none"] = f"{ratio:.2f}"
    return markdown(["", "Measured"], rows.items())


def _brightness(sim: Simulator, settings: LightSettings) -> dict[str, str]:
    ratios = {}
    tiles = []
    for sighting in _sightings(sim):
        name = sighting.track.id
        ratio, tile = put_back(sim, sighting, settings.paints.get(name))
        tiles.append(tile)
        if name in settings.paints:
            ratios[f"Car {name}, {settings.paints[name]}"] = ratio
    if tiles:
        tiles += [np.zeros_like(tiles[0])] * (-len(tiles) % 3)
        sheet = np.vstack([np.hstack(tiles[i : i + 3]) for i in range(0, len(tiles), 3)])
        write_image(settings.scene().with_suffix(".light.png"), sheet)
    rows = {f"{name}: the model's brightness over its own": f"{ratio:.2f}" for name, ratio in ratios.items()}
    within = sum(abs(ratio - 1) <= TOLERANCE for ratio in ratios.values())
    return rows | {f"Cars within {TOLERANCE:.0%}": f"{within} of {len(ratios)}"}


def put_back(sim: Simulator, sighting: Sighting, paint: str | None) -> tuple[float, np.ndarray]:
    """The ratio of the mean values where both show, and both pictures. Without a paint, only the real car's."""
    track = sighting.track
    pose = sim.recorded_pose(sighting.time)
    sim.reset()
    real = sim.camera(sighting.camera, pose, sighting.time)
    if paint is None:
        return np.nan, np.hstack([_tile(real.rgb, sighting), np.zeros((*TILE_PX[::-1], 3), np.uint8)])
    sim.remove_actor(track.id)
    number = sim.traffic.add(asset_from_figure(track.kind, track.size, vehicle(track.size, linear(paint))), track).id
    ours = sim.camera(sighting.camera, pose, sighting.time)
    both = (real.objects == Cast.number(track.id)) & (ours.objects == Cast.number(number))
    ratio = float(ours.rgb[both].mean() / real.rgb[both].mean())
    return ratio, np.hstack([_tile(real.rgb, sighting), _tile(ours.rgb, sighting)])


def _sightings(sim: Simulator) -> Iterator[Sighting]:
    """The cars that show largest, each in its best recorded view in which it is whole."""
    cars = [track for track in sim.world.cast.tracks if track.category in ("car", "van")]
    best = [max(_views_of(sim, car), key=_area, default=None) for car in cars]
    count = 0
    for sighting in sorted(filter(None, best), key=_area, reverse=True):
        if count == MAX_CARS or _area(sighting) < MIN_CAR_PX:
            return
        sim.reset()
        picture = sim.camera(sighting.camera, sim.recorded_pose(sighting.time), sighting.time)
        if (picture.objects == Cast.number(sighting.track.id)).sum() > max(MIN_CAR_PX, MIN_SHOWN * _area(sighting)):
            count += 1
            yield sighting


def _views_of(sim: Simulator, car: Track) -> Iterator[Sighting]:
    times = np.array([moment for moment in sim.times if car.exists_at(moment)])
    if not len(times):
        return
    body_from_car = invert(sim.world.path.at(times)) @ car.trajectory.at(times)
    for name in sim.cameras:
        camera = sim.calibration(name)
        poses = np.repeat(invert(camera.body_from_camera) @ body_from_car, len(CORNERS), axis=0)
        pixels, inside = camera.lens.project(transform(poses, np.tile(CORNERS * car.size, (len(times), 1))))
        for moment, corners, whole in zip(times, pixels.reshape(-1, len(CORNERS), 2), inside.reshape(len(times), -1)):
            if whole.all():
                yield Sighting(car, name, float(moment), np.array([corners.min(axis=0), corners.max(axis=0)]))


def _area(sighting: Sighting) -> float:
    return float(np.ptp(sighting.rectangle, axis=0).prod())


def _tile(picture: np.ndarray, sighting: Sighting) -> np.ndarray:
    scale = 1.3 * (np.ptp(sighting.rectangle, axis=0) / TILE_PX).max()
    size = (scale * np.array(TILE_PX)).round().astype(int).tolist()
    tile = cv2.resize(cv2.getRectSubPix(picture, size, sighting.rectangle.mean(axis=0).tolist()), TILE_PX)
    return cv2.putText(tile, sighting.track.id, (3, 14), cv2.FONT_HERSHEY_PLAIN, 1, (255, 255, 0))


def _cost(sim: Simulator, actors: tuple[tuple[str, float, float, float], ...]) -> tuple[float, float]:
    """Processor seconds of a picture without them, and the ratio with them. All move, and both kinds take turns.

    What is done once for a scene, a model or a stretch of street is left out. The probes on the way count.
    """
    empty = Simulator(sim.world)
    camera = sim.cameras[0]
    seconds = []
    for start in np.quantile(sim.times, TIMED_MOMENTS).tolist():
        sim.reset()
        for actor in actors:
            _add(sim, start, *actor)
        sim.camera(camera, sim.recorded_pose(start), start)
        for moment in start + 0.1 * np.arange(1, TIMED_STEPS + 1):
            marks = [time.process_time()]
            for one in (empty, sim):
                one.camera(camera, sim.recorded_pose(moment), moment)
                marks.append(time.process_time())
            seconds.append(np.diff(marks))
    without, with_actors = np.transpose(seconds)
    return float(np.median(without)), float(np.median(with_actors / without))


def _add(sim: Simulator, start: float, model: str, ahead: float, left: float, degrees: float) -> None:
    """It keeps its place before the camera, so that it stays in view."""
    name = str(sim.add_actor(model, np.eye(4)))
    body_from_ground = sim.world.setting.vehicle.body_from_ground
    eye = (invert(body_from_ground) @ sim.calibration(sim.cameras[0]).body_from_camera)[0, 3]
    place = pose_from(rotation_from_degrees(degrees), (eye + ahead, left, sim.traffic.track(name).size[2] / 2))
    times = start + np.arange(0, 5, 0.1)
    sim.set_actor(name, Trajectory(times, sim.world.path.at(times) @ body_from_ground @ place))
