"""Any drive, written in aiMotive's layout."""

import shutil
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import images
from nerfdrive_plugin.drive.aimotive import writer
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import lidar_position, read_sweep
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.poses import pose_from, transform
from nerfdrive_plugin.geometry.trajectory import inverses_at_ticks
from nerfdrive_plugin.support.files import whole_folder
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.support.parallel import in_parallel


def write_drive(folder: Path, drive: Drive) -> None:
    """Pictures keep their bytes where they are files, and their own times. The egomotion is kept at the frames."""
    path = drive.trajectory
    tracks = read_tracks(drive, drive.frames, drive.notes)
    with whole_folder(folder) as root:

        def write_frame(frame: int) -> None:
            time = drive.time_of(frame)
            for camera in drive.cameras:
                if (reading := camera.images.get(frame)) and reading.place is None:
                    target = writer.image_path(root, camera.name, frame, reading.source.suffix.lower())
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(reading.source, target)
                elif reading:
                    images.write_image(writer.image_path(root, camera.name, frame, ".png"), reading.load())
            if sweep := read_sweep(drive, frame):
                points = transform(inverses_at_ticks(path, sweep.times), sweep.points)
                writer.write_sweep(root, frame, points, drive.start_time + sweep.times, sweep.intensity, sweep.rings)
            if frame in drive.labels:
                boxes = [track.box_at(time, path) for track in tracks if track.exists_at(time)]
                writer.write_boxes(root, frame, drive.start_time + time, boxes)

        lidar = None
        if drive.lidar:
            known = drive.lidar.body_from_lidar
            lidar = drive.lidar.name, pose_from(np.eye(3), lidar_position(drive)) if known is None else known
        calibrations = {c.name: c.calibration for c in drive.cameras}
        masks = {c.name: c.usable for c in drive.cameras}
        writer.write_calibration(root, calibrations, masks, drive.root, lidar)
        writer.write_egomotion(root, drive.frames, drive.start_time + path.times, drive.ecef_from_drive @ path.poses)
        for camera in drive.cameras:
            writer.write_delays(root, camera.name, {f: r.time - drive.time_of(f) for f, r in camera.images.items()})
        for _ in progress_bar(in_parallel(write_frame, drive.frames), "Converting", len(drive.frames)):
            pass
