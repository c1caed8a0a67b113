"""From a drawing to the camera's 8-bit picture in one pass: enlarged if it was halved, and with recorded detail.

`backends.finishing` is the twin. A quarter is one of the four pixels that a pixel of a halved drawing becomes.
"""

import numpy as np
import torch
from numba import prange

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.pixels import interleaved, store_rgb
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, array_of, at_least, at_most, empty, inner, load
from nerfdrive_plugin.scene.backends.cpu.warping import Textures, add_detail, textures_of
from nerfdrive_plugin.scene.backends.placement import Raster
from nerfdrive_plugin.scene.backends.warps import CUBIC, MARGIN, SKY_DEPTH_M, Warps
from nerfdrive_plugin.scene.formulas import NEAR

_FAR, _NEXT, _OWN, _OTHER = (255.0**0.5 * weight for weight in CUBIC)
"""Applied both ways, they also turn a colour into steps of an 8-bit value."""
_NO_SURFACES = np.empty((2, 1, 1), np.float32)
_ROWS_A_JOB = 8


def finish(
    image: torch.Tensor, raster: Raster, groups: torch.Tensor, view: Pinhole, is_halved: bool, detail: Warps | None
) -> torch.Tensor:
    surfaces = _NO_SURFACES if detail is None else _surfaces_of(raster, groups)
    picture = np.empty((view.height, view.width, 3), np.uint8)
    camera = np.array([1 / view.fx, 1 / view.fy, view.cx, view.cy], np.float32)
    workers = simd.use_torch_threads()
    _finish(array_of(image), surfaces, camera, textures_of(detail), is_halved, picture, workers)
    return torch.from_numpy(picture)


def enlarge(raster: Raster, view: Pinhole) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    assert raster.front is not None
    inverse_depth = _surfaces_of(raster, torch.empty(0, dtype=torch.int32))[0]
    planes = empty(3, view.height, view.width)
    _enlarge(inverse_depth, array_of(raster.alpha), array_of(raster.front).view(np.float32), planes)
    return torch.from_numpy(planes[0]), torch.from_numpy(planes[1]), torch.from_numpy(planes[2].view(np.int32))


def _surfaces_of(raster: Raster, groups: torch.Tensor) -> np.ndarray:
    """(2, height, width): inverse depths, and groups. The sky's is the street's, and an overlay's is -1."""
    assert raster.front is not None
    surfaces = empty(2, *raster.alpha.shape)
    of_rows = array_of(groups)
    first_actor = int(np.searchsorted(of_rows, np.int32(1)))
    planes = map(array_of, (raster.depth, raster.alpha, raster.front))
    _find_surfaces(*planes, of_rows, first_actor, surfaces)
    return surfaces


@simd.parallel_kernel
def _find_surfaces(
    depth: np.ndarray, alpha: np.ndarray, front: np.ndarray, groups: np.ndarray, first_actor: int, surfaces: np.ndarray
) -> None:
    height, width = depth.shape
    for y in prange(height):
        for x in range(0, width, WIDTH):
            count = min(WIDTH, width - x)
            own = simd.load_first(depth[y], x, count)
            own = simd.where(simd.load_first(alpha[y], x, count) > 0.5, simd.where(own > NEAR, own, NEAR), SKY_DEPTH_M)
            simd.store_first(surfaces[0, y], x, count, 1.0 / own)
            simd.store_first(surfaces[1, y], x, count, simd.spread(0.0))
        rows = front[y]
        for x in range(width if len(groups) else 0):
            if rows[simd.unsigned(x)] >= first_actor:
                surfaces[1, y, x] = groups[rows[x]] if rows[x] < len(groups) else -1


@inner
def _gentler(before: Simd, own: Simd, after: Simd) -> Simd:
    """The lesser of a pixel's two slopes, or none at a ridge. That keeps planes flat and edges sharp."""
    return at_least(at_most(own - before, after - own), 0.0) + at_most(at_least(own - before, after - own), 0.0)


@inner
def _quarters(plane: np.ndarray, at: int) -> Simd:
    """Of inverse depths, row by row."""
    stride = plane.shape[1]
    own = load(plane, at)
    across = 0.25 * _gentler(load(plane, at - 1), own, load(plane, at + 1))
    down = 0.25 * _gentler(load(plane, at - stride), own, load(plane, at + stride))
    return own - down - across, own - down + across, own + down - across, own + down + across


@inner
def _halves(values: Simd) -> Simd:
    """The cubic a quarter of a pixel before the middle one of five, and a quarter after it."""
    a, b, c, d, e = values
    return _FAR * a + _NEXT * b + _OWN * c + _OTHER * d, _OTHER * b + _OWN * c + _NEXT * d + _FAR * e


@inner
def _across(plane: np.ndarray, at: int) -> Simd:
    return _halves(
        (load(plane, at - 2), load(plane, at - 1), load(plane, at), load(plane, at + 1), load(plane, at + 2))
    )


@inner
def _enlarged(plane: np.ndarray, at: int, added: np.ndarray) -> Simd:
    """One channel: two Simd for the upper row of quarters, and two for the lower."""
    stride = plane.shape[1]
    a = _across(plane, at - 2 * stride)
    b = _across(plane, at - stride)
    c = _across(plane, at)
    d = _across(plane, at + stride)
    e = _across(plane, at + 2 * stride)
    upper_left, lower_left = _halves((a[0], b[0], c[0], d[0], e[0]))
    upper_right, lower_right = _halves((a[1], b[1], c[1], d[1], e[1]))
    upper = interleaved(upper_left + load(added[0], 0) + 0.5, upper_right + load(added[1], 0) + 0.5)
    lower = interleaved(lower_left + load(added[2], 0) + 0.5, lower_right + load(added[3], 0) + 0.5)
    return upper + lower


