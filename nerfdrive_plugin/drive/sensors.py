"""Changing a drive's sensors after it was read: their clocks and their mountings, and several LiDARs as one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.assemble import by_nearest_frame
from nerfdrive_plugin.drive.recording import Drive, Lidar, Reading, Scan
from nerfdrive_plugin.geometry.poses import invert, transform


def delayed(drive: Drive, delays: Mapping[str, float]) -> Drive:
    """With seconds added to the times of the sensors that are named. A sweep then joins the pictures nearest to it."""
    if not any(delays.values()):
        return drive
    cameras = [
        replace(
            camera, images={f: replace(r, time=r.time + delays.get(camera.name, 0.0)) for f, r in camera.images.items()}
        )
        for camera in drive.cameras
    ]
    lidar = drive.lidar
    if lidar:
        delay = delays.get(lidar.name, 0.0)
        lag = np.median([reading.time - drive.time_of(frame) for frame, reading in lidar.scans.items()])
        readings = [replace(reading, time=reading.time + delay) for reading in lidar.scans.values()]
        nearest = by_nearest_frame(drive.times + delays.get(cameras[0].name, 0.0), readings, -float(lag))
        lidar = replace(lidar, scans={drive.frames[i]: reading for i, reading in nearest.items()})
    return replace(drive, cameras=cameras, lidar=lidar)


def remounted(lidar: Lidar, body_from_lidar: np.ndarray) -> Lidar:
    """Where the recording gave the points in the body frame and no mounting, they stay as they are."""
    if lidar.body_from_lidar is None:
        return replace(lidar, body_from_lidar=body_from_lidar)
    change = body_from_lidar @ invert(lidar.body_from_lidar)

    def moved(load: Callable[[], Scan | None]) -> Scan | None:
        if (scan := load()) is None:
            return None
        own = np.ones(len(scan.points), bool) if scan.auxiliary is None else ~scan.auxiliary
        return replace(scan, points=np.where(own[:, None], transform(change, scan.points), scan.points))

    scans = {frame: replace(reading, load=partial(moved, reading.load)) for frame, reading in lidar.scans.items()}
    return replace(lidar, body_from_lidar=body_from_lidar, scans=scans)


def merged(lidars: Sequence[Lidar], world: Callable[[float], np.ndarray] | None = None) -> Lidar | None:
    """The first is the one that is simulated. `world` gives the body's poses, which compensated sweeps need."""
    if len(lidars) < 2:
        return lidars[0] if lidars else None
    scans = {}
    for frame in sorted(set().union(*(lidar.scans for lidar in lidars))):
        readings = [lidar.scans.get(frame) for lidar in lidars]
        first = next(reading for reading in readings if reading)
        load = partial(_merged_scan, lidars, readings, first.time, world)
        places = [
            (lidar.body_from_lidar is None or lidar.body_from_lidar.tolist(), r and r.place)
            for lidar, r in zip(lidars, readings)
        ]
        scans[frame] = replace(first, load=load, place=places)
    return replace(lidars[0], scans=scans)


def _merged_scan(
    lidars: Sequence[Lidar],
    readings: Sequence[Reading[Scan | None] | None],
    time: float,
    world: Callable[[float], np.ndarray] | None,
) -> Scan | None:
    parts: list[dict[str, Any]] = []
    notes = []
    for i, (lidar, reading) in enumerate(zip(lidars, readings)):
        if reading is None or (scan := reading.load()) is None:
            continue
        zeros = np.zeros(len(scan.points))
        points = scan.points
        if lidar.compensated and world:
            points = transform(invert(world(time)) @ world(reading.time), points)
        mounting = np.eye(4) if lidar.body_from_lidar is None else lidar.body_from_lidar
        parts.append(
            {
                "points": points,
                "offsets": reading.time - time + (zeros if scan.offsets is None else scan.offsets),
                "intensity": np.float32(zeros) if scan.intensity is None else scan.intensity,
                "rings": np.int16(zeros) if scan.rings is None and i else scan.rings,
                "auxiliary": np.full(len(zeros), i > 0),
                "origins": zeros[:, None] + mounting[:3, 3],
            }
        )
        notes += [scan.note] if scan.note else []
    if not parts:
        return None
    columns = {name: [part[name] for part in parts] for name in parts[0]}
    joined = {name: np.concatenate(values) for name, values in columns.items() if values[0] is not None}
    return Scan(note=notes[0] if notes else None, **joined)
