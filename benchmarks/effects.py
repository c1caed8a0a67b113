"""What each model of a real road's faults gains on a drive, by switching it off."""

from benchmarks.harness import Changes, Settings, markdown, trained
from benchmarks.traffic import psnr_within
from nerfdrive_plugin.studio.eval import evaluation

OPTIONS = ("refine_poses", "appearance", "rolling_shutter", "traffic")
ROWS: dict[str, Changes] = {
    "all-on": {},
    "all-off": {f"model.{name}": False for name in OPTIONS},
    **{f"no-{name.replace('_', '-')}": {f"model.{name}": False} for name in OPTIONS},
}


def measure(settings: Settings) -> str:
    rows = settings.chosen(ROWS)
    common = settings.on_drive() | {"max_minutes": settings.minutes}
    results = settings.apart(_run, [(common | changes,) for changes in rows.values()])
    return markdown(
        ["", "PSNR", "SSIM", "PSNR on moving vehicles", "Steps/s"], [[n, *r] for n, r in zip(rows, results)]
    )


def _run(changes: Changes) -> list[str]:
    trainer = trained("nerfdrive-splat", changes)
    dataset = trainer.pipeline.model.dataset
    paint = evaluation.reproduced_by(trainer.pipeline.model)
    in_boxes = psnr_within(paint, dataset, dataset.traffic)
    score, structure = evaluation.mean_scores(paint, dataset.held_out)
    return [f"{score:.2f}", f"{structure:.3f}", in_boxes, f"{trainer.history.steps / trainer.history.seconds:.1f}"]
