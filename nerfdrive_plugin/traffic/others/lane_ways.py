"""The lane map as ways. They run on out of sight, so that traffic has somewhere to come from and to go to."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.curves import distances_along, interpolate
from nerfdrive_plugin.geometry.poses import wrapped
from nerfdrive_plugin.geometry.vehicle import CAR_SIZE_M
from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.traffic.others.ways import NONE, SPACING_M, chain_through, footprints_on, joined, points_of

RUN_ON_M = 400.0
"""A lane that has no successor, or none before it, goes straight on for so long."""
END_M = 6.0
"""It takes the direction of so much of its end."""
BEND_M_S2 = 2.5
"""The sideways acceleration that drivers accept."""
WELL_KNOWN_M = 20.0
"""So near to the route, ground that is not drivable really is not. Further off it may just be unknown."""
MAX_BEYOND_THE_EDGE_M = 0.5
MAX_OFF_CENTRE_M = 1.9
"""Whatever is further from a lane's centre is not in it."""
MAX_OFF_COURSE_RAD = np.radians(25)
MIN_WIDTH_M = 2.0
"""Where a lane is narrower, it is still opening or already closing."""
MIN_CONFIDENCE = 0.3
"""A lane that is less sure is known from the free ground alone."""
CANDIDATES = 8
"""So many of the nearest waypoints are tried, since the nearest may be a crossing lane's."""


class LaneWays:
    def __init__(self, road: Road) -> None:
        self.road = road
        lanes = road.lanes
        own = [_way_in(lane, lanes) for lane in lanes]
        following = [_straightest(own, i, lane) for i, lane in enumerate(lanes)]
        entered = {successor for lane in lanes for successor in lane.successors}
        run_outs = {i: self._run_on(own[i], forwards=True) for i in range(len(own)) if following[i] is None}
        run_ins = {i: self._run_on(own[i], forwards=False) for i in range(len(own)) if i not in entered}
        self.waypoints, starts = joined([*own, *run_outs.values(), *run_ins.values()])
        ends = np.append(starts[1:], len(self.waypoints)) - 1

        links = [(i, successor) for i, successor in enumerate(following) if successor is not None]
        links += [(i, len(own) + n) for n, i in enumerate(run_outs)]
        links += [(len(own) + len(run_outs) + n, i) for n, i in enumerate(run_ins)]
        for before, after in links:
            self._link(ends[before], starts[after])
        for i, lane in enumerate(lanes):
            for side, other in (("left", lane.left), ("right", lane.right)):
                if other is not None:
                    self._link_sideways(starts[i], own[i], side, starts[other], own[other])
        self.waypoints["is_blocked"] |= road.obstacles.are_hit_by(footprints_on(self.waypoints, CAR_SIZE_M))

        self.previous = np.full(len(self.waypoints), NONE)
        """For each waypoint, one that leads to it."""
        leading = np.flatnonzero(self.waypoints["next"] != NONE)
        self.previous[self.waypoints["next"][leading]] = leading
        self._tree = KDTree(points_of(self.waypoints)[:, :2])

    def match(self, places: np.ndarray, headings: np.ndarray) -> np.ndarray:
        """(N,) for each place (N, 2), the nearest waypoint of a lane that it is in and follows, or `NONE`."""
        if not len(self.waypoints):
            return np.full(len(places), NONE)
        distances, near = self._tree.query(places, k=CANDIDATES, distance_upper_bound=MAX_OFF_CENTRE_M)
        near = near.clip(max=len(self.waypoints) - 1)
        turns = wrapped(self.waypoints["heading"][near] - headings[:, None])
        fits = np.isfinite(distances) & (np.abs(turns) < MAX_OFF_COURSE_RAD)
        return np.where(fits.any(axis=1), near[np.arange(len(near)), fits.argmax(axis=1)], NONE)

    def onwards(self, index: int, count: int, forwards: bool) -> np.ndarray:
        """That waypoint and those after it or before it, `count` at most."""
        links = self.waypoints["next"] if forwards else self.previous
        indices: list[int] = []
        while index != NONE and len(indices) < count:
            indices.append(index)
            index = links[index]
        return self.waypoints[indices]

    def _run_on(self, way: np.ndarray, forwards: bool) -> np.ndarray:
        points = points_of(way) if forwards else points_of(way)[::-1]
        step = points[-1] - points[max(len(points) - 1 - round(END_M / SPACING_M), 0)]
        step /= max(np.hypot(*step[:2]), 1e-9)
        beyond = points[-1] + np.outer(np.arange(SPACING_M, RUN_ON_M, SPACING_M), step)
        heights = self.road.ground.heights.at(beyond)
        known = np.flatnonzero(~np.isnan(heights))
        if len(known):
            beyond[:, 2] += np.interp(np.arange(len(beyond)), known, heights[known] - beyond[known, 2])
        run_on = _way_along(beyond if forwards else beyond[::-1])

        along, left = self.road.route.coordinates(points_of(run_on))
        is_well_known = (along > 0) & (along < self.road.route.length) & (np.abs(left) < WELL_KNOWN_M)
        is_off_the_road = self.road.ground.beyond_the_edge(points_of(run_on)) > MAX_BEYOND_THE_EDGE_M
        run_on["is_avoided"] = way["is_avoided"][-1 if forwards else 0]
        run_on["is_blocked"] = is_well_known & is_off_the_road
        return run_on

    def _link(self, before: int, after: int) -> None:
        self.waypoints["next"][before] = after
        step = np.diff(points_of(self.waypoints[[before, after]]), axis=0)[0]
        self.waypoints["length"][before] = np.hypot(*step[:2])

    def _link_sideways(self, start: int, way: np.ndarray, side: str, other_start: int, other: np.ndarray) -> None:
        abreast = KDTree(points_of(other)).query(points_of(way))[1]
        is_same_way = np.cos(other["heading"][abreast] - way["heading"]) > 0
        is_open = is_same_way & ~other["is_avoided"][abreast]
        self.waypoints[side][start : start + len(way)] = np.where(is_open, other_start + abreast, NONE)


