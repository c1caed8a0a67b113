"""A scenario's or a rig's YAML, with the line of every value, so that a mistake can be named."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml

from nerfdrive_plugin.drive.jsonfile import read_text
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

LARGEST = 1e5
"""Of any number, in metres or seconds."""
MAX_MERGES = 16
"""A longer chain of anchors leads back to itself."""


class Misfit(NerfdriveError):
    """The scenario is sound, and this street lacks what it needs."""


@dataclass(frozen=True, eq=False)
class Entry:
    path: Path
    name: str
    node: yaml.Node
    key: yaml.Node | None = None
    """That which it stands under."""

    @staticmethod
    def read(path: Path, name: str = "the scenario", first_keys: str = "`car:` or `actors:`") -> "Entry":
        try:
            node = yaml.compose(read_text(path), yaml.SafeLoader)
        except (yaml.YAMLError, RecursionError) as error:
            mark = getattr(error, "problem_mark", None)
            problem = getattr(error, "problem", None) or error
            where = f"{path}, line {mark.line + 1}" if mark else path
            raise NerfdriveError(
                where, f"it is not valid YAML ({' '.join(str(problem).split())})", "Mend it."
            ) from None
        if node is None:
            raise NerfdriveError(path, "it is empty", f"Start it with {first_keys}.")
        return Entry(path, name, node)

    def fault(self, cause: str, remedy: str) -> NerfdriveError:
        return NerfdriveError(f"{self.path}, line {self.line}", f"{self.name} {cause}", remedy)

    def misfit(self, cause: str, remedy: str) -> Misfit:
        return Misfit(*self.fault(cause, remedy).args)

    @property
    def line(self) -> int:
        return self.node.start_mark.line + 1

    def keys(self, *known: str) -> dict[str, "Entry"]:
        if not isinstance(self.node, yaml.MappingNode):
            raise self.fault("must hold keys and values", f"Indent them beneath it. They are: {', '.join(known)}.")
        found = self.named()
        for name, entry in found.items():
            if name not in known:
                remedy = suggest(name, known).strip() or f"Choose among: {', '.join(known)}."
                raise replace(entry, node=entry.key or entry.node).fault("is not known", remedy)
        return found

    def named(self, _depth: int = 0) -> dict[str, "Entry"]:
        """Its values by their keys, whatever those are. Its own take the place of those that `<<` merges in."""
        if not isinstance(self.node, yaml.MappingNode) or _depth > MAX_MERGES:
            raise self.fault("must hold names and values", "Indent them beneath it, each as `name: ...`.")
        found: dict[str, Entry] = {}
        for key, value in self.node.value:
            name = Entry(self.path, "a key", key).text()
            if name in found:
                raise Entry(self.path, name, key).fault("stands twice", "Remove one.")
            found[name] = Entry(self.path, name, value, key)
        merged = found.pop("<<", None)
        return merged.named(_depth + 1) | found if merged else found

    def items(self, name: str) -> list["Entry"]:
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.fault("must be a list", "Start each item with a dash, or put them in [ ].")
        return [Entry(self.path, name, node) for node in self.node.value]

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode) or not self.node.value.strip():
            raise self.fault("must be a single value", "Give one.")
        return self.node.value.strip()

    def word(self) -> str | None:
        """Its text, if that is letters alone."""
        is_a_word = isinstance(self.node, yaml.ScalarNode) and self.node.value.strip().isalpha()
        return self.text() if is_a_word else None

    def flag(self) -> bool:
        if (word := self.text().lower()) not in ("true", "false", "yes", "no"):
            raise self.fault(f"is {word!r}", "Give true or false.")
        return word in ("true", "yes")

    def number(self, least: float = -LARGEST, most: float = LARGEST) -> float:
        try:
            value = float(self.text())
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise self.fault(f"is {self.text()!r}", f"Give a number from {least:g} to {most:g}, with a decimal point.")
        return value

    def drawn(self, random: np.random.Generator, least: float = -LARGEST, most: float = LARGEST) -> float:
        """A number, or one that is drawn evenly from a range [from, to]."""
        if isinstance(self.node, yaml.ScalarNode):
            return self.number(least, most)
        ends = [item.number(least, most) for item in self.items(f"an end of {self.name}")]
        if len(ends) != 2:
            raise self.fault(f"has {len(ends)} numbers", "Give one number, or a range [from, to].")
        return float(random.uniform(min(ends), max(ends)))

    def rows(self, *columns: str) -> list[list["Entry"]]:
        rows = [row.items(f"a value of {self.name}") for row in self.items(f"a row of {self.name}")]
        for row, values in zip(self.items(f"a row of {self.name}"), rows):
            if len(values) != len(columns):
                raise row.fault(f"has {len(values)} numbers", f"Give [{', '.join(columns)}].")
        if not rows:
            raise self.fault("is empty", f"Give rows of [{', '.join(columns)}].")
        return rows

    def times(self, rows: list[list["Entry"]], random: np.random.Generator) -> np.ndarray:
        """(N,) the first value of each of its rows. They must rise."""
        times = np.array([row[0].drawn(random) for row in rows])
        for row, interval in zip(self.items(f"a row of {self.name}")[1:], np.diff(times)):
            if interval <= 0:
                raise row.fault("is not later than the one before", "List them in the order of time.")
        return times

    def profile(self, random: np.random.Generator, unit: str) -> tuple[np.ndarray, list["Entry"]]:
        """Times and their values: one value or range for all time, or rows of both."""
        items = self.node.value if isinstance(self.node, yaml.SequenceNode) else [self.node]
        if items and all(isinstance(item, yaml.ScalarNode) for item in items):
            return np.zeros(1), [self]
        rows = self.rows("seconds", unit)
        return self.times(rows, random), [value for _, value in rows]
