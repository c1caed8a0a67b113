"""`nerfdrive inspect`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nerfdrive_plugin.commands.options import DriveOptions, PartOptions
from nerfdrive_plugin.support.messages import NerfdriveError, say


@dataclass
class Command(PartOptions, DriveOptions):
    """Tells whether a recording's files parse, and its geometry agrees with its pictures. Exits with 1 if not."""

    json: bool = False
    """Print the same for scripts."""
    output: Path | None = None
    """A folder for pictures: the path from above, each view with LiDAR and boxes over it, and the features' errors."""

    def run(self) -> None:
        from nerfdrive_plugin.survey.agreement.verdict import check
        from nerfdrive_plugin.survey.facts import facts_of, lines_of, with_agreement

        facts: dict[str, Any] = {"fit": False, "problem": None}
        try:
            drive = self.surveyed(self.drive)
            facts |= facts_of(drive)
            if self.output:
                from nerfdrive_plugin.survey.pictures import draw_pictures

                facts["pictures"] = [str(path) for path in draw_pictures(drive, self.output)]
            drive.check_continuous()
            agreement = check(drive)
            facts = with_agreement(facts, agreement)
            agreement.enforce()
        except (NerfdriveError, OSError) as error:
            facts["problem"] = str(error)
            raise
        finally:
            if self.json:
                print(json.dumps(facts, indent=1))
            elif "drive" in facts:
                say(*lines_of(facts))
