"""A vehicle above its waist: the roof, the pillars, the glass, and what shows through it."""

from itertools import pairwise

import numpy as np

from nerfdrive_plugin.assets.generated.parts import (
    REST_X,
    REST_Y,
    REST_Z,
    Part,
    Region,
    X,
    Y,
    Z,
    above,
    below,
    circle,
    rectangle,
    rounded,
    within,
)
from nerfdrive_plugin.assets.generated.solids import ball, box, curve, rod
from nerfdrive_plugin.assets.generated.vehicles.designs import Design

RADII_M = (0.15, 0.15, 0.075)
SHOULDER_M = 0.055
"""Of the body, beside the cabin."""
SUNK_M = 0.09
"""Into the body, which falls away towards its edges."""
SEAL_M = 0.022
PILLAR_M = 0.11
ROW_SPACING_M = 0.85


def cabin(design: Design) -> list[Part]:
    """Its left half."""
    back, front = design.cabin
    half_width = design.half_width - SHOULDER_M
    low = (back, -half_width, _sill(design) - SUNK_M - RADII_M[2])
    lines = (np.linspace(0, 1, 7), (0.5, 0.7), (0.45, 0.7))
    whole = box(low, (front, half_width, design.top), "paint", RADII_M, lines, 2)
    half, _ = whole.split(above(Y, 0.0) + above(Z, _sill(design) - SUNK_M))
    panels = half.bent(lambda points: on_the_cabin(design, points))
    panels, side = _cut_side_windows(design, panels)
    panels, screens = _cut_screens(design, panels)
    return [panels, *side, *screens, *_mirror(design), *_on_the_roof(design)]


def on_the_cabin(design: Design, rest: np.ndarray) -> np.ndarray:
    """(N, 3) where points of the upright box come to lie."""
    x, y, z = rest.T
    back, front = design.cabin
    along = (x - back) / (front - back)
    across = y / (design.half_width - SHOULDER_M)
    up = (z - _sill(design)) / (design.top - _sill(design))
    lean = 0.82 * up + 0.18 * up**3
    rear_end = back + lean * (design.roof[0] - back) + (0.22 - 0.08 * up) * design.roundness * across**2
    front_end = front + lean * (design.roof[1] - front) - (0.26 - 0.14 * up) * design.roundness * across**2
    narrowing = (
        design.tumblehome * (0.7 * up + 0.3 * up**2) + (0.11 - 0.04 * along) * design.roundness * (2 * along - 1) ** 4
    )
    fall = design.roof_arch * ((along - 0.55) / 0.5) ** 2 + 0.035 * across**2
    sill = (1 - up) * (curve(design.waist, x) - _sill(design))
    return np.column_stack([rear_end + along * (front_end - rear_end), y - across * narrowing, z + sill - up * fall])


def footprint(design: Design) -> np.ndarray:
    """A convex outline, just inside the cabin's walls on the waist."""
    back, front = design.cabin
    half_width = design.half_width - SHOULDER_M - 0.03
    rest = [(back + 0.06, 0), (back + 0.08, 0.8 * half_width), (back + 0.5, half_width), (front - 0.5, half_width)]
    rest += [(front - 0.07, 0.8 * half_width), (front - 0.04, 0.4 * half_width), (front - 0.04, 0)]
    return on_the_cabin(design, np.column_stack([rest, np.full(len(rest), _sill(design))]))[::-1, :2]


