"""A drive, however it was saved, gives the clean drive's cameras, or one message."""

import json
import os
import shutil
import zipfile

import cv2
import numpy as np
import pytest
from PIL import Image

from nerfdrive_plugin.drive import limits
from nerfdrive_plugin.drive.aimotive.writer import write_calibration
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.support.messages import NerfdriveError, printable
from tests.helpers import CALIBRATION, DEMO, EGOMOTION, FISHEYE, FRONT, WIDE, editing, image_of

POSE, MOUNT, INVERSE = "RT_ECEF_body", "RT_body_from_sensor", "RT_sensor_from_body"
MASK = f"sensor/calibration/vehicle_database/VEHICLES/nerfdrive/obstruction_masks/{WIDE}_mask.png"


def assert_true_cameras(drive, tolerance=1e-6):
    assert [camera.name for camera in drive.cameras] == [FRONT, WIDE, FISHEYE]
    assert np.allclose(drive.trajectory.poses, [DEMO.drive_from_body(t) for t in DEMO.times], atol=tolerance, rtol=0)
    for camera in drive.cameras:
        assert camera.calibration.lens == DEMO.cameras[camera.name].lens and len(camera.images) == 16
        assert np.allclose(
            camera.calibration.body_from_camera, DEMO.cameras[camera.name].body_from_camera, atol=tolerance
        )


def refusal(path, *words, **options):
    with pytest.raises(NerfdriveError) as caught:
        open_drive(path, **options).check_continuous()
    assert all(word in str(caught.value) for word in words), caught.value


def mapped(value, leaf=lambda v: v, matrix=lambda m: m):
    if isinstance(value, dict):
        return {k: mapped(matrix(np.array(v)).tolist() if "RT_" in k else v, leaf, matrix) for k, v in value.items()}
    if isinstance(value, list):
        return [mapped(item, leaf, matrix) for item in value]
    return leaf(value) if isinstance(value, (int, float)) else value


def rewrite(drive, change, names=(CALIBRATION, EGOMOTION), encoding="utf-8"):
    for name in names:
        text = json.dumps(change(json.loads((drive / name).read_text())), indent=2)
        (drive / name).write_text(text, encoding, newline="\r\n")


def with_transposed_rotation(matrix):
    matrix[:3, :3] = matrix[:3, :3].T.copy()
    return matrix


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("leaf", [float, str])
@pytest.mark.parametrize("matrix", [np.ravel, lambda m: m[:3], lambda m: m[:3].ravel()])
def test_encodings_strings_and_shapes_of_matrices(copy, encoding, leaf, matrix):
    rewrite(copy, lambda content: mapped(content, leaf, matrix), encoding=encoding)
    assert_true_cameras(drive := open_drive(copy))
    assert drive.notes == [] and np.allclose(drive.trajectory.times, DEMO.times)


@pytest.mark.parametrize("seed", range(3))
def test_padded_shuffled_ids_the_other_key_and_frames_without_images(copy, seed):
    def change(content):
        content |= {"7": {POSE: "nan"}}
        return {
            k.zfill(9): {"ECEF_RT_body": content[k][POSE]}
            for k in np.random.default_rng(seed).permutation(list(content))
        }

    rewrite(copy, change, [EGOMOTION])
    assert_true_cameras(drive := open_drive(copy))
    assert np.allclose(drive.trajectory.times, DEMO.times)


def test_the_older_egomotion_without_times(copy):
    rewrite(copy, lambda content: {k: np.ravel(v[POSE]).tolist() for k, v in content.items()}, [EGOMOTION])
    (copy / EGOMOTION).rename(copy / "sensor/gnssins/egomotion.json")
    (copy / "sensor/camera/sync_frame2host.json").unlink()
    assert_true_cameras(drive := open_drive(copy))
    assert "assuming 15 frames a second" in drive.notes[0]


def test_rounded_rotations(copy):
    rewrite(copy, lambda content: mapped(content, matrix=lambda m: m.round(3)))
    assert_true_cameras(open_drive(copy), tolerance=0.02)


@pytest.mark.parametrize("count", [4, 8])
def test_one_matrix_other_coefficient_counts_and_unknown_devices(copy, count):
    with editing(copy / CALIBRATION) as content:
        for entry in map(content.get, DEMO.cameras):
            del entry[MOUNT]
            entry["sensor_type"] = "camera."
            entry["distortion_coeffs"] = (entry["distortion_coeffs"] + [0] * 3)[:count]
        content |= {"sonar": {"sensor_type": "sonar", MOUNT: "nan"}, "version": 3, "SPARE": {"sensor_type": "camera"}}
    assert_true_cameras(open_drive(copy))


def test_no_coefficients_mean_no_distortion(copy):
    with editing(copy / CALIBRATION) as content:
        del content[FRONT]["distortion_coeffs"]
    assert not any(open_drive(copy).cameras[0].calibration.lens.distortion)


