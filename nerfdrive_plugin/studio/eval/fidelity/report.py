"""`fidelity.json`, and a page with the worst pictures side by side."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from nerfdrive_plugin.drive.images import encode_image
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.eval.evaluation import Painter, reproduced_again_by
from nerfdrive_plugin.studio.eval.fidelity.agreement import matches
from nerfdrive_plugin.studio.eval.fidelity.answers import Answer, Boxes, Kind
from nerfdrive_plugin.studio.eval.fidelity.network import Network
from nerfdrive_plugin.studio.eval.fidelity.summary import summarise
from nerfdrive_plugin.studio.eval.fidelity.trials import Trial, real_image, rendered_image, run_trials
from nerfdrive_plugin.studio.eval.report_page import url_of, write_html
from nerfdrive_plugin.studio.runs import Run
from nerfdrive_plugin.support.files import write_json
from nerfdrive_plugin.support.messages import some_of

AGREED = (0, 200, 255)
"""The colour of what both pictures have. It is told from `DISPUTED` with any colour vision."""
DISPUTED = (255, 110, 0)
"""The colour of what only this picture has."""


def write_report(
    run: Run, network: Network, pictures: Sequence[Picture], folder: Path, worst: int
) -> tuple[Path, dict[str, Any]]:
    """The page, and the facts on it. It shows at most `worst` pictures."""
    folder.mkdir(parents=True, exist_ok=True)
    paint = reproduced_again_by(run.model)
    trials = run_trials(network, paint, pictures)
    assert network.kind is not None
    facts = {"drive": run.dataset.drive.name, "method": run.config.method_name, "network": network.name}
    summary = facts | summarise(trials, network.kind)

    rows = summary["frames"]
    differing = [i for i, row in enumerate(rows) if row["agreement"] is not None and row["agreement"] < 1]
    shown = sorted(differing, key=lambda i: rows[i]["agreement"])[:worst]
    summary["worst"] = [rows[i] for i in shown]
    figures = [_figures(trials[i], paint, network.kind) for i in shown]
    colours = {"agreed": f"rgb{AGREED}", "disputed": f"rgb{DISPUTED}"}
    page = folder / "fidelity.html"
    write_html(page, "fidelity/report.html", **summary, figures=figures, colours=colours, spoken=spoken_score)
    write_json(folder / "fidelity.json", summary)
    return page, summary


def spoken_score(score: float | None) -> str:
    return "none" if score is None else f"{score:.3f}"


def _figures(trial: Trial, paint: Painter, kind: Kind) -> list[dict[str, Any]]:
    return [
        {"title": "Real"} | _figure(real_image(trial.picture), trial.real, trial.rendered, kind),
        {"title": "Rendered"} | _figure(rendered_image(paint, trial.picture), trial.rendered, trial.real, kind),
    ]


def _figure(image: np.ndarray, own: Answer, other: Answer, kind: Kind) -> dict[str, Any]:
    """A picture with its `own` answer, marked by where the `other` has the same."""
    boxes = []
    numbers = ""
    if isinstance(own, Boxes) and isinstance(other, Boxes):
        matched, _ = matches(own, other)
        for index, (label, corners) in enumerate(zip(own.labels, own.corners.tolist())):
            boxes.append({"label": label, "corners": corners, "state": "agreed" if index in matched else "disputed"})
    elif kind == "mask":
        image = _tinted(image, np.asarray(own), np.asarray(other))
    else:
        numbers = some_of([f"{value:.4g}" for value in np.asarray(own)])
    height, width = image.shape[:2]
    url = url_of(encode_image(image, ".png"))
    return {"url": url, "width": width, "height": height, "boxes": boxes, "numbers": numbers}


def _tinted(image: np.ndarray, own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The masks are stretched over the picture, whatever their size."""
    size = image.shape[1], image.shape[0]
    own, other = (cv2.resize(mask, size, interpolation=cv2.INTER_NEAREST_EXACT) for mask in (own, other))
    tint = np.where((own == other)[..., None], AGREED, DISPUTED)
    return np.where(own[..., None] > 0, (image + tint) // 2, image).astype(np.uint8)
