"""Inserted actors, drawn into a scene's picture in the scene's own light."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import cv2
import numpy as np
import torch

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.drawing.compositing import Canvas, Stand, Window, darken, find_limits, lay_over
from nerfdrive_plugin.assets.drawing.drawable import Drawable, Layer
from nerfdrive_plugin.assets.drawing.hull import hull_of
from nerfdrive_plugin.assets.drawing.shadows import CONTACT_M, ShadowMap, block_by_boxes
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.assets.mesh import GAMMA, Lamp, Mesh, Motion
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import CORNERS
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.scene.formulas import NEAR, cubic
from nerfdrive_plugin.scene.scene import Drawing
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.traffic.cast import Actor, Cast
from nerfdrive_plugin.traffic.conduct import motion_of

NIGHT_LAMPS: frozenset[Lamp] = frozenset({"head", "tail"})
SHADOW_PX = (24, 512)
"""The fewest and the most rays of a shadow map along an actor's diagonal. Between these, it has one for each pixel."""
MAX_SHADOW_M = 15.0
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
    """It finds the light when an insert is first in view."""

    def __init__(
        self, light: Callable[[], StreetLight], road: Callable[[], Road], blur: Callable[[], float], focal: float
    ) -> None:
        """`blur` is the scene's, in pixels of that focal length."""
        self._light = light
        self._road = road
        self._blur = blur
        self._focal = focal
        self._drawables: WeakKeyDictionary[Asset, Drawable] = WeakKeyDictionary()

    def draw(
        self, shot: Shot, drawing: Drawing, id_of_row: np.ndarray, inserts: list[Insert], vehicles: Vehicles
    ) -> Tensors:
        """The scene's outputs with the inserts in them. All must exist at the shot's time."""
        picture = _Picture(shot, drawing, id_of_row)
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
        canvas = picture.canvas
        planes = {"depth": canvas.depth, "accumulation": canvas.accumulation, "row": canvas.rows}
        arrays = {"rgb": canvas.rgb} | {name: plane[..., None] for name, plane in planes.items()}
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    def _place(self, insert: Insert, picture: "_Picture") -> _Placed | None:
        """None if neither it nor its shadow can be in view."""
        asset = insert.asset
        view_from_object = picture.view_from(insert.group)
        drive_from_object = picture.drive_from_view @ view_from_object
        sun = self._light().sun
        to_sun = np.array([0.0, 0.0, 1.0]) if sun is None else sun.direction @ drive_from_object[:3, :3]
        if picture.window_on(_reach_of(asset.size, to_sun), view_from_object) is None:
            return None
        drawable = self._drawable(asset)
        motion = Motion()
        mesh = drawable.rest
        if asset.figure is not None:
            motion = motion_of(insert.actor, picture.time, self._road() if drawable.has_lamps else None)
            motion = replace(motion, lamps=motion.lamps | NIGHT_LAMPS) if self._light().is_night else motion
            mesh = asset.figure.posed(motion)
        depth = float(view_from_object[2, 3])
        stand = Stand(np.linalg.inv(picture.pixel_from_view @ view_from_object)[:3], -asset.size[2] / 2, depth)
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

    def _cast_shadow(self, placed: _Placed, picture: "_Picture") -> None:
        reach = _reach_of(placed.insert.asset.size, -placed.shadow.map_from_object[2, :3])
        window = picture.window_on(reach, placed.view_from_object)
        if window is None:
            return
        sun = self._light().sun
        shade = np.ones(3) if sun is None else sun.shaded_road
        excess = np.zeros(3) if sun is None else sun.lit_road / shade - 1
        shadow = placed.shadow, np.ones_like(placed.shadow.inverse_depth)
        contact = placed.drawable.contact
        darken(
            picture.canvas,
            placed.stand,
            window,
            contact,
            *shadow,
            triple(shade),
            triple(excess),
            Cast.number(placed.insert.actor.track.id),
        )

    def _sunlit(self, placed: _Placed, picture: "_Picture", vehicles: Vehicles) -> np.ndarray:
        """For each ray of its shadow map. A ray is as bright as the place of the road on which it would land."""
        shadow = placed.shadow
        if self._light().sun is None:
            return shadow.inverse_depth
        object_from_map = np.linalg.inv(np.vstack([shadow.map_from_object, [0, 0, 0, 1]]))
        along = object_from_map[:, 2]
        starts = object_from_map @ [[1, 0, 0.5], [0, 1, 0.5], [0, 0, 0], [0, 0, 1]]
        landings = starts + np.outer(along, ([0, 0, placed.stand.floor] - starts[2]) / min(along[2], -0.1))
        sunlit = self._light().sunlit(placed.drive_from_object[:2] @ landings, *shadow.inverse_depth.shape)

        boxes = np.concatenate([vehicles.parked, picture.drive_from_groups[vehicles.groups]])
        is_near = np.square(boxes[:, :3, 3] - placed.drive_from_object[:3, 3]).sum(axis=1) < MAX_SHADOW_M**2
        is_near[len(vehicles.parked) :] &= vehicles.groups != placed.insert.group
        if is_near.any():
            box_from_map = np.linalg.inv(boxes[is_near]) @ placed.drive_from_object @ object_from_map
            block_by_boxes(shadow, box_from_map, SOLID_SHARE * vehicles.sizes[is_near] / 2, sunlit)
        return sunlit

    def _draw_figure(self, placed: _Placed, picture: "_Picture", vehicles: Vehicles) -> None:
        light = self._light()
        view = picture.view
        blur = self._blur() * max(view.fx / self._focal, 1.0)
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

    def _relight(self, placed: _Placed, picture: "_Picture", vehicles: Vehicles) -> None:
        pass


