"""A street whose shadows are painted from a closed form, with a plain box put into it."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
import trimesh

from nerfdrive_plugin.api import Camera, Simulator
from nerfdrive_plugin.assets.asset import Discs
from nerfdrive_plugin.assets.mesh import Material
from nerfdrive_plugin.assets.sampling import asset_from_figure
from nerfdrive_plugin.finish.completion.parts import added
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from, transform
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.scene.finished import Finished
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.appearance import Appearance
from nerfdrive_plugin.scene.sensors.camera import colours_of
from nerfdrive_plugin.scene.sensors.shutter import Shutter
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.traffic.cast import track_for
from tests.assets.test_drawing import mesh_of
from tests.streets import BODY_FROM_CAMERA, straight, street_scene
from tests.traffic.courses import course_of

TO_SUN = np.array([0.45, -0.6, 0.66]) / np.linalg.norm([0.45, -0.6, 0.66])
TOWERS = ((8, 18), (32, 36), (46, 50))
"""Along x. They are walls at y = -4, of 7 m."""
SIZE = np.array([3.0, 1.6, 1.4])
LENS = OpenCvLens(160, 100, 100.0, 100.0, 79.5, 49.5)
CAMERA = Camera(LENS, BODY_FROM_CAMERA)
IN_SUN = (22.0, 0.0)
IN_SHADE = (9.5, 0.0)


@dataclass(frozen=True, eq=False)
class Still:
    mesh: object

    def posed(self, motion):
        return self.mesh


@cache
def box(lamp=None):
    material = Material((0.3, 0.3, 0.3), roughness=1.0, emission=(0.2, 0, 0) if lamp else (0, 0, 0), lamp=lamp)
    return asset_from_figure("CAR", SIZE, Still(mesh_of(trimesh.creation.box(SIZE).triangles, [material] * 12)))


@cache
def world_in(weather):
    scene, setting, lidar = street_scene(straight(50), kerbs=(-3.5, 5.0))
    x, z = (
        axis.ravel()
        for axis in np.meshgrid(np.concatenate([np.arange(*span, 0.25) for span in TOWERS]), np.arange(0, 7, 0.25))
    )
    points = np.column_stack([x, np.full_like(x, -4), z])
    towers = Discs(points, np.tile([0, 1.0, 0], (len(x), 1)), np.full((len(x), 3), 0.15), np.full(len(x), 0.25))
    scene.gaussians.extend(added(scene, towers.rows(), 0, 5.0))
    table = scene.gaussians.table
    ground = table[:, :3].numpy()
    at_the_wall = ground + np.outer((-4 - ground[:, 1]) / TO_SUN[1], TO_SUN)
    is_shaded = np.any([(start < at_the_wall[:, 0]) & (at_the_wall[:, 0] < end) for start, end in TOWERS], axis=0)
    is_shaded &= (at_the_wall[:, 2] > 0) & (at_the_wall[:, 2] < 7)
    road = {
        "sun": np.where(is_shaded, 0.22, 0.55),
        "clouds": 0.45 + 0.1 * np.sin(ground[:, 0]),
        "night": 0.3 + 0 * ground[:, 0],
    }
    grey = torch.from_numpy(np.where((weather == "night") & (abs(ground[:, 1]) > 5), 0.05, road[weather])).float()
    table[:, COLOUR : COLOUR + 3] = torch.where(
        table[:, 2:3] < 0.16, (grey[:, None] - 0.5) / CONSTANT_HARMONIC, table[:, COLOUR : COLOUR + 3]
    )
    scene.sky.fill(torch.full((3,), 0.03 if weather == "night" else 0.7))
    scene.gaussians.focal = 100.0
    return world_of(replace(scene, lenses=[LENS]), setting, lidar)


def world_of(scene, setting, lidar):
    level = RoadMap(course_of().road.ground, ())
    return World(Path(), setting, scene.lenses, scene.rig, scene.render, scene, lambda: lidar, given_map=level)


def with_box(world, place, asset=None):
    sim = Simulator(world)
    name = sim.traffic.add(asset or box(), track_for("CAR", SIZE)).id
    sim.set_actor(name, pose_from(np.eye(3), (*place, SIZE[2] / 2)))
    return sim


def from_behind(place):
    return pose_from(np.eye(3), (place[0] - 9, place[1] + 1, 0))


def brightness_of(world, place, asset=None):
    picture = with_box(world, place, asset).camera(CAMERA, from_behind(place), 0.0)
    return picture.rgb[picture.objects == 1].mean(axis=0)


def darkening_at(world, place, point):
    """The picture's value at a point of the road, with the box and without."""
    pose = from_behind(place)
    (column, row), _ = (part[0] for part in LENS.project(transform(invert(pose @ BODY_FROM_CAMERA), np.array([point]))))
    sims = with_box(world, place), Simulator(world)
    return [sim.camera(CAMERA, pose, 0.0).rgb[round(row), round(column)].mean() / 255 for sim in sims]


def test_the_sun_is_found_from_the_shadows_and_not_from_stains():
    sun = world_in("sun")._inserter.light.sun
    assert np.degrees(np.arccos(sun.direction @ TO_SUN)) < 5
    assert sun.edge == pytest.approx((0.22, 0.55), abs=0.02)
    assert world_in("clouds")._inserter.light.sun is None


