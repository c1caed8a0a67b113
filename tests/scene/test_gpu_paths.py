"""The CUDA branches, on a stand-in device, in a process of their own."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import pytest
import torch

from nerfdrive_plugin.finish.completion.coverage import DISTANCE
from nerfdrive_plugin.scene.backends import usual_backend
from nerfdrive_plugin.scene.backends.registry import backend_named
from nerfdrive_plugin.scene.file.archive import read_scene
from nerfdrive_plugin.studio.runs import open_run
from tests import helpers
from tests.helpers import FRONT, ROOT, TINY_NERF, nerfdrive, train, trainer_for
from tests.scene import stand_in_gpu
from tests.splat.test_kernels import assert_agree, random_scene, values_and_gradients

pytestmark = pytest.mark.slow
SMALL = {"data.cameras": (FRONT,), "data.downscale_factor": 4, "data.last_frame": 1009}
SPLATS = SMALL | {"model.gaussians_per_metre": 12}


def on_the_stand_in(name, *arguments):
    return helpers.shell(sys.executable, "-m", "tests.scene.test_gpu_paths", name, *arguments, cwd=ROOT)


def test_both_methods_train_render_and_export_with_few_waits(drive, tmp_path):
    on_the_stand_in("with_gsplat", drive, tmp_path)
    facts = json.loads((tmp_path / "facts.json").read_text())
    assert 0 < len(facts["waits"]) <= 5, facts
    assert not facts["backward_in_autocast"]
    coverage = read_scene(tmp_path / "a.nerfdrive")[0].gaussians.coverage
    is_made_up = coverage[:, DISTANCE] == 0
    assert is_made_up.sum() > 1000 and (~is_made_up).sum() > 100
    assert open_run(tmp_path / "splat").trained_with["hardware"] == "a stand-in GPU"


def test_a_gpu_without_nvcc_falls_back_on_the_cpu_with_one_line(drive, tmp_path):
    said = on_the_stand_in("without_gsplat", drive, tmp_path).stderr
    assert said.count("Using the CPU") == 1 and "nvcc" in said and (tmp_path / "a.mp4").exists()


def with_gsplat(drive, folder):
    def draw(rows, *rest):
        return backend_named(usual_backend(rows.device)).training.rasterise(rows, *rest)

    on_cpu = values_and_gradients(draw, *(scene := random_scene(9)))
    median = draw(*scene[:2], replace(scene[2], median=True, surface_band=0.1))
    stand_in_gpu.install(mode := stand_in_gpu.StandIn())
    with mode:
        with pytest.raises(RuntimeError, match="both devices"):
            torch.ones(2) + torch.ones(2, device="cuda")
        assert_agree(values_and_gradients(draw, *scene, device="cuda"), on_cpu, 5e-2)
        there = replace(
            scene[2], median=True, surface_band=0.1, poses=scene[2].poses.cuda(), drifts=scene[2].drifts.cuda()
        )
        with mock.patch("nerfdrive_plugin.scene.backends.cuda.MAX_PAIRS", 256 * 100):
            theirs = draw(scene[0].cuda(), scene[1].cuda(), there)
        assert 0 < mode.most_pairs <= 100 * len(scene[0])
        assert (theirs.front.cpu() == median.front).float().mean() > 0.98
        assert (theirs.depth.cpu() - median.depth).abs().median() < 1e-3

        trainer = trainer_for("nerfdrive-splat", drive, folder / "splat", SPLATS | {"max_num_iterations": 101})
        trainer.train()
        mode.waits.clear()
        trainer.train_iteration(3)
        waits = list(mode.waits)
        nerf = train("one-camera", drive, folder / "nerf", 2, SMALL | TINY_NERF | {"model.refine_poses": True})
        for run in (trainer.base_dir, nerf):
            nerfdrive("report", run)
        for name in ("a.nerfdrive", "a.ply"):
            nerfdrive("export", trainer.base_dir, "--output", folder / name)
        nerfdrive("render", folder / "a.nerfdrive", "--scenario", "cut-in", "--fps", 2, "--as-drive", folder / "new")
    (folder / "facts.json").write_text(json.dumps({"waits": waits, "backward_in_autocast": mode.backward_in_autocast}))


def without_gsplat(drive, folder):
    from nerfstudio.scripts.eval import ComputePSNR

    stand_in_gpu.install(mode := stand_in_gpu.StandIn(), built=False)
    with mode:
        run = train("nerfdrive-splat", drive, folder, 3, SPLATS)
        nerfdrive("render", run, "--output", folder / "a.mp4")
        ComputePSNR(run / "config.yml", folder / "scores.json").main()
        with pytest.raises(SystemExit, match="nvcc"):
            nerfdrive("report", run, "--device", "cuda")


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(Path, sys.argv[2:]))
