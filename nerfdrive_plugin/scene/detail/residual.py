"""A recorded picture less the scene's own drawing of it, in grey, and a coarse guide to what it shows where."""

import io
import zlib
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image, UnidentifiedImageError

from nerfdrive_plugin.geometry.boxes import CORNERS
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.scene.backends.warps import GROUP_CODES, Texture, depth_code

FINE_QUALITY = 92
QUALITY = 75
FINE_PIXELS = 640_000
"""Of a JPEG. A larger picture, whose every pixel is less sharp, scores the same with the lower quality.
A quality of 40 would halve its bytes and cost under 0.1 dB, but it takes the grain off the road."""
CELL_PX = 4
"""The side of a guide's cell."""
UNUSABLE = GROUP_CODES
"""In place of a cell's group."""
SHADOW_M = 0.5
"""Around an object's box."""
DEPTH_ERROR = 0.03
"""Of a guide's depths, as a share of themselves."""
DECODING = {
    1: cv2.IMREAD_GRAYSCALE,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
"""By how many times smaller a JPEG is wanted."""


class Residual(NamedTuple):
    jpeg: bytes
    guide: bytes
    """Deflated: a plane of each cell's `depth_code`, and then one of its group's code."""


def residual_of(
    picture: np.ndarray, usable: np.ndarray, drawn: np.ndarray, depth: np.ndarray, groups: np.ndarray
) -> Residual:
    """`picture` and `drawn` are (height, width, 3) uint8. The drawing's `depth` and `groups` are those of `cells`."""
    from nerfdrive_plugin.scene.detail.difference import grey_difference

    grey = grey_difference(np.ravel(picture), np.ravel(drawn), np.ravel(usable)).reshape(usable.shape)
    quality = FINE_QUALITY if grey.size <= FINE_PIXELS else QUALITY
    _, jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1])

    # What was missed at an actor's outline must not stay on the street once the actor has gone.
    is_beside_an_actor = (groups == 0) & (cv2.dilate((groups > 0).view(np.uint8), np.ones((3, 3))) > 0)
    codes = np.where(cells(usable) & ~is_beside_an_actor, groups % GROUP_CODES, UNUSABLE)
    depth_codes = depth_code(np.sqrt(1 / depth.clip(min=1))).round().astype(np.uint8)
    # What was missed beside any outline is the nearer surface's. On the further one it would stay behind as a ghost.
    nearest = cv2.dilate(depth_codes, np.ones((3, 3)))
    guide = np.stack([nearest, codes]).astype(np.uint8)
    return Residual(jpeg.tobytes(), zlib.compress(guide.tobytes(), level=4))


def cells(plane: np.ndarray) -> np.ndarray:
    """The value in the middle of each cell."""
    rows, columns = (np.minimum(np.arange(0, size, CELL_PX) + CELL_PX // 2, size - 1) for size in plane.shape)
    return plane[rows[:, None], columns]


def check(residual: Residual, view: Pinhole) -> None:
    """Raises ValueError, and decodes nothing."""
    try:
        with Image.open(io.BytesIO(residual.jpeg), formats=["JPEG"]) as image:
            size = image.size
    except (UnidentifiedImageError, Image.DecompressionBombError, OSError):
        size = None
    if size != (view.width, view.height):
        raise ValueError("a picture of its detail is malformed")


def decoded(residual: Residual, view: Pinhole, shrink: int) -> Texture:
    """`shrink` is a key of `DECODING`. Raises ValueError."""
    small = view.downscaled(shrink)
    grey = cv2.imdecode(np.frombuffer(residual.jpeg, np.uint8), DECODING[shrink] | cv2.IMREAD_IGNORE_ORIENTATION)
    if grey is None or grey.shape[0] < small.height or grey.shape[1] < small.width:
        raise ValueError("a picture of its detail is malformed")
    padded = cv2.copyMakeBorder(grey[: small.height, : small.width], 0, 1, 0, 1, cv2.BORDER_REPLICATE)

    shape = (2, -(-view.height // CELL_PX), -(-view.width // CELL_PX))
    try:
        planes = zlib.decompressobj().decompress(residual.guide, max_length=int(np.prod(shape)))
    except zlib.error:
        planes = b""
    if len(planes) != np.prod(shape):
        raise ValueError("a guide of its detail is malformed")
    guide = cv2.merge(list(np.frombuffer(planes, np.uint8).reshape(shape)))
    guide = cv2.copyMakeBorder(guide, 0, 0, 0, 1, cv2.BORDER_REPLICATE)
    return Texture(small, cv2.merge([padded[:-1], padded[1:]]), guide, CELL_PX / shrink)


def without_box(texture: Texture, view_from_box: np.ndarray, size: np.ndarray) -> Texture:
    """Whatever the picture showed in that box, or of its shadow, becomes unusable."""
    in_cells = texture.view.downscaled(texture.cell_px)
    corners = transform(view_from_box, CORNERS * (size + 2 * SHADOW_M))
    rows, columns = in_cells.bounds(corners)
    # A box beside the camera may show anywhere, and only its depth rules most cells out.
    furthest = max((1 + DEPTH_ERROR) * corners[:, 2].max(), 1.0)
    down, across = np.nonzero(texture.guide[rows, columns, 0] >= max(int(depth_code(furthest**-0.5)), 1))
    if not len(down):
        return texture
    down += rows.start
    across += columns.start

    depths = (depth_code(1.0) / texture.guide[down, across, :1]) ** 2
    points = transform(invert(view_from_box), depths * in_cells.directions_at(across, down))
    is_inside = np.zeros(texture.guide.shape[:2], np.uint8)
    is_inside[down, across] = (np.abs(points) < size / 2 + SHADOW_M + DEPTH_ERROR * depths).all(axis=1)
    guide = texture.guide.copy()
    guide[cv2.dilate(is_inside, np.ones((3, 3))) > 0, 1] = UNUSABLE
    return texture._replace(guide=guide)
