"""Showing a network each held-out picture: as it was recorded, as it is rendered, and moved by a pixel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.scene.sensors.camera import to_uint8
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.eval.evaluation import Painter, spread_over
from nerfdrive_plugin.studio.eval.fidelity.answers import Answer, Boxes
from nerfdrive_plugin.studio.eval.fidelity.network import Network
from nerfdrive_plugin.studio.runs import Run
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar

SLOW_METHOD_FRAMES = 3
"""So many frames are tried by default where a picture can take minutes to render."""


@dataclass(frozen=True, eq=False)
class Trial:
    picture: Picture
    real: Answer
    rendered: Answer
    moved: Answer
    """For the real picture moved by a pixel, and itself moved back."""


def chosen_pictures(run: Run, cameras: Sequence[str], frames: int | None) -> list[Picture]:
    """Held-out ones, of `cameras` or of all."""
    dataset = run.dataset
    indices = {dataset.camera_index(name) for name in cameras}
    pictures = [picture for picture in dataset.held_out if not cameras or picture.view.camera in indices]
    if not pictures:
        remedy = "Train with more frames than --eval-interval, and with that above 0."
        raise NerfdriveError(run.folder, "the run holds no picture out", remedy)
    return spread_over(pictures, frames or (None if run.model.renders_quickly else SLOW_METHOD_FRAMES))


def run_trials(network: Network, paint: Painter, pictures: Sequence[Picture]) -> list[Trial]:
    trials = []
    for picture in progress_bar(pictures, "Running the network", len(pictures)):
        where = f"frame {picture.frame} of {picture.view.name}"
        image = real_image(picture)
        real = network(image, f"the real {where}")
        moved = network(moved_right(image), f"the moved {where}")
        rendered = network(rendered_image(paint, picture), f"the rendered {where}")
        trials.append(Trial(picture, real=real, rendered=rendered, moved=_moved_back(moved, image.shape[1])))
    return trials


def real_image(picture: Picture) -> np.ndarray:
    """Black where the view is not usable, since nothing was learnt there."""
    return np.asarray(picture.pixels()) * picture.view.mask[..., None]


def rendered_image(paint: Painter, picture: Picture) -> np.ndarray:
    return to_uint8(paint(picture)) * picture.view.mask[..., None]


def moved_right(image: np.ndarray) -> np.ndarray:
    """By a pixel. The first column is repeated."""
    return np.concatenate([image[:, :1], image[:, :-1]], axis=1)


def _moved_back(answer: Answer, image_width: int) -> Answer:
    """Otherwise a faultless network would lose much of each thin line, and a render could beat the ceiling."""
    if isinstance(answer, Boxes):
        return replace(answer, corners=answer.corners - (1, 0, 1, 0))
    if answer.ndim == 1:
        return answer
    columns = round(answer.shape[1] / image_width)
    return np.pad(answer[:, columns:], ((0, 0), (0, columns)), mode="edge")
