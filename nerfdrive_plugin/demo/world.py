"""The demo drive's ground truth: what any camera, anywhere and at any time, would see."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from nerfdrive_plugin.demo import optics, street
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.lenses import Lens

FRAME_RATE = 10.0
SUBPIXELS = 2


@dataclass(frozen=True)
class DemoDrive:
    """A generated drive. The options from `pose_noise` on are the faults of real ones."""

    frames: int = 40
    """How many frames, at 10 a second."""
    speed: float = 8.0
    """Metres a second."""
    width: int = 320
    """Of the front camera's images, in pixels. The other cameras' scale with it."""
    fisheye: bool = True
    """Add a fisheye that looks to the left."""
    lidar: bool = True
    """Add LiDAR sweeps."""
    pose_noise: tuple[float, float] = (0.0, 0.0)
    """The root mean square error of each pose in the egomotion, in metres and in degrees."""
    mounting_error: float = 0.0
    """Degrees by which the calibration of F_MIDRANGECAM_C is wrong."""
    exposure: float = 0.0
    """How much exposure and colour differ between cameras and over time. 0.3 is about 30%."""
    readout_ms: float = 0.0
    """The rolling shutter's time from the first row to the last."""
    time_offset_ms: float = 0.0
    """How late F_MIDRANGECAM_C fires."""
    traffic: bool = False
    """Add two moving cars, and boxes for every car."""

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.frames) / FRAME_RATE

    @cached_property
    def cameras(self) -> dict[str, Calibration]:
        """The true calibration."""
        return {name: c for name, c in optics.cameras(self.width).items() if self.fisheye or name != optics.FISHEYE}

    @cached_property
    def street(self) -> tuple[np.ndarray, list[np.ndarray]]:
        return street.build_street(self.speed * self.frames / FRAME_RATE)

    def world_from_body(self, time: float) -> np.ndarray:
        """The car keeps to the right lane, and sways a little on its springs."""
        sway = optics.placed((0, 0, 0), pitch=0.25 * np.sin(2.3 * time), roll=0.3 * np.sin(1.4 * time))
        return street.road_pose(self.speed * time, -street.LANE) @ sway

    def drive_from_body(self, time: float) -> np.ndarray:
        return np.linalg.inv(self.world_from_body(0.0)) @ self.world_from_body(time)

    def look(
        self, drive_from_view: np.ndarray, directions: np.ndarray, time: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Colours (..., 3) in [0, 1] along `directions` (..., 3), and depths (...) in units of their lengths."""
        lengths = np.linalg.norm(directions, axis=-1)
        rays = (directions / lengths[..., None]).reshape(-1, 3)
        seen = self.trace(self.world_from_body(0.0) @ drive_from_view, None, rays, time, np.zeros(len(rays)))
        return seen[:, :3].clip(0, 1).reshape(directions.shape), seen[:, 3].reshape(lengths.shape) / lengths

    def photograph(self, name: str, time: float, shift: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> np.ndarray:
        """The uint8 picture of a camera, with all its faults, from the car moved by `shift` in its own axes."""
        lens = self.cameras[name].lens
        mount = optics.placed(shift) @ self.cameras[name].body_from_camera
        rays, lit, rows = _sensor(lens)
        delays = (self.time_offset_ms * (name == optics.WIDE) + self.readout_ms * rows) / 1000
        colours = self.trace(self.world_from_body(time) @ mount, mount, rays, time, delays)[:, :3]
        colours = (colours * self.gain(name, time)).clip(0, 1) * lit[:, None]
        image = colours.reshape(lens.height, lens.width, SUBPIXELS**2, 3).mean(axis=2)
        if (usable := optics.obstruction(name, lens)) is not None:
            image[~usable] = (0.45, 0.05, 0.3)
        return (255 * image + 0.5).astype(np.uint8)

    def gain(self, name: str, time: float) -> np.ndarray:
        i = list(self.cameras).index(name)
        cast = np.array([[0, 0, 0], [-0.5, -0.8, -1.3], [0.2, 0.5, 0.6]])[i]
        return np.exp(self.exposure * (cast + 0.7 * np.sin(2.0 * time + 2 * i)))

    def trace(
        self, world_from_sensor: np.ndarray, mount: np.ndarray | None, rays: np.ndarray, time: float, delays: np.ndarray
    ) -> np.ndarray:
        """(N, 4) colour and distance. A sensor with a `mount` rides on with the car during each ray's delay."""
        from nerfdrive_plugin.demo.tracer import trace

        origins = np.broadcast_to(world_from_sensor[:3, 3], rays.shape)
        directions = rays @ world_from_sensor[:3, :3].T
        if mount is not None and delays.any():
            rate = (self.world_from_body(time + 0.01) - self.world_from_body(time - 0.01)) @ mount / 0.02
            origins = origins + delays[:, None] * rate[:3, 3]
            directions = directions + delays[:, None] * (rays @ rate[:3, :3].T)
        solids = (
            np.concatenate([self.street[0], street.moving_cars(time, self.speed)]) if self.traffic else self.street[0]
        )
        return trace(solids, origins, directions, delays)


@cache
def _sensor(lens: Lens) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For several points in each pixel: the ray, whether it is lit, and its row from -0.5 to 0.5."""
    within = (np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5
    v, u, dv, du = np.meshgrid(np.arange(lens.height), np.arange(lens.width), within, within, indexing="ij")
    pixels = np.column_stack([(u + du).ravel(), (v + dv).ravel()])
    return *optics.directions_of(lens, pixels), (pixels[:, 1] + 0.5) / lens.height - 0.5
