"""What a writer of labels is given: a drive that is being rendered, and then each of its frames."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.sensors.lidar import Beams
from nerfdrive_plugin.sim.pictures import SimulatedPicture
from nerfdrive_plugin.sim.simulator import BaseSimulator, Camera
from nerfdrive_plugin.sim.sweeps import SimulatedSweep
from nerfdrive_plugin.traffic.cast import Cast

FOLDER = "labels"
"""In the drive's folder."""


@dataclass(frozen=True, eq=False)
class Rendering:
    root: Path
    """The drive's folder, while it is written."""
    name: str
    """That folder's, once it is whole."""
    sim: BaseSimulator
    cameras: dict[int, Camera]
    """By the index of the real one."""
    beams: Beams | None
    body: Trajectory

    def origin_of(self, track: Track) -> dict[str, object]:
        """What every format says of an object, besides its own keys."""
        return {
            "object_id": Cast.number(track.id),
            "category": track.category,
            "kind": track.kind,
            "model_labelled": bool(track.model_labelled),
            "inserted": track.id not in self.sim.traffic.recorded,
        }


class Frame(NamedTuple):
    number: int
    time: float
    pictures: dict[int, SimulatedPicture]
    sweep: SimulatedSweep | None


class Writer(Protocol):
    labelled: dict[str, Track]
    """The objects that have a label so far, by id."""

    def add(self, frame: Frame) -> None: ...

    def finish(self, notes: list[str]) -> list[str]:
        """Stores the notes with the labels. Returns what the user should know of this format's."""
