"""Opening a stored run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from nerfdrive_plugin.messages import NerfdriveError, some_of
from nerfdrive_plugin.studio.checkpoints import find_checkpoint, read_checkpoint
from nerfdrive_plugin.studio.hardware import device_type
from nerfdrive_plugin.studio.history import History
from nerfdrive_plugin.studio.model import DriveModel
from nerfdrive_plugin.studio.pipeline import DrivePipeline
from nerfdrive_plugin.studio.run_config import CONFIG_NAME, DriveTrainerConfig
from nerfdrive_plugin.studio.scene import Scene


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
    def scene(self) -> Scene:
        return self.model.scene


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


def open_run(given: Path, data: Path | None = None) -> Run:
    """The run at its last checkpoint, ready to render. `data` is where its drive has moved to."""
    config = read_config(given)
    if data is not None:
        config.point_at(data)
    state = read_checkpoint(find_checkpoint(config.get_checkpoint_dir()))
    pipeline = config.pipeline.setup(device=device_type("auto"), test_mode="test")
    pipeline.load_pipeline(state["pipeline"], state["step"])
    pipeline.eval().requires_grad_(False)
    ours = state["nerfdrive"]
    trained_with = {key: ours[key] for key in ("hardware", "processes", "versions")}
    return Run(config.get_base_dir(), config, pipeline, History(**ours["history"]), trained_with)
