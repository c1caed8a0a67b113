"""`--policy ros2`: its parts without ROS, and then with real rclpy nodes in other processes."""

import json
import math
import os
import pickle
import platform
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.bridges.ros2 import connect
from nerfdrive_plugin.bridges.ros2.answers import READERS, Moment, Reading
from nerfdrive_plugin.bridges.ros2.bridge import Bridge
from nerfdrive_plugin.bridges.ros2.installation import PROFILE_VARIABLES, middleware_settings
from nerfdrive_plugin.bridges.ros2.options import options_from
from nerfdrive_plugin.bridges.ros2.sensors import Sensors
from nerfdrive_plugin.drive.ros.composer import POINT, Composer
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess
from nerfdrive_plugin.geometry.lenses import MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.ego.bicycle import EgoState, advance
from nerfdrive_plugin.traffic.ego.car import Car
from nerfdrive_plugin.traffic.ego.plans import check_answer
from tests.helpers import ROOT, missing, nerfdrive
from tests.streets import BODY_FROM_CAMERA

PEERS = Path(__file__).parent / "ros2_peers"
MESSAGES = Composer()
STAMP = 1200 * 10**9
SCRIPTED = "ros2://?/odom=/ego/odom"


def observation_at(seconds, **others):
    """Of a car that stands, so that an acceleration tells the commanded speed."""
    route = np.column_stack([np.arange(1.0, 41.0), np.arange(1.0, 41.0) / 2])
    still = {"speed": np.zeros(1), "yaw_rate": np.zeros(1), "pose": np.eye(4)}
    return still | {"time": np.array([seconds]), "route": route} | others


