"""A network as the elements of OpenDRIVE 1.7."""

from collections import defaultdict
from dataclasses import asdict
from xml.dom.minidom import Document, Element

import numpy as np

from nerfdrive_plugin.geometry.earth import up_at
from nerfdrive_plugin.road.opendrive.cubics import cubics_through
from nerfdrive_plugin.road.opendrive.georeference import georeference_of
from nerfdrive_plugin.road.opendrive.plan_view import Geometry, ParamPoly3
from nerfdrive_plugin.road.opendrive.ribbon import stations
from nerfdrive_plugin.road.opendrive.user_data import POSE_CODE, PREFIX, LaneData
from nerfdrive_plugin.road.opendrive.writing.contacts import RoadEnd
from nerfdrive_plugin.road.opendrive.writing.records import JunctionLink, Network, Road, RoadLane, Section
from nerfdrive_plugin.road.opendrive.writing.reference import STEP_M
from nerfdrive_plugin.road.opendrive.writing.shapes import Shape
from nerfdrive_plugin.support.messages import printable

TOLERANCE_M = 0.004
"""Of each width, lane offset and elevation. Those of five lanes add up to about 2 cm at worst."""
TOLERANCE_RADIANS = 0.0005
"""Of the superelevation: 5 mm of height, 10 m from the reference line."""
MIN_CROWN_M = 0.01
"""A road whose lanes all lie nearer to its banked plane needs no lateral shape."""
CROWN_STEP_M = 1.0
"""Between the profiles of a lateral shape. The lanes' own points are no closer."""
NO_JUNCTION = -1
"""The standard's value for a road that is no connecting road."""


def document_of(network: Network, name: str, ecef_from_drive: np.ndarray) -> Document:
    document = Document()  # ElementTree cannot write the CDATA that the standard wants for a georeference.
    root = document.appendChild(document.createElement("OpenDRIVE"))
    _add_header(root, name, ecef_from_drive)
    connecting = defaultdict(list)
    for index, road in enumerate(network.roads):
        _add_road(root, index, road)
        connecting[road.junction].append(index)
    for junction in network.junctions:
        element = _add(root, "junction", id=junction)
        for number, index in enumerate(connecting[junction]):
            _add_connection(element, number, index, network.roads[index])
    return document


def _document(element: Element) -> Document:
    assert element.ownerDocument is not None
    return element.ownerDocument


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    element = _document(parent).createElement(tag)
    for name, value in attributes.items():
        element.setAttribute(name, str(value))
    return parent.appendChild(element)


def _add_header(root: Element, name: str, ecef_from_drive: np.ndarray) -> None:
    # XML has no way to hold a control character.
    header = _add(root, "header", revMajor=1, revMinor=7, name=printable(name), vendor="nerfdrive")
    if up_at(ecef_from_drive) is None:
        return
    georeference = georeference_of(ecef_from_drive)
    _add(header, "geoReference").appendChild(_document(root).createCDATASection(georeference.projection))
    _add(header, "offset", **asdict(georeference.offset))
    _add(header, "userData", code=POSE_CODE, value=" ".join(map(str, ecef_from_drive.ravel().tolist())))


def _add_road(root: Element, index: int, road: Road) -> None:
    shape = road.shape
    length = shape.plan_view.length
    junction = NO_JUNCTION if road.junction is None else road.junction
    rule = "LHT" if road.row.left_hand else "RHT"
    element = _add(root, "road", id=index, length=length, junction=junction, rule=rule)
    link = _add(element, "link")
    _add_road_link(link, "predecessor", road.predecessor)
    _add_road_link(link, "successor", road.successor)
    plan_view = _add(element, "planView")
    for geometry in shape.plan_view.geometries:
        _add_geometry(plan_view, geometry)
    _add_cubics(_add(element, "elevationProfile"), "elevation", shape.s, shape.elevation)
    lateral_profile = _add(element, "lateralProfile")
    _add_cubics(lateral_profile, "superelevation", shape.s, shape.superelevation, tolerance=TOLERANCE_RADIANS)
    if np.abs(shape.crown).max() > MIN_CROWN_M:
        _add_crown(lateral_profile, shape)
    lanes = _add(element, "lanes")
    _add_cubics(lanes, "laneOffset", shape.s, shape.borders[road.row.right_count])
    ends = [section.s for section in road.sections[1:]] + [length]
    for section, end in zip(road.sections, ends):
        _add_section(lanes, road, section, end)


