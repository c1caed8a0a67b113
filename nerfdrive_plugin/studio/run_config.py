"""A run's `config.yml`: what to train, for how long, and where the run lies."""

import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml
from nerfstudio.configs.base_config import LocalWriterConfig, LoggingConfig, MachineConfig, ViewerConfig
from nerfstudio.engine.trainer import TrainerConfig
from nerfstudio.utils.comms import is_main_process
from tyro.conf import Suppress

from nerfdrive_plugin.drive.formats import find_drive
from nerfdrive_plugin.scene.backends import choose_device, on_gpu
from nerfdrive_plugin.studio import command_line
from nerfdrive_plugin.studio.schedule import Plan
from nerfdrive_plugin.studio.store.checkpoints import checkpoints_in, find_checkpoint, read_checkpoint
from nerfdrive_plugin.studio.trainer import DriveTrainer
from nerfdrive_plugin.studio.training import distributed
from nerfdrive_plugin.studio.training.hardware import silence_deprecations
from nerfdrive_plugin.support.files import safe_name, write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError, exit_on_error, require

FORMAT_VERSION = 2
CONFIG_NAME = "config.yml"
_typed: dict[Path, "DriveTrainerConfig"] = {}
"""What was typed beside --load-config, by that file, until `ns-train` has loaded it."""


@dataclass
class DriveMachineConfig(MachineConfig):
    device_type: Literal["auto", "cpu", "cuda"] = "auto"
    """auto takes CUDA where there is a GPU."""


def _private_viewer() -> ViewerConfig:
    return ViewerConfig(websocket_host="127.0.0.1", quit_on_train_completion=True, max_num_display_images=32)


def _own_progress_lines() -> LoggingConfig:
    return LoggingConfig(local_writer=LocalWriterConfig(enable=False), profiler="none")


