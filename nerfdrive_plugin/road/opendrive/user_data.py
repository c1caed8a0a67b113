"""What we keep in <userData>, because the standard has no place for it. Other programs pass over it."""

from collections.abc import Sequence
from dataclasses import dataclass

from nerfdrive_plugin.road.lanes import Lane

PREFIX = "nerfdrive:"
"""Begins each of our codes. In a lane, a field of `LaneData` follows."""
POSE_CODE = f"{PREFIX}ecef_from_drive"
"""In the header: 16 numbers, row by row. They hold the drive frame's tilt, which a georeference cannot."""
PARTS = ("head", "body", "tail")
"""A junction takes the tail of a lane that enters it, and the head of one that leaves it. The rest is the body."""


@dataclass(frozen=True)
class LaneData:
    """The defaults are those of a lane that we did not write."""

    confidence: float = 1.0
    source: str = "given"
    index: int | None = None
    """Its place among the lanes that were written."""
    part: str = "body"
    """One of `PARTS`."""
    lost_head: float = 0.0
    """Metres that a junction took from its start, and that no connecting road holds, since nothing leads there."""
    lost_tail: float = 0.0
    """Metres that a junction took from its end, and that no connecting road holds, since nothing follows."""


def data_of(lanes: Sequence[Lane], index: int, part: str = "body") -> LaneData:
    return LaneData(confidence=float(lanes[index].confidence), source=lanes[index].source, index=index, part=part)
