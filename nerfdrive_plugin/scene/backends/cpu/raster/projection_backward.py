"""From the gradients of splats back to those of their Gaussians and poses, sixteen at a time."""

import numpy as np
from numba import prange

from nerfdrive_plugin.scene.backends.cpu import shuffles, simd
from nerfdrive_plugin.scene.backends.cpu.raster.projection import (
    BLUR,
    MIN_VARIANCE,
    PLANAR,
    colour,
    conic,
    depth_tilts,
    get3,
    normalised_xy,
    on_screen,
    position,
    prefetch_rows,
    read_batch,
    shape,
    whitening,
)
from nerfdrive_plugin.scene.backends.cpu.raster.splats import ABSGRAD, DEPTH, MOMENTS, RGB, SPLAT, WHITENING
from nerfdrive_plugin.scene.backends.cpu.simd import WIDTH, Simd, inner, load, spread, where
from nerfdrive_plugin.scene.backends.cpu.vectors import (
    apply,
    dot,
    linear_part,
    mix,
    times,
    times_transposed,
    transposed,
)
from nerfdrive_plugin.scene.formulas import COLOUR, MEAN, OPACITY


@inner
def _write_batch(rows: np.ndarray, start: int, n: int, columns: np.ndarray) -> None:
    width = rows.shape[1]
    for done in range(0, width, WIDTH):
        first = min(done, width - WIDTH)
        shuffles.store_columns(rows, start * width + first, width, n, simd.load_all(columns, first * WIDTH))


@inner
def _in_pixels(sums: Simd, p_x: Simd, p_y: Simd, r_y: Simd) -> Simd:
    """From the sums over whitened coordinates: the gradients of the centre, the conic and the tilts, and the absgrad.

    A pixel lies (p - slant r) / P_X across from the centre, and r / R_Y down.
    """
    _, d_p, d_r, d_pp, d_pr, d_rr = sums[MOMENTS:RGB]
    per_p = 1.0 / p_x
    per_r = 1.0 / r_y
    slant = p_y * per_r
    d_centre = (p_x * d_p * WHITENING**-2, (p_y * d_p + r_y * d_r) * WHITENING**-2)
    d_xr = d_pr - slant * d_rr
    d_xx = d_pp - slant * (d_pr + d_xr)
    d_conic = (-0.5 * d_xx * per_p * per_p, 0.0 - d_xr * per_p * per_r, -0.5 * d_rr * per_r * per_r)
    d_tilts = ((sums[DEPTH + 1] - slant * sums[DEPTH + 2]) * per_p, sums[DEPTH + 2] * per_r)
    across = p_x * sums[ABSGRAD]
    absgrad = simd.sqrt(across * across + sums[ABSGRAD + 1] * sums[ABSGRAD + 1]) * WHITENING**-2
    return d_centre, d_conic, d_tilts, where(absgrad > 0.0, absgrad, 0.0)


@inner
def _pose_totals(m: Simd, v: Simd, real: Simd) -> Simd:
    """The 3x4 matrix [m v], summed over the lanes that hold a row of their own."""
    one = where(real, 1.0, 0.0)
    zero = spread(0.0)
    rows = mix(m[0], one, v, zero), mix(m[1], one, v, zero), mix(m[2], one, v, zero)
    return shuffles.totals(rows[0] + (v[0] * one,) + rows[1] + (v[1] * one,) + rows[2] + (v[2] * one,))


