"""Calling functions in another Python process, which may hang or die, and which never outlives this one."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent import futures
from typing import Any, TypeVar

T = TypeVar("T")
GRACE_S = 5.0
"""An idle child has so long to flush its files and exit, before it is killed."""
_START = f"import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; from {__name__} import _serve; _serve()"
"""The path is set first, so that no file in the working folder stands in for a module of Python's."""
_WARDEN = """
import os, sys
sys.stdin.read()
child = int(sys.argv[1])
try:
    os.killpg(child, 9) if hasattr(os, "killpg") else os.kill(child, 9)
except OSError:
    pass
"""
"""Its input ends when this process does, however that happens. It is a process of its own, since a child that is
stuck in native code runs none of its threads."""


class ChildDied(Exception):
    """The message says how."""


class ChildTimedOut(Exception):
    pass


class Child:
    """What it prints goes to stderr. Ctrl-C reaches only the parent, which then closes it."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,
        )
        self._warden = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WARDEN, str(self._process.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self._is_busy = False
        self._closing = threading.Lock()
        self.is_closed = False

    def call(self, function: Callable[..., T], *arguments: Any, timeout: float | None = None) -> T:
        """Returns or raises what the function does there. After `ChildDied` or `ChildTimedOut`, it is closed."""
        reply: futures.Future[tuple[Any, Exception | None]] = futures.Future()
        self._is_busy = True
        threading.Thread(target=self._exchange, args=((function, arguments), reply), daemon=True).start()
        if not futures.wait([reply], timeout).done:
            self.close()
            raise ChildTimedOut
        self._is_busy = False
        if reply.exception():
            self.close()
            raise ChildDied(_spoken_status(self._process.returncode))
        value, error = reply.result()
        if error is not None:
            raise error
        return value

    def close(self) -> None:
        """Ends it, and whatever it has started."""
        with self._closing:
            if self.is_closed:
                return
            self.is_closed = True
            assert self._process.stdin and self._warden.stdin
            if not self._is_busy:
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    self._process.stdin.close()
                    self._process.wait(GRACE_S)
            self._warden.stdin.close()
            self._warden.wait()
            self._process.kill()
            self._process.wait()

    def _exchange(self, request: object, reply: futures.Future) -> None:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(request, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()
            reply.set_result(pickle.load(self._process.stdout))
        except Exception as error:  # A pipe that breaks off can fail in many ways.
            reply.set_exception(error)


def _spoken_status(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    names = {member.value: member.name for member in signal.Signals}
    return f"was ended by {names.get(-status, f'signal {-status}')}"


def _serve() -> None:
    """The child's side. It moves the pipes out of the way of whatever reads or prints."""
    pipes = os.dup(0), os.dup(1)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def let_go_of_the_pipes() -> None:
        for pipe in pipes:
            os.dup2(nowhere, pipe, inheritable=False)

    if hasattr(os, "register_at_fork"):  # A fork that held them would hide this process's death.
        os.register_at_fork(after_in_child=let_go_of_the_pipes)
    requests = os.fdopen(pipes[0], "rb", closefd=False)
    replies = os.fdopen(pipes[1], "wb", closefd=False)
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        reply: tuple[Any, Exception | None]
        try:
            reply = function(*arguments), None
        except Exception as error:  # The parent raises it.
            reply = None, error
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
