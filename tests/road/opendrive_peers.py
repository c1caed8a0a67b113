"""ASAM's checker and pyxodr, for the tests beside this one.

The checker needs an older lxml than nerfstudio's dependencies bring, so both run in an environment of their own.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np

PEERS = ("asam-qc-opendrive==1.0.0", "pyxodr==0.1.3")
SCRIPT = """
import json, logging, pathlib, sys
from qc_baselib import Configuration, Result
from qc_opendrive import constants, main
from pyxodr.road_objects.network import RoadNetwork

logging.disable(logging.INFO)

def check(path):
    config = Configuration()
    config.set_config_param("InputFile", path)
    result = Result()
    result.register_checker_bundle(name=constants.BUNDLE_NAME, description="", version="1", summary="")
    main.run_checks(config, result)
    checkers = result.get_checker_results(constants.BUNDLE_NAME)
    return {
        "issues": [f"{checker.checker_id}: {issue.description}" for checker in checkers for issue in checker.issues],
        "unfinished": [checker.checker_id for checker in checkers if checker.status != "completed"],
    }

def read(path):
    roads = RoadNetwork(path, resolution=0.05).get_roads()
    lanes = [lane for road in roads for section in road.lane_sections for lane in section.lanes]
    driving = [lane for lane in lanes if lane.type == "driving"]
    places = {lane: place for place, lane in enumerate(driving)}
    return [
        {
            "centre": lane.traffic_flow_line.round(4).tolist(),
            "user_data": {data.get("code"): data.get("value") for data in lane.lane_xml.findall("userData")},
            "successors": [places[other] for other in lane.traffic_flow_successors if other in places],
        }
        for lane in driving
    ]

print(json.dumps({pathlib.Path(path).stem: check(path) | {"lanes": read(path)} for path in sys.argv[1:]}))
"""


@dataclass(frozen=True)
class PeerLane:
    centre: np.ndarray
    """In the direction of travel, 5 cm apart. Its heights are the reference line's: pyxodr knows no superelevation."""
    user_data: dict[str, str]
    successors: list[int]


@dataclass(frozen=True)
class Opinion:
    issues: list[str]
    unfinished: list[str]
    """The checks that were skipped, or that failed to run."""
    lanes: list[PeerLane]


def opinions_in(once, name, write_files):
    """Of the files that `write_files` puts in a folder, by their stems. The peers start once for all of them."""
    python = once("opendrive-peers", _install) / "venv/bin/python"

    def judge(folder):
        write_files(folder)
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        with (folder / "answers.json").open("w") as answers:
            subprocess.run([python, "-c", SCRIPT, *folder.glob("*.xodr")], env=environment, stdout=answers, check=True)

    answers = json.loads((once(f"opendrive-{name}", judge) / "answers.json").read_text())
    opinions = {}
    for stem, answer in answers.items():
        lanes = [PeerLane(**lane | {"centre": np.array(lane["centre"])}) for lane in answer["lanes"]]
        opinions[stem] = Opinion(issues=answer["issues"], unfinished=answer["unfinished"], lanes=lanes)
    return opinions


def _install(folder):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--python", sys.executable, folder / "venv"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", folder / "venv/bin/python", *PEERS], check=True)
