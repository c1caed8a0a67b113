"""What to draw: a view at a moment, and changes to the actors."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.trajectory import Trajectory

Tensors = dict[str, torch.Tensor]
Outputs = Mapping[str, torch.Tensor]
"""A picture's, of which some may be made only when they are asked for."""


@dataclass(frozen=True, eq=False)
class Shot:
    view: Pinhole
    drive_from_view: torch.Tensor
    """(4, 4), metres, OpenCV axes."""
    time: float
    """Seconds since the first frame."""
    camera: int | None = None
    """The real camera whose exposure and shutter to apply."""
    ego: Trajectory | None = None
    """How the car moves while that shutter is open. Default: as it was recorded."""
    exposure_of: int | None = None
    """For a view of no real `camera`: the one whose exposure it borrows, without its shutter and its shading."""


@dataclass(frozen=True)
class Edit:
    """A change to one actor."""

    removed: bool = False
    shift: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Metres along its own axes: forward, left, up."""
    track: Track | None = None
    """Where and when it goes, in place of its own track."""
