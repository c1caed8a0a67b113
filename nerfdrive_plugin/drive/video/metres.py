"""From a map's own frame and unit to the car's poses in metres, and whether a car can have those."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.drive.motion import MAX_SPEED_M_S
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.gps.fit import Fit, fit_to_gps
from nerfdrive_plugin.drive.video.road import ByTexture, Side, mounting, side_of_the_road
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_onto, transform
from nerfdrive_plugin.support.messages import NerfdriveError

USUAL_CAMERA_HEIGHT_M = 1.3
"""A dashcam's, behind a car's mirror."""
CAR_HEIGHTS_M = (0.3, 4.0)
"""A camera on a vehicle sits between a low bumper and a lorry's roof."""
CAR_SPEEDS_M_S = (0.5, 70.0)
"""The fastest part of a drive lies between an idling car's crawl and 250 km/h."""
FASTEST_QUANTILE = 0.9
"""Of the speeds between keyframes. It stands for the fastest, which one stray pose could give."""
MAX_DISAGREEMENT = 1.25
"""A ratio of two scales. An estimated focal length and a short track can leave this much between two sound ones."""
OF_THE_LENS = "give the lens with --calibration, since a wrong focal length stretches the path"


@dataclass(frozen=True, eq=False)
class Metres:
    scale: float
    """Metres in the map's unit."""
    world_from_map: np.ndarray
    body_from_camera: np.ndarray
    faults: list[NerfdriveError]
    """Why these metres cannot be trusted."""

    def world_from_body(self, map_from_camera: np.ndarray) -> np.ndarray:
        scaled = pose_from(map_from_camera[..., :3, :3], self.scale * map_from_camera[..., :3, 3])
        return self.world_from_map @ scaled @ invert(self.body_from_camera)


def find_metres(
    footage: Footage,
    times: np.ndarray,
    poses: np.ndarray,
    points: np.ndarray,
    given: float | None,
    by_texture: ByTexture = lambda *_: None,
) -> Metres:
    """`poses` are the keyframes' map_from_camera, and `given` is `--camera-height`."""
    rotation, map_height = mounting(poses, points)
    map_height = map_height or by_texture(rotation)
    up = (poses[:, :3, :3] @ rotation[2]).mean(axis=0)
    level_from_map = pose_from(rotation_onto(up / np.linalg.norm(up))).T
    positions = transform(level_from_map, poses[:, :3, 3])
    faults = []
    if side := side_of_the_road(poses, points, map_height, by_texture):
        faults.append(_not_upright(footage, side))

    def is_likely(scale: float) -> bool:
        return map_height is None or _is_likely(scale * map_height, given)

    gps = fit_to_gps(footage, times, positions, is_likely)
    if gps and given and map_height and not is_likely(gps.scale):
        faults.append(_disagreement(footage, gps, by_gps=gps.scale * map_height, given=given))
        gps = None

    height = given or USUAL_CAMERA_HEIGHT_M
    if gps:
        scale = gps.scale
        world_from_map = gps.ecef_from_level @ level_from_map
        height = scale * map_height if map_height else height
        footage.note(f"The metres are from the GPS of {gps.source.name}. The camera is {height:.2f} m high.")
        remedy = f"Check that the track is this video's, and {OF_THE_LENS}."
    elif map_height:
        scale = height / map_height
        world_from_map = level_from_map
        source = "--camera-height" if given else "the default of --camera-height"
        footage.note(f"The metres are from the road's plane and {source}: {height:g} m.")
        remedy = "Give the metres from the road to the camera as --camera-height."
    else:
        cause = "the road shows too little to take metres from"
        remedy = f"Put its GPS track beside it, as {footage.path.stem}.gpx."
        left_out = [note for note in footage.notes if note.startswith("Left out the GPS")]
        raise faults[0] if faults else NerfdriveError(footage.path, cause, " ".join([remedy, *left_out]))

    if not _is_likely(height, given=None):
        faults.append(NerfdriveError(footage.path, f"the camera is {height:.2f} m high, as on no car", remedy))
    if footage.path.is_file():  # A folder's times are only assumed.
        faults += _of_the_speed(footage, times, scale * positions, remedy)
    return Metres(scale, world_from_map, pose_from(rotation, (0, 0, height)), faults)


def _is_likely(height: float, given: float | None) -> bool:
    low, high = (given / MAX_DISAGREEMENT, given * MAX_DISAGREEMENT) if given else CAR_HEIGHTS_M
    return low <= height <= high


def _not_upright(footage: Footage, side: Side) -> NerfdriveError:
    cause = f"the road lies {side.where} of the pictures, so the camera seems to be {side.mounted}"
    remedy = "Turn the pictures upright."
    if footage.path.is_file():
        remedy = f"Turn it: `ffmpeg -i {footage.path.name} -vf {side.ffmpeg_filter} -crf 12 upright.mp4`."
    return NerfdriveError(
        footage.path, cause, f"{remedy} If it is upright, a wall was taken for a road that hardly shows."
    )


def _disagreement(footage: Footage, gps: Fit, by_gps: float, given: float) -> NerfdriveError:
    cause = f"by the GPS of {gps.source.name} the camera is {by_gps:.2f} m high, but --camera-height is {given:g}"
    return NerfdriveError(footage.path, cause, f"Do without whichever is wrong. If both are right, {OF_THE_LENS}.")


def _of_the_speed(footage: Footage, times: np.ndarray, positions: np.ndarray, remedy: str) -> list[NerfdriveError]:
    speeds = np.linalg.norm(np.diff(positions, axis=0), axis=1) / np.diff(times)
    fastest = float(np.quantile(speeds, FASTEST_QUANTILE))
    low, high = CAR_SPEEDS_M_S
    if low <= fastest <= high:
        return []
    cause = f"the car's top speed comes out at {fastest:.3g} m/s, which is no car's"
    fault = NerfdriveError(footage.path, cause, f"Use a video that runs in real time. {remedy}")
    if fastest > MAX_SPEED_M_S:  # No drive can be made of that.
        raise fault
    return [fault]
