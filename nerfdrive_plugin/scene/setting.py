"""What a scene keeps of its recording, besides what it draws."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.support.messages import NerfdriveError, suggest


@dataclass(frozen=True, eq=False)
class Setting:
    name: str
    cameras: list[str]
    masks: list[np.ndarray | None]
    """Each camera's usable pixels."""
    downscale_factor: float
    """At which the scene was trained."""
    frames: list[int]
    start_time: float
    ecef_from_drive: np.ndarray
    vehicle: Vehicle
    parked: list[Track]
    """Objects that have boxes and no Gaussians of their own."""
    refined: bool
    """Whether training corrected the poses."""

    def camera_index(self, name: str | None) -> int:
        """No name means the front camera."""
        if name is not None and name not in self.cameras:
            remedy = f"{suggest(name, self.cameras)}Its cameras are: {', '.join(self.cameras)}."
            raise NerfdriveError(self.name, f"the scene was not trained with a camera {name!r}", remedy)
        return 0 if name is None else self.cameras.index(name)
