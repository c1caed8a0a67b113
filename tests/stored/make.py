"""Stores tiny runs and a scene file in the current formats, which every later release must open and render alike."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
import yaml

from nerfdrive_plugin import Simulator
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.demo.optics import placed
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.scene.file.archive import VERSION, write_scene
from nerfdrive_plugin.studio.run_config import FORMAT_VERSION
from nerfdrive_plugin.studio.runs import open_run, read_config
from nerfdrive_plugin.support.files import whole_folder
from tests.helpers import CALIBRATION, FISHEYE, FRONT, TINY_NERF, editing, nerfdrive, train

NERF = TINY_NERF | {
    "model.width": 16,
    "model.num_fine_samples": 4,
    "model.refine_poses": True,
    "model.cpu_precision": "float32",
}
METHODS = {"vanilla": ("long-range", NERF), "splat": ("nerfdrive-splat", {"model.gaussians_per_metre": 25})}


def render(run, drive, folder):
    """What is compared: real lenses from a new pose, and a stored camera path through ns-render."""
    from nerfstudio.scripts.render import RenderCameraPath

    nerfdrive("repair", run, "--data", drive)
    for camera in (FRONT, FISHEYE):
        nerfdrive("render", run, "--camera", camera, "--shift", 0, 0.5, 0, "--fps", 4, "--output", folder / camera)
    path = {"camera_path_filename": run / "camera_paths/lane.json", "output_format": "images", "image_format": "png"}
    RenderCameraPath(run / "config.yml", output_path=folder / "lane", **path).main()


def simulated(path):
    """What is compared of a scene file."""
    sim = Simulator.open(path)
    pose = sim.recorded_pose(0.15) @ placed((0, 0.5, 0))
    picture, (origins, directions) = sim.camera(FRONT, pose, 0.15), sim.beams.rays()
    return vars(picture) | {
        "ranges": sim.cast(origins[::20], directions[::20], 0.15),
        "returns": len(sim.lidar(pose, 0.15).points),
        "boxes": np.array([box.centre for box in sim.boxes(pose, 0.15)]),
    }


def store_scene(folder):
    with whole_folder(folder) as root, tempfile.TemporaryDirectory() as scratch:
        write_demo(drive := Path(scratch, "street"), DemoDrive(frames=4, width=48, traffic=True))
        with editing(drive / CALIBRATION) as content:
            content[FRONT] |= {"readout_s": 0.15, "readout_direction": "left_to_right"}
        world = open_run(train("nerfdrive-splat", drive, Path(scratch), 400, METHODS["splat"][1])).world()
        gaussians = world.scene.gaussians  # Few of those that were added, and the nearest surfels, to keep it small.
        gaussians.keep((gaussians.coverage[:, 3] > 0) | (torch.arange(len(gaussians)) % 50 == 0))
        surfels = world.lidar.surfels[:: 1 + len(world.lidar.surfels) // 20_000]
        near = surfels[(np.abs(surfels.means - [4, 0, 0]) < [4, 2.5, 2]).all(axis=1) | (surfels.group > 0)]
        write_scene(root / "street.nerfdrive", world.scene, world.setting, replace(world.lidar, surfels=near))
        np.savez_compressed(root / "expected.npz", **simulated(root / "street.nerfdrive"))


def store_runs(folder):
    with whole_folder(folder) as root:
        os.chdir(root)
        write_demo(
            drive := root / "drive",
            DemoDrive(frames=4, width=48, traffic=True, exposure=0.2, readout_ms=20, lidar=False),
        )
        for name, (method, changes) in METHODS.items():
            changes = changes | {"pipeline.datamanager.fisheyes": True, "data.eval_interval": 3}
            run = train(method, drive, Path("outputs"), 400, changes).rename(root / name)
            nerfdrive("path", run, "--lane-change", 0.3, "--fps", 4, "--output", "outputs/lane.json")
            with torch.no_grad():
                render(run, drive, root / "renders" / name)
            config = read_config(run)  # Without this machine's paths, as a run that has moved.
            datamanager = config.pipeline.datamanager
            config.data = datamanager.data = datamanager.dataparser.data = Path("/elsewhere/drive")
            datamanager.run_dir, config.vis = Path("/elsewhere") / name, "viewer"
            (run / "config.yml").write_text(yaml.dump(config))
        shutil.rmtree("outputs")


if __name__ == "__main__":
    here = Path(__file__).absolute().parent
    for store, folder in ((store_scene, here / f"scene-v{VERSION}"), (store_runs, here / f"v{FORMAT_VERSION}")):
        if not folder.exists():
            store(folder)
