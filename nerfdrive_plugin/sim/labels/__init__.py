"""Labels for simulated pictures. `picture.py` makes them, and each format is a module with a `Writer`."""

from typing import Literal

Format = Literal["coco", "nuscenes"]
FOLDER = "labels"
"""In the drive's folder."""
