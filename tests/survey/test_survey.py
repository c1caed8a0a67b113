"""Ground, egomotion and tracks, against the generator's truth."""

import os
import shutil
from dataclasses import replace

import laspy
import numpy as np
import pytest

from nerfdrive_plugin.demo import optics, street
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.drive.aimotive.boxes import read_boxes
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.boxes import CORNERS
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.survey.findings import surveyed
from nerfdrive_plugin.survey.registration import registered, registration
from nerfdrive_plugin.survey.tracking.detector import Detection
from nerfdrive_plugin.survey.tracking.find import find_tracks
from nerfdrive_plugin.survey.tracking.in_pictures import with_pictures
from tests.helpers import DEMO, editing, nerfdrive

pytestmark = pytest.mark.slow


def true_centres(time):
    poses = np.array(street.moving_car_poses(time, DEMO.speed))
    return transform(invert(DEMO.world_from_body(0)), poses[:, :3, 3] + [0, 0, 0.75])


def test_the_ground_is_found_under_a_body_whose_origin_is_on_the_roof(drive):
    old, roof = open_drive(drive), optics.placed((1.0, 0.2, 1.9))

    def scan(reading):
        return replace(reading, load=lambda: replace(s := reading.load(), points=transform(invert(roof), s.points)))

    cameras = [
        replace(c, calibration=replace(c.calibration, body_from_camera=invert(roof) @ c.calibration.body_from_camera))
        for c in old.cameras
    ]
    lidar = replace(old.lidar, body_from_lidar=None, scans={f: scan(reading) for f, reading in old.scans.items()})
    path = Trajectory(old.times, invert(roof) @ old.trajectory.poses @ roof)
    new = surveyed(replace(old, cameras=cameras, lidar=lidar, egomotion=path))
    assert new.body_from_ground[2, 3] == pytest.approx(-1.9, abs=0.05) and new.body_from_ground[2, 2] > 0.999


def test_a_real_drive_without_egomotion_gets_it_to_a_percent(shared, tmp_path):
    real = shared / "drives/day-street"
    shutil.copytree(real, tmp_path / "drive", copy_function=os.symlink, ignore=shutil.ignore_patterns("gnssins"))
    truth, ours = open_drive(real, last_frame=25), surveyed(open_drive(tmp_path / "drive", last_frame=25))
    assert ours.trajectory.distances[-1] == pytest.approx(truth.trajectory.distances[-1], rel=0.01)


def test_a_drifting_egomotion_is_corrected_and_a_true_one_left_alone(drive):
    true = surveyed(open_drive(drive))
    drift = np.array([optics.placed((0, 0.4 * t, 0.1 * t * t)) for t in true.times])
    mended = registered(replace(true, egomotion=Trajectory(true.times, true.trajectory.poses @ drift)), true.frames)
    ends = [invert(path.poses[0]) @ path.poses[-2] for path in (mended.trajectory, true.trajectory)]
    assert np.abs(ends[0] - ends[1]).max() < 0.06 and registration(true, true.frames) == {}


def test_what_moves_is_found_and_written_as_model_labelled(copy, tmp_path):
    shutil.rmtree(copy / "dynamic/box")
    nerfdrive("track", copy, "--output", tmp_path / "tracks")
    boxes = read_boxes(tmp_path / "tracks/dynamic/box/3d_body/frame_0001012.json", [])
    centres = transform(DEMO.drive_from_body(1.1), np.array([box.centre for box in boxes]))
    near = true_centres(1.1)[np.linalg.norm(true_centres(1.1) - DEMO.drive_from_body(1.1)[:3, 3], axis=1) < 30]
    assert len(boxes) >= len(near) > 0 and all(box.model_labelled and box.kind == "CAR" for box in boxes)
    assert np.linalg.norm(centres[:, None] - near, axis=2).min(axis=0).max() < 0.6
    parked = transform(invert(DEMO.world_from_body(0)), np.array(street.build_street(30)[1])[:, :3, 3] + [0, 0, 0.75])
    passed = parked[np.linalg.norm(parked - DEMO.drive_from_body(1.1)[:3, 3], axis=1) < 12]
    assert len(passed) and np.linalg.norm(centres[:, None] - passed, axis=2).min(axis=0).max() < 0.6
    assert (tmp_path / "tracks/tracks.png").stat().st_size > 10_000


