"""The points that training starts from, and the LiDAR depths that guide it, from training frames alone."""

import math
import zipfile
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.lidar import Sweep
from nerfdrive_plugin.files import cache_root, whole_file
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.splat.stereo import FAR_AWAY, Glimpse, has_texture, open_sky, triangulate
from nerfdrive_plugin.studio.cache import digest
from nerfdrive_plugin.studio.points import over_training_frames, sight
from nerfdrive_plugin.studio.scene import Picture, Scene

REVISION = 3
"""Raise it when the same input would give other seeds."""
GLIMPSE_PIXELS, GLIMPSE_FOCAL = 150_000, 400
LIDAR_PITCH, FILL_PITCH = 3.0, 4
"""Pixels of a glimpse between seeds."""
DEPTHS_PER_PICTURE, SKY_PER_PICTURE = 3000, 1000
TYRE_HEIGHT = 0.12
"""Metres. A return this low in a moving box may be road or tyre, and is dropped."""
BASELINE = 2.0
"""Metres between pictures that are triangulated."""
POINT, COLOUR, SPACING, GROUP, CAMERA = slice(0, 3), slice(3, 6), 6, 7, 8


@dataclass(frozen=True, eq=False)
class Seeds:
    cloud: np.ndarray
    """(N, 9): a point in its group's frame, RGB in [0, 1], metres to its neighbours, the group, and the camera."""
    depths: np.ndarray
    """(M, 3): x / z and y / z of a return in a picture's view, and its depth, which is infinite for open sky."""
    ends: np.ndarray
    """Where each training picture's depths end."""
    sky: np.ndarray
    """(3,) its typical colour."""

    def depths_of(self, picture: int) -> np.ndarray:
        return self.depths[self.ends[picture - 1] if picture else 0 : self.ends[picture]]


def find_seeds(scene: Scene, tracks: list[Track], use_lidar: bool) -> Seeds:
    """From the cache, if the same input has been seen."""
    sweeps = [scene.drive.sweeps.get(frame) if use_lidar else None for frame in scene.training_frames]
    poses = [part for track in tracks for part in (track.size, track.trajectory.poses, track.trajectory.times)]
    pictures = [part for picture in scene.training for part in (str(picture.path), picture.drive_from_view)]
    car = scene.drive.trajectory
    path = (
        cache_root()
        / "seeds"
        / f"{digest(REVISION, car.poses, car.times, scene.drive.start_time, *sweeps, *poses, *pictures)}.npz"
    )
    try:
        with np.load(path) as stored:
            return Seeds(**stored)
    except (OSError, EOFError, ValueError, zipfile.BadZipFile):
        seeds = _Seeder(scene, tracks, use_lidar).run()
    with whole_file(path) as partial:
        np.savez(partial, **{field.name: getattr(seeds, field.name) for field in fields(seeds)})
    return seeds


def thinned(cloud: np.ndarray) -> np.ndarray:
    parts = (cloud[cloud[:, GROUP] == group] for group in np.unique(cloud[:, GROUP]))
    return np.concatenate([cloud[:0], *(part[thin(part[:, POINT], part[:, SPACING])] for part in parts)])


