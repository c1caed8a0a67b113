"""Stores a tiny run of each method for the current format, which every later release must open and render alike."""

import os
import shutil
from pathlib import Path

import torch
import yaml

from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.files import whole_folder
from nerfdrive_plugin.studio.run_config import FORMAT_VERSION
from nerfdrive_plugin.studio.runs import read_config
from tests.helpers import FISHEYE, FRONT, TINY_NERF, nerfdrive, train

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


def main():
    with whole_folder(Path(__file__).parent / f"v{FORMAT_VERSION}") as root:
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
    main()
