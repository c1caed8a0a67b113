"""DETR, for the camera's driver. It needs the extra `detector`."""

from functools import cache
from typing import Any

import numpy as np

MODEL = "facebook/detr-resnet-50"
MIN_SCORE = 0.7
SIZE = {"shortest_edge": 320, "longest_edge": 768}
"""What pictures are scaled to. DETR was trained on larger ones, which take longer."""


@cache
def detector() -> tuple[Any, Any]:
    from transformers import AutoConfig, AutoImageProcessor, AutoModelForObjectDetection, logging

    logging.set_verbosity_error()
    config = AutoConfig.from_pretrained(MODEL, use_pretrained_backbone=False)
    return AutoImageProcessor.from_pretrained(MODEL), AutoModelForObjectDetection.from_pretrained(MODEL, config=config)


def detect(picture: np.ndarray) -> list[tuple[str, list[float], float]]:
    """Each object's name, its left, top, right and bottom in pixels, and the detector's confidence."""
    import torch

    prepare, model = detector()
    with torch.no_grad():
        outputs = model(**prepare(images=picture, size=SIZE, return_tensors="pt"))
    (found,) = prepare.post_process_object_detection(outputs, MIN_SCORE, [picture.shape[:2]])
    names = [model.config.id2label[label] for label in found["labels"].tolist()]
    return list(zip(names, found["boxes"].tolist(), found["scores"].tolist()))
