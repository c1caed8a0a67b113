"""The lanes of a street.

The recording car's path is the first guide. The lanes along a guide make a corridor. Each stretch of a path that lies
in no lane yet is the next guide, until none is left. Connectors then tie the loose ends together.
"""

import numpy as np

from nerfdrive_plugin.finish.road_map.evidence import Evidence
from nerfdrive_plugin.finish.road_map.lanes import guides, lines
from nerfdrive_plugin.finish.road_map.lanes.connectors import connectors_between
from nerfdrive_plugin.finish.road_map.lanes.corridor import Thread, corridor_along
from nerfdrive_plugin.finish.road_map.lanes.directions import kerb_side_of
from nerfdrive_plugin.finish.road_map.lanes.flow import Flow, FlowIndex
from nerfdrive_plugin.finish.road_map.lanes.overhead import Overhead, overhead_of
from nerfdrive_plugin.finish.road_map.lanes.run_on import run_on
from nerfdrive_plugin.finish.road_map.lanes.sections import lanes_from
from nerfdrive_plugin.finish.road_map.lanes.strip import strip_along
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane

MIN_GUIDE_STATIONS = 12
"""A shorter stretch outside the lanes is a cut corner, a car that parks, or a faulty track."""
RUN_ON_M = 60.0
"""A guide goes on for up to this far past each end of its path."""
CONNECTOR_STATIONS = 3
"""A guide stops so far short of a lane that it runs into, which leaves a connector room to bend."""
MIN_INSIDE_M = 0.5
"""A path counts where it lies this far inside the drivable ground: not on a bridge, or beyond the map."""


def find_lanes(evidence: Evidence, ground: Ground) -> tuple[Lane, ...]:
    own_paths = guides.forward_paths(evidence.ego, is_ego=True)
    if not own_paths:
        return ()
    other_paths = [
        path[run]
        for driven in evidence.others
        for path in guides.forward_paths(driven, is_ego=False)
        for run in lines.runs_of(ground.beyond_the_edge(path) < -MIN_INSIDE_M)
        if run.stop - run.start > 1
    ]
    network = _Network(overhead_of(evidence, ground), paths=own_paths + other_paths)
    for path in sorted(own_paths, key=len, reverse=True):
        network.follow(path, is_ego=True)
    for path in sorted(other_paths, key=len, reverse=True):
        network.follow(path, is_ego=False)

    ports = [_ports(thread) for corridor in network.corridors for thread in corridor]
    connectors = connectors_between(network.lanes, ports, network.overhead, network.traffic)
    return lanes_from(network.corridors, connectors, ground.heights)


class _Network:
    """The corridors that have been found so far."""

    def __init__(self, overhead: Overhead, paths: list[np.ndarray]) -> None:
        self.overhead = overhead
        self.corridors: list[list[Thread]] = []
        self.lanes: list[Flow] = []
        """One for each of the corridors' threads, in the direction of travel."""
        self._kerb_side: int | None = None
        self._lane_index = FlowIndex()
        self.traffic = FlowIndex()
        for number, path in enumerate(paths):
            self.traffic.add(Flow.along(path, number))

    def follow(self, path: np.ndarray, is_ego: bool) -> None:
        """Adds corridors wherever the path is in no lane."""
        flow = Flow.along(path, line=0)
        start = 0
        while start < len(path):
            # The recording car needs a lane of its own direction, even on a single track that it has come back along.
            rest = flow[start:]
            is_new = ~guides.is_in_a_lane(
                rest, self._lane_index.near(rest.points), "same way" if is_ego else "either way"
            )
            least = MIN_GUIDE_STATIONS if self.corridors else 2
            runs = [run for run in lines.runs_of(is_new) if run.stop - run.start >= least]
            if not runs:
                return
            first = start + runs[0].start
            end = first + guides.stations_before_it_returns(rest.points[runs[0]])
            self._add(path[first:end], is_start_open=first == 0, is_end_open=end == len(path))
            start = end

    def _add(self, stretch: np.ndarray, is_start_open: bool, is_end_open: bool) -> None:
        """An open end is one of the path itself. At any other, the path runs into a lane."""
        trim = min(CONNECTOR_STATIONS, (len(stretch) - 2) // 2)
        guide = stretch[0 if is_start_open else trim : len(stretch) if is_end_open else len(stretch) - trim]
        is_driven = np.ones(len(guide), bool)
        if is_end_open:
            after = self._run_on(guide)
            guide = np.vstack([guide, after])
            is_driven = np.pad(is_driven, (0, len(after)))
        if is_start_open:
            before = self._run_on(guide[::-1])[::-1]
            guide = np.vstack([before, guide])
            is_driven = np.pad(is_driven, (len(before), 0))
        guide = lines.smoothed(guide, guides.EGO_SMOOTHING_M)

        strip = strip_along(guide, self.overhead, traffic=self.traffic.near(guide), lanes=self._lane_index.near(guide))
        if self._kerb_side is None:
            self._kerb_side = kerb_side_of(strip)
        corridor = corridor_along(guide, is_driven, strip, self._kerb_side)
        self.corridors.append(corridor)
        for thread in corridor:
            lane = Flow.along(thread.centre[thread.order], len(self.lanes), thread.widths[thread.order])
            self.lanes.append(lane)
            self._lane_index.add(lane)

    def _run_on(self, line: np.ndarray) -> np.ndarray:
        """Until it meets a lane, or the line itself."""
        more = run_on(line, self.overhead, self.traffic, RUN_ON_M)
        whole = np.vstack([line, more])
        flow = Flow.along(whole, line=0)[len(line) :]
        meets = guides.is_in_a_lane(flow, self._lane_index.near(more), angle="any")
        meets[max(guides.stations_before_it_returns(whole) - len(line), 0) :] = True
        return more[: max(meets.argmax() - 2 * CONNECTOR_STATIONS, 0)] if meets.any() else more


def _ports(thread: Thread) -> np.ndarray:
    """Its ends, and the stations between them at which a section may begin, counted in the direction of travel."""
    stations = np.arange(thread.first, thread.last + 1)
    is_port = (stations % lines.SECTION_STATIONS == 0) & (stations <= thread.last - lines.SECTION_STATIONS)
    is_port[[0, -1]] = True
    return np.flatnonzero(is_port[thread.order])
