"""nuScenes' tables, whose rows name each other by tokens."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.geometry.poses import quaternion_from_rotation
from nerfdrive_plugin.support.files import write_bytes

Row = dict[str, Any]
NAMES = (
    *("attribute", "calibrated_sensor", "category", "ego_pose", "instance", "log", "map", "sample"),
    *("sample_annotation", "sample_data", "scene", "sensor", "visibility", "image_annotations"),
)
"""The last is the one that the devkit's export of 2D boxes adds."""
COMMON = ("attribute", "category", "sensor")
"""Their tokens are the same in every drive, so that the tables of several can be joined."""


class Tables:
    def __init__(self, drive: str) -> None:
        """`drive` sets its tokens apart from other drives'."""
        self.rows: dict[str, list[Row]] = {name: [] for name in NAMES}
        self.chains: dict[tuple[str, str], list[Row]] = {}
        """By a table and a subject, its rows in the order of time."""
        self._drive = drive

    def token(self, table: str, *key: object) -> str:
        scope = "" if table in COMMON else self._drive
        return hashlib.sha256(json.dumps([scope, table, *map(str, key)]).encode()).hexdigest()[:32]

    def add(self, table: str, *key: object, **fields: Any) -> Row:
        row = {"token": self.token(table, *key)} | fields
        self.rows[table].append(row)
        return row

    def append(self, table: str, subject: str, frame: int, /, **fields: Any) -> Row:
        """Adds a row that is linked to the subject's last one."""
        chain = self.chains.setdefault((table, subject), [])
        row = self.add(table, subject, frame, **fields, prev="", next="")
        if chain:
            row["prev"] = chain[-1]["token"]
            chain[-1]["next"] = row["token"]
        chain.append(row)
        return row

    def write(self, folder: Path) -> None:
        for name, rows in self.rows.items():
            write_bytes(folder / f"{name}.json", json.dumps(rows).encode())


def pose_fields(pose: np.ndarray) -> Row:
    return {"translation": pose[:3, 3].tolist(), "rotation": quaternion_from_rotation(pose[:3, :3]).tolist()}
