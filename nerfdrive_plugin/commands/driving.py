"""The options that `nerfdrive evaluate` and `nerfdrive sweep` share."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from tyro.conf import arg

from nerfdrive_plugin.evaluation.jobs import DEFAULT_TIMEOUT_S, Setup
from nerfdrive_plugin.support.messages import NerfdriveError, require

MAX_TIMEOUT_S = 1e6
MAX_LATENCY_MS = 10_000


@dataclass(kw_only=True)
class DrivingOptions:
    policy: str
    """MODULE:NAME or FILE.py:NAME of a function or a class; grpc://HOST:PORT; ros2; or nothing, to do nothing."""
    timeout: float = DEFAULT_TIMEOUT_S
    """Seconds that the policy may take for a step."""
    map: Path | None = None
    """An OpenDRIVE file (.xodr), whose lanes take the place of the scenes' own."""
    rig: Path | None = None
    """Your own cameras, LiDAR and vehicle: a YAML file, or a recording's calibration.json."""
    latency_ms: Annotated[float | Literal["measured"], arg(metavar="MS|measured")] = 0.0
    """From an observation to the moment at which its action takes hold. measured is the policy's own time."""
    step: float = 0.1
    """Seconds from one observation to the next."""
    odometry: bool = False
    """Give the policy the time, its pose and its yaw rate."""
    cameras: tuple[str, ...] | None = None
    """Those that the policy sees. Default: the front one, or all of a rig's. With no name after it: none."""
    lidar: bool = True
    """Give the policy the LiDAR, where the rig has one, or else the scene."""
    camera_noise: float = 0.0
    """A standard deviation, in steps of an 8-bit value."""
    lidar_noise: float = 0.0
    """A standard deviation, in metres of range."""
    films: bool = True
    """Write a film of each episode."""
    bags: bool = False
    """Write each episode as a ROS 2 bag."""
    processes: int | None = None
    """Episodes at a time. Default: one for each core."""
    cluster: str | None = None
    """The address of a Dask scheduler, whose workers find the scenes and the policy at the same paths."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """auto takes a GPU where there is one."""

    def setup(self) -> Setup:
        require(self.processes is None or self.processes > 0, "--processes", "1 or more")
        require(0 < self.timeout <= MAX_TIMEOUT_S, "--timeout", f"seconds above 0, up to {MAX_TIMEOUT_S:,.0f}")
        require(0 <= self.camera_noise < math.inf, "--camera-noise", "0 or more")
        require(0 <= self.lidar_noise < math.inf, "--lidar-noise", "0 or more")
        is_a_delay = self.latency_ms == "measured" or 0 <= self.latency_ms <= MAX_LATENCY_MS
        require(is_a_delay, "--latency-ms", f"milliseconds from 0 to {MAX_LATENCY_MS:,}, or measured")
        require(0.001 <= self.step <= 1, "--step", "seconds from 0.001 to 1")
        if self.rig and not self.rig.is_file():
            raise NerfdriveError(self.rig, "there is no such rig", "Name a YAML file, or a calibration.json.")
        if self.map and not self.map.is_file():
            raise NerfdriveError(self.map, "there is no such map", "Name an OpenDRIVE file.")
        return Setup(
            policy=self.policy,
            folder=Path.cwd(),
            cameras=self.cameras,
            lidar=self.lidar,
            camera_noise=self.camera_noise,
            lidar_noise=self.lidar_noise,
            films=self.films,
            bags=self.bags,
            device=self.device,
            timeout=self.timeout,
            map=self.map and self.map.resolve(),
            rig=self.rig and self.rig.resolve(),
            latency_ms=self.latency_ms,
            step=self.step,
            odometry=self.odometry,
        )


def checked_scene(scene: Path) -> Path:
    if not scene.is_file():
        raise NerfdriveError(scene, "there is no such scene file", "Write one with `nerfdrive export`.")
    return scene.resolve()


def remarks_on_changes(results: dict[str, Any]) -> list[str]:
    changed = results["changed_files"][:1]
    return [f"{file} changed while the policy drove, so the results may mix two versions." for file in changed]
