"""The options in a policy's name, such as `ros2://?answer=/planning/path&rate=5`."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nerfdrive_plugin.support.messages import NerfdriveError, suggest

TOPIC = re.compile(r"(/[A-Za-z_][A-Za-z0-9_]*)+")
MAX_TOPIC_LENGTH = 247
"""ROS 2's own limit."""


@dataclass(frozen=True)
class Options:
    answer: str | None = None
    """The topic on which the stack answers. Default: that one of the usual ones which has a publisher."""
    rate: float | None = None
    """Answers in a second of simulated time. Default: one for each step."""
    warmup: float = 0.0
    """Seconds at an episode's start in which no answer is awaited."""
    speed: float | None = None
    """Metres a second, along a path that has no times."""
    stamps: str = "match"
    pace: str = "lockstep"
    discovery: str = "localhost"
    renamed: dict[str, str] = field(default_factory=dict)
    """The stack's names for our topics."""


def options_from(name: str) -> Options:
    _, _, address = name.partition("://")
    host, _, query = address.partition("?")
    if host.strip("/"):
        remedy = "Put options after a question mark, as in 'ros2://?answer=/cmd_vel&rate=5'."
        raise NerfdriveError("--policy", f"ROS 2 has no addresses, so {host!r} means nothing", remedy)
    values: dict[str, Any] = {}
    renamed: dict[str, str] = {}
    for pair in filter(None, query.split("&")):
        key, _, text = pair.partition("=")
        if key not in _READERS and not key.startswith("/"):
            remedy = f"{suggest(key, _READERS)}Its options are {', '.join(_READERS)}, and /OUR_TOPIC=/YOUR_TOPIC."
            raise NerfdriveError("--policy", f"ros2 has no option {key!r}", remedy)
        if key in values or key in renamed:
            raise NerfdriveError("--policy", f"{key} is given twice", "Give it once.")
        try:
            if key in _READERS:
                values[key] = _READERS[key](text)
            else:
                renamed[_topic(key)] = _topic(text)
        except ValueError as wanted:
            raise NerfdriveError("--policy", f"ros2 cannot take {pair!r}", f"Give {wanted}.") from None
    return Options(**values, renamed=renamed)


def _topic(text: str) -> str:
    if not TOPIC.fullmatch(text) or len(text) > MAX_TOPIC_LENGTH:
        raise ValueError("a topic's whole name, such as /planning/path")
    return text


def _positive(unit: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(f"a number of {unit} above 0")
    return number


def _one_of(words: tuple[str, ...], text: str) -> str:
    if text not in words:
        raise ValueError(" or ".join(words))
    return text


_READERS: dict[str, Callable[[str], Any]] = {
    "answer": _topic,
    "rate": partial(_positive, "hertz"),
    "warmup": partial(_positive, "seconds"),
    "speed": partial(_positive, "metres a second"),
    "stamps": partial(_one_of, ("match", "ignore")),
    "pace": partial(_one_of, ("lockstep", "realtime")),
    "discovery": partial(_one_of, ("localhost", "environment")),
}
