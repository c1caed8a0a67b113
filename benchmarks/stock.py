"""nerfstudio's own methods on our dataparser, set up as well as we know how for a street."""

import copy
import os
import tempfile
from pathlib import Path
from typing import Any

import torch

from benchmarks.harness import Changes, changed
from nerfdrive_plugin.scene.backends import choose_device
from nerfdrive_plugin.studio.dataparser import specification
from nerfdrive_plugin.studio.metrics import LPIPS_WEIGHTS

ON_A_CPU: dict[str, Changes] = {
    # Small batches buy more steps, and smaller tables a cheaper Adam.
    "nerfacto": {
        "model.implementation": "torch",
        "model.log2_hashmap_size": 17,
        "model.num_proposal_samples_per_ray": (96, 48),
        "model.num_nerf_samples_per_ray": 24,
        "model.proposal_warmup": 500,
        "model.proposal_weights_anneal_max_num_iters": 300,
        "model.camera_optimizer.mode": "off",
        "pipeline.datamanager.train_num_rays_per_batch": 1024,
    },
    "vanilla-nerf": {
        "model.num_coarse_samples": 32,
        "model.num_importance_samples": 32,
        "pipeline.datamanager.train_num_rays_per_batch": 256,
    },
}


def stock_config(name: str, changes: Changes) -> Any:
    from nerfstudio.configs.method_configs import method_configs
    from nerfstudio.data.datamanagers.base_datamanager import VanillaDataManagerConfig

    config = copy.deepcopy(method_configs[name])
    rays = config.pipeline.datamanager.train_num_rays_per_batch
    # In the training process, not beside it: the other process would spin on a core while it waits.
    parser = copy.deepcopy(specification.config)
    config.pipeline.datamanager = VanillaDataManagerConfig(dataparser=parser, train_num_rays_per_batch=rays)
    config.machine.device_type = choose_device("auto", splats=False)
    config.max_num_iterations = 10**9
    config.logging.local_writer.enable = False
    config.viewer.quit_on_train_completion = True
    config.pipeline.model.eval_num_rays_per_chunk = 2048
    changed(config, changes | (ON_A_CPU[name] if config.machine.device_type == "cpu" else {}))
    if name == "vanilla-nerf":
        scale = parser.setup().dataset.normalisation.scale
        config.pipeline.model.collider_params = {"near_plane": 2 * scale, "far_plane": 60 * scale}
    return config


def stand_in_for_lpips(folder: Path | None = None) -> Path:
    """Stock models download AlexNet as they start. It plays no part in training, so random weights do offline."""
    import torchvision

    folder = folder or Path(tempfile.gettempdir()) / f"nerfdrive-lpips-stand-in-{os.getuid()}"
    if not (path := folder / "hub" / "checkpoints" / LPIPS_WEIGHTS).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Only the convolutions are used. Views of a single number stand for the 230 MB of the classifier.
        state = torchvision.models.alexnet().state_dict()
        torch.save({k: torch.zeros(1).expand(v.shape) if "classifier" in k else v for k, v in state.items()}, path)
    return folder
