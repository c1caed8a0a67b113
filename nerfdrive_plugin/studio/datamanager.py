"""What the data managers of both methods share: the datasets, and whole images for evaluation."""

import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import torch
import tyro
from nerfstudio.cameras.cameras import Cameras
from nerfstudio.data.datamanagers.base_datamanager import DataManager, VanillaDataManager, VanillaDataManagerConfig
from nerfstudio.data.datasets.base_dataset import InputDataset
from nerfstudio.data.utils.dataloaders import FixedIndicesEvalDataloader, RandIndicesEvalDataloader
from tyro.conf import Suppress

from nerfdrive_plugin.studio.dataparser import NerfdriveDataParser, NerfdriveDataParserConfig
from nerfdrive_plugin.studio.store.checkpoints import checkpoints_in
from nerfdrive_plugin.studio.store.memory import recall
from nerfdrive_plugin.support.messages import NerfdriveError

if TYPE_CHECKING:
    DataParserChoice = NerfdriveDataParserConfig
else:
    DataParserChoice = tyro.conf.OmitSubcommandPrefixes[
        tyro.extras.subcommand_type_from_defaults({"nerfdrive-data": NerfdriveDataParserConfig()}, prefix_names=False)
    ]


@dataclass
class DriveDataManagerConfig(VanillaDataManagerConfig):
    """`ns-render dataset` insists on this base class. Its options that have no meaning here are hidden."""

    dataparser: DataParserChoice = field(default_factory=NerfdriveDataParserConfig)
    fisheyes: bool = True
    """Whether wide fisheyes are among the default cameras."""
    register_lidar: Suppress[bool] = False
    """Follows the model's options."""
    run_dir: Suppress[Path | None] = None
    model_dir: Suppress[Path] = Path("nerfstudio_models")
    """Within `run_dir`."""
    resumes: Suppress[Path | None] = None
    """Another run's checkpoint, which this one starts from."""
    masks_on_gpu: Suppress[bool] = False
    images_on_gpu: Suppress[bool] = False
    train_num_images_to_sample_from: Suppress[int] = -1
    train_num_times_to_repeat_images: Suppress[int] = -1
    eval_num_images_to_sample_from: Suppress[int] = -1
    eval_num_times_to_repeat_images: Suppress[int] = -1
    eval_image_indices: Suppress[None] = None
    camera_res_scale_factor: Suppress[float] = 1.0
    patch_size: Suppress[int] = 1
    collate_fn: Suppress[None] = None
    pixel_sampler: Suppress[None] = None

    def parser_config(self) -> NerfdriveDataParserConfig:
        return replace(self.dataparser, data=self.data or self.dataparser.data, same_size=False, load_3D_points=False)

    def checkpoint(self) -> Path | None:
        """The one that knows what the run has found out about its drive."""
        own = checkpoints_in(self.run_dir / self.model_dir) if self.run_dir else {}
        return own[max(own)] if own else self.resumes

    def parser(self) -> NerfdriveDataParser:
        checkpoint = self.checkpoint()
        memory = recall(checkpoint) if checkpoint else None
        return NerfdriveDataParser(self.parser_config(), self.fisheyes, memory, False, self.register_lidar)


class DriveDataManager(VanillaDataManager):
    config: DriveDataManagerConfig

    def __init__(
        self,
        config: DriveDataManagerConfig,
        device: torch.device | str = "cpu",
        test_mode: str = "val",
        world_size: int = 1,
        local_rank: int = 0,
        **kwargs: Any,
    ) -> None:
        self.config = config
        self.device = device
        self.test_mode = test_mode
        self.world_size = world_size
        self.local_rank = local_rank
        self.includes_time = True
        self.dataparser = config.parser()
        if config.run_dir and not (drive := self.dataparser.config.data).exists():
            remedy = f"If it has moved: nerfdrive repair {shlex.quote(str(config.run_dir))} --data DRIVE"
            raise NerfdriveError(drive, "the run's drive is not here", remedy)
        self.train_dataparser_outputs = self.dataparser.get_dataparser_outputs("train")
        self.dataset = self.dataparser.dataset
        self.train_dataset = InputDataset(self.train_dataparser_outputs)
        # The pipeline hands this to the model.
        self.train_dataset.metadata = {"dataset": self.dataset, "datamanager": self}
        self.eval_dataset = InputDataset(self.dataparser.get_dataparser_outputs("test"))
        self.seed = 0
        self.position = 0
        self.shrink = 1
        """See `Plan`."""
        self.progress = 1.0
        """How far the run has got, from 0 to 1. The trainer keeps it up to date."""
        DataManager.__init__(self)

    def start_at(self, step: int, seed: int) -> None:
        """Makes `next_train` carry on as after `step` steps. The order of the data follows from `seed` alone."""
        self.seed = seed
        self.position = step

    def steps_per_epoch(self) -> float:
        raise NotImplementedError

    def current_shrink(self) -> int:
        """The factor by which the largest pictures are shrunk at this point of the run."""
        return 1

    def setup_eval(self) -> None:
        self.fixed_indices_eval_dataloader = FixedIndicesEvalDataloader(self.eval_dataset, device=self.device)
        self.eval_dataloader = RandIndicesEvalDataloader(self.eval_dataset, device=self.device)

    def next_eval_image(self, step: int) -> tuple[Cameras, dict[str, Any]]:
        return next(self.eval_dataloader)

    def get_datapath(self) -> Path:
        """The viewer keeps camera paths here, so it is the run's folder: the drive may be read-only."""
        return self.config.run_dir or self.dataset.drive.root.parent
