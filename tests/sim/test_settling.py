"""The LiDAR's Gaussians, fitted to sweeps of a wall whose place is known."""

import numpy as np

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.finish.lidar.settling import Caster, settled
from nerfdrive_plugin.scene.sensors.lidar import Surfels

WALL_M = 10.0
NOISE_M = 0.03


def on_the_wall(random, count, noise=NOISE_M):
    return np.column_stack([random.normal(WALL_M, noise, count), random.uniform(-2, 2, (count, 2))])


def discs_at(means):
    axes = np.tile(np.float32([[0, 0.06, 0], [0, 0, 0.06]]), (len(means), 1, 1))
    ones = np.ones(len(means), np.float32)
    return Surfels(means.astype(np.float32), axes, 0.95 * ones, ones, 0 * ones, np.zeros(len(means), np.int32))


def sweep_of(points):
    zeros = np.zeros(len(points))
    return Sweep(points, np.zeros_like(points), zeros, zeros, None, zeros > 0, True)


def errors_of(surfels, points):
    ranges = np.linalg.norm(points, axis=1)
    hits, _ = Caster(surfels, [])(np.zeros_like(points), points / ranges[:, None], np.zeros(len(points)))
    return hits.ranges - ranges


def test_a_noisy_wall_settles_on_its_true_plane_and_what_rays_passed_through_goes():
    random = np.random.default_rng(0)
    ghost = np.array([[5.0, 0, 0]])
    surfels = discs_at(np.concatenate([on_the_wall(random, 6000), ghost]))
    truth = on_the_wall(random, 2000, noise=0) * [1, 0.9, 0.9]
    assert np.median(errors_of(surfels, truth)) < -0.02  # The foremost of several noisy discs stops a ray.
    for _ in range(3):
        surfels = settled(surfels, [], [sweep_of(on_the_wall(random, 20_000))])
    errors = errors_of(surfels, truth)
    assert np.median(np.abs(errors)) < 0.01 and np.isfinite(errors).all()
    assert surfels.means[:, 0].min() > WALL_M - 0.2
