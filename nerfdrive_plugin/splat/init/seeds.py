"""The points that training starts from, and the LiDAR depths that guide it, from training frames alone."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.splat.init.cloud import Cloud
from nerfdrive_plugin.splat.init.rolling import as_exposed
from nerfdrive_plugin.splat.init.stereo import FAR_AWAY_M, Thumbnail, has_texture, open_sky, triangulate
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.studio.data.points import over_training_frames, project_points
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.support.files import prefixed, within
from nerfdrive_plugin.survey.amend import key_of

REVISION = 9
"""Raise it when the same input would give other seeds."""
THUMBNAIL_PIXELS = 150_000
"""Seeds are found in pictures of at most about this many pixels."""
THUMBNAIL_FOCAL_PX = 400
"""Seeds are found in pictures of at most about this focal length."""
LIDAR_PITCH_PX = 3.0
"""Between seeds on returns, in a thumbnail."""
FILL_PITCH_PX = 4
"""Between seeds away from returns, in a thumbnail."""
DEPTHS_PER_PICTURE = 9000
"""So many returns supervise each picture's depth."""
SKY_PER_PICTURE = 2000
"""So many pixels of sky supervise each picture's depth."""
TYRE_HEIGHT_M = 0.12
"""A return this low in a moving box may be road or tyre, and is dropped."""
BASELINE_M = 2.0
"""The best distance between two pictures that are triangulated."""
MIN_BASELINE_M = 0.2
"""Two pictures that are closer give no depth."""
MIN_COSINE = 0.9
"""Between the axes of two pictures that are triangulated: they look nearly the same way."""
METRES_PER_COSINE = 20.0
"""In choosing a partner, looking aside counts as so much a wrong baseline."""
OTHER_CAMERA_METRES = 1.0
"""In choosing a partner, being another camera counts as so much a wrong baseline."""
SHELL_SEEDS = 400
"""In an actor's box, for the sides that gave no return."""
SHELL_SHARE = 0.8
"""The size of the shell of seeds in an actor's box, as a share of the box's."""
SHELL_GREY = 0.3
"""The colour of the shell's seeds, from 0 to 1."""


@dataclass(frozen=True, eq=False)
class Seeds:
    cloud: Cloud
    normalised_xy: np.ndarray
    """(M, 2) x / z and y / z of returns, each in its picture's view."""
    depths: np.ndarray
    """(M,) their z, which is infinite for open sky."""
    ends: np.ndarray
    """Where each training picture's returns end."""
    sky: np.ndarray
    """(3,) its typical colour."""

    def depths_of(self, picture: int) -> tuple[np.ndarray, np.ndarray]:
        own = slice(self.ends[picture - 1] if picture else 0, self.ends[picture])
        return self.normalised_xy[own], self.depths[own]


def find_seeds(dataset: Dataset, tracks: list[Track], use_lidar: bool, readouts: Sequence[Readout] = ()) -> Seeds:
    """From the cache, if the same input has been seen. `readouts` are the cameras'. Default: global shutters."""
    readouts = list(readouts) or [Readout()] * len(dataset.drive.cameras)

    def find() -> dict[str, np.ndarray]:
        seeds = asdict(_Seeder(dataset, tracks, use_lidar, readouts).run())
        return prefixed("cloud", seeds.pop("cloud")) | seeds

    poses = [part for track in tracks for part in (track.size, track.trajectory.poses, track.trajectory.times)]
    key = digest(
        REVISION,
        key_of(dataset.drive),
        use_lidar,
        readouts,
        *poses,
        *(str(picture.path) for picture in dataset.training),
    )
    arrays = cached_arrays("seeds", key, find)
    return Seeds(
        cloud=Cloud(**within("cloud", arrays)),
        normalised_xy=arrays["normalised_xy"],
        depths=arrays["depths"],
        ends=arrays["ends"],
        sky=arrays["sky"],
    )


