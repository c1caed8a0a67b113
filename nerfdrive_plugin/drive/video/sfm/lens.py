"""A map's lens, estimated once its poses are known.

A camera that goes straight ahead hardly shows its focal length: a longer lens in a longer street gives the same
pictures. Mostly the estimate settles all the same. But traffic or a rolling shutter can make the errors fall a little
with every step, without end, and then a prior decides how far to follow them.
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
LIKELY_FOCALS = (0.45, 1.0)
"""Over the longer side. An estimate that settles between these is taken, if it scores better than the start."""
SETTLED_STEP = 0.005
"""The focal length has settled when a round changes it by less than this share."""
NOISE_PX = 0.5
"""A feature's usual error. Those that miss by much more, as on traffic, lose their weight."""
ITERATIONS = 25
"""Of the solver in one round. On a straight drive they change the focal length by less than a tenth."""
MAX_ROUNDS = 12
"""Enough to get from the usual focal length to a wide dashcam's."""


def with_its_lens(model: Any) -> Any:
    """A copy of COLMAP's reconstruction, adjusted with the focal length and the distortion that suit it best."""
    latest = copy.deepcopy(model)
    at_the_start = _adjust(latest, finds_focal=False)
    least = at_the_start
    best = latest
    low, high = LIKELY_FOCALS
    for _ in range(MAX_ROUNDS):
        focal_before = _focal(latest)
        latest = copy.deepcopy(latest)
        score = _adjust(latest, finds_focal=True)
        is_likely = low < _focal(latest) < high
        if is_likely and abs(_focal(latest) / focal_before - 1) < SETTLED_STEP:
            return latest if score < at_the_start else best
        if score < least:
            best = latest
            least = score
        elif not is_likely:
            break
    return best


def _focal(model: Any) -> float:
    """Over the longer side."""
    (camera,) = model.cameras.values()
    return camera.focal_length / max(camera.width, camera.height)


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
    cost = pycolmap.create_default_bundle_adjuster(options, config, model).solve().ceres_summary.final_cost
    if cost <= 0 or _focal(model) <= 0:  # The solver has failed.
        return np.inf
    return float(np.log(cost) + FOCAL_PRIOR * np.log(_focal(model) / USUAL_FOCAL) ** 2)
