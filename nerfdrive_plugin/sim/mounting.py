"""Fitting a user's rig to a scene, and describing the recording's own sensors as one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.rig.camera import Camera, front_of
from nerfdrive_plugin.rig.files import is_a_calibration, read_rig
from nerfdrive_plugin.rig.rig import LIDAR, Rig
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.simulator import BaseSimulator
from nerfdrive_plugin.support.messages import NerfdriveError, suggest
from nerfdrive_plugin.traffic.course import Course

Cameras = Sequence[str] | Mapping[str, Camera | str] | None
SAME_MOUNTING_M = 0.1
"""Training moves a camera by less than this, and another car's is further off."""
METRES_PER_RADIAN = 10.0
"""A camera's exposure follows from what it looks at, so its place only tells apart those that look the same way."""


@dataclass(frozen=True, eq=False)
class Mounted:
    rig: Rig
    course: Course
    """For the rig's vehicle, and in its body frame."""
    cameras: dict[str, str | Camera]
    """The rig's, as `Simulator.camera` takes them."""
    front: str | Camera
    """What a film shows, even where the policy has no camera."""


def mount_recorded(sim: BaseSimulator, cameras: Cameras, lidar: bool | Beams | None, step: float) -> Mounted:
    """The recording's own sensors, and any others that are given in its body frame."""
    course = sim.world.course
    chosen = _by_name(sim.cameras[:1] if cameras is None else cameras)
    calibrations = {name: sim.calibration(one) if isinstance(one, str) else one for name, one in chosen.items()}
    own_beams = sim.beams if lidar else None  # Raises now, if the scene has no LiDAR.
    beams = lidar if isinstance(lidar, Beams) else own_beams
    rig = Rig(calibrations, beams, step=step, body_from_axle=_body_from_axle(course))
    return Mounted(rig, course, chosen, sim.cameras[0])


def mount_file(sim: BaseSimulator, file: Path, cameras: Cameras, lidar: bool | Beams | None, step: float) -> Mounted:
    """`cameras` chooses among the file's. A file with no sensors keeps the recording's."""
    rig = read_rig(file, sim.beams if sim.world.lidar else None)
    course = sim.world.course
    if not (is_a_calibration(file) and _is_of_this_recording(rig, sim)):
        course = course.with_car(rig.vehicle)
    body_from_recorded = invert(course.recorded_from_body)
    real = {name: _remounted(sim.calibration(name), body_from_recorded) for name in sim.cameras}

    offered = rig.cameras if has_sensors(rig) else real
    if cameras is None:
        cameras = list(offered) if has_sensors(rig) else sim.cameras[:1]
    chosen = {
        name: _find(file, offered, one) if isinstance(one, str) else one for name, one in _by_name(cameras).items()
    }
    chosen = {name: with_nearest_exposure(camera, real) for name, camera in chosen.items()}
    front = chosen[front_of(chosen)] if chosen else real[sim.cameras[0]]

    beams = _beams(sim, file, rig, lidar, body_from_recorded)
    rates = {name: rate for name, rate in rig.rates.items() if name in chosen or (name == LIDAR and beams)}
    if too_fast := [name for name, rate in rates.items() if rate * step > 1 + 1e-3]:
        rate = rates[too_fast[0]]
        cause = f"{too_fast[0]} is read {rate:g} times a second, and a step takes {step:g} s"
        raise NerfdriveError(file, cause, f"Give a step of {1 / rate:.4g} s or less, or a lower rate.")
    return Mounted(Rig(chosen, beams, rig.vehicle, rates, step, _body_from_axle(course)), course, {**chosen}, front)


def has_sensors(rig: Rig) -> bool:
    return bool(rig.cameras) or rig.lidar is not None


def with_nearest_exposure(camera: Camera, real: Mapping[str, Camera]) -> Camera:
    """`real` are the recording's cameras, in the same body frame."""

    def distance(name: str) -> float:
        ours = camera.body_from_camera
        theirs = real[name].body_from_camera
        angle = np.arccos(np.clip(ours[:3, 2] @ theirs[:3, 2], -1, 1))
        return float(METRES_PER_RADIAN * angle + np.linalg.norm(ours[:3, 3] - theirs[:3, 3]))

    return replace(camera, exposure_of=camera.exposure_of or min(real, key=distance))


def _by_name(cameras: Sequence[str] | Mapping[str, Camera | str]) -> dict[str, str | Camera]:
    if isinstance(cameras, Mapping):
        return dict(cameras)
    return {name: name for name in ([cameras] if isinstance(cameras, str) else cameras)}


def _find(file: Path, offered: Mapping[str, Camera], name: str) -> Camera:
    if name not in offered:
        remedy = f"{suggest(name, offered)}Its cameras are: {', '.join(offered) or 'none'}."
        raise NerfdriveError(file, f"the rig has no camera {name!r}", remedy)
    return offered[name]


def _beams(
    sim: BaseSimulator, file: Path, rig: Rig, wanted: bool | Beams | None, body_from_recorded: np.ndarray
) -> Beams | None:
    if wanted is None:
        wanted = rig.lidar is not None
    if not wanted:
        return None
    if sim.world.lidar is None:
        cause = f"it was trained without a LiDAR, so it cannot give {file.name} one"
        raise NerfdriveError(sim.world.source, cause, "Leave it out, with --no-lidar or lidar=False.")
    if isinstance(wanted, Beams):
        return wanted
    return rig.lidar or replace(sim.beams, body_from_lidar=body_from_recorded @ sim.beams.body_from_lidar)


def _is_of_this_recording(rig: Rig, sim: BaseSimulator) -> bool:
    """Its body frame is then the recording's, wherever on the car that lies."""
    if not rig.cameras.keys() >= set(sim.cameras):
        return False
    offsets = [rig.cameras[name].body_from_camera - sim.calibration(name).body_from_camera for name in sim.cameras]
    return bool(np.linalg.norm(np.array(offsets)[:, :3, 3], axis=1).max() < SAME_MOUNTING_M)


def _remounted(camera: Camera, new_from_old: np.ndarray) -> Camera:
    return replace(camera, body_from_camera=new_from_old @ camera.body_from_camera)


def _body_from_axle(course: Course) -> np.ndarray:
    return course.vehicle.body_from_ground @ pose_from(np.eye(3), (*course.rear_axle, 0.0))
