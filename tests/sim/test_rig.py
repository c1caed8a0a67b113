"""A user's own sensors and car, on the written street, whose geometry is known."""

import json
import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env

from nerfdrive_plugin import Camera, NerfdriveError, Simulator
from nerfdrive_plugin.drive.aimotive.calibration import entry_from_calibration
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.rig.files import read_rig
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.ego.car import Car
from tests.traffic.courses import course_of, episode_of, track_of

RIG = """
cameras:
  left: &usual {width: 96, height: 64, fx: 70, position: [1.0, 0.8, 1.6], yaw: 90, rate: 4}
  front: {<<: *usual, position: [1.7, 0, 1.5], yaw: 0, pitch: 5, distortion: [-0.1, 0.01, 0, 0], rate: 10}
  back: {model: fisheye, width: 64, height: 64, fx: 20, position: [-1, 0, 0.9], yaw: 180}
lidar: {lasers: 8, lowest: -25, highest: 0, steps: 90, position: [1.2, 0, 2.0]}
vehicle: {wheelbase: 2.9, length: 4.9, width: 1.9, max_steering: 30, max_braking: 6}
"""


def rig_file(folder, text=RIG, name="rig.yaml"):
    (folder / name).write_text(text)
    return folder / name


def test_a_camera_looks_where_its_angles_say(tmp_path):
    cameras = read_rig(rig_file(tmp_path)).cameras
    dip = np.radians(5)
    axes = {"left": [0, 1, 0], "front": [np.cos(dip), 0, -np.sin(dip)], "back": [-1, 0, 0]}
    for name, axis in axes.items():
        assert cameras[name].body_from_camera[:3, 2] == pytest.approx(axis, abs=1e-9)
        assert cameras[name].body_from_camera[2, 1] < -0.99  # Its picture's y is down.
    front = cameras["front"]
    point = (invert(front.body_from_camera) @ [12, 3, 0, 1])[:3]
    matrix = np.array([[70, 0, 47.5], [0, 70, 31.5], [0, 0, 1]])
    truth, _ = cv2.projectPoints(point[None], np.zeros(3), np.zeros(3), matrix, np.array([-0.1, 0.01, 0, 0]))
    assert front.lens.project(point)[0] == pytest.approx(truth.ravel())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[1.7, 0, 1.5]", "[1700, 0, 1500]", "line 4.*position is '1700'"),
        ("[1.7, 0, 1.5]", "[1.7, 0, -1.5]", "not above the ground"),
        ("max_steering: 30", "max_steering: 0.5", "line 7.*max_steering"),
        ("wheelbase: 2.9", "wheelbase: 5.9", "axle outside"),
        ("wheelbase", "wheelbas", "Did you mean"),
        ("fx: 20, ", "", "line 5.*back lacks fx"),
        ("fx: 70", "fx: 0.7", "fx is '0.7'"),
        ("0.01, 0, 0]", "0.01]", "has 2 numbers"),
        ("fisheye", "mei", "lacks xi"),
        ("width: 64", "width: 64.5", "whole number"),
        ("  back:", "  left:", "stands twice"),
        ("width: 96, height: 64", "width: 16000, height: 16000", "megapixels"),
    ],
)
def test_a_slip_in_a_rig_is_named_with_its_line(tmp_path, old, new, words):
    with pytest.raises(NerfdriveError, match=words):
        read_rig(rig_file(tmp_path, RIG.replace(old, new)))


def test_the_body_frame_is_beneath_the_rear_axle_wherever_the_recordings_was():
    """This recording's origin is 0.9 m up, 0.3 m to the left of the car's line, and at its middle."""
    plain = course_of()
    vehicle = Vehicle(pose_from(np.eye(3), (0, 0, -0.9)), outline=(-2.2, 2.2, -1.3, 0.7))
    path = Trajectory(plain.path.times, plain.path.poses @ pose_from(np.eye(3), (0, 0.3, 0.9)))
    course = Course(path, path.times, vehicle, plain.cast, plain._road_map, None).with_car(Car(wheelbase=3.0))
    episode = episode_of(course)
    assert episode.pose[:3, 3] == pytest.approx([-1.35, 0, 0], abs=1e-6)
    assert (episode.ego.x, episode.ego.y) == pytest.approx((-1.35, 0), abs=1e-6)
    assert np.abs(episode.route_ahead()[:, 1]).max() < 1e-4


