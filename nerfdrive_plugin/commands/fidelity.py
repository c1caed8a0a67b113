"""`nerfdrive fidelity`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from nerfdrive_plugin.commands.options import RunOptions
from nerfdrive_plugin.support.messages import NerfdriveError, require, say

if TYPE_CHECKING:
    from nerfdrive_plugin.studio.eval.fidelity.network import Network

DETR = "facebook/detr-resnet-50"


@dataclass
class Command(RunOptions):
    """Runs a network on the held-out real pictures and on the rendered ones, and says how far its answers agree."""

    network: str | None = None
    """FILE.py:NAME or MODULE:NAME of a function from an RGB uint8 picture to boxes, a mask or a vector."""
    returns: Literal["boxes", "mask", "vector"] | None = None
    """What --network returns. Default: what its first answer plainly is, which is printed."""
    detector: str | None = None
    """In place of --network: a detector on Hugging Face, or its folder. Default: facebook/detr-resnet-50."""
    cameras: tuple[str, ...] = ()
    """Use these cameras only."""
    held_out_frames: int | None = None
    """Use at most this many, evenly spaced. Default: all for nerfdrive-splat, 3 for nerfdrive-vanilla."""
    worst: int = 5
    """How many of the worst pictures to show."""
    output: Path | None = None
    """The folder for fidelity.html and fidelity.json. Default: fidelity, in the run's folder."""

    def run(self) -> None:
        self._check()
        from nerfdrive_plugin.studio.eval.fidelity.report import write_report
        from nerfdrive_plugin.studio.eval.fidelity.trials import chosen_pictures

        run = self.open()
        pictures = chosen_pictures(run, self.cameras, self.held_out_frames)
        page, facts = write_report(run, self._network(), pictures, self.output or run.folder / "fidelity", self.worst)
        say(*_lines(facts), f"Wrote {page} and {page.with_suffix('.json').name}")

    def _check(self) -> None:
        require(self.held_out_frames is None or self.held_out_frames > 0, "--held-out-frames", "1 or more")
        require(self.worst >= 0, "--worst", "0 or more")
        if self.network is not None and self.detector is not None:
            raise NerfdriveError("--network and --detector", "only one can be run", "Give one of them.")
        if self.network is None and self.returns not in (None, "boxes"):
            raise NerfdriveError("--returns", "a detector returns boxes", "Give your own with --network.")
        if self.folder.suffix == ".nerfdrive" and self.folder.is_file():
            raise NerfdriveError(self.folder, "a scene file holds no real pictures", "Name the run that it came from.")

    def _network(self) -> "Network":
        from nerfdrive_plugin.evaluation.policy.finding import find_callable
        from nerfdrive_plugin.studio.eval.fidelity.network import Network

        if self.network is None:
            return Network.from_detector(self.detector or DETR)
        return Network(self.network, find_callable(self.network, Path.cwd(), "--network"), self.returns)


def _lines(facts: dict[str, Any]) -> list[str]:
    from nerfdrive_plugin.studio.eval.fidelity.report import spoken_score

    def scores(row: dict[str, Any]) -> str:
        names = [name for name in ("agreement", "ceiling", "floor") if name in row]
        return ", ".join(f"{name} {spoken_score(row[name])}" for name in names)

    lines = [f"{facts['network']} on {facts['pictures']} held-out pictures: {scores(facts)}"]
    if len(facts["views"]) > 1:
        lines += [f"  {row['view']}: {scores(row)}" for row in facts["views"]]
    lines.append(f"Each score is the {facts['measure']}.")
    lines.append("The ceiling is for the real picture moved by a pixel, and the floor for one half the drive away.")
    if facts["returns"] == "boxes":
        lines += [
            "  {class}: {real} real, {rendered} rendered, {both} in both".format(**row) for row in facts["classes"]
        ]
    if facts["worst"]:
        lines.append("The worst:")
        lines += [f"  {row['view']}, frame {row['frame']}: {scores(row)}" for row in facts["worst"]]
    return lines + [f"Warning: {warning}" for warning in facts["warnings"]]
