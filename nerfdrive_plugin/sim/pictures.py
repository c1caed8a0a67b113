"""A simulated camera's picture, with whose each pixel is and how well the recording backs it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from nerfdrive_plugin.finish.completion.coverage import seen_in, sky_cells
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.sensors.camera import Exposure, SensorRenderer
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.traffic import NOTHING, Traffic
from nerfdrive_plugin.support.messages import quiet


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
    sensor: SensorRenderer, traffic: Traffic, drive_from_camera: np.ndarray, time: float, car: Trajectory
) -> SimulatedPicture:
    traffic.settle()
    exposure = sensor(drive_from_camera, time, car)
    if exposure.rows is None:  # A NeRF's.
        return SimulatedPicture(exposure.rgb, exposure.depth, np.full(exposure.depth.shape, NOTHING, np.int32))
    picture = SimulatedPicture(exposure.rgb, exposure.depth, traffic.id_of_row.take(exposure.rows))
    object.__setattr__(picture, "_find_seen", _seen_finder(sensor, traffic, drive_from_camera, time, exposure))
    return picture


def _seen_finder(
    sensor: SensorRenderer, traffic: Traffic, drive_from_camera: np.ndarray, time: float, exposure: Exposure
) -> Callable[[], np.ndarray]:
    """It keeps what it needs of the scene as that is now, since the traffic may change before it is called."""
    scene = traffic.world.scene
    groups = scene.gaussians.group
    coverage = scene.gaussians.coverage
    tracks = scene.actors.tracks
    edits = dict(scene.edits)

    @quiet()
    def find() -> np.ndarray:
        measured = traffic.recorded_scene
        assert measured.gaussians.coverage is not None and measured.sky.coverage is not None
        rows = torch.from_numpy(np.asarray(exposure.rows, np.int64))
        own = (measured.gaussians.coverage if coverage is None else coverage).cpu()[rows].numpy()
        paths = [(edits.get(track.id, Edit()).track or track).trajectory for track in tracks]
        turns = np.array([np.eye(3), *(path.at(time)[:3, :3] for path in paths)], np.float32)

        in_camera = sensor.distorter.directions
        in_drive = (in_camera @ drive_from_camera[:3, :3].T).astype(np.float32)
        in_groups = np.einsum("hwji,hwj->hwi", turns[groups.cpu()[rows].numpy()], in_drive)
        distances = exposure.depth / (in_camera[..., 2] if sensor.lens.is_perspective else 1.0)
        sky = measured.sky.coverage.ravel()[sky_cells(in_drive)]
        return seen_in(own, in_groups, distances, sky, np.isinf(exposure.depth)) * sensor.distorter.seen

    return find
