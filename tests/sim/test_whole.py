"""What is added where the recording did not look, against the generated street."""

import numpy as np
import pytest
import torch
import trimesh
from plyfile import PlyData, PlyElement

from benchmarks.whole import disagreement
from nerfdrive_plugin import NerfdriveError, Simulator
from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.finish.completion.sky import fill_sky
from nerfdrive_plugin.finish.completion.tints import even_out_tints
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, row_width
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.sensors.camera import SensorRenderer
from nerfdrive_plugin.scene.sky import Sky
from nerfdrive_plugin.studio.runs import open_run
from tests.helpers import DEMO, FRONT, without_detail


@pytest.fixture
def sim(whole_scene):
    return Simulator.open(whole_scene)


def alone(sim, like, place):
    for actor in list(sim.world.actors):
        sim.remove_actor(actor.id)
    number = sim.add_actor(like, place)
    return number, sim.camera(FRONT, np.eye(4), 0.0)


def pixel_of(sim, point):
    camera = sim.calibration(FRONT)
    column, row = camera.lens.project(transform(invert(camera.body_from_camera), np.array([point])))[0][0]
    return round(row), round(column)


@pytest.mark.parametrize("like", [1, "car", "van"])
@pytest.mark.parametrize("yaw", [90, 180, 300])
def test_a_vehicle_stops_both_sensors_from_every_side(sim, like, yaw):
    number, picture = alone(sim, like, optics.placed((10, 0, 0.9), yaw=yaw))
    eye = sim.calibration(FRONT).body_from_camera[:3, 3]
    for point in np.array([[10, y, 0.75] for y in (-0.4, 0, 0.4)]):
        distance = np.linalg.norm(point - eye)
        assert picture.objects[pixel_of(sim, point)] == number
        assert distance - 3.2 < sim.cast(eye, [(point - eye) / distance], 0.0)[0] < distance


def test_a_mesh_keeps_its_size_and_colour(sim, tmp_path):
    box = trimesh.creation.box((1.0, 1.2, 2.0))
    box.visual.vertex_colors = [20, 30, 220, 255]
    box.export(tmp_path / "box.glb")
    number, picture = alone(sim, tmp_path / "box.glb", optics.placed((8, 0, 0.6)))
    red, _, blue = picture.rgb[pixel_of(sim, (7, 0, 0.6))].astype(int)
    assert blue > red + 60
    assert np.allclose(next(b for b in sim.boxes(np.eye(4), 0.0) if b.id == number).size, [2, 1, 1.2], atol=0.1)
    assert sim.cast([0, 0, 0.6], [[1.0, 0, 0]], 0.0)[0] == pytest.approx(7, abs=0.1)


def test_a_splat_file_is_an_actor_and_a_damaged_one_is_an_error(sim, tmp_path):
    names = "x y z scale_0 scale_1 scale_2 rot_0 rot_1 rot_2 rot_3 opacity f_dc_0 f_dc_1 f_dc_2"
    centres = np.random.default_rng(0).uniform(-1, 1, (3000, 3)) * [0.5, 0.6, 1.0]
    rows = [(*centre, -3, -3, -3, 1, 0, 0, 0, 4, 1.5, -1.5, -1.5) for centre in centres]
    table = np.array(rows, [(name, "f4") for name in names.split()])
    PlyData([PlyElement.describe(table, "vertex")]).write(tmp_path / "red.ply")
    number, picture = alone(sim, tmp_path / "red.ply", optics.placed((8, 0, 0.6)))
    red, green, _ = picture.rgb[pixel_of(sim, (7, 0, 0.6))].astype(int)
    assert red > green + 60 and picture.objects[pixel_of(sim, (7, 0, 0.6))] == number
    for name in ("bad.ply", "bad.glb"):
        (tmp_path / name).write_bytes(b"ply\nnothing")
        with pytest.raises(NerfdriveError, match=name):
            sim.add_actor(tmp_path / name, np.eye(4))


def test_reset_brings_back_the_recording(sim):
    before = sim.camera(FRONT, np.eye(4), 0.0)
    alone(sim, "truck", optics.placed((12, 0, 1.5)))
    sim.reset()
    assert np.array_equal(sim.camera(FRONT, np.eye(4), 0.0).rgb, before.rgb)


def test_the_two_sensors_see_one_street_when_the_camera_is_turned(sim):
    assert disagreement(sim, 0.0, 90.0) < 0.15


