"""Putting an actor into a finished picture: what hides it, what it darkens, and its own layer."""

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from nerfdrive_plugin.assets.drawing.shading import respond, sun_share
from nerfdrive_plugin.assets.drawing.shadows import Contact, ShadowMap
from nerfdrive_plugin.assets.drawing.threads import Share
from nerfdrive_plugin.assets.drawing.vectors import (
    FAST,
    Vector,
    bilinear,
    mean_of,
    minus,
    mixed,
    moved,
    plus,
    row_of,
    scaled,
    times,
    turned,
    within,
)
from nerfdrive_plugin.scene.backends.cpu.simd import inner, parallel_kernel, unsigned
from nerfdrive_plugin.scene.formulas import NEAR
from nerfdrive_plugin.support.jit import compiled

GROUND_BAND_M = 0.3
"""A point of the scene that is this near to the plane on which an actor stands is the ground."""
LOW_M = 0.15
"""Ground that is no higher than this above that plane hides nothing: its depth is too rough for a tyre."""
NEARBY = 0.75
"""That holds from this share of the actor's depth on."""
BEAM_M = (30.0, 8.0)
"""How far dipped headlamps light the road, and how far to each side they do so there."""
SURELY_SUNLIT = 0.3
"""Where the street's own map gives less of the sun, a shadow fades, however bright the pixel is."""
FAR_ROWS = 32
"""A shadow with fewer rows is so far off that a pixel covers much of it, and gets two rays."""


class Canvas(NamedTuple):
    """A picture, and what its camera did to the light."""

    rgb: np.ndarray
    """(H, W, 3) uint8 or float32."""
    white: float
    rounding: float
    """255 and 0.5 for the one, and 1 and 0 for the other."""
    depth: np.ndarray
    """(H, W) float32 along the axis."""
    accumulation: np.ndarray
    rows: np.ndarray
    """(H, W) int32: what each pixel shows."""
    id_of_row: np.ndarray
    gain: np.ndarray
    """(down, across, 3) from its first pixel to its last."""
    black: Vector
    table: np.ndarray
    inverse: np.ndarray
    """As in `Response`."""


class Stand(NamedTuple):
    """Where an actor stands in a picture."""

    object_from_pixel: np.ndarray
    """(3, 4) of a column, a row and 1, all times a depth."""
    floor: float
    """The height of the ground in its own frame."""
    depth: float
    """Of its centre."""
    reach: float
    """Metres from its centre, beyond which it darkens nothing."""
    id: int


