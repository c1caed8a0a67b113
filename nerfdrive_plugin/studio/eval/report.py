"""What a report says of a run."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.drive.images import encode_image
from nerfdrive_plugin.geometry.curves import distances_along
from nerfdrive_plugin.geometry.manoeuvres import Vector, shifted
from nerfdrive_plugin.geometry.poses import degrees_of, invert
from nerfdrive_plugin.scene.sensors.camera import to_uint8
from nerfdrive_plugin.studio.data.cache import read_cached_mask
from nerfdrive_plugin.studio.data.dataset import Picture
from nerfdrive_plugin.studio.eval import evaluation, plots
from nerfdrive_plugin.studio.eval.report_page import write_page
from nerfdrive_plugin.studio.runs import Run
from nerfdrive_plugin.support.figures import coloured_depth, png_of
from nerfdrive_plugin.support.files import safe_name
from nerfdrive_plugin.support.messages import progress_bar
from nerfdrive_plugin.survey.amend import corrections_at

Frame = Literal["drive", "body", "camera"]
ASIDE_M = (2.0, -2.0, 3.5, -3.5)


class _Scores(NamedTuple):
    psnr: float
    ssim: float
    nearest_psnr: float
    nearest_ssim: float


def write_report(
    run: Run, folder: Path | None, shift: Vector, frame: Frame, seed: int, frames: int | None
) -> tuple[Path, dict[str, Any]]:
    """The page, and the facts on it. `frames` is how many held-out ones to score."""
    folder = folder or run.folder / "report"
    folder.mkdir(parents=True, exist_ok=True)
    facts, pictures = gather(run, shift, frame, seed, frames or (None if run.model.renders_quickly else 3))
    return write_page(folder, facts, pictures), facts


def gather(
    run: Run, shift: Vector, frame: Frame, seed: int, frames: int | None
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Plain values, and PNG files by name."""
    dataset = run.dataset
    history = run.history
    random = np.random.default_rng(seed)
    pictures = {"loss.png": png_of(plots.loss(history)), "depth-scale.png": png_of(plots.depth_scale())}
    shown = []
    for i, camera in progress_bar(enumerate(dataset.drive.cameras), "Rendering", len(dataset.drive.cameras)):
        if candidates := [picture for picture in dataset.training if picture.view is dataset.main_view(i)]:
            picture = candidates[random.integers(len(candidates))]
            images = _four_ways(run, picture, shift, frame)
            files = {kind: f"{safe_name(camera.name)}-{kind}.png" for kind in images}
            pictures |= {files[kind]: encode_image(image, ".png") for kind, image in images.items()}
            shown.append({"camera": camera.name, "frame": picture.frame, "files": files})
    paint = evaluation.reproduced_again_by(run.model)
    scores = _held_out_scores(run, paint, frames)
    facts = {
        "method": run.config.method_name,
        "drive": dataset.drive.name,
        "steps": history.steps,
        "training_seconds": history.seconds,
        **run.trained_with,
        "loss": [[step, loss] for step, _, loss in history.losses],
        "learning_rate_drops": history.rates[1:],
        "picture_shrinks": history.shrinks,
        "perturbation": {"metres": list(shift), "frame": frame},
        "pictures": shown,
        "held_out": _means_by_camera(run, scores),
        "held_out_pictures": _worst_and_median(scores, paint, pictures),
        "depth_error": evaluation.depth_error(run.model, evaluation.spread_over(dataset.held_out, frames)),
        "aside": _from_the_side(run, pictures),
        "lane_map": _lane_map(run, pictures),
        "held_out_frames": len(dataset.held_out_frames),
        "refinement": _refinement(run),
        "shutters": _shutters(run),
        "settings": _settings(run),
    }
    if facts["refinement"]:
        pictures["poses.png"] = png_of(plots.poses(facts["refinement"]))
    return facts, pictures


def _four_ways(run: Run, picture: Picture, shift: Vector, frame: Frame) -> dict[str, np.ndarray]:
    model = run.model
    shot = run.model.recorded_shot(picture)
    pose = shifted(model.rig.trajectory().at(picture.time), model.rig.extrinsics()[picture.view.camera], shift, frame)
    moved = torch.from_numpy(pose @ shot.view.camera_from_view).to(shot.drive_from_view)
    outputs = model.render(shot)
    usable = picture.view.mask[..., None]
    images = {
        "original": picture.pixels(),
        "reproduced": to_uint8(outputs["rgb"].cpu()),
        "perturbed": to_uint8(model.render(replace(shot, drive_from_view=moved))["rgb"].cpu()),
        "depth": coloured_depth(outputs["depth"][..., 0].cpu().numpy()),
    }
    return {kind: image * usable for kind, image in images.items()}