def _way_in(lane: Lane, lanes: tuple[Lane, ...]) -> np.ndarray:
    way = _way_along(lane.centre)
    along = distances_along(lane.centre[:, :2])
    is_narrow = np.interp(np.linspace(0, along[-1], len(way)), along, lane.widths) < MIN_WIDTH_M
    if not lane.successors:  # A lane that tapers off has to be left.
        way["is_blocked"] = np.logical_and.accumulate(is_narrow[::-1])[::-1]
    way["is_avoided"] = is_narrow | _is_doubtful(lane, lanes)
    return way


def _is_doubtful(lane: Lane, lanes: tuple[Lane, ...]) -> bool:
    """A mere guess beside another lane that runs its way is often a shoulder, or a cycle path."""
    way = lane.centre[-1] - lane.centre[0]
    neighbours = [lanes[i] for i in (lane.left, lane.right) if i is not None]
    same_way = [other for other in neighbours if (other.centre[-1] - other.centre[0]) @ way > 0]
    return lane.confidence < MIN_CONFIDENCE and any(other.confidence > lane.confidence for other in same_way)


def _way_along(centre: np.ndarray) -> np.ndarray:
    distances = distances_along(centre[:, :2])
    along = np.linspace(0, distances[-1], 2 + int(distances[-1] / SPACING_M))
    points = interpolate(along, distances, centre)
    steps = np.gradient(points, axis=0)
    headings = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
    spacing = max(along[1], 1e-3)
    curvatures = np.abs(gaussian_filter1d(np.gradient(headings), 2.0)) / spacing

    way = chain_through(points, headings)
    way["pitch"] = -np.arctan2(gaussian_filter1d(steps[:, 2], 2.0), spacing)
    way["speed"] = np.sqrt(BEND_M_S2 / np.maximum(curvatures, 1e-6))
    return way


def _straightest(ways: list[np.ndarray], index: int, lane: Lane) -> int | None:
    """Of a lane's successors, the one that traffic takes."""
    heading = ways[index]["heading"][-1]
    return min(lane.successors, key=lambda i: abs(wrapped(ways[i]["heading"][-1] - heading)), default=None)
