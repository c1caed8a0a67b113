"""Trains `nerfdrive-splat` into a folder, scores it, and saves some held-out pictures beside their renders."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.harness import changed, our_config, peak_gigabytes
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.studio.eval import evaluation

MIN_TRAVEL_M = 0.1
"""A held-out picture that is nearer than this to a training picture shows nothing new, and is not scored."""
DEPTH_FRAMES = 12
ALL_ROUND_FRAMES = 4
AHEAD_FRAMES = 10


def trained(folder: Path, changes: dict[str, Any]) -> Any:
    changes = changes | {"data.data": Path(changes["data.data"]), "data.cameras": tuple(changes["data.cameras"])}
    config = changed(our_config("nerfdrive-splat"), changes | {"output_dir": folder / "run", "vis": "none"})
    torch.manual_seed(config.machine.seed)
    config.set_timestamp()
    config.save_config()
    trainer = config.setup(local_rank=0, world_size=1)
    trainer.setup()
    trainer.train()
    return trainer


def shows_something_new(picture: Any, training: list[Any]) -> bool:
    places = np.array([other.drive_from_view[:3, 3] for other in training if other.view is picture.view])
    return np.linalg.norm(places - picture.drive_from_view[:3, 3], axis=1).min() > MIN_TRAVEL_M


def save_pairs(folder: Path, paint: Any, pictures: list[Any]) -> None:
    folder.mkdir()
    for picture in pictures:
        for name, image in (("real", evaluation.original(picture)), ("rendered", paint(picture))):
            pixels = (255 * image.numpy() * picture.view.mask[..., None]).round().astype(np.uint8)
            write_image(folder / f"{picture.view.index}-{picture.frame}-{name}.png", pixels)


def main(folder: str, changes: dict[str, Any], saves_pictures: bool) -> dict[str, Any]:
    trainer = trained(Path(folder), changes)
    model = trainer.pipeline.model.eval()
    dataset = model.dataset
    pictures = [picture for picture in dataset.held_out if shows_something_new(picture, dataset.training)]
    paint = evaluation.reproduced_by(model)
    psnr, ssim = evaluation.mean_scores(paint, pictures)
    found = {"psnr": psnr, "ssim": ssim, "steps": trainer.history.steps, "pictures": len(pictures)}
    found |= evaluation.depth_error(model, evaluation.spread_over(pictures, DEPTH_FRAMES)) or {}
    if saves_pictures:
        ahead = [picture for picture in pictures if picture.view.index == 0]
        save_pairs(Path(folder, "all-round"), paint, evaluation.spread_over(pictures, ALL_ROUND_FRAMES))
        save_pairs(Path(folder, "ahead"), paint, evaluation.spread_over(ahead, AHEAD_FRAMES))
    found["gigabytes"] = peak_gigabytes()
    if getattr(model.scene, "detail", None):
        model.scene.detail = None
        found["bare_psnr"] = evaluation.mean_scores(paint, pictures)[0]
    return found


if __name__ == "__main__":
    print(json.dumps(main(**json.loads(sys.argv[1]))))
