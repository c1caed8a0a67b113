"""A recorded object's two looks, and which of them will do from a side."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nerfdrive_plugin.assets.asset import Asset
from nerfdrive_plugin.assets.sampling import asset_from_figure
from nerfdrive_plugin.assets.vehicles import VehicleShape
from nerfdrive_plugin.finish.clones import stand_ins
from nerfdrive_plugin.finish.clones.photograph import Photograph, photograph_of_other, photograph_of_vehicle
from nerfdrive_plugin.finish.clones.sides import widened, with_mirror_image
from nerfdrive_plugin.finish.completion.vehicles import fit_shape
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import Track

SHARP_PX_M = 50.0
"""No picture asks for more pixels a metre than this, however near it is taken."""
MAX_ENLARGEMENT = 2.0
"""A photograph that is enlarged further is a blur."""
FAR_PX_M = 8.0
"""With no more pixels a metre, a car is a spot of its colour."""
COVER = (0.5, 0.82)
"""The share of its outline that a photograph must fill, for such a spot and for a sharp picture."""
SLACK_SIDES = 2
"""A look that an actor has is kept until the view is so many sides from one that was recorded."""


@dataclass(frozen=True, eq=False)
class Record:
    """How well each side (SIDES,) was seen. What is `needed` is the sharpness that `Cameras` will show it with."""

    sharpness: np.ndarray
    covered: np.ndarray

    def serves(self, needed: np.ndarray) -> bool:
        is_sharp = MAX_ENLARGEMENT * widened(self.sharpness, 1) >= needed.clip(max=SHARP_PX_M)
        is_whole = self.covered >= np.interp(needed, (FAR_PX_M, SHARP_PX_M / 2), COVER)
        return bool((is_sharp & is_whole)[needed > 0].all())

    def merit(self, needed: np.ndarray) -> float:
        """From 0 to 1. A side counts by the pixels that it will fill."""
        weights = needed.clip(1e-6, SHARP_PX_M) ** 2
        sharpness = widened(self.sharpness, 1)
        return float(np.average(self.covered * sharpness / (sharpness + SHARP_PX_M), weights=weights))


class Likeness:
    def __init__(
        self,
        track: Track,
        sharpness: np.ndarray,
        glimpses: np.ndarray,
        recorded: Callable[[], Asset],
        street: Callable[[], StreetLight],
        light: float,
    ) -> None:
        """`sharpness` is that of the recording, and `glimpses` also counts pictures that have only a part of it.

        Its Gaussians and the street's light are found only when they are needed.
        """
        self.track = track
        self.sharpness = with_mirror_image(sharpness) if track.is_vehicle else sharpness
        self._glimpses = with_mirror_image(glimpses) if track.is_vehicle else glimpses
        self._find_recorded = recorded
        self._find_street = street
        self.light = light

    @property
    def has_a_model(self) -> bool:
        return stand_ins.has_one(self.track)

    @property
    def record(self) -> Record:
        return Record(self.sharpness, self._photograph.covered)

    @property
    def photograph(self) -> Asset:
        return self._photograph.asset

    @cached_property
    def model(self) -> Asset:
        """A shipped one, of its size and colour."""
        if self.track.is_vehicle:
            figure = stand_ins.vehicle_like(self.track, self._recorded, self._shape, self._find_street())
        else:
            figure = stand_ins.person_like(self.track, self._recorded, self.light)
        return asset_from_figure(self.track.kind, self.track.size, figure, self.light)

    @property
    def brightness(self) -> np.ndarray:
        """(3,) of the light in which it was recorded."""
        return self._find_street().brightness_at(self.track.resting_pose[:3, 3])

    @property
    def is_of_the_night(self) -> bool:
        return self._find_street().is_night

    def was_recorded_from(self, side: int) -> bool:
        return bool(widened(self._glimpses, SLACK_SIDES)[side] > 0)

    def is_bearable_from(self, side: int) -> bool:
        """It holds on every side that `Record.serves` accepts, and some way beyond."""
        return self.was_recorded_from(side) and bool(widened(self._photograph.covered, 1)[side] >= COVER[0])

    @cached_property
    def _recorded(self) -> Asset:
        return self._find_recorded()

    @cached_property
    def _shape(self) -> VehicleShape:
        size = self.track.size
        return fit_shape(size, self._recorded.surfels.means + np.array([0.0, 0.0, size[2] / 2]))

    @cached_property
    def _photograph(self) -> Photograph:
        if self.track.is_vehicle:
            return photograph_of_vehicle(self._recorded, self._shape)
        return photograph_of_other(self._recorded)
