"""From 50 frames to 500, of four cameras at 2896x1876: preparation, a warm start, a step and memory.

The input is hard links to a few images. The cache is real: 33 GB at 500 frames, removed afterwards.
"""

import os
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import Settings, changed, markdown, our_config, peak_gigabytes, prepared
from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.demo.generate import ecef_from_world
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.drive.aimotive import writer
from nerfdrive_plugin.drive.aimotive.calibration import Calibration

SIZE = (2896, 1876)
CAMERAS = ("FRONT", "LEFT", "BACK", "RIGHT")


def measure(settings: Settings) -> str:
    rows = []
    settings.output.mkdir(parents=True, exist_ok=True)
    for frames in (50, 500):
        with tempfile.TemporaryDirectory(dir=settings.output) as folder:
            _write_drive(Path(folder) / "drive", frames)
            cold = settings.apart(_run, [(Path(folder), 1)])[0]
            warm = settings.apart(_run, [(Path(folder), 30)])[0]
        times = f"{cold[0]:.0f}", f"{cold[0] / frames:.2f}", f"{warm[0]:.1f}", f"{1000 * warm[1]:.0f}"
        rows.append([str(frames), *times, f"{max(cold[2], warm[2]):.1f}"])
    return markdown(["Frames", "First start (s)", "Per frame (s)", "Warm start (s)", "Step (ms)", "Peak GB"], rows)


def _write_drive(root: Path, frames: int) -> None:
    demo = DemoDrive()
    front = demo.cameras[optics.FRONT]
    times = np.arange(frames) / 10
    mounts = (optics.placed((0, 0, 0), yaw=90 * i) @ front.body_from_camera for i in range(len(CAMERAS)))
    writer.write_calibration(root, {n: Calibration(front.lens.resized(*SIZE), m) for n, m in zip(CAMERAS, mounts)}, {})
    writer.write_egomotion(
        root, range(frames), times, np.array([ecef_from_world() @ demo.world_from_body(t) for t in times])
    )
    for name in CAMERAS:
        writer.write_frame(root, name, 0, cv2.resize(demo.photograph(optics.FRONT, 0.0), SIZE))
        for frame in range(1, frames):
            os.link(writer.image_path(root, name, 0), writer.image_path(root, name, frame))


def _run(folder: Path, steps: int) -> tuple[float, float, float]:
    os.environ["NERFDRIVE_CACHE"] = str(folder / "cache")
    config = changed(our_config("two-cameras"), {"data.data": folder / "drive", "max_num_iterations": steps + 1})
    start = time.perf_counter()
    with prepared(config) as trainer:
        trainer.train()
    return time.perf_counter() - start - trainer.history.seconds, trainer.history.seconds / steps, peak_gigabytes()
