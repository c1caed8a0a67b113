"""Argoverse 2's sensor set."""

import os
from pathlib import Path

CONTENT = ("sensors", "calibration", "map", "*.feather")
POSES = Path("city_SE3_egovehicle.feather")
EXTRINSICS = Path("calibration/egovehicle_SE3_sensor.feather")


def is_root(path: Path) -> bool:
    return os.path.isfile(path / POSES) or os.path.isfile(path / EXTRINSICS)


def lacks(path: Path) -> str | None:
    return f"Argoverse's {EXTRINSICS} and {POSES}" if os.path.isdir(path / "sensors/cameras") else None
