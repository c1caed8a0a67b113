"""One rollout of a served policy: from a runtime's messages to observations, and from answers to trajectories."""

import threading
import time
from dataclasses import replace

import numpy as np

from nerfdrive_plugin.bridges.grpc.driver import own_fields, paths
from nerfdrive_plugin.bridges.grpc.protocol.cameras import lens_from
from nerfdrive_plugin.bridges.grpc.protocol.pictures import decoded
from nerfdrive_plugin.bridges.grpc.protocol.poses import poses_from, trajectory_fields, vector_from
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.rig.camera import MAX_CAMERA_PIXELS, Camera
from nerfdrive_plugin.rig.rig import Rig
from nerfdrive_plugin.traffic.ego.plans import check_answer

MAX_CAMERAS = 32
"""No car has more."""
ODOMETRY = ("time", "pose", "yaw_rate")
RESERVED = ("speed", "route", *ODOMETRY)


def rig_from(request: Message) -> Rig:
    """AlpaSim's tells its cameras, and nothing of its vehicle."""
    if request.own_rig:
        return own_fields.rig_from_text(request.own_rig)
    told = request.rollout_spec.vehicle.available_cameras
    if len(told) > MAX_CAMERAS:
        raise ValueError(f"a rig of {len(told)} cameras is past the limit of {MAX_CAMERAS}")
    if taken := [one.logical_id for one in told if one.logical_id in RESERVED]:
        raise ValueError(f"a camera cannot be named {taken[0]!r}, which is another observation's name")
    return Rig({one.logical_id: Camera(lens_from(one.intrinsics), *poses_from([one.rig_to_camera])) for one in told})


class Session:
    def __init__(self, rig: Rig, process: PolicyProcess, odometry: bool) -> None:
        self.process = process
        self.turn = threading.Lock()
        """A runtime sends pictures, poses and the route side by side."""
        self.last_used = time.monotonic()
        self._rig = rig
        self._odometry = odometry
        self._has_begun = False
        self._pictures: dict[str, np.ndarray] = {}
        self._waypoints = np.empty((0, 3))
        """In the rig frame. The runtime sends them anew before each request to drive."""
        self._pose: np.ndarray | None = None
        self._speed = 0.0
        self._yaw_rate = 0.0
        self._start: tuple[int, np.ndarray] | None = None
        """The timestamp and the pose of the policy's first observation."""

    def begin(self) -> None:
        self._odometry |= self.process.begin_episode(self._rig)
        self._has_begun = True

    def take_picture(self, image: Message) -> None:
        if image.logical_id not in self._rig.cameras:
            raise ValueError(f"the session was started without a camera {image.logical_id[:80]!r}")
        if image.HasField("own_pixels"):
            self._pictures[image.logical_id] = own_fields.array_from(image.own_pixels)
        else:
            self._pictures[image.logical_id] = decoded(image.image_bytes, MAX_CAMERA_PIXELS)

    def take_motion(self, request: Message) -> None:
        if not request.trajectory.poses:
            return
        state = request.dynamic_states[-1] if request.dynamic_states else request.dynamic_state
        speed = float(np.linalg.norm(vector_from(state.linear_velocity)[:2]))
        if not np.isfinite([speed, state.angular_velocity.z]).all():
            raise ValueError("a dynamic state must be finite")
        (self._pose,) = poses_from([request.trajectory.poses[-1].pose])
        self._speed = speed
        self._yaw_rate = state.angular_velocity.z

    def take_route(self, route: Message) -> None:
        self._waypoints = np.reshape(list(map(vector_from, route.waypoints)), (-1, 3))

    def drive(self, request: Message) -> Fields:
        if request.own_observation:
            arrays = {array.name: own_fields.array_from(array) for array in request.own_observation}
            return {"own_answer": own_fields.array_fields("answer", self._act(arrays))}
        if self._pose is None or len(self._pictures) < len(self._rig.cameras):
            return {}  # As AlpaSim's own drivers answer until they have seen enough.
        now = request.time_now_us
        if not self._has_begun:
            self._fit_rig((request.time_query_us - now) / 1e6)
            self.begin()
        answer = self._act(self._observation(self._pose, now))
        check_answer(answer, self._speed)
        ahead = paths.poses_from_answer(answer, self._speed, self._yaw_rate, self._rig.vehicle)
        stamps = now + round(paths.TICK_S * 1e6) * np.arange(len(ahead))
        return {"trajectory": trajectory_fields(stamps, self._pose @ ahead)}

    def _fit_rig(self, step: float) -> None:
        """A runtime tells a lens at its own size, and sends pictures of another."""
        cameras = {}
        for name, camera in self._rig.cameras.items():
            height, width, _ = self._pictures[name].shape
            cameras[name] = replace(camera, lens=camera.lens.resized(width, height))
        self._rig = replace(self._rig, cameras=cameras, step=step if step > 0 else self._rig.step)

    def _observation(self, pose: np.ndarray, now: int) -> dict[str, np.ndarray]:
        self._start = self._start or (now, pose)
        first_stamp, first_pose = self._start
        return {
            "speed": np.array([self._speed], np.float32),
            "route": paths.route_from(self._waypoints),
            "time": np.array([(now - first_stamp) / 1e6]),
            "pose": invert(first_pose) @ pose,
            "yaw_rate": np.array([self._yaw_rate], np.float32),
        }

    def _act(self, arrays: dict[str, np.ndarray]) -> np.ndarray:
        wanted = {name: values for name, values in arrays.items() if self._odometry or name not in ODOMETRY}
        answer, _ = self.process.act(wanted | self._pictures)
        return answer
