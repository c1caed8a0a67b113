"""The scene where the recording did not look: do its two sensors agree, and is a cloned car a car?"""

import importlib.util
from collections.abc import Iterator
from itertools import product

import cv2
import numpy as np

from benchmarks import splat
from benchmarks.harness import Settings, markdown
from nerfdrive_plugin.api import Simulator
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.sim.pictures import SimulatedPicture

VIEWS = {"on the path": (0.0, 0.0), "2 m aside": (2.0, 0.0), "45 degrees": (0.0, 45.0), "90 degrees": (0.0, 90.0)}
"""Metres and degrees, each to both sides."""
MOMENTS = 4
STRIDE_PX = 3
MAX_DEPTH_ERROR = 0.2
CLONE_AHEAD_M = 9.0
"""Of the front camera."""
HEADINGS_DEG = range(0, 360, 45)
CAR_LENGTHS_M = (3.0, 6.0)
BODY = np.array(list(product(np.linspace(-0.35, 0.35, 8), np.linspace(-0.3, 0.3, 4), np.linspace(-0.25, 0.0, 3))))
"""Points that lie within any car, in shares of its box."""
CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
MIN_CONFIDENCE = 0.9


def scene_of(settings: Settings) -> Simulator:
    if not settings.scene().exists():
        splat.measure(settings)
    return Simulator.open(settings.scene())


def measure(settings: Settings) -> str:
    sim = scene_of(settings)
    rows = {f"The sensors disagree: {name}": f"{disagreement(sim, *view):.0%}" for name, view in VIEWS.items()}
    if clones := list(_clones(sim)):
        pictures, boxes, stopped = zip(*clones)
        rows["Rays that a cloned car stops: the LiDAR's; the camera's"] = "{:.0%}; {:.0%}".format(*np.mean(stopped, 0))
        if importlib.util.find_spec("transformers"):
            rows["Cloned cars that DETR finds"] = f"{sum(map(_is_found, pictures, boxes))} of {len(clones)}"
        write_image(settings.scene().with_suffix(".clones.png"), _contact_sheet(pictures, boxes))
    return markdown(["", "Measured"], rows.items())


def disagreement(sim: Simulator, metres: float, degrees: float) -> float:
    """Of the pixels at which the LiDAR has a surface, the share at which the camera has none, or one a fifth off."""
    camera = sim.calibration(sim.cameras[0])
    columns, rows = np.meshgrid(*(np.arange(0, side, STRIDE_PX) for side in (camera.lens.width, camera.lens.height)))
    rays, _ = camera.lens.unproject(np.column_stack([columns.ravel(), rows.ravel()]).astype(float))
    wrong = []
    for time, side in product(np.linspace(0, sim.times[-1], MOMENTS + 2)[1:-1], (-1, 1)):
        pose = sim.recorded_pose(time) @ pose_from(rotation_from_degrees(side * degrees), (0, side * metres, 0))
        eye = pose @ camera.body_from_camera
        by_lidar = sim.cast(eye[:3, 3], rays @ eye[:3, :3].T, time) * rays[:, 2]
        by_camera = sim.camera(sim.cameras[0], pose, time).depth[rows, columns].ravel()
        hit = np.isfinite(by_lidar) & ~np.isnan(by_camera)
        wrong.append(np.abs(by_camera[hit] / by_lidar[hit] - 1) > MAX_DEPTH_ERROR)
    return float(np.concatenate(wrong).mean())


def _clones(sim: Simulator) -> Iterator[tuple[np.ndarray, np.ndarray, tuple[float, float]]]:
    """The three cars that came nearest, each at every heading: its picture, its box in that, and the rays stopped."""
    cars = [track for track in sim.traffic.tracks if CAR_LENGTHS_M[0] < track.size[0] < CAR_LENGTHS_M[1]]
    time = float(sim.times[2])
    pose = sim.recorded_pose(time)
    camera = sim.calibration(sim.cameras[0])
    eye = pose @ camera.body_from_camera
    ground = pose @ sim.world.setting.vehicle.body_from_ground
    ahead = (invert(ground) @ eye)[0, 3] + CLONE_AHEAD_M
    for car in sorted(cars, key=lambda track: track.nearest_to(sim.world.path))[:3]:
        sim.reset()
        for actor in list(sim.world.actors):
            sim.remove_actor(actor.id)
        number = sim.add_actor(car.id, np.eye(4))
        for heading in HEADINGS_DEG:
            place = ground @ pose_from(rotation_from_degrees(heading), (ahead, 0, car.size[2] / 2))
            sim.set_actor(number, place)
            picture = sim.camera(sim.cameras[0], pose, time)
            corners, _ = camera.lens.project(transform(invert(eye) @ place, CORNERS * car.size))
            box = np.array([corners.min(axis=0), corners.max(axis=0)]).clip(0, picture.depth.shape[::-1])
            yield picture.rgb, box, _stopped(sim, car, place, eye, picture, number, time)


def _stopped(
    sim: Simulator, car: Track, place: np.ndarray, eye: np.ndarray, picture: SimulatedPicture, number: int, time: float
) -> tuple[float, float]:
    targets = transform(place, BODY * car.size)
    distances = np.linalg.norm(targets - eye[:3, 3], axis=1)
    ranges = sim.cast(eye[:3, 3], (targets - eye[:3, 3]) / distances[:, None], time)
    pixels, inside = sim.calibration(sim.cameras[0]).lens.project(transform(invert(eye), targets))
    columns, rows = pixels[inside].astype(int).T
    return float(np.mean(ranges < distances + 0.3)), float(np.mean(picture.objects[rows, columns] == number))


def _is_found(picture: np.ndarray, box: np.ndarray) -> bool:
    from examples.detection import detect

    for name, corners, confidence in detect(picture):
        found = np.reshape(corners, (2, 2))
        shared = (np.minimum(found[1], box[1]) - np.maximum(found[0], box[0])).clip(min=0).prod()
        union = (found[1] - found[0]).prod() + (box[1] - box[0]).prod() - shared
        if name in ("car", "truck", "bus") and confidence >= MIN_CONFIDENCE and shared > union / 2:
            return True
    return False


def _contact_sheet(pictures: tuple[np.ndarray, ...], boxes: tuple[np.ndarray, ...]) -> np.ndarray:
    tiles = []
    for picture, box in zip(pictures, boxes):
        width = round(0.38 * picture.shape[1])
        tiles.append(cv2.resize(cv2.getRectSubPix(picture, (width, width // 2), box.mean(axis=0).tolist()), (200, 100)))
    return np.vstack([np.hstack(tiles[i : i + len(HEADINGS_DEG)]) for i in range(0, len(tiles), len(HEADINGS_DEG))])
