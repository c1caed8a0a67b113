"""Undistorted images on disk, outside the drive.

They are binary PPM files: every nerfstudio method can open those, and ours read rows from them without decoding.
A file's name holds a digest of all that its content depends on, and it appears whole or not at all. So processes
need no locks, and nothing is ever out of date.
"""

import hashlib
import os
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.images import read_image, write_image
from nerfdrive_plugin.drive.recording import Camera
from nerfdrive_plugin.files import cache_root, safe_name, write_bytes
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.resample import Rectifier
from nerfdrive_plugin.messages import NerfdriveError, progress_bar

REVISION = 1
"""Raise it when the same input would give other pixels."""


def digest(*parts: object) -> str:
    """Names arrays by their content, files by their place and stamp, and anything else by its `repr`."""
    result = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            stat = part.stat()
            part = (str(part), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        result.update(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return result.hexdigest()[:16]


def all_cores() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count())


class ViewCache:
    """The cached images and the mask of one pinhole view of a camera."""

    def __init__(self, name: str, camera: Camera, pinhole: Pinhole) -> None:
        self.camera, self.pinhole = camera, pinhole
        key = digest(REVISION, camera.calibration.lens, pinhole, camera.usable)
        self.folder = cache_root() / "images" / f"{safe_name(name)}-{key}"
        self.mask_path = self.folder / "mask.png"
        self.header = f"P6\n{pinhole.width} {pinhole.height}\n255\n".encode()
        self.file_size = len(self.header) + 3 * pinhole.width * pinhole.height
        if not has_content(self.mask_path):
            write_image(self.mask_path, self.rectifier().mask.astype(np.uint8) * 255)

    def rectifier(self) -> Rectifier:
        return Rectifier(self.camera.calibration.lens, self.pinhole, self.camera.usable)

    def path_of(self, frame: int) -> Path:
        return self.folder / f"{frame:07d}-{digest(self.camera.images[frame])}.ppm"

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
    jobs: dict[Path, list[tuple[ViewCache, Path]]] = {}
    for view in views:
        for frame in sorted(view.camera.images.keys() & frames):
            if not has_content(path := view.path_of(frame), view.file_size):
                jobs.setdefault(view.camera.images[frame], []).append((view, path))
    if not jobs:
        return
    needed = sum(view.file_size for targets in jobs.values() for view, _ in targets)
    if needed > (free := shutil.disk_usage(cache_root()).free):
        cause = f"the undistorted images need {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
        raise NerfdriveError(cache_root(), cause, "Set NERFDRIVE_CACHE to a larger disk, or raise --downscale-factor.")
    rectifiers = {view: view.rectifier() for view in views}

    def undistort(source: Path) -> None:
        image = read_image(source)
        for view, path in jobs[source]:
            write_bytes(path, view.header + rectifiers[view](image).tobytes())

    pool = all_cores()
    try:
        for _ in progress_bar(pool.map(undistort, jobs), "Undistorting images", len(jobs)):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