def published(rig, observation):
    return {topic.name: message for topic, message in Sensors(rig, MESSAGES).during(STAMP, observation, lambda _: True)}


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def matrix_of(shift, turn):
    return pose_from(Rotation.from_quat([*xyz(turn), turn.w]).as_matrix(), xyz(shift))


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("ros2://localhost:7400", "has no addresses"),
        ("ros2://?rte=5", "Did you mean rate"),
        ("ros2://?rate=nan", "hertz above 0"),
        ("ros2://?rate=5&rate=2", "given twice"),
        ("ros2://?answer=cmd vel", "whole name"),
        ("ros2://?/odom=", "whole name"),
        ("ros2://?pace=fast", "lockstep or realtime"),
        ("ros2", "source /opt/ros/DISTRO/setup.bash"),
    ],
)
def test_a_bad_option_or_a_missing_ros_is_told_at_once(name, told, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    with pytest.raises(NerfdriveError, match=told):
        connect(name, 60)


@pytest.mark.parametrize("flags", [("--processes", 2), ("--cluster", "tcp://127.0.0.1:9")])
def test_several_episodes_at_once_are_refused(street, tmp_path, flags):
    with pytest.raises(SystemExit, match="one car at a time"):
        nerfdrive("evaluate", street, "--policy", "ros2", "--output", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("is_local", "reach"), [(True, "LOCALHOST"), (False, "SUBNET")])
def test_discovery_stays_on_this_host_unless_asked_and_a_users_profile_is_kept(monkeypatch, is_local, reach):
    """No node is made here."""
    monkeypatch.setattr("importlib.metadata.version", lambda name: "3.3.16")  # Humble's.
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")
    monkeypatch.setenv(PROFILE_VARIABLES[1], "mine.xml")
    monkeypatch.delenv(PROFILE_VARIABLES[0], raising=False)
    with middleware_settings(is_local, 1000):
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == reach
        assert os.environ["ROS_LOCALHOST_ONLY"] == str(int(is_local))
        assert [os.environ.get(name) for name in PROFILE_VARIABLES] == [None, "mine.xml"]


@pytest.mark.parametrize(
    ("name", "cameras", "told"),
    [
        ("ros2://?/odomm=/mine", (), "no /odomm to rename. Did you mean /odom"),
        ("ros2://?answer=/route", (), "two topics would be named /route"),
        ("ros2", ("a-b", "a b"), "have one name in ROS"),
    ],
)
def test_names_that_do_not_fit_the_rig_are_told_before_a_node_is_made(name, cameras, told):
    camera = Camera(OpenCvLens(8, 8, 5.0, 5.0, 3.5, 3.5), BODY_FROM_CAMERA)
    with pytest.raises(PolicyFault, match=told):
        Bridge(options_from(name), 60, claim=None).start(Rig(dict.fromkeys(cameras, camera)))


def test_the_cloud_and_the_odometry_are_those_of_a_car_that_turns(street):
    """Each point lies on its own ray from the LiDAR, wherever that was by then."""
    beams = Beams.even(lasers=8, lowest=-15, highest=2, steps=90, position=(1, 0, 1.8))
    mounting = pose_from(rotation_from_degrees(yaw=90, roll=3), (1, 0.2, 1.8))
    beams = replace(beams, body_from_lidar=mounting, delays=np.linspace(-0.05, 0.05, 90))
    env = DriveEnv(street, cameras=(), lidar=beams, odometry=True, step=0.02)
    env.reset(seed=0)
    before, now, after = [env.step((0.0, 0.1))[0] for _ in range(15)][-3:]
    messages = published(env.rig, now)

    table = messages["/lidar/points"].data.view(POINT)
    returned = np.flatnonzero(now["lidar"].any(axis=1))
    assert len(table) == len(returned) > 400
    points = np.column_stack([table["x"], table["y"], table["z"]])
    rays = beams.rays()[1][returned] @ mounting[:3, :3]
    assert np.linalg.norm(np.cross(points, rays), axis=1).max() < 0.01
    assert table["ring"].tolist() == (returned // 90).tolist()
    assert table["time"] == pytest.approx(beams.delays[returned % 90])

    odometry = messages["/odom"]
    pose = odometry.pose.pose
    assert matrix_of(pose.position, pose.orientation) == pytest.approx(now["pose"], abs=1e-9)
    velocity = (after["pose"] - before["pose"])[:3, 3] @ now["pose"][:3, :3] / 0.04
    turn = Rotation.from_matrix((invert(before["pose"]) @ after["pose"])[:3, :3]).as_rotvec() / 0.04
    assert xyz(odometry.twist.twist.linear) == pytest.approx(velocity, abs=0.01)
    assert xyz(odometry.twist.twist.angular) == pytest.approx(turn, abs=0.01)
    assert turn[2] > 0.2


def test_a_body_frame_ahead_of_the_axle_moves_sideways_in_a_bend():
    rig = Rig(body_from_axle=pose_from(np.eye(3), (-2.0, 0.5, -1.0)))
    twist = published(rig, observation_at(0, speed=np.array([10.0]), yaw_rate=np.array([0.2])))["/odom"].twist.twist
    assert xyz(twist.linear) == pytest.approx([10.1, 0.4, 0])


def test_a_mei_cameras_picture_fits_the_camera_info_that_comes_with_it():
    lens = MeiLens(200, 160, 150.0, 150.0, 99.5, 79.5, (-0.1, 0.02, 0.03, -0.03), xi=1.2)
    direction = np.array([0.8, -0.5, 0.7])
    u, v = lens.project(direction)[0]
    columns, rows = np.meshgrid(np.arange(200.0), np.arange(160.0))
    spot = 255 * np.exp(-((columns - u) ** 2 + (rows - v) ** 2) / 8)
    rig = Rig({"2 left": Camera(lens, BODY_FROM_CAMERA)})
    messages = published(rig, observation_at(0, **{"2 left": np.dstack([spot] * 3).round().astype(np.uint8)}))

    info = messages["/camera_2_left/camera_info"]
    assert info.distortion_model == "equidistant"
    told = cv2.fisheye.projectPoints(direction[None, None], np.zeros(3), np.zeros(3), info.k.reshape(3, 3), info.d)[0]
    seen = messages["/camera_2_left/image_raw"].data.reshape(160, 200, 3)[..., 0]
    assert [np.average(grid, weights=seen) for grid in (columns, rows)] == pytest.approx(told.ravel(), abs=0.2)
    assert math.dist(told.ravel(), (u, v)) > 2


def twist(speed, yaw_rate):
    return SimpleNamespace(linear=SimpleNamespace(x=speed), angular=SimpleNamespace(z=yaw_rate))


def path(frame, points, seconds=None):
    stamps = [0] * len(points) if seconds is None else [STAMP + round(1e9 * one) for one in seconds]
    poses = [
        SimpleNamespace(header=MESSAGES.header(stamp, ""), pose=MESSAGES.pose(pose_from(np.eye(3), point)))
        for stamp, point in zip(stamps, points)
    ]
    return SimpleNamespace(header=MESSAGES.header(STAMP, frame), poses=poses)


def car_after(answer, rig, seconds):
    ego = EgoState(0, 0, 0, 10.0, car=rig.vehicle)
    for _ in range(round(seconds / rig.step)):
        yaw_rate = ego.speed * math.tan(ego.steering) / rig.vehicle.wheelbase
        ego = advance(ego, *answer.at(Moment(0, np.eye(4), ego.speed, yaw_rate), rig), rig.step)
    return ego


@pytest.mark.parametrize("lag", [0, 0.5])
def test_a_twist_gives_its_speed_and_its_yaw_rate(lag):
    rig = Rig(vehicle=Car(wheelbase=3.3, acceleration_lag=lag))
    ego = car_after(READERS["geometry_msgs/msg/Twist"](twist(6.0, 0.3), Reading(rig, None, None)), rig, 8)
    assert ego.speed == pytest.approx(6, abs=0.02)
    assert advance(ego, 0, ego.steering, 1).heading - ego.heading == pytest.approx(0.3, abs=0.005)


def test_an_ackermann_command_keeps_to_its_acceleration():
    message = SimpleNamespace(drive=SimpleNamespace(speed=0.0, steering_angle=-0.05, acceleration=2.0))
    ego = car_after(READERS["ackermann_msgs/msg/AckermannDriveStamped"](message, Reading(Rig(), None, None)), Rig(), 2)
    assert (ego.speed, ego.steering) == pytest.approx((6, -0.05))


@pytest.mark.parametrize("frame", ["base_link", "odom"])
def test_a_path_stays_where_it_was_while_the_car_moves_on(frame):
    then = Moment(3.0, pose_from(rotation_from_degrees(yaw=90), (5, 7, 0)), 10, 0)
    now = Moment(3.5, pose_from(rotation_from_degrees(yaw=90), (5, 12, 0)), 10, 0)
    seconds = np.array([1, 2, 3]) * 0.77
    points = np.outer(seconds, [10, 1, 0])
    message = path(frame, transform(then.world_from_body, points) if frame == "odom" else points, seconds)
    answer = READERS["nav_msgs/msg/Path"](message, Reading(Rig(), then, None))
    plan = answer.at(now, Rig())
    check_answer(plan, 10)
    assert plan[[4, -1]] == pytest.approx(np.array([[0.5, 5, 1], [1.8, 18, 2.3]]))
    assert answer.at(replace(now, time=6.0), Rig())[0] < -8


def test_a_path_without_times_is_driven_at_the_given_speed_up_to_its_end():
    now = Moment(0, np.eye(4), 6, 0)
    message = path("odom", np.outer(np.arange(-5, 13), [1.0, 0, 0]))
    plan = READERS["nav_msgs/msg/Path"](message, Reading(Rig(), now, 6.0)).at(now, Rig())
    check_answer(plan, 6)
    assert plan[[9, 19, 29, 49], 1] == pytest.approx([6, 10.5, 12, 12])  # It brakes at 3 m/s2 from 6 m on.


@pytest.mark.parametrize(
    ("message", "told"),
    [
        (path("map", np.eye(3), [1, 2, 3]), "its frame is 'map'"),
        (path("odom", np.eye(3)), "speed=8"),
        (path("odom", np.eye(3), [1, 3, 2]), "must rise"),
        (path("odom", np.eye(3), [-1199, -1198, -1197]), "near its header"),
        (path("odom", np.full((2, 3), np.inf), [1, 2]), "infinity"),
    ],
)
def test_a_path_that_makes_no_sense_is_refused(message, told):
    with pytest.raises(ValueError, match=told):
        READERS["nav_msgs/msg/Path"](message, Reading(Rig(), Moment(0, np.eye(4), 0, 0), None))


@pytest.fixture(scope="session")
def wheels(once):
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        missing("Linux on x86-64, for which ROS 2's wheels are built")

    def install(folder):
        flags = "--quiet", "--no-deps", "--no-compile", "--ignore-installed", "--only-binary", ":all:"
        command = [sys.executable, "-m", "pip", "install", *flags, "--prefix", folder, "-r", PEERS / "wheels.txt"]
        subprocess.run(command, check=True)

    return once("ros2", install)


@pytest.fixture
def start_node(wheels, monkeypatch):
    """Sets the environment as ROS's setup script would, with a domain for each of pytest's processes."""
    packages = next(wheels.glob("lib/python*/site-packages"))
    libraries = [wheels / "lib", wheels / "lib64", *packages.glob("ros_*.libs")]
    paths = [packages, PEERS / "stand_in"]
    for name in (*PROFILE_VARIABLES, "RMW_IMPLEMENTATION", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("LD_LIBRARY_PATH", os.pathsep.join(map(str, libraries)))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, [*paths, ROOT])))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(wheels))
    monkeypatch.setenv("ROS_LOG_DIR", str(wheels / "log"))
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(80 + int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])))
    for folder in paths:
        monkeypatch.syspath_prepend(folder)
    nodes = []

    def start(file, *words):
        nodes.append(subprocess.Popen([sys.executable, PEERS / file, *words]))
        return nodes[-1]

    yield start
    for node in nodes:
        node.terminate()
        see_ended(node)


