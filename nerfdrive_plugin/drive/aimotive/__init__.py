"""aiMotive's format, which nerfdrive also writes."""

import os
from pathlib import Path

from nerfdrive_plugin.drive.aimotive.layout import CALIBRATION

CONTENT = ("sensor", "dynamic", "traffic_light", "traffic_sign")


def is_root(path: Path) -> bool:
    return os.path.isfile(path / CALIBRATION)


def lacks(path: Path) -> str | None:
    return f"aiMotive's {CALIBRATION}" if os.path.isdir(path / "sensor/camera") else None
