"""How a rolling shutter crosses its picture."""

from dataclasses import dataclass

DIRECTIONS = ("top_to_bottom", "bottom_to_top", "left_to_right", "right_to_left")
MAX_READOUT_S = 0.2
"""No camera on a car is slower."""


@dataclass(frozen=True)
class Readout:
    """A picture's time is that of its middle.

    >>> Readout.towards("right_to_left", 0.044)
    Readout(seconds=-0.044, by_columns=True)
    """

    seconds: float = 0.0
    """From the top to the bottom, or from the left to the right. Negative the other way, and 0 for a global shutter."""
    by_columns: bool = False

    @staticmethod
    def towards(direction: str, duration: float) -> "Readout":
        """`direction` is one of `DIRECTIONS`."""
        is_backwards = direction in ("bottom_to_top", "right_to_left")
        by_columns = direction in ("left_to_right", "right_to_left")
        return Readout(seconds=-duration if is_backwards else duration, by_columns=by_columns)

    @property
    def direction(self) -> str:
        if self.by_columns:
            return "right_to_left" if self.seconds < 0 else "left_to_right"
        return "bottom_to_top" if self.seconds < 0 else "top_to_bottom"