class _Seeder:
    def __init__(self, dataset: Dataset, tracks: list[Track], use_lidar: bool, readouts: list[Readout]) -> None:
        self.dataset = dataset
        self.tracks = tracks
        self.use_lidar = use_lidar
        self.readouts = readouts
        self.poses = np.array([picture.drive_from_view for picture in dataset.training])
        self.ground_from_body = invert(dataset.drive.body_from_ground)
        frames = dataset.training_frames
        travelled = dataset.drive.trajectory.distances[np.searchsorted(dataset.drive.frames, frames)]
        self.key_frames = {frames[i] for i in np.unique(travelled // BASELINE_M, return_index=True)[1]} | {frames[-1]}
        self.returns: dict[Picture, np.ndarray] = {}
        self.sky: dict[Picture, np.ndarray] = {}

    def run(self) -> Seeds:
        cloud = Cloud.joined(list(over_training_frames(self.dataset, self._frame, "Finding starting points"))).thinned()
        returns = [self.returns[picture] for picture in self.dataset.training]
        skies = np.concatenate([self.sky[picture] for picture in self.dataset.training]) / 255
        sky = next((np.median(colours, axis=0) for colours in (skies, cloud.colours) if len(colours)), np.zeros(3))
        shells = [_box_shell(track, group) for group, track in enumerate(self.tracks, start=1)]
        normalised_xy, depths = np.split(np.concatenate(returns).astype(np.float32), [2], axis=1)
        return Seeds(
            Cloud.joined([cloud, *shells]).thinned(),
            normalised_xy,
            depths[:, 0],
            np.cumsum(list(map(len, returns))),
            sky,
        )

    def _frame(self, pictures: list[Picture], sweep: Sweep | None) -> Cloud:
        own, groups = self._sort_returns(sweep if self.use_lidar else None, pictures[0].time)
        clouds = []
        for picture in pictures:
            readout = self.readouts[picture.view.camera]
            now = as_exposed(self.dataset.drive, picture, readout, partial(self._placed, own, groups))
            thumbnail = _thumbnail(picture)
            seen = project_points(picture, now)
            directions = picture.view.pinhole.directions_at(*seen.pixels.T)
            pixels = thumbnail.view.project(directions)[0]
            columns, rows = np.clip(pixels.round().astype(int), 0, np.array(thumbnail.usable.shape[::-1]) - 1).T
            sky = open_sky(thumbnail, (rows, columns), self.dataset.drive.up)
            on_returns = np.column_stack([directions[:, :2], seen.depths])
            sky_rows, sky_columns = np.nonzero(sky)
            on_sky = thumbnail.view.directions_at(sky_columns, sky_rows) * [1, 1, np.inf]
            random = np.random.default_rng(picture.frame)
            samples = ((on_returns, DEPTHS_PER_PICTURE), (on_sky, SKY_PER_PICTURE))
            self.returns[picture] = np.concatenate(
                [part[random.permutation(len(part))[:most]] for part, most in samples]
            )
            self.sky[picture] = thumbnail.rgb[sky][::64]
            colours = thumbnail.rgb[rows, columns] / 255
            spacing = LIDAR_PITCH_PX * seen.depths / thumbnail.view.fx
            clouds.append(Cloud.of(own[seen.indices], colours, spacing, groups[seen.indices], picture.view.camera))
            if picture.frame in self.key_frames:
                clouds.append(self._fill(picture, thumbnail, pixels, seen.depths))
        return Cloud.joined(clouds).thinned()

    def _placed(self, own: np.ndarray, groups: np.ndarray, time: float) -> np.ndarray:
        """Returns, from their groups' frames into the drive frame."""
        points = own.copy()
        for group in np.unique(groups[groups > 0]):
            points[groups == group] = transform(self.tracks[group - 1].trajectory.at(time), own[groups == group])
        return points

    def _sort_returns(self, sweep: Sweep | None, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Each return in its group's frame, and that group."""
        points = sweep.points if sweep else np.empty((0, 3))
        own = points.copy()
        groups = np.zeros(len(points), int)
        keep = np.ones(len(points), bool)
        for group, track in enumerate(self.tracks, start=1):
            if sweep and track.exists_at(time):
                on_it, local = track.locate(points, sweep.times)
                own[on_it] = local
                groups[on_it] = group
                keep[on_it] = local[:, 2] > TYRE_HEIGHT_M - track.size[2] / 2
        return own[keep], groups[keep]

    def _fill(self, picture: Picture, thumbnail: Thumbnail, known: np.ndarray, known_depths: np.ndarray) -> Cloud:
        """Seeds away from the LiDAR's: triangulated, or else on the ground, or else as deep as their neighbours."""
        view = thumbnail.view
        rows, columns = (
            FILL_PITCH_PX * index for index in np.nonzero(thumbnail.usable[::FILL_PITCH_PX, ::FILL_PITCH_PX])
        )
        wanted = KDTree(known).query(np.column_stack([columns, rows]))[0] > 1.5 * FILL_PITCH_PX
        for track in self.tracks:
            wanted &= ~track.covers(picture.drive_from_view, view.directions_at(columns, rows), picture.time, 0.3)
        rows = rows[wanted]
        columns = columns[wanted]
        directions = view.directions_at(columns, rows)
        textured = has_texture(thumbnail)[rows, columns]

        depth = np.full(len(rows), np.nan)
        for partner in self._partners(picture):
            triangulated = triangulate(thumbnail, _thumbnail(partner), columns, rows, finely=not len(known))
            depth = np.where(np.isnan(depth) & textured, triangulated, depth)
        ground_from_view = self.ground_from_body @ picture.view.body_from_view
        height = ground_from_view[2, 3]
        falling = -directions @ ground_from_view[2, :3]
        ground = np.where(falling * 40 > max(height, 0.1), height / np.maximum(falling, 1e-6), np.nan)
        depth = np.where(np.isnan(depth) | (depth > 0.85 * ground), ground, depth)

        sound = ~np.isnan(depth)
        known = np.concatenate([known, np.column_stack([columns, rows])[sound]])
        known_depths = np.concatenate([known_depths, depth[sound], [FAR_AWAY_M]])
        guessed = textured & ~sound
        depth[guessed] = known_depths[KDTree(known).query(np.column_stack([columns, rows])[guessed])[1]]

        found = ~np.isnan(depth)
        points = transform(picture.drive_from_view, directions[found] * depth[found, None])
        spacing = 1.5 * FILL_PITCH_PX * depth[found] / view.fx
        return Cloud.of(points, thumbnail.rgb[rows, columns][found] / 255, spacing, 0, picture.view.camera)

    def _partners(self, picture: Picture) -> list[Picture]:
        """The picture behind and the one ahead that look the same way from nearest to a baseline's distance."""
        relative = invert(picture.drive_from_view) @ self.poses
        apart = np.linalg.norm(relative[:, :3, 3], axis=1)
        unfit = np.abs(apart - BASELINE_M) + METRES_PER_COSINE * (1 - relative[:, 2, 2])
        is_other_camera = np.array([other.view.camera != picture.view.camera for other in self.dataset.training])
        unfit[is_other_camera] += OTHER_CAMERA_METRES
        behind = np.array([other.time < picture.time for other in self.dataset.training])
        sides = (
            np.flatnonzero(side & (apart > MIN_BASELINE_M) & (relative[:, 2, 2] > MIN_COSINE))
            for side in (behind, ~behind)
        )
        return [self.dataset.training[side[unfit[side].argmin()]] for side in sides if len(side)]


def _thumbnail(picture: Picture) -> Thumbnail:
    full = picture.view.pinhole
    factor = max(1, round(math.sqrt(full.width * full.height / THUMBNAIL_PIXELS)), round(full.fx / THUMBNAIL_FOCAL_PX))
    view, rgb, usable = picture.shrunk(factor)
    return Thumbnail(view, picture.drive_from_view, rgb, usable)


def _box_shell(track: Track, group: int) -> Cloud:
    """Grey seeds just inside an object's box, for the sides that no return came from."""
    points = np.random.default_rng(group).uniform(-1, 1, (SHELL_SEEDS, 3))
    points *= SHELL_SHARE * track.size / 2 / np.abs(points).max(axis=1, keepdims=True)
    return Cloud.of(points, SHELL_GREY, track.size.mean() / math.sqrt(SHELL_SEEDS / 6), group, 0)
