"""Enlarging a halved drawing and warping recorded detail into it: against closed forms, OpenCV, and the torch twin."""

import cv2
import numpy as np
import pytest
import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_vector
from nerfdrive_plugin.scene.backends import finishing as twin
from nerfdrive_plugin.scene.backends.cpu import finishing as kernels
from nerfdrive_plugin.scene.backends.placement import Raster
from nerfdrive_plugin.scene.backends.warps import SKY_DEPTH_M, Warps, halved
from nerfdrive_plugin.scene.detail.residual import cells, decoded, residual_of

VIEW = Pinhole(157, 91, 120.0, 110.0, 77.3, 44.9)
WALL = np.array([0.03, -0.02, 0.1])
"""A point p of the wall has WALL . p = 1, in the frame of the view."""
GROUPS = torch.tensor([0, 1], dtype=torch.int32)
"""Of the rows 0 and 1. Row 2 is an overlay's."""
SAME_EXPOSURE = np.ones(1, np.float32)
either_size = pytest.mark.parametrize("is_halved", [False, True])
either_backend = pytest.mark.parametrize("backend", [kernels, twin])


def wall_seen(view, pose):
    """The depths, and a pattern that is painted on the wall, in steps of an 8-bit value."""
    rays = view.directions() @ pose[:3, :3].T
    depth = (1 - WALL @ pose[:3, 3]) / (rays @ WALL)
    x, y, _ = np.moveaxis(pose[:3, 3] + depth[..., None] * rays, 2, 0)
    return depth, 40 * np.sin(5 * x) * np.cos(4 * y)


def raster_of(depth, row=0):
    depth = torch.tensor(depth, dtype=torch.float32)
    front = torch.full(depth.shape, row, dtype=torch.int32)
    return Raster(torch.full((3, *depth.shape), 100 / 255), depth, torch.ones_like(depth), None, front)


def recorded(pose, nearer=1.0, group=0, usable=True, shrink=1):
    """The wall from that pose, where the Gaussians are plain grey and only the picture has the pattern."""
    depth, pattern = wall_seen(VIEW, pose)
    drawn = np.full((*depth.shape, 3), 100, np.uint8)
    picture = (drawn + pattern[..., None]).round().astype(np.uint8)
    groups = np.full(cells(depth).shape, group)
    residual = residual_of(picture, np.full(depth.shape, usable), drawn, cells(depth) / nearer, groups)
    return decoded(residual, VIEW, shrink)


def added(backend, is_halved, texture, poses, row=0):
    """`poses` are the recording's in the view's frame, for the street and for the actor."""
    raster = raster_of(wall_seen(halved(VIEW) if is_halved else VIEW, np.eye(4))[0], row)
    warps = Warps(
        [texture],
        invert(np.array(poses))[None, :, :3].astype(np.float32),
        np.full((1, 2), 1e3, np.float32),
        SAME_EXPOSURE,
    )
    picture = backend.finish(raster.rgb, raster, GROUPS, VIEW, is_halved, warps).numpy()
    assert (picture == picture[..., :1]).all()
    return picture[15:-15, 25:-25, 0] - 100.0


ASIDE = pose_from(rotation_from_vector(np.array([0.01, -0.04, 0.02])), np.array([0.7, 0.1, -0.5]))
PATTERN = wall_seen(VIEW, np.eye(4))[1][15:-15, 25:-25]


@either_backend
@either_size
@pytest.mark.parametrize(("shrink", "error"), [(1, 1.2), (2, 3.5)])
def test_a_pattern_that_was_recorded_from_aside_lands_where_it_is_on_the_wall(backend, is_halved, shrink, error):
    found = added(backend, is_halved, recorded(ASIDE, shrink=shrink), [ASIDE, np.eye(4)])
    assert np.sqrt(np.mean((found - PATTERN) ** 2)) < error < PATTERN.std() / 5


@either_backend
@either_size
def test_an_actor_takes_its_detail_along(backend, is_halved):
    found = added(backend, is_halved, recorded(ASIDE, group=1), [np.eye(4), ASIDE], row=1)
    assert np.sqrt(np.mean((found - PATTERN) ** 2)) < 1.2


@either_backend
@either_size
@pytest.mark.parametrize(("options", "row"), [({"group": 1}, 0), ({}, 1), ({}, 2), ({"usable": False}, 0)])
def test_no_detail_comes_from_another_object_or_a_mask_or_lands_on_an_overlay(backend, is_halved, options, row):
    assert not added(backend, is_halved, recorded(ASIDE, **options), [ASIDE, ASIDE], row).any()


