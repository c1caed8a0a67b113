"""Small files without loss: a finished scene's numbers are rounded to fixed steps, and stored as counts of those.

Every step is a power of two, so a count gives back its float32 exactly, and a file draws as its run does.
"""

import math
from dataclasses import replace

import numpy as np
import torch

from nerfdrive_plugin.scene.formulas import COLOUR, LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.support.files import prefixed

POSITION_STEP_M = 2.0**-10
TABLE_STEPS = {
    MEAN: POSITION_STEP_M,
    LOG_SCALE: 2.0**-5,
    QUATERNION: 2.0**-7,
    OPACITY: 2.0**-4,
    COLOUR: 2.0**-6,
    COLOUR + 3: 2.0**-5,
}
"""From each of these columns on. A step of colour is about one of an 8-bit value."""
STEPS: dict[str, float | tuple[float, ...]] = {
    "gaussians/distance": 2.0**-1,
    "gaussians/reach": 2.0**-1,
    "coverage": (2.0**-9, 2.0**-9, 2.0**-9, 2.0**-3, 2.0**-9),
    "surfels/means": 2.0**-9,
    "surfels/axes": 2.0**-10,
    "surfels/opacities": 2.0**-7,
    "surfels/intensity": 2.0**-8,
    "surfels/silence": 2.0**-7,
}
"""By an array's name in the file."""
TABLE = "gaussians/table"
PARTS = ("planes", "steps", "least", "shape")
"""The arrays that a packed one is stored as, under `packed/NAME/`."""
MAX_COUNT = 2**30
"""Of steps, so that the difference of two counts fits an int32."""
Arrays = dict[str, np.ndarray]


def round_gaussians(gaussians: Gaussians) -> None:
    table = gaussians.table.clone()
    table[:, QUATERNION:OPACITY] = torch.nn.functional.normalize(table[:, QUATERNION:OPACITY], dim=1)
    columns = gaussians.columns() | {"table": table}
    for column, values in columns.items():
        name = column if column == "coverage" else f"gaussians/{column}"
        if name == TABLE or name in STEPS:
            columns[column] = torch.from_numpy(_rounded(name, values.cpu().numpy())).to(values.device)
    gaussians.restore(columns)


def rounded_surfels(surfels: Surfels) -> Surfels:
    return replace(
        surfels,
        means=_rounded("surfels/means", surfels.means),
        axes=_rounded("surfels/axes", surfels.axes),
        opacities=_rounded("surfels/opacities", surfels.opacities),
        intensity=_rounded("surfels/intensity", surfels.intensity),
        ray_drop=_rounded("surfels/silence", surfels.ray_drop),
    )


def packed(arrays: Arrays) -> Arrays:
    """The same, with those that are whole counts of their steps in their packed form."""
    result: Arrays = {}
    for name, array in arrays.items():
        parts = _packed(name, array) if array.size and (name == TABLE or name in STEPS) else None
        if parts is None:
            result[name] = array
        else:
            result |= prefixed(f"packed/{name}", dict(zip(PARTS, parts)))
    return result


def unpacked(arrays: Arrays) -> Arrays:
    """Raises ValueError or KeyError."""
    result = {name: array for name, array in arrays.items() if not name.startswith("packed/")}
    for name in (TABLE, *STEPS):
        if f"packed/{name}/planes" in arrays:
            result[name] = _unpacked(name, *(arrays[f"packed/{name}/{key}"] for key in PARTS))
    return result


def _steps(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """One for each column, where all but an array's first axis count as columns."""
    steps = np.empty(math.prod(shape[1:]), np.float32)
    for first, step in (TABLE_STEPS if name == TABLE else {0: STEPS[name]}).items():
        steps[first:] = step
    return steps


def _rounded(name: str, array: np.ndarray) -> np.ndarray:
    steps = _steps(name, array.shape).reshape(array.shape[1:])
    return (np.rint(array / steps) * steps).astype(np.float32)


def _packed(name: str, array: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Deflate does best with each byte of each column in a plane of its own."""
    steps = _steps(name, array.shape)
    counts = np.ascontiguousarray((array.reshape(len(array), -1) / steps).T)
    if array.dtype != np.float32 or not np.abs(counts).max() < MAX_COUNT or not np.array_equal(np.rint(counts), counts):
        return None
    whole = counts.astype("<i4")
    least = whole.min(axis=1)
    whole -= least[:, None]
    used = max(1, -(-int(whole.max()).bit_length() // 8))
    planes = whole.view(np.uint8).reshape(*whole.shape, 4)[..., :used].transpose(2, 0, 1)
    return planes, steps, least, np.array(array.shape)


def _unpacked(name: str, planes: np.ndarray, steps: np.ndarray, least: np.ndarray, shape: np.ndarray) -> np.ndarray:
    is_bytes = planes.dtype == np.uint8 and planes.ndim == 3 and 1 <= len(planes) <= 4
    if not is_bytes or not steps.shape == least.shape == planes.shape[1:2] or least.dtype != np.int32:
        raise ValueError(f"{name} is malformed")
    counts = np.zeros(planes.shape[1:], np.int32)
    for plane in planes[::-1]:
        counts <<= 8
        counts |= plane
    counts += least[:, None]
    values = np.ascontiguousarray(counts.T, np.float32) * steps.astype(np.float32)
    return values.reshape(shape.tolist())
