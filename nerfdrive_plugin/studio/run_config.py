"""A run's `config.yml`: what to train, for how long, and where the run lies."""

import sys
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml
from nerfstudio.configs.base_config import LocalWriterConfig, LoggingConfig, MachineConfig, ViewerConfig
from nerfstudio.engine.trainer import TrainerConfig
from nerfstudio.utils.comms import is_main_process
from tyro.conf import Suppress

from nerfdrive_plugin.drive.layout import find_drive
from nerfdrive_plugin.files import safe_name, write_bytes
from nerfdrive_plugin.messages import NerfdriveError, exit_on_error
from nerfdrive_plugin.studio import distributed
from nerfdrive_plugin.studio.checkpoints import checkpoints_in, find_checkpoint
from nerfdrive_plugin.studio.hardware import device_type
from nerfdrive_plugin.studio.model import require
from nerfdrive_plugin.studio.schedule import Plan
from nerfdrive_plugin.studio.trainer import DriveTrainer

FORMAT_VERSION = 1
CONFIG_NAME = "config.yml"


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
    gradient_accumulation_steps: Suppress[dict[str, int]] = field(default_factory=dict)
    log_gradients: Suppress[bool] = False
    load_scheduler: Suppress[bool] = True
    prompt: Suppress[None] = None
    experiment_name: str | None = None
    """The folder for this drive's runs, within the output folder. Default: the drive's name."""
    timestamp: str = "{timestamp}"
    """The run's own folder. Default: the date and time."""

    def default_plan(self, steps_per_epoch: float, device: str) -> Plan:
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
        if device_type(self.machine.device_type) == "cpu" and self.machine.num_devices * self.machine.num_machines > 1:
            remedy = "Leave it out, and start with `torchrun --nproc-per-node N --no-python ns-train ...`."
            raise NerfdriveError("--machine.num-devices", "ns-train starts several processes only on GPUs", remedy)

    def get_base_dir(self) -> Path:
        return self.pipeline.datamanager.run_dir or super().get_base_dir()

    def place_at(self, folder: Path) -> None:
        self.pipeline.datamanager.run_dir = folder.resolve()

    def point_at(self, drive: Path) -> None:
        datamanager = self.pipeline.datamanager
        self.data = datamanager.data = datamanager.dataparser.data = find_drive(drive)

    def write(self) -> None:
        write_bytes(self.get_base_dir() / CONFIG_NAME, yaml.dump(self).encode())

    def set_timestamp(self) -> None:
        super().set_timestamp()
        distributed.join_torchrun()
        self.timestamp = distributed.from_first(self.timestamp)

    def print_to_terminal(self) -> None:
        """Prints nothing: two hundred lines of settings would bury the notes on the drive."""

    def save_config(self) -> None:
        """`ns-train` calls this before it trains. Checks all first, so that bad input leaves no folder behind."""
        with exit_on_error():
            self.check()
            drive = self.pipeline.datamanager.parser_config().open_drive()
            self.point_at(drive.root)
            self.experiment_name = self.experiment_name or safe_name(drive.root.name)
            self.place_at(self.get_base_dir())
            self._choose_checkpoint()
            self.run_id = self.run_id or uuid.uuid4().hex
            if is_main_process():
                self.write()
            self.machine.device_type = device_type(self.machine.device_type)  # type: ignore[assignment]

    def _choose_checkpoint(self) -> None:
        """A stored run resumes from its own last checkpoint. A new one never overwrites another's."""
        own = self.get_checkpoint_dir()
        if self.run_id and checkpoints_in(own):
            self.load_dir, self.load_step, self.load_checkpoint = own, None, None
        elif self.load_dir:
            inner = self.load_dir / self.relative_model_dir
            self.load_dir = (inner if inner.is_dir() else self.load_dir).resolve()
            self.load_checkpoint, self.load_step = find_checkpoint(self.load_dir, self.load_step), None
        elif self.load_checkpoint:
            self.load_checkpoint = self.load_checkpoint.resolve(strict=True)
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
        if self.run_id and (path := _named_on_command_line(self.run_id)):
            self.place_at(path.parent)


def _named_on_command_line(run_id: str) -> Path | None:
    """Stock commands read `config.yml` as text, so only their arguments tell where a moved run lies now."""
    for argument in sys.argv[1:]:
        path = Path(argument.removeprefix("--load-config=").removeprefix("--load_config="))
        if path.name == CONFIG_NAME and path.is_file() and run_id.encode() in path.read_bytes():
            return path.resolve()
    return None
