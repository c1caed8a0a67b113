"""Heights for GNSS fixes that have none. A car climbs the way that it points."""

import numpy as np


def are_lacking(altitudes: np.ndarray) -> np.ndarray:
    """`NavSatFix` has NaN for no altitude. Some drivers leave the field at zero throughout."""
    lacking = ~np.isfinite(altitudes)
    return lacking if altitudes[~lacking].any() else np.ones_like(lacking)


def filled_in(
    times: np.ndarray, altitudes: np.ndarray, on_ellipsoid: np.ndarray, enu_from_body: np.ndarray, lever_arm: np.ndarray
) -> np.ndarray:
    """The antenna's altitudes (N,), which meet those that the fixes have. Without any, the car starts at 0.

    `on_ellipsoid` (N, 4, 4) is ecef_from_enu beneath each fix, `enu_from_body` (N, 3, 3) is the car's orientation
    there, and `lever_arm` is the antenna's place on the car.
    """
    antenna_steps = np.einsum("nji,nj->ni", on_ellipsoid[1:, :3, :3], np.diff(on_ellipsoid[:, :3, 3], axis=0))
    to_antenna = enu_from_body @ lever_arm
    body_steps = (antenna_steps - np.diff(to_antenna, axis=0))[:, :2]
    ahead = (enu_from_body[1:, :, 0] + enu_from_body[:-1, :, 0]) / 2
    # The share of `ahead` that makes each step. It is negative where the car reverses.
    advances = (body_steps * ahead[:, :2]).sum(axis=1) / np.square(ahead[:, :2]).sum(axis=1)
    heights = np.cumsum([0.0, *(advances * ahead[:, 2])]) + to_antenna[:, 2]
    known = ~are_lacking(altitudes)
    if not known.any():
        return heights
    return heights + np.interp(times, times[known], (altitudes - heights)[known])