class _Seeder:
    def __init__(self, scene: Scene, tracks: list[Track], use_lidar: bool) -> None:
        self.scene, self.tracks, self.use_lidar = scene, tracks, use_lidar
        self.poses = np.array([picture.drive_from_view for picture in scene.training])
        travelled = np.interp(self._frame_times(), scene.drive.trajectory.times, scene.drive.trajectory.distances)
        first_in_stretch = np.unique(travelled // BASELINE, return_index=True)[1]
        self.key_frames = {scene.training_frames[i] for i in first_in_stretch} | {scene.training_frames[-1]}
        self.depths: dict[Picture, np.ndarray] = {}
        self.sky: dict[Picture, np.ndarray] = {}

    def run(self) -> Seeds:
        cloud = thinned(np.concatenate(list(over_training_frames(self.scene, self._frame, "Finding starting points"))))
        shells = [_box_shell(track, group + 1) for group, track in enumerate(self.tracks)]
        depths = [self.depths[picture] for picture in self.scene.training]
        sky = np.concatenate([self.sky[picture] for picture in self.scene.training])
        colour = (
            np.median(sky, axis=0) / 255
            if len(sky)
            else np.median(cloud[:, COLOUR], axis=0)
            if len(cloud)
            else np.zeros(3)
        )
        cloud = thinned(np.concatenate([cloud, *shells])).astype(np.float32)
        return Seeds(cloud, np.concatenate(depths).astype(np.float32), np.cumsum([len(d) for d in depths]), colour)

    def _frame_times(self) -> list[float]:
        return [self.scene.drive.time_of(frame) for frame in self.scene.training_frames]

    def _frame(self, pictures: list[Picture], sweep: Sweep | None) -> np.ndarray:
        own, groups, now = self._sort_returns(sweep if self.use_lidar else None, pictures[0].time)
        clouds = []
        for picture in pictures:
            parts = []
            glimpse, seen = _glimpse(picture), sight(picture, now)
            directions = picture.view.pinhole.directions_at(*seen.pixels.T)
            pixels = glimpse.view.project(directions)[0]
            columns, rows = np.clip(pixels.round().astype(int), 0, np.array(glimpse.usable.shape[::-1]) - 1).T
            sky = open_sky(glimpse, (rows, columns))
            towards_sky = glimpse.view.directions()[sky] * [1, 1, np.inf]
            samples = (
                (np.column_stack([directions[:, :2], seen.depths]), DEPTHS_PER_PICTURE),
                (towards_sky, SKY_PER_PICTURE),
            )
            random = np.random.default_rng(picture.frame)
            self.depths[picture] = np.concatenate(
                [part[random.permutation(len(part))[:most]] for part, most in samples]
            )
            self.sky[picture] = glimpse.rgb[sky][::64]
            spacing = LIDAR_PITCH * seen.depths / glimpse.view.fx
            parts.append(
                np.column_stack([own[seen.indices], glimpse.rgb[rows, columns] / 255, spacing, groups[seen.indices]])
            )
            if picture.frame in self.key_frames:
                parts.append(self._fill(picture, glimpse, pixels, seen.depths))
            clouds.append(np.insert(np.concatenate(parts), CAMERA, picture.view.camera, axis=1))
        return thinned(np.concatenate(clouds))

    def _sort_returns(self, sweep: Sweep | None, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each return in its group's frame, that group, and where the return stands at `time`."""
        points = sweep.points if sweep else np.empty((0, 3))
        own, groups, now, keep = points.copy(), np.zeros(len(points)), points.copy(), np.ones(len(points), bool)
        for group, track in enumerate(self.tracks, start=1):
            if sweep and track.exists_at(time):
                on_it, local = track.locate(points, sweep.times)
                own[on_it], groups[on_it], now[on_it] = local, group, transform(track.trajectory.at(time), local)
                keep[on_it] = local[:, 2] > TYRE_HEIGHT - track.size[2] / 2
        return own[keep], groups[keep], now[keep]

    def _fill(self, picture: Picture, glimpse: Glimpse, known: np.ndarray, known_depths: np.ndarray) -> np.ndarray:
        """Seeds away from the LiDAR's: triangulated, or else on the ground, or else as deep as their neighbours."""
        view = glimpse.view
        rows, columns = (FILL_PITCH * index for index in np.nonzero(glimpse.usable[::FILL_PITCH, ::FILL_PITCH]))
        wanted = KDTree(known).query(np.column_stack([columns, rows]))[0] > 1.5 * FILL_PITCH
        for track in self.tracks:
            wanted &= ~track.covers(picture.drive_from_view, view.directions_at(columns, rows), picture.time, 0.3)
        rows, columns = rows[wanted], columns[wanted]
        directions, textured = view.directions_at(columns, rows), has_texture(glimpse)[rows, columns]

        depth = np.full(len(rows), np.nan)
        for partner in self._partners(picture):
            depth = np.where(np.isnan(depth) & textured, triangulate(glimpse, _glimpse(partner), columns, rows), depth)
        height, falling = picture.view.body_from_view[2, 3], -directions @ picture.view.body_from_view[2, :3]
        ground = np.where(falling * 40 > max(height, 0.1), height / np.maximum(falling, 1e-6), np.nan)
        depth = np.where(np.isnan(depth) | (depth > 0.85 * ground), ground, depth)

        sound = ~np.isnan(depth)
        known = np.concatenate([known, np.column_stack([columns, rows])[sound]])
        known_depths = np.concatenate([known_depths, depth[sound], [FAR_AWAY]])
        guessed = textured & ~sound
        depth[guessed] = known_depths[KDTree(known).query(np.column_stack([columns, rows])[guessed])[1]]

        found = ~np.isnan(depth)
        points = transform(picture.drive_from_view, directions[found] * depth[found, None])
        spacing = 1.5 * FILL_PITCH * depth[found] / view.fx
        return np.column_stack([points, glimpse.rgb[rows, columns][found] / 255, spacing, np.zeros(len(points))])

    def _partners(self, picture: Picture) -> list[Picture]:
        """The picture behind and the one ahead that look the same way from nearest to a baseline's distance."""
        relative = invert(picture.drive_from_view) @ self.poses
        apart = np.linalg.norm(relative[:, :3, 3], axis=1)
        unfit = np.abs(apart - BASELINE) + 20 * (1 - relative[:, 2, 2])
        unfit += [other.view.camera != picture.view.camera for other in self.scene.training]
        behind = np.array([other.time < picture.time for other in self.scene.training])
        sides = (np.flatnonzero(side & (apart > 0.2) & (relative[:, 2, 2] > 0.9)) for side in (behind, ~behind))
        return [self.scene.training[side[unfit[side].argmin()]] for side in sides if len(side)]


def _glimpse(picture: Picture) -> Glimpse:
    full = picture.view.pinhole
    factor = max(1, round(math.sqrt(full.width * full.height / GLIMPSE_PIXELS)), round(full.fx / GLIMPSE_FOCAL))
    view, rgb, usable = picture.shrunk(factor)
    return Glimpse(view, picture.drive_from_view, rgb, usable)


def _box_shell(track: Track, group: int) -> np.ndarray:
    """Grey seeds just inside an object's box, for the sides that no return came from."""
    points = np.random.default_rng(group).uniform(-1, 1, (400, 3))
    points *= 0.4 * track.size / np.abs(points).max(axis=1, keepdims=True)
    return np.column_stack([points, np.tile([0.3, 0.3, 0.3, track.size.mean() / 8, group, 0], (400, 1))])
