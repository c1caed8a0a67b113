"""`nerfdrive convert`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from nerfdrive_plugin.commands.options import DriveOptions, PartOptions
from nerfdrive_plugin.support.files import refuse_occupied
from nerfdrive_plugin.support.messages import say


@dataclass
class _Paths(DriveOptions):
    output: Positional[Annotated[Path, arg(metavar="OUT")]]
    """A new or empty folder."""


@dataclass
class Command(PartOptions, _Paths):
    """Writes any recording in aiMotive's layout. Training does not need that."""

    def run(self) -> None:
        from nerfdrive_plugin.drive.convert import write_drive

        refuse_occupied(self.output)
        drive = self.surveyed(self.drive)
        write_drive(self.output, drive)
        say(*drive.notes, f"Wrote {len(drive.frames)} frames to {self.output}")
