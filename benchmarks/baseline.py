"""This checkout beside an earlier release, each in processes of its own, one after the other."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.harness import Settings, markdown

RELEASE = "88b448f"
ROOT = Path(__file__).parent.parent
TRAIN = """
import json, sys, time
start = time.perf_counter()
from pathlib import Path
from benchmarks.harness import changed, our_config, prepared
from nerfdrive_plugin.commands.main import main
from nerfdrive_plugin.studio.eval import evaluation
changes = json.loads(sys.argv[1])
changes |= {"data.data": Path(changes["data.data"]), "data.cameras": tuple(changes["data.cameras"])}
with prepared(changed(our_config("nerfdrive-splat"), changes)) as trainer:
    found = {"start": time.perf_counter() - start}
    trainer.train()
    model = trainer.pipeline.model.eval()
    found["psnr"] = evaluation.mean_scores(evaluation.reproduced_by(model), model.dataset.held_out)[0]
    found["depth"] = evaluation.depth_error(model, model.dataset.held_out[::2])["median_m"]
    found["steps"] = trainer.history.steps
    for scene in sys.argv[2:]:
        main(["export", str(trainer.base_dir), "--output", scene])
print(json.dumps(found))
"""
DRAW = """
import json, sys
from benchmarks.harness import seconds_of
from nerfdrive_plugin import Simulator
sim = Simulator.open(sys.argv[1])
times = sim.times[:: 1 + len(sim.times) // 12]
def each(work):
    return min(seconds_of(lambda: [work(sim.recorded_pose(t), t) for t in times]) for _ in range(3)) / len(times)
print(json.dumps({"pictures": 1 / each(lambda *at: sim.camera(sim.cameras[0], *at)), "sweep": each(sim.lidar)}))
"""
ROWS = {
    "start": ("Seconds to the first step, with an empty cache of drives", ".0f"),
    "steps": ("Steps", ",d"),
    "psnr": ("Held-out PSNR", ".2f"),
    "depth": ("Median error of depth (m)", ".3f"),
    "pictures": ("Pictures a second", ".1f"),
    "sweep": ("Seconds for a sweep", ".3f"),
}


def measure(settings: Settings) -> str:
    changes = settings.on_drive() | {"max_minutes": settings.minutes}
    changes["data.data"] = os.path.abspath(str(changes["data.data"]))
    trees = {"release": _release(settings.output.absolute() / RELEASE), "ours": ROOT}
    scenes = {name: str(settings.output.absolute() / f"baseline-{name}.nerfdrive") for name in trees}
    found = {}
    for name, tree in trees.items():
        subprocess.run([sys.executable, "-m", "tests.compile"], cwd=tree, check=True, capture_output=True)
        found[name] = _run(tree, TRAIN, json.dumps(changes), scenes[name])
    for name, tree in trees.items():
        found[name] |= _run(tree, DRAW, scenes[name])
    rows = []
    for key, (label, form) in ROWS.items():
        before, now = (found[name][key] for name in trees)
        rows.append([label, format(before, form), format(now, form), "" if key == "psnr" else f"{now / before:.2f}"])
    return markdown(["", f"`{RELEASE}`", "This checkout", "Ratio"], rows)


def _release(folder: Path) -> Path:
    if not folder.exists():
        with tempfile.NamedTemporaryFile() as archive:
            subprocess.run(["git", "archive", "--output", archive.name, RELEASE], cwd=ROOT, check=True)
            with tarfile.open(archive.name) as files:
                files.extractall(folder)
    return folder


def _run(tree: Path, code: str, *arguments: str) -> dict[str, float]:
    """`python -c` looks for modules in its working folder first."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NERFDRIVE_CACHE": cache}
        printed = subprocess.check_output([sys.executable, "-c", code, *arguments], cwd=tree, env=environment)
    return json.loads(printed.splitlines()[-1])
