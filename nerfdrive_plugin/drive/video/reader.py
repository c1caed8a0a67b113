"""A video as a drive with one camera. Its frames keep their numbers, from 0, and their own times."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.drive import assemble, images
from nerfdrive_plugin.drive.recording import Calibration, Drive, Reading, RecordedCamera, Selection
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.gps.files import tracks_beside
from nerfdrive_plugin.geometry.lenses import Lens, OpenCvLens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.cache import cache_root, cached_arrays, digest, make_room, mark_used
from nerfdrive_plugin.support.files import whole_folder
from nerfdrive_plugin.support.messages import NerfdriveError, require
from nerfdrive_plugin.support.parallel import in_parallel

REVISION = 4
CAMERA = "camera"
USUAL_INTERVAL = 8
"""Where nothing is held out, the frames are chosen as for training's default, so that both share one map."""
CAMERA_HEIGHTS_M = (0.05, 6.0)
PACING_TRAFFIC = "Traffic that keeps pace looks infinitely far away in a video. `--detector` finds it, for training."


def read(root: Path, selection: Selection) -> Drive:
    assemble.choose_cameras(root, [CAMERA], selection.cameras)
    low, high = CAMERA_HEIGHTS_M
    height = selection.camera_height
    require(height is None or low <= height <= high, "--camera-height", f"metres, from {low:g} to {high:g}")
    footage = Footage(root, selection.first_frame, selection.last_frame)
    notes: list[str] = []
    if (first := next(iter(footage), None)) is None:
        raise NerfdriveError(root, "it has no frames in that range", "Lower --first-frame: frames count from 0.")
    picture = first.load()
    size = picture.shape[1], picture.shape[0]
    given = _given_lens(selection, size, notes)
    found = selection.recovered or _recovered(footage, given, selection)

    width, rows, fx, fy, cx, cy, *distortion = found["lens"].tolist()
    lens = given or OpenCvLens(int(width), int(rows), fx, fy, cx, cy, tuple(distortion)).resized(*size)
    times = dict(zip(found["frames"].tolist(), found["times"].tolist()))
    files = _picture_files(footage, list(times))
    readings = {
        number: Reading(
            time, root if root.is_file() else files[number], partial(images.read_image, files[number]), number
        )
        for number, time in times.items()
    }
    usable = None
    if not found["usable"].all():
        usable = cv2.resize(found["usable"].astype(np.uint8), size, interpolation=cv2.INTER_NEAREST) > 0
    aliases = (
        tuple(entry.names[0] for entry in selection.overrides.entries if entry.lens) if selection.overrides else ()
    )
    camera = RecordedCamera(CAMERA, Calibration(lens, found["body_from_camera"]), readings, usable, aliases=aliases)
    error = float(found["reprojection_px"]) * size[0] / found["usable"].shape[1]
    return assemble.assemble(
        root,
        [camera],
        times,
        Trajectory(found["times"], found["world_from_body"]),
        calibration_source=root,
        egomotion_source=root,
        vehicle=Vehicle(),
        overridden=True,
        reconstruction={"placed_share": float(found["placed_share"]), "reprojection_px": error},
        recovered=found,
        notes=[*notes, *found["notes"].tolist(), PACING_TRAFFIC],
        # A run from before there were faults has kept none.
        faults=[NerfdriveError(root, cause, remedy) for cause, remedy in found.get("faults", np.empty(0)).tolist()],
    )


def _given_lens(selection: Selection, size: tuple[int, int], notes: list[str]) -> Lens | None:
    """A video's camera has no name, so the file's only lens is its lens."""
    if (overrides := selection.overrides) is None:
        return None
    lenses = [entry.lens for entry in overrides.matching([CAMERA]) or overrides.entries if entry.lens]
    if len(lenses) != 1:
        remedy = f"Keep one lens in it, or name the video's {CAMERA!r}."
        raise NerfdriveError(overrides.source, f"it has {len(lenses)} lenses", remedy)
    return images.lens_of_size(lenses[0], size, overrides.source, notes)


def _recovered(footage: Footage, lens: Lens | None, selection: Selection) -> dict[str, np.ndarray]:
    options = lens, selection.camera_height, selection.eval_interval or USUAL_INTERVAL

    def make() -> dict[str, np.ndarray]:
        from nerfdrive_plugin.drive.video.recover import recover

        return recover(footage, *options)

    files = *footage.files, *tracks_beside(footage.path)
    key = digest("video", REVISION, *files, footage.first, footage.last, *options)
    return cached_arrays("survey", key, make)


def _picture_files(footage: Footage, numbers: Sequence[int]) -> dict[int, Path]:
    """A video's frames are kept in the cache, since it can be decoded only from end to end."""
    if not footage.path.is_file():
        return {number: footage.files[number] for number in numbers}
    folder = cache_root() / "frames" / digest(REVISION, footage.path, numbers)
    if not folder.is_dir():
        make_room(len(numbers) * next(iter(footage)).load().nbytes // 2)
        wanted = set(numbers)
        with whole_folder(folder) as partial_folder:
            pictures = ((partial_folder / f"{one.number}.png", one.load()) for one in footage if one.number in wanted)
            list(in_parallel(lambda both: images.write_image(*both), pictures))
    mark_used(folder)
    return {number: folder / f"{number}.png" for number in numbers}
