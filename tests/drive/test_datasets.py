"""Published files against an independent reading: the devkit where it installs, and else the devkit's formulas."""

import gzip
import json
import os
import pickle
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.helpers import CALIBRATION, EGOMOTION, nerfdrive

RAW = "2011_09_26/2011_09_26_drive_0005_sync"


def pose(wxyz, place):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(np.roll(wxyz, -1)).as_matrix(), place
    return result


def assert_close(ours, theirs):
    difference = np.linalg.inv(theirs) @ ours
    assert np.linalg.norm(difference[:3, 3]) < 0.01
    assert np.degrees(Rotation.from_matrix(difference[:3, :3]).magnitude()) < 0.05


def world_from_camera(drive, camera, frame):
    return drive.ecef_from_drive @ drive.egomotion.at(camera.images[frame].time) @ camera.calibration.body_from_camera


def returns_in_boxes(drive, frame):
    sweep, time = read_sweep(drive, frame), drive.scans[frame].time
    tracks = [track for track in read_tracks(drive, [frame]) if track.exists_at(time)]
    return [len(track.locate(sweep.points, sweep.times, margin=0.0)[0]) for track in tracks]


def writable(source, target):
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    for folder, _, _ in os.walk(target):
        os.chmod(folder, 0o755)
    return target


def test_nuscenes(shared):
    root = shared / "samples/nuscenes"
    drive = open_drive(root, sequence="scene-0523")
    tables = {path.stem: {row["token"]: row for row in json.loads(path.read_text())} for path in root.glob("*/*.json")}
    rows = {os.path.basename(row["filename"]): row for row in tables["sample_data"].values()}
    assert len(drive.cameras) == 6 and drive.cameras[0].name == "CAM_FRONT"
    for camera in drive.cameras:
        for frame in drive.frames[::9]:
            row = rows[camera.images[frame].source.name]
            car, mount = (
                tables["ego_pose"][row["ego_pose_token"]],
                tables["calibrated_sensor"][row["calibrated_sensor_token"]],
            )
            truth = pose(car["rotation"], car["translation"]) @ pose(mount["rotation"], mount["translation"])
            assert_close(world_from_camera(drive, camera, frame), truth)
    sample = rows[drive.scans[frame := drive.frames[5]].source.name]["sample_token"]
    stated = sum(row["num_lidar_pts"] for row in tables["sample_annotation"].values() if row["sample_token"] == sample)
    assert sum(returns_in_boxes(drive, frame)) == pytest.approx(stated, rel=0.1)
    with pytest.raises(NerfdriveError, match="scene-0523"):
        open_drive(root, sequence="scene-0524")


def test_pandaset(shared):
    drive = open_drive(root := shared / "samples/pandaset/002")
    assert len(drive.cameras) == 6 and np.ptp([camera.images[1].time for camera in drive.cameras]) > 0.05
    for camera in drive.cameras:
        entry = json.loads((root / "camera" / camera.name / "poses.json").read_text())[1]
        truth = pose([entry["heading"][k] for k in "wxyz"], [entry["position"][k] for k in "xyz"])
        assert_close(world_from_camera(drive, camera, 1), truth)
    assert np.median(returns_in_boxes(drive, 0)) > 15


