"""From a rasterised mesh's samples to pixels. Shading is dear, so it is spared wherever it would tell nothing new."""

from typing import NamedTuple

import numpy as np
from numba import prange

from nerfdrive_plugin.assets.drawing.raster import Fragments, index_of
from nerfdrive_plugin.assets.drawing.shading import Light, Posed, respond, shade_sample
from nerfdrive_plugin.assets.drawing.surface import NONE, Surface
from nerfdrive_plugin.assets.drawing.threads import Share, threads_for
from nerfdrive_plugin.assets.drawing.vectors import FAST, Vector, plus, scaled, within
from nerfdrive_plugin.scene.backends.cpu.simd import inner, parallel_kernel, unsigned
from nerfdrive_plugin.support.jit import compiled

SAME_SURFACE_M = 0.15
"""Samples whose depths differ by more are shaded apart."""
BLEED = 0.04
"""The share of what overfills one of a sensor's colours that spills into the others. It whitens a bright lamp."""
SMOOTH_SPREAD = 0.025
"""Of a picture's values. Between pixels that differ by less, one of the same materials is interpolated."""
BAND_ROWS = 17
"""Threads share out such bands. It is odd, so that every other row includes a band's first and its last."""
EMPTY = -1
MIXED = -2
"""In place of a pixel's pair of materials: none of its samples shows the mesh, or they do not all show the same."""
Box = tuple[int, int, int, int]
"""The top row, left column, bottom row and right column of the shaded pixels around one that is not."""


class Layer(NamedTuple):
    """What a mesh adds to a picture."""

    colour: np.ndarray
    """(H, W, 4) a picture's values, premultiplied by the alpha that follows them."""
    glow: np.ndarray
    """(H, W, 3) the light that it emits."""
    depth: np.ndarray
    """(H, W) metres along the view's axis where it fills half of a pixel or more, and else inf."""


class Shading(NamedTuple):
    """All that a pixel is made from."""

    surface: Surface
    posed: Posed
    light: Light
    fragments: Fragments
    limits: np.ndarray
    """(H, W) the inverse depth of what each pixel shows already."""
    response: np.ndarray
    smooth_spread: float = SMOOTH_SPREAD


def layer_of(shading: Shading) -> Layer:
    shape = shading.limits.shape
    layer = Layer(
        np.zeros((*shape, 4), np.float32), np.zeros((*shape, 3), np.float32), np.full(shape, np.inf, np.float32)
    )
    _fill(shading, layer, np.empty(shape, np.int64), threads_for(shading.limits.size))
    return layer


@inner
def _material_at(shading: Shading, layer: int, at: int) -> int:
    face = int(shading.fragments.faces[layer, at])
    return np.int64(shading.surface.material_of_face[unsigned(face)]) if face != NONE else NONE  # type: ignore[return-value]


@inner
def _sample_at(shading: Shading, row: int, column: int) -> tuple[float, int, int]:
    """Its inverse depth, its foremost material, and its opaque one."""
    fragments = shading.fragments
    at = index_of(fragments, row, column)
    top = min(1, len(fragments.faces) - 1)
    behind = _material_at(shading, 0, at)
    if fragments.inverse_depth[top, at] > fragments.inverse_depth[0, at]:
        return fragments.inverse_depth[top, at], _material_at(shading, top, at), behind
    return fragments.inverse_depth[0, at], behind, behind


@inner
def _pair_at(shading: Shading, across: int, x: int, y: int) -> tuple[int, float]:
    """A number for the materials that all of a pixel's samples show, and the greatest of their inverse depths."""
    first = EMPTY
    nearest = 0.0
    for row in range(y * across, (y + 1) * across):
        for column in range(x * across, (x + 1) * across):
            nearness, before, behind = _sample_at(shading, row, column)
            pair = (before << 32) + behind + 1 if nearness > shading.limits[y, x] else EMPTY
            if row == y * across and column == x * across:
                first = pair
            elif pair != first:
                return MIXED, 0.0
            nearest = max(nearest, nearness)
    return first, nearest


@inner
def _developed(reflected: Vector, emitted: Vector, opacity: float, response: np.ndarray) -> tuple[Vector, float]:
    """A picture's values, premultiplied, and their alpha."""
    r, g, b = plus(reflected, emitted)
    brightest = max(r, g, b)
    alpha = within(max(opacity, brightest), 1e-3, 1.0)  # A reflection outshines what is behind glass.
    spilt = BLEED * max(brightest - 1.0, 0.0)
    r, g, b = scaled((r + spilt, g + spilt, b + spilt), 1.0 / alpha)
    return scaled((respond(r, response), respond(g, response), respond(b, response)), alpha), alpha


