"""A drive's front camera as a video: its path against the drive's own, and its score against that with true poses."""

import os
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from benchmarks.harness import Changes, Settings, markdown, seconds_of, trained
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.survey.findings import surveyed


def measure(settings: Settings) -> str:
    drive = surveyed(settings.drive())
    camera = drive.cameras[0]
    height = float(camera.calibration.body_from_camera[2, 3] - drive.body_from_ground[2, 3])
    video = settings.output / f"{drive.name}.mp4"
    write_video(drive, video)
    (rows,) = settings.apart(path_figures, [(video, height, true_positions(drive), settings.eval_interval)])

    common = settings.on_drive() | {"max_num_iterations": settings.steps}
    as_video = {"data.data": video, "data.camera_height": height, "data.sequence": None, "data.last_frame": None}
    as_video["data.cameras"] = ()
    with_poses = {"data.cameras": (camera.name,), "model.use_lidar": False, "data.find_traffic": False}
    scores = settings.apart(_held_out_psnr, [(common | as_video,), (common | with_poses,)])
    rows["Held-out PSNR; with the true poses and lens, and no LiDAR"] = "{:.2f}; {:.2f}".format(*scores)
    return markdown(["", "Measured"], rows.items())


def write_video(drive: Drive, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    camera = drive.cameras[0]
    rate = Fraction(1 / np.median(np.diff(drive.times))).limit_denominator(100)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate, options={"crf": "12"})
        stream.width = camera.calibration.lens.width // 2 * 2
        stream.height = camera.calibration.lens.height // 2 * 2
        for reading in camera.images.values():
            picture = np.ascontiguousarray(reading.load()[: stream.height, : stream.width])
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, format="rgb24")))
        container.mux(stream.encode())


def true_positions(drive: Drive) -> np.ndarray:
    camera = drive.cameras[0]
    times = np.array([reading.time for reading in camera.images.values()])
    return (drive.egomotion.at(times) @ camera.calibration.body_from_camera)[:, :3, 3]


def path_figures(video: Path, height: float, truth: np.ndarray, interval: int) -> dict[str, str]:
    drives = []
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NERFDRIVE_CACHE"] = cache
        seconds = seconds_of(lambda: drives.append(open_drive(video, camera_height=height, eval_interval=interval)))
    (drive,) = drives
    ours = true_positions(drive)
    truth_placed = truth[drive.frames]
    lengths = [np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in (ours, truth_placed)]
    misses = np.linalg.norm(transform(_similarity(ours, truth_placed), ours) - truth_placed, axis=1)
    lens = drive.cameras[0].calibration.lens
    return {
        "Frames placed": f"{len(ours)} of {len(truth)}",
        f"The path's length over the truth, with --camera-height {height:.2f}": f"{lengths[0] / lengths[1]:.3f}",
        "From the truth once scaled: RMS; most": f"{np.sqrt(np.mean(misses**2)):.2f}; {misses.max():.2f} m",
        "Focal length": f"{lens.fx:.0f} px",
        "From the file to the poses": f"{seconds:.0f} s",
    }


def _similarity(points: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """Umeyama's."""
    centred = points - points.mean(axis=0)
    left, values, right = np.linalg.svd((onto - onto.mean(axis=0)).T @ centred)
    signs = np.array([1, 1, np.linalg.det(left @ right)])
    matrix = np.eye(4)
    matrix[:3, :3] = (left * signs) @ right * (values @ signs) / (centred**2).sum()
    matrix[:3, 3] = onto.mean(axis=0) - matrix[:3, :3] @ points.mean(axis=0)
    return matrix


def _held_out_psnr(changes: Changes) -> float:
    model = trained("nerfdrive-splat", changes).pipeline.model
    return evaluation.mean_scores(evaluation.reproduced_by(model), model.dataset.held_out)[0]
