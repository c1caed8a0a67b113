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
    write_calibration: Path | None = None
    """Where the cause and the amount of a slip are found, write a .json file that mends it, for --calibration."""

    def run(self) -> None:
        from nerfdrive_plugin.survey.agreement.verdict import check
        from nerfdrive_plugin.survey.facts import facts_of, lines_of, with_agreement

        facts: dict[str, Any] = {"fit": False, "problem": None}
        try:
            if self.write_calibration and (self.write_calibration.suffix != ".json" or self.write_calibration.exists()):
                raise NerfdriveError(self.write_calibration, "it is not a new .json file", "Name one that is.")
            drive = self.surveyed(self.drive)
            facts |= facts_of(drive)
            if self.output:
                from nerfdrive_plugin.survey.pictures import draw_pictures

                facts["pictures"] = [str(path) for path in draw_pictures(drive, self.output)]
            drive.check_continuous()
            agreement = check(drive)
            facts = with_agreement(facts, agreement)
            if self.write_calibration:
                facts["notes"].append(self._write(self.write_calibration, agreement.mended))
            agreement.enforce()
        except (NerfdriveError, OSError) as error:
            facts["problem"] = str(error)
            raise
        finally:
            if self.json:
                print(json.dumps(facts, indent=1))
            elif "drive" in facts:
                say(*lines_of(facts))

    def _write(self, path: Path, mended: dict[str, Any] | None) -> str:
        from nerfdrive_plugin.support.files import write_json
        from nerfdrive_plugin.survey.agreement.mending import on_top_of

        if mended is None:
            return f"Did not write {path}: found no slip that a calibration file can mend."
        write_json(path, on_top_of(self.calibration, mended))
        return f"Wrote {path}. Give it as --calibration."
