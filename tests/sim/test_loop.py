"""The closed loop, against closed forms and the generated street."""

import json
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.sim.loop import bicycle, scores
from tests.helpers import DEMO, FRONT, ROOT, nerfdrive

NCAP = ("stationary", "frontal", "side", "pedestrian")
POLICIES = """
def coast(observation):
    return 0.0, 0.0

def broken(observation):
    raise KeyError("<b>no such sensor</b>")

def lost(observation):
    return float("nan"), 0.0
"""


def following(acceleration):
    def policy(observation):
        x, y = observation["route"][5]
        return acceleration, np.arctan(2 * bicycle.WHEELBASE_M * y / (x * x + y * y))

    return policy


def drive_through(env, policy, seed=0):
    observation, info = env.reset(seed=seed)
    while not info["ended"]:
        observation, *_, info = env.step(np.array(policy(observation)))
    return info


def evaluate(scene_file, folder, *words):
    nerfdrive("evaluate", scene_file, "--output", folder, *words)
    return json.loads((folder / "results.json").read_text())


def test_the_bicycle_drives_the_circle_that_its_steering_gives():
    car, radius = bicycle.CarState(0.0, 0.0, 0.0, 5.0, 0.2), bicycle.WHEELBASE_M / np.tan(0.2)
    for _ in range(40):
        car = bicycle.advance(car, 0.0, 0.2, 0.1)
        assert np.hypot(car.x, car.y - radius) == pytest.approx(radius, abs=0.02)
    assert car.heading == pytest.approx(20 / radius, rel=1e-3)


def test_grip_bounds_braking_and_the_car_does_not_reverse():
    car = bicycle.CarState(0.0, 0.0, 0.0, 20.0, 0.0)
    for _ in range(60):
        car = bicycle.advance(car, -100.0, 0.0, 0.1)
    assert car.speed == 0 and car.x == pytest.approx(400 / (2 * bicycle.GRIP_M_S2), rel=0.01)


def test_the_scores_follow_their_definitions():
    assert [scores.ncap_score(speed, 10.0) for speed in (None, 0.0, 5.0, 12.0)] == [5, 4, 2, 0]
    assert scores.wilson_interval(5, 10) == pytest.approx([0.2366, 0.7634], abs=1e-4)
    steady = SimpleNamespace(speeds=[5.0] * 42, cars=[np.zeros(5)] * 42, near_misses=[False] * 21 + [True] * 21)
    assert scores.hd_score(steady, "arrived", 0.5)["hd_score"] == pytest.approx(0.5 * (1 + 2 / 7) / 2)
    assert scores.hd_score(steady, "collision", 1.0)["hd_score"] == pytest.approx(0.5)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_gymnasiums_checker_and_its_vector_environment_take_it(scene_file):
    options = {"scene": scene_file, "scenario": "side", "camera_noise": 2.0}
    check_env(gymnasium.make("nerfdrive/Drive-v0", lidar=True, lidar_noise=0.02, **options).unwrapped)
    both = gymnasium.make_vec("nerfdrive/Drive-v0", 2, **options)
    observations, _ = both.reset(seed=[3, 3])
    assert np.array_equal(*observations[FRONT])
    assert both.step(np.zeros((2, 2), np.float32))[1] == pytest.approx(0.1 * observations["speed"][:, 0], rel=0.05)


def test_each_way_of_driving_has_its_ending(scene_file):
    env = DriveEnv(scene_file, cameras=())
    assert drive_through(env, following(0.0))["ended"] == "arrived"
    assert drive_through(env, following(-8.0))["ended"] == "time"
    assert drive_through(env, lambda _: (0.0, -0.15))["collision"]["at_fault"]  # Into the parked cars.
    assert drive_through(env, lambda _: (0.0, -0.3))["ended"] == "unseen"
    env.course.street.edges[:] = 1.2  # The generated street has no kerb.
    assert drive_through(env, lambda _: (0.0, 0.15))["ended"] == "off road"


@pytest.mark.parametrize("scenario", NCAP)
def test_who_does_nothing_collides_and_who_brakes_does_not(scene_file, scenario):
    env = DriveEnv(scene_file, scenario, cameras=())
    for seed in range(3):
        crash = drive_through(env, lambda _: (0.0, 0.0), seed)["collision"]
        assert crash["at_fault"] and crash["object"] is not None and crash["speed"] > 1
        assert "collision" not in drive_through(env, following(-6.0), seed)


@pytest.mark.parametrize("scenario", ["cut-in", "hard-stop", "overtake"])
def test_the_older_scenarios_run_in_the_loop(scene_file, scenario):
    env = DriveEnv(scene_file, scenario, cameras=())
    assert not drive_through(env, following(-8.0)).get("collision", {}).get("at_fault")


