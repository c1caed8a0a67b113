import json
import shutil

import pytest
from PIL import Image

from nerfdrive_plugin.commands.train import config_from_preset
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.helpers import EGOMOTION, FISHEYE, FRONT, TINY_FLAGS, WIDE, editing, nerfdrive


@pytest.mark.slow
def test_inspect_tells_the_facts_and_draws_them(copy, tmp_path, capsys):
    with editing(copy / EGOMOTION) as content:
        del content["1005"], content["1006"]
    (copy / "dynamic/raw-revolutions/frame_0001002.laz").write_bytes(b"")
    nerfdrive("inspect", copy, "--json", "--output", tmp_path / "pictures")
    facts = json.loads(capsys.readouterr().out)
    assert facts["fit"] and [camera["model"] for camera in facts["cameras"]] == ["opencv_pinhole"] * 2 + ["mei"]
    assert (facts["frames"], facts["lidar_sweeps"], facts["moving_objects"]) == (14, 13, 2)
    assert facts["gaps"] == [{"after_frame": 1004, "seconds": 0.3}] and "frames 1002" in str(facts["notes"])
    assert facts["path_length_m"] == pytest.approx(12.2, abs=0.1) and facts["cameras"][2]["field_of_view_deg"][0] > 190
    assert len(facts["pictures"]) >= 6 and all(max(Image.open(path).size) > 700 for path in facts["pictures"])
    nerfdrive("inspect", copy)
    assert all(map(capsys.readouterr().out.count, (FISHEYE, "0.3 s after frame 1004", "Fit to train on")))


def test_inspect_fails_on_a_drive_that_cannot_be_trained_on(copy, capsys):
    (copy / EGOMOTION).unlink()
    shutil.rmtree(copy / "dynamic/raw-revolutions")
    with pytest.raises(SystemExit, match="no egomotion"):
        nerfdrive("inspect", copy, "--json")
    facts = json.loads(capsys.readouterr().out)
    assert not facts["fit"] and "no egomotion" in facts["problem"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("one-camera", ((FRONT,), 256, 96, 4)), ("configs/two-cameras.yaml", ((FRONT, WIDE), 128, 48, 2))],
)
def test_the_presets_are_the_two_experiments(name, expected):
    config = config_from_preset(name, ["--data", "somewhere"])
    model = config.pipeline.model
    assert (config.pipeline.datamanager.dataparser.cameras, model.width, model.num_samples, config.epochs) == expected


@pytest.mark.parametrize("before_cameras", [[], ["nerfdrive-data"]])
def test_flags_win_over_the_preset(before_cameras):
    config = config_from_preset(
        "two-cameras", ["--pipeline.model.width=64", "--data", "d", *before_cameras, "--cameras", "A", "B"]
    )
    assert (config.pipeline.model.width, config.pipeline.model.num_samples) == (64, 48)
    assert config.pipeline.datamanager.dataparser.cameras == ("A", "B")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_users_own_preset(tmp_path, encoding):
    text = "method: nerfdrive-splat\nmodel:\n  refine_poses: false\n  rates:\n    colour: 2e-2\n"
    text += "training:\n  max-minutes: 3\n"
    (tmp_path / "mine.yaml").write_text(text, encoding, newline="\r\n")
    config = config_from_preset(str(tmp_path / "mine.yaml"), ["--data", "d"])
    assert (config.pipeline.model.refine_poses, config.pipeline.model.rates.colour, config.max_minutes) == (
        False,
        0.02,
        3,
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("method: nerfdrive-vanilla\nmodel:\n  widht: 3", "model.widht is not known. Did you mean width?"),
        ("method: nerfdrive-vanilla\nmodle: {}", "Did you mean model?"),
        ("method: nerfdrive-vanila", "Did you mean nerfdrive-vanilla?"),
        ("method: [", "not valid YAML"),
    ],
)
def test_a_misspelt_key_gets_a_suggestion(tmp_path, text, words):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(NerfdriveError) as caught:
        config_from_preset(str(tmp_path / "mine.yaml"), ["--data", "d"])
    assert "mine.yaml" in str(caught.value) and words in str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "cameras"), [("one-camera", [FRONT]), ("two-cameras", [FRONT, WIDE])])
def test_a_preset_trains_and_ends_with_its_report(drive, tmp_path, capsys, preset, cameras):
    nerfdrive("train", preset, "--data", drive, "--output-dir", tmp_path, "--downscale-factor", "4", *TINY_FLAGS)
    facts = json.loads(next(tmp_path.rglob("report.json")).read_text())
    assert f"Training for {facts['steps']} steps" in capsys.readouterr().out
    assert [row["camera"] for row in facts["held_out"]] == cameras and len(facts["learning_rate_drops"]) == 3
