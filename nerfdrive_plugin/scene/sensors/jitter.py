"""Jitter in the egomotion: how much of what it does from frame to frame is noise, and not the car's motion.

Training corrects the poses of its own frames. Between them, the jitter that they have shown is taken out as well.
"""

import numpy as np

from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.twists import twist_from_pose

MIN_KNOTS = 10
LONGEST_SPAN = 6.5
"""In usual steps between knots. No cubic bridges a longer gap."""
NO_JITTER = 5e-4
"""In a twist's units. Egomotion that is smoother than this stays as it is."""
_OTHERS = np.array([[j for j in range(4) if j != i] for i in range(4)])


def jitter_shares(recorded: Trajectory, knots: np.ndarray, twists: np.ndarray) -> np.ndarray:
    """(6,) from 0 to 1: how far each knot's twist takes it towards the cubic through its neighbours, by regression."""
    if len(knots) < MIN_KNOTS:
        return np.zeros(6)
    inner = np.arange(2, len(knots) - 2)
    near = inner[:, None] + np.array([-2, -1, 1, 2])
    weights, wanted = _onto_cubic(recorded, knots[inner], knots[near])
    made = twists[inner] - np.einsum("tn,tni->ti", weights, twists[near])
    use = _short(knots, near)
    return ((wanted * made)[use].sum(axis=0) / ((wanted[use] ** 2).sum(axis=0) + len(inner) * NO_JITTER**2)).clip(0, 1)


def smoothing(recorded: Trajectory, knots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The twists that put the body on the cubic through the refined knots are `weights @ twists + offsets`.

    Returns weights (T, K), offsets (T, 6), and (T, 1) whether there is such a cubic.
    """
    near = np.clip(np.searchsorted(knots, times) - 2, 0, len(knots) - 4)[:, None] + np.arange(4)
    own, offsets = _onto_cubic(recorded, times, knots[near])
    weights = np.zeros((len(times), len(knots)))
    np.put_along_axis(weights, near, own, axis=1)
    return weights, offsets, (_short(knots, near) & (times >= knots[0]) & (times <= knots[-1]))[:, None]


def _short(knots: np.ndarray, near: np.ndarray) -> np.ndarray:
    return knots[near[:, -1]] - knots[near[:, 0]] < LONGEST_SPAN * np.median(np.diff(knots))


def _onto_cubic(recorded: Trajectory, times: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lagrange's weights (T, 4) for the moments `near`, and the twists from the recorded poses to their cubic."""
    weights = ((times[:, None, None] - near[:, _OTHERS]) / (near[..., None] - near[:, _OTHERS])).prod(axis=2)
    twists = twist_from_pose(invert(recorded.at(times))[:, None] @ recorded.at(near))
    return weights, np.einsum("tn,tni->ti", weights, twists)
