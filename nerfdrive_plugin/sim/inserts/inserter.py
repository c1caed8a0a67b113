"""Inserted actors, drawn into a scene's picture in the scene's own light."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.drawing.compositing import Stand, darken, find_limits, find_losses, lay_over, relight
from nerfdrive_plugin.assets.drawing.drawable import Drawable, Layer
from nerfdrive_plugin.assets.drawing.hull import hull_of
from nerfdrive_plugin.assets.drawing.shadows import CONTACT_M, ShadowMap, block_by_boxes
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.assets.mesh import GAMMA, Lamp, Mesh, Motion
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import CORNERS
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.scene.scene import Drawing
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.sim.inserts.picture import Picture
from nerfdrive_plugin.traffic.cast import Actor, Cast
from nerfdrive_plugin.traffic.conduct import motion_of

NIGHT_LAMPS: frozenset[Lamp] = frozenset({"head", "tail"})
SHADOW_PX = (24, 512)
"""The fewest and the most rays of a shadow map along an actor's diagonal. Between these, it has one for each pixel."""
MAX_SHADOW_M = 15.0
MIN_BLUR_PX = 0.4
RELIGHTING = (0.15, 2.5)
"""The least and the most by which the light on Gaussians is multiplied. What was recorded in the dark is mostly noise."""
HALO_RAD = 0.008
"""The deviation of the glare around a lamp at night."""
HALO_SHARE = 0.15
"""Of a lamp's light."""
SOLID_SHARE = np.array([0.85, 0.9, 0.9])
"""Of a vehicle's box, which stands for it where it shades another."""


@dataclass(frozen=True, eq=False)
class Insert:
    actor: Actor
    asset: Asset
    group: int
    row: int
    """What its pixels hold among the picture's rows, if it is drawn as triangles."""
    recorded_at: np.ndarray | None
    """(3,) where in this street its Gaussians were best seen, if they were."""


@dataclass(frozen=True, eq=False)
class Vehicles:
    """Those that may shade an insert."""

    parked: np.ndarray
    """(P, 4, 4) drive_from_object."""
    groups: np.ndarray
    """(M,) of those that move."""
    sizes: np.ndarray
    """(P + M, 3)."""


@dataclass(frozen=True, eq=False)
class _Placed:
    insert: Insert
    drawable: Drawable
    mesh: Mesh
    motion: Motion
    view_from_object: np.ndarray
    """(4, 4), sheared by the shutter."""
    drive_from_object: np.ndarray
    stand: Stand
    shadow: ShadowMap


