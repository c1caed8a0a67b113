"""nerfstudio's own commands, on our runs and on our dataparser."""

import gzip
import json
import sys

import cv2
import numpy as np
import pytest
import torch
from plyfile import PlyData

from benchmarks.stock import stand_in_for_lpips
from nerfdrive_plugin.studio.runs import open_run
from tests.helpers import FRONT, TINY_NERF, environment, nerfdrive, shell, train

pytestmark = pytest.mark.slow


@pytest.fixture(params=["vanilla_run", "splat_run"])
def config(request):
    return request.getfixturevalue(request.param) / "config.yml"


def test_ns_eval_reports_the_scores_of_the_held_out_frames(config, tmp_path):
    from nerfstudio.scripts.eval import ComputePSNR

    from nerfdrive_plugin.studio.eval.evaluation import mean_scores, reproduced_by

    ComputePSNR(config, tmp_path / "scores.json", tmp_path / "pictures").main()
    results, run = json.loads((tmp_path / "scores.json").read_text())["results"], open_run(config)
    assert (results["psnr"], results["ssim"]) == pytest.approx(
        mean_scores(reproduced_by(run.model), run.dataset.held_out), abs=0.02
    )
    assert results["psnr"] > 15


def test_ns_render_writes_colour_and_depth(config, tmp_path):
    from nerfstudio.scripts.render import DatasetRender, RenderCameraPath, RenderInterpolated

    both = {"load_config": config, "rendered_output_names": ["rgb", "depth"]}
    nerfdrive("path", config, "--fps", "4", "--output", tmp_path / "path.json")
    RenderCameraPath(**both, camera_path_filename=tmp_path / "path.json", output_path=tmp_path / "path.mp4").main()
    RenderInterpolated(**both, interpolation_steps=2, output_path=tmp_path / "between.mp4").main()
    assert cv2.VideoCapture(str(tmp_path / "path.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == 7
    assert cv2.VideoCapture(str(tmp_path / "between.mp4")).read()[1].std() > 20
    DatasetRender(config, tmp_path, rendered_output_names=["rgb", "depth", "raw-depth"], downscale_factor=2.0).main()
    with gzip.open(next(tmp_path.glob(f"test/raw-depth/{FRONT}*/0001008*"))) as file:
        depth = np.load(file)[..., 0]
    assert depth.shape == (35, 64) and 2.5 < np.median(depth[-3:]) < 7.5  # The road, in metres.


def test_both_exports_write_the_same_gaussians_in_metres(splat_run, tmp_path, open3d):
    from nerfstudio.scripts.exporter import ExportGaussianSplat

    ExportGaussianSplat(splat_run / "config.yml", tmp_path).main()
    nerfdrive("export", splat_run, "--output", tmp_path / "ours.ply", "--axes", "drive")
    stock, ours = (PlyData.read(tmp_path / name)["vertex"].data for name in ("splat.ply", "ours.ply"))
    ours = ours[ours["opacity"] >= -5.5373]  # ns-export leaves out what is invisible.
    assert len(ours.dtype.names) == 62 and len(stock) == len(ours)
    assert all(np.allclose(stock[name], ours[name]) for name in ("x", "z", "f_dc_1", "f_rest_2", "scale_2", "rot_3"))
    assert np.allclose(stock["f_rest_3"], ours["f_rest_15"])
    lane = (np.abs(ours["y"]) < 1) & (ours["x"] > 2) & (ours["x"] < 8) & (ours["opacity"] > 0)
    assert lane.sum() > 30 and np.median(np.abs(ours["z"][lane])) < 0.06
    assert (ours["z"] > 500).any()


def test_nerfacto_trains_on_masked_cameras_of_mixed_sizes(drive, tmp_path):
    flags = "--machine.device-type cpu --pipeline.model.implementation torch --pipeline.model.log2-hashmap-size 10"
    flags += " --pipeline.datamanager.train-num-rays-per-batch 64 --max-num-iterations 3 --vis tensorboard"
    env = environment(TORCH_HOME=stand_in_for_lpips(tmp_path / "torch"))
    shell("ns-train", "nerfacto", *flags.split(), "nerfdrive-data", "--data", drive, cwd=tmp_path, env=env)
    assert list(tmp_path.rglob("step-000000002.ckpt"))


@pytest.mark.parametrize("name", ["day-street", "night-highway"])
@pytest.mark.parametrize("method", ["one-camera", "nerfdrive-splat"])
def test_the_loss_falls_on_the_real_drives(shared, tmp_path, capsys, name, method):
    changes = {"data.downscale_factor": 8, "data.last_frame": 9 if name == "day-street" else 33651}
    changes |= TINY_NERF if method == "one-camera" else {"model.gaussians_per_metre": 400}
    losses = np.array(open_run(train(method, shared / "drives" / name, tmp_path, 240, changes)).history.losses)[:, 2]
    assert losses[-80:].mean() < 0.8 * losses[:80].mean()
    assert ("Left out the fisheyes M_FISHEYE_L, M_FISHEYE_R" in capsys.readouterr().out) == (
        (name, method) == ("night-highway", "one-camera")
    )


def test_the_light_commands_import_no_torch_and_the_plugin_no_numba(drive):
    light = f"from nerfdrive_plugin.commands.main import main; main(['--help']); main(['inspect', {str(drive)!r}])"
    plugin = "import nerfdrive_plugin.studio.dataparser, nerfstudio.configs.method_configs as m"
    plugin += "; m.all_methods['nerfdrive-splat']"
    for code, heavy in ((light, "torch"), (plugin, "numba")):
        shell(sys.executable, "-c", f"{code}; import sys; assert {heavy!r} not in sys.modules")


@pytest.mark.parametrize(
    ("fixture", "exporter", "words"),
    [
        ("splat_run", "ExportPointCloud", "street.laz"),
        ("splat_run", "ExportPoissonMesh", "street.glb"),
        ("splat_run", "ExportTSDFMesh", "street.glb"),
        ("vanilla_run", "ExportGaussianSplat", "nerfdrive-splat"),
    ],
)
def test_an_export_that_cannot_work_names_the_one_that_does(request, tmp_path, fixture, exporter, words, open3d):
    from nerfstudio.scripts import exporter as stock

    with pytest.raises(SystemExit, match=words):
        getattr(stock, exporter)(request.getfixturevalue(fixture) / "config.yml", tmp_path).main()


def test_exported_cameras_are_the_refined_ones(splat_run, tmp_path, open3d):
    from nerfstudio.scripts.exporter import ExportCameraPoses

    ExportCameraPoses(splat_run / "config.yml", tmp_path).main()
    run, entries = open_run(splat_run), json.loads((tmp_path / "transforms_train.json").read_text())
    picture, written = run.dataset.training[3], run.dataset.normalisation.drive_pose(np.array(entries[3]["transform"]))
    refined = run.model.recorded_shot(picture).drive_from_view.numpy()
    assert np.abs(written - refined).max() < 0.1 * np.abs(picture.drive_from_view - refined).max()


def test_a_crop_box_leaves_the_background_colour(config):
    from nerfstudio.data.scene_box import OrientedBox
    from nerfstudio.model_components.renderers import background_color_override_context

    run, green = open_run(config), torch.tensor([0.0, 1.0, 0.0])
    camera = run.pipeline.datamanager.eval_dataset.cameras[:1]
    the_road = OrientedBox(
        torch.eye(3), torch.zeros(3), torch.tensor([4.0, 4.0, 1.2 * run.dataset.normalisation.scale])
    )
    with background_color_override_context(green):
        rgb = run.model.get_outputs_for_camera(camera, the_road)["rgb"]
    assert (rgb[:10] - green).abs().max() < 0.02 and (rgb[-5:] - green).abs().mean() > 0.1


def test_a_real_drive_scores_above_its_floor(shared, tmp_path):
    from nerfdrive_plugin.studio.eval.evaluation import depth_error, mean_scores, reproduced_by

    changes = {
        "data.downscale_factor": 6,
        "data.last_frame": 17,
        "data.eval_interval": 4,
        "model.gaussians_per_metre": 500,
    }
    run = open_run(train("nerfdrive-splat", shared / "drives/day-street", tmp_path, 500, changes))
    assert mean_scores(reproduced_by(run.model), run.dataset.held_out)[0] > 23.0
    assert depth_error(run.model, run.dataset.held_out)["median_m"] < 0.3


def test_a_cropped_export_keeps_what_the_viewers_box_holds(splat_run, tmp_path, open3d):
    from nerfstudio.scripts.exporter import ExportGaussianSplat

    frame = json.loads((splat_run / "drive_frame.json").read_text())
    centre = tuple((np.array([15.0, 0, 0]) - frame["centre"]) * frame["scale"])
    box = {"obb_center": centre, "obb_rotation": (0.0, 0.0, 0.0), "obb_scale": (6 * frame["scale"],) * 3}
    ExportGaussianSplat(splat_run / "config.yml", tmp_path, **box).main()
    x = PlyData.read(tmp_path / "splat.ply")["vertex"]["x"]
    assert 12 <= x.min() < 12.5 and 17.5 < x.max() <= 18