class Window(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


@inner
def _value_at(canvas: Canvas, x: int, y: int, channel: int) -> float:
    return canvas.rgb[unsigned(y), unsigned(x), channel] / canvas.white


@inner
def _set_value(canvas: Canvas, x: int, y: int, channel: int, value: float) -> None:
    canvas.rgb[unsigned(y), unsigned(x), channel] = canvas.white * within(value, 0.0, 1.0) + canvas.rounding


@inner
def _gain_at(canvas: Canvas, x: int, y: int) -> Vector:
    height, width = canvas.depth.shape
    down, across, _ = canvas.gain.shape
    return bilinear(canvas.gain, 0.5 + x * (across - 1) / width, 0.5 + y * (down - 1) / height)


@inner
def _point_at(canvas: Canvas, stand: Stand, x: int, y: int) -> Vector:
    return moved(stand.object_from_pixel, scaled((x + 0.5, y + 0.5, 1.0), canvas.depth[y, x]))


@parallel_kernel
def find_limits(canvas: Canvas, stand: Stand, window: Window, limits: np.ndarray, threads: int) -> None:
    """The inverse depth of whatever may hide the actor, or 0."""
    held = [(canvas, stand, window, limits)]
    for thread in prange(threads):
        _find_limits(*held[0], Share(np.int64(thread), threads))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def _find_limits(canvas: Canvas, stand: Stand, window: Window, limits: np.ndarray, share: Share) -> None:
    for y in range(window.top + share.thread, window.bottom, share.threads):
        for x in range(window.left, window.right):
            depth = canvas.depth[y, x]
            is_ground = depth > NEARBY * stand.depth and _point_at(canvas, stand, x, y)[2] < stand.floor + LOW_M
            is_open = is_ground or canvas.accumulation[y, x] <= 0.5
            limits[y - window.top, x - window.left] = 0.0 if is_open else 1.0 / depth


@inner
def _hidden_sky(contact: Contact, point: Vector) -> float:
    """From the nearest place of its map, which is smooth."""
    height, width = contact.hidden.shape
    x = within(point[0] / contact.pitch + 0.5 * width, 0.0, width - 1.0)
    y = within(point[1] / contact.pitch + 0.5 * height, 0.0, height - 1.0)
    return contact.hidden[unsigned(y), unsigned(x)]


@inner
def _blocked_sun(shadow: ShadowMap, sunlit: np.ndarray, point: Vector) -> float:
    x, y, _ = moved(shadow.map_from_object, point)
    height, width = shadow.depth.shape
    if not (1 < x < width - 1 and 1 < y < height - 1):
        return 0.0
    return min(sunlit[unsigned(y), unsigned(x)] / SURELY_SUNLIT, 1.0) * (1.0 - sun_share(shadow, None, point))


@inner
def _losses_at(
    canvas: Canvas, stand: Stand, contact: Contact, shadow: ShadowMap, sunlit: np.ndarray, x: int, y: int, rays: int
) -> tuple[float, float]:
    if canvas.accumulation[y, x] <= 0.5 or canvas.depth[y, x] > stand.depth + stand.reach:
        return 0.0, 0.0
    point = _point_at(canvas, stand, x, y)
    if abs(point[2] - stand.floor) > GROUND_BAND_M:
        is_own = canvas.id_of_row[canvas.rows[y, x]] == stand.id
        return 0.0, 0.0 if is_own else _blocked_sun(shadow, sunlit, point)
    eye = moved(stand.object_from_pixel, (0.0, 0.0, 0.0))
    hidden = blocked = 0.0
    for step in range(rays):
        ray = turned(stand.object_from_pixel, (x + 0.5, y + (step + 0.5) / rays, 1.0))
        depth = (stand.floor - eye[2]) / ray[2]
        if depth > 0:
            point = plus(eye, scaled(ray, depth))
            hidden += _hidden_sky(contact, point) / rays
            blocked += _blocked_sun(shadow, sunlit, point) / rays
    return hidden, blocked


@parallel_kernel
def find_losses(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    contact: Contact,
    shadow: ShadowMap,
    sunlit: np.ndarray,
    losses: np.ndarray,
    threads: int,
) -> None:
    """(H, W, 2) the shares of the skylight and of the sunlight that the actor keeps from what each pixel shows."""
    held = [(canvas, stand, window, contact, shadow, sunlit, losses)]
    for thread in prange(threads):
        _find_losses(*held[0], Share(np.int64(thread), threads))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def _find_losses(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    contact: Contact,
    shadow: ShadowMap,
    sunlit: np.ndarray,
    losses: np.ndarray,
    share: Share,
) -> None:
    rays = 2 if window.bottom - window.top < FAR_ROWS else 1
    for y in range(window.top + share.thread, window.bottom, share.threads):
        for x in range(window.left, window.right):
            loss = losses[y - window.top, x - window.left]
            loss[0], loss[1] = _losses_at(canvas, stand, contact, shadow, sunlit, x, y, rays)


@inner
def _light_at(canvas: Canvas, x: int, y: int, gain: Vector) -> Vector:
    last = len(canvas.inverse) - 1
    r, g, b = minus(scaled(row_of(canvas.rgb[y], x), 1 / canvas.white), canvas.black)
    return (
        canvas.inverse[int(last * within(r / gain[0], 0.0, 1.0))],
        canvas.inverse[int(last * within(g / gain[1], 0.0, 1.0))],
        canvas.inverse[int(last * within(b / gain[2], 0.0, 1.0))],
    )


@inner
def _scale_light(canvas: Canvas, x: int, y: int, gain: Vector, light: Vector, factors: Vector) -> None:
    for channel in range(3):
        change = respond(light[channel] * factors[channel], canvas.table) - respond(light[channel], canvas.table)
        _set_value(canvas, x, y, channel, _value_at(canvas, x, y, channel) + gain[channel] * change)


@parallel_kernel
def darken(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    losses: np.ndarray,
    shaded_road: Vector,
    sun_over_shade: Vector,
    threads: int,
) -> None:
    """A pixel holds as much sun as it is brighter than the shaded road. So shade gets no second shadow."""
    held = [(canvas, stand, window, losses, shaded_road, sun_over_shade)]
    for thread in prange(threads):
        _darken(*held[0], Share(np.int64(thread), threads))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def _darken(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    losses: np.ndarray,
    shaded_road: Vector,
    sun_over_shade: Vector,
    share: Share,
) -> None:
    shade = mean_of(shaded_road)
    step = mean_of(times(shaded_road, sun_over_shade))
    for y in range(window.top + share.thread, window.bottom, share.threads):
        for x in range(window.left, window.right):
            hidden = losses[y - window.top, x - window.left, 0]
            blocked = losses[y - window.top, x - window.left, 1]
            if hidden + blocked < 0.01:
                continue
            gain = _gain_at(canvas, x, y)
            light = _light_at(canvas, x, y, gain)
            sunlit = within((mean_of(light) - shade) / step, 0.0, 1.0) if step > 0 else 0.0
            r, g, b = scaled(sun_over_shade, sunlit)
            sky = max(1.0 - hidden, 0.0)
            sun = max(1.0 - blocked, 0.0)
            kept = (sky + sun * r) / (1 + r), (sky + sun * g) / (1 + g), (sky + sun * b) / (1 + b)
            _scale_light(canvas, x, y, gain, light, kept)


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def relight(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    shadow: ShadowMap,
    sunlit: np.ndarray,
    in_shade: Vector,
    in_sun: Vector,
) -> None:
    """Multiplies the light of the actor's own pixels."""
    height, width = sunlit.shape
    for y in range(window.top, window.bottom):
        for x in range(window.left, window.right):
            if canvas.id_of_row[canvas.rows[y, x]] == stand.id:
                column, row, _ = moved(shadow.map_from_object, _point_at(canvas, stand, x, y))
                share = sunlit[int(within(row, 0.0, height - 1.0)), int(within(column, 0.0, width - 1.0))]
                gain = _gain_at(canvas, x, y)
                _scale_light(canvas, x, y, gain, _light_at(canvas, x, y, gain), mixed(in_shade, in_sun, share))


@inner
def _add_light(canvas: Canvas, x: int, y: int, light: Vector) -> None:
    """As if the gamma were 2, which is near enough at night."""
    gain = _gain_at(canvas, x, y)
    for channel in range(3):
        value = math.sqrt(_value_at(canvas, x, y, channel) ** 2 + gain[channel] ** 2 * light[channel])
        _set_value(canvas, x, y, channel, value)


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def add_glare(canvas: Canvas, window: Window, light: np.ndarray) -> None:
    """`light` (H, W, 3) is of a window that may reach beyond the picture."""
    height, width = canvas.depth.shape
    for y in range(max(window.top, 0), min(window.bottom, height)):
        for x in range(max(window.left, 0), min(window.right, width)):
            own = row_of(light[y - window.top], x - window.left)
            if mean_of(own) > 1e-4:
                _add_light(canvas, x, y, own)


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def light_the_road(canvas: Canvas, stand: Stand, window: Window, front: float, brightest: Vector) -> None:
    """With the actor's dipped headlamps, which lie at x = `front`."""
    eye = moved(stand.object_from_pixel, (0.0, 0.0, 0.0))
    for y in range(window.top, window.bottom):
        for x in range(window.left, window.right):
            ray = turned(stand.object_from_pixel, (x + 0.5, y + 0.5, 1.0))
            depth = (stand.floor - eye[2]) / ray[2]
            ahead, left, _ = plus(eye, scaled(ray, depth))
            along = (ahead - front) / BEAM_M[0]
            across = left / (1.0 + (BEAM_M[1] - 1.0) * along)
            if depth > 0 and 0 < along < 1 and abs(across) < 1 and canvas.depth[y, x] > NEARBY * depth:
                share = min(8 * along, 1.0) * (1 - along) ** 2 * (1 - across**2) ** 2
                _add_light(canvas, x, y, scaled(brightest, share))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def bounds_of(points: np.ndarray, pixel_from_object: np.ndarray) -> tuple[float, float, float, float]:
    """The least row and column, and the most, of the part of the points' convex hull that lies before the camera."""
    top = np.inf
    left = np.inf
    bottom = -np.inf
    right = -np.inf
    for i in range(len(points)):
        point = moved(pixel_from_object, row_of(points, i))
        for j in range(len(points) if point[2] < NEAR else 1):
            seen = point
            if point[2] < NEAR:
                other = moved(pixel_from_object, row_of(points, j))
                if other[2] < NEAR:
                    continue
                seen = mixed(point, other, (NEAR - point[2]) / (other[2] - point[2]))
            column = seen[0] / seen[2]
            row = seen[1] / seen[2]
            top = min(top, row)
            left = min(left, column)
            bottom = max(bottom, row)
            right = max(right, column)
    return top, left, bottom, right


@parallel_kernel
def lay_over(canvas: Canvas, window: Window, colour: np.ndarray, depth: np.ndarray, row: int, threads: int) -> None:
    """A `Layer`, through the camera's exposure."""
    held = [(canvas, window, colour, depth, row)]
    for thread in prange(threads):
        _lay_over(*held[0], Share(np.int64(thread), threads))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def _lay_over(canvas: Canvas, window: Window, colour: np.ndarray, depth: np.ndarray, row: int, share: Share) -> None:
    for y in range(window.top + share.thread, window.bottom, share.threads):
        for x in range(window.left, window.right):
            own = colour[y - window.top, x - window.left]
            if own[0] + own[1] + own[2] + own[3] < 1e-3:
                continue
            gain = _gain_at(canvas, x, y)
            for channel in range(3):
                # The response's veil is the front camera's. A camera with a black level of its own has it in that.
                twice = within(canvas.black[channel], 0.0, canvas.table[0] * gain[channel]) * (own[3] - own[channel])
                exposed = own[channel] * gain[channel] + own[3] * canvas.black[channel] - twice
                _set_value(canvas, x, y, channel, exposed + (1.0 - own[3]) * _value_at(canvas, x, y, channel))
            if depth[y - window.top, x - window.left] < np.inf:
                canvas.depth[y, x] = depth[y - window.top, x - window.left]
                canvas.accumulation[y, x] = 1.0
                canvas.rows[y, x] = row
