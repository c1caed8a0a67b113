"""More datasets in their publishers' layouts."""

import struct
import sys
import zlib

import cv2
import numpy as np
import pytest

from nerfdrive_plugin.drive.convert import write_drive
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.helpers import nerfdrive, shell


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kitti-odometry", "kitti-360"])
def test_a_download_gives_the_drive_that_it_was_made_from(shared, tmp_path, name):
    shell(sys.executable, "-B", shared / "downloads.py", tmp_path, name)
    nerfdrive("convert", tmp_path / name, tmp_path / "drive")
    code = (
        "import bags, pathlib, sys; d = bags.differences(pathlib.Path(sys.argv[1])); print(bags.faults(d, d['sweeps']))"
    )
    assert shell(sys.executable, "-B", "-c", code, tmp_path / "drive", cwd=shared).stdout.strip() == "[]"


def test_a_folder_that_is_nearly_kitti_360_is_told_what_it_lacks(tmp_path):
    (folder := tmp_path / "data_2d_raw/2013_05_28_drive_0000_sync/image_00/data_rect").mkdir(parents=True)
    cv2.imwrite(str(folder / "0000000000.png"), np.zeros((4, 4, 3), np.uint8))
    with pytest.raises(NerfdriveError, match="calibration"):
        open_drive(tmp_path)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def message(*fields):
    parts = []
    for number, value in fields:
        if isinstance(value, int):
            parts += [varint(number << 3), varint(value)]
        elif isinstance(value, float):
            parts += [varint(number << 3 | 1), struct.pack("<d", value)]
        else:
            parts += [varint(number << 3 | 2), varint(len(value)), value]
    return b"".join(parts)


def pose(x=0.0, z=0.0):
    return message(*((1, float(value)) for value in [1, 0, 0, x, 0, 1, 0, 0, 0, 0, 1, z, 0, 0, 0, 1]))


def write_segment(path, shutter_direction=2):
    """One frame, with a picture that is exposed for 4 ms and read out in 36, and a range image of two returns."""
    ranges = np.zeros((2, 8, 4), "<f4")
    ranges[0, 1, :2], ranges[1, 4, :2] = (20, 0.5), (10, 0.25)
    matrix = message((1, ranges.tobytes()), (2, message((1, 2), (1, 8), (1, 4))))
    laser = message((1, 1), (2, message((2, zlib.compress(matrix)))))
    lens = [(2, value) for value in (50.0, 50.0, 32.0, 24.0, 0.0, 0.0, 0.0, 0.0, 0.0)]
    camera = message((1, 1), *lens, (3, pose(1.5, 2.0)), (4, 64), (5, 48), (6, shutter_direction))
    context = message((2, camera), (3, message((1, 1), (2, -0.1), (2, 0.2), (5, pose(1.0, 2.0)))))
    jpeg = cv2.imencode(".jpg", np.zeros((48, 64, 3), np.uint8))[1].tobytes()
    image = message((1, 1), (2, jpeg), (3, pose()), (5, 100.05), (6, 0.004), (7, 100.03), (8, 100.07))
    frame = message((1, context), (2, 100_000_000), (3, pose()), (4, image), (5, laser))
    path.write_bytes(struct.pack("<QI", len(frame), 0) + frame + bytes(4))
    return path


def test_waymos_range_image_of_a_round_wall(tmp_path):
    """By `dataset.proto`: the first row is the highest beam, and the columns run from behind through the left."""
    drive = open_drive(write_segment(tmp_path / "a.tfrecord"))
    assert np.allclose(drive.cameras[0].calibration.body_from_camera[:3, 2:], [[1, 1.5], [0, 0], [0, 2]])
    wanted = [
        np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]) * metres + [1, 0, 2]
        for metres, around, up in ((20, np.radians(112.5), 0.2), (10, np.radians(-22.5), -0.1))
    ]
    assert np.allclose(read_sweep(drive, 0).points, wanted, atol=1e-3)


@pytest.mark.parametrize(
    ("direction", "seconds", "by_columns"),
    [(1, 0.036, False), (2, 0.036, True), (3, -0.036, False), (4, -0.036, True), (5, 0.0, False)],
)
def test_waymos_shutter_is_read_and_converted(tmp_path, direction, seconds, by_columns):
    """By `dataset.proto`: from the top, from the left, from the bottom, from the right, and global."""
    drive = open_drive(write_segment(tmp_path / "a.tfrecord", direction))
    write_drive(tmp_path / "converted", drive)
    for read in (drive, open_drive(tmp_path / "converted")):
        readout = read.cameras[0].calibration.readout
        assert (readout.seconds, readout.by_columns) == (pytest.approx(seconds), by_columns)


def test_waymos_unknown_shutter_gets_a_note(tmp_path):
    drive = open_drive(write_segment(tmp_path / "a.tfrecord", shutter_direction=0))
    assert drive.cameras[0].calibration.readout is None and "shutter of FRONT" in str(drive.notes)
