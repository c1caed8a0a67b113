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
    return markdown(
        ["Command", "Seconds, best of 4"], [(name, f"{min(t):.2f}") for name, t in zip(commands, zip(*rounds))]
    )
