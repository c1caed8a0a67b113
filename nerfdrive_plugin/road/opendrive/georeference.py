"""Where a map lies on the Earth, as its header says it."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.earth import RADIUS_M, SQUARED_ECCENTRICITY, ecef_from_enu
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from

LATITUDE_ITERATIONS = 5
"""Each brings the latitude 150 times nearer, and the first guess is off by metres at most."""


@dataclass(frozen=True)
class Offset:
    """The header's <offset>. A point of the file is turned by `hdg`, and then shifted."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    hdg: float = 0.0

    @property
    def world_from_file(self) -> np.ndarray:
        return pose_from(about_z(self.hdg), (self.x, self.y, self.z))


@dataclass(frozen=True)
class Georeference:
    projection: str
    """For PROJ. It is empty if the map has none."""
    offset: Offset


def georeference_of(ecef_from_drive: np.ndarray) -> Georeference:
    """A transverse Mercator projection about the drive frame's origin, turned as that frame is. It lacks the tilt."""
    x, y, z = ecef_from_drive[:3, 3]
    from_the_axis = np.hypot(x, y)
    phi = np.arctan2(z, from_the_axis * (1 - SQUARED_ECCENTRICITY))
    for _ in range(LATITUDE_ITERATIONS):
        normal = RADIUS_M / np.sqrt(1 - SQUARED_ECCENTRICITY * np.sin(phi) ** 2)
        phi = np.arctan2(z + SQUARED_ECCENTRICITY * normal * np.sin(phi), from_the_axis)
    latitude = np.degrees(phi)
    longitude = np.degrees(np.arctan2(y, x))

    enu_from_drive = invert(ecef_from_enu(latitude, longitude, height=0.0)) @ ecef_from_drive
    height = float(enu_from_drive[2, 3])
    heading = float(np.arctan2(enu_from_drive[1, 0], enu_from_drive[0, 0]))
    origin = f"+lat_0={latitude:.10f} +lon_0={longitude:.10f}"
    projection = f"+proj=tmerc {origin} +k=1 +x_0=0 +y_0=0 +datum=WGS84 +units=m +no_defs"
    return Georeference(projection, Offset(z=round(height, 4), hdg=round(heading, 9)))
