"""A file's XML, as elements that can say where they stand in it."""

import codecs
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from nerfdrive_plugin.support.messages import NerfdriveError

MEND = "Mend it, or export the map again."
MAX_MAGNITUDE = 1e8
"""Of any number in a map. No projection's coordinates are larger, in metres."""
QUOTED_CHARACTERS = 40
"""As much of a wrong value as a message repeats."""


@dataclass(eq=False)
class Node:
    path: Path
    line: int
    tag: str
    """Without its namespace."""
    attributes: dict[str, str]
    children: list["Node"] = field(default_factory=list)
    text: str = ""

    def all(self, *tags: str) -> list["Node"]:
        """The children that have the first tag, or their children that have the second, and so on."""
        found = [self]
        for tag in tags:
            found = [child for node in found for child in node.children if child.tag == tag]
        return found

    def first(self, *tags: str) -> "Node | None":
        return next(iter(self.all(*tags)), None)

    def error(self, cause: str, remedy: str = MEND) -> NerfdriveError:
        """`cause` continues a sentence about this element."""
        return NerfdriveError(self.path, f"the <{self.tag}> of line {self.line} {cause}", remedy)

    def word(self, name: str, default: str | None = None) -> str:
        value = self.attributes.get(name, "").strip() or default
        if value is None:
            raise self.error(f"has no {name}")
        return value

    def choice(self, name: str, choices: Sequence[str], default: str | None = None) -> str:
        value = self.word(name, default)
        for choice in choices:
            if value.lower() == choice.lower():
                return choice
        raise self._wrong(name, wanted=" or ".join(choices))

    def flag(self, name: str) -> bool:
        return self.choice(name, ("true", "false", "1", "0"), default="false") in ("true", "1")

    def number(self, name: str, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE) -> float:
        try:
            value = float(self.word(name))
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise self._wrong(name, wanted=f"a number from {low:g} to {high:g}")
        return value

    def whole_number(self, name: str) -> int:
        value = self.number(name)
        if not value.is_integer():
            raise self._wrong(name, wanted="a whole number")
        return int(value)

    def _wrong(self, name: str, wanted: str) -> NerfdriveError:
        return self.error(f'has {name}="{self.attributes[name][:QUOTED_CHARACTERS]}", which should be {wanted}')


def read_document(path: Path) -> Node:
    """The <OpenDRIVE> element. Nothing outside the file is opened."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise NerfdriveError(path, f"it cannot be read ({error.strerror})", "Name an .xodr file.") from None
    root = _parse(path, _decoded(content))
    if root.tag != "OpenDRIVE":
        cause = f"it holds <{root.tag[:QUOTED_CHARACTERS]}>, and not <OpenDRIVE>"
        raise NerfdriveError(path, cause, "Name an .xodr file.")
    return root


def _decoded(content: bytes) -> str:
    """By the bytes themselves, because editors change a file's encoding and leave its declaration."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if content[:1] == b"\0":
        return content.decode("utf-16-be", errors="replace")
    if content[1:2] == b"\0":
        return content.decode("utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Only names can hold more than ASCII, and this keeps different ones different.
        return content.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def _parse(path: Path, text: str) -> Node:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    content = text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(content))
    document = Node(path, line=0, tag="", attributes={})
    open_nodes = [document]

    def start(name: str, attributes: dict[str, str]) -> None:
        node = Node(path, skipped_lines + parser.CurrentLineNumber, name.rpartition(":")[2], attributes)
        if node.tag == "include":
            raise node.error("refers to another file", "Put that file's content in its place.")
        open_nodes[-1].children.append(node)
        open_nodes.append(node)

    def add_text(characters: str) -> None:
        if open_nodes[-1].tag == "geoReference":
            open_nodes[-1].text += characters

    def refuse_entities(*_: object) -> None:
        raise NerfdriveError(path, "it declares XML entities", "Write their values out, and remove the <!DOCTYPE>.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_nodes.pop()
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = refuse_entities
    try:
        parser.Parse(content, False)
    except expat.ExpatError as error:
        cause = f"it is not valid XML (line {skipped_lines + error.lineno}: {expat.ErrorString(error.code)})"
        raise NerfdriveError(path, cause, "Name an .xodr file, unpacked, or mend this one.") from None
    try:
        parser.Parse("", True)
    except expat.ExpatError:
        cause = "it is cut short" if document.children else "it holds no XML"
        raise NerfdriveError(path, cause, "Copy or export the map again.") from None
    return document.children[0]
