from dataclasses import replace

import numpy as np
import pytest

from nerfdrive_plugin.demo import street
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.drive.aimotive.boxes import read_tracks
from nerfdrive_plugin.drive.aimotive.lidar import read_sweep, sweep_is_whole
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.poses import transform
from nerfdrive_plugin.messages import NerfdriveError
from tests.helpers import DEMO, editing


def test_returns_land_on_the_true_surfaces_at_highway_speed(tmp_path):
    demo = replace(DEMO, frames=5, speed=30.0, traffic=False, width=32)
    write_demo(tmp_path / "fast", demo)
    sweep = read_sweep(open_drive(tmp_path / "fast"), 1003)
    assert sweep.timed and np.ptp(sweep.times) == pytest.approx(0.1, abs=0.001)
    errors = []
    for point, time in zip(sweep.points[::97], sweep.times[::97]):
        eye = np.eye(4)
        eye[:3, 3] = (demo.drive_from_body(time) @ [1.0, 0, 1.9, 1])[:3]
        errors.append(abs(demo.look(eye, (point - eye[:3, 3])[None])[1][0] - 1))
    assert np.quantile(errors, 0.97) < 0.01  # The roof's returns, or a sweep taken as one moment, would be far off.


@pytest.mark.parametrize("size", [0, 226, 400, -20])
def test_an_empty_or_truncated_sweep_is_none(copy, size):
    drive = open_drive(copy)
    drive.sweeps[1002].write_bytes(drive.sweeps[1002].read_bytes()[:size])
    assert read_sweep(drive, 1002) is None and not sweep_is_whole(drive.sweeps[1002])
    assert sweep_is_whole(drive.sweeps[1003])


def test_tracks_follow_the_true_cars_through_unlabelled_frames(drive):
    tracks = read_tracks(open_drive(drive), [1001, 1004, 1005, 1010, 1016])
    moving = [track for track in tracks if track.moves]
    assert [track.id for track in moving] == ["1", "2"] and len(tracks) > 8
    for time in DEMO.times:
        for track, truth in zip(moving, street.moving_car_poses(time, DEMO.speed)):
            centre = transform(DEMO.world_from_body(0), track.trajectory.at(time)[None, :3, 3])[0]
            assert track.exists_at(time) and np.allclose(centre, truth[:3, 3] + [0, 0, 0.75], atol=0.04)


def test_a_bad_box_is_named(copy):
    drive = open_drive(copy)
    with editing(drive.boxes[1005]) as content:
        del content["CapturedObjects"][0]["BoundingBox3D Extent Y"]
    with pytest.raises(NerfdriveError, match=r"frame_0001005\.json: the box of object 1"):
        read_tracks(drive, drive.frames)


def test_the_real_drives_open_without_a_note(shared):
    day, night = (open_drive(shared / "drives" / name) for name in ("day-street", "night-highway"))
    assert day.notes == night.notes == [] and (len(day.frames), len(night.frames)) == (51, 50)
    assert (round(day.trajectory.distances[-1]), round(night.trajectory.distances[-1])) == (55, 98)
    assert all(camera.usable is not None for camera in night.cameras)
    assert all(20 < track.speed < 36 for track in read_tracks(night, night.frames))
