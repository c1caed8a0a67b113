"""What the trials amount to, as plain values."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from nerfdrive_plugin.studio.eval.fidelity import agreement
from nerfdrive_plugin.studio.eval.fidelity.agreement import Pair
from nerfdrive_plugin.studio.eval.fidelity.answers import Boxes, Kind
from nerfdrive_plugin.studio.eval.fidelity.trials import Trial

Measure = Callable[[Sequence[Pair]], float | None]
MEASURES = {
    "boxes": f"F1 of boxes that have the same label and an IoU of {agreement.MIN_IOU} or more",
    "mask": "mean IoU of the classes other than 0",
    "vector": "R², which is 1 - mean squared difference / variance over a view's real pictures",
}
FEW_BOXES = 30
"""With fewer, a single box moves F1 by 0.02 or more."""
HIGH_FLOOR_SHARE = 0.9
"""A floor above this share of the ceiling leaves too little room to tell a good scene from a bad one."""


def summarise(trials: Sequence[Trial], kind: Kind) -> dict[str, Any]:
    views: dict[str, list[Trial]] = {}
    for trial in trials:
        views.setdefault(trial.picture.view.name, []).append(trial)
    groups = list(views.values())
    measure = _measure_for(kind, groups)
    is_constant = _is_constant(groups)
    overall = _scores(groups, measure, withheld=is_constant)
    by_view = [
        {"view": name} | _scores([own], _measure_for(kind, [own]), withheld=_is_constant([own]))
        for name, own in views.items()
    ]
    pairs = [(trial.real, trial.rendered) for trial in trials]
    return {
        "returns": kind,
        "measure": MEASURES[kind],
        **overall,
        "rms_difference": agreement.mean_squared_difference(pairs) ** 0.5 if kind == "vector" else None,
        "classes": _classes(pairs, kind),
        "warnings": _warnings(trials, kind, overall, is_constant),
        "views": by_view,
        "frames": [_frame(trial, measure, kind) for trial in trials],
    }


def _measure_for(kind: Kind, groups: list[list[Trial]]) -> Measure:
    if kind == "vector":
        variance = agreement.variance_within([[trial.real for trial in group] for group in groups])
        return partial(agreement.r_squared, variance=variance)
    return agreement.f1 if kind == "boxes" else agreement.mean_iou


def _is_constant(groups: list[list[Trial]]) -> bool:
    """Whether each view has one answer for all its real pictures. A lone picture is set against its render."""
    for first, *rest in groups:
        others = [trial.real for trial in rest] or [first.rendered]
        if not all(agreement.are_equal(first.real, other) for other in others):
            return False
    return True


def _scores(groups: list[list[Trial]], measure: Measure, withheld: bool) -> dict[str, Any]:
    trials = [trial for group in groups for trial in group]
    comparisons = {
        "agreement": [(trial.real, trial.rendered) for trial in trials],
        "ceiling": [(trial.real, trial.moved) for trial in trials],
        "floor": [pair for group in groups for pair in _far_apart(group)],
    }
    scores = {name: measure(pairs) if pairs and not withheld else None for name, pairs in comparisons.items()}
    return {"pictures": len(trials)} | scores


def _far_apart(group: list[Trial]) -> list[Pair]:
    """Each real answer, with that of half the drive away."""
    half = len(group) // 2
    if not half:
        return []
    return [(trial.real, other.real) for trial, other in zip(group, group[half:] + group[:half])]


def _classes(pairs: list[Pair], kind: Kind) -> list[dict[str, Any]]:
    if kind == "vector":
        return []
    counts = agreement.counts_of(pairs)
    return [
        {"class": name, "real": counts.real[name], "rendered": counts.other[name], "both": counts.both[name]}
        for name in counts.classes
    ]


def _frame(trial: Trial, measure: Measure, kind: Kind) -> dict[str, Any]:
    return {
        "view": trial.picture.view.name,
        "frame": trial.picture.frame,
        "agreement": measure([(trial.real, trial.rendered)]),
        "ceiling": measure([(trial.real, trial.moved)]),
        "classes": _classes([(trial.real, trial.rendered)], kind),
    }


def _warnings(trials: Sequence[Trial], kind: Kind, overall: dict[str, Any], is_constant: bool) -> list[str]:
    reals = [trial.real for trial in trials]
    if kind != "vector" and not any(real.labels if isinstance(real, Boxes) else real.any() for real in reals):
        return ["The network finds nothing in the real pictures, so they cannot vouch for the scene."]
    if is_constant:
        return ["The network's answer is the same for every real picture of a view, so there is no score."]
    warnings = []
    if overall["floor"] is None:
        lost = "no score: a vector's is measured by how it varies" if kind == "vector" else "no floor"
        warnings.append(f"No view has two pictures with answers to compare, so there is {lost}. Use more frames.")
    elif overall["floor"] > HIGH_FLOOR_SHARE * overall["ceiling"]:
        warnings.append(
            "The floor is about as high as the ceiling, so the agreement says little. The network hardly depends on "
            "the picture, the car hardly moves, or the answers are mostly noise."
        )
    if kind == "boxes" and (boxes := sum(len(real.labels) for real in reals if isinstance(real, Boxes))) < FEW_BOXES:
        warnings.append(f"The real pictures have only {boxes} boxes, so the scores are rough.")
    return warnings
