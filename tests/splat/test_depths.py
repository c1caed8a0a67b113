"""LiDAR returns as a refined camera sees them."""

from types import SimpleNamespace

import cv2
import numpy as np

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_vector
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.splat.depths import returns_in_view
from nerfdrive_plugin.studio.data.mountings import Mountings

VIEW = Pinhole(75, 41, 60.0, 52.0, 35.2, 22.1)


def test_returns_move_with_the_view_as_opencv_projects_them_and_the_sky_only_turns():
    random = np.random.default_rng(0)
    normalised_xy = random.uniform(-0.8, 0.8, (400, 2)).astype(np.float32)
    depths = random.uniform(3, 40, 400).astype(np.float32)
    depths[::4] = np.inf
    turn, shift = np.array([0.02, -0.05, 0.01]), np.array([0.2, -0.1, 0.3])
    ours = returns_in_view(normalised_xy, depths, pose_from(rotation_from_vector(turn), shift), VIEW)

    points = np.column_stack([normalised_xy, np.ones(400)]) * np.minimum(depths, 1e9)[:, None]
    matrix = np.array([[VIEW.fx, 0, VIEW.cx], [0, VIEW.fy, VIEW.cy], [0, 0, 1]])
    pixels = cv2.projectPoints(points, turn, shift, matrix, None)[0][:, 0]
    nearness = 1 / (points @ cv2.Rodrigues(turn)[0][2] + shift[2])
    inside = ((pixels > 0) & (pixels < (VIEW.width, VIEW.height))).all(axis=1)
    assert 50 < inside.sum() < 300 and np.allclose(ours[:2].T, pixels[inside], atol=1e-3)
    assert np.allclose(ours[2], nearness[inside], atol=1e-6) and ((ours[2] == 0) == np.isinf(depths[inside])).all()


def test_a_camera_that_fires_late_has_gone_on_among_the_sweeps():
    path = Trajectory(np.array([0.0, 1.0]), pose_from(np.array([np.eye(3)] * 2), [[0, 0, 0], [20, 0, 0]]))
    mountings = Mountings(pose_from(np.array([np.eye(3)] * 2), [[1, 0, 1.5], [2, 0, 1.5]]), np.array([0.0, 0.025]))
    picture = SimpleNamespace(time=0.5, view=SimpleNamespace(camera=1, pinhole=VIEW))
    assert np.allclose(mountings.view_among_sweeps(path, picture)[:3, 3], [12.5, 0, 1.5])
