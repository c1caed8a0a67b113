"""The scenario files of a release mean what they did."""

from pathlib import Path

import numpy as np
import pytest

from nerfdrive_plugin import Simulator
from nerfdrive_plugin.env import DriveEnv

STORED = Path(__file__).parent / "scenarios-e1018ed"


@pytest.mark.parametrize(
    ("name", "first", "last", "ego"),
    [
        ("cut-in", (14, 3.2), (30, 0), (19.2, 0)),
        ("hard-stop", (14, 0), (26, 0), (17.2, 0)),
        ("overtake", (14, 0), (23, 0), (48, 0)),
    ],
)
def test_routes_lead_where_their_speeds_add_up_to(street, name, first, last, ego):
    sim = Simulator.open(street)
    path = sim.load_scenario(STORED / f"{name}.yaml")
    places = [sim.boxes(np.eye(4), time)[0].centre[:2] for time in (0.0, 6.0)]
    assert np.allclose([*places, path.at(6.0)[:2, 3]], [first, last, ego], atol=0.1)


@pytest.mark.parametrize("name", ["stationary", "frontal", "side", "pedestrian"])
def test_meetings_come_at_the_recorded_speed_and_in_their_time(street, name):
    env = DriveEnv(street, STORED / f"{name}.yaml", cameras=())
    for seed in range(3):
        observation, info = env.reset(seed=seed)
        while not info["ended"]:
            observation, *_, info = env.step((0.0, 0.0))
        assert info["collision"]["at_fault"] and 2.7 < info["t"] < 4 and observation["speed"] == pytest.approx(10)
