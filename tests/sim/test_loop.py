"""The closed loop, against closed forms and the generated street."""

import gc
import weakref

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.traffic.ego import bicycle
from tests.helpers import FRONT
from tests.streets import KERB_M, WALL_M, straight, write_street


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


def test_the_bicycle_drives_the_circle_that_its_steering_gives():
    car, radius = bicycle.EgoState(0.0, 0.0, 0.0, 5.0, 0.2), bicycle.WHEELBASE_M / np.tan(0.2)
    for _ in range(40):
        car = bicycle.advance(car, 0.0, 0.2, 0.1)
        assert np.hypot(car.x, car.y - radius) == pytest.approx(radius, abs=0.02)
    assert car.heading == pytest.approx(20 / radius, rel=1e-3)


def test_grip_bounds_braking_and_the_car_does_not_reverse():
    car = bicycle.EgoState(0.0, 0.0, 0.0, 20.0, 0.0)
    for _ in range(60):
        car = bicycle.advance(car, -100.0, 0.0, 0.1)
    assert car.speed == 0 and car.x == pytest.approx(400 / (2 * bicycle.GRIP_M_S2), rel=0.01)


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


@pytest.mark.parametrize("scenario", ["stationary", "frontal", "side", "pedestrian"])
def test_who_does_nothing_collides_and_who_brakes_does_not(scene_file, scenario):
    env = DriveEnv(scene_file, scenario, cameras=())
    for seed in range(3):
        crash = drive_through(env, lambda _: (0.0, 0.0), seed)["collision"]
        assert crash["at_fault"] and crash["object"] is not None and crash["speed"] > 1
        assert "collision" not in drive_through(env, following(-6.0), seed)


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
    from nerfdrive_plugin.sim.loop.actors import Actors

    from nerfdrive_plugin.geometry.boxes import Track
    from nerfdrive_plugin.geometry.poses import pose_from
    from nerfdrive_plugin.geometry.trajectory import Trajectory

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


def scenario_of(folder, text):
    (folder / "mine.yaml").write_text(text)
    return folder / "mine.yaml"


def test_the_drivable_ground_ends_at_the_kerbs_and_the_room_at_the_walls(street):
    env = DriveEnv(street, cameras=())
    found = env.course.street
    assert np.allclose(found.edges[8:-8], np.abs(KERB_M), atol=0.3)
    assert np.allclose(found.room[8:-8], np.abs(WALL_M), atol=0.3)
    info = drive_through(env, lambda _: (0.0, -0.01))
    front_right_corner = info["pose"] @ [3.55, -0.9, 0, 1]
    assert info["ended"] == "off road" and front_right_corner[1] == pytest.approx(KERB_M[0] - 0.5, abs=0.3)


def test_hitting_a_wall_is_a_collision_with_the_street(tmp_path):
    env = DriveEnv(write_street(tmp_path / "a.nerfdrive", straight(40), kerbs=(-3, 3), walls=(-3, 3)), cameras=())
    info = drive_through(env, lambda _: (0.0, 0.05))
    assert info["collision"] == {"object": None, "kind": "street", "speed": 10.0, "at_fault": True}
    assert 0.8 < info["pose"][1, 3] < 2.1


def test_a_vector_environment_takes_an_actor_and_the_street_hit_in_one_step(tmp_path):
    scene = write_street(tmp_path / "a.nerfdrive", straight(40), kerbs=(-3, 3), walls=(-3, 3))
    steps = round(10 * drive_through(DriveEnv(scene, cameras=()), lambda _: (0.0, 0.05))["t"])
    scenario = scenario_of(tmp_path, f"actors: [{{model: car, id: 7, start: {steps + 5.2}, speed: 0, lane: -1}}]")
    both = gymnasium.make_vec("nerfdrive/Drive-v0", 2, "sync", scene=scene, scenario=scenario, cameras=())
    both.reset(seed=0)
    for _ in range(steps):
        *_, infos = both.step(np.array([[0, 0], [0, 0.05]]))
    assert infos["_collision"].all() and infos["collision"]["object"].tolist() == [7, None]


@pytest.mark.parametrize(
    ("actor", "acceleration", "at_fault"),
    [
        ("start: -15, speed: 20, lane: 0", 0.0, False),  # It runs into the car from behind.
        ("start: 50, speed: -10, lane: 0", -8.0, False),  # The car stands by then.
        ("start: 50, speed: -10, lane: 0", 0.0, True),
        ("start: 3, speed: 0, lane: 0", 0.0, False),  # It was there before the policy drove.
    ],
)
def test_whose_fault_a_collision_is(street, tmp_path, actor, acceleration, at_fault):
    env = DriveEnv(street, scenario_of(tmp_path, f"actors: [{{model: car, {actor}}}]"), cameras=())
    env.reset(seed=0)
    info = {"ended": None}
    while not info["ended"]:
        _, reward, *_, info = env.step((acceleration, 0.0))
    assert info["collision"]["at_fault"] is at_fault and (reward < -10) == at_fault


def test_the_car_follows_a_plan_to_its_lane_and_its_speed(street):
    env = DriveEnv(street, cameras=())
    observation, info = env.reset(seed=0)
    seconds = np.arange(1, 9) / 2
    for _ in range(60):
        wanted = np.column_stack([info["pose"][0, 3] + 6 * seconds, np.full(8, 2.0)])
        ahead = (wanted - info["pose"][:2, 3]) @ info["pose"][:2, :2]
        observation, *_, info = env.step(np.column_stack([seconds, ahead]))
    assert info["pose"][1, 3] == pytest.approx(2, abs=0.05) and observation["speed"] == pytest.approx(6, abs=0.05)


def test_resets_keep_nothing_of_earlier_episodes(street, tmp_path):
    import trimesh

    trimesh.creation.box((1.8, 1.5, 4.0)).export(tmp_path / "box.glb")
    env = DriveEnv(street, scenario_of(tmp_path, "actors: [{model: box.glb, meets: {from: ahead}}]"), lidar=True)
    paths = []
    for seed in range(4):
        env.reset(seed=seed)
        paths.append(weakref.ref(env.episode.actors.tracks[0].trajectory))
    gc.collect()
    assert [path() is None for path in paths] == [True, True, True, False]
    assert sum(type(thing).__name__ == "Asset" and thing.size[0] == 4 for thing in gc.get_objects()) == 1
