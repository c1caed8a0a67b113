import json
import shutil

import cv2
import numpy as np
import pytest
from PIL import Image

from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.splat import datamanager
from nerfdrive_plugin.studio.eval import report
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.survey import registration
from tests.helpers import CALIBRATION, DEMO, FISHEYE, FRONT, TINY_NERF, WIDE, editing, layout_faults, nerfdrive, train


def error(image, truth, name):
    usable = optics.obstruction(name, DEMO.cameras[name].lens)
    return np.abs(np.array(image).astype(int) - truth)[slice(None) if usable is None else usable].mean()


@pytest.mark.parametrize(("fixture", "name"), [("vanilla_run", FRONT), ("splat_run", FRONT), ("splat_run", FISHEYE)])
def test_a_shifted_render_matches_the_truth_from_the_shifted_pose(request, tmp_path, fixture, name):
    run = request.getfixturevalue(fixture)
    truths = [DEMO.photograph(name, 1.0, (0, left, 0)) for left in (0, 1)]
    for left in (0, 1):  # Both, since a blur could be nearer to one truth wherever it was rendered from.
        nerfdrive("render", run, "--camera", name, "--shift", 0, left, 0, "--fps", 2, "--output", tmp_path / str(left))
        errors = [error(Image.open(tmp_path / f"{left}/rgb/00002.png"), truth, name) for truth in truths]
        assert errors[left] < (1.0 if fixture == "vanilla_run" else 0.7) * errors[1 - left]
    if fixture == "splat_run":
        depth = np.load(tmp_path / "1/depth/00002.npy")
        lens, pose = (
            DEMO.cameras[name].lens,
            DEMO.drive_from_body(1.0) @ optics.placed((0, 1, 0)) @ DEMO.cameras[name].body_from_camera,
        )
        rays, lit = optics.directions_of(lens, np.argwhere(np.ones_like(depth))[:, ::-1].astype(float))
        _, truth = DEMO.look(pose, rays[lit] / rays[lit, 2:] if lens.is_perspective else rays[lit], 1.0)
        assert np.nanmedian(np.abs(depth.ravel()[lit][truth < 30] / truth[truth < 30] - 1)) < 0.1


@pytest.mark.parametrize("yaw", [0, 40])
def test_a_drive_that_never_happened_is_read_like_any_other(splat_run, tmp_path, yaw):
    nerfdrive(
        "render", splat_run, "--shift", 0, 1.5, 0, "--turn", yaw, 0, 0, "--remove", 2, "--as-drive", tmp_path / "new"
    )
    nerfdrive("inspect", tmp_path / "new")
    new, old = open_drive(tmp_path / "new"), open_run(splat_run).dataset.drive
    assert new.notes == [] and new.frames == old.frames
    for camera in new.cameras:
        pose = (
            np.linalg.inv(old.ecef_from_drive)
            @ new.ecef_from_drive
            @ new.trajectory.poses[9]
            @ camera.calibration.body_from_camera
        )
        truth = DEMO.drive_from_body(0.9) @ optics.placed((0, 1.5, 0), yaw) @ DEMO.cameras[camera.name].body_from_camera
        assert camera.calibration.lens == DEMO.cameras[camera.name].lens and np.allclose(pose, truth, atol=0.08)
    boxes, before = ({box.id: box for box in drive.labels[1010].load()} for drive in (new, old))
    assert "2" not in boxes and np.allclose(boxes["1"].centre, before["1"].centre - [0, 1.5, 0], atol=0.15)
    assert len(new.scans) == len(new.frames) and len(list((tmp_path / "new/simulated").rglob("*.npz"))) == 3 * 16
    assert open_run(train("two-cameras", tmp_path / "new", tmp_path / "out", 2, TINY_NERF)).history.steps == 2


@pytest.mark.parametrize("view", ["camera", "chase", "overhead"])
def test_videos(splat_run, tmp_path, view):
    nerfdrive(
        "render",
        splat_run,
        "--view",
        view,
        "--camera",
        WIDE,
        "--fps",
        2,
        "--move",
        1,
        0,
        2,
        0,
        "--output",
        tmp_path / "a b.mp4",
    )
    video = cv2.VideoCapture(str(tmp_path / "a b.mp4"))
    assert (video.get(cv2.CAP_PROP_FRAME_COUNT), video.get(cv2.CAP_PROP_FPS)) == (4, 2) and video.read()[1].std() > 15


