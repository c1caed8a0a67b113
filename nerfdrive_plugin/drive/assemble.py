"""The steps that every reader shares, from choosing cameras and frames to the drive frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nerfdrive_plugin.drive import images
from nerfdrive_plugin.drive.folders import same_name
from nerfdrive_plugin.drive.motion import check_heading
from nerfdrive_plugin.drive.recording import Calibration, Drive, Reading, RecordedCamera, Selection
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, some_of, suggest

T = TypeVar("T")
MARGIN_S = 0.3
"""So much egomotion is kept beyond the first and the last frame, for their readings."""


def choose_sequence(root: Path, known: Sequence[str], wanted: str | None) -> str:
    if wanted in known or (wanted is None and len(known) == 1):
        return wanted or known[0]
    if not known:
        raise NerfdriveError(root, "none of its sequences has any images here", "Unpack the images into it.")
    cause = f"it holds {len(known)} sequences" if wanted is None else f"it has no sequence {wanted!r}"
    raise NerfdriveError(root, cause, f"{suggest(wanted or '', known)}Pick one with --sequence:", known)


def choose_cameras(root: Path, available: Sequence[str], wanted: Sequence[str]) -> list[str]:
    wanted = [same_name(name) for name in wanted]
    for name in wanted:
        if name not in available:
            remedy = f"{suggest(name, available)}Give --cameras with some of: {', '.join(available) or 'none'}."
            raise NerfdriveError(root, f"there is no camera {name!r} with images", remedy)
    if not available:
        raise NerfdriveError(root, "no camera has any images", "Unpack the images into it.")
    return list(dict.fromkeys(wanted or available))


def in_range(root: Path, by_camera: dict[str, dict[int, T]], selection: Selection) -> dict[str, dict[int, T]]:
    if not (ids := sorted(set().union(*by_camera.values()))):
        raise NerfdriveError(root, "no camera has any images", "Unpack the images into it.")
    low = ids[0] if selection.first_frame is None else selection.first_frame
    high = ids[-1] if selection.last_frame is None else selection.last_frame
    if not any(low <= frame <= high for frame in ids):
        remedy = f"Choose --first-frame and --last-frame among the ids {ids[0]} to {ids[-1]}."
        raise NerfdriveError(root, f"there are no frames from {low} to {high}", remedy)
    return {name: {f: item for f, item in items.items() if low <= f <= high} for name, items in by_camera.items()}


def image_file(time: float, path: Path) -> Reading[np.ndarray]:
    return Reading(time, path, partial(images.read_image, path))


def camera_from_files(
    name: str, calibration: Calibration, readings: dict[int, Reading[np.ndarray]], notes: list[str]
) -> RecordedCamera:
    """Without the images that are not whole, and with the lens scaled to those that are."""
    sizes = images.whole_images({frame: reading.source for frame, reading in readings.items()}, notes)
    if sizes:
        lens = images.lens_for_images(calibration.lens, {readings[f].source: sizes[f] for f in sizes}, notes)
        calibration = replace(calibration, lens=lens)
    return RecordedCamera(name, calibration, {frame: readings[frame] for frame in sizes})


def by_nearest_frame(times: np.ndarray, readings: Sequence[Reading[T]], lag: float = 0.0) -> dict[int, Reading[T]]:
    """For sensors that run by their own clocks: gives each frame, by its index in `times`, the nearest reading.

    `lag` is how long after its time a reading is at its middle. No reading serves two frames, so a frame that is held
    out shares none with training.
    """
    times = times - lag
    reach = 0.75 * float(np.median(np.diff(times))) if len(times) > 1 else 0.1
    found: dict[int, Reading[T]] = {}
    for reading in readings:
        frame = int(np.searchsorted((times[:-1] + times[1:]) / 2, reading.time))
        if abs(reading.time - times[frame]) < (abs(found[frame].time - times[frame]) if frame in found else reach):
            found[frame] = reading
    return dict(sorted(found.items()))


def front_first(name: str, calibration: Calibration) -> tuple[bool, float, str]:
    forwardness = round(float(calibration.body_from_camera[0, 2]), 1)
    return calibration.lens.is_fisheye, -forwardness, name


def assemble(
    root: Path, cameras: list[RecordedCamera], times: Mapping[int, float], world: Trajectory | None, **parts: Any
) -> Drive:
    """The drive, from frame `times` and readings on the recording's clock and world_from_body in its world frame.

    `parts` are further fields of `Drive`.
    """
    notes = parts.setdefault("notes", [])
    frames = sorted(set().union(*(camera.images for camera in cameras)))
    if not frames:
        raise NerfdriveError(root, "no image can be read", "Copy them from the recording again.")
    if world is not None:
        frames = _with_a_pose(parts["egomotion_source"], frames, times, world, notes)
    start = times[frames[0]]
    moments = np.array([times[frame] for frame in frames])
    if (stalls := np.flatnonzero(np.diff(moments) <= 0)).size:
        cause = f"time does not advance from frame {frames[stalls[0]]} to frame {frames[stalls[0] + 1]}"
        raise NerfdriveError(root, cause, "Correct the times, and write them with all their digits.")

    def rebased(readings: dict[int, Reading[T]]) -> dict[int, Reading[T]]:
        return {f: replace(readings[f], time=readings[f].time - start) for f in frames if f in readings}

    cameras = [replace(camera, images=rebased(camera.images)) for camera in cameras]
    lidar = parts.pop("lidar", None)
    scans = rebased(lidar.scans) if lidar else {}
    lidar = replace(lidar, scans=scans) if scans else None
    if world is None and lidar is None:
        cause = f"it has no egomotion (looked for {parts['egomotion_source']}), and no LiDAR to estimate one from"
        raise NerfdriveError(root, cause, "Use a recording that has either, or add the car's poses to it.")
    if world is None:
        world = Trajectory(moments, np.tile(np.eye(4), (len(frames), 1, 1)))
        parts["egomotion_source"] = None
    world = _around(world, moments)
    first = world.poses[0] if world.times[0] == start else world.at(start)
    drive = Drive(
        root=root,
        cameras=sorted((c for c in cameras if c.images), key=lambda c: front_first(c.name, c.calibration)),
        frames=frames,
        times=moments - start,
        egomotion=Trajectory(world.times - start, invert(first) @ world.poses),
        lidar=lidar,
        labels=rebased(parts.pop("labels", {})),
        ecef_from_drive=first,
        start_time=float(start),
        **parts,
    )
    if drive.egomotion_source:
        check_heading(drive.egomotion_source, world.sampled(moments))
        if np.linalg.norm(np.ptp(drive.trajectory.positions, axis=0)) < 0.5:
            why = "There is a single frame" if len(frames) == 1 else "The car stands still"
            notes.append(f"{why}, so depth can come only from LiDAR or from the distance between cameras.")
    return drive


def note_missing_images(cameras: Sequence[RecordedCamera], notes: list[str]) -> None:
    frames = sorted(set().union(*(camera.images for camera in cameras)))
    for camera in cameras:
        if lacking := [frame for frame in frames if frame not in camera.images]:
            notes.append(f"{camera.name} has no image in {len(lacking)} of {len(frames)} frames ({some_of(lacking)}).")


def _with_a_pose(
    source: Path, frames: list[int], times: Mapping[int, float], world: Trajectory, notes: list[str]
) -> list[int]:
    """The frames within the egomotion's span, and not deep in a gap of it."""
    moments = np.array([times[frame] for frame in frames])
    after = np.clip(np.searchsorted(world.times, moments), 0, len(world.times) - 1)
    nearest = np.minimum(*(np.abs(world.times[i] - moments) for i in (after, np.maximum(after - 1, 0))))
    outside = (moments < world.times[0]) | (moments > world.times[-1])
    posed = nearest < np.where(outside, 0.06, 1.0)
    if not posed.any():
        cause = f"its poses lie {nearest.min():.1f} s or more from the pictures"
        raise NerfdriveError(source, cause, "Use the egomotion of this recording, on the cameras' clock.")
    if skipped := [frame for frame, has_pose in zip(frames, posed) if not has_pose]:
        notes.append(f"{source} has no pose near {len(skipped)} of {len(frames)} frames ({some_of(skipped)}). Skipped.")
    return [frame for frame, has_pose in zip(frames, posed) if has_pose]


def _around(world: Trajectory, moments: np.ndarray) -> Trajectory:
    """The part of the egomotion that the frames need."""
    first = max(int(np.searchsorted(world.times, moments[0] - MARGIN_S, side="right")) - 1, 0)
    end = int(np.searchsorted(world.times, moments[-1] + MARGIN_S)) + 1
    part = Trajectory(world.times[first:end], world.poses[first:end])
    if len(part.times) <= len(moments) or np.ptp(part.times) < 0.1:
        return part
    # Two poses a millisecond apart would extrapolate wildly.
    before = part.sampled(part.times[0] + np.array([0.0, 0.1])).at(part.times[0] - MARGIN_S)
    after = part.sampled(part.times[-1] - np.array([0.1, 0.0])).at(part.times[-1] + MARGIN_S)
    times = np.concatenate([[part.times[0] - MARGIN_S], part.times, [part.times[-1] + MARGIN_S]])
    return Trajectory(times, np.concatenate([[before], part.poses, [after]]))
