"""How nerfdrive speaks to its user: notes, progress bars, and errors without a traceback."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_raising = ContextVar("raising", default=False)
_quiet = ContextVar("quiet", default=False)


class NerfdriveError(Exception):
    """Something that the user can mend. The message names the file, the cause and the remedy."""

    def __init__(self, subject: object, cause: str, remedy: str, listed: Sequence[object] = ()) -> None:
        """`listed` follows the remedy, an item a line."""
        super().__init__(subject, cause, remedy, listed)

    def __str__(self) -> str:
        *sentence, listed = self.args
        lines = [f"  {item}" for item in listed[:40]] + [f"  and {len(listed) - 40} more"] * (len(listed) > 40)
        return "\n".join(map(printable, ["{}: {}. {}".format(*sentence), *lines]))


@contextmanager
def _setting(variable: ContextVar[bool]) -> Iterator[None]:
    token = variable.set(True)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def raising() -> Iterator[None]:
    """For library calls that go through nerfstudio and back into our code: errors stay exceptions."""
    with _setting(_raising):
        yield


@contextmanager
def quiet() -> Iterator[None]:
    """Nothing is printed."""
    with _setting(_quiet):
        yield


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Ends the program with one message. Wraps the places where a command line, ours or nerfstudio's, calls us."""
    if _raising.get():
        yield
        return
    try:
        yield
    except NerfdriveError as error:
        raise SystemExit(f"Error: {error}") from None
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space on its disk."
        raise SystemExit(printable(f"Error: {subject}{error.strerror or error}. {remedy}")) from None
    except MemoryError:
        remedy = "Use fewer frames or cameras, or a larger --downscale-factor."
        raise SystemExit(f"Error: this machine has run out of memory. {remedy}") from None


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out, so that a name cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(*lines: str, aside: bool = False) -> None:
    """Prints plain text: no markup, and no breaks added to paths and commands. An `aside` goes to stderr."""
    if not _quiet.get():
        print("\n".join(map(printable, lines)), file=sys.stderr if aside else sys.stdout, flush=True)


def some_of(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many follow."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def suggest(word: str, known: Iterable[str]) -> str:
    """ "Did you mean ...? " if a known word is close, and otherwise nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"Did you mean {close[0]}? " if close else ""


def require(holds: bool, flag: str, wanted: str) -> None:
    if not holds:
        raise NerfdriveError(flag, "the value is out of range", f"Give {wanted}.")


def progress_bar(items: Iterable[T], description: str, total: int) -> Iterable[T]:
    if _quiet.get():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, total=total, console=Console(file=sys.stderr))


def spoken_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
