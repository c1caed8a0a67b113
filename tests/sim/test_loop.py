"""The closed loop, against closed forms and the generated street."""

import gc
import pickle
import weakref

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.road.opendrive.write import write_opendrive
from nerfdrive_plugin.traffic.ego import bicycle
from nerfdrive_plugin.traffic.ego.car import USUAL_CAR
from tests.helpers import FRONT, nerfdrive
from tests.streets import KERB_M, straight, write_street
from tests.traffic.courses import three_lanes


def following(acceleration):
    def policy(observation):
        x, y = observation["route"][5]
        return acceleration, np.arctan(2 * USUAL_CAR.wheelbase * y / (x * x + y * y))

    return policy


def drive_through(env, policy, seed=0):
    observation, info = env.reset(seed=seed)
    while not info["ended"]:
        observation, *_, info = env.step(np.array(policy(observation)))
    return info


def test_the_bicycle_drives_the_circle_that_its_steering_gives():
    car, radius = bicycle.EgoState(0.0, 0.0, 0.0, 5.0, 0.2), USUAL_CAR.wheelbase / np.tan(0.2)
    for _ in range(40):
        car = bicycle.advance(car, 0.0, 0.2, 0.1)
        assert np.hypot(car.x, car.y - radius) == pytest.approx(radius, abs=0.02)
    assert car.heading == pytest.approx(20 / radius, rel=1e-3)


def test_grip_bounds_braking_and_the_car_does_not_reverse():
    car = bicycle.EgoState(0.0, 0.0, 0.0, 20.0, 0.0)
    for _ in range(60):
        car = bicycle.advance(car, -100.0, 0.0, 0.1)
    assert car.speed == 0 and car.x == pytest.approx(400 / (2 * USUAL_CAR.max_braking), rel=0.01)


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


def scenario_of(folder, text):
    (folder / "mine.yaml").write_text(text)
    return folder / "mine.yaml"


def test_the_drivable_ground_ends_at_the_kerbs(street):
    env = DriveEnv(street, cameras=())
    kerbs = np.array([[along, left] for along in range(0, 120, 5) for left in KERB_M], float)
    assert np.abs(env.course.road.ground.beyond_the_edge(kerbs)).max() < 0.3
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
        paths.append(weakref.ref(env.episode.traffic.cast.tracks[0].trajectory))
    gc.collect()
    assert [path() is None for path in paths] == [True, True, True, False]
    assert sum(type(thing).__name__ == "Asset" and thing.size[0] == 4 for thing in gc.get_objects()) == 1


def test_environments_share_one_scene_and_never_change_it(scene_file):
    """Each draws as it does alone, whatever the other does in between."""

    def pictures(*envs):
        observations = [[env.reset(seed=1)[0]] for env in envs]
        for _ in range(3):
            for env, own in zip(envs, observations):
                own.append(env.step((0.0, 0.0))[0])
        return [np.array([one[FRONT] for one in own]) for own in observations]

    envs = [DriveEnv(scene_file, scenario) for scenario in ("stationary", "occluded-pedestrian", None)]
    scene = envs[0].sim.world.scene
    before = {name: values.clone() for name, values in scene.gaussians.columns().items()}
    alone = [pictures(env)[0] for env in envs]
    assert all(map(np.array_equal, pictures(*envs), alone)) and not np.array_equal(alone[0], alone[1])
    assert all(env.sim.world.scene is scene for env in envs) and not scene.edits and len(scene.actors.tracks) == 2
    assert all(values.equal(before[name]) for name, values in scene.gaussians.columns().items())


def test_a_restored_environment_repeats_its_observations_with_their_noise(street):
    first, second = (DriveEnv(street, scenario, lidar=True, lidar_noise=0.05, step=0.05) for scenario in ("side", None))
    first.reset(seed=4)
    then = [first.step((0.0, 0.0)) for _ in range(3)][-1]
    state = pickle.dumps(first.snapshot())
    later = [first.step((-1.0, 0.01)) for _ in range(3)][-1]
    observation, info = second.restore(pickle.loads(state))
    assert data_equivalence((observation, info), (then[0], then[-1]), exact=True) and info["t"] == 0.15
    assert data_equivalence([second.step((-1.0, 0.01)) for _ in range(3)][-1], later, exact=True)


def test_the_boxes_the_camera_and_the_lidar_agree_on_where_traffic_is(street, tmp_path):
    text = "traffic: {vehicles: 3}\nactors: [{model: van, id: 70, ahead: 22, speed: 6, lane: [[0, 2.5], [2, 0]]}]"
    env = DriveEnv(street, scenario_of(tmp_path, text), cameras=())
    env.reset(seed=0)
    info = [env.step((-1.0, 0.01))[-1] for _ in range(15)][-1]
    pose, time = info["pose"], info["t"]
    for ours, theirs in zip(info["boxes"], env.sim.boxes(pose, time, env.episode.velocity), strict=True):
        assert np.allclose(ours.body_from_object, theirs.body_from_object, atol=1e-6) and ours.id == theirs.id
        assert np.allclose(ours.velocity, theirs.velocity, atol=0.05)
    van = next(box for box in info["boxes"] if box.id == 70)
    sweep = env.sim.lidar(pose, time)
    assert np.abs(sweep.points[sweep.objects == 70] - van.centre).max(axis=0) == pytest.approx(van.size / 2, abs=0.6)
    picture = env.sim.camera("front", pose, time)
    assert np.median(picture.depth[picture.objects == 70]) == pytest.approx(van.centre[0] - 1.5 - 2.6, abs=0.6)


def test_a_scene_file_keeps_its_map_and_takes_a_users_own(street, tmp_path):
    nerfdrive("export", street, "--output", tmp_path / "inferred.xodr")
    assert "<OpenDRIVE" in (tmp_path / "inferred.xodr").read_text()
    write_opendrive(tmp_path / "mine.xodr", three_lanes(straight(120)), "mine", np.eye(4))
    nerfdrive("export", street, "--map", tmp_path / "mine.xodr", "--output", tmp_path / "mine.nerfdrive")
    scenario = scenario_of(tmp_path, "actors: [{model: car, ahead: 50, speed: -5, lane: oncoming}]")
    for env in (
        DriveEnv(tmp_path / "mine.nerfdrive", scenario),
        DriveEnv(street, scenario, map=tmp_path / "mine.xodr"),
    ):
        assert env.reset(seed=0)[1]["boxes"][0].centre[1] == pytest.approx(7, abs=0.05)
