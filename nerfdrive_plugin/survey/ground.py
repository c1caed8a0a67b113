"""Where the road lies beneath the body's origin, and how far the car reaches around it."""

from collections.abc import Sequence

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import lidar_position
from nerfdrive_plugin.geometry.points import cell_keys
from nerfdrive_plugin.geometry.poses import degrees_of, invert, pose_from, rotation_onto, transform
from nerfdrive_plugin.survey.road import RoadView
from nerfdrive_plugin.survey.sampling import some_scans

SWEEPS = 7
"""So many, spread over the drive, are looked at."""
AS_DECLARED_M = 0.15
"""A height by the LiDAR that is this near to what the format declares confirms it."""
AS_DECLARED_DEG = 2.0
"""A tilt by the LiDAR that is this near to what the format declares confirms it."""
USUAL_CAMERA_HEIGHT_M = 1.5
"""What is assumed where nothing shows the road."""
CAMERA_HEIGHTS_M = np.geomspace(0.4, 4.0, 60)
"""Those that are tried against the pictures."""
MAX_ROAD_SLOPE = 0.2
"""In the body frame. A steeper plane is no road."""
MIN_OUTLINE_M = np.array([-1.8, 2.2, -1.1, 1.1])
"""Any car fills so much around its LiDAR."""


def measure_vehicle(drive: Drive, frames: Sequence[int], notes: list[str]) -> dict[str, np.ndarray]:
    if drive.reconstruction:  # A video's body frame was laid on the road.
        return {}
    scans = [scan.points for _, scan in some_scans(drive, frames, SWEEPS)]
    planes = [plane for points in scans if (plane := _road_plane(points, lidar_position(drive))) is not None]
    if planes:
        *slope, level = np.median(planes, axis=0)
        normal = np.array([-slope[0], -slope[1], 1.0])
        ground = pose_from(rotation_onto(normal / np.linalg.norm(normal)), (0.0, 0.0, level))
        how = "by the LiDAR"
        metres = AS_DECLARED_M
        degrees = AS_DECLARED_DEG
    else:
        level, how = _level_from_pictures(drive, frames)
        ground = pose_from(np.eye(3), (0.0, 0.0, level))
        metres = 0.35
        degrees = 90.0
    if declared := drive.vehicle:
        change = invert(declared.body_from_ground) @ ground
        if abs(change[2, 3]) < metres and degrees_of(change[:3, :3]) < degrees:
            return {}
    notes.append(f"The body's origin lies {abs(level):.2f} m {'above' if level < 0 else 'below'} the road, {how}.")
    return {"body_from_ground": ground, "outline": _outline(drive, scans, ground)}


def _road_plane(points: np.ndarray, lidar: np.ndarray) -> np.ndarray | None:
    """z = a x + b y + c as (a, b, c), through most of the returns in the car's own lane, by RANSAC."""
    x, y, z = (points - lidar).T
    lane = points[(np.abs(y) < 2.2) & (np.abs(x) > 3) & (np.abs(x) < 14) & (z < -0.3)]
    if len(lane := lane[:: 1 + len(lane) // 2000]) < 60:
        return None
    terms = np.column_stack([lane[:, :2], np.ones(len(lane))])
    heights = lane[:, 2]
    picks = np.random.default_rng(0).integers(len(lane), size=(200, 3))
    planes = (np.linalg.pinv(terms[picks]) @ heights[picks, None])[..., 0]
    above = heights - planes @ terms.T
    # Nothing lies beneath the road, as much does beneath the roof of the car ahead.
    support = (np.abs(above) < 0.05).sum(axis=1) - 3 * (above < -0.3).sum(axis=1)
    is_level = np.hypot(planes[:, 0], planes[:, 1]) < MAX_ROAD_SLOPE
    support = np.where(is_level, support, 0)
    if support.max() < 0.25 * len(lane):
        return None
    inliers = np.abs(above[support.argmax()]) < 0.08
    return np.linalg.lstsq(terms[inliers], heights[inliers], rcond=None)[0]


def _level_from_pictures(drive: Drive, frames: Sequence[int]) -> tuple[float, str]:
    """The z of the plane by which the road ahead best maps from one picture to the next, and how that was found."""
    camera = drive.cameras[0]
    view = RoadView(drive, camera, frames, 6)
    z = camera.calibration.body_from_camera[2, 3]
    down = -view.rays[..., 2]
    region = view.seen & (down > 0.08) & (np.abs(view.rays[..., 1]) < 2 * down)
    errors = np.zeros(len(CAMERA_HEIGHTS_M))
    for picture, other, other_from_body in view.pairs(6) if region.sum() > 200 else ():
        for i, height in enumerate(CAMERA_HEIGHTS_M):
            error = np.abs(view.warped(other, other_from_body, height, region) - picture[region])
            errors[i] += np.where(np.isnan(error), np.abs(other - picture)[region], error).mean()
    if errors.min() < 0.85 * np.median(errors) and 0 < errors.argmin() < len(errors) - 1:
        return z - CAMERA_HEIGHTS_M[errors.argmin()], "by the pictures"
    declared = drive.body_from_ground[2, 3]
    if CAMERA_HEIGHTS_M[0] < z - declared < CAMERA_HEIGHTS_M[-1]:
        return declared, "it is assumed: nothing shows the road"
    return z - USUAL_CAMERA_HEIGHT_M, f"if the cameras are {USUAL_CAMERA_HEIGHT_M} m high: nothing shows the road"


def _outline(drive: Drive, scans: list[np.ndarray], body_from_ground: np.ndarray) -> np.ndarray:
    """Around the sensors, and the returns near them that stay put while the car moves."""
    ground_from_body = invert(body_from_ground)
    centre = transform(ground_from_body, lidar_position(drive)[None])[0]
    parts = [transform(ground_from_body, np.array([c.calibration.body_from_camera[:3, 3] for c in drive.cameras]))]
    if len(scans) > 2 and drive.trajectory.distances[-1] > 8:
        near = [transform(ground_from_body, points) for points in scans]
        near = [p[(np.abs(p - centre)[:, :2] < [3.2, 1.3]).all(axis=1) & (p[:, 2] > 0.3)] for p in near]
        cells, counts = np.unique(np.concatenate([np.unique(cell_keys(p, 0.2)) for p in near]), return_counts=True)
        parts += [p[np.isin(cell_keys(p, 0.2), cells[counts > len(scans) / 2])] for p in near]
    own = np.concatenate(parts)[:, :2]
    least = MIN_OUTLINE_M + centre[[0, 0, 1, 1]]
    low = np.minimum(own.min(axis=0) - 0.3, least[::2])
    high = np.maximum(own.max(axis=0) + 0.3, least[1::2])
    return np.array([low[0], high[0], low[1], high[1]])
