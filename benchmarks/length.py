"""`nerfdrive-splat` on a generated drive of 50 m, and on one of 500 m with ten times the steps."""

from benchmarks.harness import Changes, Settings, markdown, peak_gigabytes, trained
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.studio.eval import evaluation


def measure(settings: Settings) -> str:
    drives = {times: settings.generated(DemoDrive(frames=40 * times, speed=12.8, fisheye=False)) for times in (1, 10)}
    calls = [({"data.data": drive, "max_num_iterations": settings.steps * times},) for times, drive in drives.items()]
    return markdown(
        ["Metres", "Steps", "Gaussians", "Step (ms)", "Peak GB", "Held-out PSNR"], settings.apart(_run, calls)
    )


def _run(changes: Changes) -> list[str]:
    trainer = trained("nerfdrive-splat", changes)
    model = trainer.pipeline.model
    history = trainer.history
    score, _ = evaluation.mean_scores(evaluation.reproduced_by(model), model.dataset.held_out)
    sizes = f"{model.dataset.drive.trajectory.distances[-1]:.0f}", f"{history.steps:,}", f"{len(model.gaussians):,}"
    return [*sizes, f"{1000 * history.seconds / history.steps:.1f}", f"{peak_gigabytes():.1f}", f"{score:.1f}"]