def test_found_tracks_fill_what_the_labels_leave_out_through_a_gap(copy):
    for path in (copy / "dynamic/box/3d_body").iterdir():
        with editing(path) as content:
            content["CapturedObjects"] = [box for box in content["CapturedObjects"] if box["ObjectId"] != 1]
    drive = surveyed(open_drive(copy))
    frames = drive.frames[:4] + drive.frames[12:]
    (track,) = find_tracks(drive, frames, read_tracks(drive, frames))
    assert np.linalg.norm(track.trajectory.at(0.8)[:3, 3] - true_centres(0.8)[0]) < 0.6


def test_nothing_is_found_where_nothing_moves(tmp_path):
    write_demo(tmp_path / "drive", replace(DEMO, traffic=False, width=32, fisheye=False))
    drive = surveyed(open_drive(tmp_path / "drive"))
    assert find_tracks(drive, drive.frames) == []


def test_without_lidar_detections_of_what_moves_become_tracks(drive):
    """A detector that knows the boxes stands in for a network."""
    drive = open_drive(drive, cameras=[optics.FRONT])
    labels, camera, times = (
        read_tracks(drive, drive.frames),
        drive.cameras[0],
        iter([0.0, 0.3, 0.5, 0.8, 1.0, 1.3, 1.5]),
    )
    view = training_views(camera.calibration.lens, None)[""]

    def detect(_):
        time, found = next(times), []
        for track in labels:
            pose = invert(drive.egomotion.at(time) @ camera.calibration.body_from_camera) @ track.trajectory.at(time)
            pixels, inside = view.project(transform(pose, CORNERS * track.size))
            found += [Detection("CAR", np.concatenate([pixels.min(axis=0), pixels.max(axis=0)]))] * bool(inside.all())
        return found

    tracks = with_pictures(replace(drive, lidar=None), drive.frames, [], [], detect)
    misses = [np.linalg.norm(track.trajectory.at(0.8)[:3, 3] - true_centres(0.8), axis=1) for track in tracks]
    assert misses and min(miss[0] for miss in misses) < 1.5 and max(miss.min() for miss in misses) < 4


def test_a_held_out_sweep_has_no_say_in_the_estimated_egomotion(copy):
    from nerfdrive_plugin.survey.odometry import estimate_egomotion

    shutil.rmtree(copy / "sensor/gnssins")
    training = [frame for frame in range(1001, 1009) if frame != 1004]
    before = estimate_egomotion(open_drive(copy, last_frame=1008), training, [])
    path = copy / "dynamic/raw-revolutions/frame_0001004.laz"
    cloud = laspy.read(path)
    cloud.y = cloud.y + 0.3
    cloud.write(path)
    after = estimate_egomotion(open_drive(copy, last_frame=1008), training, [])
    assert np.allclose(before["odometry_poses"], after["odometry_poses"], atol=1e-6)


def walk(extra=lambda time: np.empty((0, 3)), size=(0.5, 0.5, 1.7), speed=1.4):
    """Observations of something that moves along x, each with the points of `extra` merged into it."""
    from nerfdrive_plugin.survey.tracking.shape import Observation
    from nerfdrive_plugin.survey.tracking.snapshot import Snapshot

    seen, own = [], np.random.default_rng(0).uniform([0, 0, 0.2], size, (80, 3))
    for time in np.arange(30) / 10:
        points = np.vstack([own + [speed * time, 0, 0], extra(time)])
        every = np.ones(len(points), bool)
        snapshot = Snapshot(time, points, time * every, points[:, 2], 0 * every, ~every, every, None)
        velocity = np.array([speed, 0, 0])
        seen.append(Observation(velocity * time, 0.0, velocity, snapshot, np.arange(len(points))))
    return seen


def test_a_wall_is_neither_an_actor_nor_a_part_of_one():
    from nerfdrive_plugin.survey.tracking.plausibility import is_credible, without_the_street

    wall = np.random.default_rng(1).uniform([-5, 0, 0.2], [25, 0.05, 3], (6000, 3))
    passing = walk(lambda time: wall[:300] if time > 2.45 else wall[:0])
    assert [one.snapshot.time for one in without_the_street(passing)] == pytest.approx(np.arange(25) / 10)
    sliding = walk(size=(4, 0.05, 3), speed=5)
    assert is_credible(sliding, [one.snapshot for one in sliding])
    for one in sliding:
        one.snapshot.points = np.vstack([one.snapshot.points, wall])
        one.snapshot.moved = np.pad(one.snapshot.moved, (0, len(wall)))
        one.snapshot.taken = np.pad(one.snapshot.taken, (0, len(wall)))
    assert not is_credible(sliding, [one.snapshot for one in sliding])
