"""What the plugin adds to `ns-train --help`, and how soon the light commands answer."""

import subprocess
import sys
from functools import partial

from benchmarks.harness import Settings, markdown, seconds_of

HIDE_PLUGIN = """
import importlib.metadata as metadata
everything = metadata.entry_points
def without_ours(**selection):
    found = everything(**selection)
    return metadata.EntryPoints(e for e in found if "nerfdrive" not in e.value) if selection else found
metadata.entry_points = without_ours
"""
NS_TRAIN = "from nerfstudio.scripts.train import entrypoint; entrypoint()"
LOAD_PLUGIN = """
import time, nerfstudio.scripts.train
ours = metadata.distribution("nerfdrive").entry_points
start = time.perf_counter()
for entry in ours:
    if entry.group.startswith("nerfstudio."):
        entry.load()
print(time.perf_counter() - start)
"""
NERFDRIVE = "from nerfdrive_plugin.commands.main import main; main()"


def measure(settings: Settings) -> str:
    commands = {
        "`ns-train --help`, without the plugin": [HIDE_PLUGIN + NS_TRAIN, "--help"],
        "`ns-train --help`": [NS_TRAIN, "--help"],
        "`nerfdrive --help`": [NERFDRIVE, "--help"],
        "`nerfdrive inspect DRIVE`": [NERFDRIVE, "inspect", str(settings.on_drive()["data.data"])],
    }
    runs = [
        partial(subprocess.run, [sys.executable, "-c", *words], capture_output=True, check=True)
        for words in commands.values()
    ]
    rounds = [[seconds_of(run) for run in runs] for _ in range(4)]
    times = dict(zip(commands, zip(*rounds)))
    # Whole commands vary by more than the plugin costs, so its imports are also timed alone.
    loading = [sys.executable, "-c", HIDE_PLUGIN + LOAD_PLUGIN]
    times["Importing the plugin, after nerfstudio"] = tuple(
        float(subprocess.check_output(loading).split()[-1]) for _ in rounds
    )
    return markdown(["", "Seconds, best of 4"], [(name, f"{min(t):.2f}") for name, t in times.items()])