def test_images_in_every_form_have_the_same_pixels(copy):
    paths = [image_of(copy, FRONT, 1001 + i) for i in range(6)]
    truth = [np.array(Image.open(path)) for path in paths]
    paths[0].rename(paths[0].with_suffix(".JPG"))
    paths[1].with_suffix(".jpeg").write_bytes(paths[1].read_bytes() + b"a trailer")
    cv2.imwrite(str(paths[2].with_suffix(".png")), truth[2][..., ::-1].astype(np.uint16) * 257)
    Image.fromarray(truth[3]).convert("RGBA").save(paths[3].with_suffix(".PNG"))
    Image.fromarray(truth[4][..., 1]).save(paths[4].with_suffix(".png"))
    truth[4] = truth[4][..., [1, 1, 1]]
    for path in paths[1:5]:
        path.unlink()
    (exif := Image.Exif())[0x0112] = 6
    Image.fromarray(truth[5]).save(paths[5], exif=exif, quality=100, subsampling=0)
    for stray in (f".{paths[5].name}.x7Yz", f"._{paths[5].name}", f"{paths[5].name}.part", "Thumbs.db"):
        (paths[5].parent / stray).write_bytes(b"stray")
    assert_true_cameras(drive := open_drive(copy))
    assert drive.notes == []
    for i, expected in enumerate(truth):
        assert np.abs(drive.cameras[0].images[1001 + i].load().astype(int) - expected).mean() < 1


def resize_images(drive, size):
    for path in image_of(drive, FRONT, 0).parent.iterdir():
        Image.open(path).resize(size).save(path)


def test_resized_images_rescale_the_intrinsics_and_say_so(copy):
    resize_images(copy, (64, 35))
    drive, true = open_drive(copy), DEMO.cameras[FRONT].lens
    lens = drive.cameras[0].calibration.lens
    assert np.allclose([lens.fx, lens.fy, lens.cx], [true.fx / 2, true.fy / 2, true.cx / 2 - 0.25])
    assert "Rescaled the intrinsics" in drive.notes[0]
    resize_images(copy, (64, 40))
    refusal(copy, FRONT, "64x40", "aspect ratio")


def test_broken_frames_are_skipped_and_named(copy):
    image_of(copy, FRONT, 1002).write_bytes(b"")
    image_of(copy, FRONT, 1003).write_bytes(image_of(copy, FRONT, 1003).read_bytes()[:1500])
    image_of(copy, WIDE, 1004).unlink()
    with editing(copy / EGOMOTION) as content:
        del content["1001"]
        content["1006"][POSE][0][3] = float("nan")
        content["1008"][POSE][0][0] += 0.5
        content["1011"][POSE][1][3] += 40
        content["1016"][POSE][2][3] += 4000
    drive = open_drive(copy)
    assert sorted(set(range(1001, 1017)) - set(drive.frames)) == [1001, 1006, 1008, 1011, 1016]
    assert [len(camera.images) for camera in drive.cameras] == [9, 10, 11] and drive.jumps() == []
    notes = "\n".join(drive.notes)
    for words in (
        "skipped 2 empty",
        "1003.jpg",
        "missing in 1 of 16 frames (1001)",
        "(1006)",
        "(1008)",
        "(1011, 1016)",
        "(1004)",
    ):
        assert words in notes
    assert np.allclose(drive.trajectory.poses[0], np.eye(4))


def test_a_lasting_jump_is_refused_with_the_frames_to_use(copy):
    with editing(copy / EGOMOTION) as content:
        for frame in range(1009, 1017):
            content[str(frame)][POSE][2][3] += 9
    refusal(copy, "egomotion2.json", "jumps by 9.0 m", "--first-frame 1009")
    open_drive(copy, first_frame=1009).check_continuous()


def test_a_standing_car_and_a_single_frame_get_a_note(copy):
    assert "single frame" in open_drive(copy, first_frame=1004, last_frame=1004).notes[0]
    rewrite(copy, lambda content: {k: v | {POSE: content["1001"][POSE]} for k, v in content.items()}, [EGOMOTION])
    assert "stands still" in open_drive(copy).notes[0]


@pytest.mark.parametrize("name", [CALIBRATION, EGOMOTION])
@pytest.mark.parametrize("matrix", [np.transpose, with_transposed_rotation, lambda m: m[:3].T])
def test_transposed_matrices_are_refused(copy, name, matrix):
    rewrite(copy, lambda content: mapped(content, matrix=matrix), [name])
    refusal(copy, name, "transposed")


def test_a_lone_transposed_mounting_is_refused(copy):
    with editing(copy / CALIBRATION) as content:
        del content[FRONT][INVERSE]
        content[FRONT][MOUNT] = with_transposed_rotation(np.array(content[FRONT][MOUNT])).tolist()
    refusal(copy, "calibration.json", FRONT, "transposed")