@inner
def _backward(
    columns: np.ndarray,
    n: int,
    pose: np.ndarray,
    drift: np.ndarray,
    camera: np.ndarray,
    sums: Simd,
    d_placement: np.ndarray,
) -> Simd:
    """Replaces the `columns` by their gradients, given the `sums` that compositing has left. Returns the absgrad."""
    mean = get3(columns, MEAN)
    one = spread(1.0)
    zero = spread(0.0)
    point, readout, sight = position(mean, pose, drift, camera)
    x, y, inverse_depth = normalised_xy(point, camera)
    q, shrink, axes, seen = shape(columns, pose)
    across, down = on_screen(seen, x, y, inverse_depth, camera)

    basis = simd.scratch(WIDTH)
    rgb = colour(columns, sight, basis)
    d_rgb = sums[RGB:DEPTH]
    d_rgb = (where(rgb[0] > 0.0, d_rgb[0], 0.0), where(rgb[1] > 0.0, d_rgb[1], 0.0), where(rgb[2] > 0.0, d_rgb[2], 0.0))
    for k in range((len(columns) - COLOUR) // 3):
        harmonic = load(basis, k * WIDTH)
        simd.store_all(columns, (COLOUR + 3 * k) * WIDTH, times(d_rgb, (harmonic, harmonic, harmonic)))
    for unused in range(COLOUR + (len(columns) - COLOUR) // 3 * 3, len(columns)):
        simd.store(columns, unused * WIDTH, 0.0)
    d_log_opacity = sums[MOMENTS]
    d_logit = d_log_opacity / (1.0 + simd.exp(load(columns, OPACITY * WIDTH)))

    # The conic Q is the inverse of B B^T + blur, so dB = -2 Q dQ Q B.
    a, b, c, inverse = conic(across, down, camera[BLUR])
    (d_u, d_v), (da, db, dc), (d_tilt_u, d_tilt_v), absgrad = _in_pixels(sums, *whitening(a, b, inverse))
    first = mix(across, a, down, b)
    second = mix(across, b, down, c)
    d_first = mix(first, -2.0 * da, second, 0.0 - db)
    d_second = mix(first, 0.0 - db, second, -2.0 * dc)
    d_across = mix(d_first, a, d_second, b)
    d_down = mix(d_first, b, d_second, c)

    # With P the conic before the blur, log opacity holds (log det Q - log det P) / 2, whose gradient is (P - Q) B.
    own_conic = conic(across, down, camera[MIN_VARIANCE])
    own_a, own_b, own_c, _ = own_conic
    d_across = mix(d_across, one, mix(across, own_a - a, down, own_b - b), d_log_opacity)
    d_down = mix(d_down, one, mix(across, own_b - b, down, own_c - c), d_log_opacity)

    # The depth's tilts are s = P B z, for the axes' depths z. With g = P ds, dz = g B and dB = g (z - s B) - s dz.
    tilt_u, tilt_v = depth_tilts(across, down, seen[2], own_conic, camera)
    g_u = (own_a * d_tilt_u + own_b * d_tilt_v) * camera[PLANAR]
    g_v = (own_b * d_tilt_u + own_c * d_tilt_v) * camera[PLANAR]
    d_depths = mix(across, g_u, down, g_v)
    unexplained = mix(seen[2], one, mix(across, tilt_u, down, tilt_v), 0.0 - one)
    d_across = mix(d_across, one, mix(unexplained, g_u, d_depths, 0.0 - tilt_u), one)
    d_down = mix(d_down, one, mix(unexplained, g_v, d_depths, 0.0 - tilt_v), one)
    d_u = d_u - tilt_u * sums[DEPTH]
    d_v = d_v - tilt_v * sums[DEPTH]

    fx = camera[0] * inverse_depth
    fy = camera[1] * inverse_depth
    d_seen = (
        times(d_across, (fx, fx, fx)),
        times(d_down, (fy, fy, fy)),
        mix(mix(d_across, 0.0 - fx * x, d_down, 0.0 - fy * y), one, d_depths, one),
    )
    free_x = (x > camera[6]) & (x < camera[7])
    free_y = (y > camera[8]) & (y < camera[9])
    d_x = d_u * fx - where(free_x, dot(d_seen[0], seen[2]) * inverse_depth, 0.0)
    d_y = d_v * fy - where(free_y, dot(d_seen[1], seen[2]) * inverse_depth, 0.0)
    nearer = d_x * point[0] + d_y * point[1] + dot(d_across, across) + dot(d_down, down)
    d_point = (d_x, d_y, sums[DEPTH] - nearer * inverse_depth)

    back = transposed(linear_part(pose))
    d_mean = mix(apply(back, d_point), one, apply(transposed(linear_part(drift)), d_point), readout)
    d_axes = times_transposed(back, transposed(d_seen))
    each = transposed(axes)
    d_each = transposed(d_axes)
    d_logs = (dot(each[0], d_each[0]), dot(each[1], d_each[1]), dot(each[2], d_each[2]))
    # A small turn w changes the unit quaternion by (0, w) q / 2, so its gradient is 2 (0, torque) q.
    t = times_transposed(d_axes, axes)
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
    simd.store_all(columns, 0, d_mean + d_logs + d_quaternion + (d_logit,))

    real = simd.lane_numbers() < n
    turned = times_transposed(d_seen, axes)
    d_pose = (mix(turned[0], one, mean, d_x), mix(turned[1], one, mean, d_y), mix(turned[2], one, mean, d_point[2]))
    late = times(d_point, (readout, readout, readout))
    d_drift = (mix(mean, late[0], mean, zero), mix(mean, late[1], mean, zero), mix(mean, late[2], mean, zero))
    simd.store(d_placement, 0, _pose_totals(d_pose, d_point, real))
    simd.store(d_placement, WIDTH, _pose_totals(d_drift, late, real))
    return absgrad


@simd.parallel_kernel
def project_backward(
    table: np.ndarray,
    indices: np.ndarray,
    batches: np.ndarray,
    poses: np.ndarray,
    drifts: np.ndarray,
    camera: np.ndarray,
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
        columns = simd.scratch(table.shape[1])
        for j in range(n):
            total = spread(0.0)
            for pair in range(first_pair[start + j], first_pair[start + j + 1]):
                total = total + load(d_pairs, pair * SPLAT)
            simd.store(columns, j * SPLAT, total)
        sums = shuffles.load_columns(columns, 0, SPLAT, n)
        read_batch(table, indices, start, n, columns)
        prefetch_rows(table, indices, start + n)
        pulls = _backward(columns, n, poses[group], drifts[group], camera, sums, d_placements[i])
        simd.store_first(absgrad, start, n, pulls)
        _write_batch(d_rows, start, n, columns)
