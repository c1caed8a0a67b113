"""Videos, against the drive that they were made from and against their standards."""

import cv2
import numpy as np
import pycolmap
import pytest

from benchmarks.video import true_positions, write_video
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.video import hdr
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.metres import find_metres
from nerfdrive_plugin.drive.video.overlay import usable_pixels
from nerfdrive_plugin.drive.video.sfm.lens import USUAL_FOCAL, with_its_lens
from nerfdrive_plugin.drive.video.sfm.mapping import make_maps, pose_of
from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.survey.agreement.verdict import check
from tests.drive.videos import encoded, ffmpeg, texture
from tests.helpers import train


def test_frames_keep_their_own_times_and_are_turned_upright(tmp_path):
    video = encoded(tmp_path / "a.mp4", [texture(0)] * 4, [0, 30, 100, 250])
    ffmpeg("-display_rotation", "90", "-i", video, "-c", "copy", tmp_path / "b.mp4")
    ffmpeg("-i", tmp_path / "b.mp4", "-frames:v", "1", tmp_path / "upright.png")
    frames = list(Footage(tmp_path / "b.mp4", 1, None))
    assert [frame.time for frame in frames] == pytest.approx([0.03, 0.1, 0.25])
    by_ffmpeg = next(iter(Footage(tmp_path, None, None))).load()
    assert by_ffmpeg.shape == (320, 180, 3) and np.abs(frames[0].load() - by_ffmpeg.astype(int)).mean() < 5


def test_pictures_are_taken_by_their_numbers(tmp_path):
    for number in range(12):
        write_image(tmp_path / f"{number}.png", np.full((4, 4, 3), number, np.uint8))
    assert [frame.load()[0, 0, 0] for frame in Footage(tmp_path, None, None)] == list(range(12))


@pytest.mark.parametrize(("transfer", "grey_card"), [(hdr.PQ, 0.38), (hdr.HLG, 0.38)])
def test_a_grey_card_of_26_nits_is_mid_grey(transfer, grey_card):
    """ITU-R BT.2408 puts it at 38% of either signal."""
    signal = np.full((1, 1, 3), round(grey_card * 65535), np.uint16)
    assert np.allclose(hdr.tone_mapped(signal, transfer), 255 * (1.055 * (26 / 203) ** (1 / 2.4) - 0.055), atol=3)


@pytest.mark.parametrize(
    ("pictures", "words"),
    [([texture(0)] * 20, "the car stands"), ([texture(0)] * 6 + [texture(1)] * 6, "cut at frame 6.*--last-frame 5")],
)
def test_a_video_that_cannot_be_used_says_why(tmp_path, pictures, words):
    with pytest.raises(NerfdriveError, match=words):
        open_drive(encoded(tmp_path / "a.mp4", pictures))


