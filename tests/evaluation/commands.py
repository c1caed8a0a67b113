import json

from tests.helpers import nerfdrive

BARE = ("--no-films", "--no-lidar", "--cameras", "--processes", 1)


def evaluate(scene, folder, *words, command="evaluate"):
    nerfdrive(command, scene, "--output", folder, *words)
    return results_in(folder)


def results_in(folder):
    return json.loads((folder / "results.json").read_text())
