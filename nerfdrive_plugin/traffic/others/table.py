"""The one table of every actor's state. It is a numpy array of records, so it copies and pickles as it is."""

import numpy as np

from nerfdrive_plugin.support.jit import compiled

EGO = 0
PARKED = 1
RECORDED = 2
"""It keeps to its schedule until something disturbs it."""
SCRIPTED = 3
"""It keeps to its schedule whatever happens."""
DRIVING = 4
"""It follows its way at a speed of its own."""
WAITING = 5
"""It has not come yet. This mode and the next are those of the absent."""
GONE = 6

STATE = np.dtype(
    [
        ("mode", np.int64),
        # Its box. z is that of its bottom.
        *((name, np.float64) for name in ("x", "y", "z", "heading", "pitch", "roll", "length", "width", "height")),
        # Its motion, in metres and radians a second.
        *((name, np.float64) for name in ("vx", "vy", "vz", "turn_rate", "speed", "acceleration")),
        # Where it is on its way: `past` metres beyond a waypoint, and `offset` to the left, which grows by `slope`.
        ("waypoint", np.int64),
        *((name, np.float64) for name in ("past", "offset", "slope")),
        # Its schedule: the moment of it that it is at, and how fast that passes.
        *((name, np.float64) for name in ("clock", "clock_rate")),
        ("top_speed", np.float64),  # What it wants where its way allows more.
        ("next_choice", np.float64),  # The time at which it next thinks of changing its lane.
        ("entry_distance", np.float64),  # It comes only if the ego is this far from where it would appear.
        ("free_to_go", np.float64),  # From this time on it goes, once it is out of sight.
        ("must_go", np.float64),  # At this time it goes anyway.
        *((name, np.float64) for name in ("clear_from", "clear_until")),  # Between these, a schedule is `as_recorded`.
        ("allowance", np.float64),  # Metres by which its box may overlap the ego's.
        ("is_vehicle", np.bool_),
        ("as_recorded", np.bool_),  # The recording had it here now, and so kept the others clear of it.
    ],
    align=True,
)
"""The first row is the ego's."""


def new_rows(count: int) -> np.ndarray:
    rows = np.zeros(count, STATE)
    rows["clock_rate"] = 1.0
    rows["free_to_go"] = np.inf
    rows["must_go"] = np.inf
    return rows


def is_present(rows: np.ndarray) -> np.ndarray:
    return rows["mode"] < WAITING


@compiled()
def footprints_of(rows: np.ndarray) -> np.ndarray:
    """(K, 5)."""
    footprints = np.empty((len(rows), 5))
    for i in range(len(rows)):
        footprints[i] = footprint_of(rows[i])
    return footprints


@compiled()
def footprint_of(actor: np.record) -> tuple[float, float, float, float, float]:
    return actor.x, actor.y, actor.heading, actor.length, actor.width


@compiled()
def poses_of(rows: np.ndarray, seconds: float) -> np.ndarray:
    """(K, 4, 4) drive_from_object, after so many seconds of their present motion."""
    poses = np.zeros((len(rows), 4, 4))
    for i in range(len(rows)):
        actor = rows[i]
        heading = actor.heading + seconds * actor.turn_rate
        cos_h, sin_h = _on_the_circle(heading)
        cos_p, sin_p = _on_the_circle(actor.pitch)
        cos_r, sin_r = _on_the_circle(actor.roll)
        x = actor.x + seconds * actor.vx
        y = actor.y + seconds * actor.vy
        z = actor.z + seconds * actor.vz + actor.height / 2
        poses[i, 0] = cos_h * cos_p, cos_h * sin_p * sin_r - sin_h * cos_r, cos_h * sin_p * cos_r + sin_h * sin_r, x
        poses[i, 1] = sin_h * cos_p, sin_h * sin_p * sin_r + cos_h * cos_r, sin_h * sin_p * cos_r - cos_h * sin_r, y
        poses[i, 2] = -sin_p, cos_p * sin_r, cos_p * cos_r, z
        poses[i, 3, 3] = 1.0
    return poses


@compiled()
def _on_the_circle(angle: float) -> tuple[float, float]:
    return np.cos(angle), np.sin(angle)


@compiled()
def seen_from(rows: np.ndarray, pose: np.ndarray, twist: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their poses (K, 4, 4) and velocities (K, 3) relative to a body. Its `twist` (6,) turns about its z only."""
    in_drive = poses_of(rows, 0.0)
    poses = np.zeros_like(in_drive)
    velocities = np.empty((len(rows), 3))
    for i in range(len(rows)):
        actor = rows[i]
        in_drive[i, :3, 3] -= pose[:3, 3]
        for axis in range(3):
            x, y, z = pose[:3, axis]
            for column in range(4):
                poses[i, axis, column] = (
                    x * in_drive[i, 0, column] + y * in_drive[i, 1, column] + z * in_drive[i, 2, column]
                )
            velocities[i, axis] = x * actor.vx + y * actor.vy + z * actor.vz - twist[axis]
        poses[i, 3, 3] = 1.0
        velocities[i, 0] += twist[5] * poses[i, 1, 3]
        velocities[i, 1] -= twist[5] * poses[i, 0, 3]
    return poses, velocities


def angles_of(poses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The heading, the pitch and the roll of poses (N, 4, 4), as `poses_of` composes them."""
    heading = np.arctan2(poses[:, 1, 0], poses[:, 0, 0])
    pitch = -np.arcsin(poses[:, 2, 0].clip(-1, 1))
    roll = np.arctan2(poses[:, 2, 1], poses[:, 2, 2])
    return heading, pitch, roll
