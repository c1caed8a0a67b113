"""Which recorded car a `clone: car` is. That depends on the sides of it that the ego will see."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nerfdrive_plugin.drive.folders import visible_entries
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.cast import Cast, Copy, Library

SCENE_SUFFIX = ".nerfdrive"
VIEW_STEP_S = 0.1
"""At this, a car that passes skips no side."""
Scenes = list[Path | None]


@dataclass(eq=False)
class _Wish:
    scenes: Scenes
    car: Copy | None
    id: str = ""


class Clones:
    """A car's size decides where it is staged, and that from where it is seen. So the first choice is a guess."""

    def __init__(self, choices: list[Copy | None] | None = None) -> None:
        """With `choices`, each `clone: car` in turn is that."""
        self._choices = choices
        self._wishes: list[_Wish] = []

    @property
    def chosen(self) -> list[Copy | None]:
        return [wish.car for wish in self._wishes]

    def choose(self, scenes: Scenes, library: Library) -> Copy | None:
        """None if the scenes have no car worth copying. Then tell `named` its id."""
        if self._choices is None:
            car = _first_free(library.best_cars(scenes, None), self.chosen)
        else:
            car = self._choices[len(self._wishes)]
        self._wishes.append(_Wish(scenes, car))
        return car

    def named(self, name: str) -> None:
        self._wishes[-1].id = name

    def best(self, cast: Cast, ego: Trajectory, times: np.ndarray, library: Library) -> list[Copy | None]:
        """What should have been chosen, now that it is staged."""
        best: list[Copy | None] = []
        for wish in self._wishes:
            sides = library.sides_seen(cast.actors[wish.id].track, ego, times)
            best.append(_first_free(library.best_cars(wish.scenes, sides), best))
        return best


def scenes_at(path: Path) -> Scenes:
    """A scene file, or those in a folder."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise NerfdriveError(path, "there is no such scene file or folder", "Give its path from the scenario's folder.")
    scenes: Scenes = [entry for entry in visible_entries(path) if entry.suffix == SCENE_SUFFIX and entry.is_file()]
    if not scenes:
        raise NerfdriveError(path, f"it holds no {SCENE_SUFFIX} file", "Write scenes there with nerfdrive export.")
    return scenes


def view_times(duration: float) -> np.ndarray:
    return np.arange(0, duration + VIEW_STEP_S, VIEW_STEP_S)


def _first_free(cars: list[Copy], taken: list[Copy | None]) -> Copy | None:
    """Twins only once every car has been used."""
    return min(cars, key=taken.count, default=None)
