"""All that a scene knows of its road."""

from dataclasses import dataclass

from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane


@dataclass(frozen=True, eq=False)
class RoadMap:
    ground: Ground
    lanes: tuple[Lane, ...]
    """None at all, if the car never moved."""
