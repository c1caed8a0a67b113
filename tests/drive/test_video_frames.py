"""Which frames of a video show the world anew, and when they were taken."""

import cv2
import numpy as np
import pytest

from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.screening import Screening
from nerfdrive_plugin.drive.video.timing import times_without_repeats
from tests.drive.videos import encoded, texture


def passing(count, pixels_a_frame=3):
    wall = cv2.GaussianBlur(np.hstack([texture(0), texture(1)]) // 2 + 80, (0, 0), 1)
    return [wall[:, i * pixels_a_frame :][:, :320].copy() for i in range(count)]


def screened(folder, pictures):
    """The numbers of the frames that are left, and the notes."""
    footage = Footage(encoded(folder / "a.mp4", pictures), None, None)
    numbers = [frame.number for frame, _ in Screening(footage).frames(most_pixels=100_000)]
    return numbers, " ".join(footage.notes)


@pytest.mark.parametrize("sources", [[i * 5 // 6 for i in range(24)], [i // 3 for i in range(24)]])
def test_a_picture_that_pads_the_rate_is_used_once(tmp_path, sources):
    pictures = passing(20)
    numbers, notes = screened(tmp_path, [pictures[source] for source in sources])
    assert [sources[number] for number in numbers] == sorted(set(sources))
    assert "repeat" in notes


@pytest.mark.parametrize("pixels_a_frame", [0, 1, 12])
def test_no_frame_of_a_sound_video_is_skipped(tmp_path, pixels_a_frame):
    assert screened(tmp_path, passing(20, pixels_a_frame)) == (list(range(20)), "")


def test_blank_frames_are_skipped(tmp_path):
    numbers, notes = screened(tmp_path, [0 * texture(0)] * 3 + passing(8))
    assert numbers == list(range(3, 11)) and "blank (0, 1, 2)" in notes


def test_a_wiper_is_skipped_and_a_bridges_shadow_a_dark_car_and_a_trunk_are_not(tmp_path):
    pictures = passing(30)
    for number, tip in {5: 60, 6: 160, 7: 260}.items():
        cv2.line(pictures[number], (160, 360), (tip, -10), (15, 15, 15), 25)
    pictures[14] //= 4
    pictures[22][70:, 200:] //= 8
    pictures[26][:, 270:295] //= 8
    numbers, notes = screened(tmp_path, pictures)
    assert sorted(set(range(30)) - set(numbers)) == [5, 6, 7] and "wiper" in notes


@pytest.mark.parametrize("was_lost", [False, True])
def test_the_times_around_repeats_are_those_that_the_camera_took(was_lost):
    """Every sixth frame is a repeat. It pads five frames to six, or it stands in for a frame that was lost."""
    numbers = np.array([number for number in range(72) if number % 6 != 5])
    stated = numbers / 12
    truth = stated if was_lost else np.arange(60) / 10
    positions = np.outer(10 * truth + truth**2, [1, 0, 0])
    times = times_without_repeats(dict(zip(numbers, stated)), list(range(5, 72, 6)), numbers[::2], positions[::2])
    assert np.diff(times) == pytest.approx(np.diff(truth[::2]), rel=0.02)