def test_a_file_that_was_cut_short_says_how_much_is_whole(tmp_path):
    content = encoded(tmp_path / "a.mp4", [texture(seed) for seed in range(30)]).read_bytes()
    (tmp_path / "a.mp4").write_bytes(content[: len(content) // 2])
    with pytest.raises(NerfdriveError, match=r"cut short.*--last-frame \d+"):
        list(Footage(tmp_path / "a.mp4", None, None))
    (tmp_path / "a.mp4").write_bytes(content[:40])
    with pytest.raises(NerfdriveError, match=r"cut short|no pictures"):
        open_drive(tmp_path / "a.mp4")


def test_text_is_masked_and_a_lanes_line_is_not():
    greys = [cv2.GaussianBlur(texture(seed)[..., 0], (0, 0), 4).repeat(2, 0).repeat(2, 1) for seed in range(9)]
    for second, grey in enumerate(greys):
        cv2.putText(grey, f"2024/05/01 12:00:0{second}", (10, 345), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255, 2)
        cv2.line(grey, (400, 200), (600, 359), 255, 4)
    usable = usable_pixels(greys)
    assert not usable[336:344, 15:175].any() and usable[:, 300:].all() and usable[:300].all()


@pytest.mark.parametrize("with_gps", [False, True])
def test_metres_come_from_the_road_or_from_a_track(tmp_path, with_gps):
    """A tilted camera 1.4 m high goes north at 10 m/s, and its map is in units of 4 m."""
    mount = pose_from(rotation_from_degrees(4, 6, 2) @ BODY_FROM_LEVEL_CAMERA, (0, 0, 1.4))
    times = np.arange(30) / 5
    poses = invert(mount) @ np.array([pose_from(np.eye(3), (10 * t, 0, 0)) for t in times]) @ mount
    poses[:, :3, 3] /= 4
    road = transform(invert(mount), np.random.default_rng(0).uniform([0, -3, 0], [58, 3, 0], (400, 3))) / 4
    (tmp_path / "drive").mkdir()
    point = '<trkpt lat="{}" lon="8"><ele>100</ele><time>2024-01-01T10:00:0{}Z</time></trkpt>'
    if with_gps:
        points = "".join(point.format(48 + 10 * t / 111_190, t) for t in range(8))
        (tmp_path / "drive.gpx").write_text(f'<gpx xmlns="x"><trk><trkseg>{points}</trkseg></trk></gpx>')
    metres = find_metres(Footage(tmp_path / "drive", None, None), times, poses, road, None if with_gps else 1.4)
    assert metres.scale == pytest.approx(4, rel=0.01) and np.allclose(metres.body_from_camera, mount, atol=0.015)
    if with_gps:
        local = invert(ecef_from_enu(48, 8, 100)) @ metres.world_from_body(poses[-1])
        assert np.allclose(local[:2, 3], [0, 58], atol=0.2) and local[1, 0] > 0.99


@pytest.mark.parametrize("focal", [400.0, 600.0, 1100.0])
def test_a_map_that_was_made_with_the_usual_lens_finds_the_true_one(focal):
    pycolmap.set_random_seed(0)
    options = pycolmap.SyntheticDatasetOptions(num_rigs=1, num_frames_per_rig=6, num_points3D=80)
    options.camera_params = [focal, 512, 384, -0.1]
    model = pycolmap.synthesize_dataset(options)
    pycolmap.synthesize_noise(pycolmap.SyntheticNoiseOptions(point2D_stddev=0.05), model)
    model.cameras[1].params = [USUAL_FOCAL * 1024, 512, 384, 0]
    assert with_its_lens(model).cameras[1].focal_length == pytest.approx(focal, rel=0.03)


def test_a_fault_of_the_metres_makes_the_drive_unfit_and_a_run_from_before_faults_opens(tmp_path):
    video = encoded(tmp_path / "a.mp4", [texture(0)] * 3)
    stored = {
        "frames": np.arange(3),
        "times": np.arange(3) / 10,
        "world_from_body": np.array([pose_from(np.eye(3), (x, 0, 0)) for x in range(3)]),
        "body_from_camera": pose_from(BODY_FROM_LEVEL_CAMERA, (0, 0, 1.3)),
        "lens": np.array([320, 180, 224, 224, 159.5, 89.5, 0, 0, 0, 0, 0]),
        "usable": np.ones((180, 320), bool),
        "placed_share": np.array(1.0),
        "reprojection_px": np.array(0.5),
        "notes": np.array([], str),
    }
    assert open_drive(video, recovered=stored).faults == []
    agreement = check(open_drive(video, recovered=stored | {"faults": np.array([["the cause", "The remedy."]])}))
    assert agreement.verdict == "wrong" and agreement.problem == [str(video), "the cause", "The remedy."]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["F_MIDLONGRANGECAM_CL", "B_MIDRANGECAM_C"])
def test_traffic_that_keeps_pace_does_not_lead_the_map_astray(shared, tmp_path, name):
    drive = open_drive(shared / "drives/night-highway", cameras=[name])
    (camera,) = drive.cameras
    lens = camera.calibration.lens
    square_pixels = 960, round(960 * lens.height / lens.width * lens.fx / lens.fy)
    readings = list(camera.images.values())[20::3]
    (tmp_path / "keyframes").mkdir()
    for number, reading in enumerate(readings):
        grey = cv2.resize(cv2.cvtColor(reading.load(), cv2.COLOR_RGB2GRAY), square_pixels, interpolation=cv2.INTER_AREA)
        cv2.imwrite(str(tmp_path / f"keyframes/{number}.png"), grey)
    images = make_maps(tmp_path / "keyframes", np.ones(grey.shape, bool), lens=None)[0].images
    assert list(images) == list(range(10))
    ours = invert(pose_of(images[0].cam_from_world())) @ pose_of(images[9].cam_from_world())
    first, last = drive.egomotion.at([readings[0].time, readings[9].time]) @ camera.calibration.body_from_camera
    headings = [pose[:3, 3] / np.linalg.norm(pose[:3, 3]) for pose in (ours, invert(first) @ last)]
    assert np.degrees(np.arccos(np.dot(*headings))) < 4


@pytest.mark.slow
def test_a_real_drive_as_a_video_gives_its_path_and_a_run_keeps_that(shared, tmp_path, monkeypatch):
    truth = open_drive(shared / "drives/day-street", last_frame=20)  # Its ids start at 1.
    write_video(truth, tmp_path / "a.mp4")
    run = train("nerfdrive-splat", tmp_path / "a.mp4", tmp_path / "out", 5, {"data.downscale_factor": 4})
    monkeypatch.setenv("NERFDRIVE_CACHE", str(tmp_path / "empty"))
    monkeypatch.setattr("nerfdrive_plugin.drive.video.recover.recover", None)
    drive = open_run(run).dataset.drive
    assert drive.frames == list(range(20)) and drive.reconstruction["reprojection_px"] < 1
    steps = [np.linalg.norm(np.diff(true_positions(one), axis=0), axis=1) for one in (drive, truth)]
    assert np.allclose(steps[0] * 1.65 / 1.3, steps[1], rtol=0.25)
