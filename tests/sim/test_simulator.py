"""The API, from a scene file, against the generator's truth."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest

from nerfdrive_plugin import Beams, Camera, NerfdriveError, OpenCvLens, Simulator, Trajectory
from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import invert, pose_from, transform
from tests.helpers import DEMO, FISHEYE, FRONT, ROOT, WIDE, environment, shell

LEFT = optics.placed((0, 1.5, 0))


@pytest.fixture
def sim(scene_file):
    return Simulator.open(scene_file)


def true_ranges(origin, directions, time, demo=DEMO):
    return demo.look(optics.placed(origin), directions, time)[1]


def of(boxes, number):
    return next(box for box in boxes if box.id == number)


def test_a_scene_file_draws_as_its_run_does_and_says_nothing(sim, splat_run, capfd):
    run = Simulator.open(splat_run)
    assert sim.cameras == [FRONT, WIDE, FISHEYE] and np.allclose(sim.times, DEMO.times)
    for name in sim.cameras:
        ours, theirs = (one.camera(name, one.recorded_pose(0.7) @ LEFT, 0.7) for one in (sim, run))
        assert all(np.array_equal(value, vars(theirs)[key], equal_nan=True) for key, value in vars(ours).items())
    assert np.array_equal(*(one.lidar(np.eye(4), 0.0).points for one in (sim, run)))
    assert capfd.readouterr() == ("", "")


def test_it_opens_without_nerfstudio(scene_file):
    code = f"from nerfdrive_plugin import Simulator; import sys; s = Simulator.open({str(scene_file)!r}); "
    code += "s.camera(s.cameras[0], s.recorded_pose(0), 0); assert 'nerfstudio' not in sys.modules"
    done = shell(sys.executable, "-c", code)
    assert done.stdout == done.stderr == ""


def test_a_camera_that_the_car_never_had_sees_the_true_depths_and_objects(sim):
    lens, mount = OpenCvLens(90, 60, 70, 70, 44.5, 29.5), LEFT @ DEMO.cameras[FRONT].body_from_camera
    picture = sim.camera(Camera(lens, mount), DEMO.drive_from_body(0.4), 0.4)
    rays = lens.unproject(np.stack(np.meshgrid(np.arange(90.0), np.arange(60.0)), axis=-1))[0]
    colours, depth = DEMO.look(DEMO.drive_from_body(0.4) @ mount, rays / rays[..., 2:], 0.4)
    assert np.abs(picture.rgb / 255 - colours).mean() < 0.07
    assert np.median(np.abs(picture.depth / depth - 1)[depth < 30]) < 0.03
    yellow = (colours[..., 0] > 0.4) & (colours[..., 2] < 0.3 * colours[..., 1])
    assert yellow.sum() > 20 and (picture.objects[yellow] == 1).mean() > 0.7 and (picture.objects == 1).mean() < 0.15


def test_rays_meet_a_held_out_sweeps_returns(sim, drive):
    sweep = read_sweep(open_drive(drive), 1008)
    ranges = np.linalg.norm(to_points := sweep.points - sweep.origins, axis=1)
    errors = np.abs(sim.cast(sweep.origins, to_points / ranges[:, None], sweep.times) - ranges)
    assert np.median(errors) < 0.03 and (errors < 0.3).mean() > 0.85
    assert sim.cast([[0, 0, 2.0]], [[0, 0, 1.0]], 0.0).tolist() == [np.inf]


@pytest.mark.parametrize("beams", [None, Beams.even(16, -15, 5, 360, (0.5, 0.0, 2.3))])
def test_a_sweep_from_another_lane_lies_on_the_true_surfaces_all_round(sim, drive, beams):
    pose = DEMO.drive_from_body(0.7) @ LEFT
    sweep = sim.lidar(pose, 0.7, beams=beams)
    eye = (pose @ (beams or sim.beams).body_from_lidar)[:3, 3]
    to_points = transform(pose, sweep.points) - eye
    assert np.median(np.abs(true_ranges(eye, to_points, 0.7) - 1)) < 0.005 and (sweep.points[:, 0] < -5).mean() > 0.1
    if beams is None:
        assert len(sweep.points) == pytest.approx(len(read_sweep(open_drive(drive), 1008).points), rel=0.15)
    box = of(sim.boxes(pose, 0.7), 1)
    on_it = transform(invert(box.body_from_object), sweep.points[sweep.objects == 1])
    assert len(on_it) > 10 and (np.abs(on_it) < box.size / 2 + 0.4).all()


def test_actors_are_set_added_and_removed_between_calls(sim):
    pose = sim.recorded_pose(0.0)

    def seen(number):
        return (sim.camera(FRONT, pose, 0.0).objects == number).sum(), (sim.lidar(pose, 0.0).objects == number).sum()

    parked = min((box for box in sim.boxes(pose, 0.0) if box.id > 2 and box.centre[0] > 6), key=lambda b: b.centre[0])
    assert min(seen(1)) > 10 and min(seen(parked.id)) > 10
    added = sim.add_actor(1, optics.placed((9, 3, 0.75)))
    sim.remove_actor(1)
    assert seen(1) == (0, 0) and min(seen(added)) > 10
    sim.set_actor(parked.id, optics.placed((10, 0, 0.75)))
    assert (
        np.allclose(of(sim.boxes(pose, 0.0), parked.id).centre, [10, 0, 0.75], atol=0.1) and min(seen(parked.id)) > 10
    )
    assert sim.cast([[4, 0, 0.7]], [[1.0, 0, 0]], 0.0)[0] == pytest.approx(6 - parked.size[0] / 2, abs=0.5)
    assert 1 not in [box.id for box in sim.boxes(pose, 0.0)]


def test_a_moved_actor_darkens_the_road_beneath_it(sim):
    down = optics.placed((9, 1.0, 0.35), pitch=90) @ pose_from(BODY_FROM_LEVEL_CAMERA)
    beneath = Camera(OpenCvLens(20, 20, 20, 20, 9.5, 9.5), down)
    sim.remove_actor(1)
    before = sim.camera(beneath, np.eye(4), 0.0).rgb.mean()
    sim.set_actor(2, optics.placed((9, 1.0, 0.75)))
    assert sim.camera(beneath, np.eye(4), 0.0).rgb.mean() < 0.7 * before


def test_a_rolling_shutter_follows_the_motion_that_is_asked_for(sim):
    shutter, pose = sim.world.scene.shutter, DEMO.drive_from_body(0.6)
    shutter.offsets.zero_()
    shutter.readouts.fill_(2.0)
    truth = replace(DEMO, readout_ms=200.0).photograph(FISHEYE, 0.6).astype(int)
    errors = {
        v: np.abs(sim.camera(FISHEYE, pose, 0.6, (v, 0, 0)).rgb - truth)[8:45, 25:90].mean() for v in (-8, 0, 8, 16)
    }
    assert min(errors, key=errors.get) == 8


def test_mistakes_raise_ordinary_exceptions(sim, vanilla_run):
    for call, kind, words in (
        (lambda: sim.camera("NOPE", np.eye(4), 0), NerfdriveError, FRONT),
        (lambda: sim.camera(FRONT, 2 * np.eye(4), 0), ValueError, "rigid"),
        (lambda: sim.lidar(np.eye(4), np.nan), ValueError, "finite"),
        (lambda: sim.cast([[0, 0, 0]], [[2, 0, 0]], 0), ValueError, "unit"),
        (lambda: sim.remove_actor(77), NerfdriveError, "no such object"),
        (lambda: Simulator.open(vanilla_run), NerfdriveError, "no Gaussians"),
    ):
        with pytest.raises(kind, match=words):
            call()


def test_the_manuals_examples_run(scene_file, tmp_path, monkeypatch):
    (tmp_path / "street.nerfdrive").symlink_to(scene_file)
    monkeypatch.chdir(tmp_path)
    for page in ("README.md", "docs/simulator.md"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), names := {})
        assert names["picture"].rgb.std() > 10 and len(names["sweep"].points) > 1000


def test_the_manuals_loop_runs(scene_file, tmp_path, monkeypatch):
    (tmp_path / "street.nerfdrive").symlink_to(scene_file)
    monkeypatch.chdir(tmp_path)
    loop, snapshots = re.findall(r"```python\n(.*?)```", (ROOT / "docs/closed-loop.md").read_text(), re.DOTALL)
    exec(loop, names := {})
    assert names["info"]["ended"] == "time" and names["observation"]["speed"] == 0
    exec(snapshots, names)
    assert names["info"]["t"] == 0 and names["observation"]["speed"] > 1


def test_the_closed_loop_stops_short_of_the_car_that_cuts_in(scene_file):
    lines = [line.split() for line in shell(sys.executable, ROOT / "examples/brake.py", scene_file).stdout.splitlines()]
    speeds, gaps = (np.array([float(line[column]) for line in lines]) for column in (2, 5))
    assert speeds[5] == speeds[0] > 2 and speeds[-1] < 0.5 and 1 < gaps.min() < 10


def test_impossible_sensors_and_poses_are_refused_at_once(sim):
    mirror = np.diag([1.0, -1, 1, 1])
    for call, words in (
        (lambda: sim.camera(FRONT, mirror, 0), "mirrored"),
        (lambda: sim.set_actor(1, Trajectory(np.zeros(1), mirror[None])), "mirrored"),
        (lambda: Camera(OpenCvLens(64, 48, 0, 50, 32, 24), np.eye(4)), "focal"),
        (lambda: Camera(OpenCvLens(60000, 40000, 50, 50, 32, 24), np.eye(4)), "limit"),
        (lambda: Beams.even(2000, -10, 10, 1_000_000, (0, 0, 2)), "limit"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


FORK = """
import multiprocessing, sys, torch
from nerfdrive_plugin import Simulator
torch.set_num_threads(2)
sim = Simulator.open(sys.argv[1])
def sense(_):
    return sim.camera(sim.cameras[0], sim.recorded_pose(0), 0).rgb, sim.lidar(sim.recorded_pose(0), 0).points
