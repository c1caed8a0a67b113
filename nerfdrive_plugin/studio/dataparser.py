"""`nerfdrive-data`: a recording as nerfstudio cameras, images and masks.

nerfstudio loads this module while it imports `base_datamanager`, so nothing here may import a data manager.
"""

import sys
import warnings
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
from tyro.conf import Suppress

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.studio.data import cache
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture, traffic_pixels
from nerfdrive_plugin.studio.data.findings import training_findings
from nerfdrive_plugin.studio.store.memory import Memory
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.files import prefixed, within
from nerfdrive_plugin.support.messages import NerfdriveError, exit_on_error, say
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.agreement.verdict import check
from nerfdrive_plugin.survey.amend import amended

if any(word.startswith("nerfdrive-") for word in sys.argv[1:]):  # nerfstudio is still importing its own models.
    warnings.filterwarnings("ignore", category=FutureWarning, module=r"(nerfstudio|torch)\.")

RECOVERED = "recovered/"
"""Among the findings that a run keeps, the prefix of a video's poses and lens."""


@dataclass
class NerfdriveDataParserConfig(DataParserConfig):
    """A car's recording: aiMotive, KITTI, nuScenes, PandaSet, Argoverse 2, Waymo, a ROS bag, or a video."""

    _target: type = field(default_factory=lambda: NerfdriveDataParser)
    data: Path = Path()
    """The recording's folder, a bag or a video."""
    sequence: str | None = None
    """Which one, where that holds many."""
    cameras: tuple[str, ...] = ()
    """Their names in the dataset. Default: all that have images, or KITTI's colour cameras."""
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
    skip_check: bool = False
    """Train even if the calibration, the egomotion or the LiDAR disagrees with the pictures."""
    use_labels: bool = True
    """Take the recording's own boxes."""
    find_traffic: bool = True
    """Find and track what moves and has no box."""
    find_parked: bool = True
    """In a drive without boxes, find the cars and vans that stand, when the run is exported or simulated."""
    detector: str | None = None
    """An object detector that helps with that: its name on Hugging Face, or its folder. It needs the detector extra."""
    lidar: str | None = None
    """In a bag: the topics of point clouds, with commas between them, or none. Default: all LiDARs."""
    egomotion: str | None = None
    """In a bag: /tf, a topic of poses or of GNSS fixes, or lidar to estimate it."""
    body_frame: str | None = None
    """In a bag: the car's own frame. Default: base_link."""
    calibration: Path | None = None
    """A file, or a folder of them, that overrides what it gives: calibration.json, ROS's, Kalibr's or Autoware's."""
    camera_height: float | None = None
    """For a video without GPS: metres from the road to the camera. Default: 1.3."""
    surveys: Suppress[bool] = True
    """Runs of format 1 took their drives as the files declared them, and go on doing so."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Runs when a `config.yml` is loaded, that of a stock method too."""
        as_it_was = {"surveys": False, "skip_check": True, "find_traffic": False, "find_parked": False}
        self.__dict__.update(as_it_was | state)

    def open_drive(self, recovered: dict[str, np.ndarray] | None = None) -> Drive:
        """Checks the options and the recording's files, and writes nothing."""
        if not 1 <= self.downscale_factor < float("inf"):
            raise NerfdriveError("--downscale-factor", f"it is {self.downscale_factor}", "Give 1 or more.")
        if self.eval_interval < 0 or self.eval_interval == 1:
            remedy = "Give 2 or more, or 0 to hold nothing out."
            raise NerfdriveError("--eval-interval", f"{self.eval_interval} leaves nothing to train on", remedy)
        drive = open_drive(
            self.data,
            cameras=self.cameras,
            first_frame=self.first_frame,
            last_frame=self.last_frame,
            sequence=self.sequence,
            calibration=self.calibration,
            camera_height=self.camera_height,
            eval_interval=self.eval_interval,
            recovered=recovered,
            lidar=self.lidar,
            egomotion=self.egomotion,
            body_frame=self.body_frame,
        )
        drive.check_continuous()
        return drive


