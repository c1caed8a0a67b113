"""What each model of a real road's faults gains on a drive, by switching it off."""

import numpy as np

from benchmarks.harness import Changes, Settings, markdown, trained
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.data.dataset import traffic_pixels

OPTIONS = ("refine_poses", "appearance", "rolling_shutter", "traffic")
ROWS: dict[str, Changes] = {
    "all-on": {},
    "all-off": {f"model.{name}": False for name in OPTIONS},
    **{f"no-{name.replace('_', '-')}": {f"model.{name}": False} for name in OPTIONS},
}


def measure(settings: Settings) -> str:
    rows, common = settings.chosen(ROWS), settings.on_drive() | {"max_minutes": settings.minutes}
    results = settings.apart(_run, [(common | changes,) for changes in rows.values()])
    return markdown(
        ["", "PSNR", "SSIM", "PSNR on moving vehicles", "Steps/s"], [[n, *r] for n, r in zip(rows, results)]
    )


def _run(changes: Changes) -> list[str]:
    trainer = trained("nerfdrive-splat", changes)
    scene, paint = trainer.pipeline.model.dataset, evaluation.reproduced_by(trainer.pipeline.model)
    errors = [np.empty(0)]
    for picture in dataset.held_out:
        if (inside := traffic_pixels(picture, dataset.traffic, margin=0.0) & picture.view.mask).any():
            errors.append((paint(picture) - evaluation.original(picture)).square().numpy()[inside].ravel())
    in_boxes = f"{-10 * np.log10(np.concatenate(errors).mean()):.2f}" if len(errors) > 1 else ""
    score, structure = evaluation.mean_scores(paint, dataset.held_out)
    return [f"{score:.2f}", f"{structure:.3f}", in_boxes, f"{trainer.history.steps / trainer.history.seconds:.1f}"]
