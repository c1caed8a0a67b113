"""Held-out scores against training time, with speed and memory, for every method on one drive.

A stock method needs a minute for a picture on a CPU, so all methods are scored on the same sample of every held-out
picture: a lattice of every 10th pixel each way for PSNR, and one patch for SSIM.
"""

import os
import tempfile
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure

from benchmarks.harness import Changes, Settings, changed, markdown, our_config, peak_gigabytes, prepared, seconds_of
from benchmarks.stock import stand_in_for_lpips, stock_config
from nerfdrive_plugin.studio.data.dataset import Dataset, Picture
from nerfdrive_plugin.studio.dataparser import cameras_from_pictures
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.studio.metrics import psnr, ssim
from nerfdrive_plugin.support.figures import png_of
from nerfdrive_plugin.support.files import write_bytes, write_json

STOCK = ("nerfacto", "vanilla-nerf")
NO_LIDAR = "splat-without-lidar"
METHODS = (*STOCK, "one-camera", "two-cameras", "long-range", "nerfdrive-splat", NO_LIDAR)
STRIDE = 10
PATCH = 20
SHARES = {"slow": (0.2, 1.0), "quick": (0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.04, 0.06, 0.1, 0.2, 0.4, 0.7, 1.0)}


@dataclass
class Result:
    curve: list[tuple[float, float, float]] = field(default_factory=list)
    """Seconds, PSNR and SSIM."""
    nearest: tuple[float, float] = (0.0, 0.0)
    steps: int = 0
    startup: float = 0.0
    seconds_per_frame: float = 0.0
    gigabytes: float = 0.0


def measure(settings: Settings) -> str:
    names = list(settings.chosen(dict.fromkeys(METHODS)))
    stand_in_for_lpips()
    results = dict(zip(names, settings.apart(_train, [(n, settings.on_drive(), 60 * settings.minutes) for n in names])))
    write_json(settings.output / "quality.json", {name: vars(result) for name, result in results.items()})
    write_bytes(settings.output / "quality.png", png_of(_plot(results)))
    nearest = next(iter(results.values())).nearest
    rows = [["nearest training picture", f"{nearest[0]:.1f}", f"{nearest[1]:.3f}", "", "", "", ""]]
    for name, r in results.items():
        seconds, score, structure = r.curve[-1]
        speeds = f"{r.steps / seconds:.1f}", f"{1 / r.seconds_per_frame:.3g}"
        rows.append([name, f"{score:.1f}", f"{structure:.3f}", *speeds, f"{r.gigabytes:.1f}", f"{r.startup:.0f}"])
    table = markdown(["Method", "PSNR", "SSIM", "Steps/s", "Frames/s", "Peak GB", "Start-up (s)"], rows)
    if {"nerfacto", "nerfdrive-splat"} <= results.keys():
        theirs = results["nerfacto"]
        ours = results["nerfdrive-splat"]
        if reached := next((seconds for seconds, score, _ in ours.curve if score >= theirs.curve[-1][1]), None):
            share = (theirs.startup + theirs.curve[-1][0]) / (ours.startup + reached)
            table += f"\n\nWith start-up, nerfdrive-splat passes nerfacto's last score in 1/{share:.0f} of its time."
        table += f"\nIt renders {theirs.seconds_per_frame / ours.seconds_per_frame:,.0f} times as fast."
    return table


def _train(name: str, changes: Changes, seconds: float) -> Result:
    from nerfstudio.engine.callbacks import TrainingCallback, TrainingCallbackLocation

    cache = tempfile.TemporaryDirectory()
    os.environ["NERFDRIVE_CACHE"] = cache.name  # Start-up includes filling it.
    started = time.perf_counter()
    result = Result()
    if name == NO_LIDAR:
        name = "nerfdrive-splat"
        changes = changes | {"model.use_lidar": False, "data.find_traffic": False}
    if name in STOCK:
        torch.hub.set_dir(stand_in_for_lpips() / "hub")
    config = stock_config(name, changes) if name in STOCK else changed(our_config(name), changes)
    if name not in STOCK:
        config.max_minutes = seconds / 60
    with prepared(config) as trainer:
        model = trainer.pipeline.model
        dataset = trainer.pipeline.datamanager.dataparser.dataset
        due = [share * seconds for share in SHARES["quick" if name == "nerfdrive-splat" else "slow"]]

        def after_step(step: int) -> None:
            nonlocal started
            if step == 0:
                result.startup = time.perf_counter() - started
                started = time.perf_counter()
            spent = time.perf_counter() - started if name in STOCK else trainer.history.seconds
            if due and spent >= due[0] - 1e-6:
                due.pop(0)
                result.steps = step
                with trainer.paused_clock() if name not in STOCK else torch.no_grad():
                    started += seconds_of(lambda: result.curve.append((spent, *_scores(model, dataset))))
                trainer.stop_training |= not due

        trainer.callbacks.append(TrainingCallback([TrainingCallbackLocation.AFTER_TRAIN_ITERATION], after_step, 1))
        trainer.train()
    result.gigabytes = peak_gigabytes()
    result.seconds_per_frame = _seconds_per_frame(model.eval(), dataset)
    nearest = evaluation.nearest_training_picture(dataset)
    result.nearest = _mean_over_samples(dataset, lambda picture, at: nearest(picture)[at])
    cache.cleanup()
    return result


