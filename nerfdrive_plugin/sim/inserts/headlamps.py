"""The night's lights: the car's own dipped beam on an inserted actor, and that actor's lamps."""

import math
from dataclasses import replace

import cv2
import numpy as np

from nerfdrive_plugin.assets.drawing.compositing import BEAM_M, Window, add_glare, light_the_road
from nerfdrive_plugin.assets.drawing.lighting import Lighting
from nerfdrive_plugin.assets.drawing.shadows import FAR_M, STAND_OFF_M, ShadowMap
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.sim.inserts.picture import Picture
from nerfdrive_plugin.sim.inserts.placed import Placed

LAMP_AHEAD_M = 3.0
"""Of the body's origin."""
BEAM_GAIN = 4.0
"""What faces the beam from `BEAM_DISTANCE_M` gets so many times the light that the road gives back."""
BEAM_DISTANCE_M = 15.0
NEAREST_M = 8.0
"""What is nearer gets no more. A camera's exposure would close down."""
BEAM_WIDTH_RAD = 0.35
"""As a deviation."""
PROFILE_PITCH_M = 0.1
PROFILE = np.interp(np.arange(0, 4, PROFILE_PITCH_M), [0.55, 0.95, 4.0], [1.0, 0.35, 0.2]).astype(np.float32)
"""The beam's strength by the height above the road. Only stray light passes above a dipped beam's edge."""
MIN_POOL = 0.1
"""The light of the road in an actor's beam, where the scene shows less in the car's own."""
GLARES = ((0.006, 0.1), (0.04, 0.3))
"""The deviation in radians of each part of a lamp's glare, and its share of the lamp's light."""


def in_the_beam(
    placed: Placed, lighting: Lighting, drive_from_body: np.ndarray, headlit_road: np.ndarray
) -> tuple[Lighting, ShadowMap, np.ndarray]:
    """The car's lamps take the place of the sun. Their shadow map stops nothing, and has a row for each height."""
    x, y, _ = ((placed.drive_from_object[:3, 3] - drive_from_body[:3, 3]) @ drive_from_body[:3, :3]).tolist()
    distance = max(math.hypot(x - LAMP_AHEAD_M, y), 1e-3)
    angle = math.atan2(y, x - LAMP_AHEAD_M)
    strength = BEAM_GAIN * BEAM_DISTANCE_M / max(distance, NEAREST_M) * math.exp(-0.5 * (angle / BEAM_WIDTH_RAD) ** 2)
    to_lamps = drive_from_body[:3, :3] @ [-math.cos(angle), -math.sin(angle), 0.0]
    by_height = [0, 0, 1 / PROFILE_PITCH_M, -placed.stand.floor / PROFILE_PITCH_M]
    shares = np.column_stack([PROFILE, PROFILE])
    shadow = ShadowMap(np.array([[0, 0, 0, 1.0], by_height, [0, 0, 0, STAND_OFF_M]]), np.full_like(shares, FAR_M), 0.0)
    return replace(lighting, to_sun=to_lamps, sunlight=strength * headlit_road), shadow, shares


def shine_on_the_road(placed: Placed, picture: Picture, headlit_road: np.ndarray) -> None:
    front = float(placed.insert.asset.size[0] / 2)
    length, width = BEAM_M
    floor = placed.stand.floor
    pool = np.array(
        [[front, 1, floor], [front, -1, floor], [front + length, width, floor], [front + length, -width, floor]]
    )
    if window := picture.window_on(pool, placed.pixel_from_object):
        light_the_road(picture.canvas, placed.stand, window, front, triple(np.maximum(headlit_road, MIN_POOL)))


def dazzle(picture: Picture, window: Window, glow: np.ndarray) -> None:
    """Spreads some of the light (H, W, 3) that lamps emit. Each part is blurred at a size at which that is cheap."""
    left, top, width, height = cv2.boundingRect(cv2.compare(glow[..., 0] + glow[..., 2], 0.0, cv2.CMP_GT))
    if not width:
        return
    glow = glow[top : top + height, left : left + width]
    for radians, share in GLARES:
        deviation = radians * picture.view.fx
        step = max(int(deviation / 1.5), 1)
        margin = step * math.ceil(3 * deviation / step)
        wider = cv2.copyMakeBorder(
            glow, margin, margin + -height % step, margin, margin + -width % step, cv2.BORDER_CONSTANT
        )
        small = cv2.resize(wider, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
        small = cv2.GaussianBlur(share * small, (0, 0), deviation / step, borderType=cv2.BORDER_CONSTANT)
        row = window.top + top - margin
        column = window.left + left - margin
        around = Window(row, column, row + wider.shape[0], column + wider.shape[1])
        add_glare(picture.canvas, around, cv2.resize(small, wider.shape[1::-1]))
