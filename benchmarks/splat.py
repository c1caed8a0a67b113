"""`nerfdrive-splat` with its defaults, on held-out pictures and as a simulator, and where a step's time goes."""

import contextlib
import pkgutil
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import simulator
from benchmarks.harness import Changes, Settings, changed, markdown, our_config, peak_gigabytes, prepared, seconds_of
from benchmarks.traffic import psnr_within
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.runs import open_run

KERNELS = {
    "rasteriser.composite_backward": "compositing, backward",
    "rasteriser.composite": "compositing and sorting",
    "rasteriser.project": "projection, both ways",
    "rasteriser.project_backward": "projection, both ways",
    "rows.adam_step": "Adam",
    "rows.find_visible": "culling and binning",
    "rasteriser.bin_splats": "culling and binning",
    "loss._loss": "L1 and SSIM",
}
MIN_TRAVEL_M = 0.1
"""A held-out picture that is nearer than this to a training picture shows nothing new, and is not scored."""


def measure(settings: Settings) -> str:
    length = {"max_minutes": settings.minutes} if settings.minutes else {"max_num_iterations": settings.steps}
    return settings.apart(_run, [(settings.on_drive() | length, settings.scene())])[0]


def new_views(dataset: Dataset) -> list[Picture]:
    """The held-out pictures at which the car moves."""
    trained = np.array([picture.drive_from_view[:3, 3] for picture in dataset.training])
    views = np.array([picture.view.index for picture in dataset.training])

    def travel(picture: Picture) -> float:
        return np.linalg.norm(trained[views == picture.view.index] - picture.drive_from_view[:3, 3], axis=1).min()

    return [picture for picture in dataset.held_out if travel(picture) > MIN_TRAVEL_M]


def _run(changes: Changes, path: Path) -> str:
    with prepared(changed(our_config("nerfdrive-splat"), changes)) as trainer:
        trainer.train()
        model = trainer.pipeline.model
        dataset = model.dataset
        pictures = new_views(dataset)
        paint = evaluation.reproduced_by(model)
        nearest = evaluation.nearest_training_picture(dataset)
        rows = {
            "Held-out pictures at which the car moves": f"{len(pictures)} of {len(dataset.held_out)}",
            "Their PSNR / SSIM": "{:.2f} / {:.3f}".format(*evaluation.mean_scores(paint, pictures)),
            "The nearest training picture": "{:.2f} / {:.3f}".format(*evaluation.mean_scores(nearest, pictures)),
            "PSNR on what moves": psnr_within(paint, dataset, [t for t in dataset.traffic if not t.model_labelled]),
            "Gaussians": f"{len(model.gaussians):,}",
            "Steps": f"{trainer.history.steps:,}",
            "Peak GB": f"{peak_gigabytes():.1f}",
        }
        if depth := evaluation.depth_error(model, evaluation.spread_over(pictures, 12)):
            figures = "{median_m:.3f} m; {share_over_a_tenth:.1%}".format(**depth)
            rows["Depth: median error; over a tenth wrong"] = figures
        run = open_run(trainer.base_dir)
        rows |= simulator.figures(run, path)
        whole = evaluation.mean_scores(evaluation.reproduced_by(run.model), new_views(run.dataset))
        rows["Held-out PSNR / SSIM once the scene is made whole"] = "{:.2f} / {:.3f}".format(*whole)
        table = markdown(["", "Measured"], rows.items())
    shares = _shares(lambda: [trainer.train_iteration(1) for _ in range(100)])
    return table + "\n\n" + markdown(["Part of a step", "Share"], [(k, f"{v:.0%}") for k, v in shares.items()])


def _shares(work: Callable[[], object]) -> dict[str, float]:
    """By a clock around each kernel. A tracing profiler would slow the Python between them, and inflate its share."""
    spent: dict[str, float] = Counter()  # type: ignore[assignment]

    def clocked(kernel: Callable[..., Any], part: str) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = kernel(*arguments)
            spent[part] += time.perf_counter() - start
            return result

        return run

    with contextlib.ExitStack() as stack:
        for name, part in KERNELS.items():
            target = f"nerfdrive_plugin.scene.backends.cpu.{name}"
            stack.enter_context(mock.patch(target, clocked(pkgutil.resolve_name(target), part)))
        total = seconds_of(work)
    return {part: seconds / total for part, seconds in spent.items()} | {"all else": 1 - sum(spent.values()) / total}
