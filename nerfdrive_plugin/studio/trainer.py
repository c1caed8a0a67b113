"""nerfstudio's trainer, with a run length in steps or minutes, and checkpoints that survive anything."""

import copy
import math
import os
import shlex
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import torch
from nerfstudio.engine.trainer import Trainer
from nerfstudio.utils import writer
from nerfstudio.utils.comms import get_rank, get_world_size, is_main_process

from nerfdrive_plugin.scene.backends import on_gpu
from nerfdrive_plugin.scene.shot import Tensors
from nerfdrive_plugin.studio.data.fingerprint import drive_frame
from nerfdrive_plugin.studio.schedule import Plan
from nerfdrive_plugin.studio.store.checkpoints import find_checkpoint, read_checkpoint, write_checkpoint
from nerfdrive_plugin.studio.store.memory import tensor_from_findings
from nerfdrive_plugin.studio.training import distributed, hardware
from nerfdrive_plugin.studio.training.history import History, Narrator
from nerfdrive_plugin.studio.training.threads import ThreadGovernor
from nerfdrive_plugin.support.files import write_json
from nerfdrive_plugin.support.messages import NerfdriveError, exit_on_error, say


class DriveTrainer(Trainer):
    def __init__(self, config: Any, local_rank: int = 0, world_size: int = 1) -> None:
        config = copy.copy(config)
        config.data = None  # The viewer then keeps camera paths in the run's folder, not in the drive.
        config.machine.device_type = config.device()
        config.mixed_precision &= on_gpu(config.machine.device_type)
        if not is_main_process():
            config.vis = "none"
        super().__init__(config, int(os.environ.get("LOCAL_RANK", local_rank)), get_world_size())
        if on_gpu(self.device):
            torch.cuda.set_device(self.device)
        self.history = History()
        self.interrupted = False
        self._clock: float | None = None
        self._saved_steps = 0
        self._saved_at = time.monotonic()
        self._threads = ThreadGovernor()

    @property
    def training_state(self) -> str:
        """nerfstudio's loop waits for as long as this says "paused". No such wait is training time."""
        if self._training_state == "paused":
            self._clock = None
        return self._training_state

    @training_state.setter
    def training_state(self, state: str) -> None:
        self._training_state = state

    def setup(self, test_mode: str = "val") -> None:
        with exit_on_error(), self.train_lock:  # A browser may connect before the model is ready.
            super().setup(test_mode)
        self._narrator = Narrator(self.plan, self.history)

    def train(self) -> None:
        self.config.max_num_iterations = 0 if self.progress >= 1 else 2**62  # `train_iteration` ends the loop.
        with exit_on_error():
            if is_main_process():
                write_json(self.base_dir / "drive_frame.json", drive_frame(self.pipeline.datamanager.dataset))
                self._narrator.begin(hardware.describe(self.device), getattr(self.viewer_state, "viewer_info", []))
            self._threads = ThreadGovernor()
            try:
                with self._catching_interrupts():
                    super().train()
            except distributed.PeerLost:
                self.save_checkpoint()
                cause = "another process of this run has stopped"
                raise NerfdriveError(self.base_dir, cause, "Resume with:", [self._resume_command()]) from None
            finally:
                self._threads.release()

    @property
    def progress(self) -> float:
        return self.plan.progress(self.history.steps, self.history.seconds)

    def train_iteration(self, step: int) -> tuple[torch.Tensor, Tensors, Tensors]:
        model = self.pipeline.model
        optimizers = self.optimizers
        torch.default_generator.manual_seed(hash((self.config.machine.seed, get_rank(), step)))
        optimizers.zero_grad_all()
        inputs, batch = self.pipeline.datamanager.next_train(step)
        with torch.autocast(self.device.split(":")[0], enabled=self.mixed_precision):
            losses = model.accumulate_gradients(inputs, batch, self._backward)
        losses = {name: value.detach() for name, value in losses.items()}

        # Processes agree on the loss, the clock and whether to stop, so that they take every decision alike.
        parameters = [parameter for group in optimizers.parameters.values() for parameter in group]
        own = [float(sum(losses.values())), self._lap(), float(self.interrupted)]
        loss, seconds, interrupted = distributed.average(parameters, own, self.device)
        if not math.isfinite(loss):
            raise self._diverged(f"the loss is {loss} at step {step}")

        optimizers.optimizer_scaler_step_all(self.grad_scaler)
        self.grad_scaler.update()
        self.history.add_shrink(self.pipeline.datamanager.current_shrink())
        self.history.add(loss, next(iter(optimizers.optimizers.values())).param_groups[0]["lr"], seconds)
        model.finish_step(step, self.progress)
        self.pipeline.datamanager.progress = self.progress
        for scheduler in optimizers.schedulers.values():
            scheduler.follow(self.progress)

        self._threads.adjust()
        self.interrupted |= interrupted > 0
        self.stop_training = interrupted > 0 or self.progress >= 1
        if is_main_process():
            self._narrator.tell(self.progress)
        if time.monotonic() - self._saved_at > 60 * self.config.minutes_per_save:
            self.save_checkpoint()
        return torch.tensor(loss), losses, {}

    def _backward(self, loss: torch.Tensor) -> None:
        with torch.autocast(self.device.split(":")[0], enabled=False):
            self.grad_scaler.scale(loss).backward()

    def save_checkpoint(self, step: int | None = None) -> None:
        """Saves the last finished step."""
        if not is_main_process() or self._saved_steps == self.history.steps:
            return
        parameters = self.pipeline.state_dict()
        if not all(value.isfinite().all() for value in parameters.values() if torch.is_tensor(value)):
            raise self._diverged(f"the model is not finite after step {self.history.steps - 1}")
        state = {
            "step": self.history.steps - 1,
            "pipeline": parameters,
            "optimizers": {name: optimizer.state_dict() for name, optimizer in self.optimizers.optimizers.items()},
            "schedulers": {name: scheduler.state_dict() for name, scheduler in self.optimizers.schedulers.items()},
            "scalers": self.grad_scaler.state_dict(),
            "nerfdrive": {
                "plan": asdict(self.plan),
                "history": self.history.state(),
                "findings": tensor_from_findings(self.pipeline.datamanager.dataset.memory.findings),
                "model": self.pipeline.model.training_state(),
                "hardware": hardware.describe(self.device),
                "processes": self.world_size,
                "versions": hardware.versions(),
            },
        }
        write_checkpoint(self.checkpoint_dir, state, keep_older=not self.config.save_only_latest_checkpoint)
        self._saved_steps = self.history.steps
        self._saved_at = time.monotonic()

    def _load_checkpoint(self) -> None:
        config = self.config
        model = self.pipeline.model
        datamanager = self.pipeline.datamanager
        path = config.load_checkpoint or (config.load_dir and find_checkpoint(config.load_dir, config.load_step))
        self.plan: Plan = config.given_plan() or config.default_plan(datamanager)
        resumed = None
        if path:
            state = read_checkpoint(path)
            self.pipeline.load_pipeline(state["pipeline"], state["step"])
            if state["optimizers"].keys() != self.optimizers.optimizers.keys():
                raise NerfdriveError(path, "it was trained with other options", "Resume with --load-config.")
            self.optimizers.load_optimizers(state["optimizers"])
            self.optimizers.load_schedulers(state["schedulers"])
            if state["scalers"]:
                self.grad_scaler.load_state_dict(state["scalers"])
            if not (config.given_plan() or config.length_in_epochs):
                self.plan = Plan(**state["nerfdrive"]["plan"])
            self.history = History(**state["nerfdrive"]["history"])
            resumed = state["nerfdrive"]["model"]
            self._start_step = self.history.steps
            if path.parent.resolve() == self.checkpoint_dir.resolve():
                self._saved_steps = self.history.steps
        datamanager.start_at(self.history.steps, config.machine.seed)
        datamanager.progress = self.progress
        datamanager.shrink = self.plan.shrink
        model.start_training(resumed)
        distributed.copy_from_first(model.parameters())

    def _after_train(self) -> None:
        self.training_state = "completed"
        self.save_checkpoint()
        writer.write_out_storage()
        if self.progress < 1:
            if is_main_process():
                say(
                    f"Stopped and saved after {self.history.steps:,} steps. Resume with:", f"  {self._resume_command()}"
                )
            raise SystemExit(130)
        if is_main_process():
            self._narrator.end(self.base_dir)
        if not self.config.viewer.quit_on_train_completion:
            self._train_complete_viewer()

    def _init_viewer_state(self) -> None:
        super()._init_viewer_state()
        self.pipeline.drive.wait_until_ready()

    def _check_viewer_warnings(self) -> None:
        """Nothing to warn of: the loss is kept whichever `--vis` is used."""

    def _lap(self) -> float:
        """Seconds since the last step. The first step's compiling, evaluation and pauses are no training time."""
        before = self._clock
        self._clock = time.monotonic()
        return 0.0 if before is None else self._clock - before

    @contextmanager
    def paused_clock(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        if self._clock is not None:
            self._clock += time.monotonic() - start

    def eval_iteration(self, step: int) -> None:
        with self.paused_clock():
            super().eval_iteration(step)

    def _resume_command(self) -> str:
        path = shlex.quote(str(self.base_dir / "config.yml"))
        return f"ns-train {self.config.method_name} --load-config {path}"

    def _diverged(self, cause: str) -> NerfdriveError:
        kept = f"The checkpoint after {self._saved_steps:,} steps is kept. " if self._saved_steps else ""
        return NerfdriveError(self.base_dir, cause, f"{kept}Train with a lower learning rate.")

    @contextmanager
    def _catching_interrupts(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM let the step finish, so that what is saved is consistent."""

        def interrupt(*_: object) -> None:
            if self.training_state == "completed" and self._saved_steps == self.history.steps:
                raise SystemExit(0)
            self.interrupted = True
            self.stop_training |= self.training_state == "paused"

        kinds = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {kind: signal.signal(kind, interrupt) for kind in kinds}
        try:
            yield
        finally:
            for kind, handler in before.items():
                signal.signal(kind, handler)
