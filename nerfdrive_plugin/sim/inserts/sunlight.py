"""The shadow that an inserted actor casts, and the shadows that fall on it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.assets.drawing.compositing import darken, find_losses
from nerfdrive_plugin.assets.drawing.drawable import Drawable
from nerfdrive_plugin.assets.drawing.shadows import CONTACT_M, ShadowMap, block_by_boxes
from nerfdrive_plugin.assets.drawing.threads import threads_for
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.assets.mesh import Mesh
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import CORNERS, Track
from nerfdrive_plugin.sim.inserts.picture import Picture
from nerfdrive_plugin.sim.inserts.placed import Placed

SHADOW_PX = (24, 512)
"""The fewest and the most rays of a shadow map along an actor's diagonal. Between these, it has one for each pixel."""
MAX_SHADOW_M = 15.0
DIRECTION_STEP = 1 / 48
"""A rigid actor's shadow is made for the sun's direction in such steps, so that it serves many pictures."""
RIGID_SHADOWS = 64
"""So many are kept."""
SOLID_SHARE = np.array([0.85, 0.9, 0.9])
"""Of a vehicle's box, which stands for it where it shades another."""


@dataclass(frozen=True, eq=False)
class Vehicles:
    """Those that may shade an insert."""

    parked: np.ndarray
    """(P, 4, 4) drive_from_object."""
    parked_sizes: np.ndarray
    groups: np.ndarray
    """(M,) of those that move."""
    sizes: np.ndarray

    @staticmethod
    def of(parked: list[Track], moving: list[Track]) -> "Vehicles":
        parked = [track for track in parked if track.is_vehicle]
        groups = [group for group, track in enumerate(moving, start=1) if track.is_vehicle]
        return Vehicles(
            parked=np.reshape([track.resting_pose for track in parked], (-1, 4, 4)),
            parked_sizes=np.reshape([track.size for track in parked], (-1, 3)),
            groups=np.array(groups, int),
            sizes=np.reshape([moving[group - 1].size for group in groups], (-1, 3)),
        )

    def among(self, shown: list[bool]) -> "Vehicles":
        is_shown = np.array(shown)[self.groups]
        return Vehicles(self.parked, self.parked_sizes, self.groups[is_shown], self.sizes[is_shown])


@dataclass(frozen=True, eq=False)
class Shadow:
    """In the actor's frame."""

    map: ShadowMap
    object_from_map: np.ndarray
    """(4, 4)."""
    landings: np.ndarray
    """(4, 3) from a column, a row and 1 to where that ray meets the ground."""
    reach: np.ndarray
    """(N, 3) points whose hull holds all that it darkens."""


class Sunlight:
    def __init__(self, light: StreetLight) -> None:
        self._light = light
        self._rigid = lru_cache(RIGID_SHADOWS)(self._rigid_shadow)
        sun = light.sun
        self._shaded_road = triple(np.ones(3) if sun is None else sun.shaded_road)
        self._sun_over_shade = triple(np.zeros(3) if sun is None else sun.lit_road / sun.shaded_road - 1)

    def shadow_of(self, placed: Placed) -> Shadow:
        """A vehicle's wheels change nothing of it."""
        drawable = placed.drawable
        if self._light.sun is None:
            return self._rigid(drawable, None, 0.0, placed.stand.floor)
        to_sun = self._light.sun.direction @ placed.drive_from_object[:3, :3]
        pitch = min(max(placed.pixel_m, drawable.diagonal / SHADOW_PX[1]), drawable.diagonal / SHADOW_PX[0])
        if placed.mesh is not drawable.rest and not placed.insert.actor.track.is_vehicle:
            return _shadow(drawable, placed.mesh, to_sun, pitch, placed.stand.floor)
        steps = tuple(round(part / DIRECTION_STEP) for part in to_sun.tolist())
        return self._rigid(drawable, steps, 2 ** (round(2 * math.log2(pitch)) / 2), placed.stand.floor)

    def on_the_road(self, placed: Placed, shadow: Shadow) -> np.ndarray:
        """The share of the sun in each ray of its shadow map: that of the road on which the ray would land."""
        if self._light.sun is None:
            return np.zeros_like(shadow.map.depth)
        return self._light.sunlit(placed.drive_from_object[:2] @ shadow.landings, *shadow.map.depth.shape)

    def cast(self, placed: Placed, shadow: Shadow, sunlit: np.ndarray, picture: Picture) -> None:
        window = picture.window_on(shadow.reach, placed.pixel_from_object, 2 * picture.blur)
        if window is None:
            return
        losses = np.zeros((window.bottom - window.top, window.right - window.left, 2), np.float32)
        place = picture.canvas, placed.stand, window
        threads = threads_for(losses[..., 0].size)
        find_losses(*place, placed.drawable.contact, shadow.map, sunlit, losses, threads)
        darken(*place, picture.softened(losses), self._shaded_road, self._sun_over_shade, threads)

    def block(self, placed: Placed, shadow: Shadow, sunlit: np.ndarray, picture: Picture, vehicles: Vehicles) -> None:
        """Takes the rays that other vehicles stop out of `sunlit`."""
        if self._light.sun is None:
            return
        boxes = np.concatenate([vehicles.parked, picture.drive_from_groups[vehicles.groups]])
        boxes[len(vehicles.parked) :][vehicles.groups == placed.insert.group] = np.nan
        halves = SOLID_SHARE / 2 * np.concatenate([vehicles.parked_sizes, vehicles.sizes])
        block_by_boxes(shadow.map, placed.drive_from_object @ shadow.object_from_map, boxes, halves, sunlit)

    def _rigid_shadow(self, drawable: Drawable, steps: tuple[int, ...] | None, pitch: float, floor: float) -> Shadow:
        to_sun = None if steps is None else np.array(steps) / np.linalg.norm(steps)
        return _shadow(drawable, drawable.rest, to_sun, pitch, floor)


def _shadow(drawable: Drawable, mesh: Mesh, to_sun: np.ndarray | None, pitch: float, floor: float) -> Shadow:
    box = CORNERS * drawable.size
    footprint = CORNERS[::2] * drawable.size + np.sign(CORNERS[::2]) * [CONTACT_M, CONTACT_M, 0]
    footprint[:, 2] = floor
    if to_sun is None:
        return Shadow(ShadowMap.none(), np.eye(4), np.zeros((4, 3)), footprint)
    shadow = drawable.shadow(mesh, to_sun, pitch)
    object_from_map = np.linalg.inv(np.vstack([shadow.map_from_object, [0, 0, 0, 1]]))
    starts = object_from_map @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 0], [0, 0, 1]]
    drop = max(float(to_sun[2]), drawable.size[2] / MAX_SHADOW_M, 1e-3)
    landings = starts + np.outer(object_from_map[:, 2], (starts[2] - [0, 0, floor]) / drop)
    reach = np.concatenate([box, box[1::2] - drawable.size[2] / drop * to_sun, footprint])
    return Shadow(shadow, object_from_map, landings, reach)
