"""From Gaussians to splats on the screen and back, sixteen at a time. `reference.place` and `project` are the twins.

A batch is (first row, count, group). Vectors are tuples of three Lanes, and matrices tuples of three such rows.
"""

import numpy as np
from numba import prange

from nerfdrive_plugin.scene import formulas
from nerfdrive_plugin.scene.backends.cpu import lanes
from nerfdrive_plugin.scene.backends.cpu.lanes import WIDTH, Lanes, at_least, at_most, inner, load, spread, where
from nerfdrive_plugin.scene.formulas import COLOUR, LOG_SCALE, MEAN, NEAR, OPACITY, QUATERNION

SPLAT = 16
"""A splat's values: u, v, its conic (3), opacity, RGB, depth and its tilts (2); then where it reaches: across and
down, 4096 times its first block plus its last, and the squared number of deviations at which it fades out. In its
gradient, absgrad (2) stands in place of the bounds."""
DEPTH = 9
DEPTH_TILT = 10
BOUNDS = 12
LIMIT = 14
PLANAR = 20
BLUR = 21
MIN_VARIANCE = 22
REACHING_ALPHA = 23
"""The last of the camera's values: 1 if depths tilt and else 0, `Placement.variances`, and its first cut-off."""
BLOCK = 4
"""A block is 4x4 pixels: one Lanes."""

_harmonics = inner(formulas.harmonics)
_rotation_rows = inner(formulas.rotation_rows)
_cubic = inner(formulas.cubic)


@inner
def _dot(a: Lanes, b: Lanes) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def _mix(a: Lanes, s: Lanes, b: Lanes, t: Lanes) -> Lanes:
    return a[0] * s + b[0] * t, a[1] * s + b[1] * t, a[2] * s + b[2] * t


@inner
def _times(a: Lanes, b: Lanes) -> Lanes:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inner
def _apply(m: Lanes, v: Lanes) -> Lanes:
    return _dot(m[0], v), _dot(m[1], v), _dot(m[2], v)


@inner
def _transposed(m: Lanes) -> Lanes:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inner
def _times_transposed(a: Lanes, b: Lanes) -> Lanes:
    return _apply(b, a[0]), _apply(b, a[1]), _apply(b, a[2])


@inner
def _linear_part(m: np.ndarray) -> Lanes:
    return (
        (spread(m[0, 0]), spread(m[0, 1]), spread(m[0, 2])),
        (spread(m[1, 0]), spread(m[1, 1]), spread(m[1, 2])),
        (spread(m[2, 0]), spread(m[2, 1]), spread(m[2, 2])),
    )


@inner
def _moved(m: np.ndarray, point: Lanes) -> Lanes:
    x, y, z = _apply(_linear_part(m), point)
    return x + m[0, 3], y + m[1, 3], z + m[2, 3]


@inner
def _read_batch(rows: np.ndarray, start: int, n: int, columns: np.ndarray) -> None:
    """`columns` (width, 16) becomes the transpose of the batch's rows. The last piece overlaps the one before."""
    width = rows.shape[1]
    for done in range(0, width, WIDTH):
        first = min(done, width - WIDTH)
        lanes.store_all(columns, first * WIDTH, lanes.load_columns(rows, start * width + first, width, n))


@inner
def _write_batch(rows: np.ndarray, start: int, n: int, columns: np.ndarray) -> None:
    width = rows.shape[1]
    for done in range(0, width, WIDTH):
        first = min(done, width - WIDTH)
        lanes.store_columns(rows, start * width + first, width, n, lanes.load_all(columns, first * WIDTH))


@inner
def _get3(columns: np.ndarray, first: int) -> Lanes:
    return load(columns, first * WIDTH), load(columns, (first + 1) * WIDTH), load(columns, (first + 2) * WIDTH)


@inner
def _normalised_xy(point: Lanes, camera: np.ndarray) -> Lanes:
    nearness = 1.0 / at_least(point[2], NEAR)
    x = point[0] * nearness
    y = point[1] * nearness
    return at_most(at_least(x, camera[6]), camera[7]), at_most(at_least(y, camera[8]), camera[9]), nearness


@inner
def _position(mean: Lanes, pose: np.ndarray, drift: np.ndarray, camera: np.ndarray) -> Lanes:
    """The mean in the view's frame, its moment of readout, and the harmonics of the direction it is seen from."""
    still = _moved(pose, mean)
    moving = _moved(drift, mean)
    one = spread(1.0)
    point = still
    readout = one
    for _ in range(2):
        x, y, _nearness = _normalised_xy(point, camera)
        readout = _cubic(camera[10:], x, y)
        point = _mix(still, one, moving, readout)
    sight = _apply(_transposed(_linear_part(pose)), still)
    shrink = 1.0 / lanes.sqrt(at_least(_dot(sight, sight), 1e-12))
    return point, readout, _harmonics(sight[0] * shrink, sight[1] * shrink, sight[2] * shrink)


