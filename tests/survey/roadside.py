"""A LiDAR that drives along x past solids on level ground, cast in closed form."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.drive.sweeps import Sweep
from nerfdrive_plugin.survey.tracking.snapshot import seen_through, snapshot_of

HEIGHT_M = 1.9


@dataclass
class Solid:
    """A box that stands `bottom` above the ground. A ray stops at its face with the chance `density`, or, in foliage,
    goes in by `depth` on average."""

    x: float
    y: float
    size: tuple
    bottom: float = 0.0
    yaw: float = 0.0
    speed: float = 0.0
    density: float = 1.0
    depth: float = 0.0

    def ranges(self, origin, directions, time, random):
        cos, sin = np.cos(self.yaw), np.sin(self.yaw)
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]], np.float32)
        start = (origin - [self.x + self.speed * time, self.y, self.bottom + self.size[2] / 2]) @ turn
        half = np.array(self.size) / 2
        faces = np.float32([-half - start, half - start])[..., None] / (turn.T @ directions)
        enters, leaves = faces.min(axis=0).max(axis=0), faces.max(axis=0).min(axis=0)
        met = np.flatnonzero((enters > 0) & (enters < leaves))
        stops = enters[met] + random.exponential(self.depth, len(met))
        ranges = np.full(len(enters), np.inf)
        ranges[met] = np.where((stops < leaves[met]) & (random.random(len(met)) < self.density), stops, np.inf)
        return ranges


def car(x, y, yaw=0.0, speed=0.0):
    """4.4 by 1.8 by 1.45 m, with a long bonnet and a cabin that is set back and in."""
    parts = [(0.0, (4.4, 1.8, 0.6), 0.25), (-0.4, (2.9, 1.6, 0.3), 0.85), (-0.5, (2.1, 1.4, 0.3), 1.15)]
    return [
        Solid(x + ahead * np.cos(yaw), y + ahead * np.sin(yaw), size, bottom, yaw, speed)
        for ahead, size, bottom in parts
    ]


def snapshots_past(solids, speed, times):
    random = np.random.default_rng(0)
    azimuths, elevations = np.meshgrid(np.radians(np.arange(0.1, 360, 0.4)), np.radians(np.linspace(-20, 4.1, 40)))
    directions = np.float32([np.cos(azimuths), np.sin(azimuths), np.tan(elevations)] * np.cos(elevations)).reshape(
        3, -1
    )
    to_ground = np.where(directions[2] < 0, -HEIGHT_M / directions[2], np.inf)
    snapshots = []
    for time in times:
        origin = np.array([speed * time, 0.0, HEIGHT_M])
        ranges = np.min([to_ground, *(solid.ranges(origin, directions, time, random) for solid in solids)], axis=0)
        met = ranges < 120
        count = met.sum()
        points = origin + ((ranges[met] + random.normal(0, 0.01, count)) * directions[:, met]).T
        origins, zeros = np.tile(origin, (count, 1)), np.zeros(count)
        snapshots.append(snapshot_of(Sweep(points, origins, zeros + time, zeros, None, zeros > 0, True), time, []))
    for snapshot in snapshots:
        snapshot.moved = seen_through(snapshot, snapshots)
    return snapshots
