"""Egomotion from the LiDAR, for a drive that has none, by KISS-ICP (Vizzo et al. 2023)."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.recording import Drive, Scan
from nerfdrive_plugin.drive.sweeps import lidar_position
from nerfdrive_plugin.geometry.points import one_per_cell
from nerfdrive_plugin.geometry.poses import invert, pose_from, transform
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar
from nerfdrive_plugin.support.parallel import in_parallel

MIN_RANGE_M = 4.0
"""What is nearer may be the car itself."""
MAX_RANGE_M = 100.0
"""What is further gives too few returns to register."""
VOXEL_SIZE_M = 0.8
"""Of KISS-ICP's map, and of the points that are laid on it."""
FIRST_SPEEDS_M_S = np.arange(-4.0, 46.0, 2.0)
"""Those that are tried: a recording can start at any speed, and KISS-ICP would start from rest."""
KERNEL_SHARES = (1.0, 0.25)
"""Of KISS-ICP's own kernel, in the two passes. With that alone, the road's rings hold a sweep back by a tenth."""


class Timed(NamedTuple):
    time: float
    scan: Scan


def estimate_egomotion(drive: Drive, frames: Sequence[int], notes: list[str]) -> dict[str, np.ndarray]:
    """From the sweeps of `frames` alone. The pose of a held-out sweep would bend the path between its neighbours."""
    if drive.egomotion_source is not None:
        return {}
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    def load(frame: int) -> Timed | None:
        if (scan := drive.scans[frame].load()) is None:
            return None
        ranges = np.linalg.norm(scan.points - lidar_position(drive), axis=1)
        kept = np.flatnonzero((ranges > MIN_RANGE_M) & (ranges < MAX_RANGE_M))
        kept = kept[one_per_cell(scan.points[kept], VOXEL_SIZE_M / 3)]
        timed = scan.offsets is not None and not (drive.lidar and drive.lidar.compensated)
        offsets = scan.offsets[kept] if scan.offsets is not None and timed else np.zeros(len(kept))
        return Timed(drive.scans[frame].time, Scan(scan.points[kept], offsets)) if len(kept) > 100 else None

    first = list(islice(filter(None, (load(frame) for frame in frames if frame in drive.scans)), 3))
    if len(first) < 2:
        cause = "it has no egomotion, and fewer than two LiDAR sweeps around the car to estimate one from"
        raise NerfdriveError(drive.root, cause, "Use more frames, or add the car's poses to the recording.")
    config = KISSConfig()
    config.mapping.voxel_size = VOXEL_SIZE_M
    config.data.max_range = MAX_RANGE_M
    icp = KissICP(config)
    motion = _first_motion(first[0], first[-1])
    swept = [frame for frame in frames if frame in drive.scans]
    path: dict[float, np.ndarray] = {}
    keys: list[float] = []
    for timed in progress_bar(in_parallel(load, swept), "Estimating egomotion", len(swept)):
        if timed is None:
            continue
        time = timed.time
        pose = motion.at(timed.time)
        shares = () if icp.local_map.empty() else KERNEL_SHARES
        for share in shares:  # The second pass deskews by the first one's motion.
            source = _deskewed(timed, motion)
            sigma = min(icp.adaptive_threshold.get_threshold(), 0.5)
            found = icp.registration.align_points_to_map(
                source[one_per_cell(source, VOXEL_SIZE_M)], icp.local_map, pose, 3 * sigma, share * sigma
            )
            icp.adaptive_threshold.update_model_deviation(invert(pose) @ found)
            earlier = keys[max(len(keys) - 2, 0)]
            motion = Trajectory(np.array([earlier, time]), np.array([path[earlier], found]))
            pose = found
        path[time] = pose
        icp.local_map.update(_deskewed(timed, motion), pose)
        keys.append(time)
    result = Trajectory(np.array(list(path)), np.array(list(path.values())))
    result = result.sampled(np.array([reading.time for reading in drive.scans.values()]))
    notes.append(
        f"The drive has no egomotion: estimated it from the LiDAR, with KISS-ICP ({result.distances[-1]:.1f} m)."
    )
    return {"odometry_times": result.times, "odometry_poses": invert(result.at(0.0)) @ result.poses}


def _deskewed(timed: Timed, motion: Trajectory) -> np.ndarray:
    """The points in the body frame at the sweep's time."""
    time, scan = timed
    assert scan.offsets is not None
    return transform(invert(motion.at(time)), transform(motion.at_ticks(time + scan.offsets), scan.points))


def _first_motion(one: Timed, other: Timed) -> Trajectory:
    """Straight ahead, at the speed that lays most of one sweep on the other. The road's rings would fit at rest."""

    def straight(speed: float) -> Trajectory:
        return Trajectory(
            one.time + np.arange(2.0), pose_from(np.array([np.eye(3)] * 2), np.array([[0, 0, 0], [speed, 0, 0]]))
        )

    def misfit(speed: float) -> float:
        a = transform(straight(speed).at(one.time), _deskewed(one, straight(speed)))
        b = transform(straight(speed).at(other.time), _deskewed(other, straight(speed)))
        a = a[a[:, 2] > np.quantile(a[:, 2], 0.1) + 0.8]
        b = b[b[:, 2] > np.quantile(b[:, 2], 0.1) + 0.8]
        return (
            float(KDTree(a).query(b[:: 1 + len(b) // 3000], distance_upper_bound=0.6)[0].clip(max=0.6).mean())
            if len(b)
            else 1.0
        )

    coarse = min(FIRST_SPEEDS_M_S, key=misfit)
    return straight(min(coarse + np.arange(-1.5, 1.6, 0.5), key=misfit))
