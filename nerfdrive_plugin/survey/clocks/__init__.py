"""The offsets that remain between a bag's sensors and its egomotion: the LiDAR's by its sweeps, then the cameras'."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nerfdrive_plugin.drive import sensors
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.survey.clocks.by_features import camera_offsets
from nerfdrive_plugin.survey.clocks.by_sweeps import lidar_offset
from nerfdrive_plugin.survey.clocks.offset import UNKNOWN, Offset

MIN_FRAMES = 3
"""Fewer show no change of motion, and so no offset."""
MIN_SPEED_M_S = 1.0
"""On a slower car, an offset that stays unknown moves a sensor by centimetres, which needs no note."""


def measure_clocks(drive: Drive, frames: Sequence[int], notes: list[str]) -> dict[str, np.ndarray]:
    if drive.loose_clocks is None or len(frames) < MIN_FRAMES:
        return {}
    part = _only(drive, frames)
    offsets = dict.fromkeys(sorted(drive.loose_clocks), UNKNOWN)
    if part.lidar and drive.egomotion_source is None:
        offsets.pop(part.lidar.name, None)  # The egomotion is the LiDAR's own, and so is its clock.
    elif part.lidar:
        offsets[part.lidar.name] = lidar_offset(part)
    if part.cameras:
        offsets |= camera_offsets(sensors.retimed(part, _delays(offsets)))
    notes.extend(_notes(drive, offsets))
    return {f"delay/{name}": np.array(seconds) for name, seconds in _delays(offsets).items()}


def _delays(offsets: dict[str, Offset]) -> dict[str, float]:
    return {name: offset.seconds for name, offset in offsets.items() if offset.is_real}


def _notes(drive: Drive, offsets: dict[str, Offset]) -> Iterator[str]:
    confirmed = []
    unknown = []
    for name, offset in offsets.items():
        if offset.is_real:
            yield (
                f"Added {1000 * offset.seconds:+.0f} ms to the times of {name}, as measured from its readings, "
                f"which allow {1000 * offset.low:+.0f} to {1000 * offset.high:+.0f}."
            )
        elif not offset.is_precise:
            unknown.append(name)
        elif name in (drive.loose_clocks or ()):
            confirmed.append(name)
    if confirmed:
        yield f"The readings of {', '.join(confirmed)} show no offset that is left in their times."
    speed = drive.trajectory.distances[-1] / drive.times[-1]
    if unknown and speed > MIN_SPEED_M_S:
        yield (
            f"The readings of {', '.join(unknown)} do not tell whether their times are right. Took them as they are. "
            f"Each 10 ms of error is {0.01 * speed:.2f} m here, so give a known offset as delay_s with --calibration."
        )


def _only(drive: Drive, frames: Sequence[int]) -> Drive:
    wanted = set(frames)
    cameras = [replace(one, images={f: r for f, r in one.images.items() if f in wanted}) for one in drive.cameras]
    scans = {frame: reading for frame, reading in drive.scans.items() if frame in wanted}
    lidar = replace(drive.lidar, scans=scans) if drive.lidar and scans else None
    return replace(drive, cameras=[camera for camera in cameras if len(camera.images) > 1], lidar=lidar)
