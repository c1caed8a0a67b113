"""How nerfdrive speaks to its user: notes, progress bars, and errors without a traceback."""

import difflib
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class NerfdriveError(Exception):
    """Something that the user can mend. The message names the file, the cause and the remedy."""

    def __init__(self, subject: object, cause: str, remedy: str) -> None:
        super().__init__(subject, cause, remedy)

    def __str__(self) -> str:
        return "{}: {}. {}".format(*self.args)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Ends the program with one message. Wraps the places where a command line, ours or nerfstudio's, calls us."""
    try:
        yield
    except NerfdriveError as error:
        raise SystemExit(printable(f"Error: {error}")) from None
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space on its disk."
        raise SystemExit(printable(f"Error: {subject}{error.strerror or error}. {remedy}")) from None


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name in a user's file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    """Prints plain text: no markup, and no line breaks added to paths and commands."""
    print(printable(text), flush=True)


def some_of(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many follow."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def suggest(word: str, known: Iterable[str]) -> str:
    """ "Did you mean ...? " if a known word is close, and otherwise nothing."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"Did you mean {close[0]}? " if close else ""


def progress_bar(items: Iterable[T], description: str, total: int) -> Iterable[T]:
    from rich.console import Console
    from rich.progress import track

    return track(items, description, total=total, console=Console(file=sys.stderr))


def spoken_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.0f} s"