def test_an_actor_casts_the_streets_own_shade_and_none_where_there_is_shade():
    to_the_shadow = np.array([-1.5, 0.8, 0]) - 0.55 * SIZE[2] * TO_SUN / TO_SUN[2] * [1, 1, 0]
    shadow, road = darkening_at(world_in("sun"), IN_SUN, [*IN_SUN, 0] + to_the_shadow)
    assert (shadow, road) == pytest.approx((0.22, 0.55), abs=0.04)
    shadow, road = darkening_at(world_in("sun"), IN_SHADE, [*IN_SHADE, 0] + to_the_shadow)
    assert (shadow, road) == pytest.approx((0.22, 0.22), abs=0.03)
    on_the_sunny_side, road = darkening_at(world_in("sun"), IN_SUN, [IN_SUN[0] - 2.2, -1.3, 0])
    assert on_the_sunny_side == pytest.approx(road, abs=0.02)


@pytest.mark.parametrize("as_triangles", [True, False])
def test_an_actor_darkens_in_the_shade(as_triangles):
    asset = box() if as_triangles else replace(box(), figure=None)
    from_the_sun = np.array([[-1.0, 0, 0, 0], [0, -1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    values = []
    for place in (IN_SUN, IN_SHADE):
        pose = pose_from(np.eye(3), (place[0] + 9, 0, 0)) @ from_the_sun
        picture = with_box(world_in("sun"), place, asset).camera(CAMERA, pose, 0.0)
        values.append(picture.rgb[picture.objects == 1].mean())
    assert values[1] < 0.75 * values[0]


def test_tail_lamps_are_lit_only_at_night():
    by_day, at_night = (brightness_of(world_in(weather), IN_SUN, box("tail")) for weather in ("clouds", "night"))
    assert by_day[0] == pytest.approx(by_day[1], abs=2)
    assert at_night[0] > at_night[1] + 50


def test_a_picture_does_not_depend_on_what_was_drawn_before():
    used = world_in("sun")
    for x in (5.0, 21.7, 40.0):
        brightness_of(used, (x, 0.3))
    fresh = world_of(used.scene, used.setting, used.lidar)
    first, second = (with_box(world, IN_SUN).camera(CAMERA, from_behind(IN_SUN), 0.0) for world in (used, fresh))
    assert np.array_equal(first.rgb, second.rgb)


def test_an_actor_goes_through_the_cameras_exposure_and_shutter():
    plain = world_in("clouds")
    appearance = Appearance([LENS], np.array([0.0, 5.0]))
    appearance.base.data[0, :3] = np.log(0.5)
    world = world_of(
        replace(plain.scene, appearance=appearance, shutter=Shutter([Readout(0.1)])), plain.setting, plain.lidar
    )
    sim = with_box(world, IN_SUN)
    pose = from_behind(IN_SUN)
    own, free = (sim.camera(camera, pose, 0.0) for camera in ("front", CAMERA))
    assert own.rgb[own.objects == 1].mean() == pytest.approx(free.rgb[free.objects == 1].mean() / 2, rel=0.03)

    # Moving left at 40 m/s, 6 m before the box, the camera sees row r shifted by 100 / 6 * 40 * 0.1 (r / 100 - 1 / 2).
    shown = sim.camera("front", pose, 0.0, velocity=(0, 40, 0)).objects == 1
    for row in (58, 71):
        shift = np.flatnonzero(shown[row]).max() - np.flatnonzero(free.objects[row] == 1).max()
        assert shift == pytest.approx(100 / 6 * 4 * (row / 100 - 0.5), abs=1.6)


def test_the_camera_and_the_lidar_agree_on_a_walkers_legs():
    sim = Simulator(world_in("clouds"))
    across = np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])
    walk = Trajectory(np.array([0.0, 2.0]), pose_from(np.array([across] * 2), [[5, -1.4, 0.875], [5, 1.4, 0.875]]))
    number = sim.add_actor("pedestrian", walk)
    rays, _ = LENS.unproject(np.stack(np.meshgrid(np.arange(160.0), np.arange(100.0)), axis=-1).reshape(-1, 2))
    strides = []
    for time in (1.0, 1.25):
        picture = sim.camera(CAMERA, np.eye(4), time)
        by_lidar = (sim.cast(BODY_FROM_CAMERA[:3, 3], rays @ BODY_FROM_CAMERA[:3, :3].T, time) * rays[:, 2]).reshape(
            100, 160
        )
        own = picture.objects == number
        assert (np.abs(by_lidar[own] - picture.depth[own]) < 0.1).mean() > 0.9
        assert own[:88][by_lidar[:88] < 3.8].mean() > 0.7
        assert not picture.seen[own].any()
        strides.append(np.ptp(np.flatnonzero(own[82:].any(axis=0))))
    assert max(strides) > 1.3 * min(strides)


@pytest.mark.parametrize(("weather", "look"), [("sun", "mesh"), ("sun", "gaussians"), ("night", "head")])
def test_an_actor_looks_the_same_in_a_picture_of_8_bits(weather, look, monkeypatch):
    asset = {"mesh": box(), "gaussians": replace(box(), figure=None), "head": box("head")}[look]
    sim = with_box(world_in(weather), IN_SUN, asset)
    exact = sim.camera(CAMERA, from_behind(IN_SUN), 0.0)
    in_floats = Scene.draw

    def in_8_bits(scene, shot):
        drawing = in_floats(scene, shot)
        return replace(drawing, outputs=Finished(torch.from_numpy(colours_of(drawing.outputs)), drawing.outputs.copy))

    monkeypatch.setattr(Scene, "draw", in_8_bits)
    rounded = sim.camera(CAMERA, from_behind(IN_SUN), 0.0)
    assert (exact.objects == 1).sum() > 100
    assert np.abs(rounded.rgb.astype(int) - exact.rgb).max() <= 2
    assert np.array_equal(rounded.objects, exact.objects) and np.array_equal(rounded.depth, exact.depth)
