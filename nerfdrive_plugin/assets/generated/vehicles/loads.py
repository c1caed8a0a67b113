"""What working vehicles have behind the cabin: a pickup's bed, and a truck's box on its chassis."""

from nerfdrive_plugin.assets.generated.parts import NORMAL, REST_Z, Part, X, Y, Z, above, below, rectangle, within
from nerfdrive_plugin.assets.generated.solids import box, lathe, rod
from nerfdrive_plugin.assets.generated.vehicles.designs import Design

BED_WALL_M = 0.13
BED_DEPTH_M = 0.42
BOX_FLOOR_M = 1.02
REAR_BAR_M = 0.82
"""The height of a truck's rear lamps and plate."""


def cut_the_bed(design: Design, panels: Part) -> tuple[Part, list[Part]]:
    """Of the left half: what remains of the panels, and the bed's lining."""
    back = design.back + BED_WALL_M + 0.04
    front = design.cabin[0] - 0.04
    side = design.half_width - BED_WALL_M - 0.03
    _, panels = panels.split(within(X, Y, rectangle(back, -1, front, side)) + above(REST_Z, 0.8))
    rim = design.waist[0][1] - 0.02
    tub, _ = box((back, -side, rim - BED_DEPTH_M), (front, side, rim + 1), "plastic").split(above(Y, 0) + below(Z, rim))
    return panels, [tub.with_columns(NORMAL, -tub.normals)]


def cargo_box(design: Design) -> list[Part]:
    """Its left half, with the chassis."""
    length, width, height = design.size
    back = 0.04 - length / 2
    front = design.back - 0.08
    side = width / 2 - 0.012
    walls, _ = box((back, -side, BOX_FLOOR_M), (front, side, height - 0.01), "cargo side").split(above(Y, 0))
    is_side = walls.normals[:, 0, Y] > 0.5
    is_back = walls.normals[:, 0, X] < -0.5
    parts = [
        walls.only(is_side).mapped(X, Z, (back, BOX_FLOOR_M - 0.01, front, height)),
        walls.only(~is_side & ~is_back).made_of("cargo"),
        walls.only(is_back).mapped(Y, Z, (-0.01, BOX_FLOOR_M, side, height)).made_of("cargo doors"),
        box((back + 0.1, 0, 0.55), (design.back + 0.2, 0.45, BOX_FLOOR_M), "shadow"),
        box((design.axles[0] - 0.1, 0, 0.3), (design.axles[0] + 0.1, 0.9, 0.55), "shadow"),
        box((0.4, 0.5, 0.42), (1.6, side - 0.1, 0.9), "steel", 0.08),
        box((back, 0, 0.42), (back + 0.08, side - 0.08, 0.53), "steel"),
        box((back + 0.03, 0.4, 0.5), (back + 0.12, 0.48, BOX_FLOOR_M), "plastic"),
        box((back + 0.02, 0, REAR_BAR_M - 0.1), (back + 0.08, side - 0.02, REAR_BAR_M + 0.1), "plastic"),
        rod((back - 0.02, 0.22, BOX_FLOOR_M), (back - 0.02, 0.22, height - 0.05), 0.017, "steel"),
        rod((back - 0.02, 0.7, BOX_FLOOR_M), (back - 0.02, 0.7, height - 0.05), 0.017, "steel"),
    ]
    for z in (BOX_FLOOR_M - 0.04, height - 0.09):
        parts.append(box((back - 0.01, side - 0.03, z), (front + 0.01, side + 0.012, z + 0.09), "aluminium"))
        parts.append(box((back - 0.015, 0, z), (back + 0.03, side, z + 0.09), "aluminium"))
    for x in (back - 0.012, front - 0.07):
        parts.append(box((x, side - 0.07, BOX_FLOOR_M), (x + 0.082, side + 0.01, height - 0.01), "aluminium"))
    for z in (0.48, 0.74):
        parts.append(box((design.axles[0] + 0.7, side - 0.06, z), (0.3, side - 0.03, z + 0.08), "aluminium"))
    for i, lamp in enumerate(("left indicator", "brake lamp", "tail lamp")):
        outer = side - 0.05 - 0.15 * i
        lens = box((back - 0.005, outer - 0.14, REAR_BAR_M - 0.065), (back + 0.03, outer, REAR_BAR_M + 0.065), lamp)
        parts.append(lens.mapped(Y, Z, (outer - 0.14, REAR_BAR_M - 0.065, outer, REAR_BAR_M + 0.065)))
    radius = design.wheel_radius + 0.08
    mudguard = lathe([(radius, side - 0.6), (radius, side - 0.03), (radius - 0.04, side - 0.02)], "plastic", 14)
    return [*parts, mudguard.moved((design.axles[0], 0, design.wheel_radius)).split(above(Z, 0.3))[0]]
