"""The policy `grpc://HOST:PORT`, which stands in for AlpaSim's runtime before any `EgodriverService`."""

import contextlib
import re
import time
import uuid
from collections.abc import Iterator

import cv2
import numpy as np

from nerfdrive_plugin.bridges.grpc.driver import own_fields, paths
from nerfdrive_plugin.bridges.grpc.peer import Peer, PeerFault
from nerfdrive_plugin.bridges.grpc.protocol.cameras import camera_fields, nearest_described
from nerfdrive_plugin.bridges.grpc.protocol.pictures import encoded
from nerfdrive_plugin.bridges.grpc.protocol.poses import poses_from, trajectory_fields, vector_fields
from nerfdrive_plugin.bridges.grpc.protocol.schema import EGODRIVER, OWN_VERSION, ImageFormat
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.policy.process import LOADING_STEPS, MIN_LOADING_S
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.rig.rig import Rig, time_key
from nerfdrive_plugin.support.messages import NerfdriveError

ADDRESS = re.compile(r"grpc://((?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5}))/?", re.ASCII)
START_US = 100_000_000
"""An episode's first timestamp. Timestamps have no sign, and drivers look a few seconds back."""
TIMEOUT_SHARE = 0.9
"""The driver gets so much of the policy's time. Its fault is then told, and its session closed, before ours is up."""
CLOSING_S = 2.0
"""A driver that takes longer to close a session is not waited for."""
MAX_WARM_UP_S = 3.0
"""AlpaSim's drivers plan nothing until they have a history, and its runtime drives for them so long."""
Observation = dict[str, np.ndarray]


class RemoteDriver:
    odometry = True

    def __init__(self, name: str, timeout: float) -> None:
        match = ADDRESS.fullmatch(name)
        if not match or not 0 < int(match[2]) < 2**16:
            raise NerfdriveError(
                "--policy", f"{name!r} is no address", "Give grpc://HOST:PORT, as grpc://127.0.0.1:50051."
            )
        self._address = match[1]
        self._timeout = timeout
        self._session: _Session | None = None

    def start(self, rig: Rig) -> None:
        """Each episode connects anew, so a driver that has been restarted serves the next."""
        self.close()
        self._session = _Session(Peer(self._address, EGODRIVER), rig, self._timeout)
        with self._blamed():
            self._session.open()

    def __call__(self, observation: Observation) -> np.ndarray:
        assert self._session is not None
        with self._blamed():
            return self._session.drive(observation)

    def close(self) -> None:
        session = self._session
        self._session = None
        if session is not None:
            session.close()

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except PeerFault as fault:
            raise PolicyFault(f"the driver at {self._address} {fault}") from None


