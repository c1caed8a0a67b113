"""Evening out the road's tints. Those of neighbours cancel in the recorded views, and are specks from the next lane."""

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.finish.completion.coverage import as_seen
from nerfdrive_plugin.scene.formulas import COLOUR, CONSTANT_HARMONIC, LOG_SCALE, MEAN, OPACITY, harmonics_in
from nerfdrive_plugin.scene.gaussians import Gaussians

NEIGHBOURS = 12
SAME_PAINT = 0.15
"""A neighbour's weight is a Gaussian of its difference in colour, with this deviation. So lines keep their tint."""


def even_out_tints(gaussians: Gaussians) -> None:
    """A tint is a colour less its grey. Each of the road's becomes that around it, and the same from every side."""
    assert gaussians.coverage is not None
    rows = gaussians.on_road.nonzero()[:, 0]
    if len(rows) <= NEIGHBOURS:
        return
    road = gaussians.table[rows].cpu().numpy()
    columns = slice(COLOUR, COLOUR + 3 * harmonics_in(road.shape[1]))
    colours = road[:, columns].reshape(len(road), -1, 3)
    greys = colours.mean(axis=2, keepdims=True)
    seen = as_seen(gaussians.table[rows], gaussians.coverage[rows])[:, COLOUR:].cpu().numpy()
    tints = seen - seen.mean(axis=1, keepdims=True)

    means = road[:, MEAN:LOG_SCALE]
    _, near = KDTree(means).query(means, k=NEIGHBOURS, workers=-1)
    differences = CONSTANT_HARMONIC * (seen[near] - seen[:, None])
    weights = np.exp(-0.5 * (differences**2).mean(axis=2) / SAME_PAINT**2) / (1 + np.exp(-road[near, OPACITY]))
    evened = np.repeat(greys, 3, axis=2)
    evened[:, 0] += np.einsum("nk,nkc->nc", weights, tints[near]) / weights.sum(axis=1, keepdims=True)

    table = gaussians.table.clone()
    table[rows, columns] = torch.from_numpy(evened.reshape(len(road), -1)).to(table)
    gaussians.restore({"table": table})
