"""From Gaussians to splats on the screen, sixteen at a time. `reference.place` and `project` are the twins.

A batch is (first row, count, group). Its `columns` are its rows of the table, transposed.
"""

import numpy as np
from numba import prange

from nerfdrive_plugin.scene import formulas
from nerfdrive_plugin.scene.backends.cpu import shuffles, simd
from nerfdrive_plugin.scene.backends.cpu.raster.binning import SPAN, TILE_HEIGHT, TILE_WIDTH
from nerfdrive_plugin.scene.backends.cpu.raster.blocks import outline
from nerfdrive_plugin.scene.backends.cpu.raster.splats import LEVEL_PER_LOG, SPLAT, WHITENING, level_from_alpha
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, at_least, at_most, inner, load, spread, where
from nerfdrive_plugin.scene.backends.cpu.vectors import (
    apply,
    dot,
    linear_part,
    mix,
    moved,
    times,
    times_transposed,
    transposed,
)
from nerfdrive_plugin.scene.formulas import (
    COLOUR,
    LOG_SCALE,
    MAX_ALPHA,
    MEAN,
    NEAR,
    OPACITY,
    QUATERNION,
    READOUT_ROUNDS,
)

PLANAR = 20
BLUR = 21
MIN_VARIANCE = 22
MIN_LEVEL = 23
ROLLS = 24
"""A camera is fx, fy, cx, cy, width, height, the four `tangent_bounds`, the ten of `sensor_row`, and then: 1 if depths
tilt, `Placement.variances`, the level at which a splat ends, and 1 if the shutter rolls."""

_harmonics = inner(formulas.harmonics)
_rotation_rows = inner(formulas.rotation_rows)
_cubic = inner(formulas.cubic)


@inner
def read_batch(table: np.ndarray, indices: np.ndarray, start: int, n: int, columns: np.ndarray) -> None:
    """`columns` (width, 16) becomes the transpose of the batch's rows. The last piece overlaps the one before."""
    width = table.shape[1]
    for done in range(0, width, WIDTH):
        first = min(done, width - WIDTH)
        simd.store_all(columns, first * WIDTH, shuffles.gather_columns(table, first, width, indices, start, n))


@inner
def prefetch_rows(table: np.ndarray, indices: np.ndarray, start: int) -> None:
    """Those of the batch after the one that is being worked on."""
    for coming in range(start, min(start + WIDTH, len(indices))):
        first = indices[simd.unsigned(coming)] * table.shape[1]
        simd.prefetch(table, first)
        simd.prefetch(table, first + table.shape[1] - 1)


@inner
def get3(columns: np.ndarray, first: int) -> Simd:
    return load(columns, first * WIDTH), load(columns, (first + 1) * WIDTH), load(columns, (first + 2) * WIDTH)


@inner
def normalised_xy(point: Simd, camera: np.ndarray) -> Simd:
    inverse_depth = 1.0 / at_least(point[2], NEAR)
    x = point[0] * inverse_depth
    y = point[1] * inverse_depth
    return at_most(at_least(x, camera[6]), camera[7]), at_most(at_least(y, camera[8]), camera[9]), inverse_depth


@inner
def position(mean: Simd, pose: np.ndarray, drift: np.ndarray, camera: np.ndarray) -> Simd:
    """The mean in the view's frame, its moment of readout, and the unit direction that it is seen from."""
    still = moved(pose, mean)
    point = still
    readout = spread(0.0)
    for _ in range(READOUT_ROUNDS if camera[ROLLS] else 0):
        x, y, _inverse_depth = normalised_xy(point, camera)
        readout = _cubic(camera[10:], x, y)
        point = mix(still, spread(1.0), moved(drift, mean), readout)
    sight = apply(transposed(linear_part(pose)), still)
    shrink = 1.0 / simd.sqrt(at_least(dot(sight, sight), 1e-12))
    return point, readout, times(sight, (shrink, shrink, shrink))


