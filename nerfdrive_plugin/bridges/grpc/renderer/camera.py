"""A picture: its request is checked first, and drawn in its turn."""

import copy
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.bridges.grpc.protocol.cameras import lens_from, nearest_described, readout_from
from nerfdrive_plugin.bridges.grpc.protocol.pictures import JPEG_QUALITY, encoded
from nerfdrive_plugin.bridges.grpc.protocol.schema import ImageFormat
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.bridges.grpc.renderer.frames import Frame, frame_from
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.scene.sensors.appearance import Appearance
from nerfdrive_plugin.scene.sensors.camera import SensorRenderer
from nerfdrive_plugin.scene.sensors.shutter import Shutter
from nerfdrive_plugin.sim.world import World

LENSES_KEPT = 16
"""With their tables, which take a second to make. It is more than a car has."""
SAME_LENS_PX = 1.0
"""A lens that puts every direction this near to where a real one does is that one."""
_sensor = lru_cache(LENSES_KEPT)(SensorRenderer)


@dataclass(frozen=True, eq=False)
class PictureJob:
    frame: Frame
    name: str
    lens: Lens
    readout: Readout
    format: ImageFormat
    quality: int

    @staticmethod
    def from_request(request: Message, world: World) -> "PictureJob":
        if request.insert_ego_mask:
            raise NotImplementedError("there are no ego masks")
        if request.image_format not in list(ImageFormat):
            raise NotImplementedError(f"image_format must be one of {', '.join(kind.name for kind in ImageFormat)}")
        if not 0 <= request.image_quality <= 100:
            raise ValueError("image_quality must be from 1 to 100")
        spec = request.camera_intrinsics
        width = request.resolution_w or spec.resolution_w
        height = request.resolution_h or spec.resolution_h
        frame = frame_from(request, world)
        return PictureJob(
            frame=frame,
            name=spec.logical_id,
            lens=_checked(lens_from(spec).resized(width, height)),
            readout=readout_from(spec, frame.end - frame.start),
            format=ImageFormat(request.image_format),
            quality=round(request.image_quality) or JPEG_QUALITY,
        )

    @property
    def size(self) -> int:
        return self.lens.width * self.lens.height

    def run(self) -> Fields:
        frame = self.frame
        world = frame.world
        time = (frame.start + frame.end) / 2 if self.readout.seconds else frame.end
        drive_from_camera = frame.sensor.at(time)
        # The scene lends a real camera's exposure. The lens and the shutter are the request's.
        cameras = len(world.lenses)
        shutter = Shutter([self.readout] * cameras).to(world.device) if self.readout.seconds else None
        scene = replace(world.scenery.view_of(frame.cast).scene, lenses=[self.lens] * cameras, shutter=shutter)
        if scene.appearance is not None and not _is_real(world, self.name, self.lens):
            scene = replace(scene, appearance=_unshaded(scene.appearance))
        sensor = _sensor(world.device, self.lens, self._real_camera(drive_from_camera, time))
        rgb = sensor.colours(scene.render_lazily, drive_from_camera, time, frame.sensor)
        return {"image_bytes": encoded(rgb, self.format, self.quality)}

    def _real_camera(self, drive_from_camera: np.ndarray, time: float) -> int:
        """The one of the same name, or else the one that then looked most nearly the same way."""
        world = self.frame.world
        if self.name in world.setting.cameras:
            return world.setting.camera_index(self.name)
        axes = (world.path.at(time) @ world.extrinsics)[:, :3, 2]
        return int(np.argmax(axes @ drive_from_camera[:3, 2]))


@lru_cache(LENSES_KEPT)
def _checked(lens: Lens) -> Lens:
    Camera(lens, np.eye(4))  # It holds the API's limits.
    with np.errstate(all="ignore"):
        _, seen = lens.unproject(lens.sample_pixels())
    if not seen.any():
        raise ValueError("no direction lands in this camera's picture")
    return lens


@lru_cache(LENSES_KEPT)
def _is_real(world: World, name: str, lens: Lens) -> bool:
    """Whether it is the scene's camera of that name, at any size."""
    if name not in world.setting.cameras:
        return False
    real = nearest_described(world.lenses[world.setting.camera_index(name)]).resized(lens.width, lens.height)
    pixels = real.sample_pixels(16)
    directions, seen = real.unproject(pixels)
    return bool((np.abs(lens.project(directions)[0] - pixels)[seen] < SAME_LENS_PX).all())


@lru_cache(LENSES_KEPT)
def _unshaded(appearance: Appearance) -> Appearance:
    """Vignetting belongs to a real lens."""
    other = copy.deepcopy(appearance)
    other.shading.data.zero_()
    return other
