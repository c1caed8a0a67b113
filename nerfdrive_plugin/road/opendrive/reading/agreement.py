"""Whether the recorded path lies on a map's lanes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.curves import distances_along
from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.plan_view import as_complex
from nerfdrive_plugin.road.opendrive.ribbon import Ribbon
from nerfdrive_plugin.support.messages import NerfdriveError, say

OFF_THE_LANES = "the recorded path does not lie on the map's lanes"
MARGIN_M = 1.0
"""The path counts as on a lane this far past its border: half a car's width, so that a wheel is still on it."""
MIN_SHARE_ON_LANES = 0.8
"""Of the path's length. A drive may begin in a yard or end past the map's edge, but not for longer."""
STEP_M = 0.5
"""Between the points of a lane that the path is measured to."""
CANDIDATES = 32
"""How many of the lanes' nearest points are asked. In a junction, several lanes lie over each other."""
MIN_SHARE_WITH_TRAFFIC = 0.5
"""Of the path on lanes. With less, the traffic rule is likelier to be wrong than the driver."""
MIN_TRAVEL_M = 5.0
"""A shorter path has no direction to speak of: the position of a standing car drifts too."""


def require_route_on(lanes: Sequence[Lane], route: np.ndarray, path: Path, remedy: str) -> None:
    """`route` (N, 3) has its points evenly spaced. Heights do not count."""
    ribbons = [Ribbon(lane.centre, lane.widths).evenly(STEP_M) for lane in lanes]
    centres = np.concatenate([ribbon.centre[:, :2] for ribbon in ribbons])
    widths = np.concatenate([ribbon.widths for ribbon in ribbons])
    directions = np.concatenate([np.gradient(as_complex(ribbon.centre)) for ribbon in ribbons])
    ranks = np.arange(min(CANDIDATES, len(centres))) + 1
    distances, nearest = KDTree(centres).query(route[:, :2], k=ranks)
    outside = distances - widths[nearest] / 2
    within = outside <= MARGIN_M

    on_a_lane = within.any(axis=1)
    if not on_a_lane.all():
        how_far = f"{1 - on_a_lane.mean():.0%} of it is off them, by up to {outside.min(axis=1).max():,.1f} m"
        if on_a_lane.mean() < MIN_SHARE_ON_LANES:
            raise NerfdriveError(path, f"{OFF_THE_LANES}: {how_far}", remedy)
        say(f"{path}: the recorded path leaves the map's lanes: {how_far}.", aside=True)

    if distances_along(route)[-1] < MIN_TRAVEL_M:
        return
    travel = np.gradient(as_complex(route))
    with_traffic = within & ((directions[nearest] * travel.conj()[:, None]).real >= 0)
    if with_traffic.any(axis=1).sum() < MIN_SHARE_WITH_TRAFFIC * on_a_lane.sum():
        advice = 'Check where the map lies, and that its roads have rule="LHT" if traffic keeps left.'
        say(f"{path}: the recorded car drives against the direction of its lanes. {advice}", aside=True)
