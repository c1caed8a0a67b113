"""KITTI's text files: calibration, times, and the GNSS/INS records."""

from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.jsonfile import BadValue, intrinsics_in, numbers, read_text, reading, rigid_pose
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

OXTS_VALUES = 30


def lines_of(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and words. Blank lines at either end are none of the file's."""
    lines = [(number, line.split()) for number, line in enumerate(read_text(path).splitlines(), start=1)]
    filled = [i for i, (_, words) in enumerate(lines) if words]
    return iter(lines[filled[0] : filled[-1] + 1] if filled else [])


class KeyedFile:
    """Lines of a key, with or without a colon, and its numbers."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._values: dict[str, list[str]] = {}
        for _, words in lines_of(path):
            key, *values = " ".join(words).replace(":", " ", 1).split() or [""]
            if self._values.setdefault(key, values) != values:
                raise NerfdriveError(path, f"the key {key!r} stands twice, with different values", "Remove one.")

    def has(self, name: str) -> bool:
        return name in self._values

    def numbers(self, count: int, *names: str) -> np.ndarray:
        with reading(self.path, names[0]):
            return numbers(next((self._values[name] for name in names if name in self._values), None), count)

    def pose(self, *names: str) -> np.ndarray:
        with reading(self.path, names[0]):
            return rigid_pose(self.numbers(12, *names))

    def rotation(self, *names: str, translation: np.ndarray | None = None) -> np.ndarray:
        with reading(self.path, names[0]):
            shift = np.zeros(3) if translation is None else translation
            return rigid_pose(np.column_stack([self.numbers(9, *names).reshape(3, 3), shift]))

    def camera(self, key: str, size: tuple[int, int], body_from_rectified: np.ndarray) -> Calibration:
        """From P = K [I | t], where t takes the rectified camera 0 to this one."""
        projection = self.numbers(12, key).reshape(3, 4)
        with reading(self.path, key):
            fx, fy, cx, cy = intrinsics_in(projection)
        offset = np.linalg.solve(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), projection[:, 3])
        width, height = size
        return Calibration(
            OpenCvLens(width, height, fx, fy, cx, cy), body_from_rectified @ invert(pose_from(np.eye(3), offset))
        )


def read_times(path: Path) -> dict[int, float]:
    """Seconds by frame. KITTI leaves a line blank where a sensor dropped a frame, the first lines too."""
    times = {}
    for frame, line in enumerate(read_text(path).splitlines()):
        if words := line.split():
            with reading(path, f"line {frame + 1}"):
                whole, _, fraction = " ".join(words).partition(".")
                moment = datetime.strptime(whole, "%Y-%m-%d %H:%M:%S").replace(tzinfo=timezone.utc)
                times[frame] = moment.timestamp() + float(f"0.{fraction}")
    return times


def pose_from_oxts(path: Path, number: int, words: list[str]) -> np.ndarray:
    """ecef_from_imu. The angles are those of the IMU in the local east, north and up."""
    with reading(path, f"line {number}"):
        latitude, longitude, height, roll, pitch, yaw = numbers(words, OXTS_VALUES)[:6]
        if abs(latitude) > 90 or abs(height) > 1e4:
            raise BadValue("is no place on the Earth")
    enu_from_imu = rotation_from_degrees(np.degrees(yaw), np.degrees(pitch), np.degrees(roll))
    return ecef_from_enu(latitude, longitude, height) @ pose_from(enu_from_imu)


def times_of(sensor: Path, paths: dict[int, Path], notes: list[str]) -> dict[int, float]:
    """Of a sensor's files, from the `timestamps.txt` in its folder."""
    times = read_times(sensor / "timestamps.txt") if paths else {}
    if untimed := [frame for frame in paths if frame not in times]:
        notes.append(f"{sensor / 'timestamps.txt'} has no time for frames {some_of(untimed)}. Skipped their files.")
    return {frame: times[frame] for frame in paths if frame in times}
