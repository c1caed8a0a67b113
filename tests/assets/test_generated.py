"""The shipped models' geometry and motion, against closed forms."""

import numpy as np
import pytest
import trimesh

from nerfdrive_plugin.assets.generated.parts import X, Y, circle, within
from nerfdrive_plugin.assets.generated.people.figure import person
from nerfdrive_plugin.assets.generated.solids import ball, box
from nerfdrive_plugin.assets.generated.vehicles.designs import DESIGNS
from nerfdrive_plugin.assets.generated.vehicles.figure import nearest_shape, vehicle
from nerfdrive_plugin.assets.looks import CLOTHES, SHIPPED, Look, linear
from nerfdrive_plugin.assets.mesh import Motion

RED = (0.5, 0.02, 0.02)
MAN = Look("man", "red", "jacket")


def area_of(part):
    return trimesh.triangles.area(part.points).sum()


def vertices_of(mesh, wanted):
    """Indices of those whose material is wanted."""
    chosen = np.array([wanted(material) for material in mesh.materials])
    return np.unique(mesh.faces[chosen[mesh.material_of_face]])


def test_a_cut_takes_out_its_outline_and_loses_nothing():
    slab = box((-1, -1, 0), (1, 1, 0.1), "any", lines=((0.3, 0.55), (0.45,), ()))
    inside, outside = slab.split(within(X, Y, circle((0.1, 0.2), 0.5, 6)))
    hexagon = 1.5 * np.sqrt(3) * 0.5**2
    assert area_of(inside) == pytest.approx(2 * hexagon)
    assert area_of(outside) == pytest.approx(8.8 - 2 * hexagon)


def test_a_bent_sphere_has_an_ellipsoids_normals():
    radii = np.array([2.0, 1.0, 0.5])
    egg = ball((0, 0, 0), 1.0, "any", sides=48).bent(lambda points: points * radii)
    truth = egg.points / radii**2
    assert ((egg.normals * truth).sum(axis=-1) / np.linalg.norm(truth, axis=-1)).min() > 0.99


@pytest.mark.parametrize("shape", DESIGNS)
def test_a_vehicle_fills_any_box_and_has_its_lamps_in_their_places(shape):
    size = np.multiply(DESIGNS[shape].size, (0.93, 1.04, 1.05))
    mesh = vehicle(size, RED, shape).posed(Motion())
    assert np.allclose([-mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)], size / 2, atol=0.025)
    facing = trimesh.triangles.cross(mesh.vertices[mesh.faces]) * mesh.normals[mesh.faces].sum(axis=1)
    assert (facing.sum(axis=1) > 0).mean() > 0.99

    def lamp(name):
        return mesh.vertices[vertices_of(mesh, lambda material: material.lamp == name)]

    assert (lamp("head")[:, X] > 0.35 * size[X]).all() and (lamp("tail")[:, X] < -0.35 * size[X]).all()
    assert (lamp("brake")[:, X] < 0).all() and np.ptp(lamp("brake")[:, Y]) > 0.8 * size[Y]
    assert (lamp("left")[:, Y] > 0).all() and (lamp("right")[:, Y] < 0).all()
    assert lamp("left")[:, X].min() < -0.4 * size[X] and lamp("left")[:, X].max() > 0.4 * size[X]


def test_a_size_chooses_a_shape():
    sizes = (3.7, 1.65, 1.5), (4.8, 1.95, 1.75), (5.9, 2.0, 2.5), (8.5, 2.5, 3.5), (13, 2.9, 3.3)
    assert [nearest_shape(size) for size in sizes] == ["hatchback", "suv", "van", "truck", "bus"]


@pytest.mark.parametrize("curvature", [0.0, 0.1, -0.1])
def test_tyres_do_not_slip_sideways_or_along(curvature):
    """The rear axle's middle drives on a circle."""
    figure = vehicle((4.3, 1.8, 1.48), RED, "saloon")
    step = 0.002
    before, after = (figure.posed(Motion(0, distance, 5, curvature)).vertices for distance in (0, step))
    is_down = before[:, 2] < 0.001 - 0.74
    from_the_axle = before[is_down] - [figure.hubs[:, X].min(), 0, 0]
    carried = step * np.column_stack([1 - curvature * from_the_axle[:, Y], curvature * from_the_axle[:, X]])
    rolled = (after - before)[is_down, :2]
    cosines = (rolled * carried).sum(axis=1) / np.linalg.norm(rolled, axis=1) / np.linalg.norm(carried, axis=1)
    assert is_down.sum() >= 8 and cosines.max() < -0.999
    assert np.allclose(np.linalg.norm(rolled, axis=1), step, rtol=0.02)


@pytest.mark.parametrize(
    ("height", "speed", "runs"),
    [(1.75, 0.6, False), (1.75, 1.4, False), (1.75, 2.1, False), (1.75, 3, True), (1.75, 5, True), (1.2, 2, True)],
)
def test_feet_that_are_down_do_not_slide(height, speed, runs):
    figure = person(height, MAN)
    step = 0.02
    distances = np.arange(0, 3.3, step)
    places = np.array([figure.posed(Motion(d / speed, d, speed)).vertices + [d, 0, height / 2] for d in distances])
    is_down = places[..., 2] < 0.004
    stays_down = is_down[1:] & is_down[:-1]
    slips = np.linalg.norm(np.diff(places[..., :2], axis=0), axis=-1)[stays_down]
    assert np.quantile(slips, 0.9) < 0.1 * step
    assert places[..., 2].min() > -0.015
    assert (places[..., 2].min(axis=1) > 0.02).any() == runs


@pytest.mark.parametrize("name", ["pedestrian", "child", "cyclist"])
def test_people_at_rest_keep_to_their_boxes(name):
    shipped = SHIPPED[name]
    half = np.array(shipped.size) / 2
    for variant, clothes in enumerate(CLOTHES):
        look = Look(shipped.shapes[variant % 2], "blue", clothes, variant)
        vertices = person(shipped.size[2], look, rides=name == "cyclist").posed(Motion()).vertices
        assert (np.abs(vertices) < half + 0.015).all()
        assert np.ptp(vertices[:, 2]) > 0.97 * shipped.size[2]


def test_a_cyclists_feet_go_round_in_turn_and_one_is_down_at_a_stop():
    figure = person(1.75, MAN, rides=True)
    standing = figure.posed(Motion())
    soles = vertices_of(
        standing, lambda material: material is standing.materials[figure.rig.material_names.index("sole")]
    )
    assert standing.vertices[soles, 2].min() == pytest.approx(-0.875, abs=0.005)
    paths = np.array([figure.posed(Motion(0, d, 5)).vertices[soles] for d in np.arange(0, 4.4, 0.1)])
    left, right = (paths[:, side * paths[0, :, Y] > 0].mean(axis=1) for side in (1, -1))
    assert np.allclose(np.ptp(left[:, [0, 2]], axis=0), 2 * 0.17, atol=0.04)
    assert np.corrcoef(left[:, 2], right[:, 2])[0, 1] < -0.98


def test_paint_is_the_colour_that_was_asked_for():
    assert linear("#ff8000") == pytest.approx((1.0, 0.216, 0.0), abs=0.005)
    mesh = vehicle((4.3, 1.8, 1.48), RED).posed(Motion())
    areas = trimesh.triangles.area(mesh.vertices[mesh.faces])
    is_red = np.array([material.colour == RED for material in mesh.materials])[mesh.material_of_face]
    assert 8 < areas[is_red].sum() < 16
