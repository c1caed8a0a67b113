"""What a back end is given to finish a picture: recorded detail, and a drawing that may be of half the size."""

from typing import Any, NamedTuple

import numpy as np

from nerfdrive_plugin.geometry.pinhole import Pinhole

SKY_DEPTH_M = 1000.0
"""The depth that is given for the sky."""
MARGIN = 2
"""Of a drawing of half the size, in its own pixels: as far as a cubic reaches."""
CUBIC = (-0.03515625, 0.26171875, 0.87890625, -0.10546875)
"""Keys' weights, with a = -0.75, for a point a quarter of a pixel before the third of four."""
NO_RESIDUAL = 128
"""The grey of a pixel that the Gaussians got right."""
GROUP_CODES = 255
"""A guide holds a group's number modulo this."""
DEPTH_SLACK = 0.1
CODE_SLACK = 9.0
"""A pixel's weight ends where its `depth_code` is off by that share of the guide's, and so many steps more. That is
wide, since most is gained at edges and in foliage, where depths are unsure."""
PARALLAX_SLACK_PX = 8.0
"""Or later, where the two depths could shift it by so much: from near the recorded place, a depth hardly matters."""
ANGLE_SLACK_RAD = 0.07
"""Its weight halves where the recorded picture saw it from so far aside."""
BORDER_PX = 8.0
"""A recorded picture fades out over so much of its edge."""
MIN_WEIGHT = 0.3
"""Is taken off every weight, so that pictures which hardly count need not be read."""


class Texture(NamedTuple):
    """A residual, laid out so that four bytes in a row are two by two pixels."""

    view: Pinhole
    pairs: np.ndarray
    """(height, width + 1, 2) uint8: each pixel, and the one below it."""
    guide: np.ndarray
    """(rows, columns + 1, 2) uint8: each cell's `depth_code`, and its group's code."""
    cell_px: float


class Warps(NamedTuple):
    """A pixel gains sum(w r) / (1 + sum(w)), over the residuals r at the place of its surface in each texture.

    w is the trust, lessened by the angle between the two views of that place, a greater depth in the texture, a
    guide that shows something else there, and the texture's border.
    """

    textures: list[Texture]
    source_from_view: np.ndarray
    """(C, K, 3, 4) float32, for each texture and each group."""
    trusts: np.ndarray
    """(C, K) float32."""
    gains: np.ndarray
    """(C,) float32: the view's exposure over each texture's, by which its residuals are multiplied."""


def depth_code(root_of_inverse_depth: Any) -> Any:
    """255 at a metre. Its steps are finest nearby, where an error in depth shifts a picture most."""
    return 255.0 * root_of_inverse_depth


def parallax_of(code: Any, other_code: Any, baseline: Any, focal: Any) -> Any:
    """The most pixels between two depths' places on one ray, seen from so many metres away."""
    return (code * code - other_code * other_code) * (baseline * focal / 255.0**2)


def halved(view: Pinhole) -> Pinhole:
    """With a `MARGIN` all round, and grown on the right and below to whole runs of 16 and blocks of 4 pixels."""
    width = 16 * -(-view.width // 32) + 2 * MARGIN
    height = 4 * -(-view.height // 8) + 2 * MARGIN
    return view.downscaled(2).window(-MARGIN, -MARGIN, width, height)
