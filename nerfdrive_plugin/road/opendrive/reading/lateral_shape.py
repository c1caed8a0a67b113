"""A road's <shape> records, which raise its surface above the banked plane, as for a crown."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.road.opendrive.cubics import Cubics
from nerfdrive_plugin.road.opendrive.reading.document import Node
from nerfdrive_plugin.road.opendrive.reading.geometries import cubics_of


@dataclass(frozen=True, eq=False)
class LateralShape:
    s: np.ndarray
    """(N,) rising. N may be 0."""
    profiles: list[Cubics]
    """For each s, the height by t. Between two of them, it changes evenly."""

    def at(self, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        """(M,) heights, for rising s."""
        if not self.profiles:
            return np.zeros(len(s))
        places = np.interp(s, self.s, np.arange(len(self.s)))
        indices, firsts = np.unique(places.astype(np.int64), return_index=True)
        heights = []
        for index, shares, own_t in zip(indices, np.split(places % 1, firsts[1:]), np.split(t, firsts[1:])):
            before = self.profiles[index].at(own_t)
            after = self.profiles[min(index + 1, len(self.s) - 1)].at(own_t)
            heights.append(before + shares * (after - before))
        return np.concatenate(heights)


def lateral_shape_of(road: Node) -> LateralShape:
    records = defaultdict(list)
    for node in road.all("lateralProfile", "shape"):
        records[node.number("s")].append(node)
    starts = sorted(records)
    return LateralShape(np.array(starts), [cubics_of(records[s], start_name="t") for s in starts])
