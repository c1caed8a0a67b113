"""A user's own OpenDRIVE map, as lanes in the drive frame."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.reading.agreement import OFF_THE_LANES, require_route_on
from nerfdrive_plugin.road.opendrive.reading.document import read_document
from nerfdrive_plugin.road.opendrive.reading.joining import lanes_of, linked_pieces
from nerfdrive_plugin.road.opendrive.reading.links import Links
from nerfdrive_plugin.road.opendrive.reading.nearby import REACH_M, near_the_route, roads_by_id
from nerfdrive_plugin.road.opendrive.reading.placement import placement_of
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon
from nerfdrive_plugin.support.messages import NerfdriveError, say, some_of

ROUTE_STEP_M = 1.0
"""The recorded path is taken in even steps, so that a wait at the lights counts no more than any other place."""


def read_opendrive(path: Path, ecef_from_drive: np.ndarray, route: np.ndarray) -> tuple[Lane, ...]:
    """The driving lanes near the recorded path, `route` (N, 3), which must lie on them."""
    root = read_document(path)
    nodes = roads_by_id(root)
    placement = placement_of(root, ecef_from_drive)
    even_route = Ribbon(np.asarray(route, np.float64), widths=np.zeros(len(route))).evenly(ROUTE_STEP_M).centre
    route_in_file = placement.frame.to_file(even_route)
    if not np.isfinite(route_in_file).all():
        cause = f"{OFF_THE_LANES}: its projection is for another part of the Earth"
        raise NerfdriveError(path, cause, placement.remedy)

    nearby = near_the_route(nodes, route_in_file[:, :2])
    if REACH_M < nearby.nearest < np.inf:
        cause = f"{OFF_THE_LANES}: the nearest road is {nearby.nearest:,.0f} m away"
        raise NerfdriveError(path, cause, placement.remedy)
    links = Links(root, nodes, nearby.roads)
    pieces, unusable = linked_pieces(nearby, links.touches)
    lanes = lanes_of(pieces)
    if not lanes:
        cause = f"it has no driving lane within {REACH_M:.0f} m of the recorded path"
        raise NerfdriveError(path, cause, 'Give the lanes in which cars drive type="driving".')

    points = placement.frame.to_drive(np.concatenate([lane.centre for lane in lanes]), route=route_in_file)
    centres = np.split(points, np.cumsum([len(lane.centre) for lane in lanes])[:-1])
    placed = tuple(replace(lane, centre=centre) for lane, centre in zip(lanes, centres))
    require_route_on(placed, even_route, path, placement.remedy)
    if unusable:
        what = "links between lanes that run against each other or do not meet"
        say(f"{path}: left out {what}, in these lines: {some_of(unusable)}.", aside=True)
    if links.virtual:
        say(f"{path}: left out links into the middle of a road, in these lines: {some_of(links.virtual)}.", aside=True)
    return placed
