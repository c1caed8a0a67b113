"""The check, on the real drives with slips made in them, and on the generated one with its faults."""

import json
import sys
from dataclasses import replace

import pytest
from PIL import Image

from benchmarks.check import delayed, scaled, turned
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.survey.agreement.verdict import check
from nerfdrive_plugin.survey.findings import surveyed
from tests.helpers import CALIBRATION, DEMO, FRONT, TINY_NERF, editing, nerfdrive, shell, train

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def day(shared):
    return surveyed(open_drive(shared / "drives/day-street", last_frame=20))


def test_a_real_drive_is_fit_and_its_figures_are_small(day):
    result = check(day)
    assert result.verdict == "fit" and {figure["kind"] for figure in result.figures} == {"motion", "depth", "overlap"}
    assert max(figure["degrees"] for figure in result.figures) < 0.25 and result.sweeps_m < 0.2


@pytest.mark.parametrize(
    ("spoil", "size", "diagnosis"),
    [(turned, 3, "turned camera"), (delayed, 200, "shift in time"), (scaled, 40, "scale"), (scaled, 20, "scale")],
)
def test_what_is_wrong_is_named(day, spoil, size, diagnosis):
    assert check(spoil(day, size)).diagnosis == diagnosis


def test_the_faults_that_training_takes_up_raise_no_alarm(tmp_path):
    faults = {"pose_noise": (0.1, 0.3), "mounting_error": 0.5, "exposure": 0.3, "readout_ms": 30, "time_offset_ms": 20}
    write_demo(tmp_path / "drive", replace(DEMO, frames=10, width=320, fisheye=False, **faults))
    assert check(surveyed(open_drive(tmp_path / "drive"))).verdict == "fit"


def test_fog_is_not_checked(copy, capsys):
    for path in (copy / "sensor/camera").rglob("*.jpg"):
        Image.new("RGB", Image.open(path).size, "grey").save(path)
    nerfdrive("inspect", copy)
    assert "not checked" in capsys.readouterr().out.lower()


def test_training_stops_on_a_wrong_drive_unless_told_otherwise(shared, tmp_path):
    shell(sys.executable, shared / "slips.py", tmp_path, "lidar-in-sensor-frame")
    changes = TINY_NERF | {"data.last_frame": 16, "data.downscale_factor": 8}
    with pytest.raises(SystemExit, match=r"in its own frame.*--skip-check True"):
        train(
            "one-camera", tmp_path / "lidar-in-sensor-frame", tmp_path / "out", 1, changes | {"data.skip_check": False}
        )
    assert not (tmp_path / "out").exists()
    assert train("one-camera", tmp_path / "lidar-in-sensor-frame", tmp_path / "out", 1, changes).is_dir()


@pytest.mark.parametrize(
    ("key", "value"), [("xi", 1.2), ("distortion_model", "equidistant"), ("distortion_coefs", [0.1] * 5)]
)
def test_a_key_that_contradicts_the_model_or_is_nearly_known_is_never_ignored(copy, capsys, key, value):
    with editing(copy / CALIBRATION) as content:
        content[FRONT][key] = value
        content[FRONT].pop("distortion_coeffs" * (key == "distortion_coefs"), None)
    with pytest.raises(SystemExit):
        nerfdrive("inspect", copy, "--json", "--last-frame", 1002)
    assert key in json.loads(capsys.readouterr().out)["problem"]