def see_ended(node):
    try:
        node.wait(timeout=10)
    except subprocess.TimeoutExpired:  # Now and then, a node of rclpy's hangs as it shuts down.
        node.kill()
        node.wait()


def policy_of(name, timeout=30):
    return closing(PolicyProcess(name, ROOT, timeout))


def commanded_speeds(policy, steps):
    """Of one episode."""
    policy.begin_episode(Rig())
    answers = [policy.act(observation_at(step / 10))[0] for step in range(steps)]
    policy.end_episode()
    return [round(answer[9, 1] if answer.ndim == 2 else answer[0] / 4, 6) for answer in answers]


def notes_in(file, count):
    """The node may write the last after it has answered."""
    for _ in range(300):
        notes = []
        try:
            with file.open("rb") as stream:
                while stream.peek(1):
                    notes.append(pickle.load(stream))
        except (FileNotFoundError, EOFError, pickle.UnpicklingError):
            pass
        if len(notes) >= count:
            break
        time.sleep(0.1)
    return notes


@pytest.mark.slow
def test_the_example_node_passes_what_doing_nothing_does_not(start_node, street, tmp_path):
    """With the default of a process for each core. An episode that doing nothing passes would be void."""
    start_node("example.py")
    flags = "--scenarios", "stationary", "--seeds", 2, "--no-films", "--cameras"
    nerfdrive("evaluate", street, "--policy", "ros2", "--output", tmp_path, *flags)
    episodes = json.loads((tmp_path / "results.json").read_text())["episodes"]
    assert [(episode["passed"], episode["reason"]) for episode in episodes] == [(True, None)] * 2


