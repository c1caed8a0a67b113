"""The shapes that models start from."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from nerfdrive_plugin.assets.generated.parts import Part, joined, part_from_grid, unit
from nerfdrive_plugin.geometry.poses import rotation_onto

Knots = Sequence[tuple[float, float]]


def curve(knots: Knots, at: ArrayLike) -> np.ndarray:
    """Smooth, and without overshoot."""
    return PchipInterpolator(*np.transpose(knots))(at)


def box(
    low: ArrayLike,
    high: ArrayLike,
    material: str,
    radii: ArrayLike = 0.0,
    lines: Sequence[ArrayLike] = ((), (), ()),
    steps: int = 1,
) -> Part:
    """Its edges are rounded by a radius along each axis, in twice `steps` strips.

    `lines` divide its flat faces for bending, as shares along each axis.
    """
    low = np.asarray(low, float)
    high = np.asarray(high, float)
    radii = np.broadcast_to(radii, 3)
    inner_low = low + radii
    inner_high = high - radii
    around = np.tan(np.linspace(0, np.pi / 4, steps + 1))
    ticks = []
    for axis in range(3):
        flat = low[axis] + np.asarray(lines[axis]) * (high - low)[axis]
        flat = flat[(flat > inner_low[axis]) & (flat < inner_high[axis])]
        edges = [inner_low[axis] - radii[axis] * around, inner_high[axis] + radii[axis] * around]
        ticks.append(np.unique(np.concatenate([flat, *edges])))
    faces = []
    for axis, sign in np.ndindex(3, 2):
        own = [tick if other != axis else [(low, high)[sign][axis]] for other, tick in enumerate(ticks)]
        points = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).squeeze(axis)
        normals = np.broadcast_to(np.eye(3)[axis] * (2 * sign - 1), points.shape)
        if radii.all():
            core = points.clip(inner_low, inner_high)
            outwards = unit((points - core) / radii)
            points = core + radii * outwards
            normals = outwards / radii
        faces.append(part_from_grid(points, normals, material))
    return joined(faces)


def loft(rings: np.ndarray, material: str) -> Part:
    """A skin over closed rings (rows, sides, 3). Seen from the first towards the last, each runs clockwise."""
    around = np.roll(rings, -1, axis=1) - np.roll(rings, 1, axis=1)
    steps = unit(np.diff(rings, axis=0))
    along = np.concatenate([steps[:1], steps[1:] + steps[:-1], steps[-1:]])
    closed = np.arange(rings.shape[1] + 1) % rings.shape[1]
    return part_from_grid(rings[:, closed], np.cross(unit(around), along)[:, closed], material)


def rings_of(sections: ArrayLike, sides: int, squareness: float = 1.0) -> np.ndarray:
    """Level rings for `loft`, which start at the back. A section is (z, x, y, half depth, half width), and they fall.

    A `squareness` of 1 gives ellipses, and more gives fuller corners.
    """
    z, x, y, depth, width = np.asarray(sections, float).T[..., None]
    angles = np.pi - np.linspace(0, 2 * np.pi, sides, endpoint=False)
    cos = np.cos(angles)
    sin = np.sin(angles)
    reach = (np.abs(cos) ** (2 * squareness) + np.abs(sin) ** (2 * squareness)) ** (-0.5 / squareness)
    return np.stack(np.broadcast_arrays(x + depth * reach * cos, y + width * reach * sin, z), axis=-1)


def lathe(profile: ArrayLike, material: str, sides: int) -> Part:
    """Turned about the y axis. The profile's rows are (radius, y), and run towards +y over the outside."""
    radius, y = np.asarray(profile, float).T[..., None]
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)
    return loft(np.stack(np.broadcast_arrays(radius * np.sin(angles), y, radius * np.cos(angles)), axis=-1), material)


def rod(start: ArrayLike, end: ArrayLike, radius: float, material: str, sides: int = 6) -> Part:
    """Its ends are open."""
    axis = np.subtract(end, start)
    if axis[2] < 0:  # No least rotation takes up to straight down.
        return rod(end, start, radius, material, sides)
    sections = [(z, 0, 0, radius, radius) for z in (float(np.linalg.norm(axis)), 0.0)]
    return loft(rings_of(sections, sides), material).moved(start, rotation_onto(unit(axis)[None])[0])


def ball(centre: ArrayLike, radii: ArrayLike, material: str, sides: int = 8) -> Part:
    depth, width, height = np.broadcast_to(radii, 3)
    angles = np.linspace(0.05, np.pi - 0.05, sides // 2 + 2)
    sections = [(height * np.cos(angle), 0, 0, depth * np.sin(angle), width * np.sin(angle)) for angle in angles]
    return loft(rings_of(sections, sides), material).moved(centre)
