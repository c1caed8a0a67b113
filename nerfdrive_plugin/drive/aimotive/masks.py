"""Obstruction masks: which pixels show the world, and which the car's own body."""

import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath, PureWindowsPath

import cv2
import numpy as np

from nerfdrive_plugin.drive.aimotive import layout
from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.drive.images import decode_image, same_shape
from nerfdrive_plugin.drive.limits import check_file_size
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

VEHICLES = "vehicle_database/VEHICLES"


def read_mask(root: Path, mask_file: str, lens: Lens, notes: list[str]) -> tuple[np.ndarray, str] | None:
    """(height, width) bool, true where usable, and its source. None, with a note, if the drive lacks the file."""
    name = PurePosixPath(mask_file.replace("\\", "/"))
    if name.is_absolute() or PureWindowsPath(mask_file).drive or ".." in name.parts or not mask_file.isprintable():
        cause = f"the mask path {mask_file!r} leads out of the drive"
        raise NerfdriveError(root / layout.CALIBRATION, cause, "Put the mask beside this file and name it from there.")
    found = dict(_unpacked(root, name)) or dict(_packed(root, name))
    if not found:
        notes.append(f"The mask {mask_file} is not in the drive: looking for the car's own body in the pictures.")
        return None
    if len(set(found.values())) > 1:
        raise NerfdriveError(
            root, f"several different masks fit {name}: {some_of(list(found))}", "Keep only this vehicle's."
        )
    source, content = next(iter(found.items()))
    grey = decode_image(source, content).max(axis=-1)
    if not same_shape((grey.shape[1], grey.shape[0]), (lens.width, lens.height)):
        cause = f"the mask is {grey.shape[1]}x{grey.shape[0]}, but the images are {lens.width}x{lens.height}"
        raise NerfdriveError(source, cause, "Use the mask of this camera.")
    white = grey >= (1 if grey.max() == 1 else 128)
    usable = cv2.resize(white.astype(np.float32), (lens.width, lens.height), interpolation=cv2.INTER_AREA) > 0.999
    if usable.mean() < 0.005:
        raise NerfdriveError(
            source,
            "the mask leaves nothing to use, as if it were inverted",
            "White is usable; black is the car's body.",
        )
    return usable, source


def _unpacked(root: Path, name: PurePosixPath) -> Iterator[tuple[str, bytes]]:
    beside = root / layout.CALIBRATION.parent
    bases = [root, beside, *visible_entries(beside)]
    vehicles = [vehicle for base in bases for vehicle in visible_entries(base / VEHICLES)]
    for path in (folder / name for folder in (beside, *vehicles)):
        if path.is_file():
            # A drive may be a tree of links. Its masks then lie with the real calibration file.
            homes = (root, (root / layout.CALIBRATION).resolve().parent)
            if not any(path.resolve().is_relative_to(home) for home in homes):
                raise NerfdriveError(path, "the mask is a link that leads out of the drive", "Copy the mask here.")
            check_file_size(path, path.stat().st_size)
            yield str(path), path.read_bytes()


def _packed(root: Path, name: PurePosixPath) -> Iterator[tuple[str, bytes]]:
    """Reads members into memory; nothing is ever extracted."""
    for path in visible_entries(root / layout.CALIBRATION.parent):
        if not path.name.lower().endswith("_config.zip"):
            continue
        try:
            with zipfile.ZipFile(path) as archive:
                for member in archive.infolist():
                    parts = PurePosixPath(member.filename.replace("\\", "/")).parts
                    if parts[-len(name.parts) :] == name.parts and ".." not in parts:
                        source = f"{path} ({member.filename})"
                        check_file_size(source, member.file_size)
                        yield source, archive.read(member)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            remedy = "Copy it from the recording again, or remove it to go without masks."
            raise NerfdriveError(path, f"the archive cannot be read ({error})", remedy) from None
