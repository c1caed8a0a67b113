"""Two processes under torchrun, with gloo."""

import os
import sys

import pytest
import torch
from nerfstudio.scripts.train import main as ns_train

from nerfdrive_plugin.studio.eval.evaluation import mean_scores, reproduced_by
from nerfdrive_plugin.studio.runs import open_run, read_config
from tests import helpers
from tests.helpers import ROOT, TINY_FLAGS, TINY_NERF, train

pytestmark = pytest.mark.slow
CASES = {
    "one-camera": (60, TINY_NERF | {"model.cpu_precision": "float32", "model.refine_poses": True}),
    "nerfdrive-splat": (330, {"model.gaussians_per_metre": 300, "data.cameras": (helpers.FRONT, helpers.WIDE)}),
}


def torchrun(*words):
    return [
        "torchrun",
        "--nproc-per-node",
        "2",
        "--master-addr",
        "127.0.0.1",
        "--master-port",
        helpers.free_port(),
        *words,
    ]


@pytest.fixture(scope="module")
def results(drive, once):
    return once(
        "two", lambda out: helpers.shell(*torchrun("-m", "tests.studio.test_distributed", drive, out), cwd=ROOT)
    )


@pytest.mark.parametrize("method", CASES)
def test_two_processes_see_other_data_keep_one_model_and_do_as_well_as_one(results, drive, tmp_path, method):
    first, second = (torch.load(results / f"{method}-{rank}.pt") for rank in range(2))
    assert first["model"].keys() == second["model"].keys() and not torch.equal(first["batch"], second["batch"])
    assert all(torch.equal(first["model"][name], second["model"][name]) for name in first["model"])
    assert (first["saved"], second["saved"]) == (CASES[method][0], 0)
    (steps, changes), pair = CASES[method], open_run(results / method)
    if method == "one-camera":
        changes = changes | {"pipeline.datamanager.train_num_rays_per_batch": 512}
    else:  # A step has one picture, so a single process sees as many in twice the steps.
        assert len(first["model"]["gaussians.table"]) > first["started_with"]
    alone = [
        open_run(train(method, drive, tmp_path / str(n), n * steps, changes))
        for n in ((1,) if method == "one-camera" else (1, 2))
    ]
    two, *one = (mean_scores(reproduced_by(run.model), run.dataset.held_out)[0] for run in (pair, *alone))
    assert two > one[0] - 0.2 and two > one[-1] - 1.0


def test_when_one_dies_the_other_stops_with_a_message_and_the_run_resumes(drive, tmp_path):
    words = [
        "ns-train",
        "nerfdrive-vanilla",
        "--data",
        drive,
        "--output-dir",
        tmp_path,
        "--steps-per-save",
        "5",
        *TINY_FLAGS,
    ]
    words += ["--epochs", "1000", "--viewer.websocket-port", helpers.free_port()]
    shared = {"WORLD_SIZE": 2, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": helpers.free_port(), "OMP_NUM_THREADS": 1}
    envs = [helpers.environment(**shared, RANK=rank, LOCAL_RANK=rank) for rank in range(2)]
    log = tmp_path / "first.log"
    with (
        helpers.started(*words, log=log, env=envs[0]) as first,
        helpers.started(*words, log=tmp_path / "b", env=envs[1]) as second,
    ):
        helpers.wait_for(lambda: list(tmp_path.rglob("step-*.ckpt")), log.read_text)
        second.kill()
        assert first.wait(120) == 1
    assert "another process of this run has stopped" in log.read_text() and "Traceback" not in log.read_text()
    config, steps = read_config(tmp_path), open_run(tmp_path).history.steps
    config.max_num_iterations, config.vis = steps + 3, "none"
    ns_train(config)
    assert open_run(tmp_path).history.steps == steps + 3


def worker(drive, folder):
    for method, (steps, changes) in CASES.items():
        config = helpers.config_for(
            method, None, folder / method, changes | {"data.data": drive, "max_num_iterations": steps}
        )
        config.set_timestamp()
        config.save_config()
        torch.manual_seed(42 + int(os.environ["RANK"]))
        trainer = config.setup()
        trainer.setup()
        model = trainer.pipeline.model
        started_with = len(getattr(model, "gaussians", ()))
        trainer.train()
        batch = trainer.pipeline.datamanager.next_train(0)[1]["image"]
        result = {
            "model": model.state_dict(),
            "batch": batch,
            "saved": trainer._saved_steps,
            "started_with": started_with,
        }
        torch.save(result, folder / f"{method}-{os.environ['RANK']}.pt")


if __name__ == "__main__":
    worker(*map(helpers.Path, sys.argv[1:]))
