"""`nerfdrive-splat` with its defaults, on held-out pictures and as a simulator, and where a step's time goes."""

from pathlib import Path

from benchmarks import profile, simulator
from benchmarks.harness import Changes, Settings, changed, markdown, our_config, peak_gigabytes, prepared
from benchmarks.manual.in_a_tree.train import shows_something_new
from benchmarks.traffic import psnr_within
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.runs import open_run


def measure(settings: Settings) -> str:
    length = {"max_minutes": settings.minutes} if settings.minutes else {"max_num_iterations": settings.steps}
    scene = settings.scene() if settings.chosen({"simulator": None}) else None
    return settings.apart(_run, [(settings.on_drive() | length, scene)])[0]


def new_views(dataset: Dataset) -> list[Picture]:
    """The held-out pictures at which the car moves."""
    return [picture for picture in dataset.held_out if shows_something_new(picture, dataset.training)]


def _run(changes: Changes, scene: Path | None) -> str:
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
            "Steps; minutes": f"{trainer.history.steps:,}; {trainer.history.seconds / 60:.1f}",
        }
        if depth := evaluation.depth_error(model, evaluation.spread_over(pictures, 12)):
            figures = "{median_m:.3f} m; {share_over_a_tenth:.1%}".format(**depth)
            rows["Depth: median error; over a tenth wrong"] = figures
        rows["Peak GB, with the scoring"] = f"{peak_gigabytes():.1f}"
        if scene is not None:
            run = open_run(trainer.base_dir)
            rows |= simulator.figures(run, scene)
            whole = evaluation.mean_scores(evaluation.reproduced_by(run.model), new_views(run.dataset))
            rows["Held-out PSNR / SSIM once the scene is made whole"] = "{:.2f} / {:.3f}".format(*whole)
    return markdown(["", "Measured"], rows.items()) + "\n\n" + profile.of_a_step(trainer)
