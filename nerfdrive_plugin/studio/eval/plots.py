"""A report's plots."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from nerfdrive_plugin.studio.training.history import History
from nerfdrive_plugin.support.figures import DEPTH_COLOURS, DEPTH_RANGE

WIDTH_INCHES = 6.0
"""The lettering of a wider plot is too small to read on a phone."""


def loss(history: History) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, 3.2))
    axes = figure.subplots()
    steps, _, losses = np.array(history.losses).T
    window = np.ones(max(1, len(losses) // 60))
    smooth = np.convolve(losses, window, "same") / np.convolve(np.ones_like(losses), window, "same")
    axes.plot(steps, losses, color="C0", alpha=0.25, linewidth=0.8)
    axes.plot(steps, smooth, color="C0")
    upright: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "rotation": 90, "va": "top", "size": 9}
    for step, rate in history.rates[1:]:
        axes.axvline(step, color="C1", linestyle=":")
        axes.text(step, 0.97, f"rate {rate:.3g}", ha="right", **upright)
    for step, factor in history.shrinks[1:]:
        axes.axvline(step, color="C2", linestyle="--")
        axes.text(step, 0.97, "full size" if factor == 1 else f"1/{factor} size", ha="right", **upright)
    axes.set(xlabel="step", ylabel="training loss", yscale="log")
    return figure


def poses(refinement: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, 4.4), layout="tight")
    curves = {"in all": refinement["total"]}
    if refinement["registration"]:
        curves |= {"by the LiDAR": refinement["registration"], "by training": refinement["body"]}
    above, below = figure.subplots(2, 1, sharex=True)
    for axes, unit in ((above, "metres"), (below, "degrees")):
        for (label, curve), style in zip(curves.items(), (".-", "--", ":")):
            axes.plot(refinement["body"]["frames"], curve[unit], style, label=label)
        axes.set(ylabel=unit, ylim=(0, None))
    below.set(xlabel="frame")
    if len(curves) > 1:
        above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(curves), frameon=False)
    return figure


def depth_scale() -> Figure:
    figure = Figure(figsize=(5, 0.18))
    scale = ScalarMappable(DEPTH_RANGE, DEPTH_COLOURS)
    figure.colorbar(
        scale, figure.add_axes((0, 0, 1, 1)), orientation="horizontal", ticks=[1, 3, 10, 30, 100], format="%g m"
    )
    return figure
