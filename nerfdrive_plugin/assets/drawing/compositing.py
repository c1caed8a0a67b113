"""Putting an actor into a finished picture: what hides it, what it darkens, and its own layer."""

from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.assets.drawing.shading import sun_share
from nerfdrive_plugin.assets.drawing.shadows import Contact, ShadowMap
from nerfdrive_plugin.assets.drawing.vectors import Vector, bilinear, moved, plus, row_of, scaled, turned, within
from nerfdrive_plugin.assets.mesh import GAMMA
from nerfdrive_plugin.scene.backends.cpu.simd import inner
from nerfdrive_plugin.support.jit import compiled

GROUND_BAND_M = 0.3
"""A point of the scene that is this near to the plane on which an actor stands is the ground."""
LOW_M = 0.15
"""Ground that is no higher than this above that plane hides nothing: its depth is too rough for a tyre."""
NEARBY = 0.75
"""That holds from this share of the actor's depth on."""
GROUND_RAYS = 3
"""Down each pixel, which covers metres of a distant road."""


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


class Stand(NamedTuple):
    """Where an actor stands in a picture."""

    object_from_pixel: np.ndarray
    """(3, 4) of a column, a row and 1, all times a depth."""
    floor: float
    """The height of the ground in its own frame."""
    depth: float
    """Of its centre."""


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


@compiled(nogil=True, _nrt=False)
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
    height, width = contact.hidden.shape
    x = within(point[0] / contact.pitch + 0.5 * width - 0.5, 0.0, width - 1.001)
    y = within(point[1] / contact.pitch + 0.5 * height - 0.5, 0.0, height - 1.001)
    column, row = int(x), int(y)
    upper = contact.hidden[row, column] * (column + 1 - x) + contact.hidden[row, column + 1] * (x - column)
    lower = contact.hidden[row + 1, column] * (column + 1 - x) + contact.hidden[row + 1, column + 1] * (x - column)
    return upper + (y - row) * (lower - upper)


@compiled(nogil=True, _nrt=False)
def darken(
    canvas: Canvas,
    stand: Stand,
    window: Window,
    contact: Contact,
    shadow: ShadowMap,
    open_rays: np.ndarray,
    shaded_road: Vector,
    sun_over_shade: Vector,
    own_id: int,
) -> None:
    """Takes from each pixel the skylight and the sunlight that the actor keeps from it.

    A pixel has as much of the sun in it as it is brighter than the road in the shade, so shade gets no second shadow.
    `open_rays` is all ones, in the shape of the shadow map.
    """
    eye = moved(stand.object_from_pixel, (0.0, 0.0, 0.0))
    shade = (shaded_road[0] + shaded_road[1] + shaded_road[2]) / 3
    lit = 0.0
    for channel in range(3):
        lit += shaded_road[channel] * (1.0 + sun_over_shade[channel]) / 3
    for y in range(window.top, window.bottom):
        for x in range(window.left, window.right):
            if canvas.accumulation[y, x] <= 0.5 or canvas.id_of_row[canvas.rows[y, x]] == own_id:
                continue
            point = _point_at(canvas, stand, x, y)
            hidden = blocked = 0.0
            if abs(point[2] - stand.floor) < GROUND_BAND_M:
                for step in range(GROUND_RAYS):
                    ray = turned(stand.object_from_pixel, (x + 0.5, y + (step + 0.5) / GROUND_RAYS, 1.0))
                    depth = (stand.floor - eye[2]) / ray[2]
                    if depth > 0:
                        point = plus(eye, scaled(ray, depth))
                        hidden += _hidden_sky(contact, point) / GROUND_RAYS
                        if lit > shade:
                            blocked += (1.0 - sun_share(shadow, open_rays, point)) / GROUND_RAYS
            elif lit > shade:
                blocked = 1.0 - sun_share(shadow, open_rays, point)
            if hidden + blocked < 0.01:
                continue
            gain = _gain_at(canvas, x, y)
            value = plus(row_of(canvas.rgb[y], x), scaled(canvas.black, -1.0))
            sunlit = 0.0
            if lit > shade:
                light = max((value[0] / gain[0] + value[1] / gain[1] + value[2] / gain[2]) / 3, 0.0) ** GAMMA
                sunlit = within((light - shade) / (lit - shade), 0.0, 1.0)
            for channel in range(3):
                sun = sunlit * sun_over_shade[channel]
                kept = np.float32(max(1.0 - hidden + sun * (1.0 - blocked), 0.0) / (1.0 + sun))
                canvas.rgb[y, x, channel] = canvas.black[channel] + value[channel] * kept ** np.float32(1 / GAMMA)


@compiled(nogil=True, _nrt=False)
def lay_over(canvas: Canvas, window: Window, colour: np.ndarray, depth: np.ndarray, row: int) -> None:
    """A `Layer`, through the camera's exposure."""
    for y in range(window.top, window.bottom):
        for x in range(window.left, window.right):
            own = colour[y - window.top, x - window.left]
            if own[0] + own[1] + own[2] + own[3] < 1e-3:
                continue
            gain = _gain_at(canvas, x, y)
            for channel in range(3):
                exposed = own[channel] * gain[channel] + own[3] * canvas.black[channel]
                canvas.rgb[y, x, channel] = within(exposed + (1.0 - own[3]) * canvas.rgb[y, x, channel], 0.0, 1.0)
            if depth[y - window.top, x - window.left] < np.inf:
                canvas.depth[y, x] = depth[y - window.top, x - window.left]
                canvas.accumulation[y, x] = 1.0
                canvas.rows[y, x] = row
