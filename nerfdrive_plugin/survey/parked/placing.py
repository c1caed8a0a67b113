"""From the outline of what was seen to a whole vehicle's place: its hidden sides, and the ground beneath it."""

import numpy as np

from nerfdrive_plugin.geometry.footprints import in_frame_of
from nerfdrive_plugin.geometry.poses import about_z, pose_from, rotation_from_vector
from nerfdrive_plugin.survey.parked.street import Street

ALONG = 0
ACROSS = 1
"""A footprint's axes."""
USUAL_SIZE_M = np.array([4.3, 1.8])
"""A car is taken to be this long and wide, where nothing shows that it ends sooner."""
SMALL_CAR_M = 3.3
"""An outline that is longer may be all of a small car, with the next one right behind it."""
STEP_M = 0.1
"""By which a footprint grows."""
PROBE_HEIGHT_M = 0.6
"""Above the ground: between a car's sills and its windows, where no ray passes through it."""
PROBES_ACROSS = np.linspace(-0.35, 0.35, 7)
"""Where an edge is probed, as shares of its length. The corners are left out, since they are round."""
MAX_EMPTY_SHARE = 0.3
"""A footprint stops growing at an edge of which more was seen to be empty."""
SEEN_FROM_M = 1.0
"""An end was seen if the LiDAR came this far beyond it."""
GROUND_MARGIN_M = 0.3
"""The ground is taken from beneath the returns within this of a footprint."""
MAX_GROUND_ERROR_M = 0.15
"""A sweep that puts the ground further from the others' has taken a bonnet or a bank for it."""
LEVEL_PRIOR_M2 = np.array([0.2, 3.0])
"""The ground is held level, along and across, as by so much spread of the returns. Across, there is often a kerb."""


def completions(outline: np.ndarray, ground: float, street: Street) -> list[np.ndarray]:
    """The footprints that a vehicle with that outline may have, the likelier first. `ground` is its z."""
    widened = _grown(outline, ACROSS, ground, street)
    whole = _grown(widened, ALONG, ground, street)
    return [whole, widened] if SMALL_CAR_M < widened[3] < whole[3] else [whole]


def _grown(footprint: np.ndarray, axis: int, ground: float, street: Street) -> np.ndarray:
    """To a usual car's size, away from the LiDAR, for as far as no ray passed there."""
    seen = footprint[3 + axis]
    steps = np.arange(STEP_M, USUAL_SIZE_M[axis] - seen, STEP_M)
    eyes = in_frame_of(footprint, street.eyes[street.witnesses_of(footprint[:2]), :2])[:, axis]
    side = 1 if eyes.max() < -eyes.min() else -1
    was_passed = axis == ALONG and (side * eyes).max() > seen / 2 + SEEN_FROM_M
    if was_passed or not len(steps):
        return footprint
    heading = footprint[2] + axis * np.pi / 2
    outwards = side * np.array([np.cos(heading), np.sin(heading)])
    edge = np.outer(PROBES_ACROSS * footprint[4 - axis], [-outwards[1], outwards[0]])
    places = footprint[:2] + (seen / 2 + steps)[:, None, None] * outwards + edge
    probes = np.insert(places.reshape(-1, 2), 2, ground + PROBE_HEIGHT_M, axis=1)
    is_clear = street.is_empty(probes).reshape(len(steps), -1).mean(axis=1) > MAX_EMPTY_SHARE
    growth = STEP_M * is_clear.argmax() if is_clear.any() else USUAL_SIZE_M[axis] - seen
    grown = footprint.copy()
    grown[:2] += outwards * growth / 2
    grown[3 + axis] += growth
    return grown


def on_the_ground(footprint: np.ndarray, street: Street) -> np.ndarray | None:
    """(4, 4) drive_from_bottom: at the footprint's middle, and leaning as the ground does. None if nothing is there."""
    if not len(near := street.around(footprint, GROUND_MARGIN_M)):
        return None
    floors = street.points[near, 2] - street.heights[near]
    design = np.column_stack([np.ones(len(near)), in_frame_of(footprint, street.points[near, :2])])
    plane = np.array([np.quantile(floors, 0.5, method="lower"), 0.0, 0.0])
    for _ in range(3):
        weights = 1 / (1 + ((floors - design @ plane) / MAX_GROUND_ERROR_M) ** 4)
        prior = weights.sum() * np.diag([0.0, *LEVEL_PRIOR_M2])
        plane = np.linalg.solve((design.T * weights) @ design + prior, (design.T * weights) @ floors)
    z, ahead, left = plane
    lean = rotation_from_vector(np.arctan([left, -ahead, 0.0]))
    return pose_from(about_z(footprint[2]) @ lean, (*footprint[:2], z))