class _Picture:
    """A drawing, as arrays on the CPU."""

    def __init__(self, shot: Shot, drawing: Drawing, id_of_row: np.ndarray) -> None:
        self.view: Pinhole = shot.view
        self.time = shot.time
        self.drive_from_view = shot.drive_from_view.cpu().numpy().astype(float)
        self.pixel_from_view = np.eye(4)
        self.pixel_from_view[:2, :3] = [[self.view.fx, 0, self.view.cx], [0, self.view.fy, self.view.cy]]
        self._drawing = drawing
        self._id_of_row = id_of_row
        self._poses = drawing.placement.poses.cpu().numpy().astype(float)
        self._drifts = drawing.placement.drifts.cpu().numpy()

    @cached_property
    def canvas(self) -> Canvas:
        drawing = self._drawing
        arrays = {name: values.contiguous().cpu().numpy() for name, values in drawing.outputs.items()}
        planes = arrays["depth"][..., 0], arrays["accumulation"][..., 0], arrays["row"][..., 0].astype(np.int32)
        gain = drawing.gain.permute(1, 2, 0).contiguous().cpu().numpy()
        return Canvas(arrays["rgb"], *planes, self._id_of_row, gain, triple(drawing.black.cpu().numpy()))

    @cached_property
    def drive_from_groups(self) -> np.ndarray:
        return self.drive_from_view @ np.concatenate([self._poses, np.tile([0, 0, 0, 1], (len(self._poses), 1, 1))], 1)

    def view_from(self, group: int) -> np.ndarray:
        """(4, 4) as the shutter sees it: when its own rows are read out, and leaning as they follow each other."""
        pose = np.eye(4)
        pose[:3] = self._poses[group]
        drift = self._drifts[group]
        x, y, z = pose[:3, 3].tolist()
        if z < NEAR or not drift.any():
            return pose
        view = self.view
        x = min(max(x / z, -view.cx / view.fx), (view.width - view.cx) / view.fx)
        y = min(max(y / z, -view.cy / view.fy), (view.height - view.cy) / view.fy)
        terms = self._drawing.placement.sensor_row.tolist()
        moment = cubic(terms, x, y)
        across, down = ((cubic(terms, x + dx, y + dy) - moment) / 0.01 for dx, dy in ((0.01, 0), (0, 0.01)))
        slope = np.array([across, down, -across * x - down * y]) / max(z, 2.0)
        pose[:3] += moment * drift
        pose[:3, :3] += np.outer(drift[:, 3], slope @ pose[:3, :3])
        return pose

    def window_on(self, points: np.ndarray, view_from_object: np.ndarray, margin: float = 0.0) -> Window | None:
        """The pixels that the convex hull of points (N, 3) may cover, with a margin."""
        projection = self.pixel_from_view[:3] @ view_from_object
        pixels = points @ projection[:, :3].T + projection[:, 3]
        is_ahead = pixels[:, 2] > NEAR
        if not is_ahead.any():
            return None
        if not is_ahead.all():
            ahead, behind = pixels[is_ahead, None], pixels[~is_ahead]
            cuts = ahead + (behind - ahead) * (NEAR - ahead[..., 2:]) / (behind[:, 2:] - ahead[..., 2:])
            pixels = np.vstack([pixels[is_ahead], cuts.reshape(-1, 3)])
        columns, rows = (pixels[:, :2] / pixels[:, 2:]).T.tolist()
        window = Window(
            top=int(max(min(rows) - margin, 0)),
            left=int(max(min(columns) - margin, 0)),
            bottom=int(min(max(rows) + margin + 1, self.view.height)),
            right=int(min(max(columns) + margin + 1, self.view.width)),
        )
        return window if window.top < window.bottom and window.left < window.right else None


def _reach_of(size: np.ndarray, to_sun: np.ndarray) -> np.ndarray:
    """(N, 3) points whose hull holds an actor, the ground that it darkens, and its shadow."""
    box = CORNERS * size
    length = min(size[2] / max(to_sun[2], 1e-3), MAX_SHADOW_M)
    return np.concatenate([box, box[1::2] - length * to_sun, CORNERS[::2] * (size + [2 * CONTACT_M, 2 * CONTACT_M, 0])])


def _through_the_lens(layer: Layer, blur: float, halo: float) -> np.ndarray:
    """Its colours, as soft as the scene's and with the glare of its lamps. Both deviations are in pixels."""
    side = 2 * int(2 * blur + 0.5) + 1
    colour = cv2.GaussianBlur(layer.colour, (side, side), blur)
    if halo and layer.glow.any():
        glare = cv2.GaussianBlur(layer.glow, (0, 0), halo, borderType=cv2.BORDER_CONSTANT)
        colour[..., :3] = (colour[..., :3] ** GAMMA + HALO_SHARE * glare) ** (1 / GAMMA)
    return colour
