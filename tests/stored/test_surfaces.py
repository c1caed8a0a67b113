"""A program written against any release still finds all that it was offered."""

import json
from pathlib import Path

import numpy as np
import pytest

from nerfdrive_plugin import Simulator
from tests.stored.surface import SCENE, surface

RENAMED = {"stage": "world"}
"""A parameter that has both names."""


@pytest.mark.parametrize("release", sorted((Path(__file__).parent / "surfaces").glob("*.json")), ids=lambda p: p.stem)
def test_every_member_parameter_and_flag_of_a_release_is_still_there(release):
    now = surface()
    offered = json.loads(release.read_text())
    assert not offered.keys() - now.keys()
    for name, parameters in offered.items():
        if parameters is None:
            continue
        names = [parameter.strip("*=") for parameter in now[name]]
        for place, parameter in enumerate(parameters):
            word = parameter.strip("*=")
            assert word in names, name
            assert parameter.startswith("*") or names[place] in (word, RENAMED.get(word)), name
            assert not parameter.endswith("=") or now[name][names.index(word)].endswith("="), name
        required = {parameter.strip("*") for parameter in now[name] if not parameter.endswith("=")}
        assert required <= set(parameter.strip("*=") for parameter in parameters), name


def test_the_earlier_names_do_what_they_did():
    first = Simulator.open(SCENE)
    sim = Simulator(stage=first.stage)
    name, pose = sim.cameras[0], sim.recorded_pose(0.1)
    picture = sim.imitate(camera=sim.calibration(name), index=0, pose=pose, t=0.1, car=sim.stage.path)
    assert np.array_equal(picture.rgb, first.camera(name, pose, 0.1).rgb) and picture.rgb.std() > 10
