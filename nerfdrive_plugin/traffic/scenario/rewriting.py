"""A scenario's text with its ranges fixed, and with paths that hold from any folder. Its comments stay."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from nerfdrive_plugin.drive.jsonfile import read_text
from nerfdrive_plugin.traffic.scenario.entries import Entry, Span, span_of

PATH_KEYS = ("model", "from")
"""Of an actor."""


def rewritten(path: Path, values: Mapping[Span, float] | None = None) -> str:
    """Of a file that has been staged. `values` take the places of the ranges at those spans."""
    text = read_text(path)
    changes = {span: f"{value:.6g}" for span, value in (values or {}).items()}
    for node in _paths_in(Entry.read(path).node):
        file = path.parent / node.value.strip()
        if file.exists():
            changes[span_of(node)] = json.dumps(str(file.resolve()), ensure_ascii=False)
    for (start, end), new in sorted(changes.items(), reverse=True):
        old = text[start:end]
        anchor = old.split()[0] + " " if old.startswith("&") else ""
        indent = " " if text[:start].rstrip(" ").endswith("\n") else ""  # A list may stand as far left as its key.
        text = text[:start] + indent + anchor + new + text[end:]
    return text


def _paths_in(root: yaml.Node) -> Iterator[yaml.ScalarNode]:
    actors = (actor for key, actors in root.value if key.value == "actors" for actor in actors.value)
    for actor in actors:
        for key, value in actor.value:
            is_shipped = key.value == "model" and "." not in value.value
            if key.value in PATH_KEYS and not is_shipped:
                yield value