class NerfdriveDataParser(DataParser):
    config: NerfdriveDataParserConfig

    def __init__(
        self,
        config: NerfdriveDataParserConfig,
        fisheyes: bool = True,
        memory: Memory | None = None,
        checks: bool = True,
        registers: bool = False,
    ) -> None:
        """Without `fisheyes`, wide cameras are used only if they are named. `memory` is that of a stored run.

        Our methods check a drive themselves, before their run has a folder. `registers` corrects the egomotion by the
        LiDAR.
        """
        super().__init__(config)
        self.includes_time = True
        self.fisheyes = fisheyes
        self.memory = memory
        self.checks = checks
        self.registers = registers

    @cached_property
    def drive(self) -> Drive:
        """With the cameras in use, and as the survey amends it."""
        drive = self._without_fisheyes(self._as_recorded())
        if self.memory is None:
            self.memory = self._surveyed(drive)
        elif not self.config.cameras and set(self.memory.cameras) < {camera.name for camera in drive.cameras}:
            drive = replace(drive, cameras=[camera for camera in drive.cameras if camera.name in self.memory.cameras])
        return amended(drive, self.memory.findings)

    def _as_recorded(self) -> Drive:
        if self.memory is None:
            return self.config.open_drive()
        drive = self.config.open_drive(recovered=within(RECOVERED, self.memory.findings))
        if not self.config.cameras and drive.format == "argoverse":  # Its default cameras were more.
            return replace(self.config, cameras=tuple(self.memory.cameras)).open_drive()
        return drive

    def _without_fisheyes(self, drive: Drive) -> Drive:
        """Unless they are wanted, or there is no other camera."""
        ordinary = [camera for camera in drive.cameras if not camera.calibration.lens.is_fisheye]
        if self.fisheyes or self.config.cameras or len(ordinary) in (0, len(drive.cameras)):
            return drive
        left_out = ", ".join(camera.name for camera in drive.cameras if camera not in ordinary)
        drive.notes.append(
            f"Left out the fisheyes {left_out}, as the published method does. To add them, pass "
            "--pipeline.datamanager.fisheyes True, or name cameras with nerfdrive-data --cameras."
        )
        return replace(drive, cameras=ordinary)

    def _surveyed(self, drive: Drive) -> Memory:
        findings = prefixed(RECOVERED, drive.recovered)
        if self.config.surveys:
            findings = training_findings(drive, self.config.eval_interval, self.registers) | findings
        return Memory(cameras=[camera.name for camera in drive.cameras], findings=findings)

    def check(self) -> None:
        """Refuses a drive whose geometry disagrees with its pictures."""
        if self.config.skip_check:
            for fault in self.drive.faults:
                say(f"Training all the same, though {fault}")
            return
        agreement = check(self.drive)
        agreement.enforce(training=True)
        if agreement.verdict == "not checked":
            say("The geometry is not checked: the pictures give too little evidence.")
        for note in agreement.notes:
            say(note)

    @cached_property
    def dataset(self) -> Dataset:
        config = self.config
        drive = self.drive
        assert self.memory is not None
        for note in drive.notes:
            say(note)
        if self.checks:
            self.check()
        dataset = Dataset(
            drive,
            self.memory,
            find_tracks=self._tracks,
            downscale_factor=config.downscale_factor,
            eval_interval=config.eval_interval,
            same_size=config.same_size,
        )
        if config.mask_traffic and not dataset.traffic:
            say("There is no traffic to mask: nothing that moves has boxes or was found.")
        cache.fill([view.cache for view in dataset.views], drive.frames)
        return dataset

    def _tracks(self, frames: list[int]) -> list[Track]:
        drive = self.drive
        told = len(self.drive.notes)
        labelled_frames = frames if self.config.use_labels else []
        tracks = read_tracks(drive, labelled_frames, drive.notes if self.config.surveys else None)
        if self.config.find_traffic:
            from nerfdrive_plugin.survey.tracking.find import find_tracks

            tracks += find_tracks(
                drive, frames, labelled=tracks, detector=self.config.detector, is_registered=self.registers
            )
        for note in drive.notes[told:]:
            say(note)
        return tracks

    def _generate_dataparser_outputs(self, split: str = "train", **kwargs: Any) -> DataparserOutputs:
        with exit_on_error():
            dataset = self.dataset
            pictures = dataset.training if split == "train" else dataset.held_out
            return DataparserOutputs(
                image_filenames=[picture.path for picture in pictures],
                mask_filenames=self._mask_paths(pictures),
                cameras=cameras_from_pictures(dataset, pictures),
                scene_box=SceneBox(aabb=torch.tensor([[-1.0, -1.0, -1.0], [1.0, 1.0, 1.0]])),
                dataparser_transform=torch.tensor(pose_from(np.eye(3), -dataset.normalisation.centre)[:3]).float(),
                dataparser_scale=dataset.normalisation.scale,
                metadata=self._points() if split == "train" and self.config.load_3D_points else {},
            )

    def _mask_paths(self, pictures: list[Picture]) -> list[Path] | None:
        if self.config.mask_traffic and self.dataset.traffic:
            return list(in_parallel(self._traffic_mask, pictures))
        if all(view.mask.all() for view in self.dataset.views):
            return None
        return [picture.view.cache.mask_path for picture in pictures]

    def _traffic_mask(self, picture: Picture) -> Path:
        tracks = [track for track in self.dataset.traffic if track.exists_at(picture.time)]
        boxes = [part for track in tracks for part in (track.size, track.trajectory.at(picture.time))]
        path = picture.view.cache.folder / f"traffic-{digest(picture.drive_from_view, *boxes)}.png"
        if not cache.has_content(path):
            usable = picture.view.mask & ~traffic_pixels(picture, tracks, margin=0.5)
            write_image(path, usable.astype(np.uint8) * 255)
        return path

    def _points(self) -> dict[str, torch.Tensor]:
        from nerfdrive_plugin.studio.data.points import coloured_points

        points, colours = coloured_points(self.dataset)
        if not len(points):
            say(f"{self.dataset.drive.root} has no LiDAR points in view, so there are no starting points.")
            return {}
        points = (points - self.dataset.normalisation.centre) * self.dataset.normalisation.scale
        return {"points3D_xyz": torch.from_numpy(points).float(), "points3D_rgb": torch.from_numpy(colours)}


def cameras_from_pictures(dataset: Dataset, pictures: list[Picture]) -> Cameras:
    """Their metadata names each one's view, by which our models know a recorded camera from a free one."""

    def column(name: str, dtype: torch.dtype) -> torch.Tensor:
        return torch.tensor([getattr(picture.view.pinhole, name) for picture in pictures], dtype=dtype)[:, None]

    poses = np.array([picture.drive_from_view for picture in pictures]).reshape(-1, 4, 4)
    return Cameras(
        camera_to_worlds=torch.from_numpy(dataset.normalisation.studio_pose(poses)[:, :3]).float(),
        **{name: column(name, torch.float32) for name in ("fx", "fy", "cx", "cy")},
        **{name: column(name, torch.int64) for name in ("width", "height")},
        times=torch.tensor([picture.time / dataset.duration for picture in pictures])[:, None],
        metadata={"view": torch.tensor([picture.view.index for picture in pictures], dtype=torch.int64)[:, None]},
    )


specification = DataParserSpecification(
    NerfdriveDataParserConfig(same_size=True), description="A car's recording, as it was downloaded or recorded."
)