@either_backend
def test_what_hid_the_wall_in_the_recording_lends_it_nothing_unless_the_view_is_the_recorded_one(backend):
    raster = raster_of(wall_seen(VIEW, np.eye(4))[0])

    def largest(pose, nearer):
        poses = np.tile(invert(pose)[:3].astype(np.float32), (1, 2, 1, 1))
        warps = Warps([recorded(pose, nearer)], poses, np.full((1, 2), 20, np.float32), SAME_EXPOSURE)
        return np.abs(backend.finish(raster.rgb, raster, GROUPS, VIEW, False, warps).numpy() - 100.0).max()

    assert largest(ASIDE, nearer=1.0) > 28 and largest(ASIDE, nearer=4.0) == 0
    assert largest(np.eye(4), nearer=1.0) > 28 and largest(np.eye(4), nearer=4.0) > 28


@either_backend
def test_what_was_missed_beside_a_post_does_not_stay_on_the_wall_behind_it(backend):
    depth = wall_seen(VIEW, ASIDE)[0]
    depth[:, 40:48] = 1.5
    drawn = np.full((*depth.shape, 3), 100, np.uint8)
    picture = drawn.copy()
    picture[:, 38:50] = 180
    residual = residual_of(picture, depth > 0, drawn, cells(depth), np.zeros(cells(depth).shape, int))
    found = added(backend, False, decoded(residual, VIEW, 1), [ASIDE, ASIDE])
    assert np.abs(found).max() < 8


@either_backend
@pytest.mark.parametrize("size", [(157, 91), (64, 32), (1, 1), (33, 9)])
def test_a_halved_drawing_is_enlarged_as_opencv_does_it(backend, size):
    view = VIEW.window(0, 0, *size)
    small = halved(view)
    image = np.random.default_rng(0).uniform(-0.1, 1.1, (small.height, small.width, 3)).astype(np.float32)
    raster = raster_of(np.ones(image.shape[:2]))
    picture = backend.finish(torch.from_numpy(image).permute(2, 0, 1), raster, GROUPS, view, True, None).numpy()
    truth = cv2.resize(image, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)[4 : 4 + size[1], 4 : 4 + size[0]]
    assert np.abs(picture - 255 * truth.clip(0, 1)).max() < 0.51


@either_backend
def test_enlarged_depth_keeps_a_plane_flat_and_puts_nothing_between_two_surfaces(backend):
    raster = raster_of(wall_seen(halved(VIEW), np.eye(4))[0])
    raster.depth[:, 42:] /= 2
    raster.front[:, 42:] = 1
    raster.alpha[:12] = 0.2
    depth, alpha, rows = (plane.numpy() for plane in backend.enlarge(raster, VIEW))
    truth = wall_seen(VIEW, np.eye(4))[0]
    truth[:, 80:] /= 2
    assert np.allclose(depth[22:], truth[22:], rtol=1e-5) and np.allclose(depth[20:], truth[20:], rtol=3e-3)
    assert (depth[:20] == SKY_DEPTH_M).all() and (alpha[:20] < 0.5).all() and (alpha[20:] == 1).all()
    assert (rows == (np.arange(VIEW.width) >= 80)).all()


@either_size
@pytest.mark.parametrize("seed", range(3))
def test_the_kernels_agree_with_their_twin_and_survive_broken_depths(is_halved, seed):
    random = np.random.default_rng(seed)
    depth, _ = wall_seen(halved(VIEW) if is_halved else VIEW, np.eye(4))
    raster = raster_of(depth * random.uniform(0.9, 1.1, depth.shape))
    raster.front[:] = torch.from_numpy(random.choice([-1, 0, 0, 0, 1, 1, 2], depth.shape))
    raster.alpha[raster.front < 0] = 0
    raster.depth[30, 30:33] = torch.tensor([np.nan, -1, 0])
    poses = pose_from(rotation_from_vector(random.normal(0, 0.1, (3, 2, 3))), random.normal(0, 0.6, (3, 2, 3)))
    textures = [recorded(pose[group], group=group) for pose, group in zip(poses, (0, 0, 1))]
    warps = Warps(
        textures,
        invert(poses)[..., :3, :].astype(np.float32),
        random.uniform(2, 9, (3, 2)).astype("f4"),
        np.float32([0.7, 1, 1.4]),
    )
    ours, truth = (b.finish(raster.rgb, raster, GROUPS, VIEW, is_halved, warps).numpy() * 1.0 for b in (kernels, twin))
    assert (np.abs(ours - truth) > 1).mean() < 1e-3 and truth.std() > 4
