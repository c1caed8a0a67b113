"""AlpaSim's gRPC services: its `protocol/`, our `renderer/` for its runtime, and both ends of its `driver/`."""

import importlib.util
from typing import Any

from nerfdrive_plugin.support.messages import NerfdriveError


def require_extra() -> None:
    for module, package in (("grpc", "grpcio"), ("google", "protobuf"), ("google.protobuf", "protobuf")):
        if importlib.util.find_spec(module) is None:
            remedy = 'In the checkout, run pip install ".[grpc]", or pip install "./packaging/sim[grpc]".'
            raise NerfdriveError("gRPC", f"{package} is not installed", remedy)


def connect(name: str, timeout: float) -> Any:
    """The policy `grpc://HOST:PORT`."""
    require_extra()
    from nerfdrive_plugin.bridges.grpc.driver.client import RemoteDriver

    return RemoteDriver(name, timeout)
