"""`nerfdrive repair`."""

from dataclasses import dataclass

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.support.messages import say


@dataclass
class Command(RunOptions):
    """Rewrites a run's config.yml for where the run and its drive lie now, once it has seen the run open there."""

    def run(self) -> None:
        from nerfdrive_plugin.studio.runs import repair

        run = self.open()
        for target in repair(run):
            say(f"Moved {target.name}, which nerfstudio would take for a checkpoint, to {target}.")
        say(f"{run.folder} opens, with the drive {run.dataset.drive.root}.")
