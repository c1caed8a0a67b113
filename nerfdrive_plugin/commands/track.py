"""`nerfdrive track`."""

from dataclasses import dataclass
from pathlib import Path

from nerfdrive_plugin.commands.options import DriveOptions, PartOptions
from nerfdrive_plugin.support.files import refuse_occupied
from nerfdrive_plugin.support.messages import say


@dataclass
class Command(PartOptions, DriveOptions):
    """Finds what moves and the parked cars, whatever labels there are, and writes model-labelled boxes."""

    output: Path = Path("tracks")
    """A new or empty folder. The boxes lie in it as in an aiMotive drive."""
    detector: str | None = None
    """An object detector, for classes and for what the LiDAR misses: its name on Hugging Face, or its folder."""
    parked: bool = True
    """Find the cars and vans that stand too."""

    def run(self) -> None:
        from nerfdrive_plugin.survey.write_tracks import track_and_write

        refuse_occupied(self.output)
        drive = self.surveyed(self.drive)
        tracks = track_and_write(self.output, drive, self.detector, self.parked)
        say(
            *drive.notes, f"Wrote {len(tracks)} model-labelled tracks to {self.output}. Check them by tracks.png there."
        )