@pytest.mark.slow
def test_a_node_gets_each_new_reading_whole_whatever_its_qos(start_node, tmp_path):
    """With Fast DDS's own settings, a best-effort subscriber gets no picture of this size."""
    lens = OpenCvLens(1600, 900, 1266.0, 1260.0, 799.5, 449.5, (-0.1, 0.02))
    beams = Beams.even(lasers=2, lowest=-15, highest=2, steps=4, position=(1, 0, 1.8))
    rig = Rig({"front": Camera(lens, BODY_FROM_CAMERA)}, beams, rates={"front": 5})
    pictures = [np.full((900, 1600, 3), (200, 100, 20 * step), np.uint8) for step in (0, 0, 2)]
    pictures[2][:100] = np.random.default_rng(0).integers(0, 256, (100, 1600, 3))
    sweep = np.zeros((8, 4), np.float32)
    sweep[5] = 11, 2, 0.8, 0.5
    pose = pose_from(rotation_from_degrees(yaw=30), (4, 1, 0))
    start_node("scripted.py", tmp_path, "notes")
    with policy_of(SCRIPTED) as policy:
        assert policy.begin_episode(rig)
        for step, picture in enumerate(pictures):
            read = np.array([step // 2 / 5])
            policy.act(observation_at(step / 10, front=picture, front_time=read, lidar=sweep, pose=pose))
        (mountings,) = notes_in(tmp_path / "tf_static", 1)
        for name in ("best effort", "reliable"):
            images = notes_in(tmp_path / name, 2)
            assert [(one.header.stamp.sec, one.header.stamp.nanosec) for one in images] == [(1200, 0), (1200, 2e8)]
            assert (images[1].encoding, images[1].step, images[1].header.frame_id) == ("rgb8", 4800, "front_optical")
            assert np.array_equal(np.frombuffer(images[1].data, np.uint8).reshape(900, 1600, 3), pictures[2])

    jpeg = notes_in(tmp_path / "compressed", 2)[1]
    assert cv2.imdecode(np.array(jpeg.data), cv2.IMREAD_COLOR)[500, 500] == pytest.approx([40, 100, 200], abs=3)
    info = notes_in(tmp_path / "info", 2)[1]
    assert (list(info.k), list(info.d[:2])) == ([1266, 0, 799.5, 0, 1260, 449.5, 0, 0, 1], [-0.1, 0.02])
    cloud = notes_in(tmp_path / "cloud", 3)[2]
    assert np.frombuffer(cloud.data, POINT)[0].tolist() == pytest.approx((10, 2, -1, 0.5, 0, 1))
    assert xyz(notes_in(tmp_path / "odometry", 3)[2].pose.pose.position) == [4, 1, 0]
    last = notes_in(tmp_path / "route", 3)[2].poses[-1].pose
    heading = rotation_from_degrees(yaw=math.degrees(math.atan(0.5)))
    assert matrix_of(last.position, last.orientation) == pytest.approx(pose_from(heading, (40, 20, 0)))

    frames = {}
    for data in (mountings, notes_in(tmp_path / "tf", 3)[2]):
        for one in MESSAGES.types.deserialize_cdr(data, "tf2_msgs/msg/TFMessage").transforms:
            mount = one.transform
            frames[one.header.frame_id, one.child_frame_id] = matrix_of(mount.translation, mount.rotation)
    assert frames["odom", "base_link"] == pytest.approx(pose)
    assert frames["base_link", "front_optical"] == pytest.approx(BODY_FROM_CAMERA)
    assert frames["base_link", "lidar"] == pytest.approx(beams.body_from_lidar)


@pytest.mark.slow
def test_each_step_gets_its_own_answer_and_a_bad_stack_fails_one_episode(start_node, tmp_path):
    faults = {
        "silent": "no answer on /cmd_vel to the step at 0 s.*takes /clock, /episode, /ego/odom",
        "stale": "stamped 1379.900, and the clock is at 1380.000",
        "wall clock": "use_sim_time",
        "nan": "makes no sense: it holds NaN",
        "text": "/cmd_vel is a std_msgs/msg/String",
    }
    good = "slow", "unstamped", "path", "still starting", "misses the first"
    node = start_node("scripted.py", tmp_path, "good", *faults, *good, "leaves")
    notes_in(tmp_path / "started", 1)
    with policy_of(SCRIPTED, timeout=5) as policy, policy_of(SCRIPTED) as rival:
        assert commanded_speeds(policy, 3) == [1, 2, 3]
        for told in faults.values():
            with pytest.raises(PolicyFault, match=told):
                commanded_speeds(policy, 3)
        with pytest.raises(NerfdriveError, match="another evaluation drives in ROS domain"):
            rival.load()
        for manner in good:
            assert commanded_speeds(policy, 3) == [1, 2, 3], manner

        with pytest.raises(PolicyFault, match="the stack has gone"):
            commanded_speeds(policy, 3)
        see_ended(node)
        with pytest.raises(PolicyFault, match=r"no ROS 2 stack was found.*nobody publishes /cmd_vel"):
            commanded_speeds(policy, 3)
        start_node("scripted.py", tmp_path, "has a clock")
        notes_in(tmp_path / "started", 2)
        assert commanded_speeds(policy, 3) == [1, 2, 3]
        with pytest.raises(PolicyFault, match="another node publishes /clock"):
            for _ in range(20):  # Until its new publisher has been discovered.
                policy.begin_episode(Rig())


@pytest.mark.slow
def test_a_stack_may_run_on_a_slower_timer_or_in_real_time(start_node, tmp_path):
    """The second evaluation sets the same node's clock back."""
    start_node("scripted.py", tmp_path, "good", "silent", "timer", "timer", "needs history")
    with policy_of(f"{SCRIPTED}&pace=realtime") as policy:
        speeds = commanded_speeds(policy, 15)
        assert speeds[0] == 0 and speeds[-1] > 0
        assert speeds == sorted(speeds) and all(speed <= step for step, speed in enumerate(speeds))
        with pytest.raises(PolicyFault, match=r"no answer on /cmd_vel for 2\.1 s"):
            commanded_speeds(policy, 30)
    with policy_of(f"{SCRIPTED}&rate=5&warmup=0.2&discovery=environment") as policy:
        for _ in range(3):
            assert commanded_speeds(policy, 7) == [0, 0, 3, 3, 5, 5, 7]