def interior(design: Design) -> list[Part]:
    """Whole, since the driver sits on one side."""
    sill = _sill(design)
    half_width = design.half_width - SHOULDER_M - design.tumblehome
    seat_x = max(design.pillars, default=design.windows_from) + 0.22
    head_z = min(sill + 0.5, design.top - design.window_top - 0.15)
    rows = np.arange(seat_x, max(design.windows_from + 0.1, design.roof[0] - 0.1), -ROW_SPACING_M)
    parts = []
    for x in rows[: 2 if design.is_a_car else None : 1 + len(rows) // 6]:
        seat = box((x - 0.26, 0.12, sill - 0.1), (x - 0.12, half_width, head_z - 0.14), "upholstery")
        headrest = ball((x - 0.2, 0.55 * half_width + 0.04, head_z - 0.03), (0.06, 0.125, 0.1), "upholstery", 6)
        parts += [seat, seat.mirrored(), headrest, headrest.mirrored()]
    if not design.has_rear_window:
        low = (design.windows_from - 0.1, -half_width, sill)
        parts.append(box(low, (design.windows_from, half_width, design.top - 0.16), "upholstery"))
    y = 0.55 * half_width + 0.04
    wheel = np.insert(circle((y, head_z - 0.3), 0.17, 8), 0, seat_x + 0.5, axis=1)
    return [
        *parts,
        *(rod(start, end, 0.016, "upholstery", 3) for start, end in zip(wheel, np.roll(wheel, 1, axis=0))),
        ball((seat_x - 0.02, y, head_z - 0.33), (0.13, 0.23, 0.22), "driver's coat"),
        ball((seat_x + 0.01, y, head_z - 0.01), (0.09, 0.075, 0.11), "driver's face"),
        ball((seat_x - 0.012, y, head_z + 0.025), (0.095, 0.082, 0.095), "upholstery"),
    ]


def _sill(design: Design) -> float:
    return float(curve(design.waist, np.mean(design.cabin)))


def _cut_side_windows(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    bottom = _sill(design) - 0.005
    top = design.top - design.window_top
    start = design.windows_from
    end = design.cabin[1] - RADII_M[0] - 0.03

    def opening(inset: float) -> Region:
        """A car's leans with its rear pillar, and a working vehicle's ends upright."""
        corners = rectangle(start + 2 * inset, bottom + inset, end - 2 * inset, top - inset)
        if design.is_a_car:
            corners[0, 0] += 0.06
            return within(REST_X, REST_Z, rounded(corners, 0.1))
        corners[[0, 3], 0] = design.cabin[0] - 1
        return within(REST_X, REST_Z, rounded(corners, 0.1)) + above(X, start + inset)

    frame, panels = panels.split(opening(-SEAL_M / 2) + above(REST_Y, 0.3))
    glass, frame = frame.split(opening(SEAL_M / 2))
    parts = [frame]
    for x in design.pillars:
        lean = 0.1 if design.is_a_car else 0.0
        corners = rectangle(x - PILLAR_M / 2, bottom - 0.2, x + PILLAR_M / 2, design.top)
        corners[2:, 0] -= lean
        pillar, glass = glass.split(within(X, Z, corners))
        parts.append(pillar)
    tinted, clear = glass.split(below(X, max(design.pillars, default=start - 1)))
    return panels, [*(part.made_of("gloss") for part in parts), clear.made_of("glass"), tinted.made_of("tinted glass")]


def _cut_screens(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    back, front = design.cabin
    half_width = design.half_width - SHOULDER_M
    sill = _sill(design)
    top = design.top - 0.7 * design.window_top
    screens = [(above(REST_X, front - RADII_M[0]), sill - 0.03, half_width - 0.065, "glass")]
    if design.has_rear_window:
        bottom = sill + (0.7 if design.tail == "engine" else 0.04)
        screens.append((below(REST_X, back + RADII_M[0]), bottom, half_width - 0.11, "tinted glass"))
    parts = []
    for end, bottom, side, material in screens:
        frame, panels = panels.split(within(REST_Y, REST_Z, rounded(rectangle(-1, bottom, side, top), 0.07)) + end)
        clear = rounded(rectangle(-1, bottom + 0.045, side - 0.04, top - 0.02), 0.07)
        glass, frame = frame.split(within(REST_Y, REST_Z, clear))
        parts += [frame.made_of("gloss"), glass.made_of(material)]
    return panels, parts


def _mirror(design: Design) -> list[Part]:
    x = design.cabin[1] - 0.2 - 0.42 * design.roundness
    z = float(curve(design.waist, x)) + 0.015
    outer = design.size[1] / 2
    height = 0.125 if design.is_a_car else 0.24
    low = np.array([x - 0.05, outer - 0.17, z])
    high = np.array([x + 0.06, outer, z + height])
    housing = box(low, high, "plain paint" if design.is_a_car else "plastic", 0.045)
    face = box(low + [-0.003, 0.03, 0.025], (low[0], outer - 0.025, z + height - 0.025), "chrome")
    stalk = rod((x + 0.03, outer - 0.26, z - 0.02), (x, outer - 0.1, z + 0.03), 0.02, "plastic", 4)
    return [housing, face, stalk]


def _on_the_roof(design: Design) -> list[Part]:
    """Rails, a spoiler, and the third brake lamp."""
    back, front = design.cabin
    parts = []
    edge = on_the_cabin(design, np.array([[back, 0.0, design.top - 0.07]]))[0]
    if design.tail == "hatch":
        width = design.half_width - SHOULDER_M - design.tumblehome - 0.08
        lip = box(
            (-0.12, -width, -0.012), (0.2, width, 0.035), "plain paint", (0.04, 0.06, 0.02), ((), (0.5, 0.75), ())
        )
        lip, _ = lip.split(above(Y, 0.0))
        parts.append(lip.bent(lambda points: points + edge + np.outer(points[:, 1] ** 2, (0.25, 0, -0.07))))
        edge = edge - [0.112, 0, -0.018]
    if design.tail != "none":
        parts.append(box(edge - [0.012, 0, 0.022], edge + [0.03, 0.15, 0.004], "third brake lamp"))
    if design.has_rails:
        along = np.linspace(back + 0.35, front - 0.6, 6)
        rail = on_the_cabin(design, np.array([(x, design.half_width - 0.23, design.top) for x in along]))
        rail[1:-1, 2] += 0.035
        parts += [rod(start, end, 0.016, "plastic", 4) for start, end in pairwise(rail)]
    return parts
