"""Where a training step's time goes, and how near its compositing comes to the processor's peak."""

import contextlib
import pkgutil
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

import torch

from benchmarks.harness import markdown, peak_flops, seconds_of

STEPS = 100
FORWARD = "compositing and sorting"
BACKWARD = "compositing, backward"
KERNELS = {
    "raster.rasteriser.composite_backward": BACKWARD,
    "raster.rasteriser.composite": FORWARD,
    "raster.rasteriser.project": "projection, both ways",
    "raster.rasteriser.project_backward": "projection, both ways",
    "rows.adam_step": "Adam",
    "rows.find_visible": "culling and binning",
    "raster.rasteriser.bin_splats": "culling and binning",
    "loss._loss": "L1 and SSIM",
}
FLOPS = {FORWARD: 33, BACKWARD: 70}
"""Sums and products for one splat at one pixel, counted in `compositing.py`. Sorting and listing count as none."""
BLOCK_PIXELS = 16


def of_a_step(trainer: Any) -> str:
    """By a clock around each kernel. A tracing profiler would slow the Python between them, and inflate its share."""
    spent: dict[str, float] = defaultdict(float)
    blended = []

    def clocked(kernel: Callable[..., Any], part: str) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = kernel(*arguments)
            spent[part] += time.perf_counter() - start
            if part == FORWARD:
                blended.append(arguments[0].blended)
            return result

        return run

    with contextlib.ExitStack() as stack:
        for name, part in KERNELS.items():
            target = f"nerfdrive_plugin.scene.backends.cpu.{name}"
            stack.enter_context(mock.patch(target, clocked(pkgutil.resolve_name(target), part)))
        total = seconds_of(lambda: [trainer.train_iteration(step) for step in range(STEPS)])
    spent["all else"] = total - sum(spent.values())
    if not blended:  # On a GPU.
        return f"A step takes {1000 * total / STEPS:.0f} ms."
    blends = sum(int(counts.sum()) for counts in blended)
    peak = peak_flops(torch.float32)
    of_peak = {part: f"{flops * BLOCK_PIXELS * blends / spent[part] / peak:.0%}" for part, flops in FLOPS.items()}
    rows = [(part, f"{seconds / total:.0%}", of_peak.get(part, "")) for part, seconds in spent.items()]
    per_pixel = blends / sum(counts.size for counts in blended)
    summary = f"A step takes {1000 * total / STEPS:.0f} ms, and a pixel blends {per_pixel:.0f} splats."
    return (
        markdown(["Part of a step", "Share of its time", f"Share of {peak / 1e9:.0f} GFLOP/s"], rows) + "\n\n" + summary
    )
