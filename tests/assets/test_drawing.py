from functools import partial

import numpy as np
import pytest
import trimesh

from nerfdrive_plugin.assets.drawing import drawable
from nerfdrive_plugin.assets.drawing.drawable import Drawable
from nerfdrive_plugin.assets.drawing.layer import Shading
from nerfdrive_plugin.assets.drawing.lighting import SIDE, Lighting, blurred
from nerfdrive_plugin.assets.drawing.preview import preview
from nerfdrive_plugin.assets.drawing.response import Response
from nerfdrive_plugin.assets.drawing.shadows import ShadowMap
from nerfdrive_plugin.assets.generated.vehicles.figure import vehicle
from nerfdrive_plugin.assets.mesh import Material, Mesh, Motion
from nerfdrive_plugin.geometry.pinhole import Pinhole

VIEW = Pinhole(48, 32, 30.0, 30.0, 24.0, 16.0)
RESPONSE = Response()


def mesh_of(triangles, materials, uv=None):
    """Flat triangles (F, 3, 3), each with a material of its own."""
    vertices = np.reshape(triangles, (-1, 3)).astype(np.float32)
    normals = np.repeat(trimesh.triangles.normals(np.array(triangles, float))[0], 3, axis=0).astype(np.float32)
    faces = np.arange(len(vertices), dtype=np.int32).reshape(-1, 3)
    uv = np.zeros((len(vertices), 2), np.float32) if uv is None else np.array(uv, np.float32)
    return Mesh(vertices, normals, np.ones_like(vertices), uv, faces, faces[:, 0] // 3, tuple(materials))


def facing(depth):
    """A triangle that fills the view."""
    return [[-9, -5, depth], [0, 9, depth], [9, -5, depth]]


def drawn(mesh, ambient=0.0, sun=0.0, to_sun=(0, 0, -1), lamps=()):
    """The mesh's frame is the view's."""
    even = np.full((SIDE, SIDE, 3), ambient, np.float32)
    maps = np.concatenate([even.reshape(-1, 3), blurred(even)])
    lighting = Lighting.from_maps(maps, np.array(to_sun, float), np.full(3, sun), 1.0, RESPONSE)
    drawable = Drawable(mesh)
    shadow = drawable.shadow(mesh, lighting.to_sun, 0.05) if sun else ShadowMap.none()
    limits = np.zeros((VIEW.height, VIEW.width), np.float32)
    sunlit = np.ones_like(shadow.depth)
    return drawable.draw(mesh, frozenset(lamps), VIEW, np.eye(4)[:3], np.eye(4), lighting, shadow, sunlit, limits)


def test_depths_are_those_of_rays_even_where_triangles_reach_behind_the_camera():
    random = np.random.default_rng(0)
    triangles = random.uniform([-4, -3, 3], [4, 3, 7], (6, 3, 3)).tolist() + [[[-9, 1, -4], [9, 1.5, -4], [0, 1, 12]]]
    depth = drawn(mesh_of(triangles, [Material()] * 7)).depth

    # The middle and the four corners of each pixel, against each triangle by Cramer's rule.
    offsets = np.array([[0, 0], [-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]])[:, :, None, None]
    rays = VIEW.directions_at(np.arange(VIEW.width) + offsets[:, 0], np.arange(VIEW.height)[:, None] + offsets[:, 1])
    weights = np.einsum("fij,shwj->fshwi", np.linalg.inv(np.swapaxes(triangles, 1, 2)), rays)
    true = np.where((weights >= 0).all(axis=-1), 1 / weights.sum(axis=-1), np.inf)
    is_whole = np.isfinite(true.min(axis=0)).all(axis=0) & (np.ptp(true.argmin(axis=0), axis=0) == 0)
    true = true.min(axis=0)
    assert is_whole.mean() > 0.3
    is_between = (depth > true.min(axis=0) - 1e-3) & (depth < true.max(axis=0) + 1e-3)
    assert is_between[is_whole].mean() > 0.99
    assert np.isinf(depth[np.isinf(true).all(axis=0)]).mean() > 0.99


def test_a_texture_is_laid_in_perspective_and_its_cutoff_makes_holes():
    texture = np.full((64, 2, 4), 255, np.uint8)
    texture[32:, :, 3] = 0
    floor = [[-40, 1, 2], [40, 1, 2], [0, 1, 10]]
    layer = drawn(mesh_of([floor], [Material(texture=texture, cutoff=0.5)], uv=[[0, 0.01], [1, 0.01], [0.5, 0.99]]))
    # Half of the texture ends 6 m away, which is 30 / 6 rows below the middle.
    assert np.flatnonzero(np.isfinite(layer.depth[:, 24])).tolist() == list(range(21, 31))


@pytest.mark.parametrize("degrees", [0, 60])
def test_a_matte_surface_obeys_lambert(degrees):
    angle = np.radians(degrees)
    grey = mesh_of([facing(4)], [Material((0.4, 0.4, 0.4), roughness=1.0)])
    layer = drawn(grey, ambient=0.3, sun=0.8, to_sun=(np.sin(angle), 0, -np.cos(angle)))
    assert RESPONSE.light_of(layer.colour[16, 24, :3]) == pytest.approx(0.4 * (0.3 + 0.8 * np.cos(angle)), rel=0.08)


def test_glass_shows_what_is_behind_it_whatever_the_order():
    lamp = Material((0, 0, 0), emission=(0.4, 0.4, 0.4), lamp="brake")
    panes = [Material((0, 0, 0), opacity=0.5), lamp, Material((0, 0, 0), opacity=0.25), Material(opacity=0.9)]
    mesh = mesh_of([facing(3), facing(4), facing(2), facing(5)], panes)
    layer = drawn(mesh, lamps=["brake"])
    assert RESPONSE.light_of(layer.colour[16, 24, :3]) == pytest.approx(0.4 * 0.5 * 0.75, rel=0.03)
    assert layer.depth[16, 24] == pytest.approx(2.0)
    assert drawn(mesh).colour[16, 24, :3].max() == 0


def test_sparing_the_shading_of_smooth_parts_does_not_show(monkeypatch):
    car = vehicle((4.5, 1.8, 1.45), (0.1, 0.2, 0.6)).posed(Motion())
    spared = preview(car, width=640, height=400).astype(int)
    monkeypatch.setattr(drawable, "Shading", partial(Shading, smooth_spread=0.0))
    errors = np.abs(preview(car, width=640, height=400) - spared).max(axis=2)
    assert np.mean(errors > 0) > 0 and np.mean(errors > 8) < 0.002


def test_a_mesh_is_drawn_the_same_in_any_number_of_shares(monkeypatch):
    car = vehicle((4.5, 1.8, 1.45), (0.1, 0.2, 0.6)).posed(Motion())
    pictures = []
    for threads in (1, 5):
        monkeypatch.setattr("nerfdrive_plugin.assets.drawing.threads.use_torch_threads", lambda count=threads: count)
        pictures.append(preview(car, width=301, height=150))
    assert pictures[0].std() > 10 and np.array_equal(*pictures)
