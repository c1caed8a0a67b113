"""Changing a drive's sensors after it was read: their clocks and their mountings, and several LiDARs as one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from nerfdrive_plugin.drive.assemble import by_nearest_frame
from nerfdrive_plugin.drive.recording import Drive, Lidar, Reading, Scan
from nerfdrive_plugin.geometry.poses import invert, transform

T = TypeVar("T")


def delayed(drive: Drive, delays: Mapping[str, float]) -> Drive:
    """With seconds added to the times of the sensors that are named. A sweep then joins the pictures nearest to it."""
    if not any(delays.values()):
        return drive
    return retimed(with_sweeps_moved(drive, sweep_moves(drive, delays)), delays)


def retimed(drive: Drive, delays: Mapping[str, float]) -> Drive:
    """With seconds added to the times of the sensors that are named. Every reading stays in its frame."""
    if not any(delays.values()):
        return drive

    def later(name: str, readings: dict[int, Reading[T]]) -> dict[int, Reading[T]]:
        return {frame: replace(one, time=one.time + delays.get(name, 0.0)) for frame, one in readings.items()}

    cameras = [replace(camera, images=later(camera.name, camera.images)) for camera in drive.cameras]
    lidar = drive.lidar and replace(drive.lidar, scans=later(drive.lidar.name, drive.lidar.scans))
    return replace(drive, cameras=cameras, lidar=lidar)


def sweep_moves(drive: Drive, delays: Mapping[str, float]) -> dict[int, int]:
    """From each sweep's frame to the frame whose pictures are nearest after the delays. A sweep may be left over."""
    if drive.lidar is None:
        return {}
    lag = np.median([reading.time - drive.time_of(frame) for frame, reading in drive.scans.items()])
    old_frames = {reading: frame for frame, reading in retimed(drive, delays).scans.items()}
    picture_times = drive.times + delays.get(drive.cameras[0].name, 0.0)
    nearest = by_nearest_frame(picture_times, list(old_frames), lag=-float(lag))
    return {old_frames[reading]: drive.frames[place] for place, reading in nearest.items()}


def with_sweeps_moved(drive: Drive, moves: Mapping[int, int]) -> Drive:
    """`moves` are those of `sweep_moves`."""
    if drive.lidar is None:
        return drive
    scans = {moves[frame]: reading for frame, reading in drive.scans.items() if frame in moves}
    return replace(drive, lidar=replace(drive.lidar, scans=scans))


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
