"""`nerfdrive-data`: a recording as nerfstudio cameras, images and masks.

nerfstudio loads this module while it imports `base_datamanager`, so nothing here may import a data manager.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from nerfstudio.cameras.cameras import Cameras
from nerfstudio.data.dataparsers.base_dataparser import DataParser, DataParserConfig, DataparserOutputs
from nerfstudio.data.scene_box import SceneBox
from nerfstudio.plugins.registry_dataparser import DataParserSpecification

from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.recording import Drive, open_drive
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.messages import NerfdriveError, exit_on_error, say
from nerfdrive_plugin.studio import cache
from nerfdrive_plugin.studio.scene import Picture, Scene, traffic_pixels


@dataclass
class NerfdriveDataParserConfig(DataParserConfig):
    """A recording in the aiMotive format."""

    _target: type = field(default_factory=lambda: NerfdriveDataParser)
    data: Path = Path()
    """The drive's folder."""
    cameras: tuple[str, ...] = ()
    """Names from the calibration. Default: every camera that has images."""
    first_frame: int | None = None
    """The id of the first frame to use."""
    last_frame: int | None = None
    """The id of the last frame to use."""
    downscale_factor: float = 1
    """Images shrink by this factor, each way."""
    eval_interval: int = 8
    """Every Nth frame is held out, in all cameras at once. 0 holds nothing out."""
    mask_traffic: bool = False
    """Neither train on nor score the pixels inside the boxes of moving objects."""
    load_3D_points: bool = False
    """Offer the LiDAR as starting points, for splatfacto."""
    same_size: bool = False
    """Cut masked views of mixed sizes to one size, which nerfstudio's pixel sampler needs. Our methods ignore it."""

    def open_drive(self) -> Drive:
        """Checks the options and the recording, and writes nothing."""
        if not 1 <= self.downscale_factor < float("inf"):
            raise NerfdriveError("--downscale-factor", f"it is {self.downscale_factor}", "Give 1 or more.")
        if self.eval_interval < 0 or self.eval_interval == 1:
            remedy = "Give 2 or more, or 0 to hold nothing out."
            raise NerfdriveError("--eval-interval", f"{self.eval_interval} leaves nothing to train on", remedy)
        drive = open_drive(self.data, self.cameras, self.first_frame, self.last_frame)
        drive.check_continuous()
        return drive


class NerfdriveDataParser(DataParser):
    config: NerfdriveDataParserConfig

    def __init__(self, config: NerfdriveDataParserConfig, fisheyes: bool = True) -> None:
        """Without `fisheyes`, wide cameras are used only if they are named."""
        super().__init__(config)
        self.includes_time = True
        self.fisheyes = fisheyes

    @cached_property
    def scene(self) -> Scene:
        config, drive = self.config, self.config.open_drive()
        for note in drive.notes:
            say(note)
        ordinary = [camera for camera in drive.cameras if not camera.calibration.lens.is_fisheye]
        if not self.fisheyes and not config.cameras and 0 < len(ordinary) < len(drive.cameras):
            left_out = ", ".join(camera.name for camera in drive.cameras if camera not in ordinary)
            say(
                f"Left out the fisheyes {left_out}, as the published method does. To add them, pass "
                "--pipeline.datamanager.fisheyes True, or name cameras with nerfdrive-data --cameras."
            )
            drive = replace(drive, cameras=ordinary)
        scene = Scene(drive, config.downscale_factor, config.eval_interval, config.same_size)
        if config.mask_traffic and not scene.traffic:
            say("There is no traffic to mask: the drive has no boxes of moving objects.")
        cache.fill([view.cache for view in scene.views], drive.frames)
        return scene

    def _generate_dataparser_outputs(self, split: str = "train", **kwargs: Any) -> DataparserOutputs:
        with exit_on_error():
            scene = self.scene
            pictures = scene.training if split == "train" else scene.held_out
            return DataparserOutputs(
                image_filenames=[picture.path for picture in pictures],
                mask_filenames=self._mask_paths(pictures),
                cameras=cameras_from_pictures(scene, pictures),
                scene_box=SceneBox(aabb=torch.tensor([[-1.0] * 3, [1.0] * 3])),
                dataparser_transform=torch.tensor(pose_from(np.eye(3), -scene.normalisation.centre)[:3]).float(),
                dataparser_scale=scene.normalisation.scale,
                metadata=self._points() if split == "train" and self.config.load_3D_points else {},
            )

    def _mask_paths(self, pictures: list[Picture]) -> list[Path] | None:
        if self.config.mask_traffic and self.scene.traffic:
            with cache.all_cores() as pool:
                return list(pool.map(self._traffic_mask, pictures))
        if all(view.mask.all() for view in self.scene.views):
            return None
        return [picture.view.cache.mask_path for picture in pictures]

    def _traffic_mask(self, picture: Picture) -> Path:
        tracks = [track for track in self.scene.traffic if track.exists_at(picture.time)]
        boxes = [part for track in tracks for part in (track.size, track.trajectory.at(picture.time))]
        path = picture.view.cache.folder / f"traffic-{cache.digest(picture.drive_from_view, *boxes)}.png"
        if not cache.has_content(path):
            usable = picture.view.mask & ~traffic_pixels(picture, tracks, margin=0.5)
            write_image(path, usable.astype(np.uint8) * 255)
        return path

    def _points(self) -> dict[str, torch.Tensor]:
        from nerfdrive_plugin.studio.points import coloured_points

        points, colours = coloured_points(self.scene)
        if not len(points):
            say(f"{self.scene.drive.root} has no LiDAR points in view, so there are no starting points.")
            return {}
        points = (points - self.scene.normalisation.centre) * self.scene.normalisation.scale
        return {"points3D_xyz": torch.from_numpy(points).float(), "points3D_rgb": torch.from_numpy(colours)}


def cameras_from_pictures(scene: Scene, pictures: list[Picture]) -> Cameras:
    """Their metadata names each one's view, by which our models know a recorded camera from a free one."""

    def column(name: str, dtype: torch.dtype) -> torch.Tensor:
        return torch.tensor([getattr(picture.view.pinhole, name) for picture in pictures], dtype=dtype)[:, None]

    poses = np.array([picture.drive_from_view for picture in pictures]).reshape(-1, 4, 4)
    return Cameras(
        camera_to_worlds=torch.from_numpy(scene.normalisation.studio_pose(poses)[:, :3]).float(),
        **{name: column(name, torch.float32) for name in ("fx", "fy", "cx", "cy")},
        **{name: column(name, torch.int64) for name in ("width", "height")},
        times=torch.tensor([picture.time / scene.duration for picture in pictures])[:, None],
        metadata={"view": torch.tensor([picture.view.index for picture in pictures], dtype=torch.int64)[:, None]},
    )


specification = DataParserSpecification(
    NerfdriveDataParserConfig(same_size=True), description="A car's recording in the aiMotive format."
)
