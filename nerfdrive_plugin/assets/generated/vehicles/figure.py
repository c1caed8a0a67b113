"""A vehicle of any size and paint."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from nerfdrive_plugin.assets.generated.parts import (
    NORMAL,
    POINT,
    REST_Z,
    UV,
    Part,
    X,
    Y,
    Z,
    above,
    joined,
    unit,
    within,
)
from nerfdrive_plugin.assets.generated.rig import Rig
from nerfdrive_plugin.assets.generated.vehicles import body, cabin, ends, loads
from nerfdrive_plugin.assets.generated.vehicles.designs import DESIGNS, Design
from nerfdrive_plugin.assets.generated.vehicles.materials import materials
from nerfdrive_plugin.assets.generated.vehicles.paintwork import painted
from nerfdrive_plugin.assets.generated.vehicles.wheels import wheel_bones, wheels
from nerfdrive_plugin.assets.mesh import Colour, Mesh, Motion

Size = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class VehicleFigure:
    rig: Rig
    hubs: np.ndarray
    """(4, 3)."""
    wheel_radius: float

    def posed(self, motion: Motion) -> Mesh:
        return self.rig.posed(wheel_bones(self.hubs, self.wheel_radius, motion))


def vehicle(size: ArrayLike, paint: Colour, shape: str | None = None, variant: int = 0) -> VehicleFigure:
    """It fills a box of that size. Without a shape, it has the one whose usual size is nearest."""
    sides = tuple(np.asarray(size, float).tolist())
    shape = shape or nearest_shape(sides)
    bare = _sized(shape, sides)
    return replace(bare, rig=bare.rig.dressed(materials(shape, paint, variant)))


def nearest_shape(size: Size) -> str:
    return min(DESIGNS, key=lambda shape: np.square(np.log(np.divide(size, DESIGNS[shape].size))).sum())


@lru_cache(maxsize=32)
def _sized(shape: str, size: Size) -> VehicleFigure:
    """The body is stretched, and the wheels stay round."""
    design = DESIGNS[shape]
    scales = np.divide(size, design.size)
    radius = design.wheel_radius * min(scales[X], scales[Z])
    side = (design.half_width - 0.005) * scales[Y]
    hubs = np.array([(axle * scales[X], y, radius) for axle in design.axles for y in (side, -side)])
    parts = [
        part.with_columns(POINT, part.points * scales).with_columns(NORMAL, unit(part.normals / scales))
        for part in _bodywork(shape)
    ]
    parts += wheels(hubs, design.tyre_width * scales[Y])
    down = np.array([0, 0, -size[Z] / 2])
    return VehicleFigure(Rig.of([part.moved(down) for part in parts]), hubs + down, radius)


@cache
def _bodywork(shape: str) -> list[Part]:
    design = DESIGNS[shape]
    left = _left_half(design)
    right = [part.mirrored().made_of(part.material.replace("left", "right")) for part in left]
    parts = [*left, *map(_readable, right), *cabin.interior(design), *ends.fittings(design)]
    if design.load == "box":
        parts += ends.plate(np.array([0.05 - design.size[X] / 2, 0, loads.REAR_BAR_M]), facing=-1)
    return parts


def _left_half(design: Design) -> list[Part]:
    panels = body.shell(design)
    deck, panels = panels.split(within(X, Y, cabin.footprint(design)) + above(REST_Z, 0.9))
    parts = [deck.made_of("upholstery"), *cabin.cabin(design)]
    cuts = [body.cut_the_arches, ends.cut_the_front, ends.cut_the_back, body.cut_the_underside]
    if design.load == "bed":
        cuts.append(loads.cut_the_bed)
    if design.load == "box":
        parts += loads.cargo_box(design)
    for cut in cuts:
        panels, pieces = cut(design, panels)
        parts += pieces
    paint = joined([panels, *(part for part in parts if part.material == "paint")])
    return [*painted(design, paint), *(part for part in parts if part.material != "paint")]


def _readable(part: Part) -> Part:
    """Lettering on the right side is not a mirror image."""
    if part.material != "cargo side":
        return part
    return part.with_columns(UV.start, 1 - part.corners[..., UV.start])