@inner
def _shape(columns: np.ndarray, pose: np.ndarray) -> Lanes:
    """The unit quaternion, the inverse of its stored length, and the axes R S in the group's and the view's frame."""
    w = load(columns, QUATERNION * WIDTH)
    v = _get3(columns, QUATERNION + 1)
    shrink = 1.0 / lanes.sqrt(at_least(w * w + _dot(v, v), 1e-24))
    unit = (w * shrink, v[0] * shrink, v[1] * shrink, v[2] * shrink)
    rotation = _rotation_rows(unit[0], unit[1], unit[2], unit[3])
    logs = _get3(columns, LOG_SCALE)
    scales = (lanes.exp(logs[0]), lanes.exp(logs[1]), lanes.exp(logs[2]))
    axes = (_times(rotation[0], scales), _times(rotation[1], scales), _times(rotation[2], scales))
    return unit, shrink, axes, _times_transposed(_linear_part(pose), _transposed(axes))


@inner
def _on_screen(seen: Lanes, x: Lanes, y: Lanes, nearness: Lanes, camera: np.ndarray) -> Lanes:
    """The two rows of J A, for the axes A in the view's frame."""
    across = camera[0] * nearness
    down = camera[1] * nearness
    return _mix(seen[0], across, seen[2], 0.0 - across * x), _mix(seen[1], down, seen[2], 0.0 - down * y)


@inner
def _conic(across: Lanes, down: Lanes, added: float) -> Lanes:
    """The inverse (a, b, c) of the covariance on screen with a variance `added`, and that inverse's determinant."""
    a = _dot(across, across) + added
    b = _dot(across, down)
    c = _dot(down, down) + added
    inverse = 1.0 / at_least(a * c - b * b, added * added)
    return c * inverse, 0.0 - b * inverse, a * inverse, inverse


@inner
def _blocks_reached(centre: Lanes, reach: Lanes, pixels: float) -> Lanes:
    first = at_least(lanes.floor((centre - reach + 0.5) * (1 / BLOCK)), 0.0)
    last = lanes.floor(at_most(centre + reach - 0.5, pixels - 1.0) * (1 / BLOCK))
    return first, last


