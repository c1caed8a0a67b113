"""A video's frames, poses and lens: a map from its keyframes, and then the frames in use placed on that map."""

import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.drive.video.footage import Footage, Frame, small_grey
from nerfdrive_plugin.drive.video.metres import find_metres
from nerfdrive_plugin.drive.video.overlay import usable_pixels
from nerfdrive_plugin.drive.video.road import PicturePair, height_by_texture
from nerfdrive_plugin.drive.video.screening import REPEAT, Screening
from nerfdrive_plugin.drive.video.sfm.keyframes import A_HIGHER_RATE, MAP_PIXELS, MAX_INTERVAL_S, keyframes
from nerfdrive_plugin.drive.video.sfm.mapping import Map, make_maps, pose_of
from nerfdrive_plugin.drive.video.timing import times_without_repeats
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar, say, some_of

MIN_KEYFRAMES = 4
SPACING_M = 0.35
"""A frame is used once the car has moved so far. So at half a metre a frame all are, whatever the scale's error."""
STANDING_M = SPACING_M / 2
"""A frame that turns out to lie nearer than this to the last one is not used after all."""
OVERLAY_SAMPLES = 15
ROAD_SAMPLES = 12
WIDE_RADIAL = -0.15
"""A lens with more barrel distortion than this is too wide for one coefficient."""