def test_the_car_has_the_rigs_size_wheelbase_and_limits():
    parked = track_of("1", (40, 2.3))
    van = Car(wheelbase=4.0, length=7.0, width=3.0, rear_overhang=2.0, max_steering=0.1, max_braking=4.0)
    course = course_of(parked=[parked])

    def driven(course, action, steps=1000):
        episode = episode_of(course)
        while not episode.ended and episode.steps < steps:
            episode.step(action)
        return episode

    assert driven(course, (0, 0)).collision is None
    hit = driven(course.with_car(van), (0, 0))
    assert hit.collision and 38 <= hit.ego.x + 5.0 < 39.5
    start = episode_of(course).ego.speed
    assert driven(course.with_car(van), (-8, 0), 5).ego.speed == pytest.approx(start - 2.0)
    assert driven(course.with_car(van), (0, 0.5), 5).yaw_rate == pytest.approx(start * np.tan(0.1) / 4.0)


def test_actuators_follow_with_their_time_constants():
    episode = episode_of(course_of().with_car(Car(acceleration_lag=0.4, steering_lag=0.2)))
    start = episode.ego.speed
    for _ in range(5):
        episode.step((-3.0, 0.02))
    assert episode.ego.speed == pytest.approx(start - 3 * (0.5 - 0.4 * (1 - np.exp(-0.5 / 0.4))))
    assert episode.ego.steering == pytest.approx(0.02 * (1 - np.exp(-0.5 / 0.2)))


@pytest.mark.parametrize(("latency", "step"), [(0.0, 0.1), (0.15, 0.1), (0.4, 0.1), (0.13, 0.5), (0.033, 0.02)])
def test_an_action_takes_hold_after_its_latency(latency, step):
    episode = episode_of(course_of(), step=step)
    start, first = episode.ego.speed, episode.ego.x
    while episode.time < 4:
        episode.step((-5.0, 0.0), latency)
    assert episode.ego.x - first == pytest.approx(start * latency + start**2 / 10)


def test_a_quick_answer_does_not_overtake_a_slow_one():
    episode = episode_of(course_of())
    start = episode.ego.speed
    for latency in (0.45, 0.0, 0.0, 0.0, 0.0):
        episode.step((-4.0, 0.0), latency)
    assert episode.ego.speed == pytest.approx(start - 4 * 0.05)


@pytest.mark.parametrize("latency", [0.25, 0.7])
def test_a_late_plan_is_followed_where_it_was_made(latency):
    """Each plan is the same curve in the drive frame, which moves over by a lane."""
    episode = episode_of(course_of())
    speed = episode.ego.speed

    def aside(x):
        return 1.5 * (1 - np.cos(np.pi * np.clip((x - 15) / 50, 0, 1)))

    errors = []
    while episode.time < 10:
        seconds = np.arange(1, 13) / 4
        x = speed * (episode.time + seconds)
        plan = (np.column_stack([x, aside(x)]) - episode.pose[:2, 3]) @ episode.pose[:2, :2]
        episode.step(np.column_stack([seconds, plan]), latency)
        errors.append(episode.pose[:2, 3] - [speed * episode.time, aside(episode.pose[0, 3])])
    assert np.abs(errors).max() < 0.1


def test_a_late_plan_to_stop_where_the_car_has_passed_stops_it():
    episode = episode_of(course_of())
    start = episode.ego.speed
    for _ in range(10):
        episode.step([[0.5, 1.0, 0.0], [1.0, 1.5, 0.0], [2.0, 1.5, 0.0]], 0.5)
    assert episode.ego.speed == pytest.approx(start - 8 * 0.5)