def _add_road_link(link: Element, tag: str, to: RoadEnd | JunctionLink | None) -> None:
    if isinstance(to, RoadEnd):
        _add(link, tag, elementType="road", elementId=to.road, contactPoint="start" if to.at_start else "end")
    elif isinstance(to, JunctionLink):
        _add(link, tag, elementType="junction", elementId=to.junction)


def _add_geometry(plan_view: Element, geometry: Geometry) -> None:
    assert isinstance(geometry.shape, ParamPoly3)
    start = geometry.start
    element = _add(
        plan_view, "geometry", s=geometry.s, x=start.real, y=start.imag, hdg=geometry.heading, length=geometry.length
    )
    u = dict(zip(("aU", "bU", "cU", "dU"), geometry.shape.coefficients.real))
    v = dict(zip(("aV", "bV", "cV", "dV"), geometry.shape.coefficients.imag))
    _add(element, "paramPoly3", **u, **v, pRange="normalized")


def _add_cubics(
    parent: Element, tag: str, s: np.ndarray, values: np.ndarray, tolerance: float = TOLERANCE_M, start_name: str = "s"
) -> None:
    cubics = cubics_through(s, values, tolerance)
    for start, coefficients in zip(cubics.starts, cubics.coefficients):
        _add(parent, tag, **{start_name: start}, **dict(zip("abcd", coefficients)))


def _add_crown(lateral_profile: Element, shape: Shape) -> None:
    """Straight from centre to centre, and level outside the outermost."""
    places = np.unique(stations(0.0, len(shape.s) - 1, CROWN_STEP_M / STEP_M).round().astype(np.int64))
    for place in places:
        borders = shape.borders[:, place]
        t = np.append(borders[0], (borders[:-1] + borders[1:]) / 2)
        heights = np.append(shape.crown[0, place], shape.crown[:, place])
        slopes = np.append(np.diff(heights) / np.diff(t), 0.0)
        for start, height, slope in zip(t, heights, slopes):
            _add(lateral_profile, "shape", s=shape.s[place], t=start, a=height, b=slope, c=0.0, d=0.0)


def _add_section(lanes: Element, road: Road, section: Section, end: float) -> None:
    element = _add(lanes, "laneSection", s=section.s)
    s = stations(section.s, end, STEP_M)

    def add_side(tag: str, places: range) -> None:
        if not places:
            return
        side = _add(element, tag)
        for place in reversed(places):
            widths = road.shape.borders[place + 1] - road.shape.borders[place]
            _add_lane(side, section.lanes[place], ds=s - section.s, widths=np.interp(s, road.shape.s, widths))

    add_side("left", range(road.row.right_count, len(section.lanes)))
    _add(_add(element, "center"), "lane", id=0, type="none", level="false")
    add_side("right", range(road.row.right_count))


def _add_lane(side: Element, lane: RoadLane, ds: np.ndarray, widths: np.ndarray) -> None:
    element = _add(side, "lane", id=lane.id, type="driving", level="false")
    link = _add(element, "link")
    if lane.predecessor is not None:
        _add(link, "predecessor", id=lane.predecessor)
    if lane.successor is not None:
        _add(link, "successor", id=lane.successor)
    _add_cubics(element, "width", ds, widths, start_name="sOffset")
    defaults = asdict(LaneData())
    for name, value in asdict(lane.data).items():
        if name in ("confidence", "source") or value != defaults[name]:
            _add(element, "userData", code=PREFIX + name, value=printable(str(value)))


def _add_connection(junction: Element, number: int, index: int, road: Road) -> None:
    assert isinstance(road.predecessor, RoadEnd)
    incoming = road.predecessor.road
    element = _add(junction, "connection", id=number, incomingRoad=incoming, connectingRoad=index, contactPoint="start")
    (lane,) = road.sections[0].lanes
    _add(element, "laneLink", **{"from": lane.predecessor, "to": lane.id})
