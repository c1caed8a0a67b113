"""`nerfdrive-splat` with its defaults, scored on whole held-out pictures, and where a step's time goes."""

import cProfile
import pstats

from benchmarks.harness import Changes, Settings, markdown, peak_gigabytes, seconds_of, trained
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
    return settings.apart(_run, [(settings.on_drive() | {"max_minutes": settings.minutes},)])[0]


def _run(changes: Changes) -> str:
    trainer = trained("nerfdrive-splat", changes)
    model, history = trainer.pipeline.model, trainer.history
    paint, pictures = evaluation.reproduced_by(model), model.dataset.held_out
    ours, nearest = (
        evaluation.mean_scores(p, pictures) for p in (paint, evaluation.nearest_training_picture(model.dataset))
    )
    frame_rate = len(pictures) / seconds_of(lambda: [paint(picture) for picture in pictures])
    row = ["{:.2f} / {:.3f}".format(*ours), "{:.2f} / {:.3f}".format(*nearest), f"{len(model.gaussians):,}"]
    row += [f"{history.steps / history.seconds:.1f}", f"{frame_rate:.0f}", f"{peak_gigabytes():.1f}"]
    table = markdown(["PSNR / SSIM", "Nearest training picture", "Gaussians", "Steps/s", "Frames/s", "Peak GB"], [row])

    with cProfile.Profile() as profile:
        total = seconds_of(lambda: [trainer.train_iteration(1) for _ in range(100)])
    own = [(function[2], entry[2]) for function, entry in pstats.Stats(profile).stats.items()]  # type: ignore[attr-defined]
    shares = {part: sum(seconds for name, seconds in own if name in names) / total for part, names in KERNELS.items()}
    shares["all else"] = 1 - sum(shares.values())
    return table + "\n\n" + markdown(["Part of a step", "Share"], [(k, f"{v:.0%}") for k, v in shares.items()])
