"""Quality away from the recorded path, where there is truth: a camera left out of training, and the generated drive."""

from dataclasses import replace

import numpy as np
import torch

from benchmarks.harness import Changes, Settings, markdown, trained
from benchmarks.truth import rendered_picture, true_picture
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.dataparser import NerfdriveDataParser
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.metrics import psnr

OFFSETS = (0.0, 1.0, 2.0, 3.5)


def measure(settings: Settings) -> str:
    length = {"max_num_iterations": settings.steps}
    on_drive = settings.on_drive()
    calls = [(None, {"data.data": settings.generated(DemoDrive())} | length)]
    first, *others = settings.drive().cameras
    if others and others[0].calibration.body_from_camera[:3, 2] @ first.calibration.body_from_camera[:3, 2] > 0.9:
        calls.append((others[0].name, on_drive | length | {"data.cameras": (first.name,)}))  # type: ignore[arg-type]
    rows = [row for part in settings.apart(_run, calls) for row in part]
    return markdown(["View", "Metres aside", "PSNR", "PSNR of the unmoved picture"], rows)


def _run(other: str | None, changes: Changes) -> list[list[str]]:
    pipeline = trained("nerfdrive-splat", changes).pipeline
    model = pipeline.model
    pictures = [picture for picture in model.dataset.held_out if picture.view.index == 0]
    if other is None:
        rows = []
        demo = DemoDrive()
        everywhere = torch.from_numpy(np.ones_like(pictures[0].view.mask))
        for metres in OFFSETS:
            pairs = [
                ((rendered_picture(model, p, metres), evaluation.original(p)), true_picture(demo, p, metres))
                for p in pictures
            ]
            scores = np.mean([[psnr(image, truth, everywhere) for image in images] for images, truth in pairs], axis=0)
            rows.append(
                [
                    "generated drive, front camera",
                    f"{metres:g}",
                    f"{scores[0]:.1f}",
                    f"{scores[1]:.1f}" if metres else "",
                ]
            )
        return rows

    own = {picture.frame: picture for picture in pictures}
    second = NerfdriveDataParser(replace(pipeline.datamanager.dataparser.config, cameras=(other,))).dataset
    targets = [picture for picture in second.held_out if picture.frame in own]
    step = invert(pictures[0].view.body_from_view) @ targets[0].view.body_from_view

    def paint(picture: Picture) -> torch.Tensor:
        shot = model.recorded_shot(own[picture.frame])
        pose = shot.drive_from_view @ torch.from_numpy(step).to(shot.drive_from_view)
        return model.render(replace(shot, view=picture.view.pinhole, drive_from_view=pose))["rgb"].cpu()

    alike = targets[0].view.mask.shape == pictures[0].view.mask.shape
    unmoved = f"{evaluation.mean_scores(lambda p: evaluation.original(own[p.frame]), targets)[0]:.1f}" if alike else ""
    return [
        [
            f"{pictures[0].view.name}, trained on",
            "0",
            f"{evaluation.mean_scores(evaluation.reproduced_by(model), pictures)[0]:.1f}",
            "",
        ],
        [
            f"{other}, never seen",
            f"{np.linalg.norm(step[:3, 3]):.2f}",
            f"{evaluation.mean_scores(paint, targets)[0]:.1f}",
            unmoved,
        ],
    ]
