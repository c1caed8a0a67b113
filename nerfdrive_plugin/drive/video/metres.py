"""From a map's own frame and unit to the car's poses in metres."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.gps import Fixes, read_fixes
from nerfdrive_plugin.drive.video.road import mounting
from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from, rotation_onto, transform
from nerfdrive_plugin.support.messages import NerfdriveError

USUAL_CAMERA_HEIGHT_M = 1.3
"""A dashcam's, behind a car's mirror."""
MIN_GPS_EXTENT_M = 20.0
"""Over less, a fix's error of a few metres would spoil the scale."""
MAX_GPS_MISFIT = 0.15
"""Of the track's spread about its middle."""


@dataclass(frozen=True, eq=False)
class Metres:
    scale: float
    """Metres in the map's unit."""
    world_from_map: np.ndarray
    body_from_camera: np.ndarray

    def world_from_body(self, map_from_camera: np.ndarray) -> np.ndarray:
        scaled = pose_from(map_from_camera[..., :3, :3], self.scale * map_from_camera[..., :3, 3])
        return self.world_from_map @ scaled @ invert(self.body_from_camera)


def find_metres(
    footage: Footage,
    times: np.ndarray,
    poses: np.ndarray,
    points: np.ndarray,
    given: float | None,
    by_texture: Callable[[np.ndarray], float | None] = lambda _: None,
) -> Metres:
    """`poses` are the keyframes' map_from_camera, and `given` is `--camera-height`.

    `by_texture` finds the height from the rotation body_from_camera, where the road has too few points.
    """
    rotation, map_height = mounting(poses, points)
    map_height = map_height or by_texture(rotation)
    up = (poses[:, :3, :3] @ rotation[2]).mean(axis=0)
    level_from_map = pose_from(rotation_onto(up / np.linalg.norm(up))).T
    height = given or USUAL_CAMERA_HEIGHT_M
    fixes = read_fixes(footage)
    if fixes and (by_gps := _by_gps(footage, fixes, times, transform(level_from_map, poses[:, :3, 3]))):
        scale, world_from_level = by_gps
        height = scale * map_height if map_height else height
        footage.notes[f"The metres are from the GPS of {fixes.source.name}. The camera is {height:.2f} m high."] = None
        return Metres(scale, world_from_level @ level_from_map, pose_from(rotation, (0, 0, height)))
    if map_height is None:
        cause = "the road shows too little to take metres from"
        raise NerfdriveError(footage.path, cause, f"Put its GPS track beside it, as {footage.path.stem}.gpx.")
    source = "--camera-height" if given else "the default of --camera-height"
    footage.notes[f"The metres are from the road's plane and {source}: {height:g} m."] = None
    return Metres(height / map_height, level_from_map, pose_from(rotation, (0, 0, height)))


def _by_gps(
    footage: Footage, fixes: Fixes, times: np.ndarray, positions: np.ndarray
) -> tuple[float, np.ndarray] | None:
    """The scale, and ecef_from_level: the similarity of the plane that lays the path on the track."""
    ecef_from_fixes = np.array([ecef_from_enu(*place) for place in fixes.places])
    local = transform(invert(ecef_from_fixes[0]), ecef_from_fixes[:, :3, 3])
    covered = (times >= fixes.times[0]) & (times <= fixes.times[-1])
    track = np.interp(times[covered], fixes.times, local[:, 0] + 1j * local[:, 1])
    if covered.sum() < 3 or np.abs(track - track[0]).max() < MIN_GPS_EXTENT_M:
        footage.notes[f"Left out the GPS: it covers less than {MIN_GPS_EXTENT_M:g} m of the drive."] = None
        return None
    path = positions[covered, 0] + 1j * positions[covered, 1]
    factor, shift = np.linalg.lstsq(np.column_stack([path, np.ones(len(path))]), track, rcond=None)[0]
    if np.std(factor * path + shift - track) > MAX_GPS_MISFIT * np.std(track):
        footage.notes["Left out the GPS: its track has another shape than the path in the pictures."] = None
        return None
    lift = np.interp(times[covered], fixes.times, local[:, 2]).mean() - abs(factor) * positions[covered, 2].mean()
    return float(abs(factor)), ecef_from_fixes[0] @ pose_from(about_z(np.angle(factor)), (shift.real, shift.imag, lift))
