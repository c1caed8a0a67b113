"""A bag's measured delay moves sweeps between frames. The survey must have read none that ends up held out."""

from dataclasses import replace

import numpy as np
import pytest

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.survey import clocks, ground
from nerfdrive_plugin.survey.amend import amended
from tests.drive.bags import recording
from tests.helpers import FRONT, parser_for

LATE_S = 0.1
"""The pictures are stamped a whole frame late."""


@pytest.mark.parametrize("sweeps_apart", [1, 2])
def test_the_survey_reads_nothing_that_a_delay_moves_into_a_held_out_frame(drive, tmp_path, monkeypatch, sweeps_apart):
    source = open_drive(drive, [FRONT], last_frame=1012)
    scans = {frame: source.scans[frame] for frame in source.frames[::sweeps_apart]}
    camera = source.cameras[0]
    late = {frame: replace(one, time=one.time + LATE_S) for frame, one in camera.images.items()}
    source = replace(source, cameras=[replace(camera, images=late)], lidar=replace(source.lidar, scans=scans))
    with recording(tmp_path / "bag", source):
        pass

    def list_the_readings(drive, frames, notes):
        """In place of a step of the survey. A reading is known by its message's stamp."""
        by_sensor = drive.scans, drive.cameras[0].images
        return {"read": np.array([str(own[frame].place) for own in by_sensor for frame in frames if frame in own])}

    monkeypatch.setattr(ground, "measure_vehicle", list_the_readings)
    monkeypatch.setattr(clocks, "measure_clocks", lambda *_: {f"delay/{FRONT}": np.array(-LATE_S)})
    parser = parser_for(tmp_path / "bag", eval_interval=3)
    ours, held_out = parser.dataset.drive, parser.dataset.held_out_frames

    sweeps = {str(ours.scans[frame].place) for frame in held_out if frame in ours.scans}
    pictures = {str(ours.cameras[0].images[frame].place) for frame in held_out}
    read = set(parser.memory.findings["read"])
    assert sweeps and len(read) > 8 and read.isdisjoint(sweeps | pictures)
    for frame, sweep in ours.scans.items():
        middle = sweep.time + np.median(sweep.load().offsets)
        assert abs(middle - ours.cameras[0].images[frame].time) < 0.06

    # A run from before keeps only its delays, and pairs the sweeps by those.
    as_before = amended(open_drive(tmp_path / "bag"), {f"delay/{FRONT}": np.array(-LATE_S)})
    assert {f: one.time for f, one in as_before.scans.items()} == {f: one.time for f, one in ours.scans.items()}
