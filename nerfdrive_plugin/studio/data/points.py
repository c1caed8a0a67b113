"""LiDAR as the training pictures see it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nerfdrive_plugin.drive.sweeps import Sweep, read_sweep, sweep_notes
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.support.messages import progress_bar, say
from nerfdrive_plugin.support.parallel import in_parallel

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class ProjectedPoints:
    """The points that a picture shows."""

    indices: np.ndarray
    pixels: np.ndarray
    """(N, 2) column and row, with integers at pixel centres."""
    depths: np.ndarray
    """(N,) metres along the view's axis."""

    @property
    def at(self) -> tuple[np.ndarray, np.ndarray]:
        """An index into the picture."""
        columns, rows = np.floor(self.pixels + 0.5).astype(int).T
        return rows, columns


def project_points(picture: Picture, points: np.ndarray) -> ProjectedPoints:
    """Drive-frame points that fall on usable pixels and are not hidden by nearer ones.

    The LiDAR stands above the cameras, so it sees past edges that they do not.
    """
    view = picture.view.pinhole
    local = transform(invert(picture.drive_from_view), points)
    ahead = np.flatnonzero(local[:, 2] > 0.5)
    pixels, inside = view.project(local.take(ahead, axis=0))
    indices = ahead[inside]
    found = ProjectedPoints(indices, pixels[inside], local[indices, 2])
    columns, rows = ((found.pixels + 0.5) / [0.008 * view.fx, 0.008 * view.fy]).astype(int).T
    nearest = np.full((rows.max(initial=0) + 1, columns.max(initial=0) + 1), np.inf)
    np.minimum.at(nearest, (rows, columns), found.depths)
    keep = picture.view.mask[found.at] & (found.depths < 1.2 * nearest[rows, columns] + 0.3)
    return ProjectedPoints(indices[keep], found.pixels[keep], found.depths[keep])


def over_training_frames(dataset: Dataset, work: Callable[[list[Picture], Sweep | None], T], task: str) -> Iterator[T]:
    """`work` on each training frame's pictures and its own sweep, on all cores, in order."""
    frames: dict[int, list[Picture]] = {}
    for picture in dataset.training:
        frames.setdefault(picture.frame, []).append(picture)
    timed: dict[int, bool | None] = dict.fromkeys(sorted(frames))
    notes: set[str] = set()

    def one(frame: int) -> T:
        sweep = read_sweep(dataset.drive, frame)
        timed[frame] = sweep.timed if sweep else None
        notes.update([sweep.note] if sweep and sweep.note else [])
        return work(frames[frame], sweep)

    yield from progress_bar(in_parallel(one, sorted(frames)), task, len(frames))
    for note in sweep_notes(dataset.drive, timed) + sorted(notes):
        say(note)


def coloured_points(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The training frames' LiDAR in the drive frame (N, 3) and its uint8 colours, thinned by viewing distance."""

    def thinned(rows: list[np.ndarray]) -> np.ndarray:
        cloud = np.concatenate([np.empty((0, 7)), *rows])
        return cloud[thin(cloud[:, :3], np.maximum(0.008 * cloud[:, 6], 0.08))]

    def colour(pictures: list[Picture], sweep: Sweep | None) -> np.ndarray:
        points = sweep.points if sweep else np.empty((0, 3))
        seen = [(picture, project_points(picture, points)) for picture in pictures]
        return thinned([np.column_stack([points[s.indices], p.pixels()[s.at], s.depths]) for p, s in seen])

    cloud = thinned(list(over_training_frames(dataset, colour, "Reading LiDAR")))
    return cloud[:, :3], cloud[:, 3:6].astype(np.uint8)