def test_a_path_holds_the_shifted_poses_and_their_times(vanilla_run, tmp_path):
    from nerfstudio.cameras.camera_paths import get_path_from_json

    nerfdrive(
        "path", vanilla_run, "--camera", WIDE, "--shift", 0, 3.5, 0, "--fps", 20, "--output", tmp_path / "lane.json"
    )
    cameras = get_path_from_json(json.loads((tmp_path / "lane.json").read_text()))
    outputs = open_run(vanilla_run).pipeline.datamanager.train_dataparser_outputs
    truth = [
        DEMO.drive_from_body(i / 20) @ optics.placed((0, 3.5, 0)) @ DEMO.cameras[WIDE].body_from_camera
        for i in range(31)
    ]
    assert np.allclose(
        outputs.transform_poses_to_original_space(cameras.camera_to_worlds), np.array(truth)[:, :3], atol=5e-3
    )
    assert np.allclose(cameras.times[:, 0], np.linspace(0, 1, 31)) and np.allclose(
        cameras.fy, DEMO.cameras[WIDE].lens.fy
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["render", "--remove", "77"], "Its objects are 1, 2"),
        (["render", "--camera", "NOPE"], FRONT),
        (["path", "--fps", "0"], "--fps"),
        (["export", "--time", "99"], "--time"),
    ],
)
def test_bad_requests_write_nothing(splat_run, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=message):
        nerfdrive(words[0], splat_run, *words[1:])
    assert not any(tmp_path.iterdir())


def test_objects_and_compare(splat_run, vanilla_run, tmp_path, capsys):
    nerfdrive("objects", splat_run)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[-2:]]
    assert [row[0] for row in rows] == ["1", "2"] and [float(row[-2]) for row in rows] == pytest.approx(
        [9.3, 7.0], abs=0.2
    )
    nerfdrive("compare", splat_run, vanilla_run, "--output", tmp_path / "both.png")
    assert Image.open(tmp_path / "both.png").width > 1000


def test_the_report_is_one_page_in_which_names_stay_text(copy, tmp_path, page, monkeypatch):
    monkeypatch.setattr(datamanager, "MIN_PIXELS", 1000)  # So that pictures this small start at half their size.
    name = "<img src=x onerror=alert(1)> $a_$ [red]"
    with editing(copy / CALIBRATION) as content:
        content[name] = content.pop(WIDE)
    (copy / "sensor/camera" / WIDE).rename(copy / "sensor/camera" / name)
    nerfdrive("inspect", copy, "--output", tmp_path / "pictures")
    nerfdrive(
        "report", run := train("nerfdrive-splat", copy, tmp_path / "out", 30), "--shift", 0, 1, 0, "--frame", "body"
    )
    page.goto(shutil.copy(run / "report/report.html", tmp_path / "alone.html").as_uri())
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == 3 + 3 * 5 + 4 + 4 and min(widths) > 0 and page.refused == []
    facts, text = json.loads((run / "report/report.json").read_text()), page.inner_text("body")
    assert name in page.inner_text("#scores") and f"{facts['held_out'][0]['nearest_psnr']:.2f} dB" in text
    assert "m in the body frame" in text and "How far the poses moved" in text and len(facts["loss"]) == 30
    assert page.locator("#lanes").count() == 1 and facts["lane_map"]["metres"] > 10
    assert layout_faults(page) == []
    assert facts["picture_shrinks"] == [[0, 2], [5, 1]] and "at step 5." in page.inner_text("#growth")  # 15% of 30.

    worst, median = facts["held_out_pictures"]
    assert worst["psnr"] < min(median["psnr"], *(row["psnr"] for row in facts["held_out"]))
    for shown in worst, median:
        real, ours = (np.array(Image.open(run / "report" / file)) for file in shown["files"].values())
        usable = real.any(axis=2) | ours.any(axis=2)
        assert cv2.PSNR(real[usable], ours[usable]) == pytest.approx(shown["psnr"], abs=0.1)
        assert shown["frame"] in (1008, 1016) and f"{shown['psnr']:.2f} dB" in page.inner_text(f"#{shown['rank']}")


def test_the_report_counts_how_far_the_lidar_moved_the_poses(drive, tmp_path, monkeypatch):
    steps = np.array([optics.placed((0, 0, 0)), optics.placed((0, 0.45, 0))])
    found = {"correction_times": np.array([0.0, 1.5]), "corrections": steps}
    monkeypatch.setattr(registration, "registration", lambda *_: found)
    changes = {"data.cameras": (FRONT,), "model.gaussians_per_metre": 100, "model.complete": False}
    run = open_run(train("nerfdrive-splat", drive, tmp_path, 1, changes))
    page, facts = report.write_report(run, None, (0, 0, 0), "body", 0, 1)
    moved = facts["refinement"]
    for key in "registration", "total":
        assert moved[key]["metres"] == pytest.approx(np.linspace(0, 0.45, DEMO.frames), abs=0.002)
    assert max(moved["body"]["metres"]) < 0.002 and "up to 0.450 m from the recorded" in page.read_text()