def test_seen_is_low_where_the_picture_is_wrong(sim):
    camera = sim.calibration(FRONT)
    pixels = np.stack(np.meshgrid(np.arange(camera.lens.width), np.arange(camera.lens.height)), axis=-1)
    rays, errors, seen = camera.lens.unproject(pixels.astype(float))[0], [], []
    for yaw in (0, -60, -120, 180):
        pose = DEMO.drive_from_body(0.6) @ optics.placed((0, 1, 0), yaw=yaw)
        picture = sim.camera(FRONT, pose, 0.6)
        errors.append(np.abs(picture.rgb / 255 - DEMO.look(pose @ camera.body_from_camera, rays, 0.6)[0]).mean(axis=2))
        seen.append(picture.seen)
    errors, seen = np.array(errors), np.array(seen)
    assert seen.min() >= 0 and seen.max() <= 1 and seen[0].mean() > 2 * seen[2].mean()
    assert errors[seen < 0.2].mean() > 1.5 * errors[seen > 0.6].mean()


def test_making_a_run_whole_leaves_its_model_as_it_was_trained(splat_run, whole_scene):
    run = open_run(splat_run)
    run.config.pipeline.model.complete = True
    before = {name: value.clone() for name, value in run.model.state_dict().items()}
    assert len(run.world().scene.gaussians) > 2 * len(run.model.gaussians)
    assert all(value.equal(before[name]) for name, value in run.model.state_dict().items())


def test_a_film_draws_what_a_camera_does_and_an_exports_one_table_nearly_so(sim):
    parked = min(sim.world.setting.parked, key=lambda track: abs(track.resting_pose[0, 3] - 10))
    sim.set_actor(parked.id, optics.placed((9, 2, 0.75)))
    sim.set_actor(1, optics.placed((12, -1, 0.75)))
    sim.add_actor("pedestrian", optics.placed((6, 0, 0.9)))
    sim.world.library.settle_looks(sim.traffic, sim.world.path, sim.times)  # As a film does.
    overlaid = sim.camera(FRONT, np.eye(4), 0.0).rgb.astype(int)
    world = sim.world.showing(sim.traffic)
    sensor = SensorRenderer(world.device, world.lens(0), 0)
    assert world.scene.overlay is None and len(world.scene.gaussians) != len(sim.world.scene.gaussians)
    assert np.abs(sensor(world.render, world.extrinsics[0], 0.0).rgb - overlaid).mean() < 0.5

    sim = without_detail(sim)  # An export of splats has none.
    overlaid = sim.camera(FRONT, np.eye(4), 0.0).rgb.astype(int)
    unchanged = np.abs(sensor(sim.world.render, world.extrinsics[0], 0.0).rgb - overlaid).mean()
    assert unchanged > 3
    assert np.abs(sensor(world.scene.render, world.extrinsics[0], 0.0).rgb - overlaid).mean() < unchanged / 2


def test_the_roads_specks_lose_their_tints_and_a_yellow_line_keeps_its_own():
    places = np.stack(np.meshgrid(np.arange(60), np.arange(40), [0]), axis=-1).reshape(-1, 3) * 0.05
    is_line = np.abs(places[:, 1] - 1) < 0.06
    paint = np.where(is_line[:, None], [0.85, 0.7, 0.2], 0.35)
    specks = np.random.default_rng(0).normal(0, 0.04, paint.shape)
    table = torch.zeros(len(places), row_width(1))
    table[:, :3] = torch.from_numpy(places)
    table[:, COLOUR : COLOUR + 3] = torch.from_numpy((paint + specks - 0.5) / CONSTANT_HARMONIC)
    gaussians = Gaussians(1, 100.0, 500.0)
    gaussians.restore({"table": table, "on_road": torch.ones(len(table)), "coverage": torch.ones(len(table), 5)})
    even_out_tints(gaussians)

    errors = gaussians.table[:, COLOUR : COLOUR + 3].numpy() * CONSTANT_HARMONIC + 0.5 - paint
    tints = errors - errors.mean(axis=1, keepdims=True)
    assert np.allclose(errors.mean(axis=1), specks.mean(axis=1), atol=1e-5)
    assert tints[~is_line].std() < 0.013 and np.abs(tints[is_line].mean(axis=0)).max() < 0.02


def test_the_sky_takes_no_colour_from_the_edge_of_what_was_seen():
    sky = Sky(np.array([0, 0, 1.0]))
    blue = torch.tensor([0.5, 0.7, 0.9])
    sky.fill(blue)
    sky.coverage = np.zeros((96, 192), np.float32)
    sky.coverage[48:56, 70:120] = 1
    sky.maps[0].data[0, 55:58, 70:120] += 0.8  # Pink, in the top row that was seen and in those that it holds.
    fill_sky(sky)
    directions, colours = sky.dome(4000)
    assert (colours[directions[:, 2] > np.sin((56 / 95 - 0.5) * np.pi)] - blue).abs().max() < 0.01
