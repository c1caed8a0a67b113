"""A scene's detail: its recorded pictures' residuals, which are fetched and decoded as views come to need them."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.scene.backends.warps import Texture, Warps
from nerfdrive_plugin.scene.detail.residual import DECODING, Residual, decoded, without_box
from nerfdrive_plugin.scene.detail.sources import MOST_SOURCES, Sources, trust_at
from nerfdrive_plugin.scene.shot import Shot
from nerfdrive_plugin.support.messages import NerfdriveError

KEPT_PIXELS = 150_000_000
"""Of decoded pictures, at two bytes each."""
RIG_SOURCES = 4 * MOST_SOURCES
"""About as many as the cameras of a rig use in one step."""


class Conditions(NamedTuple):
    view_from_groups: np.ndarray
    """(K, 3, 4)."""
    gain: float
    """Of the exposure."""


class Detail:
    def __init__(
        self,
        name: str,
        find_sources: Callable[[], Sources],
        residual_of: Callable[[int], Residual],
        as_recorded: Callable[[Shot], Conditions],
    ) -> None:
        """`as_recorded` gives a shot's conditions in the scene without any change."""
        self.residual_of = residual_of
        self._name = name
        self._find_sources = find_sources
        self._as_recorded = as_recorded
        self._cleared = lru_cache(RIG_SOURCES)(self._clear)

    @cached_property
    def sources(self) -> Sources:
        return self._find_sources()

    def warps(self, shot: Shot, now: Conditions, vacated: tuple[Track, ...] = ()) -> Warps | None:
        """None if no recorded picture looks that way. Nothing is taken from where the `vacated` objects were."""
        sources = self.sources
        rows, shares = sources.choose(shot.view, shot.drive_from_view.cpu().numpy(), shot.time, shot.camera)
        if not len(rows):
            return None
        keys = [(row, _shrink(sources.view(row).fx / shot.view.fx)) for row in rows.tolist()]
        loaded = [self._loaded(*key) for key in keys]
        source_from_groups = np.array([then.view_from_groups for _, then in loaded])
        recorded = now.view_from_groups[: source_from_groups.shape[1]]  # Added actors come last, and have no detail.
        source_from_view = source_from_groups @ invert(pose_from(recorded[:, :, :3], recorded[:, :, 3]))

        trusts = trust_at(np.linalg.norm(source_from_view[..., 3], axis=-1))
        trusts *= (shares * sources.likeness(rows, shot.time, shot.camera))[:, None]
        trusts[:, 1:] *= sources.freshness(rows, shot.time)[:, None]
        textures = [self._cleared(*key, vacated) for key in keys] if vacated else [texture for texture, _ in loaded]
        gains = np.array([now.gain / max(then.gain, 1e-6) for _, then in loaded], np.float32)
        return Warps(textures, source_from_view.astype(np.float32), trusts.astype(np.float32), gains)

    def _clear(self, row: int, shrink: int, vacated: tuple[Track, ...]) -> Texture:
        texture, _ = self._loaded(row, shrink)
        time = float(self.sources.times[row])
        boxes = [(track.trajectory.at(time), track.size) for track in vacated if track.exists_at(time)]
        view_from_drive = invert(self.sources.poses[row])
        for drive_from_box, size in boxes:
            texture = without_box(texture, view_from_drive @ drive_from_box, size)
        return texture

    @cached_property
    def _loaded(self) -> Callable[[int, int], tuple[Texture, Conditions]]:
        pinholes = self.sources.pinholes
        fitting = int(KEPT_PIXELS / (pinholes[:, 0] * pinholes[:, 1]).max())
        return lru_cache(max(fitting, RIG_SOURCES))(self._load)

    def _load(self, row: int, shrink: int) -> tuple[Texture, Conditions]:
        sources = self.sources
        view = sources.view(row)
        residual = self.residual_of(row)
        try:
            texture = decoded(residual, view, shrink)
        except ValueError as error:
            raise NerfdriveError(self._name, str(error), "Export the scene again.") from None
        shot = Shot(view, torch.from_numpy(sources.poses[row]), float(sources.times[row]), int(sources.cameras[row]))
        return texture, self._as_recorded(shot)


def _shrink(times_as_fine: float) -> int:
    """Detail that is finer than a view's pixels would only flicker in it."""
    return min(2 ** max(round(math.log2(times_as_fine)), 0), max(DECODING))
