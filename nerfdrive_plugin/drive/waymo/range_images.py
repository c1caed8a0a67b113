"""Waymo's five LiDARs, from their range images."""

import zlib

import numpy as np
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.drive.jsonfile import rigid_pose
from nerfdrive_plugin.drive.limits import MAX_FILE_BYTES
from nerfdrive_plugin.drive.recording import Scan
from nerfdrive_plugin.drive.sweeps import finite_scan
from nerfdrive_plugin.drive.waymo import fields
from nerfdrive_plugin.drive.waymo.fields import FRAME, LASER_CALIBRATION, MATRIX, RANGE_IMAGE
from nerfdrive_plugin.drive.waymo.records import Message
from nerfdrive_plugin.geometry.poses import invert, transform

TURN_S = 0.1


def pose_in(message: Message, field: int) -> np.ndarray:
    return rigid_pose(message.message(field).array(fields.TRANSFORM))


def read_scan(frame: Message, calibrations: dict[int, Message], world_from_body: np.ndarray) -> Scan | None:
    """The first returns, in the body frame at the middle of the turn, where the body has the pose that is given."""
    parts = []
    for laser in frame.messages(FRAME.lasers):
        first_return = laser.message(fields.LASER.first_return)
        if (image := _matrix(first_return.message(RANGE_IMAGE.compressed))) is None:
            continue
        calibration = calibrations[laser.integer(fields.NAME)]
        rows, columns = np.nonzero(image[..., 0] > 0)
        points = _in_vehicle_frame(image[..., 0], rows, columns, calibration)
        if (poses := _matrix(first_return.message(RANGE_IMAGE.pose_compressed))) is None:
            in_world = transform(pose_in(frame, FRAME.pose), points)
        else:  # Roll, pitch, yaw, x, y and z, for each pixel.
            own = poses[rows, columns].astype(np.float64)
            in_world = Rotation.from_euler("xyz", own[:, :3]).apply(points) + own[:, 3:]
        is_top = laser.integer(fields.NAME) == fields.TOP_LASER
        parts.append(
            {
                "points": transform(invert(world_from_body), in_world),
                "offsets": TURN_S * ((columns + 0.5) / image.shape[1] - 0.5) if is_top else np.zeros(len(rows)),
                "intensity": image[rows, columns, 1],
                "rings": rows.astype(np.int16),
                "auxiliary": np.full(len(rows), not is_top),
                "origins": np.tile(pose_in(calibration, LASER_CALIBRATION.extrinsic)[:3, 3], (len(rows), 1)),
            }
        )
    if not parts:
        return None
    columns_by_name = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return finite_scan(columns_by_name.pop("points"), None, **columns_by_name)


def _matrix(compressed: Message) -> np.ndarray | None:
    try:
        matrix = Message(zlib.decompressobj().decompress(compressed.content, MAX_FILE_BYTES))
    except zlib.error:
        return None
    shape = matrix.message(MATRIX.shape).integers(MATRIX.dims)
    return matrix.array(MATRIX.data, "<f4").reshape(shape) if shape else None


def _in_vehicle_frame(ranges: np.ndarray, rows: np.ndarray, columns: np.ndarray, calibration: Message) -> np.ndarray:
    """The first row is the highest laser. Columns run clockwise, and the middle one looks along the vehicle's x."""
    height, width = ranges.shape
    inclinations = calibration.array(LASER_CALIBRATION.beam_inclinations)
    if not len(inclinations):
        low = calibration.double(LASER_CALIBRATION.inclination_min)
        high = calibration.double(LASER_CALIBRATION.inclination_max)
        inclinations = low + (np.arange(height) + 0.5) / height * (high - low)
    extrinsic = pose_in(calibration, LASER_CALIBRATION.extrinsic)
    elevations = inclinations[::-1][rows]
    azimuths = np.pi * (1 - 2 * (columns + 0.5) / width) - np.arctan2(extrinsic[1, 0], extrinsic[0, 0])
    level = np.cos(elevations)
    directions = np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])
    return transform(extrinsic, directions * ranges[rows, columns, None])
