"""`nerfdrive repair`."""

from dataclasses import dataclass

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.messages import say


@dataclass
class Command(RunOptions):
    """Rewrites a run's config.yml for where the run and its drive lie now, once it has seen the run open there."""

    def run(self) -> None:
        from nerfdrive_plugin.studio.checkpoints import checkpoints_in

        run = self.open()
        run.config.write()
        folder = run.config.get_checkpoint_dir()
        for stray in sorted(set(folder.iterdir()) - set(checkpoints_in(folder).values())):
            target = run.folder / "not-checkpoints" / stray.name
            while target.exists():
                target = target.with_name(target.name + "_")
            target.parent.mkdir(exist_ok=True)
            say(f"Moved {stray.name}, which nerfstudio would take for a checkpoint, to {stray.rename(target)}.")
        say(f"{run.folder} opens, with the drive {run.scene.drive.root}.")
