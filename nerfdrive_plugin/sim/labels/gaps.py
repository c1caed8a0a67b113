"""What the labels lack, and which of them a model made."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.sim.labels.picture import Label, is_drawn
from nerfdrive_plugin.support.messages import some_of
from nerfdrive_plugin.survey.tracking.detector import Detection
from nerfdrive_plugin.traffic.cast import Cast

Detect = Callable[[np.ndarray], list[Detection]]
MIN_OVERLAP = 0.3
"""The intersection over union with a label's box at which a detection is of that object. Its class does not matter."""
MIN_COVER = 0.5
"""A detection that labelled pixels fill to this share is a part of one, such as its driver."""


def unlabelled(detections: Iterable[Detection], labels: Sequence[Label], shape: tuple[int, ...]) -> list[Detection]:
    """Those that no label accounts for, in whole pixels of a picture of that shape."""
    height, width = shape[:2]
    is_labelled = np.zeros((height, width), bool)
    for label in labels:
        is_labelled[label.window] |= label.mask
    boxes = np.reshape([label.corners for label in labels], (-1, 4))
    missed = []
    for detection in detections:
        corners = detection.corners.round().clip(0, [width, height, width, height]).astype(int)
        left, top, right, bottom = corners
        inside = is_labelled[top:bottom, left:right]
        if inside.size and inside.mean() < MIN_COVER and (_overlaps(corners, boxes) < MIN_OVERLAP).all():
            missed.append(Detection(detection.kind, corners))
    return missed


def _overlaps(box: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    common = (np.minimum(box[2:], boxes[:, 2:]) - np.maximum(box[:2], boxes[:, :2])).clip(min=0).prod(axis=1)
    return common / ((box[2:] - box[:2]).prod() + (boxes[:, 2:] - boxes[:, :2]).prod(axis=1) - common)


def notes_on(cast: Cast, labelled: Iterable[Track]) -> list[str]:
    """From where the scene's boxes came."""
    tracks = list(labelled)
    inserted = [track for track in tracks if track.id not in cast.recorded]
    found = [track for track in tracks if track.id in cast.recorded and track.model_labelled]
    given = len(tracks) - len(inserted) - len(found)
    notes = [
        f"Objects with labels: {given} with the recording's own boxes, {len(found)} model-labelled, "
        f"{len(inserted)} inserted. Every mask and 2D box of a recorded object is model-labelled.",
        _what_has_no_box(cast),
    ]
    if absent := [Cast.number(actor.track.id) for actor in cast if not is_drawn(actor)]:
        notes.append(f"The scene was trained without these moving objects, so they have no label: {some_of(absent)}.")
    return notes


def _what_has_no_box(cast: Cast) -> str:
    recorded = cast.recorded.values()
    if any(not actor.track.model_labelled for actor in recorded):
        return "An object that the recording's own boxes left out, as they often do far ones, shows without a label."
    if any(actor.role == "parked" for actor in recorded):
        lacking = "people, bicycles and trucks that stand, and the cars that nerfdrive did not find,"
    elif recorded:
        lacking = "parked cars and all else that stands"
    else:
        lacking = "all of its objects"
    return f"The labels are not complete: the recording gave no boxes, so {lacking} show without a label."
