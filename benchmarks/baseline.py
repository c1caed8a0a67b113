"""This checkout beside an earlier release, each in processes of its own, one after the other.

The release trains for `--minutes`, and this checkout for half as long. A drive without LiDAR needs `--rows training`.
"""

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
    found |= evaluation.depth_error(model, evaluation.spread_over(model.dataset.held_out, 12)) or {}
    found["seconds"] = trainer.history.seconds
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
picture = each(lambda *at: sim.camera(sim.cameras[0], *at))
print(json.dumps({"picture": 1000 * picture, "sweep": 1000 * each(sim.lidar)}))
"""
ROWS = {
    "start": ("Seconds to the first step, with an empty cache of drives", ".0f"),
    "seconds": ("Seconds of training", ".0f"),
    "steps": ("Steps", ",d"),
    "psnr": ("Held-out PSNR", ".2f"),
    "median_m": ("Median error of depth (m)", ".3f"),
    "share_over_a_tenth": ("Depths over a tenth wrong", ".1%"),
    "picture": ("Milliseconds for a picture", ".1f"),
    "sweep": ("Milliseconds for a sweep", ".0f"),
}
TIME_SHARES = {"release": 1.0, "ours": 0.5}
DRAWING_TURNS = 3
"""The two take turns, so that the machine's moods reach both alike. The best of each counts."""


def measure(settings: Settings) -> str:
    changes = settings.on_drive()
    changes["data.data"] = os.path.abspath(str(changes["data.data"]))
    trees = {"release": _release(settings.output.absolute() / RELEASE), "ours": ROOT}
    draws = bool(settings.chosen({"simulator": None}))
    scenes = {name: [str(settings.output.absolute() / f"baseline-{name}.nerfdrive")] * draws for name in trees}
    found = {}
    for name, tree in trees.items():
        subprocess.run([sys.executable, "-m", "tests.compile"], cwd=tree, check=True, capture_output=True)
        length = {"max_minutes": TIME_SHARES[name] * settings.minutes}
        found[name] = _run(tree, TRAIN, json.dumps(changes | length), *scenes[name])
    for name in list(trees) * DRAWING_TURNS * draws:
        for key, time in _run(trees[name], DRAW, *scenes[name]).items():
            found[name][key] = min(time, found[name].get(key, time))
    rows = []
    for key, (label, form) in ROWS.items():
        if key in found["ours"]:
            before, now = (found[name][key] for name in trees)
            ratio = "" if key == "psnr" else f"{now / before:.2f}"
            rows.append([label, format(before, form), format(now, form), ratio])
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
