"""A whole recording, checked and brought into the drive frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive import images, layout
from nerfdrive_plugin.drive.calibration import Calibration, camera_entries, parse_camera
from nerfdrive_plugin.drive.egomotion import OFF_THE_PATH, read_egomotion
from nerfdrive_plugin.drive.masks import read_mask
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError, some_of, suggest


@dataclass(frozen=True, eq=False)
class Camera:
    name: str
    calibration: Calibration
    """Its lens fits the images as they are on disk."""
    images: dict[int, Path]
    usable: np.ndarray | None
    """The obstruction mask, (height, width) bool."""


@dataclass(frozen=True, eq=False)
class Drive:
    root: Path
    cameras: list[Camera]
    """The one that looks most directly ahead comes first."""
    frames: list[int]
    """The ids of the frames in use: those with a pose and at least one image."""
    trajectory: Trajectory
    """drive_from_body for each frame, over seconds since the first."""
    ecef_from_drive: np.ndarray
    start_time: float
    has_clock: bool
    egomotion_path: Path
    sweeps: dict[int, Path]
    boxes: dict[int, Path]
    notes: list[str]
    """All that was skipped, assumed or adjusted, for the user to read."""

    def time_of(self, frame: int) -> float:
        return float(self.trajectory.times[np.searchsorted(self.frames, frame)])

    def jumps(self) -> list[tuple[int, float]]:
        """Each frame at which the egomotion leaps by over half a metre, and by how far."""
        surprises = self.trajectory.surprise(1)
        return [(frame, float(metres)) for frame, metres in zip(self.frames[1:], surprises) if metres > 0.5]

    def check_continuous(self) -> None:
        for frame, metres in self.jumps():
            if metres > OFF_THE_PATH:
                remedy = f"Use one side of the jump: --last-frame {frame - 1} or --first-frame {frame}."
                raise NerfdriveError(self.egomotion_path, f"the path jumps by {metres:.1f} m at frame {frame}", remedy)


def open_drive(
    path: Path, cameras: Sequence[str] = (), first_frame: int | None = None, last_frame: int | None = None
) -> Drive:
    """Reads everything but pixels, points and boxes. No `cameras` means every camera that has images."""
    root, notes = layout.find_drive(path), list[str]()
    entries = camera_entries(root / layout.CALIBRATION)
    files = _in_range(root, _image_files(root, list(entries), cameras, notes), first_frame, last_frame)
    sizes = {name: images.whole_images(paths, notes) for name, paths in files.items()}
    if not any(sizes.values()):
        raise NerfdriveError(root / layout.CAMERAS, "no image can be read", "Copy them from the recording again.")
    egomotion = read_egomotion(root, sorted(set().union(*sizes.values())), notes)

    found = []
    for name, paths in files.items():
        kept = {frame: paths[frame] for frame in egomotion.frames if frame in sizes[name]}
        if not kept and cameras:
            raise NerfdriveError(root / layout.CAMERAS / name, "it has no image in the frames in use", "Leave it out.")
        if dropped := [frame for frame in egomotion.frames if frame not in paths]:
            notes.append(
                f"{name} has no image in {len(dropped)} of {len(egomotion.frames)} frames ({some_of(dropped)})."
            )
        if kept:
            calibration = parse_camera(root / layout.CALIBRATION, name, entries[name])
            lens = images.lens_for_images(calibration.lens, {kept[f]: sizes[name][f] for f in kept}, notes)
            usable = read_mask(root, calibration.mask_file, lens, notes) if calibration.mask_file else None
            found.append(Camera(name, replace(calibration, lens=lens), kept, usable))

    ecef = egomotion.ecef
    trajectory = Trajectory(ecef.times - ecef.times[0], invert(ecef.poses[0]) @ ecef.poses)
    if np.linalg.norm(np.ptp(trajectory.positions, axis=0)) < 0.5:
        why = "There is a single frame" if len(ecef.times) == 1 else "The car stands still"
        notes.append(f"{why}, so depth can come only from LiDAR or from the distance between cameras.")
    return Drive(
        root=root,
        cameras=sorted(found, key=_front_first),
        frames=egomotion.frames,
        trajectory=trajectory,
        ecef_from_drive=ecef.poses[0],
        start_time=float(ecef.times[0]),
        has_clock=egomotion.has_clock,
        egomotion_path=egomotion.path,
        sweeps=layout.files_by_frame(root / layout.SWEEPS, (".laz", ".las"), notes),
        boxes=layout.files_by_frame(root / layout.BOXES, (".json",), notes),
        notes=notes,
    )


def _image_files(root: Path, known: list[str], wanted: Sequence[str], notes: list[str]) -> dict[str, dict[int, Path]]:
    folders = {layout.same_name(path.name): path for path in layout.visible_entries(root / layout.CAMERAS)}
    available = [name for name in known if name in folders and folders[name].is_dir()]
    wanted = [layout.same_name(name) for name in wanted]
    for name in wanted:
        if name not in available:
            remedy = f"{suggest(name, available)}The cameras with images are: {', '.join(available) or 'none'}."
            raise NerfdriveError(root, f"there is no camera {name!r} with images", remedy)
    if not wanted and (unknown := [name for name, path in folders.items() if path.is_dir() and name not in known]):
        notes.append(f"Ignored the images of {some_of(unknown)}: {layout.CALIBRATION} has no such camera.")
    files = {name: layout.files_by_frame(folders[name], images.SUFFIXES, notes) for name in wanted or available}
    if not any(files.values()):
        cause = f"there are no images of the calibrated cameras ({some_of(wanted or known) or 'none'})"
        raise NerfdriveError(root / layout.CAMERAS, cause, "They belong in <CAMERA>/<CAMERA>_<frame id>.jpg.")
    return files


def _in_range(
    root: Path, files: dict[str, dict[int, Path]], first: int | None, last: int | None
) -> dict[str, dict[int, Path]]:
    ids = sorted(set().union(*files.values()))
    low, high = ids[0] if first is None else first, ids[-1] if last is None else last
    if not any(low <= frame <= high for frame in ids):
        remedy = f"Choose --first-frame and --last-frame among the ids {ids[0]} to {ids[-1]}."
        raise NerfdriveError(root, f"there are no frames from {low} to {high}", remedy)
    return {name: {f: path for f, path in paths.items() if low <= f <= high} for name, paths in files.items()}


def _front_first(camera: Camera) -> tuple[bool, float, str]:
    forwardness = round(float(camera.calibration.body_from_camera[0, 2]), 1)
    return camera.calibration.lens.is_fisheye, -forwardness, camera.name
