"""`--policy grpc://` against a real driver and bad ones, and `nerfdrive offer` against both kinds of runtime."""

import contextlib
import io
import json
import sys
import threading

import numpy as np
import pytest
from PIL import Image

from nerfdrive_plugin.bridges.grpc import connect
from nerfdrive_plugin.bridges.grpc.peer import Peer, PeerFault
from nerfdrive_plugin.bridges.grpc.protocol.schema import EGODRIVER, PHYSICS
from nerfdrive_plugin.bridges.grpc.serving import Failure, Server
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.geometry.lenses import MeiLens
from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.support.messages import NerfdriveError
from tests import helpers
from tests.bridges.egodriver import program
from tests.helpers import ROOT, nerfdrive
from tests.streets import BODY_FROM_CAMERA, course, poses_of, write_street

MAIN = "from nerfdrive_plugin.commands.main import main; main()"
POLICY = """
import os, zlib
import numpy as np

class Driver:
    odometry = True

    def start(self, rig):
        self.rig = rig

    def __call__(self, observation):
        if observation["speed"][0] == 13:
            os._exit(3)
        if self.rig.lidar is not None:
            told = repr((self.rig.cameras["front"].lens, self.rig.vehicle, self.rig.lidar.elevations.tolist()))
            content = b"".join(observation[name].tobytes() for name in sorted(observation))
            return zlib.crc32(content) / 2**32, zlib.crc32(told.encode()) / 2**40
        assert observation["wide"].shape == (30, 40, 3) and self.rig.cameras["wide"].lens.fx == 25
        if observation["time"][0] == 0:
            return np.array([[1.0, *observation["route"][9]]])
        return 0.0, np.arctan(self.rig.vehicle.wheelbase / 20)
"""


@pytest.fixture(scope="module")
def corner(once):
    places = course((8, 0), (20, 45), (8, 0))
    return once("corner", lambda out: write_street(out / "corner.nerfdrive", places)) / "corner.nerfdrive"


@contextlib.contextmanager
def serving(*words, log):
    with helpers.started(*words, "--port", 0, log=log, cwd=log.parent, env=helpers.environment(PYTHONPATH=ROOT)):
        helpers.wait_for(lambda: "127.0.0.1:" in log.read_text(), log.read_text, seconds=60)
        yield next(word for word in log.read_text().split() if word.startswith("127.0.0.1:"))


def evaluate(scene, folder, address, *words):
    nerfdrive(
        "evaluate", scene, "--policy", f"grpc://{address}", "--output", folder, "--no-films", "--processes", 1, *words
    )
    return json.loads((folder / "results.json").read_text())["episodes"]


def test_a_real_driver_takes_the_corner(corner, tmp_path):
    words = "serve", "--policy", "route_follower", "--mode", "alpasim", "--host", "127.0.0.1", "--cruise-speed", 10
    with serving(program("carla-driver-interface"), *words, log=tmp_path / "log") as address:
        (episode,) = evaluate(corner, tmp_path / "out", address)
    assert episode["passed"] and episode["ended"] == "arrived"
    assert "cameras=['front']" in (tmp_path / "log").read_text() and "close_session" in (tmp_path / "log").read_text()


class Stub:
    """It keeps the last request of each kind, and drives as it is told."""

    def __init__(self, drive):
        self.drive = drive
        self.got = {}

    def __getattr__(self, method):
        return lambda request: self.got.update({method: request}) or {}


@contextlib.contextmanager
def stub(drive, service=EGODRIVER):
    servicer = Stub(drive)
    with Server("127.0.0.1", 0, 2**22).running((service, servicer)) as server:
        servicer.address = server.address
        yield servicer


def trajectory(start_us, places, step_us=100_000):
    poses = [{"vec": {"x": x, "y": y}, "quat": {"w": np.cos(turn / 2), "z": np.sin(turn / 2)}} for x, y, turn in places]
    return {"trajectory": {"poses": [{"timestamp_us": start_us + i * step_us, "pose": p} for i, p in enumerate(poses)]}}


def observation(seconds=0.0, place=(0.0, 0, 0), **more):
    route = np.outer(np.arange(1, 41), [0.8, 0.6]).astype(np.float32)
    motion = {"speed": np.array([5], np.float32), "yaw_rate": np.array([0.25], np.float32)}
    return motion | {"route": route, "time": np.array([seconds]), "pose": poses_of([place])[0]} | more


@contextlib.contextmanager
def driver_at(address, rig, timeout=20.0):
    with contextlib.closing(connect(f"grpc://{address}", timeout)) as driver:
        driver.start(rig)
        yield driver


