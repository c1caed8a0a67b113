"""Where things lie in a drive's folder, and how to find that folder."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from nerfdrive_plugin.drive.limits import MAX_FRAMES
from nerfdrive_plugin.messages import NerfdriveError

CALIBRATION = Path("sensor/calibration/calibration.json")
CAMERAS = Path("sensor/camera")
FRAME_TIMES = CAMERAS / "sync_frame2host.json"
EGOMOTION = (Path("sensor/gnssins/egomotion2.json"), Path("sensor/gnssins/egomotion.json"))
SWEEPS = Path("dynamic/raw-revolutions")
BOXES = Path("dynamic/box/3d_body")


def find_drive(given: Path) -> Path:
    """The drive's folder, from itself, anything inside it, or a folder above it that holds just this drive."""
    path = given.expanduser().absolute()
    if not path.exists():
        raise NerfdriveError(given, "there is no such file or folder", f"Name the folder that holds {CALIBRATION}.")
    for start in (Path(os.path.normpath(path)), path.resolve()):
        for folder in (start, *list(start.parents)[:4]):
            inside = folder == start or start.relative_to(folder).parts[0] in ("sensor", "dynamic")
            if inside and (folder / CALIBRATION).is_file():
                return folder.resolve()
    drives = sorted({drive.resolve() for drive in _drives_below(path, depth=4)})
    if not drives:
        raise NerfdriveError(given, f"found no {CALIBRATION} in or below it", "Name the folder of one drive.")
    if len(drives) > 1:
        listed = "".join(f"\n  {drive}" for drive in drives[:20]) + ("\n  ..." if len(drives) > 20 else "")
        raise NerfdriveError(given, f"it holds {len(drives)} drives", f"Name one of them:{listed}")
    return drives[0]


def visible_entries(folder: Path) -> list[Path]:
    """A folder's content by name, without hidden and temporary files. A missing folder is empty."""
    if not folder.is_dir():
        return []
    return [folder / name for name in sorted(os.listdir(folder)) if not name.startswith((".", "~", "__MACOSX"))]


def same_name(name: str) -> str:
    """One spelling of accents, which macOS stores in another form than editors write."""
    return unicodedata.normalize("NFC", name)


def files_by_frame(folder: Path, suffixes: tuple[str, ...], notes: list[str]) -> dict[int, Path]:
    """The files named `<anything>_<frame id><suffix>`."""
    paths = [path for path in visible_entries(folder) if path.suffix.lower() in suffixes]
    if len(paths) > MAX_FRAMES:
        cause = f"it holds {len(paths)} frames, and the limit is {MAX_FRAMES}"
        raise NerfdriveError(folder, cause, "Split the recording into several drives.")
    found: dict[int, Path] = {}
    for path in paths:
        match = re.fullmatch(r"(?:.*_)?([0-9]{1,19})", path.stem)
        if match is None:
            notes.append(f"Ignored {path}: its name does not end in a frame id.")
        elif (other := found.setdefault(int(match[1]), path)) != path:
            raise NerfdriveError(path, f"{other.name} is frame {int(match[1])} too", "Remove one of the two.")
    return found


def _drives_below(folder: Path, depth: int) -> Iterator[Path]:
    if os.path.isfile(folder / CALIBRATION):
        yield folder
    elif depth > 0 and os.access(folder, os.R_OK | os.X_OK):
        for entry in visible_entries(folder):
            if entry.is_dir():
                yield from _drives_below(entry, depth - 1)
