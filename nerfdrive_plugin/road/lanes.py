"""The lane map."""

from dataclasses import dataclass

import numpy as np

SOURCES = ("markings", "traffic", "ground", "given")
"""What a lane is chiefly known from: paint, the paths of those who drove in it, the ground, or a map of the user."""


@dataclass(frozen=True, eq=False)
class Lane:
    """Other lanes are named by their place in the map. Neighbours run beside each other from end to end."""

    centre: np.ndarray
    """(N, 3) in the drive frame, in the direction of travel, about a metre apart. N is 2 or more."""
    widths: np.ndarray
    """(N,) metres."""
    left: int | None
    """The lane that shares its left border, as its own driver sees it. That one may run either way."""
    right: int | None
    successors: tuple[int, ...]
    """Those that begin where it ends."""
    confidence: float
    """From 0 for a guess to 1."""
    source: str
    """One of `SOURCES`."""
