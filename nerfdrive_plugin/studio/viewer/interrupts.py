"""The viewer stops a render by raising from a trace function, at whichever line of Python comes next."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds that back. numba and numpy would turn it into another exception, which ends the viewer's render thread."""
    trace = sys.gettrace()
    if getattr(trace, "__name__", None) != "check_interrupt":  # A debugger's stays on.
        yield
        return
    sys.settrace(None)
    try:
        yield
    finally:
        sys.settrace(trace)
