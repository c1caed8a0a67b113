"""A step of `nerfdrive-vanilla` beside one of nerfstudio's own field, sampler and renderer, at the same size."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from benchmarks.harness import Changes, Settings, changed, markdown, our_config, peak_flops, prepared, seconds_of
from nerfdrive_plugin.studio.training.hardware import cpu_has_bfloat16
from nerfdrive_plugin.vanilla.fast_mlp import FastMlp

ROUNDS = 5


def measure(settings: Settings) -> str:
    precisions = ["bfloat16", "float32"] if cpu_has_bfloat16() else ["float32"]
    common = settings.on_drive() | {"machine.device_type": "cpu"}
    cases = [(preset, precision) for preset in ("one-camera", "two-cameras") for precision in precisions]
    rows = settings.apart(_run, [(preset, common | {"model.cpu_precision": precision}) for preset, precision in cases])
    header = ["Preset", "Products", "Steps/s", "Stock steps/s", "Ratio", "Share of matrix peak", "Drawing rays"]
    return markdown(header, [[*case, *row] for case, row in zip(cases, rows)])


def _run(preset: str, changes: Changes) -> list[str]:
    with prepared(changed(our_config(preset), changes)) as trainer:
        model = trainer.pipeline.model
        datamanager = trainer.pipeline.datamanager
        works = [lambda: trainer.train_iteration(1), _stock_step(model, *datamanager.next_train(0))]
        works.append(lambda: datamanager.next_train(0))
        # In turns, so that the machine's moods reach all alike. The first round warms up.
        ours, stock, data = np.median([[seconds_of(work) for work in works] for _ in range(ROUNDS + 1)][1:], axis=0)
    dtype = getattr(torch, model.config.cpu_precision)
    weights = sum(weight.numel() for weight, _ in FastMlp(model.networks[0], dtype).layers)
    done = 6 * weights * model.config.num_samples * datamanager.get_train_rays_per_batch() / ours
    return [
        f"{1 / ours:.2f}",
        f"{1 / stock:.2f}",
        f"{stock / ours:.1f}",
        f"{done / peak_flops(dtype):.0%}",
        f"{data / ours:.1%}",
    ]


def _stock_step(model: Any, rays: Any, batch: dict[str, torch.Tensor]) -> Callable[[], None]:
    from nerfstudio.field_components.encodings import NeRFEncoding
    from nerfstudio.field_components.field_heads import FieldHeadNames
    from nerfstudio.fields.vanilla_nerf_field import NeRFField
    from nerfstudio.model_components.ray_samplers import UniformSampler
    from nerfstudio.model_components.renderers import RGBRenderer

    config = model.config
    scale = model.dataset.normalisation.scale
    encodings = NeRFEncoding(3, 10, 0.0, 9.0), NeRFEncoding(3, 4, 0.0, 3.0)
    field = NeRFField(*encodings, 8, config.width, 1, config.width // 2)
    sampler = UniformSampler(config.num_samples)
    renderer = RGBRenderer("last_sample")
    optimiser = torch.optim.Adam(field.parameters(), lr=5e-4)
    rays.nears = torch.full((len(rays), 1), config.near * scale)
    rays.fars = torch.full((len(rays), 1), config.far * scale)

    def step() -> None:
        optimiser.zero_grad()
        samples = sampler(rays)
        outputs = field(samples)
        rgb = renderer(outputs[FieldHeadNames.RGB], samples.get_weights(outputs[FieldHeadNames.DENSITY]))
        torch.nn.functional.mse_loss(rgb, batch["image"]).backward()
        optimiser.step()

    return step
