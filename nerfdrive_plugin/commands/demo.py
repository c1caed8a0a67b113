"""`nerfdrive demo`."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from tyro.conf import Positional, arg

from nerfdrive_plugin.demo.world import DemoDrive
from nerfdrive_plugin.support.messages import say


@dataclass
class Command:
    """Writes a small generated drive in the real format."""

    folder: Positional[Annotated[Path, arg(metavar="DIR")]]
    """A new or empty folder."""
    drive: Annotated[DemoDrive, arg(name="")] = field(default_factory=DemoDrive)

    def run(self) -> None:
        from nerfdrive_plugin.demo.generate import write_demo

        write_demo(self.folder, self.drive)
        say("Wrote the drive. Next:", f"  ns-train nerfdrive-splat --data {shlex.quote(str(self.folder))}")
