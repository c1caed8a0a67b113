import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from PIL import Image

from benchmarks.truth import true_picture
from nerfdrive_plugin.demo.generate import write_demo
from nerfdrive_plugin.finish.lidar.learn import learn_lidar
from nerfdrive_plugin.splat.init.seeds import find_seeds
from nerfdrive_plugin.studio.data import cache
from nerfdrive_plugin.studio.eval.evaluation import original
from tests.helpers import CALIBRATION, DEMO, EGOMOTION, FISHEYE, FRONT, WIDE, editing, image_of, parser_for


def assert_rays_follow_the_equations(drive, name, factor):
    """Equations 1 and 2, straight from the files."""
    entry, egomotion = json.loads((drive / CALIBRATION).read_text())[name], json.loads((drive / EGOMOTION).read_text())
    bodies = [np.array(egomotion[frame]["RT_ECEF_body"]) for frame in sorted(egomotion, key=int)]
    outputs = parser_for(drive, cameras=(name,), downscale_factor=factor, eval_interval=0).get_dataparser_outputs()
    for index in (0, len(bodies) - 1):
        pose = np.linalg.inv(bodies[0]) @ bodies[index] @ np.array(entry["RT_body_from_sensor"])
        rays = outputs.cameras.generate_rays(index)
        assert rays.shape == Image.open(outputs.image_filenames[index]).size[::-1]
        assert rays.shape[::-1] == tuple(int(side / factor) for side in entry["image_resolution_px"])
        pixels = (np.stack(np.meshgrid(np.arange(rays.shape[1]), np.arange(rays.shape[0])), -1) + 0.5) * factor - 0.5
        local = rays.directions.double().numpy() @ outputs.dataparser_transform[:, :3].double().numpy() @ pose[:3, :3]
        seen = local[..., :2] / local[..., 2:] * entry["focal_length_px"] + entry["principal_point_px"]
        assert np.abs(seen - pixels).max() < 0.1
        back = outputs.transform_poses_to_original_space(outputs.cameras.camera_to_worlds[index][None])[0]
        assert np.abs(back.numpy() - pose[:3]).max() < 1e-3


@pytest.mark.parametrize("factor", [1, 2, 2.5, 3, 4, 7])
@pytest.mark.parametrize("name", [FRONT, WIDE])
def test_rays_follow_the_equations(drive, name, factor):
    assert_rays_follow_the_equations(drive, name, factor)


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "name"), [("day-street", "F_STEREO_R"), ("night-highway", FRONT)])
@pytest.mark.parametrize("factor", [1, 4])
def test_rays_follow_the_equations_on_the_real_drives(shared, folder, name, factor):
    assert_rays_follow_the_equations(shared / "drives" / folder, name, factor)


@pytest.mark.parametrize("factor", [2, 3])
def test_every_view_shows_what_the_generator_sees_along_its_rays(tmp_path, factor):
    write_demo(tmp_path / "drive", demo := replace(DEMO, frames=2, width=320, lidar=False))
    dataset = parser_for(tmp_path / "drive", downscale_factor=factor).dataset
    assert len(dataset.views) >= 5

    def error(picture, shift):
        pinhole = picture.view.pinhole
        moved = replace(picture.view, pinhole=replace(pinhole, cx=pinhole.cx + shift[0], cy=pinhole.cy + shift[1]))
        return (true_picture(demo, replace(picture, view=moved)) - original(picture))[picture.view.mask].square().mean()

    for picture in dataset.training[1::2]:
        exact = error(picture, (0, 0))
        assert exact < 0.05**2, picture.view.name
        before, after = (np.array([error(picture, shift) for shift in way * np.eye(2)]) for way in (-0.25, 0.25))
        bend = before + after - 2 * float(exact)
        best_shift = (0.125 * (before - after) / bend)[bend > 0.3 * bend.max()]  # Some views have edges one way only.
        assert bend.max() > 0.1 * exact and np.abs(best_shift).max() < 0.1, (picture.view.name, best_shift)


def test_the_cars_own_body_is_masked_in_every_view(drive):
    outputs = parser_for(drive).get_dataparser_outputs()
    masked = 0
    for image, mask in zip(outputs.image_filenames, outputs.mask_filenames):
        is_body = np.abs(np.array(Image.open(image)) - np.array([115, 13, 77])).max(axis=-1) < 12
        assert not is_body[np.array(Image.open(mask)) > 0].any()
        masked += is_body.sum()
    assert masked > 1000


def test_the_split_and_the_times(drive):
    parser = parser_for(drive, first_frame=1003, last_frame=1015, eval_interval=4)
    assert parser.dataset.held_out_frames == [1006, 1010, 1014]
    assert len(parser.dataset.held_out) == 3 * len(parser.dataset.views)
    assert torch.allclose(parser.get_dataparser_outputs("test").cameras.times[:3, 0], torch.tensor([3, 7, 11]) / 12)
    assert np.allclose(parser.dataset.training[0].drive_from_view, DEMO.cameras[FRONT].body_from_camera)
    assert parser_for(drive, eval_interval=0).get_dataparser_outputs("val").image_filenames == []
    assert len(parser_for(drive, cameras=(FISHEYE,)).dataset.views) >= 3