def test_an_evaluation_scores_resumes_and_writes_bags_that_read_back(scene_file, tmp_path, capsys):
    words = "--policy", "nothing", "--scenarios", "stationary", "--bags", "--no-films", "--processes", 1
    found = evaluate(scene_file, tmp_path / "a", *words)
    assert (found["collision_rate"], found["ncap_score"]) == (1, 0)
    bag = open_drive(next((tmp_path / "a/episodes").glob("*.mcap")))
    assert len(bag.frames) == round(10 * found["episodes"][0]["seconds"]) + 1 and bag.scans
    camera = next(camera for camera in bag.cameras if camera.name == FRONT)
    assert np.allclose(camera.calibration.body_from_camera, DEMO.cameras[FRONT].body_from_camera, atol=0.03)
    assert evaluate(scene_file, tmp_path / "a", *words) == found and "Resuming: 1 of 1" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "words"), [("broken", "<b>no such sensor</b>"), ("lost", "NaN")])
def test_a_failing_policy_fails_its_episode_and_the_report_shows_why(scene_file, tmp_path, page, name, words):
    (tmp_path / "my_policies.py").write_text(POLICIES)
    policy = f"{tmp_path}/my_policies.py:{name}"
    found = evaluate(scene_file, tmp_path / "a", "--policy", policy, "--seeds", 2, "--no-lidar", "--processes", 1)
    assert found["failed"] == 2 and found["hd_score"] == 0
    page.goto((tmp_path / "a/report.html").as_uri())
    assert words in page.inner_text("body") and not page.refused


def test_the_lidar_driver_stops_and_its_report_plays(scene_file, tmp_path, page):
    policy = f"{ROOT}/examples/lidar_driver.py:Driver"
    found = evaluate(scene_file, tmp_path / "a", "--policy", policy, "--scenarios", "stationary")
    assert found["collision_rate"] == 0 and found["failed"] == 0
    page.goto((tmp_path / "a/report.html").as_uri())
    page.evaluate("document.querySelector('video').play()")
    page.wait_for_function("document.querySelector('video').currentTime > 0.2")
    assert page.locator("video").count() == 1 and page.locator("svg").count() >= 2 and not page.refused


def test_a_cluster_gives_the_same_results(scene_file, tmp_path):
    from distributed import LocalCluster

    words = "--policy", "nothing", "--scenarios", "side", "--seeds", 2, "--no-films", "--no-lidar", "--cameras"
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = evaluate(scene_file, tmp_path / "a", *words, "--cluster", cluster.scheduler_address)
    assert remote == evaluate(scene_file, tmp_path / "b", *words, "--processes", 2)


def test_an_actor_waits_for_its_trigger(scene_file, tmp_path):
    text = "keep_traffic: false\nactors:\n  - {model: car, start: 16, lane: 3.3, "
    text += "speed: [[0, 0], [1, 5]], when: {distance: 6}}"
    (tmp_path / "a.yaml").write_text(text)
    env = DriveEnv(scene_file, tmp_path / "a.yaml", cameras=())
    observation, info = env.reset(seed=0)
    places = []
    while not info["ended"]:
        box = min(
            info["boxes"],
            key=lambda box: abs((info["pose"] @ box.body_from_object)[0, 3] - 16) + abs(box.centre[1] - 3.3),
        )
        places.append((box.centre[0], (info["pose"] @ box.body_from_object)[0, 3]))
        observation, *_, info = env.step(np.array(following(0.0)(observation)))
    ahead, along = np.array(places).T
    assert np.ptp(along[ahead > 12.5]) < 0.01 and np.ptp(along) > 0.3


def test_a_follower_brakes_for_a_car_that_stands():
    from nerfdrive_plugin.geometry.boxes import Track
    from nerfdrive_plugin.geometry.poses import pose_from
    from nerfdrive_plugin.geometry.trajectory import Trajectory
    from nerfdrive_plugin.sim.loop.actors import Actors

    times = np.arange(11.0)
    path = Trajectory(times, np.array([pose_from(np.eye(3), (10 * t, 0, 0.75)) for t in times]))
    follower = Track(
        id="1", kind="CAR", size=np.array([4.0, 1.8, 1.5]), trajectory=path, first_time=0.0, last_time=10.0
    )
    for our_lane, stops in ((0.0, True), (3.5, False)):
        actors = Actors([follower], set(), {"1"}, 10.0)
        for _ in range(90):
            actors.advance(0.1, np.array([50.0, our_lane, 0.0, 4.0, 1.8]), np.zeros(2))
        assert (40 < actors.poses[0, 0, 3] < 46) if stops else actors.poses[0, 0, 3] == pytest.approx(90, abs=0.1)
