"""The pipeline of both methods."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from nerfstudio.pipelines.base_pipeline import VanillaPipeline, VanillaPipelineConfig

from nerfdrive_plugin.messages import NerfdriveError, exit_on_error
from nerfdrive_plugin.studio.ffmpeg import ensure_ffmpeg
from nerfdrive_plugin.studio.fingerprint import check_unchanged, fingerprint
from nerfdrive_plugin.studio.hardware import keep_freed_memory
from nerfdrive_plugin.studio.panel import DrivePanel


@dataclass
class DrivePipelineConfig(VanillaPipelineConfig):
    _target: type = field(default_factory=lambda: DrivePipeline)


class DrivePipeline(VanillaPipeline):
    def __init__(self, config: DrivePipelineConfig, device: str, test_mode: str = "val", **kwargs: Any) -> None:
        # nerfstudio 1.1.5 uses torch in ways that newer releases warn of, at length, on every picture.
        for category in (UserWarning, FutureWarning):
            warnings.filterwarnings("ignore", category=category, module=r"nerfstudio\.(cameras|utils|field_comp)")
        keep_freed_memory()
        with exit_on_error():
            # As one process: the trainer averages gradients itself, as DDP cannot follow a changing parameter count.
            super().__init__(config, device, test_mode)
            ensure_ffmpeg()
        self.drive = DrivePanel(self.model)

    def get_extra_state(self) -> dict[str, Any]:
        """Part of every checkpoint."""
        return fingerprint(self.datamanager.scene)

    def load_pipeline(self, loaded_state: dict[str, Any], step: int) -> None:
        with exit_on_error():
            check_unchanged(self.datamanager.scene, loaded_state["_extra_state"])
            state = {k.removeprefix("_model."): v for k, v in loaded_state.items() if k.startswith("_model.")}
            try:
                self.model.load_state_dict(state)
            except RuntimeError as error:
                cause = f"it does not fit these model options ({str(error).splitlines()[1].strip()[:160]})"
                raise NerfdriveError("The checkpoint", cause, "Open it with --load-config RUN/config.yml.") from None

    def get_average_eval_image_metrics(self, *args: Any, **kwargs: Any) -> dict[str, float]:
        with exit_on_error():
            if not self.datamanager.eval_dataset:
                remedy = "Train with more frames than --eval-interval, and with that above 0."
                raise NerfdriveError(self.datamanager.get_datapath(), "the run holds no frame out", remedy)
        return super().get_average_eval_image_metrics(*args, **kwargs)
