"""Pose refinement for a car: one correction per frame for the body, and one per camera for its mounting."""

import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import invert, vector_from_rotation
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.studio.scene import Scene
from nerfdrive_plugin.studio.twists import RADIANS_PER_UNIT, interpolation_weights, pose_from_twist

MOUNT_FREEDOM = (0.2, 0.2, 0.2, 1.0, 1.0, 1.0)
"""A mounting's position is known far better than its angles, and the distances between cameras give the scale."""
MOUNT_SLACK = 0.03
"""About a tenth of a degree, in a twist's units."""


class Rig(torch.nn.Module):
    """drive_from_camera = recorded body @ exp(body twist at that time) @ recorded mounting @ exp(mounting twist).

    Only training frames have a twist. Every other moment, a held-out frame too, takes one interpolated from them.
    """

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self.recorded = scene.drive.trajectory
        self.recorded_mounts = np.array([camera.calibration.body_from_camera for camera in scene.drive.cameras])
        self.knots = np.array([scene.drive.time_of(frame) for frame in scene.training_frames])
        self.body = torch.nn.Parameter(torch.zeros(len(self.knots), 6))
        self.mounting = torch.nn.Parameter(torch.zeros(len(self.recorded_mounts), 6))
        poses = self.recorded.at(self.knots)
        share = (np.diff(self.knots)[:-1] / (self.knots[2:] - self.knots[:-2]))[:, None]
        self._gauge = torch.from_numpy(_gauge(poses)).float()
        self._share, self._kinks = torch.from_numpy(share).float(), torch.from_numpy(_kinks(poses, share)).float()

    def drive_from_camera(self, cameras: np.ndarray, times: np.ndarray) -> torch.Tensor:
        """(N, 4, 4), refined."""
        at_times = interpolation_weights(self.knots, times).to(self.body) @ self.body
        body, mounting = pose_from_twist(torch.stack([at_times, self._mount_twists()[cameras]]))
        return self._tensor(self.recorded.at(times)) @ body @ self._tensor(self.recorded_mounts[cameras]) @ mounting

    def correction(self, cameras: np.ndarray, times: np.ndarray) -> torch.Tensor:
        """(N, 4, 4) in the drive frame: what takes each recorded pose to the refined one."""
        recorded = self.recorded.at(times) @ self.recorded_mounts[cameras]
        return self.drive_from_camera(cameras, times) @ self._tensor(invert(recorded))

    def roughness(self) -> torch.Tensor:
        """The mean squared distance of each refined pose from the line through its neighbours."""
        between = torch.lerp(self.body[:-2], self.body[2:], self._share.to(self.body))
        return (self._kinks.to(self.body) + self.body[1:-1] - between).square().sum() / len(self.knots)

    def remounting(self) -> torch.Tensor:
        """How far the mountings have moved, on a concave scale: one camera askew is likelier than all a little."""
        return MOUNT_SLACK * (self.mounting.abs() / MOUNT_SLACK).log1p().sum() / len(self.mounting)

    @torch.no_grad()
    def hold_frame(self) -> None:
        """Removes what would only move, turn or scale the whole scene: images cannot tell those apart."""
        gauge = self._gauge.to(self.body)
        self.body.sub_((gauge @ (gauge.T @ self.body.flatten())).view_as(self.body))

    @torch.no_grad()
    def trajectory(self) -> Trajectory:
        """The refined drive_from_body at every frame in use."""
        twists = interpolation_weights(self.knots, self.recorded.times) @ self.body.cpu()
        return Trajectory(self.recorded.times, self.recorded.poses @ pose_from_twist(twists.double()).numpy())

    @torch.no_grad()
    def mounts(self) -> np.ndarray:
        """The refined body_from_camera of every camera."""
        return self.recorded_mounts @ pose_from_twist(self._mount_twists().cpu().double()).numpy()

    def _mount_twists(self) -> torch.Tensor:
        return self.mounting * self.mounting.new_tensor(MOUNT_FREEDOM)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self.body)


def _gauge(poses: np.ndarray) -> np.ndarray:
    """An orthonormal basis (6 K, 7) of the body twists that amount to one similarity transform of the world."""
    rotations, arms = poses[:, :3, :3], poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0)
    still, axes = np.zeros_like(arms), [np.broadcast_to(axis, arms.shape) for axis in np.eye(3)]
    motions = [(arms, still), *((axis, still) for axis in axes), *((np.cross(axis, arms), axis) for axis in axes)]
    columns = [
        np.einsum("kji,knj->kni", rotations, np.stack([shift, turn / RADIANS_PER_UNIT], axis=1)).ravel()
        for shift, turn in motions
    ]
    basis, strength, _ = np.linalg.svd(np.array(columns).T, full_matrices=False)
    return basis[:, strength > 1e-6]


def _kinks(poses: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(K - 2, 6) twists from the line through each recorded pose's neighbours to the pose."""
    neighbours = invert(poses[1:-1]) @ np.stack([poses[:-2], poses[2:]])
    turns = vector_from_rotation(neighbours[..., :3, :3]) / RADIANS_PER_UNIT
    before, after = np.concatenate([neighbours[..., :3, 3], turns], axis=-1)
    return -((1 - share) * before + share * after)
