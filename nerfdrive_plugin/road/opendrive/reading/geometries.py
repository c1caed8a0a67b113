"""A road's <planView>, and its records of cubics."""

import numpy as np

from nerfdrive_plugin.road.opendrive.cubics import Cubics
from nerfdrive_plugin.road.opendrive.plan_view import Geometry, ParamPoly3, PlanView, Spiral, poly3
from nerfdrive_plugin.road.opendrive.reading.document import Node

MAX_ROAD_M = 200_000.0
"""No road runs further between two junctions. A larger number is a slip, or is not in metres."""
MIN_GEOMETRY_M = 1e-6
"""A shorter geometry is what rounding has left of none."""
LENGTH_SLACK_M = 1.0
"""Two statements of the same length may differ by this much. Some programs write rough ones."""
CURVE_LENGTH_SLACK = 0.5
"""A cubic curve's true length may differ from the stated one by this share too: some programs state its chord."""
MAX_COEFFICIENT = 1e30
"""Of a cubic. One that holds for a micrometre can have huge ones, so what is judged is the lane that results."""


def cubics_of(records: list[Node], start_name: str = "s", origin: float = 0.0) -> Cubics:
    """`origin` is the s that their starts count from."""
    starts = np.array([origin + record.number(start_name) for record in records])
    coefficients = np.array([_coefficients(record) for record in records]).reshape(-1, 4)
    order = np.argsort(starts, kind="stable")
    return Cubics(starts[order], coefficients[order])


def plan_view_of(road: Node) -> PlanView | None:
    """None for a road without length."""
    length = road.number("length", low=0.0, high=MAX_ROAD_M)
    nodes = sorted(road.all("planView", "geometry"), key=lambda node: node.number("s"))
    if not nodes:
        raise road.error("has no <geometry>")
    geometries = []
    reached = 0.0
    for node in nodes:
        s = node.number("s")
        if abs(s - reached) > LENGTH_SLACK_M:
            raise node.error(f"begins at s={s:g}, but the road has come to s={reached:g} there")
        own_length = node.number("length", low=0.0, high=MAX_ROAD_M)
        reached = s + own_length
        if own_length >= MIN_GEOMETRY_M:
            start = complex(node.number("x"), node.number("y"))
            shape = _shape(node, own_length)
            geometries.append(Geometry(s=s, start=start, heading=node.number("hdg"), length=own_length, shape=shape))
    if abs(length - reached) > LENGTH_SLACK_M:
        raise road.error(f"is {length:g} m long, but its geometries end at {reached:g} m")
    return PlanView(tuple(geometries)) if geometries else None


def _coefficients(node: Node, suffix: str = "") -> np.ndarray:
    return np.array([node.number(name + suffix, low=-MAX_COEFFICIENT, high=MAX_COEFFICIENT) for name in "abcd"])


def _shape(geometry: Node, length: float) -> Spiral | ParamPoly3:
    if geometry.first("line"):
        return Spiral(start_curvature=0.0, end_curvature=0.0)
    if node := geometry.first("arc"):
        return Spiral(start_curvature=node.number("curvature"), end_curvature=node.number("curvature"))
    if node := geometry.first("spiral"):
        return Spiral(start_curvature=node.number("curvStart"), end_curvature=node.number("curvEnd"))
    if node := geometry.first("poly3"):
        curve = poly3(_coefficients(node), length)
    elif node := geometry.first("paramPoly3"):
        is_normalized = node.choice("pRange", ("normalized", "arcLength"), default="normalized") == "normalized"
        coefficients = _coefficients(node, "U") + 1j * _coefficients(node, "V")
        curve = ParamPoly3(coefficients, last=1.0 if is_normalized else length)
    else:
        raise geometry.error("has no <line>, <arc>, <spiral>, <poly3> or <paramPoly3>")
    if not abs(curve.length - length) <= LENGTH_SLACK_M + CURVE_LENGTH_SLACK * length:
        raise node.error(f"is {curve.length:g} m long, but its geometry says {length:g} m")
    return curve
