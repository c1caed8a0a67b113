"""The street's Gaussians as plain coloured points, from which its light is worked out."""

from dataclasses import dataclass, fields

import numpy as np

from nerfdrive_plugin.assets.asset import colours_of
from nerfdrive_plugin.finish.completion.coverage import DISTANCE, SUPPORT, as_seen
from nerfdrive_plugin.geometry.poses import rotation_from_quaternion
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.scene.scene import Scene

GROUND_M = 0.2
"""What is lower than this above the ground is part of it."""


@dataclass(frozen=True, eq=False)
class Specks:
    points: np.ndarray
    axes: np.ndarray
    """(N, 2, 3) the two longest, each one deviation long."""
    areas: np.ndarray
    """(N,) square metres that each would hide."""
    colours: np.ndarray
    """(N, 3) a picture's values, from the side that was recorded."""
    seen_areas: np.ndarray
    """(N,) in proportion to the area that it showed in all recorded views. 0 for one that was made up."""
    is_ground: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Specks":
        return Specks(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def near(self, centre: np.ndarray, reach: float) -> "Specks":
        """Within a square."""
        x, y = np.abs(self.points[:, :2] - centre[:2].astype(np.float32)).T
        return self[np.flatnonzero((x < reach) & (y < reach))]


def specks_of(scene: Scene, heights: Grid) -> Specks:
    """The scene must have its coverage. `heights` are the ground's."""
    gaussians = scene.gaussians
    assert gaussians.coverage is not None
    count = int((gaussians.group == 0).sum())
    rows = gaussians.table[:count].cpu()
    coverage = gaussians.coverage[:count].cpu()
    deviations, longest = (part.numpy() for part in rows[:, LOG_SCALE:QUATERNION].exp().topk(2, dim=1))
    rotations = rotation_from_quaternion(rows[:, QUATERNION:OPACITY].numpy())
    axes = np.take_along_axis(rotations.transpose(0, 2, 1), longest[..., None], axis=1) * deviations[..., None]
    points = rows[:, MEAN:LOG_SCALE].numpy().copy()
    above = points[:, 2] - heights.at(points)
    areas = 2 * np.pi * deviations.prod(axis=1) * rows[:, OPACITY].sigmoid().numpy()
    seen_areas = (coverage[:, SUPPORT] * coverage[:, DISTANCE]).numpy()
    return Specks(
        points=points,
        axes=np.ascontiguousarray(axes, np.float32),
        areas=areas,
        colours=colours_of(as_seen(rows, coverage)).clip(0, 1),
        seen_areas=seen_areas if seen_areas.any() else areas,  # A scene that was laid out has no views.
        is_ground=np.where(np.isnan(above), gaussians.on_road[:count].cpu().numpy() > 0, above < GROUND_M),
    )
