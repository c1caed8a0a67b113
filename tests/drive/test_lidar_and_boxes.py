from dataclasses import replace

import laspy
import numpy as np
import pytest

from nerfdrive_plugin.demo import street
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.earth import ecef_from_enu, up_at
from nerfdrive_plugin.geometry.poses import pose_from, transform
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
    drive.scans[1002].source.write_bytes(drive.scans[1002].source.read_bytes()[:size])
    assert read_sweep(drive, 1002) is None and not drive.scans[1002].is_whole()
    assert drive.scans[1003].is_whole()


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
    with editing(drive.labels[1005].source) as content:
        del content["CapturedObjects"][0]["BoundingBox3D Extent Y"]
    tracks = read_tracks(drive, drive.frames)
    assert "frame_0001005.json: the box of object 1" in drive.notes[0] and len(tracks[0].trajectory.times) == 15


@pytest.mark.parametrize(
    "name_of", [lambda frame, i: -1, lambda frame, i: 100 * frame + i, lambda frame, i: (i + frame // 8) % 5]
)
def test_ids_that_do_not_stay_with_their_objects_are_tracked_anew(copy, name_of):
    drive = open_drive(copy)
    clean = [track for track in read_tracks(drive, drive.frames) if track.moves]
    for frame, reading in drive.labels.items():
        with editing(reading.source) as content:
            for i, box in enumerate(content["CapturedObjects"]):
                box["ObjectId"] = name_of(frame, i)
    notes = []
    found = [track for track in read_tracks(drive, drive.frames, notes) if track.moves]
    assert "anew" in notes[0] and len(found) == len(clean) == 2
    assert all(np.allclose(a.trajectory.poses, b.trajectory.poses) for a, b in zip(found, clean))


def test_the_real_drives_open_without_a_note(shared):
    day, night = (open_drive(shared / "drives" / name) for name in ("day-street", "night-highway"))
    assert day.notes == night.notes == [] and (len(day.frames), len(night.frames)) == (51, 50)
    assert (round(day.trajectory.distances[-1]), round(night.trajectory.distances[-1])) == (55, 98)
    assert all(camera.usable is not None for camera in night.cameras)
    assert all(20 < track.speed < 36 for track in read_tracks(night, night.frames))


def test_one_bright_return_does_not_dim_its_sweep(copy):
    before = read_sweep(open_drive(copy), 1003).intensity
    path = copy / "dynamic/raw-revolutions/frame_0001003.laz"
    cloud = laspy.read(path)
    cloud.intensity[:200] = 900
    cloud.write(path)
    assert np.median(read_sweep(open_drive(copy), 1003).intensity) == pytest.approx(np.median(before), rel=0.1)


def test_utm_is_not_taken_for_ecef():
    in_sweden = pose_from(np.eye(3), (320_000.0, 6_362_000.0, 40.0))
    assert up_at(in_sweden) is None and up_at(ecef_from_enu(57.4, 12.0, 40.0)) is not None
