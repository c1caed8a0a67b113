"""Places on the WGS 84 ellipsoid, in Earth-centred, Earth-fixed coordinates (ECEF)."""

import numpy as np

from nerfdrive_plugin.geometry.poses import pose_from

RADIUS_M = 6378137.0
"""At the equator."""
SQUARED_ECCENTRICITY = 6.69437999014e-3
MIN_UPRIGHT_COSINE = np.cos(np.radians(35))
"""No road is steeper."""


def ecef_from_enu(latitude: float, longitude: float, height: float) -> np.ndarray:
    """The pose of the axes east, north and up at a place, given in degrees and metres.

    >>> ecef_from_enu(0.0, 0.0, 100.0)[:3, 3].tolist()
    [6378237.0, 0.0, 0.0]
    """
    phi, lam = np.radians([latitude, longitude])
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east = np.array([-np.sin(lam), np.cos(lam), 0.0])
    normal = RADIUS_M / np.sqrt(1 - SQUARED_ECCENTRICITY * up[2] ** 2)
    position = up * (normal * np.array([1, 1, 1 - SQUARED_ECCENTRICITY]) + height)
    return pose_from(np.column_stack([east, np.cross(up, east), up]), position)


def up_at(ecef_from_body: np.ndarray) -> np.ndarray | None:
    """The ellipsoid's unit normal at a car, or None if the pose is not in ECEF.

    UTM coordinates can lie as far from their origin as the Earth's surface does. The car would then lie on its side.
    """
    position = ecef_from_body[:3, 3]
    if not 6.35e6 < np.linalg.norm(position) < 6.39e6:
        return None
    normal = position / [1, 1, 1 - SQUARED_ECCENTRICITY]
    normal /= np.linalg.norm(normal)
    return normal if abs(normal @ ecef_from_body[:3, 2]) > MIN_UPRIGHT_COSINE else None
