"""Seeds: coloured points, each of which becomes a Gaussian."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from nerfdrive_plugin.geometry.points import thin


@dataclass(frozen=True, eq=False)
class Cloud:
    points: np.ndarray
    """(N, 3) in each one's group's frame."""
    colours: np.ndarray
    """(N, 3) from 0 to 1."""
    spacing: np.ndarray
    """(N,) metres to its neighbours."""
    group: np.ndarray
    camera: np.ndarray
    """(N,) which one coloured it."""

    @staticmethod
    def of(points: np.ndarray, colours: object, spacing: object, group: object, camera: int) -> "Cloud":
        """A single value stands for all points."""

        def column(values: object, dtype: type, *shape: int) -> np.ndarray:
            return np.broadcast_to(np.asarray(values, dtype), (len(points), *shape)).copy()

        return Cloud(
            points=column(points, np.float32, 3),
            colours=column(colours, np.float32, 3),
            spacing=column(spacing, np.float32),
            group=column(group, np.int32),
            camera=column(camera, np.int32),
        )

    @staticmethod
    def joined(clouds: Sequence["Cloud"]) -> "Cloud":
        return Cloud(*(np.concatenate([getattr(cloud, field.name) for cloud in clouds]) for field in fields(Cloud)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: np.ndarray) -> "Cloud":
        return Cloud(*(getattr(self, field.name)[chosen] for field in fields(Cloud)))

    def thinned(self) -> "Cloud":
        members = (np.flatnonzero(self.group == group) for group in np.unique(self.group))
        return self[
            np.concatenate([np.empty(0, int), *(own[thin(self.points[own], self.spacing[own])] for own in members)])
        ]