def test_a_driver_is_told_everything_at_the_rear_axle_and_answers_there():
    """The body's origin is 1 m ahead of the axle. It has moved to (10, 5), and faces along y."""
    lens = MeiLens(160, 120, 130, 130, 80, 60, (0, 0, 0.03, 0.03), xi=1.0)
    rig = Rig({"front": Camera(lens, BODY_FROM_CAMERA)}, body_from_axle=poses_of([(-1.0, 0, 0)])[0])
    rgb = np.zeros((120, 160, 3), np.uint8)
    rgb[97:102, 137:142, 0] = 255
    onwards = [(11, 4 + 0.5 * i, np.pi / 2) for i in range(11)]
    with stub(lambda request: trajectory(request.time_now_us, onwards)) as peer, driver_at(peer.address, rig) as driver:
        plan = driver(observation(2.0, (10, 5, np.pi / 2), front=rgb))
    assert plan == pytest.approx(np.outer(np.arange(1, 11), [0.1, 0.5, 0]), abs=1e-5)

    motion = peer.got["submit_egomotion_observation"]
    (axle,) = motion.trajectory.poses
    assert (axle.pose.vec.x, axle.pose.vec.y, axle.pose.quat.z) == pytest.approx((11, 4, 0.5**0.5))
    assert motion.dynamic_state == motion.dynamic_states[0]
    assert (motion.dynamic_state.linear_velocity.x, motion.dynamic_state.angular_velocity.z) == (5, 0.25)
    route = np.array([(point.x, point.y) for point in peer.got["submit_route"].route.waypoints])
    assert route == pytest.approx(np.outer(np.arange(20) * 80 / 19, [0.8, 0.6]) + [1, 0], abs=1e-4)

    (camera,) = peer.got["start_session"].rollout_spec.vehicle.available_cameras
    image = peer.got["submit_image_observation"].camera_image
    assert camera.rig_to_camera.vec.x == 2.5 and image.frame_end_us == axle.timestamp_us
    direction = lens.unproject(np.array([139.0, 99]))[0]
    radius = np.polyval(list(camera.intrinsics.ftheta_param.angle_to_pixeldist_poly)[::-1], np.arccos(direction[2]))
    told = radius * direction[:2] / np.hypot(*direction[:2]) + [80, 60]
    red = np.argwhere(np.array(Image.open(io.BytesIO(image.image_bytes)))[..., 0] > 100).mean(axis=0)[::-1]
    assert red == pytest.approx(told, abs=1) and np.abs(told - [139, 99]).min() > 2


def test_a_driver_may_plan_nothing_at_first_but_not_for_ever():
    with stub(lambda request: {}) as peer, driver_at(peer.address, Rig()) as driver:
        assert driver(observation())[9] == pytest.approx([1, 4, 3])
        with pytest.raises(PolicyFault, match="its trajectory is empty"):
            driver(observation(3.0))


def fail(request):
    raise Failure("out of memory \x1b[2J")


NONSENSE = {
    r"out of memory \\\\x1b": fail,
    "ended the session": lambda request: {"terminate_session": True},
    "must be finite": lambda request: trajectory(request.time_now_us, [(0, 0, 0), (np.nan, 0, 0)]),
    "do not rise": lambda request: trajectory(request.time_now_us, [(0, 0, 0), (1, 0, 0)], step_us=0),
    "ends -99.90 s from time_now_us": lambda request: trajectory(0, [(0, 0, 0), (1, 0, 0)]),
}


@pytest.mark.parametrize("cause", NONSENSE)
def test_nonsense_is_a_fault_that_names_the_driver(cause):
    fault = pytest.raises(PolicyFault, match=rf"the driver at 127\.0\.0\.1:\d+ .*{cause}")
    with stub(NONSENSE[cause]) as peer, driver_at(peer.address, Rig()) as driver, fault:
        driver(observation())
    assert "close_session" in peer.got


def test_a_driver_that_is_absent_dead_or_another_service_is_told():
    fault = pytest.raises(PolicyFault, match="has no get_version of an egodriver")
    with stub(None, PHYSICS) as peer, fault, driver_at(peer.address, Rig()):
        pass
    with stub(None) as peer:
        driver = connect(f"grpc://{peer.address}", 20.0)
        driver.start(Rig())
    for call in (lambda: driver(observation()), lambda: driver.start(Rig())):
        with pytest.raises(PolicyFault, match="cannot be reached"):
            call()
    driver.close()


def test_a_slow_driver_is_told_by_name():
    released = threading.Event()
    fault = pytest.raises(PolicyFault, match=r"the driver at 127\.0\.0\.1:\d+ timed out in .*longer --timeout")
    with stub(lambda request: released.wait(60) and {}) as peer, fault, driver_at(peer.address, Rig(), 0.5) as driver:
        driver(observation())
    released.set()


