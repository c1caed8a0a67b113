import cv2
import numpy as np
import pytest

from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.drive.aimotive.calibration import camera_entries, parse_camera
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.lenses import FisheyeLens, MeiLens, OpenCvLens
from nerfdrive_plugin.geometry.resample import Distorter, Rectifier
from nerfdrive_plugin.geometry.views import training_views


def lens_of(*values):
    return OpenCvLens(*values[:7]) if values[7:] in ((), (None,)) else MeiLens(*values)


def through_opencv(lens, directions):
    """Mei's model is OpenCV's pinhole, seen from xi behind the centre of the unit sphere."""
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1.0]])
    points = directions / np.linalg.norm(directions, axis=1, keepdims=True) + [0, 0, getattr(lens, "xi", 0)]
    return cv2.projectPoints(points, np.zeros(3), np.zeros(3), matrix, np.array(lens.distortion))[0][:, 0]


@pytest.mark.parametrize("seed", range(12))
def test_random_lenses_agree_with_opencv_both_ways(seed):
    random = np.random.default_rng(seed)
    distortion = tuple(random.normal(size=8) * [0.2, 0.05, 0.002, 0.002, 0.01, 0.02, 0.01, 0.002])
    lens = lens_of(640, 400, *random.uniform(300, 700, 2), 322.0, 195.0, distortion, [None, 0.9, 1.5][seed % 3])
    directions = random.normal(size=(4000, 3)) + [0, 0, 1]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    pixels, seen = lens.project(directions)
    assert seen.sum() > 200 and np.allclose(pixels[seen], through_opencv(lens, directions[seen]), atol=1e-6)
    back, found = lens.unproject(pixels[seen])
    assert found.mean() > 0.97 and np.quantile(np.abs(back - directions[seen])[found].max(axis=1), 0.97) < 1e-4


@pytest.mark.parametrize(("k1", "xi", "fold"), [(-0.3, None, np.arctan(0.9**-0.5)), (0.0, 1.5, np.arccos(-1 / 1.5))])
def test_directions_past_the_fold_are_unseen_though_they_land_in_the_picture(k1, xi, fold):
    lens, angles = lens_of(1000, 1000, 400, 400, 500, 500, (k1, *[0.0] * 7), xi), fold + np.array([-0.01, 0.01, 0.15])
    directions = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    assert (np.abs(through_opencv(lens, directions) - 500) < 500).all()
    assert lens.project(directions)[1].tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(6))
def test_thin_prism_tilted_and_fisheye_lenses_agree_with_opencv_both_ways(seed):
    random, matrix = np.random.default_rng(seed), np.array([[300.0, 0, 322], [0, 310, 195], [0, 0, 1]])
    directions = random.normal(size=(4000, 3)) * [1, 1, 0] + [0, 0, 1]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    if seed % 2:
        lens = FisheyeLens(
            640, 400, 300, 310, 322, 195, tuple(terms := random.normal(size=4) * [0.05, 0.01, 2e-3, 2e-4])
        )
        truth = cv2.fisheye.projectPoints(directions[:, None], np.zeros(3), np.zeros(3), matrix, terms)[0][:, 0]
    else:
        terms = random.normal(size=14) * [0.05, 0.01, 2e-3, 2e-3, 2e-3, 0.02, 0.01, 2e-3, *[2e-3] * 4, 0.02, 0.02]
        truth = through_opencv(lens := OpenCvLens(640, 400, 300, 310, 322, 195, tuple(terms)), directions)
    pixels, seen = lens.project(directions)
    back, found = lens.unproject(truth[seen])
    assert seen.sum() > 500 and np.allclose(pixels[seen], truth[seen], atol=1e-6)
    assert found.mean() > 0.99 and 300 * np.abs(back - directions[seen])[found].max() < 0.3


def test_rectifying_agrees_with_opencvs_undistort():
    lens = optics.cameras(320)[optics.FRONT].lens
    image = cv2.resize(np.random.default_rng(0).integers(0, 255, (11, 20, 3), np.uint8), (lens.width, lens.height))
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    ours = Rectifier(lens, training_views(lens, None)[""], None)(image)
    assert np.abs(ours.astype(int) - cv2.undistort(image, matrix, np.array(lens.distortion)))[1:-1, 1:-1].max() <= 2


def test_pixels_that_undistortion_leaves_empty_are_masked():
    lens = lens_of(200, 120, 120, 120, 99.5, 59.5, (0.3, *[0.0] * 7))
    view = training_views(lens, None)[""]
    source = through_opencv(lens, view.directions().reshape(-1, 3)).reshape(120, 200, 2)
    inside = ((source >= -0.5) & (source <= [199.5, 119.5])).all(axis=-1)
    mask = Rectifier(lens, view, None).mask
    assert not (mask & ~inside).any() and 0.97 * inside.sum() < mask.sum() < 0.9 * mask.size


@pytest.mark.parametrize("name", [optics.FRONT, optics.FISHEYE])
def test_stripes_too_fine_for_a_view_turn_grey(name):
    lens = optics.cameras(640)[name].lens
    stripes = np.tile(np.uint8([0, 255]), (lens.height, lens.width // 2))
    for view in training_views(lens, None).values():
        rectify = Rectifier(lens, view.downscaled(4), None)
        assert np.percentile(np.abs(rectify(stripes)[rectify.mask] - 127.5), 90) < 25


@pytest.mark.parametrize("name", [optics.FRONT, optics.WIDE, optics.FISHEYE])
def test_distorting_puts_every_direction_on_its_pixel(name):
    lens = optics.cameras(320)[name].lens
    distort = Distorter(lens)
    seen = distort([np.float32(view.directions() @ view.camera_from_view[:3, :3].T) for view in distort.views])
    pixels = np.argwhere(distort.seen)[:, ::-1]
    assert len(pixels) > 0.85 * distort.seen.size
    assert np.abs(through_opencv(lens, np.float64(seen[distort.seen])) - pixels).max() < 0.1


def test_views_cover_every_real_mei_camera_at_its_own_resolution(shared):
    path = shared / "calibrations" / "cali.json"
    cases = [(name, parse_camera(path, name, entry).lens, None) for name, entry in camera_entries(path).items()]
    cases += [(c.name, c.calibration.lens, c.usable) for c in open_drive(shared / "drives" / "night-highway").cameras]
    cases = [case for case in cases if isinstance(case[1], MeiLens)]
    assert len(cases) == 9
    for name, lens, usable in cases:
        pixels = np.random.default_rng(0).integers(0, [lens.width, lens.height], (5000, 2))
        directions, lit = optics.directions_of(lens, pixels.astype(float))
        lit &= True if usable is None else usable[pixels[:, 1], pixels[:, 0]]
        views = training_views(lens, usable).values()
        covered = np.any([view.project(directions[lit] @ view.camera_from_view[:3, :3])[1] for view in views], axis=0)
        assert covered.mean() >= 0.9, name
        assert lens.is_fisheye == ("FISHEYE" in name) == (len(views) > 1), name
        assert all(0.85 < view.fx * (1 + lens.xi) / lens.fx <= 1.001 for view in views), name
