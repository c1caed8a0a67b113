"""Held-out poses, on paths whose truth is known and whose training frames are corrected as training would."""

import numpy as np
import pytest
import torch

from nerfdrive_plugin.geometry.poses import degrees_of, invert, pose_from, rotation_from_vector, vector_from_rotation
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.twists import RADIANS_PER_UNIT

TIMES = np.arange(80) / 10
HELD_OUT = np.arange(3, 79, 4)
BEND = pose_from(
    rotation_from_vector(np.outer(0.1 * TIMES, [0, 0, 1])),
    100 * np.column_stack([np.sin(0.1 * TIMES), 1 - np.cos(0.1 * TIMES), 0 * TIMES]),
)


def shaken(poses, seed, metres=(0.03,) * 3, radians=(0.003,) * 3):
    noise = np.random.default_rng(seed).normal(size=(2, len(poses), 3))
    return poses @ pose_from(rotation_from_vector(noise[0] * radians), noise[1] * metres)


def corrected(recorded, true):
    training = np.setdiff1d(np.arange(len(TIMES)), HELD_OUT)
    rig = Rig(Trajectory(TIMES, recorded), np.eye(4)[None], TIMES, TIMES[training])
    steps = (invert(recorded) @ true)[training]
    twists = np.hstack([steps[:, :3, 3], vector_from_rotation(steps[:, :3, :3]) / RADIANS_PER_UNIT])
    rig.body.data = torch.from_numpy(twists).float()
    rig.measure_jitter()
    return rig


def held_out_errors(rig, true):
    steps = (invert(true) @ rig.trajectory().poses)[HELD_OUT]
    return np.linalg.norm(steps[:, :3, 3], axis=1).mean(), degrees_of(steps[:, :3, :3]).mean()


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_the_egomotion_is_taken_out_of_held_out_frames_too(seed):
    metres, degrees = held_out_errors(corrected(shaken(BEND, seed), BEND), BEND)
    assert metres < 0.003 and degrees < 0.02  # As recorded, 0.05 m and 0.27 degrees.


@pytest.mark.parametrize("seed", range(3))
def test_a_bumpy_ride_that_was_recorded_truly_is_kept(seed):
    true = shaken(BEND, seed)
    metres, degrees = held_out_errors(corrected(true, shaken(true, seed + 9, (0.001,) * 3, (1e-4,) * 3)), true)
    assert metres < 0.003 and degrees < 0.02


def test_each_axis_is_judged_by_itself():
    true = shaken(BEND, 0, (0, 0, 0.03), (0, 0.003, 0))
    rig = corrected(shaken(true, 1, (0.03, 0, 0), (0, 0, 0)), true)
    assert rig.jitter[0] > 0.95 and rig.jitter[[2, 4]].max() < 0.05 and held_out_errors(rig, true)[0] < 0.003


def test_cameras_follow_the_same_path_after_loading():
    rig = corrected(shaken(BEND, 0), BEND)
    again = Rig(rig.recorded, np.eye(4)[None], TIMES, rig.knots)
    before = again.drive_from_camera(np.array([0]), TIMES[7:8])
    again.load_state_dict(rig.state_dict())
    after = again.drive_from_camera(np.array([0]), TIMES[7:8]).detach()
    assert np.allclose(after[0], BEND[7], atol=0.005) and not torch.allclose(before, after, atol=0.005)