@inner
def shape(columns: np.ndarray, pose: np.ndarray) -> Simd:
    """The unit quaternion, the inverse of its stored length, and the axes R S in the group's and the view's frame."""
    w = load(columns, QUATERNION * WIDTH)
    v = get3(columns, QUATERNION + 1)
    shrink = 1.0 / simd.sqrt(at_least(w * w + dot(v, v), 1e-24))
    unit = (w * shrink, v[0] * shrink, v[1] * shrink, v[2] * shrink)
    rotation = _rotation_rows(unit[0], unit[1], unit[2], unit[3])
    logs = get3(columns, LOG_SCALE)
    scales = (simd.exp(logs[0]), simd.exp(logs[1]), simd.exp(logs[2]))
    axes = (times(rotation[0], scales), times(rotation[1], scales), times(rotation[2], scales))
    return unit, shrink, axes, times_transposed(linear_part(pose), transposed(axes))


@inner
def on_screen(seen: Simd, x: Simd, y: Simd, inverse_depth: Simd, camera: np.ndarray) -> Simd:
    """The two rows of J A, for the axes A in the view's frame."""
    across = camera[0] * inverse_depth
    down = camera[1] * inverse_depth
    return mix(seen[0], across, seen[2], 0.0 - across * x), mix(seen[1], down, seen[2], 0.0 - down * y)


@inner
def conic(across: Simd, down: Simd, added: float) -> Simd:
    """The inverse (a, b, c) of the covariance on screen with a variance `added`, and that inverse's determinant."""
    a = dot(across, across) + added
    b = dot(across, down)
    c = dot(down, down) + added
    inverse = 1.0 / at_least(a * c - b * b, added * added)
    return c * inverse, 0.0 - b * inverse, a * inverse, inverse


@inner
def whitening(a: Simd, b: Simd, determinant: Simd) -> Simd:
    """P_X, P_Y and R_Y, from a conic's Cholesky factor."""
    root = simd.sqrt(a)
    per_root = WHITENING / root
    return WHITENING * root, b * per_root, simd.sqrt(determinant) * per_root


@inner
def depth_tilts(across: Simd, down: Simd, depths: Simd, own_conic: Simd, camera: np.ndarray) -> Simd:
    """What a pixel across and a pixel down add to the depth, given the `depths` of the Gaussian's axes."""
    with_u = dot(across, depths) * camera[PLANAR]
    with_v = dot(down, depths) * camera[PLANAR]
    return own_conic[0] * with_u + own_conic[1] * with_v, own_conic[1] * with_u + own_conic[2] * with_v


@inner
def _fill_harmonics(sight: Simd, count: int, basis: np.ndarray) -> None:
    """The first `count` at least, into `basis` (16, 16). Most scenes need only the four that cost nothing."""
    if count <= 4:
        simd.store_all(basis, 0, _harmonics(*sight)[:4])
    else:
        simd.store_all(basis, 0, _harmonics(*sight))


@inner
def colour(columns: np.ndarray, sight: Simd, basis: np.ndarray) -> Simd:
    """Before it is held above zero. Leaves the harmonics in `basis`."""
    count = (len(columns) - COLOUR) // 3
    _fill_harmonics(sight, count, basis)
    rgb = (spread(0.5), spread(0.5), spread(0.5))
    for k in range(count):
        rgb = mix(rgb, spread(1.0), get3(columns, COLOUR + 3 * k), load(basis, k * WIDTH))
    return rgb


@inner
def _tiles_reached(centre: Simd, reach: Simd, pixels: float, tile: int) -> Simd:
    """The first tile along one axis, and how many. There are none if the splat lies between two pixels' centres."""
    first = at_least(0.0 - simd.floor(reach - centre + 0.5), 0.0)
    last = at_most(simd.floor(centre + reach - 0.5), pixels - 1.0)
    first_tile = simd.floor(first * (1 / tile))
    return first_tile, where(first < last + 0.5, simd.floor(last * (1 / tile)) - first_tile + 1.0, 0.0)


