"""A sweep: its request is checked first, and cast in its turn."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.bridges.grpc.protocol.schema import LidarType
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.bridges.grpc.renderer.frames import Frame, frame_from
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.simulator import BaseSimulator
from nerfdrive_plugin.sim.world import World


@dataclass(frozen=True)
class Device:
    """Its lasers are taken to be evenly spaced. Angles are degrees."""

    lowest: float
    highest: float
    across: float
    """About the x axis."""
    step: float
    lasers: int = 128
    furthest: float = 200.0


DEVICES = {
    LidarType.PANDAR128: Device(lowest=-25.0, highest=15.0, across=360.0, step=0.2),
    LidarType.AT128: Device(lowest=-12.5, highest=12.9, across=120.0, step=0.1),
}


@dataclass(frozen=True, eq=False)
class SweepJob:
    frame: Frame
    beams: Beams
    """At the body's origin, so that the sensor is its own body."""

    @staticmethod
    def from_request(request: Message, world: World) -> "SweepJob":
        own_beams = BaseSimulator(world).beams  # Raises if the scene has no LiDAR.
        frame = frame_from(request, world)
        seconds = round(frame.end - frame.start, 6)
        if not request.HasField("lidar_config"):
            return SweepJob(frame, _retimed(own_beams, seconds))
        if request.lidar_config.lidar_type not in DEVICES:
            raise NotImplementedError(f"lidar_type must be one of {', '.join(kind.name for kind in DEVICES)}")
        return SweepJob(frame, _beams_of(DEVICES[request.lidar_config.lidar_type], seconds))

    @property
    def size(self) -> int:
        return len(self.beams.elevations) * len(self.beams.delays)

    def run(self) -> Fields:
        frame = self.frame
        sim = BaseSimulator(frame.world)
        sim.traffic = frame.cast
        sweep = sim.lidar(frame.sensor.poses[-1], frame.end, frame.sensor, self.beams)
        points = sweep.points.astype("<f4").tobytes()
        intensities = sweep.intensity.astype("<f4").tobytes()
        lists = {"point_xyzs": points, "point_intensities": intensities}
        buffers = {"point_xyzs_buffer": points, "point_intensities_buffer": intensities}
        return {"num_points": len(sweep.points)} | lists | buffers


@lru_cache(maxsize=4)
def _retimed(beams: Beams, seconds: float) -> Beams:
    """They fire in their own order, within a frame of that length which ends at the sweep's time."""
    span = np.ptp(beams.delays)
    shares = (beams.delays - beams.delays.max()) / span if span else 0 * beams.delays
    return replace(beams, body_from_lidar=np.eye(4), delays=seconds * shares)


@lru_cache(maxsize=4)
def _beams_of(device: Device, seconds: float) -> Beams:
    """It turns clockwise. Outside its field of view no ray returns."""
    steps = round(360 / device.step)
    beams = Beams.even(device.lasers, device.lowest, device.highest, steps, (0, 0, 0), device.furthest)
    shares = np.clip(_azimuths(steps) / device.across + 0.5, 0, 1)
    is_seen = np.abs(_azimuths(beams.bias.shape[1])) < device.across / 2
    return replace(beams, delays=-seconds * shares, bias=np.where(is_seen, beams.bias, -np.inf))


def _azimuths(steps: int) -> np.ndarray:
    """Degrees at the middle of each even step of a turn."""
    return (np.arange(steps) + 0.5) / steps * 360 - 180
