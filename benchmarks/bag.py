"""Memory while the same frames are read from a bag, and from one that is ten times as long."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Settings, markdown, peak_gigabytes, seconds_of
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.recording import Calibration, Drive, Reading, RecordedCamera
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from tests.drive.bags import recording

FRAMES = 50
LENS = OpenCvLens(1242, 375, 720.0, 720.0, 621.0, 187.0)


def measure(settings: Settings) -> str:
    rows = []
    for frames in (FRAMES, 10 * FRAMES):
        with tempfile.TemporaryDirectory() as folder:
            bag = Path(folder, "bag")
            settings.apart(_write, [(bag, frames)])
            gigabytes = sum(path.stat().st_size for path in bag.iterdir()) / 1e9
            ((seconds, peak),) = settings.apart(_read, [(bag,)])
        rows.append([frames, f"{gigabytes:.2f}", f"{seconds:.1f}", f"{peak:.2f}"])
    return markdown(["Frames in the bag", "Its size (GB)", f"Seconds to index it and read {FRAMES}", "Peak GB"], rows)


def _write(path: Path, frames: int) -> None:
    times = np.arange(frames) / 10
    picture = np.random.default_rng(0).integers(0, 255, (LENS.height, LENS.width, 3), np.uint8)
    readings = {frame: Reading(time, path, lambda: picture) for frame, time in enumerate(times)}
    camera = RecordedCamera("front", Calibration(LENS, pose_from(BODY_FROM_LEVEL_CAMERA, (1, 0, 1.5))), readings)
    way = Trajectory(times, np.array([pose_from(np.eye(3), (10 * time, 0, 0)) for time in times]))
    with recording(path, Drive(path, [camera], list(readings), times, way, path, path)):
        pass


def _read(path: Path) -> tuple[float, float]:
    def read() -> None:
        for reading in open_drive(path, last_frame=FRAMES - 1).cameras[0].images.values():
            reading.load()

    return seconds_of(read), peak_gigabytes()
