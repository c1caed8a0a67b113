"""Calls to another program's service."""

import math

import grpc

from nerfdrive_plugin.bridges.grpc.protocol.schema import Service
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message, decode, encode
from nerfdrive_plugin.support.messages import printable

MAX_QUOTED = 600
"""Characters of a peer's own message."""


class PeerFault(Exception):
    """The message goes on from the peer's name, as in "gave no answer"."""

    def __init__(self, message: str, status: grpc.StatusCode | None = None) -> None:
        super().__init__(message)
        self.status = status


class Peer:
    def __init__(self, address: str, service: Service) -> None:
        """`address` is HOST:PORT. Nothing is sent before the first call."""
        self._service = service
        # A peer is near, and not behind the web's proxy. Nor does a new channel inherit an old one's wait to reconnect.
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        # AlpaSim's drivers can send pictures along with their plans, to be debugged with.
        options.append(("grpc.max_receive_message_length", 2**28))
        self._channel = grpc.insecure_channel(f"dns:///{address}", options)
        self._stubs = {name: self._channel.unary_unary(f"/{service.name}/{name}") for name in service.methods}

    def call(self, name: str, fields: Fields, timeout: float) -> Message:
        method = self._service.methods[name]
        stub = self._stubs[name]
        try:
            answer = stub(encode(method.request, fields), timeout=timeout if math.isfinite(timeout) else None)
        except grpc.RpcError as error:
            raise PeerFault(self._spoken(error, name), error.code()) from None
        try:
            return decode(method.response, answer)
        except ValueError:
            raise PeerFault(f"answered {name} with a message that is not of AlpaSim's protocol") from None

    def close(self) -> None:
        self._channel.close()

    def _spoken(self, error: grpc.RpcError, name: str) -> str:
        details = printable((error.details() or "")[:MAX_QUOTED])
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            return f"cannot be reached. Is it running? ({details})"
        if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
            return f"timed out in {name}. Give a longer --timeout if it is slow"
        if error.code() == grpc.StatusCode.UNIMPLEMENTED:
            return f"has no {name} of an {self._service.name} ({details})"
        return f"failed in {name}: {details} ({error.code().name})"