ours = sense(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    theirs = pool.apply_async(sense, [0]).get(400)
assert abs(ours[0].astype(int) - theirs[0]).max() <= 1 and abs(ours[1] - theirs[1]).max() < 1e-3
"""


def test_a_forked_child_senses_what_its_parent_does(scene_file):
    shell(sys.executable, "-c", FORK, scene_file, env=environment(OMP_NUM_THREADS=2))


def test_an_id_that_is_no_number_has_the_same_number_everywhere(scene_file, tmp_path):
    numbers = []
    for names in (["van", "taxi"], ["taxi", "van"]):
        entries = "".join(f"  - {{clone: 1, id: {name}, start: {len(name) * 5}}}\n" for name in names)
        (tmp_path / "a.yaml").write_text("actors:\n" + entries)
        sim = Simulator.open(scene_file)
        sim.load_scenario(tmp_path / "a.yaml")
        numbers.append({box.id: round(box.centre[0]) for box in sim.boxes(np.eye(4), 0.0)})
    assert numbers[0] == numbers[1]
    (tmp_path / "b.yaml").write_text(f"actors:\n  - {{id: {max(numbers[0])}, remove: true}}")
    sim.load_scenario(tmp_path / "b.yaml")
    assert len(sim.boxes(np.eye(4), 0.0)) == len(numbers[0]) - 1
