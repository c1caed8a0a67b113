"""A smooth reference line along a lane, and where other lanes lie beside it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.spatial import KDTree

from nerfdrive_plugin.road.opendrive.cubics import hermite
from nerfdrive_plugin.road.opendrive.plan_view import Geometry, ParamPoly3, PlanView, as_complex
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon, stations

STEP_M = 0.25
"""Between the places at which lanes are measured. Their own points are about four times as far apart."""
TABLE_STEP_M = 0.1
"""Between the points that stand for a reference line. In a bend of radius 2 m, their chords are off by under 1 mm."""
MIN_GEOMETRY_M = 3.0
"""The length of one geometry on a narrow road. It follows a car's tightest turn, and not the noise of single points."""
STRAIGHT_RADIANS = 1e-6
"""A stretch that turns by less is straight: a millimetre in a kilometre."""
HEADING_WEIGHT_M = 5.0
"""In the search for a lane's nearest place on the line, a radian between their headings counts as this distance."""
PROGRESS_WEIGHT = 0.1
"""In the same search, what a metre between their progress counts. It tells the laps of a loop apart."""
NEWTON_STEPS = 6
"""From that nearest place to the one whose normal meets the point. The error is gone after three or four."""
MIN_PACE = 0.5
"""A lane is taken to advance at least this far for a metre of the line, which keeps steps short in a tight bend."""


@dataclass(frozen=True)
class Pose:
    point: complex
    direction: complex
    """Of length 1."""


@dataclass(frozen=True, eq=False)
class Beside:
    """A lane in a reference line's coordinates."""

    ribbon: Ribbon
    s: np.ndarray
    """(N,) for each of the ribbon's points. It never falls, and may pass the line's ends."""
    t: np.ndarray
    """(N,) metres to the left."""


@dataclass(frozen=True, eq=False)
class Reference:
    plan_view: PlanView

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        s = stations(0.0, self.plan_view.length, TABLE_STEP_M)
        points, headings = self.plan_view.at(s)
        return s, points, np.unwrap(headings)

    def beside(self, ribbon: Ribbon) -> Beside:
        """`ribbon` runs the line's way."""
        known, line, headings = self._table
        fine = ribbon.evenly(STEP_M / 2, min_steps=2)
        points = as_complex(fine.centre)
        own_headings = np.angle(np.gradient(points))
        even_progress = np.linspace(0.0, known[-1], len(points))
        tree = KDTree(_features(line, headings, known))
        _, nearest = tree.query(_features(points, own_headings, even_progress))

        def seen_from(s: np.ndarray) -> np.ndarray:
            """Metres ahead + i metres to the left."""
            return (points - np.interp(s, known, line)) * np.exp(-1j * np.interp(s, known, headings))

        curvatures = np.gradient(headings, known)
        s = known[nearest]
        for _ in range(NEWTON_STEPS):
            local = seen_from(s)
            pace = np.maximum(1 - np.interp(s, known, curvatures) * local.imag, MIN_PACE)
            s = np.clip(s + local.real / pace, 0.0, known[-1])
        local = seen_from(s)
        return Beside(fine, s=np.maximum.accumulate(s + local.real), t=local.imag)


def _features(points: np.ndarray, headings: np.ndarray, progress: np.ndarray) -> np.ndarray:
    directions = HEADING_WEIGHT_M * np.exp(1j * headings)
    return np.column_stack([points.real, points.imag, directions.real, directions.imag, PROGRESS_WEIGHT * progress])


def reference_along(guide: Ribbon, road_width: float, ends: tuple[Pose, Pose] | None = None) -> Reference:
    """Near the guide's centre, with these poses at its ends if they are given."""
    # A wide road needs a calmer line, or the normals would cross before they reach its outer lanes.
    spans = max(round(guide.length / max(MIN_GEOMETRY_M, road_width / 2)), 1)
    fine = guide.evenly(STEP_M, min_steps=4 * spans)
    knots = np.linspace(0.0, 1.0, spans + 1)
    shares = np.linspace(0.0, 1.0, len(fine.centre))
    spline = make_lsq_spline(shares, fine.centre[:, :2], np.pad(knots, 3, mode="edge"))
    points = as_complex(spline(knots))
    headings = np.angle(as_complex(spline(knots, nu=1)))
    poses = [Pose(point, np.exp(1j * heading)) for point, heading in zip(points, headings)]
    if ends is not None:
        poses[0], poses[-1] = ends

    geometries = []
    s = 0.0
    for start, end in pairwise(_without_straight_ones(poses)):
        shape = curve_between(start, end)
        heading = float(np.angle(start.direction))
        geometries.append(Geometry(s=s, start=start.point, heading=heading, length=shape.length, shape=shape))
        s += shape.length
    return Reference(PlanView(tuple(geometries)))


def _without_straight_ones(poses: list[Pose]) -> list[Pose]:
    """So that a straight stretch is one geometry."""
    kept = [poses[0]]
    for pose, after in pairwise(poses[1:]):
        start = kept[-1]
        turns = np.angle(np.array([pose.direction, after.direction, after.point - start.point]) / start.direction)
        if np.abs(turns).max() > STRAIGHT_RADIANS:
            kept.append(pose)
    return [*kept, poses[-1]]


def curve_between(start: Pose, end: Pose) -> ParamPoly3:
    """In the frame of `start`."""
    chord = (end.point - start.point) / start.direction
    turn = end.direction / start.direction
    speed = abs(chord) / np.cos(np.angle(turn) / 4) ** 2  # With this, a cubic is as near to an arc as it can be.
    u = hermite(start=0.0, start_slope=speed, end=chord.real, end_slope=speed * turn.real, length=1.0)
    v = hermite(start=0.0, start_slope=0.0, end=chord.imag, end_slope=speed * turn.imag, length=1.0)
    return ParamPoly3(u + 1j * v, last=1.0)
