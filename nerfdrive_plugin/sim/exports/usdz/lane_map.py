"""The lane map as the OpenDRIVE that trajdata, which is AlpaSim's reader, understands.

That reader skips cubic curves, knows no left-hand traffic, and ignores a header's offset. For a road's left edge it
takes the inner border of the leftmost lane, which on a two-way road is the centre line.
"""

from collections.abc import Sequence
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.plan_view import PlanView, Spiral
from nerfdrive_plugin.road.opendrive.writing.elements import document_of
from nerfdrive_plugin.road.opendrive.writing.network import network_of
from nerfdrive_plugin.road.opendrive.writing.rows import Member, Row, rows_of

ARC_M = 2.0
"""The reader counts 0.5 m for each of its samples, so its s is right only after arcs that are a multiple of that."""
BORDER_M = 0.5
"""The width of the strip that marks a two-way road's left edge. The reader drops an edge within 0.2 m of its middle."""
NOWHERE = np.eye(4)
"""An ecef_from_drive that gives no georeference. The reader then leaves the map in the drive frame."""


def opendrive_of(lanes: Sequence[Lane], name: str) -> bytes:
    network = network_of(lanes, [part for row in rows_of(lanes) for part in _right_handed(row)])
    root = ElementTree.fromstring(document_of(network, name, NOWHERE).toxml())
    for element, road in zip(root.iter("road"), network.roads):
        (plan_view,) = element.iter("planView")
        plan_view[:] = _arcs(road.shape.plan_view)
        for left in element.findall("lanes/laneSection/left"):
            _add_border(left)
    ElementTree.indent(root, space=" ")
    return ElementTree.tostring(root, encoding="UTF-8")


def _right_handed(row: Row) -> list[Row]:
    """Under the left-hand rule, each direction becomes a road of its own."""
    if not row.left_hand:
        return [row]
    forward = [member for member in row.members if member.forward]
    backward = [Member(member.lane, forward=True) for member in reversed(row.members) if not member.forward]
    return [replace(row, members=tuple(members), left_hand=False) for members in (forward, backward) if members]


def _arcs(plan_view: PlanView) -> list[Element]:
    """Each starts exactly where the last ends, since AlpaSim refuses a route that steps back."""
    count = max(round(plan_view.length / ARC_M), 1)
    stations = np.append(ARC_M * np.arange(count), plan_view.length)
    points, headings = plan_view.at(stations)
    headings = np.unwrap(headings)
    start = points[0]
    arcs = []
    for s, length, heading, turn in zip(stations, np.diff(stations), headings, np.diff(headings)):
        place = {"s": s, "x": start.real, "y": start.imag, "hdg": heading, "length": length}
        arcs.append(Element("geometry", {name: str(value) for name, value in place.items()}))
        SubElement(arcs[-1], "arc", curvature=str(turn / length))
        (chord,), _ = Spiral(turn / length, turn / length).at(np.array([length]), length)
        start += chord * np.exp(1j * heading)
    return arcs


def _add_border(left: Element) -> None:
    """A one-way road gets none: AlpaSim's routes would take it for a lane that runs the other way."""
    border = Element("lane", id=str(len(left) + 1), type="border", level="false")
    SubElement(border, "width", sOffset="0", a=str(BORDER_M), b="0", c="0", d="0")
    left.insert(0, border)
