"""Where the street and every actor stand at a given time. Group 0 is the street, and group k the k-th actor."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.scene.twists import interpolation_weights, pose_from_twist

KNOT_SECONDS = 0.25
HALO_M = 2.5
"""An actor's Gaussians may fill so much around its box, with its shadow and the glow of its lamps."""
AROUND_S = np.array([0.0, -0.1, 0.1])
"""Now, and the two moments between which rates are taken."""
MAX_KNOWN_TIMES = 4096
"""For one path. It is more than the pictures of a drive in which one object shows."""


class Actors(torch.nn.Module):
    """Each actor follows its track, with a learnt correction that is smooth in time."""

    def __init__(self, tracks: list[Track], duration: float) -> None:
        super().__init__()
        self.tracks = tracks
        self.knots = np.linspace(0, duration, 1 + round(duration / KNOT_SECONDS))
        self.twists = torch.nn.Parameter(torch.zeros(len(tracks), len(self.knots), 6))
        self._known_poses: WeakKeyDictionary[Trajectory, dict[float, np.ndarray]] = WeakKeyDictionary()

    def group_of(self, name: str) -> int:
        """0 for an object that has no Gaussians of its own."""
        return next((group for group, track in enumerate(self.tracks, start=1) if track.id == name), 0)

    def with_added(self, tracks: list[Track]) -> "Actors":
        """These, and more that have no corrections."""
        other = Actors([*self.tracks, *tracks], float(self.knots[-1]))
        twists = torch.cat([self.twists.data, self.twists.new_zeros(len(tracks), len(self.knots), 6)])
        other.twists = torch.nn.Parameter(twists, requires_grad=False)
        other._known_poses = self._known_poses
        return other

    def poses(self, time: float, edits: dict[str, Edit]) -> torch.Tensor:
        """(K, 4, 4) drive_from_group."""
        poses = upload(self._on_tracks(time, edits)[:, 0], self.twists)
        if not self.tracks:
            return poses
        twists = upload(interpolation_weights(self.knots, np.array([time]))[0], poses) @ self.twists
        if not edits:
            return torch.cat([poses[:1], poses[1:] @ pose_from_twist(twists)])
        changes = [edits.get(track.id, Edit()) for track in self.tracks]
        own = upload([[float(change.track is None)] for change in changes], poses)
        shifts = pose_from(np.tile(np.eye(3), (len(changes), 1, 1)), np.array([change.shift for change in changes]))
        return torch.cat([poses[:1], poses[1:] @ upload(shifts, poses) @ pose_from_twist(own * twists)])

    def rates(self, time: float, edits: dict[str, Edit], ego: Trajectory) -> torch.Tensor:
        """(K, 4, 4): how `poses` seem to change in a second, to a camera that rides with the car."""
        body = self._around(ego, time)
        relative = invert(body) @ self._on_tracks(time, edits)
        return upload(body[0] @ (relative[:, 2] - relative[:, 1]) / (AROUND_S[2] - AROUND_S[1]), self.twists)

    def shown(self, time: float, edits: dict[str, Edit]) -> list[bool]:
        changes = (edits.get(track.id, Edit()) for track in self.tracks)
        return [True] + [(c.track or track).exists_at(time) and not c.removed for c, track in zip(changes, self.tracks)]

    @torch.no_grad()
    def as_drawn(self, edits: dict[str, Edit]) -> list[Track]:
        """The tracks with their corrections and edits, for boxes that lie on what the pictures show."""
        drawn = []
        for track, twists in zip(self.tracks, self.twists.cpu().double()):
            edit = edits.get(track.id, Edit())
            path = (edit.track or track).trajectory
            if edit.track is None:
                ends = np.clip([track.first_time, track.last_time], self.knots[0] - 1, self.knots[-1] + 1)
                times = np.concatenate([path.times, ends, self.knots[(self.knots > ends[0]) & (self.knots < ends[1])]])
                times = np.unique(times.round(6))
                corrections = pose_from_twist(interpolation_weights(self.knots, times).double() @ twists).numpy()
                path = Trajectory(times, path.at(times) @ pose_from(np.eye(3), edit.shift) @ corrections)
            else:
                path = Trajectory(path.times, path.poses @ pose_from(np.eye(3), edit.shift))
            drawn += [] if edit.removed else [replace(edit.track or track, trajectory=path)]
        return drawn

    def limits(self) -> torch.Tensor:
        """(K, 3) how far each group's Gaussians may lie from its origin."""
        return torch.tensor(np.array([np.full(3, np.inf)] + [track.size / 2 + HALO_M for track in self.tracks]))

    def roughness(self) -> torch.Tensor:
        return self.twists.diff(n=2, dim=1).square().sum() / max(self.twists.numel(), 1)

    def _on_tracks(self, time: float, edits: dict[str, Edit]) -> np.ndarray:
        """(K, 3, 4, 4) at the moments `AROUND_S` the time."""
        tracks = (edits[track.id].track or track if track.id in edits else track for track in self.tracks)
        still = np.broadcast_to(np.eye(4), (3, 4, 4))
        return np.array([still, *(self._around(t.trajectory, time) if t.exists_at(time) else still for t in tracks)])

    def _around(self, path: Trajectory, time: float) -> np.ndarray:
        """Training asks for the same times again and again. What is kept for it goes when the path does."""
        known = self._known_poses.setdefault(path, {})
        if time not in known:
            if len(known) >= MAX_KNOWN_TIMES:
                known.clear()
            known[time] = path.at(time + AROUND_S)
        return known[time]