class _Session:
    def __init__(self, peer: Peer, rig: Rig, timeout: float) -> None:
        self._peer = peer
        self._rig = rig
        self._rig_from_body = invert(rig.body_from_axle)
        self._timeout = timeout
        self._id = {"session_uuid": str(uuid.uuid4())}
        self._deadline = 0.0
        self._is_open = False
        self._is_our_own = False
        self._has_planned = False
        self._warps: dict[str, np.ndarray] = {}
        """For the cameras whose lens the protocol lacks: where each pixel of the lens that is told lies in ours."""

    def open(self) -> None:
        self._allow(self._timeout)
        self._is_our_own = self._call("get_version", {}).version_id == OWN_VERSION
        if self._is_our_own:
            fields: Fields = {"own_rig": own_fields.text_from_rig(self._rig)}
        else:
            fields = {"rollout_spec": {"vehicle": {"available_cameras": list(map(self._describe, self._rig.cameras))}}}
        self._allow(max(LOADING_STEPS * self._timeout, MIN_LOADING_S) - self._timeout)
        self._is_open = True
        self._call("start_session", self._id | fields)

    def drive(self, observation: Observation) -> np.ndarray:
        self._allow(self._timeout)
        seconds = float(observation["time"][0])
        now = START_US + round(seconds * 1e6)
        for name in self._rig.cameras:
            if observation.get(time_key(name), observation["time"])[0] == seconds:
                self._send_picture(name, observation[name], now)
        request = self._id | {"time_now_us": now, "time_query_us": now + round(self._rig.step * 1e6)}
        try:
            if self._is_our_own:
                return self._ask_our_own(request, observation)
            self._send_motion_and_route(observation, now)
            return self._answer_from(self._call("drive", request), observation, now)
        except ValueError as error:
            raise PeerFault(f"gave an answer that cannot be followed: {error}") from None

    def close(self) -> None:
        """The episode is over, so nothing that the driver does now can fail it."""
        if self._is_open:
            with contextlib.suppress(PeerFault):
                self._peer.call("close_session", self._id, CLOSING_S)
        self._peer.close()

    def _describe(self, name: str) -> Fields:
        camera = self._rig.cameras[name]
        lens = nearest_described(camera.lens)
        if lens != camera.lens:
            self._warps[name] = _warp_between(lens, camera.lens)
        return camera_fields(name, lens, self._rig_from_body @ camera.body_from_camera, Readout())

    def _send_picture(self, name: str, rgb: np.ndarray, now: int) -> None:
        if name in self._warps:
            rgb = cv2.remap(rgb, self._warps[name], None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        image: Fields = {"logical_id": name, "frame_start_us": now, "frame_end_us": now}
        if self._is_our_own:
            image["own_pixels"] = own_fields.array_fields(name, rgb)
        else:
            image["image_bytes"] = encoded(rgb, ImageFormat.JPEG)
        self._call("submit_image_observation", self._id | {"camera_image": image})

    def _ask_our_own(self, request: Fields, observation: Observation) -> np.ndarray:
        names = [name for name in observation if name not in self._rig.cameras]
        arrays = [own_fields.array_fields(name, observation[name]) for name in names]
        return own_fields.array_from(self._call("drive", request | {"own_observation": arrays}).own_answer)

    def _send_motion_and_route(self, observation: Observation, now: int) -> None:
        """AlpaSim's `local` frame is the rig's at the episode's start."""
        local_from_rig = self._rig_from_body @ observation["pose"] @ self._rig.body_from_axle
        state = {
            "linear_velocity": {"x": observation["speed"][0]},
            "angular_velocity": {"z": observation["yaw_rate"][0]},
        }
        motion = {"trajectory": trajectory_fields([now], local_from_rig[None])}
        self._call(
            "submit_egomotion_observation", self._id | motion | {"dynamic_state": state, "dynamic_states": [state]}
        )

        heights = np.full(len(observation["route"]), self._rig.body_from_axle[2, 3])
        in_rig = transform(self._rig_from_body, np.column_stack([observation["route"], heights]))
        waypoints = list(map(vector_fields, paths.waypoints_from(in_rig[:, :2])))
        self._call("submit_route", self._id | {"route": {"timestamp_us": now, "waypoints": waypoints}})

    def _answer_from(self, response: Message, observation: Observation, now: int) -> np.ndarray:
        if response.terminate_session:
            raise PeerFault("ended the session before the episode was over")
        if not (entries := response.trajectory.poses):
            if self._has_planned or observation["time"][0] >= MAX_WARM_UP_S:
                raise ValueError(f"its trajectory is empty, after its first plan or its first {MAX_WARM_UP_S:g} s")
            return paths.cruising_plan(observation["route"], float(observation["speed"][0]))
        self._has_planned = True
        body_from_local = invert(observation["pose"]) @ self._rig.body_from_axle
        bodies = body_from_local @ poses_from(entry.pose for entry in entries) @ self._rig_from_body
        return paths.plan_from(np.array([(entry.timestamp_us - now) / 1e6 for entry in entries]), bodies[:, :2, 3])

    def _allow(self, seconds: float) -> None:
        """For all of the calls that follow."""
        self._deadline = time.monotonic() + TIMEOUT_SHARE * seconds

    def _call(self, name: str, fields: Fields) -> Message:
        return self._peer.call(name, fields, self._deadline - time.monotonic())


def _warp_between(told: Lens, real: Lens) -> np.ndarray:
    pixels = np.stack(np.meshgrid(np.arange(told.width), np.arange(told.height)), axis=-1).astype(np.float64)
    directions, seen = told.unproject(pixels)
    return np.where(seen[..., None], real.project(directions)[0], pixels).astype(np.float32)
