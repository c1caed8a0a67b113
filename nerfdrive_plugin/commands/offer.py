"""`nerfdrive offer`."""

import math
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from nerfdrive_plugin.bridges.grpc import require_extra
from nerfdrive_plugin.support.memory import keep_freed_memory
from nerfdrive_plugin.support.messages import require, say


@dataclass
class Command:
    """Offers a Python policy as AlpaSim's EgodriverService, until it is interrupted. It needs no torch."""

    policy: Positional[Annotated[str, arg(metavar="POLICY")]]
    """MODULE:NAME or FILE.py:NAME of a function or a class, as for evaluate."""
    port: int = 50061
    """0 takes any that is free."""
    host: str = "127.0.0.1"
    """The address to listen on. There is no password and no encryption, so name another only on a trusted network."""
    timeout: float = 60.0
    """Seconds that the policy may take for a step."""
    odometry: bool = False
    """Give the policy the time, its pose and its yaw rate."""
    sessions: int = 16
    """So many episodes may run at once, each in a process of its own."""

    def run(self) -> None:
        require(0 < self.timeout < math.inf, "--timeout", "a positive number of seconds")
        require(self.sessions > 0, "--sessions", "1 or more")
        require_extra()
        from nerfdrive_plugin.bridges.grpc.driver.server import MAX_REQUEST_BYTES, Egodriver
        from nerfdrive_plugin.bridges.grpc.protocol.schema import EGODRIVER
        from nerfdrive_plugin.bridges.grpc.serving import Server
        from nerfdrive_plugin.evaluation.policy.process import PolicyProcess

        keep_freed_memory()
        server = Server(self.host, self.port, MAX_REQUEST_BYTES)
        new_process = partial(PolicyProcess, self.policy, Path.cwd(), self.timeout)
        with (
            closing(Egodriver(new_process, self.sessions, self.odometry)) as driver,
            server.running((EGODRIVER, driver)),
        ):
            say(f"Listening on {server.address}")
            server.wait()
