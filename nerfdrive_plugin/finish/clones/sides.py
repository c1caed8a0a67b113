"""From which sides cameras see an object, and how sharply."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import CORNERS, Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert

SIDES = 24
"""Side 0 is the front, and they go round by the left."""
BEARINGS = 2 * np.pi * np.arange(SIDES) / SIDES
TOWARDS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS), np.zeros(SIDES)])
"""(SIDES, 3) from the object to a camera on each side."""
GLIMPSE = 0.8
"""A part of an object is in a picture if a corner of this share of its box is."""


@dataclass(frozen=True, eq=False)
class Cameras:
    """A car's."""

    lenses: list[Lens]
    body_from_camera: np.ndarray

    def sharpness(self, track: Track, drive_from_body: np.ndarray, times: np.ndarray, share: float = 0.0) -> np.ndarray:
        """(SIDES,) the most pixels a metre with which they show each side at those moments, or 0.

        A picture counts if it has the object's centre, or a corner of that `share` of its box.
        """
        sharpness = np.zeros(SIDES)
        is_there = (times >= track.first_time) & (times <= track.last_time)
        if not is_there.any():
            return sharpness
        object_from_body = invert(track.trajectory.at(times[is_there])) @ drive_from_body[is_there]
        for lens, body_from_camera in zip(self.lenses, self.body_from_camera):
            poses = object_from_body @ body_from_camera
            eyes = poses[:, :3, 3]
            corners = (share * CORNERS * track.size - eyes[:, None]) @ poses[:, :3, :3]
            eyes = eyes[lens.project(corners)[1].any(axis=1)]
            np.maximum.at(sharpness, side_of(eyes), lens.central_focal[0] / np.linalg.norm(eyes, axis=1).clip(min=1.0))
        return sharpness


def side_of(eyes: np.ndarray) -> np.ndarray:
    """For places (..., 3) in the object's frame."""
    return np.round(np.arctan2(eyes[..., 1].copy(), eyes[..., 0].copy()) / BEARINGS[1]).astype(int) % SIDES


def widened(values: np.ndarray, sides: int) -> np.ndarray:
    """Each side gets the most of those within so many sides."""
    return np.max([np.roll(values, shift) for shift in range(-sides, sides + 1)], axis=0)


def with_mirror_image(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, values[-np.arange(SIDES)])