@inner
def _detail_of_run(
    surfaces: np.ndarray, camera: np.ndarray, textures: Textures, is_halved: bool, y: int, x: int, added: np.ndarray
) -> None:
    """For sixteen pixels of the drawing, from (x, y) on. Those do not count its margin."""
    pixel_width = camera[0]
    pixel_height = camera[1]
    cx = camera[2]
    cy = camera[3]
    size = 2 if is_halved else 1
    margin = MARGIN if is_halved else 0
    count = min(WIDTH, surfaces.shape[2] - x)
    at = (y + margin) * surfaces.shape[2] + x + margin
    across = ((simd.lane_numbers() + (x + 0.5)) * size - cx) * pixel_width
    down = (simd.spread((y + 0.5) * size) - cy) * pixel_height
    centres = across, down, simd.load_first(surfaces, at, count)
    samples = simd.scratch(12)
    if is_halved:
        for quarter, inverse_depth in enumerate(_quarters(surfaces[0], at)):
            own = across + (quarter % 2 - 0.5) * pixel_width, down + (quarter // 2 - 0.5) * pixel_height, inverse_depth
            simd.store_all(samples, 3 * quarter * WIDTH, own)
    else:
        simd.store_all(samples, 0, centres)
    add_detail(textures, surfaces[1, y + margin, x + margin :], count, centres, samples, added[: size * size])


@inner
def _write_enlarged(image: np.ndarray, y: int, x: int, added: np.ndarray, picture: np.ndarray) -> None:
    height, width, _ = picture.shape
    at = (y + MARGIN) * image.shape[2] + x + MARGIN
    red = _enlarged(image[0], at, added)
    green = _enlarged(image[1], at, added)
    blue = _enlarged(image[2], at, added)
    first = 3 * (2 * y * width + 2 * x)
    store_rgb(picture, first, width - 2 * x, (red[0], green[0], blue[0]))
    store_rgb(picture, first + 3 * WIDTH, width - 2 * x - WIDTH, (red[1], green[1], blue[1]))
    if 2 * y + 1 < height:
        store_rgb(picture, first + 3 * width, width - 2 * x, (red[2], green[2], blue[2]))
        store_rgb(picture, first + 3 * (width + WIDTH), width - 2 * x - WIDTH, (red[3], green[3], blue[3]))


@inner
def _write(image: np.ndarray, y: int, x: int, added: np.ndarray, picture: np.ndarray) -> None:
    width = picture.shape[1]
    count = min(WIDTH, width - x)
    grey = load(added, 0) + 0.5
    red = 255.0 * simd.load_first(image[0, y], x, count) + grey
    green = 255.0 * simd.load_first(image[1, y], x, count) + grey
    blue = 255.0 * simd.load_first(image[2, y], x, count) + grey
    store_rgb(picture, 3 * (y * width + x), count, (red, green, blue))


@simd.parallel_kernel
def _finish(
    image: np.ndarray,
    surfaces: np.ndarray,
    camera: np.ndarray,
    textures: Textures,
    is_halved: bool,
    picture: np.ndarray,
    workers: int,
) -> None:
    taken = np.zeros(1, np.int64)
    for _ in prange(workers):
        _finish_some(image, surfaces, camera, textures, is_halved, picture, taken)


@simd.kernel
def _finish_some(
    image: np.ndarray,
    surfaces: np.ndarray,
    camera: np.ndarray,
    textures: Textures,
    is_halved: bool,
    picture: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Threads take bands of rows as they come free, since the road takes longer than the sky."""
    size = 2 if is_halved else 1
    height = -(-picture.shape[0] // size)
    width = -(-picture.shape[1] // size)
    added = simd.scratch(4)
    added.fill(0)
    while True:
        top = simd.take_ticket(taken) * _ROWS_A_JOB
        if top >= height:
            break
        for y in range(top, min(top + _ROWS_A_JOB, height)):
            for x in range(0, width, WIDTH):
                if len(textures.trusts):
                    _detail_of_run(surfaces, camera, textures, is_halved, y, x, added)
                if is_halved:
                    _write_enlarged(image, y, x, added, picture)
                else:
                    _write(image, y, x, added, picture)


@inner
def _store_row(row: np.ndarray, x: int, even: Simd, odd: Simd) -> None:
    for part, values in enumerate(interleaved(even, odd)):
        first = 2 * x + part * WIDTH
        if first < len(row):
            simd.store_first(row, first, min(WIDTH, len(row) - first), values)


@simd.parallel_kernel
def _enlarge(inverse_depth: np.ndarray, alpha: np.ndarray, front: np.ndarray, planes: np.ndarray) -> None:
    """Fills the planes of the depth, the alpha and the rows. Those are int32, whose bits are only moved."""
    _, height, width = planes.shape
    for line in prange(height):
        y = np.int64(line)
        for x in range(0, (width + 1) // 2, WIDTH):
            at = (y // 2 + MARGIN) * alpha.shape[1] + x + MARGIN
            quarters = _quarters(inverse_depth, at)
            opacity = at_most(load(alpha, at), 1.0)
            left = simd.where(opacity > 0.5, 1.0 / quarters[2 * (y % 2)], SKY_DEPTH_M)
            right = simd.where(opacity > 0.5, 1.0 / quarters[2 * (y % 2) + 1], SKY_DEPTH_M)
            _store_row(planes[0, y], x, left, right)
            _store_row(planes[1, y], x, opacity, opacity)
            _store_row(planes[2, y], x, load(front, at), load(front, at))
