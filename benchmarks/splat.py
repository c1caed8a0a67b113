"""`nerfdrive-splat` with its defaults, on held-out pictures and as a simulator, and where a step's time goes."""

import cProfile
import pstats
from pathlib import Path

from benchmarks import simulator
from benchmarks.harness import Changes, Settings, changed, markdown, our_config, peak_gigabytes, prepared, seconds_of
from benchmarks.traffic import psnr_within
from nerfdrive_plugin.studio.eval import evaluation

KERNELS = {
    "compositing, backward": ("composite_backward",),
    "compositing and sorting": ("composite",),
    "projection, both ways": ("project", "project_backward"),
    "Adam": ("adam_step",),
    "culling and binning": ("find_visible", "bin_splats"),
    "L1 and SSIM": ("_loss",),
}


def measure(settings: Settings) -> str:
    path = settings.output / f"{settings.drive().name}.nerfdrive"
    return settings.apart(_run, [(settings.on_drive() | {"max_minutes": settings.minutes}, path)])[0]


def _run(changes: Changes, path: Path) -> str:
    with prepared(changed(our_config("nerfdrive-splat"), changes)) as trainer:
        trainer.train()
        model, history, dataset = trainer.pipeline.model, trainer.history, trainer.pipeline.model.dataset
        paint, nearest = evaluation.reproduced_by(model), evaluation.nearest_training_picture(dataset)
        rows = {
            "Held-out PSNR / SSIM": "{:.2f} / {:.3f}".format(*evaluation.mean_scores(paint, dataset.held_out)),
            "Nearest training picture": "{:.2f} / {:.3f}".format(*evaluation.mean_scores(nearest, dataset.held_out)),
            "PSNR on what moves": psnr_within(paint, dataset, [t for t in dataset.traffic if not t.model_labelled]),
            "Gaussians": f"{len(model.gaussians):,}",
            "Steps": f"{history.steps:,}",
            "Peak GB": f"{peak_gigabytes():.1f}",
        }
        if depth := evaluation.depth_error(model, evaluation.spread_over(dataset.held_out, 12)):
            rows["Depth: median error; over a tenth wrong"] = "{median_m:.3f} m; {share_over_a_tenth:.1%}".format(
                **depth
            )
        table = markdown(["", "Measured"], (rows | simulator.figures(trainer.base_dir, path)).items())

    with cProfile.Profile() as profile:
        total = seconds_of(lambda: [trainer.train_iteration(1) for _ in range(100)])
    own = [(function[2], entry[2]) for function, entry in pstats.Stats(profile).stats.items()]  # type: ignore[attr-defined]
    shares = {part: sum(seconds for name, seconds in own if name in names) / total for part, names in KERNELS.items()}
    shares["all else"] = 1 - sum(shares.values())
    return table + "\n\n" + markdown(["Part of a step", "Share"], [(k, f"{v:.0%}") for k, v in shares.items()])
