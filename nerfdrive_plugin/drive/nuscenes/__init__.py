"""nuScenes, and Lyft Level 5 and T4, which have its tables: many scenes under one root."""

import os
from pathlib import Path

from nerfdrive_plugin.drive.folders import visible_entries

DATA_FOLDERS = ("samples", "sweeps", "data", "images", "train_images", "test_images")
"""nuScenes' two, T4's, and Lyft's."""
CONTENT = ("*",)


def table_folders(root: Path) -> list[Path]:
    return [folder for folder in visible_entries(root) if os.path.isfile(folder / "sample_data.json")]


def is_root(path: Path) -> bool:
    return any(os.path.isdir(path / name) for name in DATA_FOLDERS) and bool(table_folders(path))


def lacks(path: Path) -> str | None:
    if table_folders(path):
        return "the pictures that its tables list, in samples/ (nuScenes), data/ (T4) or train_images/ (Lyft)"
    return "nuScenes' tables, such as v1.0-mini/sample_data.json" if os.path.isdir(path / "samples/CAM_FRONT") else None