@pytest.mark.parametrize(("offset", "words"), [(500, "covers frames 1501 to 1516"), (2, "2.0 frames off")])
def test_poses_of_other_frames_are_refused(copy, offset, words):
    rewrite(copy, lambda content: {str(int(k) + offset): v for k, v in content.items()}, [EGOMOTION])
    refusal(copy, "egomotion2.json", words)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("model", "kannala", "opencv_fisheye"),
        ("focal_length_px", ["110,08", "97,28"], "decimal point"),
        ("focal_length_px", None, "is missing"),
        ("distortion_coeffs", [0.1, 0.2], "has 2 numbers"),
        ("principal_point_px", ["nan", 3], "finite"),
        ("image_resolution_px", [90000, 70], "limit"),
        ("custom_vars", {"obstruction_mask_file": "../../../secret.png"}, "out of the drive"),
        ("custom_vars", {"obstruction_mask_file": "/secret.png"}, "out of the drive"),
        ("custom_vars", {"obstruction_mask_file": "C:\\secret.png"}, "out of the drive"),
    ],
)
def test_a_bad_value_is_named_unless_its_camera_is_left_out(copy, key, value, words):
    with editing(copy / CALIBRATION) as content:
        content[FRONT][key] = value
    refusal(copy, "calibration.json", words)
    assert len(open_drive(copy, cameras=[WIDE]).cameras) == 1


@pytest.mark.parametrize(("text", "words"), [("", "empty"), ('{"a": [1,', "not valid JSON"), ("[]", "JSON object")])
def test_damaged_json(copy, text, words):
    (copy / EGOMOTION).write_text(text)
    refusal(copy, "egomotion2.json", words)


def test_no_egomotion_says_what_was_looked_for(copy):
    shutil.rmtree(copy / "sensor/gnssins")
    shutil.rmtree(copy / "dynamic/raw-revolutions")
    refusal(copy, "no egomotion", "egomotion2.json", "egomotion.json")


def test_every_way_to_name_a_drive(copy, tmp_path, monkeypatch):
    (tmp_path / "train/höhe straße").mkdir(parents=True)
    root = copy.rename(tmp_path / "train/höhe straße/a.b@Yoda [1]")
    (tmp_path / "link").symlink_to(root)
    monkeypatch.chdir(tmp_path)
    for given in (root.relative_to(tmp_path), tmp_path / "link", root / "sensor", root / CALIBRATION, tmp_path):
        assert open_drive(given).root == root
    shutil.copytree(root, tmp_path / "train/other")
    refusal(tmp_path / "train", "2 drives", "other", "Yoda")
    refusal(tmp_path / "nowhere", "no such file")
    refusal(root, f"Did you mean {WIDE}?", FRONT, FISHEYE, cameras=["F_MIDRANGECAM"])
    refusal(root, "1001 to 1016", first_frame=2000)


def test_a_mask_is_read_from_the_zip_and_never_from_outside(copy, tmp_path):
    clean, outside = open_drive(copy).cameras[1].usable, (copy / MASK).rename(tmp_path / "outside.png")
    assert 0.8 < clean.mean() < 0.95 and clean[0].all() and not clean[-1].all()
    member = MASK.removeprefix("sensor/calibration/")
    with zipfile.ZipFile(copy / "sensor/calibration/car_config.zip", "w") as archive:
        archive.write(outside, "../../" + member)
    assert "is not in the drive" in open_drive(copy).notes[0]
    with zipfile.ZipFile(copy / "sensor/calibration/car_config.zip", "w") as archive:
        archive.write(outside, member)
    assert np.array_equal(open_drive(copy).cameras[1].usable, clean)
    (copy / MASK).symlink_to(outside)
    refusal(copy, "out of the drive")


def test_limits(copy, monkeypatch):
    Image.new("1", (17000, 10)).save(image_of(copy, FRONT, 1001), "PNG")
    refusal(copy, "1001.jpg", "limit")
    monkeypatch.setattr("nerfdrive_plugin.drive.folders.MAX_FRAMES", 10)
    refusal(copy, "16 frames", "limit")
    os.truncate(copy / CALIBRATION, limits.MAX_FILE_BYTES + 1)
    refusal(copy, "calibration.json", "limit")


def test_names_cannot_steer_the_terminal():
    assert printable("a\x1b[2J\rb [red]é") == "a\\x1b[2J\\rb [red]é"


def test_a_written_calibration_has_the_angles_that_aimotive_gives_its_mountings(shared, tmp_path):
    real = shared / "drives/night-highway"
    cameras = {camera.name: camera.calibration for camera in open_drive(real).cameras}
    swapped = dict(zip(cameras, reversed(cameras.values())))
    write_calibration(tmp_path, swapped, {}, like=real)
    given, written = (json.loads((root / CALIBRATION).read_text()) for root in (real, tmp_path))
    for name, other in zip(cameras, reversed(cameras)):
        for key in ("yaw_pitch_roll_deg", "pos_meter"):
            assert written[name][key] == pytest.approx(given[other][key], abs=2e-3)
