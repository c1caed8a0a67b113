"""Undistorted images on disk, outside the drive.

They are binary PPM files: every nerfstudio method can open those, and ours read rows from them without decoding.
"""

import shutil
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.images import read_image, write_image
from nerfdrive_plugin.drive.recording import Reading, RecordedCamera
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.resample import Rectifier
from nerfdrive_plugin.support.cache import IN_USE_SECONDS, cache_root, digest, make_room, mark_used
from nerfdrive_plugin.support.files import safe_name, write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar
from nerfdrive_plugin.support.parallel import in_parallel

REVISION = 1
"""Raise it when the same input would give other pixels."""
_in_use: set[Path] = set()


class ViewCache:
    """The cached images and the mask of one pinhole view of a camera."""

    def __init__(self, name: str, camera: RecordedCamera, pinhole: Pinhole) -> None:
        self.camera = camera
        self.pinhole = pinhole
        key = digest(REVISION, camera.calibration.lens, pinhole, camera.usable)
        self.folder = cache_root() / "images" / f"{safe_name(name)}-{key}"
        self.mask_path = self.folder / "mask.png"
        self.header = f"P6\n{pinhole.width} {pinhole.height}\n255\n".encode()
        self.file_size = len(self.header) + 3 * pinhole.width * pinhole.height
        _keep(self.folder)
        if not has_content(self.mask_path):
            write_image(self.mask_path, self.rectifier().mask.astype(np.uint8) * 255)

    def rectifier(self) -> Rectifier:
        return Rectifier(self.camera.calibration.lens, self.pinhole, self.camera.usable)

    def path_of(self, frame: int) -> Path:
        return self.folder / f"{frame:07d}-{self.camera.images[frame].key}.ppm"

    def pixels(self, path: Path) -> np.ndarray:
        """(height, width, 3) uint8, mapped: only the rows that are touched get read."""
        shape = (self.pinhole.height, self.pinhole.width, 3)
        return np.memmap(path, np.uint8, "r", offset=len(self.header), shape=shape)


def has_content(path: Path, size: int | None = None) -> bool:
    """A power cut can leave a renamed file short."""
    return path.is_file() and (path.stat().st_size == size if size else path.stat().st_size > 0)


def read_cached_mask(path: Path) -> np.ndarray:
    return read_image(path)[..., 0] > 0


def fill(views: Sequence[ViewCache], frames: Sequence[int]) -> None:
    """Undistorts what is missing, on all cores. Each source image is decoded once for all its views."""
    jobs: dict[Reading[np.ndarray], list[tuple[ViewCache, Path]]] = {}
    for view in views:
        for frame in sorted(view.camera.images.keys() & frames):
            if not has_content(path := view.path_of(frame), view.file_size):
                jobs.setdefault(view.camera.images[frame], []).append((view, path))
    if not jobs:
        return
    needed = sum(view.file_size for targets in jobs.values() for view, _ in targets)
    make_room(needed)
    if needed > (free := shutil.disk_usage(cache_root()).free):
        cause = f"the undistorted images need {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
        raise NerfdriveError(cache_root(), cause, "Set NERFDRIVE_CACHE to a larger disk, or raise --downscale-factor.")
    rectifiers = {view: view.rectifier() for view in views}

    def undistort(reading: Reading[np.ndarray]) -> None:
        image = reading.load()
        for view, path in jobs[reading]:
            lens = view.camera.calibration.lens
            if image.shape[:2] != (lens.height, lens.width):
                cause = f"a picture of {view.camera.name} is {image.shape[1]}x{image.shape[0]}, unlike its first"
                raise NerfdriveError(reading.source, cause, "Choose frames of one size, with --last-frame.")
            write_bytes(path, view.header + rectifiers[view](image).tobytes())

    for _ in progress_bar(in_parallel(undistort, jobs), "Undistorting images", len(jobs)):
        pass


def _keep(folder: Path) -> None:
    """Marks it as in use for as long as this process lives, so that no other evicts it."""

    def keep_marking() -> None:
        while True:
            time.sleep(IN_USE_SECONDS / 4)
            for entry in list(_in_use):
                mark_used(entry)

    if not _in_use:
        threading.Thread(target=keep_marking, daemon=True).start()
    _in_use.add(folder)
    mark_used(folder)
