"""A map's lens, estimated once its poses are known.

A camera that goes straight ahead hardly shows its focal length: a longer lens in a longer street gives the same
pictures. The errors then fall a little with every step towards some wrong value, so a step has to earn its place.
"""

import copy
from typing import Any

import numpy as np
import pycolmap

from nerfdrive_plugin.support.parallel import core_count

USUAL_FOCAL = 0.7
"""Over the picture's longer side. It lies between a phone's and a dashcam's."""
FOCAL_PRIOR = 0.01
"""A focal length f has to lower the cost by this share, times ln(f / usual)^2. In a bend, that is easily done."""
NOISE_PX = 0.5
"""A feature's usual error. Those that miss by much more, as on traffic, lose their weight."""
ITERATIONS = 25
"""Of the solver in one round. On a straight drive they change the focal length by less than a tenth."""
MAX_ROUNDS = 12
"""Enough to get from the usual focal length to a wide dashcam's."""


def with_its_lens(model: Any) -> Any:
    """A copy of COLMAP's reconstruction, adjusted with the focal length and the distortion that suit it best."""
    best = copy.deepcopy(model)
    least = _adjust(best, finds_focal=False)
    for _ in range(MAX_ROUNDS):
        candidate = copy.deepcopy(best)
        score = _adjust(candidate, finds_focal=True)
        if not score < least:
            break
        best = candidate
        least = score
    return best


def _adjust(model: Any, finds_focal: bool) -> float:
    """One round of bundle adjustment, in place. Returns the logarithm of its cost, plus the prior's penalty."""
    options = pycolmap.BundleAdjustmentOptions(refine_focal_length=finds_focal, print_summary=False)
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.loss_function_scale = NOISE_PX
    options.ceres.solver_options.max_num_iterations = ITERATIONS
    options.ceres.solver_options.num_threads = core_count()
    config = pycolmap.BundleAdjustmentConfig()
    for image in model.reg_image_ids():
        config.add_image(image)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    summary = pycolmap.create_default_bundle_adjuster(options, config, model).solve()
    (camera,) = model.cameras.values()
    if camera.focal_length <= 0 or summary.ceres_summary.final_cost <= 0:
        return np.inf
    unusualness = np.log(camera.focal_length / (USUAL_FOCAL * max(camera.width, camera.height)))
    return float(np.log(summary.ceres_summary.final_cost) + FOCAL_PRIOR * unusualness**2)
