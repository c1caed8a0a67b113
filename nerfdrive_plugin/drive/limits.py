"""Sizes past which a recording is refused at once. Each is far above what cars produce."""

from pathlib import Path

from nerfdrive_plugin.support.messages import NerfdriveError

MAX_FILE_BYTES = 256 * 2**20
"""Of a picture, a sweep, or a member of a zip."""
MAX_TEXT_BYTES = 64 * 2**20
"""Of a file that is parsed whole."""
MAX_JSON_VALUES = 5_000_000
"""Parsed, a value takes about a hundred bytes, however few it took in the file."""
MAX_IMAGE_PIXELS = 64_000_000
MAX_IMAGE_SIDE = 16_384
MAX_FRAMES = 50_000
MAX_DURATION_S = 86_400.0
MAX_SWEEP_POINTS = 20_000_000


def check_file_size(subject: Path | str, size: int, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        cause = f"it has {size >> 20} MiB, and the limit is {limit >> 20} MiB"
        raise NerfdriveError(subject, cause, "Check that it is the right file, or cut it down to this drive.")


def check_image_size(subject: Path | str, width: int, height: int) -> None:
    if width * height > MAX_IMAGE_PIXELS or max(width, height) > MAX_IMAGE_SIDE:
        limit = f"{MAX_IMAGE_PIXELS // 10**6} megapixels and {MAX_IMAGE_SIDE} pixels a side"
        raise NerfdriveError(subject, f"{width}x{height} is past the limit of {limit}", "Scale the images down.")
