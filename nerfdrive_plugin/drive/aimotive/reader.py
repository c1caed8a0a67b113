"""A whole drive in aiMotive's layout."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive import images
from nerfdrive_plugin.drive.aimotive import calibration, layout
from nerfdrive_plugin.drive.aimotive.boxes import read_boxes
from nerfdrive_plugin.drive.aimotive.egomotion import read_egomotion
from nerfdrive_plugin.drive.aimotive.lidar import intensity_scale, read_scan
from nerfdrive_plugin.drive.aimotive.masks import read_mask
from nerfdrive_plugin.drive.assemble import assemble, choose_cameras, image_file, in_range
from nerfdrive_plugin.drive.folders import files_by_number, same_name, visible_entries
from nerfdrive_plugin.drive.jsonfile import BadValue, number, read_by_frame
from nerfdrive_plugin.drive.recording import Calibration, Drive, Lidar, Reading, RecordedCamera, Selection
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.messages import NerfdriveError, some_of


def read(root: Path, selection: Selection) -> Drive:
    notes: list[str] = []
    faults: list[NerfdriveError] = []
    source = root / layout.CALIBRATION
    folders = {same_name(path.name): path for path in visible_entries(root / layout.CAMERAS) if path.is_dir()}
    entries = _by_folder(calibration.camera_entries(source), folders, notes)
    files = in_range(root, _image_files(root, folders, list(entries), selection, notes), selection)
    sizes = {name: images.whole_images(paths, notes) for name, paths in files.items()}
    if not any(sizes.values()):
        raise NerfdriveError(root / layout.CAMERAS, "no image can be read", "Copy them from the recording again.")
    sweeps = files_by_number(root / layout.SWEEPS, (".laz", ".las"), notes)
    egomotion = read_egomotion(root, sorted(set().union(*sizes.values())), sweeps, notes)
    times = egomotion.times
    cameras = []
    for name, paths in files.items():
        own_times = times | _own_times(folders[name], times)
        kept = {frame: image_file(own_times[frame], paths[frame]) for frame in times if frame in sizes[name]}
        if not kept and selection.cameras:
            raise NerfdriveError(folders[name], "it has no image in the frames in use", "Leave it out.")
        if dropped := [frame for frame in times if frame not in paths]:
            notes.append(f"{name} has no image in {len(dropped)} of {len(times)} frames ({some_of(dropped)}).")
        if kept:
            own = selection.overrides.matching([name]) if selection.overrides else []
            given_lens = next((entry.lens for entry in own if entry.lens), None)
            if given_lens is None:
                given_lens = calibration.parse_lens(source, name, entries[name])
                faults += calibration.doubtful_keys(source, name, entries[name])
            is_placed = any(entry.pose is not None for entry in own)
            extrinsic = np.eye(4) if is_placed else calibration.parse_extrinsic(source, name, entries[name])
            given = Calibration(given_lens, extrinsic, calibration.parse_readout(source, name, entries[name]))
            lens = images.lens_for_images(given.lens, {paths[frame]: sizes[name][frame] for frame in kept}, notes)
            mask_file = calibration.mask_file(entries[name])
            mask = read_mask(root, mask_file, lens, notes) if mask_file else None
            usable, mask_source = mask or (None, None)
            cameras.append(
                RecordedCamera(name, replace(given, lens=lens), kept, usable=usable, mask_source=mask_source)
            )

    name, body_from_lidar, compensated = calibration.lidar_entry(source)
    scale = intensity_scale([sweeps[frame] for frame in times if frame in sweeps])
    scans = {
        frame: Reading(
            time, sweeps[frame], partial(read_scan, sweeps[frame], time if egomotion.has_clock else None, scale)
        )
        for frame, time in times.items()
        if frame in sweeps
    }
    boxes = files_by_number(root / layout.BOXES, (".json",), notes)
    labels = {f: Reading(times[f], path, partial(read_boxes, path, notes)) for f, path in boxes.items() if f in times}
    return assemble(
        root,
        cameras,
        times,
        egomotion.ecef,
        calibration_source=source,
        egomotion_source=egomotion.source,
        lidar=Lidar(name, body_from_lidar, scans, compensated),
        labels=labels,
        vehicle=Vehicle(),
        has_clock=egomotion.has_clock,
        notes=notes,
        faults=faults,
    )


def _by_folder(entries: dict[str, Any], folders: dict[str, Path], notes: list[str]) -> dict[str, Any]:
    """The front camera's entry, under its folder's name where the two differ."""
    spare_keys = [name for name in layout.FRONT_NAMES if name in entries and name not in folders]
    spare_folders = [name for name in layout.FRONT_NAMES if name in folders and name not in entries]
    if len(spare_keys) == len(spare_folders) == 1:
        notes.append(f"The calibration has no {spare_folders[0]}: using that of {spare_keys[0]}, as aiMotive does.")
        return entries | {spare_folders[0]: entries[spare_keys[0]]}
    return entries


def _image_files(
    root: Path, folders: dict[str, Path], known: list[str], selection: Selection, notes: list[str]
) -> dict[str, dict[int, Path]]:
    available = [name for name in known if name in folders]
    names = choose_cameras(root, available, selection.cameras) if available or selection.cameras else []
    if not selection.cameras and (unknown := [name for name in folders if name not in known]):
        notes.append(f"Ignored the images of {some_of(unknown)}: {layout.CALIBRATION} has no such camera.")
    files = {name: files_by_number(folders[name], images.SUFFIXES, notes) for name in names}
    if not any(files.values()):
        cause = f"there are no images of the calibrated cameras ({some_of(names or known) or 'none'})"
        raise NerfdriveError(root / layout.CAMERAS, cause, "They belong in <CAMERA>/<CAMERA>_<frame id>.jpg.")
    return files


def _own_times(folder: Path, times: dict[int, float]) -> dict[int, float]:
    """For a camera that does not fire at its frames' moments."""
    if not (path := folder / layout.CAMERA_DELAYS).is_file():
        return {}
    try:
        delays = {frame: number(value) for frame, value in read_by_frame(path).items() if frame in times}
        if any(abs(delay) > 1 for delay in delays.values()):
            raise BadValue("is over a second")
    except BadValue as error:
        raise NerfdriveError(path, f"a delay {error}", "Give each frame's in seconds.") from None
    return {frame: times[frame] + delay for frame, delay in delays.items()}
