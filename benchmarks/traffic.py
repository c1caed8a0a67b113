"""Found tracks against a drive's own labels: which are found, and how well what moves is then drawn."""

import os
import tempfile
import time
from dataclasses import replace
from unittest import mock

import numpy as np

from benchmarks.harness import Changes, Settings, changed, markdown, our_config, prepared
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.scene.dynamics import MAX_FOOTPRINT_M2
from nerfdrive_plugin.studio.data.dataset import Dataset, traffic_pixels
from nerfdrive_plugin.studio.data.split import split_frames
from nerfdrive_plugin.studio.eval import evaluation
from nerfdrive_plugin.survey.amend import amended
from nerfdrive_plugin.survey.findings import survey
from nerfdrive_plugin.survey.tracking.find import find_tracks

ROWS: dict[str, Changes] = {
    "boxes": {"data.find_traffic": False},
    "boxes-rigid": {"data.find_traffic": False, "model.dynamics": False},
    "found": {"data.use_labels": False},
    "none": {"data.find_traffic": False, "data.use_labels": False},
}
NEAR = 30.0


def follows(found: Track, label: Track, times: np.ndarray) -> np.ndarray:
    """At which of the times both exist, and their centres lie within a metre and half a length."""
    both = np.array([found.exists_at(time) and label.exists_at(time) for time in times])
    apart = np.linalg.norm((found.trajectory.at(times) - label.trajectory.at(times))[:, :2, 3], axis=1)
    return both & (apart < 1.0 + label.size[0] / 2)


def matches(drive: Drive, found: list[Track], labels: list[Track]) -> tuple[list[bool], list[str]]:
    """Whether each label that moves and comes near is followed for half its time near; and what each found track is."""
    hits = []
    for label in labels:
        times = label.trajectory.times
        near = np.linalg.norm(label.trajectory.positions - drive.egomotion.at(times)[:, :3, 3], axis=1) < NEAR
        if label.moves and near.any():
            followed = np.any([follows(track, label, times[near]) for track in found], axis=0)
            hits.append(bool(np.mean(followed) >= 0.5))
    kinds = []
    for track in found:
        shares = [(follows(track, label, track.trajectory.times).sum(), label.moves) for label in labels]
        count, moves = max(shares, default=(0, False))
        kinds.append("unlabelled" if count < 3 else "moving" if moves else "standing")
    return hits, kinds


def measure(settings: Settings) -> str:
    drive = settings.drive()
    frames, _ = split_frames(drive, settings.eval_interval)
    drive = amended(drive, survey(drive, frames))
    labels = read_tracks(drive, drive.frames)
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NERFDRIVE_CACHE=cache):
        start = time.perf_counter()
        found = find_tracks(replace(drive, labels={}), frames)
        seconds = (time.perf_counter() - start) / len(frames)
    hits, kinds = matches(drive, found, labels)
    counts = [kinds.count(kind) for kind in ("moving", "standing", "unlabelled")]
    header = ["Near moving labels found", "Tracks on moving labels", "On standing ones", "On none", "Seconds a frame"]
    rows = settings.chosen(ROWS)
    common = settings.on_drive() | {"max_num_iterations": settings.steps}
    results = settings.apart(_run, [(common | changes, labels) for changes in rows.values()])
    scores = markdown(["", "PSNR", "On what moves", "On people"], [[n, *r] for n, r in zip(rows, results)])
    return markdown(header, [[f"{sum(hits)} of {len(hits)}", *counts, f"{seconds:.2f}"]]) + "\n\n" + scores


def psnr_within(paint: evaluation.Painter, dataset: Dataset, tracks: list[Track]) -> str:
    """Over all held-out pixels inside the tracks' boxes."""
    errors = [
        (paint(picture) - evaluation.original(picture)).square().numpy()[inside].ravel()
        for picture in dataset.held_out
        if (inside := traffic_pixels(picture, tracks, margin=0.0) & picture.view.mask).any()
    ]
    return f"{-10 * np.log10(np.concatenate(errors).mean()):.2f}" if errors else ""


def _run(changes: Changes, labels: list[Track]) -> list[str]:
    with prepared(changed(our_config("nerfdrive-splat"), changes)) as trainer:
        trainer.train()
    paint = evaluation.reproduced_by(trainer.pipeline.model)
    dataset = trainer.pipeline.model.dataset
    moving = [track for track in labels if track.moves]
    people = [track for track in moving if track.size[0] * track.size[1] < MAX_FOOTPRINT_M2]
    whole = evaluation.mean_scores(paint, dataset.held_out)[0]
    return [f"{whole:.2f}", psnr_within(paint, dataset, moving), psnr_within(paint, dataset, people)]
