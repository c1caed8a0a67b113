"""Which returns are the road's, by Patchwork++ (Lee et al. 2022)."""

import os
import sys
import threading

import numpy as np
import pypatchworkpp

from nerfdrive_plugin.drive.sweeps import Sweep

_lock = threading.Lock()


def is_ground(sweep: Sweep) -> np.ndarray:
    """(N,) bool."""
    ground = np.zeros(len(sweep.points), bool)
    to_points = sweep.points - sweep.origins
    near = np.hypot(to_points[:, 0], to_points[:, 1]) < 12
    if near.sum() < 20:
        return ground
    usual_height = 1.723  # Patchwork++ is tuned to it, so the points are moved to suit.
    to_points[:, 2] -= np.quantile(to_points[near, 2], 0.15) + usual_height
    segmenter = _segmenter()
    segmenter.estimateGround(np.column_stack([to_points, np.ones(len(to_points))]))
    ground[np.asarray(segmenter.getGroundIndices(), np.int64)] = True
    return ground


def _segmenter() -> pypatchworkpp.patchworkpp:
    """A new one, since it adapts to what it has seen. Its constructor prints from C++, past Python's streams."""
    options = pypatchworkpp.Parameters()
    options.verbose = False
    options.enable_RNR = False
    options.max_range = 120.0
    options.min_range = 1.5
    with _lock, open(os.devnull, "w") as nowhere:
        sys.stdout.flush()
        terminal = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            return pypatchworkpp.patchworkpp(options)
        finally:
            os.dup2(terminal, 1)
            os.close(terminal)
