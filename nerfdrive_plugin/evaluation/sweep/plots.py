"""A sweep's boundary, as coordinates for SVG in a square of 100 whose y points down."""

from itertools import combinations
from typing import Any

import cv2
import numpy as np

from nerfdrive_plugin.evaluation.summary import Result
from nerfdrive_plugin.evaluation.sweep.search import Estimate

MAX_RANGES = 3
"""Those of most influence are plotted, pair by pair."""
GRID = 41
FINE_GRID = 400
HIDDEN_SAMPLES = 32
"""Of the ranges that a plot does not show."""


def plots_of(
    ranges: list[dict[str, Any]], estimate: Estimate, points: np.ndarray, episodes: list[Result]
) -> list[dict[str, Any]]:
    shown = sorted(np.argsort([-one["influence"] for one in ranges], kind="stable")[:MAX_RANGES].tolist())
    plots = []
    for axes in combinations(shown, 2) if len(shown) > 1 else [tuple(shown)]:
        across = 100 * points[:, axes[0]]
        down = 100 * (1 - points[:, axes[1]]) if len(axes) > 1 else np.full(len(points), 50.0)
        dots = [{"x": x, "y": y, "episode": episode} for x, y, episode in zip(across.round(2), down.round(2), episodes)]
        outline = _failing_region(estimate, list(axes)) if len(estimate.points) else ""
        plots.append({"axes": [ranges[axis] for axis in axes], "dots": dots, "failing": outline})
    return plots


def _failing_region(estimate: Estimate, axes: list[int]) -> str:
    """Where the policy fails for most values of the other ranges."""
    dimensions = estimate.points.shape[1]
    hidden = np.random.default_rng(0).random((HIDDEN_SAMPLES if dimensions > len(axes) else 1, dimensions))
    plane = np.stack(np.meshgrid(np.linspace(0, 1, GRID), np.linspace(1, 0, GRID)), axis=-1)
    places = np.tile(hidden, (GRID, GRID, 1, 1))
    places[..., axes] = plane[:, :, None, : len(axes)]
    values = np.median(estimate(places.reshape(-1, dimensions)).reshape(GRID, GRID, -1), axis=2)

    steps = np.linspace(0, GRID - 1, FINE_GRID + 1, dtype=np.float32)
    fine = cv2.remap(
        values.astype(np.float32), *np.meshgrid(steps, steps), cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    contours, _ = cv2.findContours(np.uint8(fine < 0), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    outlines = (cv2.approxPolyDP(contour, 1.0, True)[:, 0] * 100 / FINE_GRID for contour in contours)
    return " ".join("M" + " ".join(f"{x:g},{y:g}" for x, y in outline) + "Z" for outline in outlines)
