"""A gRPC server for plain objects: each has a method for every one of its service's."""

import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import grpc

from nerfdrive_plugin.bridges.grpc.protocol.schema import API_VERSION, OWN_VERSION, Method, Service
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message, decode, encode
from nerfdrive_plugin.support.messages import NerfdriveError, require, say

VERSION = {"version_id": OWN_VERSION, "grpc_api_version": API_VERSION}
WORKERS = 32
"""So many calls are served at once, most of them waiting their turn. One more is refused, and not queued."""
MAX_PORT = 65_535


class NotFound(Exception):
    """A request names a scene, an object or a session that the server does not have."""


class Failure(Exception):
    """The request was in order, and could not be met."""


STATUSES: dict[type[Exception], grpc.StatusCode] = {
    NotFound: grpc.StatusCode.NOT_FOUND,
    Failure: grpc.StatusCode.INTERNAL,
    NotImplementedError: grpc.StatusCode.UNIMPLEMENTED,
    NerfdriveError: grpc.StatusCode.FAILED_PRECONDITION,
    ValueError: grpc.StatusCode.INVALID_ARGUMENT,
}
REFUSALS = tuple(STATUSES)
MAX_DETAILS = 600
"""Characters of a refusal. They travel in a header, percent-encoded, and clients drop headers of over 8 kB."""


class Server:
    """It takes its port when it is made, so that one which is in use shows before any long work."""

    def __init__(self, host: str, port: int, max_request_bytes: int) -> None:
        require(0 <= port <= MAX_PORT, "--port", f"1 to {MAX_PORT}, or 0 for any that is free")
        # gRPC would otherwise share a port with another server, and each would get some of the calls.
        options = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", max_request_bytes)]
        self._server = grpc.server(ThreadPoolExecutor(WORKERS), options=options, maximum_concurrent_rpcs=WORKERS)
        host = f"[{host}]" if ":" in host and not host.startswith("[") else host
        try:
            self.address = f"{host}:{self._server.add_insecure_port(f'{host}:{port}')}"
        except RuntimeError:
            cause = "it is in use, or it is not an address of this machine"
            raise NerfdriveError(f"{host}:{port}", cause, "Give another --port or --host.") from None

    @contextmanager
    def running(self, *services: tuple[Service, Any]) -> Iterator["Server"]:
        for service, servicer in services:
            handlers = {
                name: grpc.unary_unary_rpc_method_handler(partial(_answer, method, getattr(servicer, name)))
                for name, method in service.methods.items()
            }
            self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service.name, handlers)])
        self._server.start()
        try:
            yield self
        finally:
            self._server.stop(grace=None).wait()

    def wait(self) -> None:
        self._server.wait_for_termination()


def _answer(method: Method, function: Callable[[Message], Fields], content: bytes, context: Any) -> bytes:
    try:
        return encode(method.response, function(decode(method.request, content)))
    except REFUSALS as error:
        status = next(status for kind, status in STATUSES.items() if isinstance(error, kind))
        details = str(error)
    except Exception as error:  # One call's trouble must not end the others.
        say(*traceback.format_exc().splitlines(), aside=True)
        status = grpc.StatusCode.INTERNAL
        details = f"{type(error).__name__}: {error}"
    return context.abort(status, details[:MAX_DETAILS])
