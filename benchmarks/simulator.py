"""The simulator, from a scene file: its LiDAR against held-out sweeps, and its speeds beside a peer's."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.harness import seconds_of
from nerfdrive_plugin.api import Simulator
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.drive.sweeps import read_sweep
from nerfdrive_plugin.finish.lidar.beams import returned
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.sim.exports import Options, export
from nerfdrive_plugin.studio.runs import Run

FIRST_PICTURE = """import sys, time; start = time.perf_counter()
from nerfdrive_plugin import Simulator
sim = Simulator.open(sys.argv[1]); sim.camera(sim.cameras[0], sim.recorded_pose(0), 0)
print(time.perf_counter() - start)"""


def figures(run: Run, path: Path) -> dict[str, str]:
    """Through a scene file that is written to `path`."""
    export(path, run.world(), Options())
    sim = Simulator.open(path)
    first = min(float(subprocess.check_output([sys.executable, "-c", FIRST_PICTURE, path])) for _ in range(2))
    found = lidar_scores(sim, run.dataset.drive, run.dataset.held_out_frames) | speeds(sim) if sim.world.lidar else {}
    return found | {"From `import` to the first picture": f"{first:.1f} s"}


def lidar_scores(sim: Simulator, drive: Drive, frames: list[int]) -> dict[str, str]:
    """Against held-out sweeps. A real return that hits nothing counts as an infinite error of range."""
    range_errors = []
    intensity_errors = []
    chamfers = []
    right = []
    copied = []
    training = sorted(drive.scans.keys() - set(frames))
    for frame in frames[:: 1 + len(frames) // 12]:
        sweep = read_sweep(drive, frame)
        previous = read_sweep(drive, max((other for other in training if other < frame), default=training[0]))
        if sweep is None or previous is None:
            continue
        own = ~sweep.auxiliary
        time = drive.scans[frame].time
        pose = sim.recorded_pose(time)
        correction = pose @ invert(drive.egomotion.at(time))
        origins = transform(correction, sweep.origins[own])
        points = transform(correction, sweep.points[own])
        ranges = np.linalg.norm(points - origins, axis=1)
        hits = sim.lidar_sensor.hits(origins, (points - origins) / ranges[:, None], sweep.times[own])
        range_errors.append(np.abs(hits.ranges - ranges))
        intensity_errors.append((hits.intensity - sweep.intensity[own])[np.isfinite(hits.ranges)])

        ours = sim.lidar(pose, time, sim.world.path)
        chamfers.append(_chamfer(transform(pose, ours.points), points))
        truth = returned(drive, sweep, sim.beams)
        right.append(np.mean(np.isin(np.arange(len(truth)), ours.rays) == truth))
        copied.append(np.mean(returned(drive, previous, sim.beams) == truth))
    error = np.concatenate(range_errors)
    median, ninetieth = np.quantile(error, [0.5, 0.9], method="nearest")
    return {
        "Range error: median; 90th percentile": f"{median:.3f} m; {ninetieth:.2f} m",
        "Intensity, root mean square error": f"{np.sqrt(np.mean(np.concatenate(intensity_errors) ** 2)):.3f}",
        "Chamfer distance": f"{np.mean(chamfers):.2f} m²",
        "Real returns that hit nothing": f"{np.isinf(error).mean():.1%}",
        "Rightly returned or dropped; by copying the last sweep": f"{np.mean(right):.1%}; {np.mean(copied):.1%}",
    }


def _chamfer(one: np.ndarray, other: np.ndarray) -> float:
    """The mean squared distance to the nearest point of the other cloud, summed over both ways."""
    return sum(float(np.mean(KDTree(a).query(b)[0] ** 2)) for a, b in ((one, other), (other, one)))


def speeds(sim: Simulator) -> dict[str, str]:
    times = sim.times[:: 1 + len(sim.times) // 20].tolist()

    def each(work: Callable[[np.ndarray, float], object]) -> float:
        return min(seconds_of(lambda: [work(sim.recorded_pose(t), t) for t in times]) for _ in range(2)) / len(times)

    picture = each(lambda pose, t: sim.camera(sim.cameras[0], pose, t))
    sweep = each(sim.lidar)
    lens = sim.calibration(sim.cameras[0]).lens
    rays = np.hstack(sim.beams.rays())
    embree = _embree(sim)
    peer = each(lambda pose, _: embree(np.hstack([transform(pose, rays[:, :3]), rays[:, 3:] @ pose[:3, :3].T])))
    return {
        f"Pictures of {lens.width}x{lens.height} a second": f"{1 / picture:.0f}",
        f"A sweep of {len(rays):,} rays": f"{sweep:.3f} s",
        "That time over Embree's, for opaque quads in place of the Gaussians": f"{sweep / peer:.1f}",
    }


def _embree(sim: Simulator) -> Callable[[np.ndarray], object]:
    import open3d

    street = sim.world.targets.street(sim.traffic)[0].surfels
    scene = open3d.t.geometry.RaycastingScene()
    corners = street.means[:, None] + np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]], np.float32) @ street.axes
    triangles = 4 * np.arange(len(street))[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])
    scene.add_triangles(corners.reshape(-1, 3), triangles.reshape(-1, 3).astype(np.uint32))
    return lambda rays: scene.cast_rays(rays.astype(np.float32))
