import numpy as np
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory


def test_no_ray_beyond_the_bounds_of_a_box_hits_it():
    random, pinhole, seen, spared = np.random.default_rng(0), Pinhole(48, 30, 30.0, 34.0, 20.0, 17.0), 0, []
    for _ in range(400):
        pose = pose_from(Rotation.from_quat(random.normal(size=4)).as_matrix(), random.normal((0, 0, 4), 5))
        track = Track("1", "car", random.uniform(0.5, 6, 3), Trajectory(np.arange(2.0), np.stack([pose] * 2)), 0, 1)
        hit, beyond = track.covers(np.eye(4), pinhole.directions(), 0.5, 0.3), np.ones((30, 48), bool)
        beyond[pinhole.bounds(track.corners(0.5, 0.3))] = False
        assert not (hit & beyond).any()
        seen += hit.any()
        spared.append(beyond.mean())
    assert seen > 100 and np.mean(spared) > 0.6