def test_a_rigs_sensors_see_the_street_from_their_places_at_their_rates(scene_file, tmp_path):
    env = DriveEnv(scene_file, rig=rig_file(tmp_path), odometry=True)
    check_env(env, skip_render_check=True)
    observation, info = env.reset(seed=0)
    assert observation["left"].shape == (64, 96, 3) and observation["back"].shape == (64, 64, 3)
    assert env.action_space.low == pytest.approx([-6, -np.pi / 6])
    lowest = observation["lidar"][:90]
    lowest = lowest[lowest.any(axis=1) & (np.abs(lowest[:, 1]) < 2)]
    assert np.median(np.hypot(lowest[:, 0] - 1.2, lowest[:, 1])) == pytest.approx(2 / np.tan(np.radians(25)), abs=0.1)
    assert np.abs(np.median(lowest[:, 2])) < 0.05

    first_pose = info["pose"]
    seen = [observation]
    for _ in range(6):
        observation, *_, info = env.step((0.0, 0.01))
        seen.append(observation)
        if len(seen) == 5:
            state = pickle.loads(pickle.dumps(env.snapshot()))
    assert [float(one["left_time"][0]) for one in seen] == [0, 0, 0, 0.3, 0.3, 0.5, 0.5]
    assert [float(one["front_time"][0]) for one in seen] == [float(one["time"][0]) for one in seen]
    assert (seen[3]["left"] == seen[4]["left"]).all() and (seen[4]["left"] != seen[5]["left"]).any()
    assert first_pose @ observation["pose"] == pytest.approx(info["pose"])
    assert observation["yaw_rate"] == pytest.approx(observation["speed"] * np.tan(0.01) / 2.9, rel=1e-3)
    restored, _ = env.restore(state)
    assert all((restored[key] == seen[4][key]).all() for key in restored)

    assert set(DriveEnv(scene_file, rig=tmp_path / "rig.yaml", cameras="back", lidar=False).reset()[0]) == {
        "speed",
        "route",
        "back",
    }
    with pytest.raises(NerfdriveError, match=r"front is read 10 times a second.*0\.1 s or less"):
        DriveEnv(scene_file, rig=tmp_path / "rig.yaml", step=0.2)


def test_a_recordings_calibration_puts_its_cameras_where_they_were(scene_file, tmp_path):
    sim = Simulator.open(scene_file)
    cameras = {name: sim.calibration(name) for name in sim.cameras}
    entries = {
        name: entry_from_calibration(name, Calibration(camera.lens, camera.body_from_camera, None), None)
        for name, camera in cameras.items()
    }
    theirs, _ = DriveEnv(scene_file, rig=rig_file(tmp_path, json.dumps(entries), "calibration.json")).reset(seed=0)
    in_their_places = {name: replace(camera, exposure_of=name) for name, camera in cameras.items()}
    ours, _ = DriveEnv(scene_file, cameras=in_their_places).reset(seed=0)
    for name in cameras:
        assert np.abs(theirs[name].astype(int) - ours[name]).mean() < 0.1


def test_a_rigs_camera_has_the_exposure_of_the_real_one_that_looks_its_way(scene_file, tmp_path):
    env = DriveEnv(scene_file, rig=rig_file(tmp_path))
    sim = env.sim
    for camera in env.rig.cameras.values():
        alignments = {name: sim.calibration(name).body_from_camera[:3, 2] for name in sim.cameras}
        best = max(axis @ camera.body_from_camera[:3, 2] for axis in alignments.values())
        assert alignments[camera.exposure_of] @ camera.body_from_camera[:3, 2] > best - 0.05

    sim = Simulator.open(scene_file)
    appearance = sim.world.scene.appearance
    with torch.no_grad():
        appearance.over_time.zero_()
        appearance.base[-1] = torch.tensor([np.log(0.5)] * 3 + [0.0] * 3)
    real = sim.calibration(sim.cameras[0])
    plain = Camera(real.lens, real.body_from_camera @ pose_from(rotation_from_degrees(yaw=3)))
    bright = sim.camera(plain, sim.recorded_pose(0.5), 0.5).rgb
    dark = sim.camera(replace(plain, exposure_of=sim.cameras[-1]), sim.recorded_pose(0.5), 0.5).rgb
    assert np.abs(dark - bright / 2)[bright < 250].max() <= 1
