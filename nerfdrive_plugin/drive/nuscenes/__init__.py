"""nuScenes: many scenes under one root."""

import os
from pathlib import Path

from nerfdrive_plugin.drive.folders import visible_entries

CONTENT = ("*",)


def table_folders(root: Path) -> list[Path]:
    return [folder for folder in visible_entries(root) if os.path.isfile(folder / "sample_data.json")]


def is_root(path: Path) -> bool:
    return any(os.path.isdir(path / name) for name in ("samples", "sweeps")) and bool(table_folders(path))