def _mean_over_samples(dataset: Dataset, colours_at: Any) -> tuple[float, float]:
    scores = []
    for i, picture in enumerate(dataset.held_out):
        usable = picture.view.mask
        random = np.random.default_rng(i)
        truth = evaluation.original(picture)
        lattice = np.zeros_like(usable)
        lattice[i % STRIDE :: STRIDE, (3 * i) % STRIDE :: STRIDE] = True
        centre = random.choice(np.argwhere(usable))
        lines = (np.arange(size)[max(0, c - PATCH // 2) :][:PATCH] for c, size in zip(centre, usable.shape))
        patch = tuple(np.meshgrid(*lines, indexing="ij"))
        spots = np.nonzero(lattice & usable)
        both = colours_at(picture, tuple(np.concatenate([a, b.ravel()]) for a, b in zip(spots, patch)))
        count = len(spots[0])
        inside = torch.from_numpy(usable[patch])
        if count:
            score = psnr(both[:count], truth[spots], torch.ones(count, dtype=torch.bool))
            scores.append((score, ssim(both[count:].view(*inside.shape, 3), truth[patch], inside)))
    return tuple(np.mean(scores, axis=0).tolist())


@torch.no_grad()
def _colours_at(model: Any, dataset: Dataset, picture: Picture, at: tuple[np.ndarray, ...]) -> torch.Tensor:
    camera = cameras_from_pictures(dataset, [picture]).to(model.device)
    if getattr(model, "renders_quickly", False):
        return model.get_outputs_for_camera(camera)["rgb"].cpu()[at]
    rays = camera.generate_rays(0, coords=torch.from_numpy(np.stack(at, axis=1)[None] + 0.5).float())
    outputs = model.get_outputs_for_camera_ray_bundle(rays)
    return outputs.get("rgb", outputs.get("rgb_fine"))[0].cpu()


def _scores(model: Any, dataset: Dataset) -> tuple[float, float]:
    model.eval()
    return _mean_over_samples(dataset, lambda picture, at: _colours_at(model, dataset, picture, at))


def _seconds_per_frame(model: Any, dataset: Dataset) -> float:
    """Of the first view. A method that casts rays is timed on 4,096 of them and scaled to the picture."""
    pictures = [picture for picture in dataset.held_out if picture.view is dataset.views[0]]
    at = np.nonzero(np.ones_like(dataset.views[0].mask))
    rays = tuple(axis[:4096] for axis in at)
    if getattr(model, "renders_quickly", False):
        return seconds_of(lambda: [_colours_at(model, dataset, picture, rays) for picture in pictures]) / len(pictures)
    return seconds_of(lambda: _colours_at(model, dataset, pictures[0], rays)) * len(at[0]) / len(rays[0])


def _plot(results: dict[str, Result]) -> Figure:
    figure = Figure(figsize=(11, 4), layout="tight")
    for column, (axes, label) in enumerate(zip(figure.subplots(1, 2), ("held-out PSNR (dB)", "held-out SSIM"))):
        for name, result in results.items():
            axes.plot(*np.array(result.curve).T[[0, column + 1]], ".-", label=name)
        axes.axhline(result.nearest[column], color="0.5", linestyle=":", label="nearest training picture")
        axes.set(xscale="log", xlabel="training time (s)", ylabel=label)
    axes.legend(fontsize=8)
    return figure
