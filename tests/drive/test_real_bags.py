"""Bags as real drivers and recorders write them, each compared with the drive that it was made from."""

import importlib.util
import json
import sys

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.drive.bags import LINK_FROM_OPTICAL, recording
from tests.helpers import DEMO, FRONT, WIDE, nerfdrive

MEASURED = ("lidar-early", "pictures-late", "rectified-with-raw-lens")
"""These need the survey, which takes most of the time."""
READ = """one-camera-own-clock two-camera-infos roi-other-aspect stereo-in-one-frame point-times-wrap twelve-bit-bayer
livox h264-ffmpeg-packets h264-compressed-video one-empty-picture split-ros1 two-lidars radar-beside-lidar gnss-and-imu
competing-transforms orientation-identity no-camera-info no-camera-transform"""


@pytest.fixture
def bags(shared, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec = importlib.util.spec_from_file_location("real_bags", shared / "bags.py")
    module = sys.modules.get("real_bags") or importlib.util.module_from_spec(spec)
    if "real_bags" not in sys.modules:
        sys.modules["real_bags"] = module
        spec.loader.exec_module(module)

    def in_this_process(_, *words):
        try:
            nerfdrive(*words)
        except (NerfdriveError, SystemExit) as error:
            return "stopped", str(error)
        return "done", ""

    module.nerfdrive = in_this_process
    return module


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MEASURED, *READ.split()])
def test_a_bag_is_read_rightly_or_its_fault_is_named(bags, tmp_path, monkeypatch, name):
    if name not in MEASURED:
        monkeypatch.setattr("nerfdrive_plugin.survey.clocks.measure_clocks", lambda *_: {})
    (wanted, spoil), bag = bags.BAGS[name], bags.Bag()
    spoil(bag)
    bag.write(tmp_path / "bag")
    is_handled, why = bags.judge(wanted, bag, tmp_path / "bag")
    assert is_handled, why


def test_every_topic_is_accounted_for(drive, tmp_path):
    with recording(tmp_path / "a", open_drive(drive, last_frame=1006)) as recorder:
        recorder.put("/chatter", 0, recorder.make("std_msgs/String", "hello"))
    streams = {stream.name: stream for stream in open_drive(tmp_path / "a").streams}
    assert streams["/chatter"].sensor is None and streams["/chatter"].use and len(streams) == 8
    assert streams["/points"].rate_hz == pytest.approx(10, rel=0.05)


def test_a_file_that_is_not_of_ros_is_called_that(tmp_path):
    from mcap.writer import Writer

    with (tmp_path / "a.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start()
        channel = writer.register_channel("/a", "json", writer.register_schema("Thing", "jsonschema", b"{}"))
        writer.add_message(channel, 1, b"{}", 1)
        writer.finish()
    with pytest.raises(NerfdriveError, match=r"not .*ROS"):
        open_drive(tmp_path / "a.mcap")


def calibration_with(drive, path, content):
    path.write_text(yaml.safe_dump(content))
    return {camera.name: camera.calibration for camera in open_drive(drive, calibration=path).cameras}


def test_a_camera_info_overrides_only_its_lens(drive, tmp_path):
    lens = open_drive(drive).cameras[0].calibration.lens
    content = {"camera_name": FRONT, "image_width": 2 * lens.width, "image_height": 2 * lens.height}
    content |= {"camera_matrix": {"data": [300, 0, 100.5, 0, 310, 60.5, 0, 0, 1]}, "distortion_model": "plumb_bob"}
    content["distortion_coefficients"] = {"data": [-0.1, 0.02, 0, 0, 0]}
    found = calibration_with(drive, tmp_path / "front.yaml", content)
    assert (found[FRONT].lens.fx, found[FRONT].lens.cx, found[FRONT].lens.distortion[0]) == (150, 50, -0.1)
    assert np.allclose(found[FRONT].body_from_camera, DEMO.cameras[FRONT].body_from_camera)
    assert found[WIDE].lens.fx == pytest.approx(DEMO.cameras[WIDE].lens.fx)


def test_kalibr_chains_its_cameras(drive, tmp_path):
    def entry(name):
        lens = DEMO.cameras[name].lens
        facts = {"camera_model": "pinhole", "distortion_model": "radtan", "distortion_coeffs": [0, 0, 0, 0]}
        return facts | {"intrinsics": [90, 90, 40, 30], "resolution": [lens.width, lens.height], "rostopic": f"/{name}"}

    step = np.eye(4)
    step[0, 3] = -0.5
    chain = {"cam0": entry(FRONT), "cam1": entry(WIDE) | {"T_cn_cnm1": step.tolist()}}
    found = calibration_with(drive, tmp_path / "camchain.yaml", chain)
    assert np.allclose(found[WIDE].body_from_camera, DEMO.cameras[FRONT].body_from_camera @ invert(step))


def test_autowares_kit_is_placed_by_the_file_beside_it(drive, tmp_path):
    def link(x, z, yaw):
        return {"x": x, "y": 0, "z": z, "roll": 0, "pitch": 0, "yaw": yaw}

    (tmp_path / "sensors_calibration.yaml").write_text(
        yaml.dump({"base_link": {"sensor_kit_base_link": link(1, 2, 0)}})
    )
    kit = {"sensor_kit_base_link": {f"{WIDE}/camera_link": link(0.5, -0.2, 0.3)}}
    pose = calibration_with(drive, tmp_path / "sensor_kit_calibration.yaml", kit)[WIDE].body_from_camera
    assert np.allclose(pose[:3, 3], [1.5, 0, 1.8])
    assert np.allclose(pose[:3, :3], Rotation.from_euler("z", 0.3).as_matrix() @ LINK_FROM_OPTICAL[:3, :3])


@pytest.mark.slow
@pytest.mark.parametrize("slip", ["inverse", "scale"])
def test_the_written_calibration_mends_the_slip(shared, tmp_path, slip):
    drive, wrong, mended = shared / "drives/day-street", tmp_path / "wrong.json", tmp_path / "mended.json"
    truth = open_drive(drive, ["F_STEREO_L"], last_frame=20)
    mount = truth.cameras[0].calibration.body_from_camera
    inverse = {"F_STEREO_L": {"RT_body_from_sensor": invert(mount).tolist()}}
    wrong.write_text(json.dumps(inverse if slip == "inverse" else {"egomotion_scale": 1.15}))
    words = "inspect", drive, "--cameras", "F_STEREO_L", "--last-frame", 20, "--calibration"
    with pytest.raises((NerfdriveError, SystemExit), match="--write-calibration"):
        nerfdrive(*words, wrong, "--write-calibration", mended)
    nerfdrive(*words, mended)
    found = open_drive(drive, ["F_STEREO_L"], last_frame=20, calibration=mended)
    assert np.allclose(found.cameras[0].calibration.body_from_camera, mount, atol=1e-6)
    assert found.trajectory.distances[-1] == pytest.approx(truth.trajectory.distances[-1], rel=0.04)


def test_undistorted_pictures_show_it_in_their_noise(shared):
    from dataclasses import replace

    import cv2

    from nerfdrive_plugin.survey.agreement.resampling import was_undistorted

    camera = open_drive(shared / "drives/night-highway").cameras[0]
    lens = camera.calibration.lens
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    flat = {
        frame: replace(one, load=lambda one=one: cv2.undistort(one.load(), matrix, np.array(lens.distortion)))
        for frame, one in camera.images.items()
    }
    assert was_undistorted(replace(camera, images=flat)) and not was_undistorted(camera)
