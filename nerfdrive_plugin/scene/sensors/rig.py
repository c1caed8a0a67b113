"""Pose refinement for a car: one correction per frame for the body, and one per camera for its extrinsics."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.sensors.jitter import jitter_shares, smoothing
from nerfdrive_plugin.scene.twists import RADIANS_PER_UNIT, interpolation_weights, pose_from_twist, twist_from_pose

EXTRINSIC_FREEDOM = (0.2, 0.2, 0.2, 1.0, 1.0, 1.0)
"""A camera's position is known far better than its angles, and the distances between cameras give the scale."""
EXTRINSIC_SLACK = 0.03
"""About a tenth of a degree, in a twist's units."""


class Rig(torch.nn.Module):
    """drive_from_camera = recorded body @ exp(body twist at that time) @ recorded extrinsics @ exp(their twist).

    Only training frames have a twist. Every other moment, a held-out frame too, takes one interpolated from them.
    """

    jitter: torch.Tensor
    """(6,) the share of the way that each axis goes, between knots, to the cubic through the refined poses."""

    def __init__(self, recorded: Trajectory, extrinsics: np.ndarray, times: np.ndarray, knots: np.ndarray) -> None:
        """`times` are those of all frames, and `knots` those of the training frames."""
        super().__init__()
        self.recorded = recorded
        self.recorded_extrinsics = extrinsics
        self.times = times
        self.knots = knots
        self.body = torch.nn.Parameter(torch.zeros(len(self.knots), 6))
        self.mounting = torch.nn.Parameter(torch.zeros(len(extrinsics), 6))
        """The extrinsics' twists, under the name that checkpoints have for them."""
        self.register_buffer("jitter", torch.zeros(6))
        self._jitters = False
        self._interpolation = lru_cache(maxsize=2**12)(self._interpolate)  # Training asks for the same moments.
        poses = self.recorded.at(self.knots)
        share = (np.diff(self.knots)[:-1] / (self.knots[2:] - self.knots[:-2]))[:, None]
        self._gauge = torch.from_numpy(_gauge(poses)).float()
        self._share = torch.from_numpy(share).float()
        self._kinks = torch.from_numpy(_kinks(poses, share)).float()

    def drive_from_camera(self, cameras: np.ndarray, times: np.ndarray) -> torch.Tensor:
        """(N, 4, 4), refined."""
        recorded, *parts = self._interpolation(tuple(times), self._jitters)
        twists = self._body_twists(self.body, *parts), self._extrinsic_twists()[self._tensor(cameras)]
        body, extrinsic = pose_from_twist(torch.stack(twists))
        return self._tensor(recorded) @ body @ self._tensor(self.recorded_extrinsics[cameras]) @ extrinsic

    def correction(self, cameras: np.ndarray, times: np.ndarray) -> torch.Tensor:
        """(N, 4, 4) in the drive frame: what takes each recorded pose to the refined one."""
        recorded = self.recorded.at(times) @ self.recorded_extrinsics[cameras]
        return self.drive_from_camera(cameras, times) @ self._tensor(invert(recorded))

    def roughness(self) -> torch.Tensor:
        """The mean squared distance of each refined pose from the line through its neighbours."""
        between = torch.lerp(self.body[:-2], self.body[2:], self._tensor(self._share))
        return (self._tensor(self._kinks) + self.body[1:-1] - between).square().sum() / len(self.knots)

    def extrinsic_drift(self) -> torch.Tensor:
        """How far the extrinsics have moved, on a concave scale: one camera askew is likelier than all a little."""
        return EXTRINSIC_SLACK * (self.mounting.abs() / EXTRINSIC_SLACK).log1p().sum() / len(self.mounting)

    @torch.no_grad()
    def hold_frame(self) -> None:
        """Removes what would only move, turn or scale the whole scene: images cannot tell those apart."""
        gauge = self._tensor(self._gauge)
        self.body.sub_((gauge @ (gauge.T @ self.body.flatten())).view_as(self.body))

    @torch.no_grad()
    def measure_jitter(self) -> None:
        shares = jitter_shares(self.recorded, self.knots, self.body.cpu().numpy())
        self.jitter = upload(shares, self.jitter)
        self._jitters = bool(shares.any())

    @torch.no_grad()
    def trajectory(self) -> Trajectory:
        """The refined drive_from_body, as finely as it was recorded."""
        body = self.body.cpu().double()
        times = self.recorded.times
        pieces = np.array_split(times, 1 + len(times) * len(self.knots) // 2**22)
        twists = torch.cat([self._body_twists(body, *self._interpolate(piece, self._jitters)[1:]) for piece in pieces])
        return Trajectory(times, self.recorded.poses @ pose_from_twist(twists).numpy())

    @torch.no_grad()
    def extrinsics(self) -> np.ndarray:
        """The refined body_from_camera of every camera."""
        return self.recorded_extrinsics @ pose_from_twist(self._extrinsic_twists().cpu().double()).numpy()

    def _interpolate(self, moments: Any, jitters: bool) -> tuple[Any, ...]:
        """The recorded poses, and what `_body_twists` takes."""
        times = np.array(moments)
        cubic = smoothing(self.recorded, self.knots, times) if jitters else None
        return self.recorded.at(times), interpolation_weights(self.knots, times), cubic

    def _body_twists(
        self, body: torch.Tensor, linear: torch.Tensor, cubic: tuple[np.ndarray, ...] | None
    ) -> torch.Tensor:
        twists = upload(linear, body) @ body
        if cubic is None:
            return twists
        weights, offsets, usable = (upload(part, body) for part in cubic)
        return torch.lerp(twists, weights @ body + offsets, usable * self.jitter.to(body))

    def _load_from_state_dict(self, state: dict[str, torch.Tensor], prefix: str, *args: Any) -> None:
        jitter = state.setdefault(prefix + "jitter", torch.zeros(6))  # Run format 1 has none.
        self._jitters = bool(jitter.any()) and len(self.knots) >= 4
        super()._load_from_state_dict(state, prefix, *args)

    def _extrinsic_twists(self) -> torch.Tensor:
        return self.mounting * self._tensor(np.array(EXTRINSIC_FREEDOM))

    def _tensor(self, values: np.ndarray | torch.Tensor) -> torch.Tensor:
        return upload(values, self.body)


def _gauge(poses: np.ndarray) -> np.ndarray:
    """An orthonormal basis (6 K, 7) of the body twists that amount to one similarity transform of the world."""
    rotations = poses[:, :3, :3]
    from_centre = poses[:, :3, 3] - poses[:, :3, 3].mean(axis=0)
    still = np.zeros_like(from_centre)
    axes = [np.broadcast_to(axis, from_centre.shape) for axis in np.eye(3)]
    motions = [
        (from_centre, still),
        *((axis, still) for axis in axes),
        *((np.cross(axis, from_centre), axis) for axis in axes),
    ]
    columns = [
        np.einsum("kji,knj->kni", rotations, np.stack([shift, turn / RADIANS_PER_UNIT], axis=1)).ravel()
        for shift, turn in motions
    ]
    basis, strength, _ = np.linalg.svd(np.array(columns).T, full_matrices=False)
    return basis[:, strength > 1e-6]


def _kinks(poses: np.ndarray, share: np.ndarray) -> np.ndarray:
    """(K - 2, 6) twists from the line through each recorded pose's neighbours to the pose."""
    before, after = twist_from_pose(invert(poses[1:-1]) @ np.stack([poses[:-2], poses[2:]]))
    return -((1 - share) * before + share * after)
