"""Opening a stored run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.scene.backends import choose_device
from nerfdrive_plugin.scene.file.packing import round_gaussians, rounded_surfels
from nerfdrive_plugin.scene.sensors.lidar import LidarModel
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.studio.data.dataset import Dataset
from nerfdrive_plugin.studio.model import DriveModel
from nerfdrive_plugin.studio.pipeline import DrivePipeline
from nerfdrive_plugin.studio.run_config import CONFIG_NAME, DriveTrainerConfig
from nerfdrive_plugin.studio.store.checkpoints import checkpoints_in, find_checkpoint, read_checkpoint
from nerfdrive_plugin.studio.training.history import History
from nerfdrive_plugin.support.blas import one_blas_thread
from nerfdrive_plugin.support.messages import NerfdriveError, raising, some_of


@dataclass(frozen=True, eq=False)
class Run:
    folder: Path
    config: DriveTrainerConfig
    pipeline: DrivePipeline
    history: History
    trained_with: dict[str, Any]
    """`hardware`, `processes` and `versions`."""

    @property
    def model(self) -> DriveModel:
        return self.pipeline.model

    @property
    def dataset(self) -> Dataset:
        return self.model.dataset

    @one_blas_thread()
    def world(self) -> World:
        """Made whole, if the run asks for that. The model stays as it was trained."""
        model = self.model
        drive = self.dataset.drive
        options = self.config.pipeline
        moving = {track.id for track in model.objects}
        tracks = self.dataset.tracks if model.objects or drive.labels else []
        setting = Setting(
            drive.name,
            [camera.name for camera in drive.cameras],
            [camera.usable for camera in drive.cameras],
            options.datamanager.dataparser.downscale_factor,
            drive.frames,
            drive.start_time,
            drive.ecef_from_drive,
            drive.vehicle or Vehicle(),
            [track for track in tracks if track.id not in moving] + self._found_parked(tracks),
            options.model.refine_poses,
        )
        lenses = [camera.calibration.lens for camera in drive.cameras]
        if model.scene is None or not options.model.complete:
            return World(self.folder, setting, lenses, model.rig, model.render, model.scene, self._lidar, drive.root)
        from nerfdrive_plugin.finish.completion.complete import complete

        scene = model.scene.copy()
        lidar = complete(scene, setting, self._lidar())
        if options.model.compact:
            round_gaussians(scene.gaussians)
            lidar = lidar and replace(lidar, surfels=rounded_surfels(lidar.surfels))
        model.add_detail(scene)
        return World(self.folder, setting, lenses, model.rig, scene.render, scene, lambda: lidar, drive.root)

    def _found_parked(self, known: list[Track]) -> list[Track]:
        """Those of a drive without boxes. They are found after training, by the path that it has corrected."""
        from nerfdrive_plugin.survey.parked.find import find_parked

        drive = self.dataset.drive
        options = self.config.pipeline.datamanager.dataparser
        if self.model.scene is None or not options.find_parked or (options.use_labels and drive.labels):
            return []
        corrected = replace(drive, egomotion=self.model.scene.rig.trajectory())
        return find_parked(corrected, self.dataset.training_frames, known)

    def _lidar(self) -> LidarModel | None:
        from nerfdrive_plugin.finish.lidar.learn import learn_lidar

        if (scene := self.model.scene) is None:
            return None
        tracks = scene.actors.as_drawn({})[: len(self.model.objects)]
        return learn_lidar(
            replace(self.dataset.drive, egomotion=scene.rig.trajectory()), self.dataset.training_frames, tracks
        )


@raising()
def read_config(given: Path) -> DriveTrainerConfig:
    """From a run's folder, its `config.yml`, or a folder above that holds just this run."""
    found = [given] if given.is_file() else list(given.glob(CONFIG_NAME)) or sorted(given.rglob(CONFIG_NAME))
    if not found:
        raise NerfdriveError(given, f"there is no {CONFIG_NAME} here", "Name the folder that training printed.")
    if len(found) > 1:
        raise NerfdriveError(given, f"it holds {len(found)} runs", f"Name one: {some_of([p.parent for p in found])}.")
    try:
        config = yaml.load(found[0].read_bytes(), Loader=yaml.Loader)
    except (yaml.YAMLError, AttributeError) as error:
        cause = f"it cannot be read ({' '.join(str(error).split())[:160]})"
        raise NerfdriveError(found[0], cause, "Copy it from the run again.") from None
    if not isinstance(config, DriveTrainerConfig):
        raise NerfdriveError(found[0], "it is not the config of a nerfdrive method", "Name a run of one.")
    config.place_at(found[0].resolve().parent)
    return config


@raising()
def open_run(given: Path, data: Path | None = None, device: str = "auto") -> Run:
    """The run at its last checkpoint, ready to render. `data` is where its drive has moved to."""
    config = read_config(given)
    if data is not None:
        config.point_at(data)
    state = read_checkpoint(find_checkpoint(config.get_checkpoint_dir()))
    pipeline = config.pipeline.setup(device=choose_device(device, config.pipeline.model.uses_gsplat), test_mode="test")
    pipeline.load_pipeline(state["pipeline"], state["step"])
    pipeline.eval().requires_grad_(False)
    ours = state["nerfdrive"]
    trained_with = {key: ours[key] for key in ("hardware", "processes", "versions")}
    return Run(config.get_base_dir(), config, pipeline, History(**ours["history"]), trained_with)


def repair(run: Run) -> list[Path]:
    """Rewrites `config.yml`, and moves away what nerfstudio would take for a checkpoint. Returns where to."""
    run.config.write()
    folder = run.config.get_checkpoint_dir()
    moved = []
    for stray in sorted(set(folder.iterdir()) - set(checkpoints_in(folder).values())):
        target = run.folder / "not-checkpoints" / stray.name
        while target.exists():
            target = target.with_name(target.name + "_")
        target.parent.mkdir(exist_ok=True)
        moved.append(stray.rename(target))
    return moved
