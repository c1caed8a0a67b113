"""Draws inserted actors into a scene's picture: first what they do to the street, and then they themselves."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.drawing.compositing import BEAM_M, Stand, find_limits, lay_over, relight
from nerfdrive_plugin.assets.drawing.drawable import Drawable
from nerfdrive_plugin.assets.drawing.hull import hull_of
from nerfdrive_plugin.assets.drawing.shadows import ShadowMap
from nerfdrive_plugin.assets.drawing.threads import threads_for
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.assets.mesh import Lamp, Motion
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.scene.scene import Drawing
from nerfdrive_plugin.scene.shot import Outputs, Shot
from nerfdrive_plugin.sim.inserts import headlamps
from nerfdrive_plugin.sim.inserts.picture import Picture
from nerfdrive_plugin.sim.inserts.placed import Insert, Placed
from nerfdrive_plugin.sim.inserts.sunlight import MAX_SHADOW_M, Sunlight, Vehicles
from nerfdrive_plugin.traffic.cast import Cast
from nerfdrive_plugin.traffic.conduct import motion_of

NIGHT_LAMPS: frozenset[Lamp] = frozenset({"head", "tail"})
RELIGHTING = (0.15, 2.5)
"""The least and the most by which the light on Gaussians is multiplied. What was recorded in the dark is noisy."""
SPOKE_M = 0.06
"""Where a pixel is wider than this, it does not show that a vehicle's wheels turn."""


class Inserter:
    def __init__(self, light: StreetLight, road: Road) -> None:
        self.light = light
        self._road = road
        self._sunlight = Sunlight(light)
        self._drawables: WeakKeyDictionary[Asset, Drawable] = WeakKeyDictionary()

    def draw(
        self, shot: Shot, drawing: Drawing, id_of_row: np.ndarray, inserts: list[Insert], vehicles: Vehicles
    ) -> Outputs:
        """The drawing's outputs with the inserts in them. All must exist at the shot's time."""
        picture = Picture(shot, drawing, id_of_row, self.light.response)
        in_view = [placed for insert in inserts if (placed := self._place(insert, picture))]
        if not in_view:
            return drawing.outputs
        in_view.sort(key=lambda placed: -placed.stand.depth)
        shadows = [self._sunlight.shadow_of(placed) for placed in in_view]
        rays = [self._sunlight.on_the_road(placed, shadow) for placed, shadow in zip(in_view, shadows)]
        for placed, shadow, sunlit in zip(in_view, shadows, rays):
            self._sunlight.cast(placed, shadow, sunlit, picture)
            if "head" in placed.lamps and placed.insert.actor.track.is_vehicle:
                headlamps.shine_on_the_road(placed, picture, self.light.headlit_road)
        for placed, shadow, sunlit in zip(in_view, shadows, rays):
            self._sunlight.block(placed, shadow, sunlit, picture, vehicles)
            draw = self._relight if placed.insert.asset.figure is None else self._draw_figure
            draw(placed, shadow.map, sunlit, picture)
        return picture.outputs()

    def _place(self, insert: Insert, picture: Picture) -> Placed | None:
        """None if it can change nothing that is in view."""
        asset = insert.asset
        length, _, height = asset.size.tolist()
        view_from_object = picture.view_from(insert.group)
        pixel_from_object = picture.pixel_from_view @ view_from_object
        reach = length / 2 + (BEAM_M[0] if self.light.is_night else MAX_SHADOW_M)
        x, y, depth = view_from_object[:3, 3].tolist()
        if not picture.may_show(x, depth, reach):
            return None
        if asset not in self._drawables:
            rest = hull_of(asset) if asset.figure is None else asset.figure.posed(Motion())
            self._drawables[asset] = Drawable(rest, has_limbs=not insert.actor.track.is_vehicle)
        drawable = self._drawables[asset]
        pixel_m = math.hypot(x, y, depth) / picture.view.fx
        mesh = drawable.rest
        lamps: frozenset[Lamp] = frozenset()
        if asset.figure is not None:
            motion = motion_of(insert.actor, picture.time, self._road if drawable.has_lamps else None)
            lamps = motion.lamps | NIGHT_LAMPS if self.light.is_night and drawable.has_lamps else motion.lamps
            is_seen = picture.window_on(drawable.corners, pixel_from_object) is not None
            if not insert.actor.track.is_vehicle or (is_seen and pixel_m < SPOKE_M):
                mesh = asset.figure.posed(motion)
        stand = Stand(
            np.linalg.inv(pixel_from_object)[:3], -height / 2, depth, reach, Cast.number(insert.actor.track.id)
        )
        drive_from_object = picture.drive_from_groups[insert.group]
        return Placed(
            insert, drawable, mesh, lamps, view_from_object, pixel_from_object, drive_from_object, stand, pixel_m
        )

    def _draw_figure(self, placed: Placed, shadow: ShadowMap, sunlit: np.ndarray, picture: Picture) -> None:
        window = picture.window_on(placed.drawable.corners, placed.pixel_from_object, 2 * picture.blur)
        if window is None:
            return
        light = self.light
        lighting = light.at(placed.drive_from_object[:3, 3])
        if light.is_night:
            ego = (picture.ego or light.path).at(picture.time)
            lighting, shadow, sunlit = headlamps.in_the_beam(placed, lighting, ego, light.headlit_road)
        part = picture.view.window(window.left, window.top, window.right - window.left, window.bottom - window.top)
        limits = np.empty((part.height, part.width), np.float32)
        threads = threads_for(limits.size)
        find_limits(picture.canvas, placed.stand, window, limits, threads)
        layer = placed.drawable.draw(
            mesh=placed.mesh,
            lamps=placed.lamps,
            view=part,
            view_from_object=placed.view_from_object[:3],
            drive_from_object=placed.drive_from_object,
            lighting=lighting,
            shadow=shadow,
            sunlit=sunlit,
            limits=limits,
        )
        colour = picture.softened(layer.colour)
        lay_over(picture.canvas, window, colour, layer.depth, placed.insert.row, threads)
        if light.is_night:
            headlamps.dazzle(picture, window, layer.glow)

    def _relight(self, placed: Placed, shadow: ShadowMap, sunlit: np.ndarray, picture: Picture) -> None:
        """Gaussians keep the shading that they were recorded with, and take on the strength of the light here."""
        window = picture.window_on(placed.drawable.corners, placed.pixel_from_object)
        if window is None:
            return
        skylight, sunlight = self.light.around(placed.drive_from_object[:3, 3])
        recorded = self.light.brightness_at(placed.insert.recorded_at)
        in_shade, in_sun = (triple((light / recorded).clip(*RELIGHTING)) for light in (skylight, skylight + sunlight))
        relight(picture.canvas, placed.stand, window, shadow, sunlit, in_shade, in_sun)
