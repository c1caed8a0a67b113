"""Labels for a simulated drive. `picture.py` makes a picture's, and each format is a module with a `Writer`."""

from typing import Literal

Format = Literal["coco", "nuscenes"]
