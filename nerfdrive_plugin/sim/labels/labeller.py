"""Writes a drive's labels in the formats that were asked for, a frame at a time."""

from collections.abc import Sequence

from nerfdrive_plugin.sim.labels import Format, coco, gaps
from nerfdrive_plugin.sim.labels.nuscenes import writer as nuscenes
from nerfdrive_plugin.sim.labels.rendering import Frame, Rendering, Writer


class Labeller:
    def __init__(self, rendering: Rendering, formats: Sequence[Format], detect: gaps.Detect | None) -> None:
        self._rendering = rendering
        self._writers: list[Writer] = []
        if "coco" in formats:
            self._writers.append(coco.Writer(rendering, detect))
        if "nuscenes" in formats:
            self._writers.append(nuscenes.Writer(rendering))

    def add(self, frame: Frame) -> None:
        for writer in self._writers:
            writer.add(frame)

    def finish(self) -> list[str]:
        """What the user should know of the labels."""
        if not self._writers:
            return []
        labelled = {name: track for writer in self._writers for name, track in writer.labelled.items()}
        notes = gaps.notes_on(self._rendering.sim.traffic, labelled.values())
        return [line for writer in self._writers for line in writer.finish(notes)] + notes
