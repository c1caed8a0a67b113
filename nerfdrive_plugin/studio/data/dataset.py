"""A drive as a method sees it: pinhole views, split into training and held-out frames."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.boxes import Track, arrays_from_tracks, tracks_from_arrays
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import OPENCV_FROM_OPENGL, invert, pose_from, transform
from nerfdrive_plugin.geometry.views import one_size, training_views
from nerfdrive_plugin.studio.data.cache import ViewCache, read_cached_mask
from nerfdrive_plugin.studio.data.split import split_frames
from nerfdrive_plugin.studio.store.memory import Memory, actors_of_format_1
from nerfdrive_plugin.support.files import prefixed, within
from nerfdrive_plugin.support.messages import NerfdriveError, suggest
from nerfdrive_plugin.support.parallel import in_parallel


@dataclass(frozen=True, eq=False)
class View:
    index: int
    name: str
    camera: int
    """Its real camera's place in `Drive.cameras`."""
    pinhole: Pinhole
    body_from_view: np.ndarray
    mask: np.ndarray
    """(height, width) bool, true where usable."""
    cache: ViewCache


@dataclass(frozen=True, eq=False)
class Picture:
    """One view at one frame."""

    view: View
    frame: int
    time: float
    """The picture's own."""
    drive_from_view: np.ndarray
    """As recorded: equation 2 of the method, in float64."""
    path: Path

    def pixels(self) -> np.ndarray:
        return self.view.cache.pixels(self.path)

    def shrunk(self, factor: int, mask: np.ndarray | None = None) -> tuple[Pinhole, np.ndarray, np.ndarray]:
        """The pinhole, the pixels and the mask (by default the view's), smaller by `factor` each way."""
        full = self.view.pinhole
        mask = self.view.mask if mask is None else mask
        if (factor := min(factor, full.width, full.height)) == 1:
            return full, self.pixels(), mask
        view = full.downscaled(factor)
        rgb, blocked = (
            cv2.resize(
                a[: view.height * factor, : view.width * factor], (view.width, view.height), None, 0, 0, cv2.INTER_AREA
            )
            for a in (self.pixels(), (~mask).view(np.uint8) * np.uint8(255))
        )
        return view, rgb, blocked == 0


@dataclass(frozen=True, eq=False)
class Normalisation:
    """nerfstudio's frame: the drive frame, centred on the path and scaled so that the path fits in [-1, 1]."""

    centre: np.ndarray
    scale: float

    def studio_pose(self, drive_from_view: np.ndarray) -> np.ndarray:
        """A pose with OpenCV axes in metres -> nerfstudio's camera_to_world (..., 4, 4)."""
        position = (drive_from_view[..., :3, 3] - self.centre) * self.scale
        return pose_from(drive_from_view[..., :3, :3], position) @ OPENCV_FROM_OPENGL

    def drive_pose(self, camera_to_world: np.ndarray) -> np.ndarray:
        position = camera_to_world[..., :3, 3] / self.scale + self.centre
        return pose_from(camera_to_world[..., :3, :3], position) @ OPENCV_FROM_OPENGL


def changed_drive(drive: Drive, what: str) -> NerfdriveError:
    remedy = (
        "Use the run's own options, and the drive as it was (`nerfdrive repair RUN --data DRIVE` points a run at it); "
        "or train anew."
    )
    return NerfdriveError(drive.root, f"{what} has changed since the run was trained", remedy)


