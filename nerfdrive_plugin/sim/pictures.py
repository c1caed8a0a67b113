"""A simulated camera's picture, with whose each pixel is and how well the recording backs it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.finish.completion.coverage import COLUMNS, seen_in, sky_cells
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.scene import Overlay, Scene
from nerfdrive_plugin.scene.sensors.camera import Exposure, SensorRenderer
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.library import AssetLibrary
from nerfdrive_plugin.sim.scenery import NOTHING
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import quiet
from nerfdrive_plugin.traffic.cast import Cast


@dataclass(frozen=True, eq=False)
class SimulatedPicture:
    __slots__ = ("__dict__", "_find_seen")

    rgb: np.ndarray
    """(H, W, 3) uint8."""
    depth: np.ndarray
    """(H, W) metres: along the axis for a pinhole, and else along each ray. inf is sky; NaN is outside the lens."""
    objects: np.ndarray
    """(H, W) int32 ids, or -1."""

    @cached_property
    def seen(self) -> np.ndarray:
        """(H, W) from 0 to 1: how well the recording backs each pixel from this direction. It is found on demand."""
        return self._find_seen()  # type: ignore[attr-defined]

    def __getstate__(self) -> dict[str, np.ndarray]:
        """What is pickled has no scene to ask."""
        return vars(self) | {"seen": self.seen}


def take_picture(
    sensor: SensorRenderer, world: World, cast: Cast, drive_from_camera: np.ndarray, time: float, ego: Trajectory
) -> SimulatedPicture:
    if world.gaussian_scene is None:  # A NeRF's.
        exposure = sensor(world.render, drive_from_camera, time, ego)
        return SimulatedPicture(exposure.rgb, exposure.depth, np.full(exposure.depth.shape, NOTHING, np.int32))
    view = world.scenery.view_of(cast)
    exposure = sensor(view.render, drive_from_camera, time, ego)
    assert exposure.rows is not None
    picture = SimulatedPicture(exposure.rgb, exposure.depth, view.id_of_row.take(exposure.rows))
    finder = _seen_finder(sensor, world.library, view.scene, drive_from_camera, time, exposure)
    object.__setattr__(picture, "_find_seen", finder)
    return picture


def take_colours(
    sensor: SensorRenderer, world: World, cast: Cast, drive_from_camera: np.ndarray, time: float, ego: Trajectory
) -> np.ndarray:
    """The `rgb` of `take_picture`."""
    render = world.render if world.gaussian_scene is None else world.scenery.view_of(cast).render
    return sensor.colours(render, drive_from_camera, time, ego)


def _seen_finder(
    sensor: SensorRenderer,
    library: AssetLibrary,
    scene: Scene,
    drive_from_camera: np.ndarray,
    time: float,
    exposure: Exposure,
) -> Callable[[], np.ndarray]:
    @quiet()
    def find() -> np.ndarray:
        measured = library.measured
        assert measured.sky.coverage is not None and exposure.rows is not None
        own, groups = _coverage_and_groups(measured, scene.overlay, exposure.rows)
        paths = [(scene.edits.get(track.id, Edit()).track or track).trajectory for track in scene.actors.tracks]
        turns = np.array([np.eye(3), *(path.at(time)[:3, :3] for path in paths)], np.float32)

        in_camera = sensor.distorter.directions
        in_drive = (in_camera @ drive_from_camera[:3, :3].T).astype(np.float32)
        in_groups = np.einsum("hwji,hwj->hwi", turns[groups], in_drive)
        distances = exposure.depth / (in_camera[..., 2] if sensor.lens.is_perspective else 1.0)
        sky = measured.sky.coverage.ravel()[sky_cells(in_drive)]
        return seen_in(own, in_groups, distances, sky, np.isinf(exposure.depth)) * sensor.distorter.seen

    return find


def _coverage_and_groups(scene: Scene, overlay: Overlay | None, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the Gaussians that pixels show."""
    coverage = np.zeros((*rows.shape, COLUMNS), np.float32)
    groups = np.zeros(rows.shape, int)
    first = 0
    for gaussians in (scene.gaussians, *([overlay.gaussians] if overlay else [])):
        is_own = (rows >= first) & (rows < first + len(gaussians))
        if is_own.any():
            assert gaussians.coverage is not None
            coverage[is_own] = gaussians.coverage.cpu().numpy()[rows[is_own] - first]
            groups[is_own] = gaussians.group.cpu().numpy()[rows[is_own] - first]
        first += len(gaussians)
    return coverage, groups