def _from_the_side(run: Run, pictures: dict[str, bytes]) -> list[dict[str, Any]]:
    """Adds the front camera's pictures from beside the path, if the method is quick enough."""
    own = [picture for picture in run.dataset.training if picture.view is run.dataset.main_view(0)]
    views = []
    for metres in ASIDE_M if own and run.model.renders_quickly else ():
        image = _four_ways(run, own[len(own) // 2], (0.0, metres, 0.0), "body")["perturbed"]
        name = f"aside{metres:+g}.png"
        pictures[name] = encode_image(image, ".png")
        views.append({"metres_left": metres, "file": name})
    return views


def _lane_map(run: Run, pictures: dict[str, bytes]) -> dict[str, Any] | None:
    """Adds the picture of the map that an export of this run gets."""
    from nerfdrive_plugin.finish.road_map.picture import draw_road_map

    if run.model.scene is None:
        return None
    world = run.world()
    pictures["lanes.png"] = png_of(draw_road_map(world.road_map, world.scene, world.setting))
    lanes = world.road_map.lanes
    metres = np.array([distances_along(lane.centre)[-1] for lane in lanes])
    confidence = float(np.average([lane.confidence for lane in lanes], weights=metres)) if metres.any() else 0.0
    return {"lanes": len(lanes), "metres": float(metres.sum()), "confidence": confidence}


def _held_out_scores(run: Run, paint: evaluation.Painter, frames: int | None) -> dict[Picture, _Scores]:
    dataset = run.dataset
    chosen = evaluation.spread_over(run.dataset.held_out, frames)
    masks = dict(
        zip(dataset.held_out, run.pipeline.datamanager.dataparser.get_dataparser_outputs("test").mask_filenames or [])
    )
    nearest = evaluation.nearest_training_picture(dataset)
    scores = {}
    for picture in progress_bar(chosen, "Scoring", len(chosen)):
        mask = read_cached_mask(masks[picture]) if masks else picture.view.mask
        if mask.any():
            ours = evaluation.score(paint, picture, mask)
            scores[picture] = _Scores(*ours, *evaluation.score(nearest, picture, mask))
    return scores


def _means_by_camera(run: Run, scores: dict[Picture, _Scores]) -> list[dict[str, Any]]:
    rows = []
    for index, camera in enumerate(run.dataset.drive.cameras):
        if own := [values for picture, values in scores.items() if picture.view.camera == index]:
            means = _Scores(*np.mean(own, axis=0).tolist())
            rows.append({"camera": camera.name, "pictures": len(own)} | means._asdict())
    return rows


def _worst_and_median(
    scores: dict[Picture, _Scores], paint: evaluation.Painter, pictures: dict[str, bytes]
) -> list[dict[str, Any]]:
    """Adds those two held-out pictures, by PSNR, as they were recorded and as they are rendered."""
    ranked = sorted(scores, key=lambda picture: scores[picture].psnr)
    shown = []
    for rank, picture in zip(("worst", "median"), ranked[:1] + ranked[len(ranked) // 2 :]):
        images = {"original": picture.pixels(), "reproduced": to_uint8(paint(picture))}
        files = {kind: f"held-out.{rank}-{kind}.png" for kind in images}
        usable = picture.view.mask[..., None]
        pictures |= {files[kind]: encode_image(image * usable, ".png") for kind, image in images.items()}
        where = {"view": picture.view.name, "frame": picture.frame}
        shown.append({"rank": rank, **where, "psnr": scores[picture].psnr, "files": files})
    return shown


def _refinement(run: Run) -> dict[str, Any] | None:
    """How far the LiDAR's `registration` moved the body, how far training then moved it (`body`), and the `total`."""

    def moved(before: np.ndarray, after: np.ndarray) -> dict[str, list[float]]:
        change = invert(before) @ after
        return {
            "metres": np.linalg.norm(change[:, :3, 3], axis=1).tolist(),
            "degrees": degrees_of(change[:, :3, :3]).tolist(),
        }

    rig = run.model.rig
    drive = run.dataset.drive
    findings = run.dataset.memory.findings
    is_registered = "corrections" in findings
    if not is_registered and not run.config.pipeline.model.refine_poses:
        return None
    # A run's drive, and so what its rig calls recorded, has the registration in it already.
    registered = drive.trajectory.poses
    recorded = registered @ invert(corrections_at(findings, drive.times)) if is_registered else registered
    refined = rig.trajectory().at(drive.times)
    return {
        "registration": moved(recorded, registered) if is_registered else None,
        "body": {"frames": drive.frames} | moved(registered, refined),
        "total": moved(recorded, refined),
        "mountings": {"cameras": [camera.name for camera in drive.cameras]}
        | moved(rig.recorded_extrinsics, rig.extrinsics()),
    }


def _shutters(run: Run) -> list[dict[str, Any]]:
    if run.model.scene is None or (shutter := run.model.scene.shutter) is None:
        return []
    rows = []
    for index, camera in enumerate(run.dataset.drive.cameras):
        offset, _ = shutter(index)
        readout = shutter.readout_of(index)
        times = {"offset_ms": 1000 * float(offset), "readout_ms": 1000 * readout.seconds}
        rows.append({"camera": camera.name, **times, "by_columns": readout.by_columns})
    return rows


def _settings(run: Run) -> dict[str, str]:
    config = run.config
    pipeline = run.config.pipeline
    lengths = {name: getattr(config, name, None) for name in ("epochs", "max_num_iterations", "max_minutes")}
    sections = {
        "": {name: value for name, value in lengths.items() if value} | {"seed": config.machine.seed},
        "data.": asdict(pipeline.datamanager.dataparser) | {"cameras": [c.name for c in run.dataset.drive.cameras]},
        "model.": asdict(pipeline.model),
        "learning rate of ": {name: config.optimizers[name]["optimizer"].lr for name in run.model.get_param_groups()},
    }
    hidden = {"_target", "enable_collider", "collider_params", "loss_coefficients", "prompt", "eval_num_rays_per_chunk"}
    hidden |= {"same_size", "load_3D_points", "surveys"}
    return {prefix + k: str(v) for prefix, values in sections.items() for k, v in values.items() if k not in hidden}
