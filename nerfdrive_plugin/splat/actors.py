"""Where the street and every moving object stand at a given time."""

from functools import lru_cache

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.studio.model import Edit
from nerfdrive_plugin.studio.twists import interpolation_weights, pose_from_twist

KNOT_SECONDS = 0.25
HALO = 2.5
"""Metres around its box that an object's Gaussians may fill, with its shadow and the glow of its lamps."""


class Actors(torch.nn.Module):
    """Each object follows its labelled track, with a learnt correction that is smooth in time."""

    def __init__(self, tracks: list[Track], car: Trajectory) -> None:
        super().__init__()
        self.tracks, self.car = tracks, car
        self.knots = np.linspace(0, car.times[-1], 1 + round(car.times[-1] / KNOT_SECONDS))
        self.twists = torch.nn.Parameter(torch.zeros(len(tracks), len(self.knots), 6))
        self._labelled = lru_cache(maxsize=4096)(self._from_labels)

    def poses(self, time: float, edits: dict[str, Edit]) -> torch.Tensor:
        """(K, 4, 4) drive_from_group."""
        poses = self._labelled(time)[0].to(self.twists)
        if not self.tracks:
            return poses
        moved = pose_from_twist(interpolation_weights(self.knots, np.array([time]))[0].to(poses) @ self.twists)
        if edits:
            shifts = np.array([edits.get(track.id, Edit()).shift for track in self.tracks])
            moved = torch.from_numpy(pose_from(np.tile(np.eye(3), (len(shifts), 1, 1)), shifts)).to(poses) @ moved
        return torch.cat([poses[:1], poses[1:] @ moved])

    def rates(self, time: float) -> torch.Tensor:
        """(K, 4, 4): how `poses` seem to change in a second, to a camera that rides with the car."""
        return self._labelled(time)[1].to(self.twists)

    def shown(self, time: float, edits: dict[str, Edit]) -> list[bool]:
        return [True] + [track.exists_at(time) and not edits.get(track.id, Edit()).removed for track in self.tracks]

    def limits(self) -> torch.Tensor:
        """(K, 3) how far each group's Gaussians may lie from its origin."""
        return torch.tensor(np.array([np.full(3, np.inf)] + [track.size / 2 + HALO for track in self.tracks]))

    def roughness(self) -> torch.Tensor:
        return self.twists.diff(n=2, dim=1).square().sum() / max(self.twists.numel(), 1)

    def _from_labels(self, time: float) -> tuple[torch.Tensor, torch.Tensor]:
        times = time + np.array([0.0, -0.1, 0.1])
        poses = np.array([np.tile(np.eye(4), (3, 1, 1))] + [track.trajectory.at(times) for track in self.tracks])
        car = self.car.at(times)
        relative = invert(car) @ poses
        rates = car[0] @ (relative[:, 2] - relative[:, 1]) / (times[2] - times[1])
        return torch.from_numpy(poses[:, 0]).float(), torch.from_numpy(rates).float()
