"""The lanes of a street.

The recording car's path is the first guide. The lanes along a guide make a corridor. Each stretch of a path that lies
in no lane yet is the next guide, until none is left. Connectors then tie the loose ends together.
"""

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.ground.evidence import Evidence
from nerfdrive_plugin.finish.road_map import guides, lines
from nerfdrive_plugin.finish.road_map.connectors import Linker
from nerfdrive_plugin.finish.road_map.corridor.directions import kerb_side_of
from nerfdrive_plugin.finish.road_map.corridor.strip import strip_along
from nerfdrive_plugin.finish.road_map.corridor.threads import Thread, corridor_along
from nerfdrive_plugin.finish.road_map.flow import Flow, FlowIndex
from nerfdrive_plugin.finish.road_map.overhead import Overhead, overhead_of
from nerfdrive_plugin.finish.road_map.run_on import run_on
from nerfdrive_plugin.finish.road_map.sections import lanes_from
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane

MIN_GUIDE_STATIONS = 12
"""A shorter stretch outside the lanes is a cut corner, a car that parks, or a faulty track."""
EGO_RUN_ON_M = 60.0
"""A guide goes on for up to this far past each end of the recorded path, which is as far as the ground is known."""
OTHER_RUN_ON_M = 32.0
"""And this far past another vehicle's. That may have led into a yard, where a line could wander anywhere."""
CONNECTOR_STATIONS = 5
"""A guide stops so far short of a lane that it runs into, which leaves a connector room to bend."""
MEETING_M = 2.0
"""A line that comes this near to a path is in its lane, or crosses it."""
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
    in_order = sorted(own_paths, key=len, reverse=True) + sorted(other_paths, key=len, reverse=True)
    paths = [Flow.along(path, line=number) for number, path in enumerate(in_order)]
    network = _Network(overhead_of(evidence, ground), paths)
    for number, path in enumerate(paths):
        network.follow(path, is_ego=number < len(own_paths))

    threads = [thread for corridor in network.corridors for thread in corridor]
    is_driven = [thread.is_direction_known for thread in threads]
    linker = Linker(network.lanes, [_ports(thread) for thread in threads], is_driven, network.overhead, network.traffic)
    return lanes_from(network.corridors, linker.connectors(), ground.heights)


class _Network:
    """The corridors that have been found so far."""

    def __init__(self, overhead: Overhead, paths: list[Flow]) -> None:
        self.overhead = overhead
        self.corridors: list[list[Thread]] = []
        self.lanes: list[Flow] = []
        """One for each of the corridors' threads, in the direction of travel."""
        self.traffic = FlowIndex()
        for path in paths:
            self.traffic.add(path)
        self._kerb_side: int | None = None
        self._lane_index = FlowIndex()

    def follow(self, path: Flow, is_ego: bool) -> None:
        """Adds corridors wherever the path is in no lane."""
        start = 0
        while start < len(path):
            rest = path[start:]
            # The recording car needs a lane of its own direction, even on a single track that it has come back along.
            is_new = ~self._is_in_a_lane(rest, angle="same way" if is_ego else "either way")
            least = MIN_GUIDE_STATIONS if self.corridors else 2
            runs = [run for run in lines.runs_of(is_new) if run.stop - run.start >= least]
            if not runs:
                return
            new = rest[runs[0]]
            count = guides.stations_before_it_returns(new.points)
            start = int(new.stations[count - 1]) + 1
            comes_from_a_lane = new.stations[0] > 0
            runs_into_a_lane = count == len(new) and start < len(path)
            first = CONNECTOR_STATIONS if comes_from_a_lane else 0
            end = max(count - CONNECTOR_STATIONS, 0) if runs_into_a_lane else count
            stretch = new[first:end] if is_ego else self._between_lanes(new[first:end])
            if len(stretch) > 1:
                self._add_corridor(*self._guide(stretch, path, is_ego))

    def _between_lanes(self, stretch: Flow) -> Flow:
        """Without the ends that lie across a lane, as those of a track do that begins or ends in mid-turn."""
        outside = np.flatnonzero(~self._is_in_a_lane(stretch, angle="any"))
        return stretch[outside[0] : outside[-1] + 1] if len(outside) else stretch[:0]

    def _guide(self, stretch: Flow, path: Flow, is_ego: bool) -> tuple[np.ndarray, np.ndarray]:
        """The stretch (N, 2), run on past those of its ends that are the path's, and which of that was driven."""
        line = stretch.points
        after = before = np.empty((0, 2))
        if stretch.stations[-1] == len(path) - 1:
            after = self._run_on(line, path, is_ego)
        if stretch.stations[0] == 0:
            before = self._run_on(np.vstack([line, after])[::-1], path, is_ego)[::-1]
        guide = lines.smoothed(np.vstack([before, line, after]), guides.EGO_SMOOTHING_M)
        return guide, np.pad(np.ones(len(line), bool), (len(before), len(after)))

    def _run_on(self, line: np.ndarray, path: Flow, is_ego: bool) -> np.ndarray:
        """Until it meets a lane, or the line itself. Another vehicle's also yields to the paths that it meets."""
        more = run_on(line, self.overhead, self.traffic, length=EGO_RUN_ON_M if is_ego else OTHER_RUN_ON_M)
        whole = np.vstack([line, more])
        meets = self._is_in_a_lane(Flow.along(whole, line=0)[len(line) :], angle="any")
        meets[max(guides.stations_before_it_returns(whole) - len(line), 0) :] = True
        if not is_ego:
            traffic = self.traffic.near(more)
            meets |= KDTree(traffic.points[traffic.lines != path.lines[0]]).query(more)[0] < MEETING_M
        return more[: max(meets.argmax() - CONNECTOR_STATIONS, 0)] if meets.any() else more

    def _add_corridor(self, guide: np.ndarray, is_driven: np.ndarray) -> None:
        strip = strip_along(guide, self.overhead, traffic=self.traffic.near(guide), lanes=self._lane_index.near(guide))
        if self._kerb_side is None:
            self._kerb_side = kerb_side_of(strip)
        corridor = corridor_along(guide, is_driven, strip, self._kerb_side)
        self.corridors.append(corridor)
        for thread in corridor:
            lane = Flow.along(thread.centre[thread.order], len(self.lanes), thread.widths[thread.order])
            self.lanes.append(lane)
            self._lane_index.add(lane)

    def _is_in_a_lane(self, flow: Flow, angle: guides.Angle) -> np.ndarray:
        return guides.is_in_a_lane(flow, self._lane_index.near(flow.points), angle)


def _ports(thread: Thread) -> np.ndarray:
    """Its ends, and the stations between them at which a section may begin, counted in the direction of travel."""
    stations = np.arange(thread.first, thread.last + 1)
    is_port = (stations % lines.SECTION_STATIONS == 0) & (stations <= thread.last - lines.SECTION_STATIONS)
    is_port[[0, -1]] = True
    return np.flatnonzero(is_port[thread.order])
