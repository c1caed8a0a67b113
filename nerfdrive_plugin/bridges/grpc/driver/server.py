"""`EgodriverService` for a Python policy. Each session has a process, so one that hangs or dies loses no other."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from nerfdrive_plugin.bridges.grpc.driver.session import Session, rig_from
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.bridges.grpc.serving import VERSION, Failure, NotFound
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.policy.process import PolicyProcess
from nerfdrive_plugin.rig.camera import MAX_CAMERA_PIXELS
from nerfdrive_plugin.support.messages import say

MAX_REQUEST_BYTES = 3 * MAX_CAMERA_PIXELS + 2**20
"""It holds the largest picture, uncompressed."""
ABANDONED_S = 600.0
"""A session that has been silent for so long has lost its runtime."""


class Egodriver:
    def __init__(self, new_process: Callable[[], PolicyProcess], max_sessions: int, odometry: bool) -> None:
        """Raises `NerfdriveError` for a policy that cannot be found or imported."""
        self._new_process = new_process
        self._max_sessions = max_sessions
        self._odometry = odometry
        self._sessions: dict[str, Session] = {}
        self._spare = [new_process()]
        """A process serves one session after another, so weights load once."""
        self._spare[0].load()
        self._books = threading.Lock()

    def get_version(self, request: Message) -> Fields:
        return VERSION

    def start_session(self, request: Message) -> Fields:
        rig = rig_from(request)
        for name, session in list(self._sessions.items()):
            if time.monotonic() - session.last_used > ABANDONED_S:
                self._end(name)
        with self._books:
            if request.session_uuid in self._sessions:
                raise ValueError("that session has been started already")
            if len(self._sessions) >= self._max_sessions:
                raise Failure(f"{self._max_sessions} sessions are open, which is as many as --sessions allows")
            process = self._spare.pop() if self._spare else self._new_process()
            self._sessions[request.session_uuid] = Session(rig, process, self._odometry)
        if request.own_rig:
            with self._session_of(request) as session:
                session.begin()
        return {}

    def close_session(self, request: Message) -> Fields:
        self._end(request.session_uuid)
        return {}

    def submit_image_observation(self, request: Message) -> Fields:
        with self._session_of(request) as session:
            session.take_picture(request.camera_image)
        return {}

    def submit_egomotion_observation(self, request: Message) -> Fields:
        with self._session_of(request) as session:
            session.take_motion(request)
        return {}

    def submit_route(self, request: Message) -> Fields:
        with self._session_of(request) as session:
            session.take_route(request.route)
        return {}

    def submit_recording_ground_truth(self, request: Message) -> Fields:
        """A policy is never shown where the recording went."""
        return {}

    def drive(self, request: Message) -> Fields:
        with self._session_of(request) as session:
            return session.drive(request)

    def close(self) -> None:
        for process in [*self._spare, *(session.process for session in list(self._sessions.values()))]:
            process.close()

    @contextlib.contextmanager
    def _session_of(self, request: Message) -> Iterator[Session]:
        """A fault of the policy's ends it, since its process may be gone."""
        if (session := self._sessions.get(request.session_uuid)) is None:
            raise NotFound("there is no such session")
        try:
            with session.turn:
                if self._sessions.get(request.session_uuid) is not session:
                    raise NotFound("the session has ended")
                session.last_used = time.monotonic()
                yield session
        except PolicyFault as fault:
            _tell(fault)
            self._end(request.session_uuid)
            raise Failure(fault.message) from None

    def _end(self, name: str) -> None:
        if (session := self._sessions.pop(name, None)) is None:
            return
        with session.turn:
            try:
                session.process.end_episode()
            except PolicyFault as fault:
                _tell(fault)
        self._spare.append(session.process)


def _tell(fault: PolicyFault) -> None:
    say(*(fault.details or fault.message).splitlines(), aside=True)
