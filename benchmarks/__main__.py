"""Tables for one drive of your own. `benchmarks.manual` measures those of the manual."""

import importlib
from dataclasses import dataclass
from typing import Literal, get_args

import tyro

from benchmarks.lanes import LaneSettings
from benchmarks.light import LightSettings
from nerfdrive_plugin.scene.backends import choose_device
from nerfdrive_plugin.studio.training import hardware
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import exit_on_error

Table = Literal[
    "quality",
    "splat",
    "whole",
    "light",
    "lanes",
    "driving",
    "recognition",
    "sheets",
    "alpasim",
    "video",
    "traffic",
    "parked",
    "check",
    "ros2",
    "mlp",
]


@dataclass
class Command(LaneSettings, LightSettings):
    """Writes each table as Markdown, with the hardware and the versions."""

    tables: tuple[Table, ...] = get_args(Table)
    """Which to measure."""


def main() -> None:
    settings = tyro.cli(Command)
    versions = ", ".join(f"{name} {number}" for name, number in hardware.versions().items())
    device = hardware.describe(choose_device("auto", splats=True))
    for name in settings.tables:
        with exit_on_error():
            table = importlib.import_module(f"benchmarks.{name}").measure(settings)
        text = f"## {name}\n\n{table}\n\n{device}; {settings.jobs} at a time; {versions}.\n"
        write_bytes(settings.output / f"{name}.md", text.encode())
        print(text)


if __name__ == "__main__":
    main()
