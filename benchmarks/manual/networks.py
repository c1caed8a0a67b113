"""Whether two networks see the same in a render as in the real picture."""

import importlib.util
import os
import runpy
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.manual.trees import ROOT
from nerfdrive_plugin.drive.images import read_image
from nerfdrive_plugin.studio.eval.fidelity import agreement
from nerfdrive_plugin.studio.eval.fidelity.answers import Answer
from nerfdrive_plugin.studio.eval.fidelity.network import Network
from nerfdrive_plugin.studio.eval.fidelity.trials import moved_right
from nerfdrive_plugin.support.messages import NerfdriveError

DETECTOR = "facebook/detr-resnet-50"
MOVED = "moved"
"""The real pictures, a pixel to the right."""


def check_available() -> None:
    if not importlib.util.find_spec("transformers") or not os.environ.get("LANE_NETWORK"):
        remedy = 'Install ".[detector]", and see examples/lane_network.py. Or leave the table out of --tables.'
        raise NerfdriveError("networks", "the table needs transformers, and a file in LANE_NETWORK", remedy)


def agreements(folders: dict[str, Path]) -> dict[str, dict[str, float]]:
    """By measure, and then by the name of a training's folder or `MOVED`."""
    detector = Network.from_detector(DETECTOR)
    segment = runpy.run_path(str(ROOT / "examples/lane_network.py"))["segment"]
    boxes = _pairs(folders, "all-round", lambda image: detector(image, "a picture"))
    masks = _pairs(folders, "ahead", lambda image: np.array(segment(image), np.uint8))

    def overlaps(layer: int) -> dict[str, float]:
        layers = {name: [(np.asarray(a)[layer], np.asarray(b)[layer]) for a, b in own] for name, own in masks.items()}
        return {name: agreement.mean_iou(own) or 0.0 for name, own in layers.items()}

    return {
        "DETR's boxes, F1": {name: agreement.f1(own) or 0.0 for name, own in boxes.items()},
        "Drivable ground, IoU": overlaps(0),
        "Lane markings, IoU": overlaps(1),
    }


def _pairs(
    folders: dict[str, Path], part: str, network: Callable[[np.ndarray], Answer]
) -> dict[str, list[agreement.Pair]]:
    pairs: dict[str, list[agreement.Pair]] = {name: [] for name in (*folders, MOVED)}
    for path in sorted((next(iter(folders.values())) / part).glob("*-real.png")):
        image = read_image(path)
        real = network(image)
        pairs[MOVED].append((real, network(moved_right(image))))
        for name, folder in folders.items():
            pairs[name].append((real, network(read_image(folder / part / path.name.replace("real", "rendered")))))
    return pairs
