"""One scene's rows, from tables that may be gigabytes of JSON."""

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nerfdrive_plugin.drive.folders import needed
from nerfdrive_plugin.drive.jsonfile import reading
from nerfdrive_plugin.support.cache import cached_json, digest
from nerfdrive_plugin.support.messages import NerfdriveError, say

Row = dict[str, Any]
CHUNK_BYTES = 2**22
"""Read at a time. No row is nearly as long."""
LARGE_BYTES = 200 * 2**20
"""Reading tables of this size takes long enough to tell the user."""
REVISION = 1
_BETWEEN_ROWS = re.compile(r"[\s,]*")


def rows_of(path: Path) -> Iterator[Row]:
    """The objects of a JSON list, with one chunk of the file in memory at a time."""
    parse = json.JSONDecoder().raw_decode
    with needed(path).open("rb") as file:
        raw = file.read(CHUNK_BYTES)
        decode = codecs.getincrementaldecoder(json.detect_encoding(raw))(errors="replace").decode
        text = decode(raw).lstrip()
        at = 1
        while text[:1] == "[" or at == 0:
            try:
                while text[at := _BETWEEN_ROWS.match(text, at).end()] != "]":  # type: ignore[union-attr]
                    row, at = parse(text, at)
                    yield row
                return
            except (ValueError, IndexError, RecursionError):
                if len(text) - at > CHUNK_BYTES or not (raw := file.read(CHUNK_BYTES)):
                    break
                text = text[at:] + decode(raw)
                at = 0
    raise NerfdriveError(path, "it is not a whole JSON list", "Unpack it from the dataset's archive again.")


def scene_names(folder: Path) -> list[str]:
    with reading(folder / "scene.json", "a row"):
        return [str(row["name"]) for row in rows_of(folder / "scene.json")]


def scene_tables(folder: Path, name: str) -> dict[str, list[Row]]:
    """From the cache, the second time."""
    files = sorted(folder.glob("*.json"))
    return cached_json("index", digest(REVISION, name, *files), lambda: _cut_down(folder, name, files))


def _cut_down(folder: Path, name: str, files: list[Path]) -> dict[str, list[Row]]:
    if sum(file.stat().st_size for file in files) > LARGE_BYTES:
        say(f"Looking for {name} in {folder}. That takes a while, the first time only.", aside=True)
    tables: dict[str, list[Row]] = {}

    def keep(table: str, key: str, wanted: set[Any]) -> None:
        with reading(folder / f"{table}.json", "a row"):
            tables[table] = [row for row in rows_of(folder / f"{table}.json") if row[key] in wanted]

    def column(table: str, key: str) -> set[Any]:
        with reading(folder / f"{table}.json", "a row"):
            return {row[key] for row in tables[table]}

    keep("scene", "name", {name})
    keep("sample", "scene_token", column("scene", "token"))
    keep("sample_data", "sample_token", column("sample", "token"))
    keep("ego_pose", "token", column("sample_data", "ego_pose_token"))
    keep("calibrated_sensor", "token", column("sample_data", "calibrated_sensor_token"))
    keep("sensor", "token", column("calibrated_sensor", "sensor_token"))
    if (folder / "sample_annotation.json").is_file():
        keep("sample_annotation", "sample_token", column("sample", "token"))
        if all((folder / f"{table}.json").is_file() for table in ("instance", "category")):
            keep("instance", "token", column("sample_annotation", "instance_token"))
            keep("category", "token", column("instance", "category_token"))
    return tables
