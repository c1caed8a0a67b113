"""Putting an actor into a finished picture: what hides it, what it darkens, and its own layer."""

import math
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.assets.drawing.shading import respond, sun_share
from nerfdrive_plugin.assets.drawing.shadows import Contact, ShadowMap
from nerfdrive_plugin.assets.drawing.vectors import (
    FAST,
    Vector,
    bilinear,
    mean_of,
    mixed,
    moved,
    plus,
    row_of,
    scaled,
    times,
    turned,
    within,
)
from nerfdrive_plugin.scene.backends.cpu.simd import inner, unsigned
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
    """(H, W, 3) float32."""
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
def _gain_at(canvas: Canvas, x: int, y: int) -> Vector:
    height, width = canvas.depth.shape
    down, across, _ = canvas.gain.shape
    return bilinear(canvas.gain, 0.5 + x * (across - 1) / width, 0.5 + y * (down - 1) / height)


@inner
def _point_at(canvas: Canvas, stand: Stand, x: int, y: int) -> Vector:
    return moved(stand.object_from_pixel, scaled((x + 0.5, y + 0.5, 1.0), canvas.depth[y, x]))


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def find_limits(canvas: Canvas, stand: Stand, window: Window, limits: np.ndarray) -> None:
    """The inverse depth of whatever may hide the actor, or 0."""
    for y in range(window.top, window.bottom):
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


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def find_losses(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    contact: Contact,
    shadow: ShadowMap,
    sunlit: np.ndarray,
    losses: np.ndarray,
) -> None:
    """(H, W, 2) the shares of the skylight and of the sunlight that the actor keeps from what each pixel shows."""
    eye = moved(stand.object_from_pixel, (0.0, 0.0, 0.0))
    rays = 2 if window.bottom - window.top < FAR_ROWS else 1
    for y in range(window.top, window.bottom):
        for x in range(window.left, window.right):
            if canvas.accumulation[y, x] <= 0.5 or canvas.depth[y, x] > stand.depth + stand.reach:
                continue
            loss = losses[y - window.top, x - window.left]
            point = _point_at(canvas, stand, x, y)
            if abs(point[2] - stand.floor) > GROUND_BAND_M:
                if canvas.id_of_row[canvas.rows[y, x]] != stand.id:
                    loss[1] = _blocked_sun(shadow, sunlit, point)
                continue
            for step in range(rays):
                ray = turned(stand.object_from_pixel, (x + 0.5, y + (step + 0.5) / rays, 1.0))
                depth = (stand.floor - eye[2]) / ray[2]
                if depth > 0:
                    point = plus(eye, scaled(ray, depth))
                    loss[0] += _hidden_sky(contact, point) / rays
                    loss[1] += _blocked_sun(shadow, sunlit, point) / rays


@inner
def _light_at(canvas: Canvas, x: int, y: int, gain: Vector) -> Vector:
    last = len(canvas.inverse) - 1
    r, g, b = plus(row_of(canvas.rgb[y], x), scaled(canvas.black, -1.0))
    return (
        canvas.inverse[int(last * within(r / gain[0], 0.0, 1.0))],
        canvas.inverse[int(last * within(g / gain[1], 0.0, 1.0))],
        canvas.inverse[int(last * within(b / gain[2], 0.0, 1.0))],
    )


@inner
def _scale_light(canvas: Canvas, x: int, y: int, gain: Vector, light: Vector, factors: Vector) -> None:
    for channel in range(3):
        change = respond(light[channel] * factors[channel], canvas.table) - respond(light[channel], canvas.table)
        canvas.rgb[y, x, channel] = within(canvas.rgb[y, x, channel] + gain[channel] * change, 0.0, 1.0)


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def darken(
    canvas: Canvas, stand: Stand, window: Window, losses: np.ndarray, shaded_road: Vector, sun_over_shade: Vector
) -> None:
    """A pixel holds as much sun as it is brighter than the shaded road. So shade gets no second shadow."""
    shade = mean_of(shaded_road)
    step = mean_of(times(shaded_road, sun_over_shade))
    for y in range(window.top, window.bottom):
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
        value = math.sqrt(canvas.rgb[y, x, channel] ** 2 + gain[channel] ** 2 * light[channel])
        canvas.rgb[y, x, channel] = min(value, 1.0)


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


@compiled(nogil=True, _nrt=False, fastmath=FAST)
def lay_over(canvas: Canvas, window: Window, colour: np.ndarray, depth: np.ndarray, row: int) -> None:
    """A `Layer`, through the camera's exposure."""
    for y in range(window.top, window.bottom):
        for x in range(window.left, window.right):
            own = colour[y - window.top, x - window.left]
            if own[0] + own[1] + own[2] + own[3] < 1e-3:
                continue
            gain = _gain_at(canvas, x, y)
            for channel in range(3):
                # The response's veil is the front camera's. A camera with a black level of its own has it in that.
                twice = within(canvas.black[channel], 0.0, canvas.table[0] * gain[channel]) * (own[3] - own[channel])
                exposed = own[channel] * gain[channel] + own[3] * canvas.black[channel] - twice
                canvas.rgb[y, x, channel] = within(exposed + (1.0 - own[3]) * canvas.rgb[y, x, channel], 0.0, 1.0)
            if depth[y - window.top, x - window.left] < np.inf:
                canvas.depth[y, x] = depth[y - window.top, x - window.left]
                canvas.accumulation[y, x] = 1.0
                canvas.rows[y, x] = row
