"""The generated drive from where it was not recorded, against the generator's own pictures."""

from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import Changes, Settings, changed, markdown, our_config, prepared
from nerfdrive_plugin.api import Simulator
from nerfdrive_plugin.demo import optics, street
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.sim.exports import Options, export
from nerfdrive_plugin.studio.runs import open_run

DEMO = DemoDrive(traffic=True)
HELD_OUT_S = (0.7, 1.5, 2.3)
"""At the next, the oncoming car is where the camera would be."""
SEEN_EDGES = (0.0, 0.2, 0.5, 0.8, 1.01)
SIDES_DEG = {"seen": (155, 170), "not seen": (-15, 10)}
"""Where the camera stands around a car that is parked on the right: behind it, and ahead of it."""
ORBIT_M = 6.0


def measure(settings: Settings) -> str:
    scene = settings.output / "generated.nerfdrive"
    if not scene.exists():
        settings.apart(_train, [({"data.data": settings.generated(DEMO), "max_num_iterations": settings.steps}, scene)])
    sim = Simulator.open(scene)
    rows = {}
    views = []
    for metres, degrees in ((0.0, 0), (3.5, 0), (0.0, -45), (0.0, -90)):
        own = [_compared(sim, optics.placed((0, metres, 0), yaw=degrees), time) for time in HELD_OUT_S]
        rows[f"PSNR {metres:g} m aside, turned by {-degrees} degrees"] = f"{np.mean([_psnr(v[0]) for v in own]):.1f}"
        views += own
    errors, seen, _ = map(np.array, zip(*views))
    for low, high in pairwise(SEEN_EDGES):
        rows[f"PSNR where `seen` is {low:.1f} to {high:.1f}"] = f"{_psnr(errors[(seen >= low) & (seen < high)]):.1f}"
    for name, angles in SIDES_DEG.items():
        rows[f"PSNR on parked cars, from sides that were {name}"] = f"{_psnr(_on_parked_cars(sim, angles)):.1f}"
    return markdown(["", "Measured"], rows.items())


def _train(changes: Changes, scene: Path) -> None:
    with prepared(changed(our_config("nerfdrive-splat"), changes)) as trainer:
        trainer.train()
        export(scene, open_run(trainer.base_dir).world(), Options())


def _compared(sim: Simulator, step: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With the car moved by `step`: each pixel's squared error, its `seen`, and its true point in the drive frame."""
    name = sim.cameras[0]
    lens = sim.calibration(name).lens
    picture = sim.camera(name, sim.recorded_pose(time) @ step, time)
    eye = DEMO.drive_from_body(time) @ step @ DEMO.cameras[name].body_from_camera
    finer = np.stack(np.meshgrid(np.arange(2 * lens.width), np.arange(2 * lens.height)), axis=-1) / 2 - 0.25
    rays, _ = lens.unproject(finer)
    colours, ranges = DEMO.look(eye, rays, time)
    truth = cv2.resize(colours, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
    points = transform(eye, (rays * ranges.clip(max=1e3)[..., None])[::2, ::2])
    return ((picture.rgb / 255 - truth) ** 2).mean(axis=2), picture.seen, points


def _on_parked_cars(sim: Simulator, angles: tuple[int, ...]) -> np.ndarray:
    """The squared errors of their pixels. These cars stand far enough along the path to be seen from behind."""
    errors = []
    length = DEMO.speed * DEMO.times[-1]
    camera_ahead = DEMO.cameras[sim.cameras[0]].body_from_camera[0, 3]
    for parked in DEMO.street[1]:
        car = invert(DEMO.world_from_body(0.0)) @ parked
        if not (length / 3 < car[0, 3] < length + 10 and parked[1, 3] < street.road_pose(parked[0, 3])[1, 3]):
            continue
        for angle in angles:
            pose = car @ optics.placed((0, 0, 0), yaw=angle + 180) @ optics.placed((-ORBIT_M - camera_ahead, 0, 0))
            squared, _, points = _compared(sim, pose, 0.0)
            local = transform(invert(car), points)
            is_car = (np.abs(local[..., :2]) < np.array(street.CAR_SIZE[:2]) / 2 + 0.05).all(-1) & (local[..., 2] > 0.1)
            errors.append(squared[is_car])
    return np.concatenate(errors)


def _psnr(squared_errors: np.ndarray) -> float:
    return float(-10 * np.log10(squared_errors.mean()))
