"""Camera images: finding them, checking them quickly, and decoding them."""

import io
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from nerfdrive_plugin.drive.limits import MAX_IMAGE_SIDE, check_file_size, check_image_size
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError, some_of

SUFFIXES = (".jpg", ".jpeg", ".png")


def whole_images(paths: dict[int, Path], notes: list[str]) -> dict[int, tuple[int, int]]:
    """The size of each image that is neither empty nor cut short, by frame."""
    sizes = {frame: _size_if_whole(path) for frame, path in paths.items()}
    if broken := [paths[frame] for frame, size in sizes.items() if size is None]:
        names = some_of([path.name for path in broken])
        notes.append(f"{broken[0].parent}: skipped {len(broken)} empty, truncated or unreadable images ({names}).")
    return {frame: size for frame, size in sizes.items() if size is not None}


def lens_for_images(lens: Lens, sizes: dict[Path, tuple[int, int]], notes: list[str]) -> Lens:
    """`lens`, rescaled if the images were resized after calibration."""
    width, height = Counter(sizes.values()).most_common(1)[0][0]
    for path, size in sizes.items():
        if size != (width, height):
            cause = f"it is {size[0]}x{size[1]}, but this camera's other images are {width}x{height}"
            raise NerfdriveError(path, cause, "Give them all one size, or remove this image.")
    return lens_of_size(lens, (width, height), next(iter(sizes)).parent, notes)


def lens_of_size(lens: Lens, size: tuple[int, int], subject: Path | str, notes: list[str]) -> Lens:
    width, height = size
    if size == (lens.width, lens.height):
        return lens
    cause = f"the images are {width}x{height}, but the calibration is for {lens.width}x{lens.height}"
    if not same_shape((width, height), (lens.width, lens.height)):
        remedy = "Use the uncropped, unrotated images, or give a calibration for these with --calibration."
        raise NerfdriveError(subject, f"{cause}, which is another aspect ratio", remedy)
    notes.append(f"{subject}: {cause}. Rescaled the intrinsics.")
    return lens.resized(width, height)


def same_shape(one: tuple[int, int], other: tuple[int, int]) -> bool:
    """Whether one size is the other scaled, but for rounding to whole pixels."""
    (width, height), (full_width, full_height) = sorted([one, other])
    return abs(width / full_width - height / full_height) < max(1 / full_width, 1 / full_height)


def read_image(path: Path) -> np.ndarray:
    return decode_image(path, path.read_bytes())


def decode_image(subject: Path | str, content: bytes) -> np.ndarray:
    """(height, width, 3) uint8 RGB, as the sensor lies: calibration knows nothing of an EXIF rotation."""
    image = None
    if _header_size(subject, io.BytesIO(content)):
        image = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION)
    if image is None:
        raise NerfdriveError(subject, "the image is damaged", "Copy it from the recording again, or remove it.")
    return cv2.cvtColor(image, cv2.COLOR_BGR2RGB)


def encode_image(image: np.ndarray, suffix: str) -> bytes:
    """An RGB or grey picture as the content of a file."""
    ordered = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if image.ndim == 3 else image
    return cv2.imencode(suffix, ordered, [cv2.IMWRITE_JPEG_QUALITY, 97] if suffix == ".jpg" else [])[1].tobytes()


def write_image(path: Path, image: np.ndarray) -> None:
    write_bytes(path, encode_image(image, path.suffix))


def _header_size(subject: Path | str, source: Path | io.BytesIO) -> tuple[int, int] | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(source, formats=("JPEG", "PNG")) as image:
                size = image.size
    except Image.DecompressionBombError:
        cause = "the image is far past the limit on size"
        raise NerfdriveError(subject, cause, f"Scale it down to under {MAX_IMAGE_SIDE // 2} pixels a side.") from None
    except (OSError, ValueError, SyntaxError):
        return None
    check_image_size(subject, *size)
    return size


def _size_if_whole(path: Path) -> tuple[int, int] | None:
    """Reads the header and the end marker. Only a file that ends otherwise is decoded to find out."""
    try:
        check_file_size(path, path.stat().st_size)
        if (size := _header_size(path, path)) is None:
            return None
        with path.open("rb") as file:
            file.seek(-8, io.SEEK_END)
            if not file.read().endswith((b"\xff\xd9", b"IEND\xaeB`\x82")):
                with Image.open(path) as image:
                    image.load()
    except (OSError, ValueError, SyntaxError):
        return None
    return size


def size_of_images(paths: Iterable[Path]) -> tuple[int, int]:
    """That of the first whole one, for formats whose calibration gives no size."""
    return next(filter(None, map(_size_if_whole, paths)), (1, 1))
