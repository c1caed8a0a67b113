"""Offsets between a bag's clocks: measured where the readings show them, and never made up."""

from dataclasses import replace

import numpy as np
import pytest

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.survey.clocks import measure_clocks
from nerfdrive_plugin.survey.clocks.offset import DELAYS_S, offset_from_costs
from tests.helpers import FRONT

REAR = "B_MIDRANGECAM_C"


def measured(drive, stamped_early_s):
    """The delays that are found in a bag of that drive, whose pictures are stamped too early, and the notes."""
    cameras = []
    for camera in drive.cameras:
        images = {frame: replace(one, time=one.time - stamped_early_s) for frame, one in camera.images.items()}
        cameras.append(replace(camera, images=images))
    notes = []
    found = measure_clocks(replace(drive, cameras=cameras, loose_clocks=frozenset()), drive.frames, notes)
    return {key.removeprefix("delay/"): float(seconds) for key, seconds in found.items()}, notes


def night_highway(shared, camera):
    """24 frames at 30 m/s. Without a source of egomotion, the LiDAR's clock is not measured, which saves time."""
    first = open_drive(shared / "drives/night-highway", [camera]).frames[2]
    drive = open_drive(shared / "drives/night-highway", [camera], first, first + 23)
    return replace(drive, egomotion_source=None)


@pytest.mark.slow
def test_one_camera_on_a_motorway_gets_its_delay(shared):
    """The recording's own pictures were exposed 20 ms before their frames: that is where the LiDAR's intensities
    correlate best with their brightness."""
    delays, _ = measured(night_highway(shared, FRONT), stamped_early_s=0.06)
    assert delays == {FRONT: pytest.approx(0.06 - 0.02, abs=0.008)}


@pytest.mark.slow
def test_a_camera_that_sees_little_but_traffic_gets_no_delay_made_up(shared):
    delays, _ = measured(night_highway(shared, REAR), stamped_early_s=0.0)
    assert abs(delays.get(REAR, 0.0)) < 0.03


def test_pictures_that_tell_nothing_keep_their_times_with_a_note(drive):
    source = open_drive(drive, [FRONT], last_frame=1006)
    camera = source.cameras[0]
    dark = np.zeros_like(camera.images[1001].load())
    images = {frame: replace(one, load=lambda: dark) for frame, one in camera.images.items()}
    delays, notes = measured(replace(source, cameras=[replace(camera, images=images)], lidar=None), 0.06)
    assert not delays
    assert len(notes) == 1 and FRONT in notes[0] and "0.08 m" in notes[0] and "delay_s" in notes[0]


@pytest.mark.parametrize(
    ("best_delays", "depth", "applied"),
    [
        (np.linspace(-0.067, -0.047, 12), 1.0, -0.057),
        (np.linspace(-0.2, 0.23, 12), 1.0, None),  # They disagree.
        (np.full(12, 0.5), 1.0, None),  # The minimum lies beyond the search.
        (np.full(12, 0.1), 1e-9, None),  # What they agree on is rounding.
        (np.full(3, 0.1), 1.0, None),
    ],
)
def test_an_offset_is_applied_only_if_its_witnesses_agree(best_delays, depth, applied):
    offset = offset_from_costs(1 + depth * np.abs(DELAYS_S - best_delays[:, None]))
    assert (offset.seconds if offset.is_real else None) == pytest.approx(applied, abs=0.002)
