"""Places with a direction of travel: where vehicles drove, or where lanes lie."""

from collections import defaultdict
from dataclasses import dataclass, fields
from itertools import product

import numpy as np

from nerfdrive_plugin.finish.road_map.lines import directions_of

SQUARE_M = 32.0
"""Of the index, and so the furthest that a search reaches: across a motorway's central reservation."""


@dataclass(frozen=True, eq=False)
class Flow:
    points: np.ndarray
    """(N, 2)."""
    directions: np.ndarray
    """(N, 2) unit vectors."""
    widths: np.ndarray
    """(N,) metres, of a lane. A vehicle's path has none."""
    lines: np.ndarray
    """(N,) the number of the path or the lane that each point is on."""
    stations: np.ndarray
    """(N,) its place there."""

    @staticmethod
    def along(points: np.ndarray, line: int, widths: np.ndarray | float = 0.0) -> "Flow":
        count = len(points)
        return Flow(points, directions_of(points), np.zeros(count) + widths, np.full(count, line), np.arange(count))

    @staticmethod
    def joined(parts: list["Flow"]) -> "Flow":
        none = Flow(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), np.empty(0, int), np.empty(0, int))
        return Flow(*(np.concatenate([getattr(part, field.name) for part in (none, *parts)]) for field in fields(Flow)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Flow":
        return Flow(*(getattr(self, field.name)[chosen] for field in fields(Flow)))


class FlowIndex:
    """Finds what is near a line in a time that does not depend on how much lies elsewhere, and can be added to."""

    def __init__(self) -> None:
        self._squares: dict[tuple[int, int], list[Flow]] = defaultdict(list)

    def add(self, flow: Flow) -> None:
        squares = _squares_of(flow.points)
        firsts = np.flatnonzero(np.append(True, np.diff(squares, axis=0).any(axis=1)))
        for first, end in zip(firsts, [*firsts[1:], len(flow)]):
            x, y = squares[first].tolist()
            self._squares[x, y].append(flow[first:end])

    def near(self, points: np.ndarray) -> Flow:
        """All within `SQUARE_M` of the points (N, 2), and some more."""
        own = set(map(tuple, _squares_of(points).tolist()))
        around = {(x + dx, y + dy) for x, y in own for dx, dy in product((-1, 0, 1), repeat=2)}
        return Flow.joined([part for square in sorted(around) for part in self._squares.get(square, ())])


def _squares_of(points: np.ndarray) -> np.ndarray:
    return np.floor(points / SQUARE_M).astype(np.int64)