class Dataset:
    def __init__(
        self,
        drive: Drive,
        memory: Memory,
        find_tracks: Callable[[list[int]], list[Track]],
        downscale_factor: float,
        eval_interval: int,
        same_size: bool = False,
    ) -> None:
        """`find_tracks` is asked for those of the training frames, unless `memory` has them."""
        self.drive = drive
        self.memory = memory
        self._find_tracks = find_tracks
        self.training_frames, self.held_out_frames = split_frames(drive, eval_interval, memory.held_out)
        self.duration = float(drive.trajectory.times[-1]) or 1.0
        """Seconds. nerfstudio's times run from 0 to 1 over it."""
        low = drive.trajectory.positions.min(axis=0)
        high = drive.trajectory.positions.max(axis=0)
        self.normalisation = Normalisation((low + high) / 2, float(1 / ((high - low).max() / 2 + 10.0)))
        self.views = _views(drive, downscale_factor, same_size)
        self.training = self._pictures(self.training_frames)
        self.held_out = self._pictures(self.held_out_frames)
        if not self.training:
            raise NerfdriveError(drive.root, "no image is left to train on", "Use more frames, or --eval-interval 0.")

    @cached_property
    def tracks(self) -> list[Track]:
        """Every object, from the training frames alone."""
        return self._remembered("tracks", lambda: self._find_tracks(self.training_frames))

    @cached_property
    def traffic(self) -> list[Track]:
        """The objects that move."""
        return self._remembered("traffic", self._choose_traffic)

    def _remembered(self, name: str, find: Callable[[], list[Track]]) -> list[Track]:
        if not within(name, self.memory.findings):
            self.memory.findings.update(prefixed(name, arrays_from_tracks(find())))
        return tracks_from_arrays(within(name, self.memory.findings))

    def _choose_traffic(self) -> list[Track]:
        if self.memory.nearest is None:
            return [track for track in self.tracks if track.moves]
        if (actors := actors_of_format_1(self.tracks, self.memory.nearest, self.drive.trajectory)) is None:
            raise changed_drive(self.drive, "the track of a moving object")
        return actors

    def camera_index(self, name: str | None) -> int:
        """No name means the front camera."""
        names = [camera.name for camera in self.drive.cameras]
        if name is not None and name not in names:
            remedy = f"{suggest(name, names)}Its cameras are: {', '.join(names)}."
            raise NerfdriveError(self.drive.root, f"the run was not trained with a camera {name!r}", remedy)
        return 0 if name is None else names.index(name)

    def main_view(self, camera: int) -> View:
        """The view along the camera's axis."""
        return next(view for view in self.views if view.camera == camera)

    def _pictures(self, frames: list[int]) -> list[Picture]:
        return [
            Picture(
                view,
                f,
                reading.time,
                self.drive.egomotion.at(reading.time) @ view.body_from_view,
                view.cache.path_of(f),
            )
            for view in self.views
            for f in frames
            if (reading := view.cache.camera.images.get(f))
        ]


def traffic_pixels(picture: Picture, tracks: list[Track], margin: float) -> np.ndarray:
    """(height, width) bool: where the tracks' boxes, grown by `margin` metres, lie in the picture."""
    covered = np.zeros_like(picture.view.mask)
    pinhole = picture.view.pinhole
    for track in tracks:
        if track.exists_at(picture.time):
            corners = transform(invert(picture.drive_from_view), track.corners(picture.time, margin))
            rows, columns = pinhole.bounds(corners)
            directions = pinhole.directions_at(np.arange(pinhole.width)[columns], np.arange(pinhole.height)[rows, None])
            covered[rows, columns] |= track.covers(picture.drive_from_view, directions, picture.time, margin)
    return covered


def _views(drive: Drive, downscale_factor: float, same_size: bool) -> list[View]:
    plans = [
        (f"{camera.name}-{face}" if face else camera.name, i, pinhole.downscaled(downscale_factor))
        for i, camera in enumerate(drive.cameras)
        for face, pinhole in training_views(camera.calibration.lens, camera.usable).items()
    ]
    views = _cached(drive, plans)
    sizes = {(view.pinhole.width, view.pinhole.height) for view in views}
    if same_size and len(sizes) > 1 and not all(view.mask.all() for view in views):
        tiled = zip(views, one_size([view.pinhole for view in views]))
        views = _cached(drive, [(view.name, view.camera, tile) for view, tiles in tiled for tile in tiles])
    for i, camera in enumerate(drive.cameras):
        if not any(view.camera == i for view in views):
            remedy = "Lower --downscale-factor, or check its lens and its mask with `nerfdrive inspect --output`."
            raise NerfdriveError(drive.root, f"no usable pixel is left of {camera.name}", remedy)
    return views


def _cached(drive: Drive, plans: list[tuple[str, int, Pinhole]]) -> list[View]:
    caches = list(in_parallel(lambda plan: ViewCache(plan[0], drive.cameras[plan[1]], plan[2]), plans))
    views: list[View] = []
    for (name, camera, pinhole), cache in zip(plans, caches):
        if (mask := read_cached_mask(cache.mask_path)).any():
            body_from_view = drive.cameras[camera].calibration.body_from_camera @ pinhole.camera_from_view
            views.append(View(len(views), name, camera, pinhole, body_from_view, mask, cache))
    return views