def test_a_driver_that_hangs_once_loses_one_episode(corner, tmp_path):
    sessions = []
    released = threading.Event()

    def drive(request):
        sessions.append(request.session_uuid)
        if len(sessions) == 1:
            released.wait(60)
        return trajectory(request.time_now_us, [(x, 0, 0) for x in (0, 200)], step_us=10_000_000)

    with stub(drive) as peer:
        first, second = evaluate(corner, tmp_path, peer.address, "--seeds", 2, "--timeout", 2, "--cameras")
        released.set()
    assert "timed out" in first["reason"]  # On a busy machine, the policy's own limit may come first.
    assert "driver" not in second["reason"] and sessions.count(sessions[-1]) > 5


@pytest.mark.parametrize("name", ["grpc://127.0.0.1", "grpc://127.0.0.1:99999", "grpc://unix:/tmp/a:1"])
def test_what_is_no_address_is_refused(name):
    with pytest.raises(NerfdriveError, match="Give grpc://HOST:PORT"):
        connect(name, 1.0)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "grpc", None)
    with pytest.raises(SystemExit, match=r'grpcio is not installed.*pip install "./packaging/sim\[grpc\]"'):
        nerfdrive("offer", "nothing")


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("offered")
    (folder / "mine.py").write_text(POLICY)
    for heavy in ("torch", "numba"):  # The folder comes first on the path.
        (folder / f"{heavy}.py").write_text("raise ImportError('this environment has none')")
    words = sys.executable, "-c", MAIN, "offer", f"{folder}/mine.py:Driver", "--sessions", 1
    with serving(*words, log=folder / "log") as address:
        yield address


def test_an_offered_policy_sees_the_same_bytes_as_at_home_and_survives_its_own_death(corner, offered):
    env = DriveEnv(corner, lidar=True, odometry=True)
    first, _ = env.reset(seed=0)
    with driver_at(offered, env.rig) as driver, pytest.raises(PolicyFault, match="the policy's process"):
        driver(first | {"speed": np.array([13], np.float32)})
    names = {}
    exec(POLICY, names)
    at_home = names["Driver"]()
    at_home.start(env.rig)
    with driver_at(offered, env.rig) as driver:
        for seen in (first, env.step((0, 0))[0]):
            assert tuple(driver(seen)) == at_home(seen)


def test_an_offered_policy_drives_for_alpasims_runtime(offered):
    """The car stands at (10, 5) of the runtime's frame, and faces along y."""
    with contextlib.closing(Peer(offered, EGODRIVER)) as peer:

        def call(method, **fields):
            return peer.call(method, {"session_uuid": "a"} | fields, 60)

        def drive(now):
            poses = call("drive", time_now_us=now, time_query_us=now + 100_000).trajectory.poses
            return np.array([((one.timestamp_us - now) / 1e6, one.pose.vec.x, one.pose.vec.y) for one in poses])

        lens = {"opencv_pinhole_param": {"focal_length_x": 100, "focal_length_y": 100}}
        camera = {"intrinsics": lens | {"resolution_w": 160, "resolution_h": 120}, "rig_to_camera": {"quat": {"w": 1}}}
        call("start_session", rollout_spec={"vehicle": {"available_cameras": [camera | {"logical_id": "wide"}]}})
        with pytest.raises(PeerFault, match="as many as --sessions allows"):
            call("start_session", session_uuid="b")
        state = {"linear_velocity": {"x": 10}, "angular_velocity": {"z": 0.5}}
        call("submit_egomotion_observation", **trajectory(7, [(10, 5, np.pi / 2)]), dynamic_states=[state])
        call("submit_route", route={"waypoints": [{"x": 0}, {"x": 3.2, "y": 2.4}, {"x": np.nan}]})
        assert not len(drive(7))
        with pytest.raises(PeerFault, match="no whole JPEG or PNG"):
            call("submit_image_observation", camera_image={"logical_id": "wide", "image_bytes": b"nonsense"})
        Image.new("RGB", (40, 30)).save(file := io.BytesIO(), "JPEG")
        call("submit_image_observation", camera_image={"logical_id": "wide", "image_bytes": file.getvalue()})

        along_the_route, on_a_circle = drive(7), drive(100_007)
        call("close_session")
    seconds = np.arange(31) / 10
    assert along_the_route == pytest.approx(np.column_stack([seconds, 10 - 6 * seconds, 5 + 8 * seconds]), abs=1e-3)
    circle = np.column_stack([seconds, 20 * np.cos(seconds / 2) - 10, 5 + 20 * np.sin(seconds / 2)])
    assert on_a_circle == pytest.approx(circle, abs=1e-3)