@pytest.mark.slow
def test_nothing_of_a_held_out_frame_reaches_training(drive, copy):
    for frame in (1008, 1016):
        for name in (FRONT, WIDE, FISHEYE):
            cv2.imwrite(str(path := image_of(copy, name, frame)), 255 - cv2.imread(str(path)))
        for folder, suffix in (("raw-revolutions", "laz"), ("box/3d_body", "json")):
            files = copy / "dynamic" / folder
            (files / f"frame_{frame:07d}.{suffix}").write_bytes((files / f"frame_0001001.{suffix}").read_bytes())
    results = []
    for parser in (parser_for(folder, load_3D_points=True, find_traffic=True) for folder in (drive, copy)):
        points = parser.get_dataparser_outputs().metadata
        seeds = dict(vars(find_seeds(parser.dataset, parser.dataset.traffic, True)))
        lidar = learn_lidar(parser.drive, parser.dataset.training_frames, parser.dataset.traffic)
        parts = points, vars(seeds.pop("cloud")), seeds, vars(lidar.surfels), vars(lidar.beams), parser.memory.findings
        results.append([value for part in parts for value in part.values()])
    assert len(results[0]) > 30 and all(np.array_equal(a, b) for a, b in zip(*results))


def test_lidar_is_offered_only_when_asked_for_with_true_colours(drive):
    assert parser_for(drive).get_dataparser_outputs().metadata == {}
    outputs = parser_for(drive, load_3D_points=True).get_dataparser_outputs()
    points = (outputs.metadata["points3D_xyz"] / outputs.dataparser_scale - outputs.dataparser_transform[:, 3]).numpy()
    road = (np.abs(points[:, 2]) < 0.02) & (np.abs(points[:, 1]) < 1) & (points[:, 0] < 10)
    above = np.eye(4)
    above[2, 3] = 3
    truth, _ = DEMO.look(above, points[road] - above[:3, 3], time=5.0)
    assert road.sum() > 100 and np.median(np.abs(outputs.metadata["points3D_rgb"][road].numpy() / 255 - truth)) < 0.02


def test_traffic_can_be_masked(drive):
    parser = parser_for(drive, cameras=(FRONT,), mask_traffic=True)
    picture, mask = (
        parser.dataset.training[5],
        np.array(Image.open(parser.get_dataparser_outputs().mask_filenames[5])) > 0,
    )
    cars = (true_picture(DEMO, picture) - true_picture(replace(DEMO, traffic=False), picture)).abs().amax(dim=-1) > 0.05
    assert cars.sum() > 100 and not mask[cars].any() and mask.mean() > 0.75


def test_stock_methods_get_views_of_one_size(drive):
    cameras = parser_for(drive, same_size=True).get_dataparser_outputs().cameras
    assert len(cameras.width.unique()) == len(cameras.height.unique()) == 1


def test_the_cache_follows_its_inputs_and_leaves_the_drive_alone(copy, monkeypatch):
    def paths():
        return parser_for(copy, cameras=(FRONT,)).get_dataparser_outputs().image_filenames

    listing = sorted(copy.rglob("*"))
    with ThreadPoolExecutor(2) as pool:  # Two fills at once.
        first, second = pool.map(lambda _: paths(), range(2))
    assert first == second and sorted(copy.rglob("*")) == listing
    whole = first[2].read_bytes()
    os.truncate(first[2], 100)
    image_of(copy, FRONT, 1001).write_bytes(image_of(copy, FRONT, 1003).read_bytes())
    written, write_bytes = [], cache.write_bytes
    monkeypatch.setattr(cache, "write_bytes", lambda path, content: written.append(path) or write_bytes(path, content))
    after = paths()
    assert len(written) == 2 and after[1:] == first[1:] and after[0].read_bytes() == after[2].read_bytes() == whole
    with editing(copy / CALIBRATION) as content:
        content[FRONT]["distortion_coeffs"][0] = -0.1
    assert paths()[2].read_bytes() != whole


@pytest.mark.parametrize("interval", [2, 4])
@pytest.mark.parametrize("phase", [0, 1])
def test_a_lidar_at_half_the_rate_is_both_trained_on_and_held_out(copy, interval, phase):
    for path in sorted((copy / "dynamic/raw-revolutions").iterdir())[phase::2]:
        path.unlink()
    dataset = parser_for(copy, eval_interval=interval).dataset
    assert len(dataset.held_out_frames) == 16 // interval
    assert len(dataset.drive.scans.keys() & dataset.held_out_frames) == 8 // interval
