"""Which way a model stands in its file, and how large it is to be."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.categories import is_vehicle_sized
from nerfdrive_plugin.support.messages import NerfdriveError

AXES = {sign + name: factor * axis for name, axis in zip("xyz", np.eye(3)) for sign, factor in (("+", 1), ("-", -1))}
SIZES_M = (0.05, 30.0)
"""The longest side of anything on a road."""
THINNEST_M = 0.01
ACROSS = 1.3
"""A model that is so many times wider than it is long, and than it is high, may be standing sideways."""
MAX_SLENDERNESS = 5.5
"""No vehicle is so many times longer than it is wide."""
ROOF = 0.85
"""The share of a vehicle's height above which there is only its roof. That lies behind its middle."""


@dataclass(frozen=True)
class Fit:
    """What a scenario says of a file. Axes are the file's own, as keys of `AXES`."""

    facing: str | None = None
    up: str | None = None
    length: float | None = None
    height: float | None = None
    """Metres. Either scales the whole model."""


AS_IT_IS = Fit()


def usual_facing(up: str) -> str:
    """glTF's and COLMAP's is z. With z up, it is a vehicle's."""
    return "+x" if up.endswith("z") else "+z"


def axes_from(facing: str, up: str) -> np.ndarray:
    """(3, 3) object_from_file."""
    return np.array([AXES[facing], np.cross(AXES[up], AXES[facing]), AXES[up]])


def nearest_axis(direction: np.ndarray) -> str:
    return max(AXES, key=lambda name: AXES[name] @ direction)


def fitted(path: Path, fit: Fit, points: np.ndarray, notes: list[str]) -> np.ndarray:
    """(3, 3) object_from_file, with its scale. `points` outline the model, and `fit` has an `up`."""
    assert fit.up is not None
    if fit.facing is not None and fit.facing[1] == fit.up[1]:
        raise NerfdriveError(
            path, f"it cannot face along {fit.facing} while {fit.up} is up", "Give another facing or up."
        )
    axes = axes_from(fit.facing or _likely_facing(fit, points, notes), fit.up)
    scale = _scale(fit, np.ptp(points @ axes.T, axis=0))
    longest = scale * np.ptp(points, axis=0).max()
    if not SIZES_M[0] < longest < SIZES_M[1]:
        remedy = "Give its length or its height in a scenario, or scale it to metres. Leave out its surroundings."
        cause = f"it is {longest:.3g} m long, and not from {SIZES_M[0]:g} to {SIZES_M[1]:g}"
        raise NerfdriveError(path, cause, remedy)
    return scale * axes


def box_of(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the size."""
    low = points.min(axis=0).astype(float)
    size = points.max(axis=0) - low
    return low + size / 2, size.clip(min=THINNEST_M)


def _scale(fit: Fit, size: np.ndarray) -> float:
    size = size.clip(min=1e-12)
    if fit.length is not None:
        return fit.length / size[0]
    return 1.0 if fit.height is None else fit.height / size[2]


def _likely_facing(fit: Fit, points: np.ndarray, notes: list[str]) -> str:
    """A barrier is rightly wider than it is long. A vehicle is not, so that is turned."""
    assert fit.up is not None
    usual = usual_facing(fit.up)
    axes = axes_from(usual, fit.up)
    local = points @ axes.T
    low = local.min(axis=0)
    length, width, height = np.ptp(local, axis=0)
    if width <= ACROSS * max(length, height):
        return usual
    turned = np.array([width, length, height])
    if width > MAX_SLENDERNESS * length or not is_vehicle_sized(turned * _scale(fit, turned)):
        notes.append(f"it is wider than it is long, and is taken to face along {usual}. If not, give its facing")
        return usual
    roof = local[local[:, 2] >= low[2] + ROOF * height, 1]
    is_roof_on_the_left = (roof.min() + roof.max()) / 2 > low[1] + width / 2
    facing = nearest_axis(-axes[1] if is_roof_on_the_left else axes[1])
    notes.append(f"it is a vehicle that stands sideways, and is taken to face along {facing}. If not, give its facing")
    return facing