@inner
def _forward(columns: np.ndarray, pose: np.ndarray, drift: np.ndarray, camera: np.ndarray) -> Lanes:
    point, _, basis = _position(_get3(columns, MEAN), pose, drift, camera)
    x, y, nearness = _normalised_xy(point, camera)
    seen = _shape(columns, pose)[3]
    across, down = _on_screen(seen, x, y, nearness, camera)
    a, b, c, inverse = _conic(across, down, camera[BLUR])
    own_a, own_b, own_c, own_inverse = _conic(across, down, camera[MIN_VARIANCE])
    u = camera[0] * point[0] * nearness + camera[2]
    v = camera[1] * point[1] * nearness + camera[3]
    opacity = lanes.sqrt(inverse / own_inverse) / (1.0 + lanes.exp(0.0 - load(columns, OPACITY * WIDTH)))

    rgb = (spread(0.5), spread(0.5), spread(0.5))
    for k in range((len(columns) - COLOUR) // 3):
        rgb = _mix(rgb, spread(1.0), _get3(columns, COLOUR + 3 * k), basis[k])

    limit = at_least(2.0 * lanes.log_above(opacity * (np.float32(1) / camera[REACHING_ALPHA])), 0.0)
    left, right = _blocks_reached(u, lanes.sqrt(limit * c / inverse), camera[4])
    top, bottom = _blocks_reached(v, lanes.sqrt(limit * a / inverse), camera[5])
    # A NaN fails every comparison, so it is never drawn and never becomes an index.
    drawn = (
        (point[2] > NEAR)
        & (opacity > camera[REACHING_ALPHA])
        & (left < right + 0.5)
        & (top < bottom + 0.5)
        & (inverse > 0.0)
    )
    looks = (u, v, a, b, c, opacity)
    colour = (at_least(rgb[0], 0.0), at_least(rgb[1], 0.0), at_least(rgb[2], 0.0), point[2])
    with_u = _dot(across, seen[2]) * camera[PLANAR]
    with_v = _dot(down, seen[2]) * camera[PLANAR]
    depth_tilts = (own_a * with_u + own_b * with_v, own_b * with_u + own_c * with_v)
    reach = (where(drawn, 4096.0 * left + right, -1.0), 4096.0 * top + bottom, limit)
    return looks + colour + depth_tilts + reach


@inner
def _pose_totals(m: Lanes, v: Lanes, real: Lanes) -> Lanes:
    """The 3x4 matrix [m v], summed over the lanes that hold a row of their own."""
    one = where(real, 1.0, 0.0)
    zero = spread(0.0)
    rows = _mix(m[0], one, v, zero), _mix(m[1], one, v, zero), _mix(m[2], one, v, zero)
    return lanes.totals(rows[0] + (v[0] * one,) + rows[1] + (v[1] * one,) + rows[2] + (v[2] * one,))


@inner
def _backward(
    columns: np.ndarray,
    n: int,
    pose: np.ndarray,
    drift: np.ndarray,
    camera: np.ndarray,
    splat: Lanes,
    d_splat: Lanes,
    d_placement: np.ndarray,
) -> None:
    """Replaces the `columns` by their gradients. In `d_splat`, the opacity's is taken by its logarithm."""
    mean = _get3(columns, MEAN)
    one = spread(1.0)
    zero = spread(0.0)
    point, readout, basis = _position(mean, pose, drift, camera)
    x, y, nearness = _normalised_xy(point, camera)
    q, shrink, axes, seen = _shape(columns, pose)
    across, down = _on_screen(seen, x, y, nearness, camera)

    rgb = splat[6:9]
    d_rgb = d_splat[6:9]
    d_rgb = (where(rgb[0] > 0.0, d_rgb[0], 0.0), where(rgb[1] > 0.0, d_rgb[1], 0.0), where(rgb[2] > 0.0, d_rgb[2], 0.0))
    for k in range((len(columns) - COLOUR) // 3):
        lanes.store_all(columns, (COLOUR + 3 * k) * WIDTH, _times(d_rgb, (basis[k], basis[k], basis[k])))
    for unused in range(COLOUR + (len(columns) - COLOUR) // 3 * 3, len(columns)):
        lanes.store(columns, unused * WIDTH, 0.0)
    d_logit = d_splat[5] / (1.0 + lanes.exp(load(columns, OPACITY * WIDTH)))

    # The conic Q is the inverse of B B^T + blur, so dB = -2 Q dQ Q B.
    a, b, c = splat[2:5]
    da, db, dc = d_splat[2:5]
    first = _mix(across, a, down, b)
    second = _mix(across, b, down, c)
    d_first = _mix(first, -2.0 * da, second, 0.0 - db)
    d_second = _mix(first, 0.0 - db, second, -2.0 * dc)
    d_across = _mix(d_first, a, d_second, b)
    d_down = _mix(d_first, b, d_second, c)

    # With P the conic before the blur, log opacity holds (log det Q - log det P) / 2, whose gradient is (P - Q) B.
    own_a, own_b, own_c, _ = _conic(across, down, camera[MIN_VARIANCE])
    d_across = _mix(d_across, one, _mix(across, own_a - a, down, own_b - b), d_splat[5])
    d_down = _mix(d_down, one, _mix(across, own_b - b, down, own_c - c), d_splat[5])

    # The depth's tilts are s = P B z, for the axes' depths z. With g = P ds, dz = g B and dB = g (z - s B) - s dz.
    d_tilt_u = d_splat[DEPTH_TILT] * camera[PLANAR]
    d_tilt_v = d_splat[DEPTH_TILT + 1] * camera[PLANAR]
    g_u = own_a * d_tilt_u + own_b * d_tilt_v
    g_v = own_b * d_tilt_u + own_c * d_tilt_v
    d_depths = _mix(across, g_u, down, g_v)
    unexplained = _mix(seen[2], one, _mix(across, splat[DEPTH_TILT], down, splat[DEPTH_TILT + 1]), 0.0 - one)
    d_across = _mix(d_across, one, _mix(unexplained, g_u, d_depths, 0.0 - splat[DEPTH_TILT]), one)
    d_down = _mix(d_down, one, _mix(unexplained, g_v, d_depths, 0.0 - splat[DEPTH_TILT + 1]), one)
    d_u = d_splat[0] - splat[DEPTH_TILT] * d_splat[DEPTH]
    d_v = d_splat[1] - splat[DEPTH_TILT + 1] * d_splat[DEPTH]

    fx = camera[0] * nearness
    fy = camera[1] * nearness
    d_seen = (
        _times(d_across, (fx, fx, fx)),
        _times(d_down, (fy, fy, fy)),
        _mix(_mix(d_across, 0.0 - fx * x, d_down, 0.0 - fy * y), one, d_depths, one),
    )
    free_x = (x > camera[6]) & (x < camera[7])
    free_y = (y > camera[8]) & (y < camera[9])
    d_x = d_u * fx - where(free_x, _dot(d_seen[0], seen[2]) * nearness, 0.0)
    d_y = d_v * fy - where(free_y, _dot(d_seen[1], seen[2]) * nearness, 0.0)
    nearer = d_x * point[0] + d_y * point[1] + _dot(d_across, across) + _dot(d_down, down)
    d_point = (d_x, d_y, d_splat[DEPTH] - nearer * nearness)

    back = _transposed(_linear_part(pose))
    d_mean = _mix(_apply(back, d_point), one, _apply(_transposed(_linear_part(drift)), d_point), readout)
    d_axes = _times_transposed(back, _transposed(d_seen))
    each = _transposed(axes)
    d_each = _transposed(d_axes)
    d_logs = (_dot(each[0], d_each[0]), _dot(each[1], d_each[1]), _dot(each[2], d_each[2]))
    # A small turn w changes the unit quaternion by (0, w) q / 2, so its gradient is 2 (0, torque) q.
    t = _times_transposed(d_axes, axes)
    gain = 2.0 * shrink
    tx = (t[2][1] - t[1][2]) * gain
    ty = (t[0][2] - t[2][0]) * gain
    tz = (t[1][0] - t[0][1]) * gain
    d_quaternion = (
        0.0 - tx * q[1] - ty * q[2] - tz * q[3],
        tx * q[0] + ty * q[3] - tz * q[2],
        ty * q[0] + tz * q[1] - tx * q[3],
        tz * q[0] + tx * q[2] - ty * q[1],
    )
    lanes.store_all(columns, 0, d_mean + d_logs + d_quaternion + (d_logit,))

    real = lanes.lane_numbers() < n
    turned = _times_transposed(d_seen, axes)
    d_pose = (_mix(turned[0], one, mean, d_x), _mix(turned[1], one, mean, d_y), _mix(turned[2], one, mean, d_point[2]))
    late = _times(d_point, (readout, readout, readout))
    d_drift = (_mix(mean, late[0], mean, zero), _mix(mean, late[1], mean, zero), _mix(mean, late[2], mean, zero))
    lanes.store(d_placement, 0, _pose_totals(d_pose, d_point, real))
    lanes.store(d_placement, WIDTH, _pose_totals(d_drift, late, real))


@lanes.kernel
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


@lanes.parallel_kernel
def project(
    rows: np.ndarray, batches: np.ndarray, poses: np.ndarray, drifts: np.ndarray, camera: np.ndarray, splats: np.ndarray
) -> None:
    """`camera` is fx, fy, cx, cy, width, height, the four `tangent_bounds`, the ten of `sensor_row`, and 4 more."""
    for i in prange(len(batches)):
        start = batches[i, 0]
        n = batches[i, 1]
        group = batches[i, 2]
        columns = lanes.scratch(rows.shape[1])
        _read_batch(rows, start, n, columns)
        lanes.store_columns(splats, start * SPLAT, SPLAT, n, _forward(columns, poses[group], drifts[group], camera))


@lanes.parallel_kernel
def project_backward(
    rows: np.ndarray,
    batches: np.ndarray,
    poses: np.ndarray,
    drifts: np.ndarray,
    camera: np.ndarray,
    splats: np.ndarray,
    first_pair: np.ndarray,
    d_pairs: np.ndarray,
    d_rows: np.ndarray,
    d_placements: np.ndarray,
    absgrad: np.ndarray,
) -> None:
    """Sums each splat's gradient over its tiles, always in the same order, and takes it back to the row."""
    for i in prange(len(batches)):
        start = batches[i, 0]
        n = batches[i, 1]
        group = batches[i, 2]
        columns = lanes.scratch(rows.shape[1])
        for j in range(n):
            total = spread(0.0)
            for pair in range(first_pair[start + j], first_pair[start + j + 1]):
                total = total + load(d_pairs, pair * SPLAT)
            lanes.store(columns, j * SPLAT, total)
            absgrad[start + j] = np.sqrt(columns[j, BOUNDS] ** 2 + columns[j, BOUNDS + 1] ** 2)
        splat = lanes.load_columns(splats, start * SPLAT, SPLAT, n)
        d_splat = lanes.load_columns(columns, 0, SPLAT, n)
        _read_batch(rows, start, n, columns)
        _backward(columns, n, poses[group], drifts[group], camera, splat, d_splat, d_placements[i])
        _write_batch(d_rows, start, n, columns)
