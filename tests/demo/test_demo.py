import json
import sys

import numpy as np
import pytest

from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.demo.world import DemoDrive
from tests.helpers import DEMO, EGOMOTION, FRONT, environment, nerfdrive, shell


def test_the_drive_lies_on_the_earth_and_bends(drive):
    poses = np.array([entry["RT_ECEF_body"] for entry in json.loads((drive / EGOMOTION).read_text()).values()])
    up = poses[0, :3, 3] / np.linalg.norm(poses[0, :3, 3])
    assert np.linalg.norm(poses[0, :3, 3]) == pytest.approx(6.3667e6, abs=500) and poses[0, :3, 2] @ up > 0.9999
    assert poses[0, :3, 0] @ poses[-1, :3, 0] < np.cos(np.radians(0.5))


def test_the_depth_of_the_road_has_the_closed_form():
    eye = optics.placed((0, 0, 1.5))
    _, depth = DEMO.look(eye, np.array([[1, 0, -0.5], [1, 0.1, -0.3], [0, 0, 1.0]]))
    assert np.allclose(depth, [3.0, 5.0, np.inf])


def test_a_rolling_shutter_takes_each_row_at_its_own_time():
    rolling, still = DemoDrive(width=96, speed=30.0, readout_ms=60.0), DemoDrive(width=96, speed=30.0)
    picture = rolling.photograph(FRONT, 0.5).astype(int)
    for row in (3, 26, 45):
        then = still.photograph(FRONT, 0.5 + 0.06 * ((row + 0.5) / 53 - 0.5))
        assert np.abs(picture[row] - then[row]).mean() < 1.5
    assert np.abs(picture - still.photograph(FRONT, 0.5)).mean() > 1.5


def test_the_demo_never_overwrites(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(SystemExit, match="exists already"):
        nerfdrive("demo", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def test_tracing_leaves_torch_on_the_threads_that_it_was_given():
    code = "import torch; from nerfdrive_plugin.demo.world import DemoDrive; d = DemoDrive(width=16); "
    code += "d.photograph(next(iter(d.cameras)), 0.0); print(torch.get_num_threads())"
    assert shell(sys.executable, "-c", code, env=environment(NUMBA_NUM_THREADS=2)).stdout.strip() == "1"
