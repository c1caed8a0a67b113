"""A run is never lost: not to a kill, a full disk, a NaN or a move."""

import errno
import json
import math
import os
import shutil
import signal
import sys
import threading
import time

import pytest
import torch
from nerfstudio.scripts.train import main as ns_train

from nerfdrive_plugin.studio.runs import open_run, read_config
from nerfdrive_plugin.studio.store.checkpoints import find_checkpoint, read_checkpoint
from nerfdrive_plugin.support.messages import NerfdriveError
from tests import helpers
from tests.helpers import CALIBRATION, EGOMOTION, FRONT, TINY_FLAGS, TINY_NERF, editing, nerfdrive, train, trainer_for

pytestmark = pytest.mark.slow


def last_state(run):
    return read_checkpoint(find_checkpoint(run / "nerfstudio_models"))


def at_step(trainer, when, action):
    finish = trainer.pipeline.model.finish_step
    trainer.pipeline.model.finish_step = lambda step, progress: (finish(step, progress), step == when and action())


@pytest.fixture
def one_thread():
    """Training takes as many threads as there are free cores, and their number sets the order of the NeRF's sums."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


@pytest.mark.usefixtures("one_thread")
@pytest.mark.parametrize("how", ["load_config", "load_dir"])
@pytest.mark.parametrize(("method", "steps", "changes"), [("one-camera", 20, TINY_NERF), ("nerfdrive-splat", 130, {})])
def test_ctrl_c_saves_and_resuming_ends_exactly_as_an_unbroken_run(
    drive, tmp_path, capsys, method, steps, changes, how
):
    changes = changes | {"max_num_iterations": steps, "data.cameras": (FRONT,), "data.downscale_factor": 2}
    trainers = []
    for name in ("whole", "broken"):
        torch.manual_seed(0)
        trainers.append(trainer_for(method, drive, tmp_path / name, changes))
    whole, broken = trainers
    whole.train()
    at_step(broken, steps * 6 // 10, lambda: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(SystemExit, match="130"):
        broken.train()
    assert last_state(broken.base_dir)["step"] == steps * 6 // 10 + 1 and "Resume with" in capsys.readouterr().out

    again = {"load_config": broken.base_dir / "config.yml"}
    if how == "load_dir":
        again = changes | {"load_dir": broken.checkpoint_dir, "max_num_iterations": 0}
    ns_train(config := helpers.config_for(method, drive, tmp_path / "again", again))
    assert f"to the end at {steps} steps" in capsys.readouterr().out
    expected, resumed = (
        last_state(whole.base_dir),
        last_state(config.get_base_dir() if how == "load_dir" else broken.base_dir),
    )
    assert resumed["step"] == steps - 1
    for key in ("losses", "rates"):
        assert resumed["nerfdrive"]["history"][key] == expected["nerfdrive"]["history"][key]
    for name, value in expected["pipeline"].items():
        if torch.is_tensor(value):
            assert torch.equal(resumed["pipeline"][name], value), name


@pytest.mark.parametrize("fault", ["nan", "full disk"])
def test_a_fault_stops_with_a_message_and_keeps_the_last_checkpoint(drive, tmp_path, monkeypatch, fault):
    def half_written(state, file):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    trainer = trainer_for("one-camera", drive, tmp_path, TINY_NERF | {"max_num_iterations": 30, "steps_per_save": 5})
    weight = trainer.pipeline.model.networks[0].colour.weight.data
    at_step(
        trainer,
        7,
        lambda: weight.fill_(torch.nan) if fault == "nan" else monkeypatch.setattr(torch, "save", half_written),
    )
    with pytest.raises(SystemExit, match="loss is nan at step 8" if fault == "nan" else "No space left"):
        trainer.train()
    assert open_run(trainer.base_dir).history.steps == 6 and not list(trainer.base_dir.rglob(".partial*"))


def test_a_killed_run_opens_with_stock_commands_after_a_move(drive, tmp_path):
    words = [
        "ns-train",
        "nerfdrive-vanilla",
        "--data",
        os.path.relpath(drive, tmp_path),
        "--steps-per-save",
        "1",
        *TINY_FLAGS,
    ]
    with helpers.started(*words, "--epochs", "1000", log=tmp_path / "log", cwd=tmp_path) as process:
        helpers.wait_for(lambda: list(tmp_path.rglob("step-*[1-9]?.ckpt")), (tmp_path / "log").read_text)
        process.kill()
    assert "http://127.0.0.1:" in (tmp_path / "log").read_text()
    moved = next(tmp_path.rglob("config.yml")).parent.rename(tmp_path / "moved [run]")
    helpers.shell("ns-eval", "--load-config", "config.yml", cwd=moved)
    assert json.loads((moved / "output.json").read_text())["results"]["psnr"] > 8


def test_a_time_budget_holds_the_whole_schedule(drive, tmp_path):
    history = open_run(train("one-camera", drive, tmp_path, 0, TINY_NERF | {"max_minutes": 0.04})).history
    assert history.seconds >= 2.4 and history.rates[-1][1] == 5e-4 / 8


def test_a_moved_drive_can_be_pointed_to_and_a_changed_one_is_refused(copy, tmp_path):
    run = train("one-camera", copy, tmp_path / "out", 2, TINY_NERF)
    frame = json.loads((run / "drive_frame.json").read_text())
    first = json.loads((copy / EGOMOTION).read_text())["1001"]["RT_ECEF_body"]
    assert torch.allclose(*(torch.tensor(pose, dtype=torch.float64) for pose in (frame["ecef_from_drive"], first)))
    moved = copy.rename(tmp_path / "moved")
    with pytest.raises(NerfdriveError, match="nerfdrive repair"):
        open_run(run)
    (run / "nerfstudio_models" / ".DS_Store").write_text("")
    nerfdrive("repair", run, "--data", moved)
    assert open_run(run).dataset.drive.root == moved and len(os.listdir(run / "nerfstudio_models")) == 1

    changes = {
        "the egomotion": (
            EGOMOTION,
            lambda c: c["1009"]["RT_ECEF_body"][0].__setitem__(3, c["1009"]["RT_ECEF_body"][0][3] + 0.1),
        ),
        "the set of frames": (EGOMOTION, lambda c: c.pop("1001")),
        f"the lens of {FRONT}": (CALIBRATION, lambda c: c[FRONT].update(focal_length_px=[100, 100])),
    }
    for i, (what, (name, change)) in enumerate(changes.items()):
        other = shutil.copytree(moved, tmp_path / f"changed-{i}")
        with editing(other / name) as content:
            change(content)
        with pytest.raises(NerfdriveError, match=f"{what} has changed"):
            open_run(run, other)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data.cameras": ("NOPE",)}, FRONT),
        ({"data.eval_interval": 1}, "--eval-interval"),
        ({"model.near": 20.0}, "near < far"),
        ({"epochs": -1.0}, "--epochs"),
    ],
)
def test_bad_input_leaves_no_folder(drive, tmp_path, changes, words):
    with pytest.raises(SystemExit, match=words):
        train("one-camera", drive, tmp_path, 1, changes)
    assert not any(tmp_path.iterdir())


def test_a_new_run_never_overwrites_an_old_one(drive, tmp_path):
    run = train("one-camera", drive, tmp_path, 1, TINY_NERF | {"timestamp": "same"})
    with pytest.raises(SystemExit, match="holds a run already"):
        train("one-camera", drive, tmp_path, 2, {"timestamp": "same"})
    assert read_config(run).pipeline.model.width == 32


def test_damaged_and_newer_runs_get_a_message(vanilla_run, tmp_path):
    run = shutil.copytree(vanilla_run, tmp_path / "run")
    os.truncate(find_checkpoint(run / "nerfstudio_models"), 1000)
    with pytest.raises(NerfdriveError, match="cannot be read"):
        open_run(run)
    (run / "config.yml").write_text((run / "config.yml").read_text().replace("format_version: 2", "format_version: 99"))
    with pytest.raises(NerfdriveError, match="Upgrade nerfdrive"):
        open_run(run)


@pytest.mark.parametrize("method", ["one-camera", "nerfdrive-splat"])
def test_a_single_frame_trains(drive, tmp_path, method):
    changes = {"data.last_frame": 1001, "model.refine_poses": True} | (TINY_NERF if method == "one-camera" else {})
    nerfdrive("report", run := train(method, drive, tmp_path, 3, changes))
    assert "holds no frame out" in (run / "report" / "report.html").read_text()


def ns_train_with(monkeypatch, *words):
    from nerfstudio.scripts.train import entrypoint

    monkeypatch.setattr(sys, "argv", ["ns-train", "nerfdrive-vanilla", *map(str, words)])
    entrypoint()


def test_a_flag_beside_load_config_is_honoured_or_refused(drive, tmp_path, monkeypatch):
    run = train("one-camera", drive, tmp_path, 2, TINY_NERF | {"data.downscale_factor": 8, "data.cameras": (FRONT,)})
    ns_train_with(monkeypatch, "--load-config", run / "config.yml", "--max-num-iterations", 5)
    assert open_run(run).history.steps == 5
    with pytest.raises(SystemExit, match=r"--pipeline\.model\.width: it cannot change"):
        ns_train_with(monkeypatch, "--load-config", run / "config.yml", "--pipeline.model.width", 8)
    flags = ["--pipeline.model.width", 32, "--output-dir", tmp_path / "more", "--vis", "tensorboard", "--data", drive]
    flags += ["nerfdrive-data", "--downscale-factor", 8, "--cameras", FRONT, "--skip-check", True]
    ns_train_with(monkeypatch, "--load-dir", run, "--epochs", 4.5, *flags)
    assert open_run(tmp_path / "more").history.steps == math.ceil(4.5 * 14 * 16 * 8 / 1024)


def test_a_pause_is_no_training_time(drive, tmp_path):
    trainer = trainer_for("one-camera", drive, tmp_path, TINY_NERF | {"max_num_iterations": 6})

    def pause():
        trainer.training_state = "paused"
        threading.Timer(3.0, setattr, (trainer, "training_state", "training")).start()

    at_step(trainer, 2, pause)
    started = time.monotonic()
    trainer.train()
    assert trainer.history.seconds < time.monotonic() - started - 2.9


def test_actors_keep_their_tracks_when_the_boxes_are_edited(copy, tmp_path):
    run = train("nerfdrive-splat", copy, tmp_path, 2, {"data.cameras": (FRONT,)})
    before = open_run(run).model.objects
    for path in (copy / "dynamic/box/3d_body").iterdir():
        with editing(path) as content:
            content["CapturedObjects"][0]["ObjectId"] = 999
    after = open_run(run).model.objects
    assert len(before) == 2 and all((a.trajectory.poses == b.trajectory.poses).all() for a, b in zip(before, after))
