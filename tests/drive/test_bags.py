from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.ros.cameras.pictures import picture_from
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.survey.findings import surveyed
from tests.drive.bags import recording
from tests.helpers import DEMO, FRONT, WIDE


@pytest.fixture
def source(drive):
    return open_drive(drive, last_frame=1006)


@pytest.mark.parametrize(("storage", "encoding"), [("bag", "bgr8"), ("db3", "png"), ("mcap", "bgr8")])
def test_every_container_gives_the_drive_that_went_in(source, tmp_path, storage, encoding):
    with recording(path := tmp_path / ("a.bag" if storage == "bag" else "a"), source, storage, encoding):
        pass
    for given in {path, next(path.glob(f"*.{storage}"), path)}:
        bag = open_drive(given)
        assert [camera.name for camera in bag.cameras] == [FRONT, WIDE] and bag.frames == list(range(6))
        assert np.allclose(bag.trajectory.poses, [DEMO.drive_from_body(t) for t in DEMO.times[:6]], atol=1e-4)
        for ours, theirs in zip(bag.cameras, source.cameras):
            assert ours.calibration.lens == theirs.calibration.lens
            assert np.allclose(ours.calibration.body_from_camera, theirs.calibration.body_from_camera)
            assert np.array_equal(ours.images[3].load(), theirs.images[1004].load())
        sweep = read_sweep(bag, 2)
        truth = min(
            (read_sweep(source, f) for f in (1003, 1004)), key=lambda s: abs(s.times.mean() - sweep.times.mean())
        )
        assert KDTree(sweep.points).query(truth.points)[0].max() < 0.005


def test_a_choice_is_listed_with_its_flag(source, tmp_path):
    with recording(tmp_path / "a", source, tf=False) as recorder:
        recorder.lidar(source.lidar, "/other/points")
        for time, pose in zip(source.times, source.trajectory.poses):
            recorder.pose("/gnss", time, pose)
            recorder.pose("/slam", time, np.eye(4))
    with pytest.raises(NerfdriveError, match=r"--lidar:\s+/other/points\s+/points\s+none"):
        open_drive(tmp_path / "a", lidar="/nope")
    with pytest.raises(NerfdriveError, match=r"--egomotion:\s+/gnss\s+/slam\s+lidar"):
        open_drive(tmp_path / "a", lidar="/points")
    bag = open_drive(tmp_path / "a", lidar="none", egomotion="/gnss")
    assert bag.lidar is None and np.allclose(bag.trajectory.poses, source.trajectory.poses, atol=1e-4)


@pytest.mark.slow
def test_without_egomotion_the_lidar_gives_it(source, tmp_path):
    with recording(tmp_path / "a", source, tf=False):
        pass
    bag = surveyed(open_drive(tmp_path / "a"))
    assert "KISS-ICP" in str(bag.notes) and np.allclose(
        bag.trajectory.positions, source.trajectory.positions, atol=0.15
    )


def test_a_bag_that_was_cut_short_gets_one_error(source, tmp_path):
    with recording(path := tmp_path / "a.bag", source, "bag"):
        pass
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(NerfdriveError, match="rosbag reindex"):
        open_drive(path)


@pytest.mark.parametrize(
    ("encoding", "tile", "pixel_bytes"),
    [
        ("bayer_rggb8", [[200, 100], [100, 30]], 1),
        ("bayer_gbrg8", [[100, 30], [200, 100]], 1),
        ("rgba8", [[200, 100, 30, 255]], 4),
        ("rgb16", [[7, 200, 7, 100, 7, 30]], 6),
        ("yuv422", [[81, 121, 177, 121]], 2),
    ],
)
def test_raw_encodings_give_the_same_orange(encoding, tile, pixel_bytes):
    rows = np.tile(np.uint8(tile), (8, 48))[:8, : 8 * pixel_bytes + 4]  # With padding after each row.
    message = SimpleNamespace(
        encoding=encoding, width=8, height=8, step=rows.shape[1], is_bigendian=0, data=rows.ravel()
    )
    assert np.allclose(picture_from("", message)[4, 4], [200, 100, 30], atol=4)


def test_motion_in_a_middle_link_is_composed(drive, tmp_path):
    truth = open_drive(drive)
    with recording(tmp_path / "bag", truth, tf=False) as recorder:
        for time in np.arange(-0.1, 1.7, 0.02):
            bounce = np.eye(4)
            bounce[2, 3] = 0.3 + 0.02 * np.sin(9 * time)
            recorder.transform("/tf", time, "odom", "base_footprint", truth.egomotion.at(time) @ np.linalg.inv(bounce))
            recorder.transform("/tf", time, "base_footprint", "base_link", bounce)
    assert np.allclose(open_drive(tmp_path / "bag").trajectory.poses, truth.trajectory.poses, atol=2e-3)
