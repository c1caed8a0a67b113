"""The car's path from GNSS fixes, with its orientations from an IMU."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from nerfdrive_plugin.drive.ros.motion import altitudes
from nerfdrive_plugin.drive.ros.storage.topics import Fix
from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.poses import about_z, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory

MIN_FIXES = 3
"""The fewest through which a curve can be laid."""
MAX_FIX_GAP_S = 2.5
"""Between fixes that lie further apart, the path is not known."""
COURSE_SPEED_M_S = 2.0
"""Above this speed, a car goes where it points."""
MAX_HEADING_ERROR_DEG = 2.0
"""An IMU whose heading is further from the course has another north."""


@dataclass(frozen=True, eq=False)
class Receiver:
    topic: str
    times: np.ndarray
    """(N,) rising, on the car's clock."""
    fixes: np.ndarray
    """(N, 3) latitude, longitude and altitude."""

    @staticmethod
    def of(topic: str, fixes: list[Fix], shift: float) -> "Receiver":
        """`shift` is added to the stamps. A receiver without a lock may give zeros."""
        sound = [fix for fix in fixes if np.isfinite([fix.latitude, fix.longitude]).all()]
        sound = [fix for fix in sound if fix.latitude or fix.longitude]
        times, distinct = np.unique(np.array([fix.stamp for fix in sound]) + shift, return_index=True)
        places = np.array([(fix.latitude, fix.longitude, fix.altitude) for fix in sound]).reshape(-1, 3)
        return Receiver(topic, times, places[distinct])

    def covers(self, times: np.ndarray) -> np.ndarray:
        """(N,) whether each lies between two fixes that are close together."""
        if len(self.times) < MIN_FIXES:
            return np.zeros(len(times), bool)
        gaps = np.diff(self.times, prepend=-np.inf, append=np.inf)
        return gaps[np.searchsorted(self.times, times)] < MAX_FIX_GAP_S


def path_from_fixes(
    receiver: Receiver, lever_arm: np.ndarray, imu: str, orientations: Trajectory, notes: list[str]
) -> Trajectory:
    """ecef_from_body at the times of the `orientations`, which the receiver covers.

    REP 103 has those in east, north and up. `lever_arm` is the antenna's place on the car.
    """
    times = orientations.times
    enu_from_body = orientations.poses[:, :3, :3]
    latitudes, longitudes, heights = receiver.fixes.T
    on_ellipsoid = np.array(list(map(ecef_from_enu, latitudes, longitudes, np.zeros_like(heights))))
    local_axes = on_ellipsoid[np.searchsorted(receiver.times, times), :3, :3]
    ground_track = Akima1DInterpolator(receiver.times, on_ellipsoid[:, :3, 3] - on_ellipsoid[0, :3, 3])
    velocities = np.einsum("nji,nj->ni", local_axes, ground_track(times, nu=1))
    to_north = _north_correction(imu, enu_from_body, velocities, notes)

    if (lacking := altitudes.are_lacking(heights)).any():
        share = f"{lacking.sum()} of {len(lacking)}"
        notes.append(f"{receiver.topic} has no altitude in {share} fixes. Took it from the pitch of {imu}.")
        at_fixes = to_north @ orientations.at(receiver.times.clip(times[0], times[-1]))[:, :3, :3]
        heights = altitudes.filled_in(receiver.times, heights, on_ellipsoid, at_fixes, lever_arm)

    places = np.array(list(map(ecef_from_enu, latitudes, longitudes, heights)))[:, :3, 3]
    antenna = Akima1DInterpolator(receiver.times, places - places[0])
    rotations = local_axes @ to_north @ enu_from_body
    positions = places[0] + antenna(times) - rotations @ lever_arm
    return Trajectory(times, pose_from(rotations, positions))


def _north_correction(imu: str, enu_from_body: np.ndarray, velocities: np.ndarray, notes: list[str]) -> np.ndarray:
    courses = velocities[:, 0] + 1j * velocities[:, 1]
    headings = enu_from_body[:, 0, 0] + 1j * enu_from_body[:, 1, 0]
    error = float(np.angle((courses / headings)[np.abs(courses) > COURSE_SPEED_M_S].sum()))
    if abs(np.degrees(error)) < MAX_HEADING_ERROR_DEG:
        return np.eye(3)
    notes.append(f"The heading of {imu} is {np.degrees(error):.0f} degrees off the course. Corrected it.")
    return about_z(error)