class Inserter:
    def __init__(self, light: StreetLight, road: Road) -> None:
        self._light = light
        self._road = road
        self._drawables: WeakKeyDictionary[Asset, Drawable] = WeakKeyDictionary()

    def draw(
        self, shot: Shot, drawing: Drawing, id_of_row: np.ndarray, inserts: list[Insert], vehicles: Vehicles
    ) -> Tensors:
        """The scene's outputs with the inserts in them. All must exist at the shot's time."""
        picture = Picture(shot, drawing, id_of_row, self._light.response)
        placed = [found for insert in inserts if (found := self._place(insert, picture))]
        if not placed:
            return drawing.outputs
        placed.sort(key=lambda one: -one.stand.depth)
        for one in placed:
            self._cast_shadow(one, picture)
        for one in placed:
            if one.insert.asset.figure is None:
                self._relight(one, picture, vehicles)
            else:
                self._draw_figure(one, picture, vehicles)
        return picture.outputs()

    def _place(self, insert: Insert, picture: Picture) -> _Placed | None:
        """None if neither it nor its shadow can be in view."""
        asset = insert.asset
        view_from_object = picture.view_from(insert.group)
        drive_from_object = picture.drive_from_view @ view_from_object
        sun = self._light.sun
        to_sun = np.array([0.0, 0.0, 1.0]) if sun is None else sun.direction @ drive_from_object[:3, :3]
        if picture.window_on(_reach_of(asset.size, to_sun), view_from_object) is None:
            return None
        drawable = self._drawable(asset)
        motion = Motion()
        mesh = drawable.rest
        if asset.figure is not None:
            motion = motion_of(insert.actor, picture.time, self._road if drawable.has_lamps else None)
            motion = replace(motion, lamps=motion.lamps | NIGHT_LAMPS) if self._light.is_night else motion
            mesh = asset.figure.posed(motion)
        depth = float(view_from_object[2, 3])
        stand = Stand(
            np.linalg.inv(picture.pixel_from_view @ view_from_object)[:3],
            float(-asset.size[2] / 2),
            depth,
            Cast.number(insert.actor.track.id),
        )
        shadow = ShadowMap.none()
        if sun is not None:
            diagonal = float(np.linalg.norm(drawable.size))
            pixel = float(np.linalg.norm(view_from_object[:3, 3])) / picture.view.fx
            pitch = min(max(pixel, diagonal / SHADOW_PX[1]), diagonal / SHADOW_PX[0])
            shadow = drawable.shadow(mesh, to_sun, pitch)
        return _Placed(insert, drawable, mesh, motion, view_from_object, drive_from_object, stand, shadow)

    def _drawable(self, asset: Asset) -> Drawable:
        if asset not in self._drawables:
            self._drawables[asset] = Drawable(hull_of(asset) if asset.figure is None else asset.figure.posed(Motion()))
        return self._drawables[asset]

    def _cast_shadow(self, placed: _Placed, picture: Picture) -> None:
        reach = _reach_of(placed.insert.asset.size, -placed.shadow.map_from_object[2, :3])
        window = picture.window_on(reach, placed.view_from_object, 2 * self._blur_in(picture))
        if window is None:
            return
        sun = self._light.sun
        shade = np.ones(3) if sun is None else sun.shaded_road
        excess = np.zeros(3) if sun is None else sun.lit_road / shade - 1
        losses = np.zeros((window.bottom - window.top, window.right - window.left, 2), np.float32)
        find_losses(picture.canvas, placed.stand, window, placed.drawable.contact, placed.shadow, losses)
        losses = _softened(losses, self._blur_in(picture))
        darken(picture.canvas, placed.stand, window, losses, triple(shade), triple(excess))

    def _blur_in(self, picture: Picture) -> float:
        """In pixels."""
        return max(self._light.response.blur * picture.view.fx, MIN_BLUR_PX)

    def _sunlit(self, placed: _Placed, picture: Picture, vehicles: Vehicles) -> np.ndarray:
        """For each ray of its shadow map. A ray is as bright as the place of the road on which it would land."""
        shadow = placed.shadow
        if self._light.sun is None:
            return shadow.inverse_depth
        object_from_map = np.linalg.inv(np.vstack([shadow.map_from_object, [0, 0, 0, 1]]))
        along = object_from_map[:, 2]
        starts = object_from_map @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 0], [0, 0, 1]]
        landings = starts + np.outer(along, ([0, 0, placed.stand.floor] - starts[2]) / min(along[2], -0.1))
        sunlit = self._light.sunlit(placed.drive_from_object[:2] @ landings, *shadow.inverse_depth.shape)

        boxes = np.concatenate([vehicles.parked, picture.drive_from_groups[vehicles.groups]])
        is_near = np.square(boxes[:, :3, 3] - placed.drive_from_object[:3, 3]).sum(axis=1) < MAX_SHADOW_M**2
        is_near[len(vehicles.parked) :] &= vehicles.groups != placed.insert.group
        if is_near.any():
            box_from_map = np.linalg.inv(boxes[is_near]) @ placed.drive_from_object @ object_from_map
            block_by_boxes(shadow, box_from_map, SOLID_SHARE * vehicles.sizes[is_near] / 2, sunlit)
        return sunlit

    def _draw_figure(self, placed: _Placed, picture: Picture, vehicles: Vehicles) -> None:
        light = self._light
        view = picture.view
        blur = self._blur_in(picture)
        halo = HALO_RAD * view.fx if light.is_night and placed.drawable.has_lamps else 0.0
        window = picture.window_on(CORNERS * placed.drawable.size, placed.view_from_object, 1 + 2 * blur + 3 * halo)
        if window is None:
            return
        part = view.window(window.left, window.top, window.right - window.left, window.bottom - window.top)
        limits = np.empty((part.height, part.width), np.float32)
        find_limits(picture.canvas, placed.stand, window, limits)
        layer = placed.drawable.draw(
            mesh=placed.mesh,
            lamps=placed.motion.lamps,
            view=part,
            view_from_object=placed.view_from_object[:3],
            drive_from_object=placed.drive_from_object,
            lighting=light.at(placed.drive_from_object[:3, 3]),
            shadow=placed.shadow,
            sunlit=self._sunlit(placed, picture, vehicles),
            limits=limits,
        )
        lay_over(picture.canvas, window, _through_the_lens(layer, blur, halo), layer.depth, placed.insert.row)

    def _relight(self, placed: _Placed, picture: Picture, vehicles: Vehicles) -> None:
        """Gaussians keep the shading that they were recorded with, and take on the strength of the light here."""
        window = picture.window_on(CORNERS * placed.drawable.size, placed.view_from_object)
        if window is None:
            return
        skylight, sunlight = self._light.around(placed.drive_from_object[:3, 3])
        recorded = self._light.brightness_at(placed.insert.recorded_at)
        in_shade, in_sun = (triple((light / recorded).clip(*RELIGHTING)) for light in (skylight, skylight + sunlight))
        sunlit = self._sunlit(placed, picture, vehicles)
        relight(picture.canvas, placed.stand, window, placed.shadow, sunlit, in_shade, in_sun)


def _reach_of(size: np.ndarray, to_sun: np.ndarray) -> np.ndarray:
    """(N, 3) points whose hull holds an actor, the ground that it darkens, and its shadow."""
    box = CORNERS * size
    length = min(size[2] / max(to_sun[2], 1e-3), MAX_SHADOW_M)
    return np.concatenate([box, box[1::2] - length * to_sun, CORNERS[::2] * (size + [2 * CONTACT_M, 2 * CONTACT_M, 0])])


def _softened(image: np.ndarray, blur: float) -> np.ndarray:
    side = 2 * int(2 * blur + 0.5) + 1
    return cv2.GaussianBlur(image, (side, side), blur)


def _through_the_lens(layer: Layer, blur: float, halo: float) -> np.ndarray:
    """Its colours, as soft as the scene's and with the glare of its lamps. Both deviations are in pixels."""
    colour = _softened(layer.colour, blur)
    if halo and layer.glow.any():
        glare = cv2.GaussianBlur(layer.glow, (0, 0), halo, borderType=cv2.BORDER_CONSTANT)
        colour[..., :3] = (colour[..., :3] ** GAMMA + HALO_SHARE * glare) ** (1 / GAMMA)
    return colour