@inner
def _shade_pixel(shading: Shading, layer: Layer, across: int, x: int, y: int) -> None:
    """Samples that follow each other and show the same materials at about one depth are shaded once."""
    surface, posed, light, fragments, limits, response, _ = shading
    total = glowing = value = emitted = 0.0, 0.0, 0.0
    covered = alpha = 0.0
    solid = 0
    nearest = shaded_nearness = 0.0
    shaded = NONE, NONE
    for row in range(y * across, (y + 1) * across):
        for column in range(x * across, (x + 1) * across):
            nearness, before, behind = _sample_at(shading, row, column)
            if nearness <= limits[y, x]:
                continue
            if (before, behind) != shaded or abs(nearness - shaded_nearness) > SAME_SURFACE_M * nearness**2:
                shaded = before, behind
                shaded_nearness = nearness
                reflected, emitted, opacity = shade_sample(surface, posed, light, fragments, row, column, limits[y, x])
                value, alpha = _developed(reflected, emitted, opacity, response)
            total = plus(total, value)
            glowing = plus(glowing, emitted)
            covered += alpha
            is_decal = alpha < 0.5 and surface.materials[before].cutoff > 0
            if not is_decal:
                solid += 1
                nearest = max(nearest, nearness)
    share = 1.0 / across**2
    layer.colour[y, x, 0], layer.colour[y, x, 1], layer.colour[y, x, 2] = scaled(total, share)
    layer.colour[y, x, 3] = covered * share
    layer.glow[y, x, 0], layer.glow[y, x, 1], layer.glow[y, x, 2] = scaled(glowing, share)
    if 2 * solid >= across**2:
        layer.depth[y, x] = 1.0 / nearest


@inner
def _corners(image: np.ndarray, channel: int, box: Box) -> tuple[float, float, float, float]:
    top, left, bottom, right = box
    return (
        image[top, left, channel],
        image[top, right, channel],
        image[bottom, left, channel],
        image[bottom, right, channel],
    )


@inner
def _is_smooth(shading: Shading, layer: Layer, pairs: np.ndarray, pair: int, box: Box) -> bool:
    """Whether the box's corners all show that pair of materials, solid, and look alike."""
    top, left, bottom, right = box
    for y in (top, bottom):
        for x in (left, right):
            if pairs[y, x] != pair or layer.depth[y, x] == np.inf:
                return False
    for channel in range(4):
        values = _corners(layer.colour, channel, box)
        if max(values) - min(values) >= shading.smooth_spread:
            return False
    return True


@inner
def _interpolate(image: np.ndarray, box: Box, x: int, y: int) -> None:
    for channel in range(image.shape[2]):
        a, b, c, d = _corners(image, channel, box)
        image[y, x, channel] = 0.25 * (a + b + c + d)


@inner
def _fill_between(
    shading: Shading, layer: Layer, pairs: np.ndarray, across: int, x: int, y: int, box: Box, has_corners: bool
) -> None:
    """A pixel in the middle of a box. Its corners are shaded already, unless some lie beyond the band."""
    pair, nearest = _pair_at(shading, across, x, y)
    if pair == EMPTY:
        return
    if has_corners and pair != MIXED and _is_smooth(shading, layer, pairs, pair, box):
        _interpolate(layer.colour, box, x, y)
        _interpolate(layer.glow, box, x, y)
        layer.depth[y, x] = 1.0 / nearest
    else:
        _shade_pixel(shading, layer, across, x, y)


@parallel_kernel
def _fill(shading: Shading, layer: Layer, pairs: np.ndarray, threads: int) -> None:
    held = [(shading, layer, pairs)]
    for thread in prange(threads):
        _fill_bands(*held[0], Share(np.int64(thread), threads))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def _fill_bands(shading: Shading, layer: Layer, pairs: np.ndarray, share: Share) -> None:
    """In each band: first every other pixel of every other row, and then those between them."""
    height, width = shading.limits.shape
    across = shading.fragments.width // width
    for first in range(share.thread * BAND_ROWS, height, share.threads * BAND_ROWS):
        end = min(first + BAND_ROWS, height)
        for y in range(first, end, 2):
            for x in range(0, width, 2):
                pairs[y, x] = _pair_at(shading, across, x, y)[0]
                if pairs[y, x] != EMPTY:
                    _shade_pixel(shading, layer, across, x, y)
        for y in range(first, end):
            down = (y - first) % 2
            for x in range(width):
                aside = x % 2
                if down or aside:
                    box = y - down, x - aside, y + down, x + aside
                    has_corners = y + down < end and x + aside < width
                    _fill_between(shading, layer, pairs, across, x, y, box, has_corners)