def recover(footage: Footage, lens: Lens | None, camera_height: float | None, interval: int) -> dict[str, np.ndarray]:
    """No frame that one in `interval` holds out has a part in the map, the lens or the scale."""
    with tempfile.TemporaryDirectory(prefix="nerfdrive-") as scratch:
        pictures = Path(scratch, "keyframes")
        screening = Screening(footage)
        times = _write_keyframes(screening, pictures, interval)
        samples = sorted(pictures.iterdir())[:: 1 + len(times) // OVERLAY_SAMPLES]
        usable = usable_pixels([cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in samples])
        if not usable.all():
            footage.note(f"Text or a logo is burnt into the pictures: masked {1 - usable.mean():.0%} of them.")
        height, width = usable.shape
        maps = make_maps(pictures, usable, lens and lens.resized(width, height))
        found = _whole_map(screening, maps, list(times))

        images = found.images
        key_times = np.array([times[number] for number in images])
        key_poses = np.array([pose_of(image.cam_from_world()) for image in images.values()])
        small_lens = lens.resized(width, height) if lens else found.lens()
        by_texture = partial(height_by_texture, _some_pairs(found), small_lens)
        metres = find_metres(footage, key_times, key_poses, found.points(), camera_height, by_texture)
        chosen = list(_placed(screening, found, Trajectory(key_times, key_poses), metres.scale, interval))

    placed = [(number, pose) for number, pose in chosen if pose is not None]
    if lost := [number for number, pose in chosen if pose is None]:
        footage.note(f"Could not place {len(lost)} frames ({some_of(lost)}). Skipped them.")
    lens = lens or _estimated_lens(footage, found)
    numbers, poses = map(np.array, zip(*placed))
    moments = times_without_repeats(screening.times, screening.skipped[REPEAT], numbers, poses[:, :3, 3])
    return {
        "frames": numbers,
        "times": moments,
        "world_from_body": metres.world_from_body(poses),
        "body_from_camera": metres.body_from_camera,
        "lens": np.array([lens.width, lens.height, lens.fx, lens.fy, lens.cx, lens.cy, *lens.distortion]),
        "usable": usable,
        "placed_share": np.array(len(placed) / len(chosen)),
        "reprojection_px": np.array(found.model.compute_mean_reprojection_error()),
        "notes": np.array(list(footage.notes), str),
        "faults": np.array([fault.args[1:3] for fault in metres.faults], str),
    }


def _write_keyframes(screening: Screening, folder: Path, interval: int) -> dict[int, float]:
    """Returns their times, by frame."""
    footage = screening.footage
    say(f"Finding the path in {footage.path}. That takes a while, the first time only.", aside=True)
    folder.mkdir()
    times = {}
    for frame, grey in keyframes(screening, interval):
        cv2.imwrite(str(folder / f"{frame.number:08d}.png"), grey)
        times[frame.number] = frame.time
    if not times:
        remedy = "Choose a part that shows the road, with --first-frame and --last-frame."
        raise NerfdriveError(footage.path, "its frames are blank", remedy)
    if len(times) < MIN_KEYFRAMES:
        remedy = "Choose a part in which the car drives some metres, with --first-frame and --last-frame."
        raise NerfdriveError(footage.path, "the car stands, or hardly moves", remedy)
    return times


def _whole_map(screening: Screening, maps: list[Map], numbers: list[int]) -> Map:
    if maps and maps[0].is_whole():
        return maps[0]
    path = screening.footage.path
    if (seconds := np.median(np.diff(list(screening.times.values())))) > MAX_INTERVAL_S:
        raise NerfdriveError(path, f"its frames lie {seconds:.1f} s apart, too far to be placed", A_HIGHER_RATE)
    if not maps:
        remedy = "Use a sharp video from a camera that moves. If its lens is wide, give that with --calibration."
        raise NerfdriveError(path, "no two frames can be placed", remedy)
    pieces = [(min(one.images), max(one.images)) for one in maps]
    found = some_of([f"{first} to {last}" for first, last in sorted(pieces)])
    cause = f"the path comes out in pieces: of frames {numbers[0]} to {numbers[-1]}, only {found} hold together"
    raise NerfdriveError(path, cause, "Use the longest: --first-frame {} --last-frame {}.".format(*pieces[0]))


def _some_pairs(found: Map) -> list[PicturePair]:
    neighbours = list(pairwise(found.images.values()))
    pairs = []
    for first, second in neighbours[:: 1 + len(neighbours) // ROAD_SAMPLES]:
        step = invert(pose_of(first.cam_from_world())) @ pose_of(second.cam_from_world())
        pairs.append(PicturePair(found.grey(first), found.grey(second), step))
    return pairs


def _placed(
    screening: Screening, found: Map, key_path: Trajectory, scale: float, interval: int
) -> Iterator[tuple[int, np.ndarray | None]]:
    """The number and map_from_camera of each frame that is far enough from the one before."""
    footage = screening.footage
    skipped = set().union(*screening.skipped.values())
    images = found.images
    numbers = list(images)
    key_times = key_path.times
    key_metres = scale * key_path.distances
    last_metres = -np.inf
    last_position = np.full(3, np.inf)
    count = 0

    def pose(frame: Frame) -> np.ndarray | None:
        if frame.number in images:
            return pose_of(images[frame.number].cam_from_world())
        after = int(np.searchsorted(numbers, frame.number))
        neighbours = [images[number] for number in numbers[max(after - 1, 0) : after + 1]]
        return found.locate(small_grey(frame.load(), MAP_PIXELS), neighbours)

    for frame in progress_bar(footage, "Placing frames", numbers[-1] - footage.first + 1):
        if frame.number in skipped:
            continue
        beyond = max(frame.time - key_times[-1], 0) * np.diff(key_metres)[-1] / np.diff(key_times)[-1]
        metres = np.interp(frame.time, key_times, key_metres) + beyond
        would_be_held_out = (count + 1) % interval == 0
        if metres - last_metres < SPACING_M or (would_be_held_out and frame.number in images):
            continue
        placed = pose(frame)
        if placed is not None:
            # Between two keyframes the car may have stood for most of the time.
            if (moved := scale * np.linalg.norm(placed[:3, 3] - last_position)) < STANDING_M:
                last_metres = metres - moved
                continue
            last_position = placed[:3, 3]
            count += 1
        last_metres = metres
        yield frame.number, placed


def _estimated_lens(footage: Footage, found: Map) -> Lens:
    lens = found.lens()
    footage.note(
        "The lens is estimated. A straight drive hardly shows its focal length, and lengths along the road are off by "
        "as much as that is. Give a known lens with --calibration."
    )
    if lens.distortion[0] < WIDE_RADIAL:
        footage.note("The lens is wide, and its corners fit badly. Give it as a fisheye with --calibration.")
    return lens