def test_a_pickle_that_names_code_is_refused(shared, tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    root = writable(shared / "samples/pandaset/002", tmp_path / "002")
    (root / "lidar/00.pkl.gz").write_bytes(gzip.compress(pickle.dumps(Trap())))
    with pytest.raises(NerfdriveError, match="mkdir"):
        read_sweep(open_drive(root), 0)
    assert not (tmp_path / "sprung").exists()


def keyed(path):
    lines = (line.split() for line in path.read_text().splitlines() if line.strip() and "time" not in line)
    return {words[0].rstrip(":"): np.array(words[1:], float) for words in lines}


def test_kitti_raw(shared):
    root = shared / "samples/kitti" / RAW
    drive = open_drive(root)
    cam, velo = keyed(root.parent / "calib_cam_to_cam.txt"), keyed(root.parent / "calib_velo_to_cam.txt")
    assert [camera.name for camera in drive.cameras] == ["image_02", "image_03"] and drive.frames == [0, 1]
    points = np.fromfile(root / "velodyne_points/data/0000000000.bin", np.float32).reshape(-1, 4)[:, :3]
    points = points[points[:, 0] > 2 * np.abs(points[:, 1]) + 3]
    rectified = (points @ velo["R"].reshape(3, 3).T + velo["T"]) @ cam["R_rect_00"].reshape(3, 3).T
    for camera in drive.cameras:
        truth = np.column_stack([rectified, np.ones(len(points))]) @ cam[f"P_rect_{camera.name[-2:]}"].reshape(3, 4).T
        move = np.linalg.inv(camera.calibration.body_from_camera) @ drive.lidar.body_from_lidar
        ours = camera.calibration.lens.project(points @ move[:3, :3].T + move[:3, 3])[0]
        assert np.abs(ours - truth[:, :2] / truth[:, 2:]).max() < 0.05


def mercator(line):
    """The devkit's, with the ellipsoid's radii in place of its sphere's."""
    latitude, longitude, height, roll, pitch, yaw = np.array(line.split()[:6], float)
    sine, result = np.sin(np.radians(49.011)), np.eye(4)
    across = 6378137 / np.sqrt(1 - 0.00669438 * sine**2)
    along = across * (1 - 0.00669438) / (1 - 0.00669438 * sine**2)
    result[:3, :3] = Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix()
    result[:3, 3] = across * np.sqrt(1 - sine**2) * np.radians(longitude), along * np.radians(latitude), height
    return result


def test_kitti_tracking(shared, tmp_path):
    source = shared / "samples/kitti"
    lines = [path.read_text().strip() for path in sorted((source / RAW / "oxts/data").iterdir())]
    root = writable(source / "tracking", tmp_path / "training")
    (root / "oxts").mkdir()
    (root / "oxts/0000.txt").write_text("\n".join(lines))
    for ours, theirs in (("image_02", "image_02"), ("velodyne", "velodyne_points")):
        (root / ours / "0000").mkdir(parents=True)
        for path in (source / RAW / theirs / "data").iterdir():
            shutil.copyfile(path, root / ours / "0000" / path.name[4:])
    drive = open_drive(root, sequence="0")
    for frame in (1, min(len(lines) - 1, 40)):
        if frame * 0.1 <= drive.egomotion.times[-1]:
            assert_close(drive.egomotion.at(0.1 * frame), np.linalg.inv(mercator(lines[0])) @ mercator(lines[frame]))
    assert [track.kind for track in read_tracks(drive, [0])] == ["Van", "Cyclist", "Pedestrian"]
    assert min(returns_in_boxes(drive, 0)) > 100


def test_argoverse(shared, tmp_path):
    """Its sample has no pictures, so blank ones stand in."""
    from pyarrow import feather

    root = writable(next((shared / "samples/argoverse").iterdir()), tmp_path / "log")
    stamps = sorted(int(path.stem) for path in (root / "sensors/lidar").iterdir())
    (folder := root / "sensors/cameras/ring_front_center").mkdir(parents=True)
    for stamp in stamps:
        Image.new("RGB", (1550, 2048)).save(folder / f"{stamp}.jpg")
    drive = open_drive(root)

    def stated(name, key, value):
        row = next(row for row in feather.read_table(root / name).to_pylist() if row[key] == value)
        return pose([row[k] for k in ("qw", "qx", "qy", "qz")], [row[k] for k in ("tx_m", "ty_m", "tz_m")])

    mount = stated("calibration/egovehicle_SE3_sensor.feather", "sensor_name", "ring_front_center")
    truth = stated("city_SE3_egovehicle.feather", "timestamp_ns", stamps[1]) @ mount
    assert_close(world_from_camera(drive, drive.cameras[0], 1), truth)
    boxes = feather.read_table(root / "annotations.feather").to_pylist()
    inside = sum(box["num_interior_pts"] for box in boxes if box["timestamp_ns"] == stamps[0])
    assert sum(returns_in_boxes(drive, 0)) == pytest.approx(inside, rel=0.1)
    assert not any(drive.cameras[0].calibration.lens.distortion)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "last"), [("nuscenes", 1), ("pandaset/002", 1), (f"kitti/{RAW}", 1)])
def test_a_converted_drive_has_the_same_rays_and_returns(shared, tmp_path, name, last):
    old = open_drive(shared / "samples" / name, last_frame=last)
    nerfdrive("convert", shared / "samples" / name, tmp_path / "new", "--last-frame", last)
    new = open_drive(tmp_path / "new")
    assert new.frames == old.frames and {c.name for c in new.cameras} == {c.name for c in old.cameras}
    for camera in new.cameras:
        before = next(c for c in old.cameras if c.name == camera.name)
        assert camera.calibration.lens == before.calibration.lens
        assert np.allclose(world_from_camera(new, camera, 0), world_from_camera(old, before, 0), atol=0.03, rtol=0)
    far = [points[np.linalg.norm(points, axis=1) > 8] for points in (read_sweep(d, 0).points for d in (new, old))]
    assert np.allclose(*(np.quantile(points, [0.1, 0.5, 0.9], axis=0) for points in far), atol=0.02)


def read_everything(root):
    drive = open_drive(root)
    return (
        read_tracks(drive, drive.frames),
        read_sweep(drive, drive.frames[0]),
        drive.cameras[0].calibration.lens.field_of_view,
    )


DAMAGE = st.tuples(
    st.floats(0, 1), st.sampled_from([b"", b"\0", b"nan", b"-", b"1e999", b"\xff", b" ", b"\n", b'"', None])
)


def read_damaged(root, path, damage):
    """Anything but our own error fails the test."""
    whole, (share, inserted) = path.read_bytes(), damage
    at = int(share * len(whole))
    path.write_bytes(whole[:at] + (b"" if inserted is None else inserted + whole[at + 1 :]))
    try:
        read_everything(root)
    except NerfdriveError as error:
        assert str(root.parent) in str(error)
    finally:
        path.write_bytes(whole)


@given(
    st.sampled_from(
        [CALIBRATION, EGOMOTION, "dynamic/box/3d_body/frame_0001002.json", "dynamic/raw-revolutions/frame_0001001.laz"]
    ),
    DAMAGE,
)
def test_damage_to_aimotives_files_is_never_a_traceback(copy, name, damage):
    read_damaged(copy, copy / name, damage)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "inner", "patterns"),
    [
        ("kitti", RAW, ["*/calib_*.txt", "*/*/*/timestamps.txt", "*/*/oxts/data/*00.txt"]),
        ("pandaset", "002", ["*/camera/front_camera/*.json", "*/lidar/*.json", "*/*/*/00.pkl*"]),
        ("nuscenes", ".", ["v*/*.json"]),
    ],
)
def test_damage_to_a_datasets_files_is_never_a_traceback(shared, tmp_path, source, inner, patterns):
    root = writable(shared / "samples" / source, tmp_path / source)

    @given(st.sampled_from(sorted(path for pattern in patterns for path in root.glob(pattern))), DAMAGE)
    def damaged(path, damage):
        read_damaged(root / inner, path, damage)

    damaged()