@dataclass
class DriveTrainerConfig(TrainerConfig):
    _target: type = field(default_factory=lambda: DriveTrainer)
    machine: DriveMachineConfig = field(default_factory=DriveMachineConfig)
    viewer: ViewerConfig = field(default_factory=_private_viewer)
    logging: LoggingConfig = field(default_factory=_own_progress_lines)
    max_num_iterations: int = 0
    """Train for this many steps in all. 0 leaves the length to the other options."""
    max_minutes: float | None = None
    """Fit the whole schedule into this much training time."""
    minutes_per_save: float = 5.0
    """Save at least this often, however slow the steps are."""
    format_version: Suppress[int] = field(default_factory=lambda: FORMAT_VERSION)
    run_id: Suppress[str | None] = None
    """Set when the run is first saved, so it tells a stored run from a new one."""
    length_in_epochs: Suppress[bool] = False
    """Set when --epochs is given to a run that resumes, which otherwise keeps its length."""
    gradient_accumulation_steps: Suppress[dict[str, int]] = field(default_factory=dict)
    log_gradients: Suppress[bool] = False
    load_scheduler: Suppress[bool] = True
    prompt: Suppress[None] = None
    experiment_name: str | None = None
    """The folder for this drive's runs, within the output folder. Default: the drive's name."""
    timestamp: str = "{timestamp}"
    """The run's own folder. Default: the date and time."""

    def __post_init__(self) -> None:
        if self.load_config:
            _typed[self.load_config.resolve()] = self

    def default_plan(self, datamanager: Any) -> Plan:
        """The length of a run for which neither steps nor minutes were given."""
        raise NotImplementedError

    def given_plan(self) -> Plan | None:
        if not self.max_num_iterations and not self.max_minutes:
            return None
        return Plan(self.max_num_iterations or None, 60 * self.max_minutes if self.max_minutes else None)

    def check(self) -> None:
        require(self.max_num_iterations >= 0, "--max-num-iterations", "a positive number")
        require(self.max_minutes is None or 0 < self.max_minutes < float("inf"), "--max-minutes", "a positive number")
        self.pipeline.model.check()
        for group in self.optimizers.values():
            group["scheduler"].check()
        if not on_gpu(self.device()) and self.machine.num_devices * self.machine.num_machines > 1:
            remedy = "Leave it out, and start with `torchrun --nproc-per-node N --no-python ns-train ...`."
            raise NerfdriveError("--machine.num-devices", "ns-train starts several processes only on GPUs", remedy)

    def device(self) -> str:
        return choose_device(self.machine.device_type, self.pipeline.model.uses_gsplat, "--machine.device-type")

    def get_base_dir(self) -> Path:
        return self.pipeline.datamanager.run_dir or super().get_base_dir()

    def place_at(self, folder: Path) -> None:
        self.pipeline.datamanager.run_dir = folder.resolve()
        self.pipeline.datamanager.model_dir = self.relative_model_dir

    def point_at(self, drive: Path) -> None:
        datamanager = self.pipeline.datamanager
        self.data = datamanager.data = datamanager.dataparser.data = find_drive(
            drive, datamanager.dataparser.sequence
        ).root

    def write(self) -> None:
        write_bytes(self.get_base_dir() / CONFIG_NAME, yaml.dump(self).encode())

    def set_timestamp(self) -> None:
        """`ns-train` calls this first."""
        silence_deprecations()
        super().set_timestamp()
        distributed.join_torchrun()
        self.timestamp = distributed.from_first(self.timestamp)

    def print_to_terminal(self) -> None:
        """Prints nothing: two hundred lines of settings would bury the notes on the drive."""

    def save_config(self) -> None:
        """`ns-train` calls this before it trains. Checks all first, so that bad input leaves no folder behind."""
        with exit_on_error():
            self._take_flags()
            self.check()
            datamanager = self.pipeline.datamanager
            drive = datamanager.parser_config().open_drive()
            datamanager.dataparser.sequence = drive.sequence
            if calibration := datamanager.dataparser.calibration:
                datamanager.dataparser.calibration = calibration.resolve()
            self.point_at(drive.root)
            self.experiment_name = self.experiment_name or safe_name(drive.name)
            self.place_at(self.get_base_dir())
            self._choose_checkpoint()
            if datamanager.checkpoint() is None:
                datamanager.parser().check()
            self.run_id = self.run_id or uuid.uuid4().hex
            if is_main_process():
                self.write()
            self.machine.device_type = self.device()  # type: ignore[assignment]

    def _take_flags(self) -> None:
        flags = command_line.flags_given()
        if self.run_id and (path := command_line.config_named(CONFIG_NAME, self.run_id)) and path in _typed:
            command_line.carry_over(flags, _typed.pop(path), self)
        self.length_in_epochs |= "epochs" in flags

    def _choose_checkpoint(self) -> None:
        """A stored run resumes from its own last checkpoint. A new one never overwrites another's."""
        own = self.get_checkpoint_dir()
        if self.run_id and checkpoints_in(own):
            self.load_dir = own
            self.load_step = None
            self.load_checkpoint = None
        elif self.load_dir:
            inner = self.load_dir / self.relative_model_dir
            self.load_dir = (inner if inner.is_dir() else self.load_dir).resolve()
            self.load_checkpoint = find_checkpoint(self.load_dir, self.load_step)
            self.load_step = None
        elif self.load_checkpoint:
            self.load_checkpoint = self.load_checkpoint.resolve(strict=True)
        self.pipeline.datamanager.resumes = self.load_checkpoint
        if self.load_checkpoint and "findings" not in read_checkpoint(self.load_checkpoint, lazily=True)["nerfdrive"]:
            self.migrate_from_format_1()
        if checkpoints_in(own) and own.resolve() != (self.load_dir and self.load_dir.resolve()):
            remedy = f"Resume it with --load-config {own.parent / CONFIG_NAME}, or choose another --timestamp."
            raise NerfdriveError(own.parent, "this folder holds a run already", remedy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Runs when `config.yml` is loaded."""
        self.__dict__.update(state)
        with exit_on_error():
            if self.format_version > FORMAT_VERSION:
                cause = f"the run has format {self.format_version}, and this release reads up to {FORMAT_VERSION}"
                raise NerfdriveError(self.get_base_dir(), cause, "Upgrade nerfdrive.")
        if self.format_version == 1:
            self.migrate_from_format_1()
        if self.run_id and (path := command_line.config_named(CONFIG_NAME, self.run_id)):
            self.place_at(path.parent)

    def migrate_from_format_1(self) -> None:
        """Switches off what came later, so that the run renders as it did."""
        self.format_version = FORMAT_VERSION
        self.pipeline.datamanager.model_dir = self.relative_model_dir
        self.pipeline.datamanager.dataparser.surveys = self.pipeline.datamanager.dataparser.find_traffic = False
