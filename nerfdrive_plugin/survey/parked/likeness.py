"""How much the returns in a footprint look like a car or a van, and not like a wall, a hedge or a row of bins."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.survey.parked.silhouettes import Silhouette, silhouette_of
from nerfdrive_plugin.survey.parked.street import Street

MARGIN_M = 0.12
"""So far outside its footprint, and above its roof, a return is still the vehicle's."""
RING_M = 0.45
"""Out to this distance from its footprint, returns show that the thing goes on."""
DOORS_M = (0.3, 0.75)
"""The heights between which a vehicle is a closed shell."""
SHELL_M = (0.45, 0.2)
"""At those heights, a vehicle's returns lie within so much of its footprint's ends, which are round, or sides."""
MIN_DOOR_RETURNS = 10
"""Fewer tell nothing."""
DEPTH_QUANTILES = (0.02, 0.98)
"""Of the returns' places across the footprint. They span what was seen of its width."""

HEIGHTS_M = (1.2, 2.9)
"""From a sports car to a van with a high roof."""
MIN_SEEN_LENGTH_M = 2.5
"""Less of a silhouette fits too many things."""
MIN_SEEN_WIDTH_M = 0.45
"""Even from the side alone, a car's windows lean in and its corners are round. A fence is thinner."""
MAX_MISFIT_M = 0.135
"""Between a vehicle's top and the best silhouette. Most cars are within half of this."""
MAX_MISFIT_OF_LEVEL = 0.85
"""The best silhouette leaves at most this share of what a level top does. Walls, hedges and bins have no bonnet."""
MIN_ON_SHELL = 0.72
"""The share of the returns at the doors' height that lie on the shell. Rays go deep into a bush."""
MAX_SURROUNDINGS = 0.12
"""The returns in the ring, as a share of the vehicle's. With more, it is a piece of something larger."""
MAX_MOVED = 0.3
"""The share of the returns at the doors' height that other sweeps saw through. With more, it did not stand."""
MIN_SWEEPS = 3
"""So many met its doors. In one sweep, a car that drives looks as if it stood."""
DOUBT_M = (0.25, 0.5)
"""Between rival footprints, all returns off the shell, and as many around it as in it, count as so much misfit."""


@dataclass(frozen=True)
class Likeness:
    silhouette: Silhouette
    seen_width: float
    on_shell: float
    surroundings: float
    moved: float
    sweeps: int

    @property
    def is_vehicle(self) -> bool:
        silhouette = self.silhouette
        return (
            HEIGHTS_M[0] < silhouette.height < HEIGHTS_M[1]
            and silhouette.seen_length > MIN_SEEN_LENGTH_M
            and silhouette.misfit < min(MAX_MISFIT_M, MAX_MISFIT_OF_LEVEL * silhouette.level_misfit)
            and self.seen_width > MIN_SEEN_WIDTH_M
            and self.on_shell > MIN_ON_SHELL
            and self.surroundings < MAX_SURROUNDINGS
            and self.moved < MAX_MOVED
            and self.sweeps >= MIN_SWEEPS
        )

    @property
    def doubt(self) -> float:
        """Of several footprints of one vehicle, the one with the least is right."""
        return self.silhouette.misfit + DOUBT_M[0] * (1 - self.on_shell) + DOUBT_M[1] * self.surroundings


def likeness_of(footprint: np.ndarray, drive_from_bottom: np.ndarray, street: Street) -> Likeness | None:
    """None if there are too few returns."""
    near = street.around(footprint, RING_M)
    points = transform(invert(drive_from_bottom), street.points[near])
    size = footprint[3:]
    heights = points[:, 2]
    outside = (np.abs(points[:, :2]) - size / 2).max(axis=1)
    is_inside = outside < MARGIN_M
    at_doors = is_inside & (heights > DOORS_M[0]) & (heights < DOORS_M[1])
    if at_doors.sum() < MIN_DOOR_RETURNS:
        return None
    seen_side = np.copysign(1, np.median(points[at_doors, 1]))
    is_near_half = seen_side * points[:, 1] > -MARGIN_M  # Branches hang over the far half.
    if (silhouette := silhouette_of(points[is_inside & is_near_half], size[0])) is None:
        return None
    own = points[is_inside & (heights < max(silhouette.height, DOORS_M[1]) + MARGIN_M)]
    in_ring = ~is_inside & (heights > DOORS_M[0]) & (heights < silhouette.height)
    return Likeness(
        silhouette=silhouette,
        seen_width=float(np.ptp(np.quantile(own[:, 1], DEPTH_QUANTILES))),
        on_shell=float((np.abs(points[at_doors, :2]) > size / 2 - SHELL_M).any(axis=1).mean()),
        surroundings=float(in_ring.sum() / len(own)),
        moved=float(street.moved[near[at_doors]].mean()),
        sweeps=len(np.unique(street.sweeps[near[at_doors]])),
    )
