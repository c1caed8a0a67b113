"""One command that measures every table of the manual, and writes them into it."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import tyro

from benchmarks.harness import seconds_of
from benchmarks.manual import networks
from benchmarks.manual.bench import Bench
from benchmarks.manual.page import fill
from benchmarks.manual.tables import TABLES
from benchmarks.manual.trees import ROOT
from nerfdrive_plugin.studio.training import hardware
from nerfdrive_plugin.support.messages import exit_on_error, require, say


@dataclass
class Command:
    """Measures the tables of docs/benchmarks.md, and writes them into it."""

    drives: Path
    """A folder with the drives that the page lists, or with links to them."""
    tables: tuple[str, ...] = tuple(TABLES)
    """Which to measure."""
    output: Path = Path("outputs/benchmarks/manual")
    """Where runs, scene files and the earlier releases go."""
    resume: bool = False
    """Keep the trainings that an interrupted run has finished."""
    page: Path = ROOT / "docs/benchmarks.md"

    def run(self) -> None:
        require(set(self.tables) <= TABLES.keys(), "--tables", f"some of: {', '.join(TABLES)}")
        if "networks" in self.tables:
            networks.check_available()
        bench = Bench(self.drives, self.output)
        for part in () if self.resume else ("runs", "scenes", "caches"):
            shutil.rmtree(self.output / part, ignore_errors=True)
        for name in self.tables:
            seconds = seconds_of(lambda: fill(self.page, name, TABLES[name](bench)))  # noqa: B023
            say(f"Wrote the table {name}, after {seconds / 60:.1f} minutes.")
        if "scenes" in self.tables:
            versions = ", ".join(f"{name} {number}" for name, number in hardware.versions().items())
            fill(self.page, "machine", f"The machine: {hardware.describe('cpu')}; {versions}.")


if __name__ == "__main__":
    with exit_on_error():
        tyro.cli(Command).run()