@inner
def _splats_from(columns: np.ndarray, pose: np.ndarray, drift: np.ndarray, camera: np.ndarray) -> Simd:
    """The splats' values, and their extents."""
    point, _, sight = position(get3(columns, MEAN), pose, drift, camera)
    x, y, inverse_depth = normalised_xy(point, camera)
    seen = shape(columns, pose)[3]
    across, down = on_screen(seen, x, y, inverse_depth, camera)
    a, b, c, inverse = conic(across, down, camera[BLUR])
    own_conic = conic(across, down, camera[MIN_VARIANCE])
    u = camera[0] * point[0] * inverse_depth + camera[2]
    v = camera[1] * point[1] * inverse_depth + camera[3]
    opacity = simd.sqrt(inverse / own_conic[3]) / (1.0 + simd.exp(0.0 - load(columns, OPACITY * WIDTH)))
    red, green, blue = colour(columns, sight, simd.scratch(WIDTH))

    peak = level_from_alpha(at_most(opacity, MAX_ALPHA))
    squared_radius = peak - camera[MIN_LEVEL]
    squared_deviations = squared_radius * (2 / LEVEL_PER_LOG) / inverse
    left, tile_columns = _tiles_reached(u, simd.sqrt(squared_deviations * c), camera[4], TILE_WIDTH)
    top, tile_rows = _tiles_reached(v, simd.sqrt(squared_deviations * a), camera[5], TILE_HEIGHT)
    # A NaN fails every comparison, so it is never drawn and never becomes an index.
    drawn = (point[2] > NEAR) & (opacity > 0.0) & (inverse > 0.0) & (tile_columns * tile_rows > 0.0)
    extents = where(drawn, SPAN * left + tile_columns, 0.0), where(drawn, SPAN * top + tile_rows, 0.0), point[2]

    p_x, p_y, r_y = whitening(a, b, inverse)
    ellipse = outline(u, p_x, p_y, r_y, squared_radius)
    _, per_p, slant, _ = ellipse
    tilt_u, tilt_v = depth_tilts(across, down, seen[2], own_conic, camera)
    levels = (p_x, p_y, 0.0 - p_x * u - p_y * v, r_y, 0.0 - r_y * v, peak)
    rgb = (at_least(red, 0.0), at_least(green, 0.0), at_least(blue, 0.0))
    depths = (point[2], tilt_u * per_p, tilt_v / r_y - tilt_u * per_p * slant)
    return levels + rgb + depths + ellipse, extents


@inner
def _add_changes(columns: np.ndarray, changes: np.ndarray) -> None:
    """As in `Selection.rows`."""
    for lane in range(len(changes)):
        for axis in range(3):
            columns[MEAN + axis, lane] += changes[lane, axis]
            columns[COLOUR + axis, lane] += changes[lane, 3 + axis]


@simd.kernel
def batches_of(groups: np.ndarray) -> np.ndarray:
    """Runs of up to 16 rows of one group. The rows are sorted by group."""
    batches = np.empty((len(groups) // WIDTH + (groups[-1] + 1 if len(groups) else 0), 3), np.int64)
    start = count = 0
    while start < len(groups):
        n = min(WIDTH, len(groups) - start)
        while groups[start + n - 1] != groups[start]:
            n -= 1
        batches[count, 0] = start
        batches[count, 1] = n
        batches[count, 2] = groups[start]
        start = start + n
        count = count + 1
    return batches[:count]


@simd.parallel_kernel
def project(
    table: np.ndarray,
    indices: np.ndarray,
    batches: np.ndarray,
    poses: np.ndarray,
    drifts: np.ndarray,
    camera: np.ndarray,
    first_changed: int,
    changes: np.ndarray,
    splats: np.ndarray,
    extents: np.ndarray,
) -> None:
    """Fills `splats` (N, 16) and `extents` (3, N) for the table's rows at `indices`.

    Those from `first_changed` on have the `changes` added. That range holds whole groups.
    """
    for i in prange(len(batches)):
        start = batches[i, 0]
        n = batches[i, 1]
        group = batches[i, 2]
        columns = simd.scratch(table.shape[1])
        read_batch(table, indices, start, n, columns)
        prefetch_rows(table, indices, start + n)
        if first_changed <= start < first_changed + len(changes):
            _add_changes(columns, changes[start - first_changed : start - first_changed + n])
        values, extent = _splats_from(columns, poses[group], drifts[group], camera)
        shuffles.store_columns(splats, start * SPLAT, SPLAT, n, values)
        for row in range(len(extents)):
            simd.store_first(extents, row * extents.shape[1] + start, n, extent[row])
