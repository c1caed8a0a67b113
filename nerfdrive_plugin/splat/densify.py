"""Growing and pruning the Gaussians within a budget.

gsplat's strategies do not serve here: its default one has no budget and sizes its thresholds for a ball around the
origin, and its MCMC one needs CUDA.
"""

import math

import torch

from nerfdrive_plugin.scene.backends.reference import axes_of
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY, QUATERNION
from nerfdrive_plugin.splat.optimiser import ABSGRAD, RowAdam

MIN_OPACITY = 0.02
"""A fainter Gaussian is dropped."""
MAX_GROWTH = 0.15
"""The largest share of the Gaussians that splits at once."""
MAX_ANISOTROPY = 4.0
"""A Gaussian's longest axis over its second. A needle that points at the cameras is a streak from the next lane."""
HALF_OFFSET = 0.7
"""A half's distance from the middle, in deviations of its parent."""
HALF_ALONG = 0.55
"""Its deviation along the cut axis. With that offset, the two nearly keep the parent's variance."""
HALF_ACROSS = 0.75
"""Its other deviations, as a share of the parent's. The two then cover about its area, and keep its opacity."""


def densify(optimiser: RowAdam, wanted: int, limits: torch.Tensor) -> RowAdam:
    """Drops the transparent and the strayed, then splits those with the most absgrad, up to `wanted` in all.

    `limits` (K, 3) is how far a group's Gaussians may lie from its origin. Returns the optimiser for the new table.
    """
    gaussians = optimiser.gaussians
    table = optimiser.gaussians.table
    keep = table[:, OPACITY].sigmoid() > MIN_OPACITY
    keep &= (table[:, MEAN:LOG_SCALE].abs() < limits.to(table)[gaussians.group]).all(dim=1)
    scales = table[:, LOG_SCALE:QUATERNION]
    scales.clamp_(max=scales.median(dim=1, keepdim=True).values + math.log(MAX_ANISOTROPY))
    absgrad = optimiser.state[ABSGRAD] * keep
    kept = keep.nonzero()[:, 0]
    count = max(0, min(wanted - len(kept), math.ceil(MAX_GROWTH * len(kept)), int((absgrad > 0).sum())))
    parents = absgrad.topk(count).indices
    keep[parents] = False

    sources = torch.cat([keep.nonzero()[:, 0], parents, parents])
    columns = {name: values.index_select(0, sources) for name, values in gaussians.columns().items()}
    columns["table"][len(sources) - 2 * count :] = halves(table[parents])
    sources = sources[gaussians.replace(**columns)]
    state = {name: values.index_select(0, sources) for name, values in optimiser.state.items()}
    state[ABSGRAD].zero_()
    return RowAdam(gaussians, state)


def halves(rows: torch.Tensor) -> torch.Tensor:
    """(2 N, width): each Gaussian cut across its longest axis, into two that together look much the same."""
    longest = torch.nn.functional.one_hot(rows[:, LOG_SCALE:QUATERNION].argmax(dim=1), 3).to(rows)
    offset = HALF_OFFSET * (axes_of(rows) * longest[:, None]).sum(dim=2)
    result = torch.cat([rows, rows])
    result[:, MEAN:LOG_SCALE] += torch.cat([offset, -offset])
    result[:, LOG_SCALE:QUATERNION] += (HALF_ACROSS + (HALF_ALONG - HALF_ACROSS) * longest).log().repeat(2, 1)
    return result
