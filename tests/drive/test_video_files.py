"""Containers and clocks, as ffmpeg writes them."""

import struct

import numpy as np
import pytest

from nerfdrive_plugin.drive.formats import find_drive, open_drive
from nerfdrive_plugin.drive.images import write_image
from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.drive.videos import encoded, ffmpeg, texture


def pattern(rate, frames):
    """ffmpeg's arguments for a moving test picture."""
    return "-f", "lavfi", "-i", f"testsrc=size=96x64:rate={rate}", "-frames:v", str(frames), "-pix_fmt", "yuv420p"


def times_and_notes(path):
    footage = Footage(path, None, None)
    times = [frame.time for frame in footage]
    return times, " ".join(footage.notes)


def test_a_clock_that_starts_anew_is_carried_on(tmp_path):
    ffmpeg(*pattern(rate=10, frames=7), "-c:v", "libx264", tmp_path / "part.ts")
    (tmp_path / "joined.ts").write_bytes(3 * (tmp_path / "part.ts").read_bytes())
    times, notes = times_and_notes(tmp_path / "joined.ts")
    assert times == pytest.approx(np.arange(21) / 10)
    assert "starts anew at frame 7" in notes and "starts anew at frame 14" in notes


def test_an_avi_whose_frames_are_stored_out_of_order_has_even_times(tmp_path):
    ffmpeg(*pattern(rate=10, frames=20), "-c:v", "libx264", "-x264-params", "bframes=3:b-adapt=0", tmp_path / "a.avi")
    times, notes = times_and_notes(tmp_path / "a.avi")
    assert np.diff(times) == pytest.approx([0.1] * 19) and not notes


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.avi"])
def test_a_whole_video_of_one_frame_a_second_is_not_cut_short(tmp_path, name):
    ffmpeg(*pattern(rate=1, frames=5), "-c:v", "libx264", tmp_path / name)
    times, _ = times_and_notes(tmp_path / name)
    assert np.diff(times) == pytest.approx([1, 1, 1, 1])


def test_frames_too_far_apart_to_follow_are_no_cut(tmp_path):
    video = encoded(tmp_path / "a.mp4", [texture(seed) for seed in range(5)], milliseconds=range(0, 5000, 1000))
    with pytest.raises(NerfdriveError, match=r"frames \d and \d lie 1\.0 s apart.*frames a second"):
        open_drive(video)


def test_too_few_frames_a_second_are_the_cause_of_a_map_that_fails(tmp_path, monkeypatch):
    monkeypatch.setattr("nerfdrive_plugin.drive.video.recover.make_maps", lambda *_: [])
    wall = np.hstack([texture(0), texture(1)])
    pictures = [wall[:100, 12 * i :][:, :160] for i in range(5)]
    with pytest.raises(NerfdriveError, match=r"1\.0 s apart.*frames a second"):
        open_drive(encoded(tmp_path / "a.mp4", pictures, milliseconds=range(0, 5000, 1000)))


def boxes_in(content):
    while content:
        (size,) = struct.unpack_from(">I", content)
        yield content[:size]
        content = content[size:]


def test_a_cover_picture_before_the_film_is_passed_over(tmp_path):
    film = encoded(tmp_path / "film.mp4", [texture(0)] * 9)
    write_image(tmp_path / "cover.png", texture(1)[:40, :40])
    inputs = "-i", film, "-i", tmp_path / "cover.png", "-map", "0", "-map", "1"
    ffmpeg(*inputs, "-c", "copy", "-disposition:v:1", "attached_pic", tmp_path / "a.mp4")
    content = (tmp_path / "a.mp4").read_bytes()
    index = list(boxes_in(content))[-1]
    parts = {box[4:8]: box for box in boxes_in(index[8:])}
    cover_first = content.replace(parts[b"trak"] + parts[b"udta"], parts[b"udta"] + parts[b"trak"])
    assert cover_first != content
    (tmp_path / "a.mp4").write_bytes(cover_first)
    assert [frame.load().shape for frame in Footage(tmp_path / "a.mp4", None, None)] == [(180, 320, 3)] * 9


def test_a_second_cameras_film_gets_a_note(tmp_path):
    film = encoded(tmp_path / "film.mp4", [texture(0)] * 3)
    ffmpeg("-i", film, "-map", "0", "-map", "0", "-c", "copy", tmp_path / "a.mp4")
    assert "holds 2 films" in times_and_notes(tmp_path / "a.mp4")[1]


@pytest.mark.parametrize(("name", "codec"), [("video.hevc", "libx265"), ("video.H264", "libx264")])
def test_a_bare_stream_is_read_at_the_rate_in_its_header(tmp_path, name, codec):
    ffmpeg(*pattern(rate=8, frames=4), "-c:v", codec, tmp_path / name)
    times, notes = times_and_notes(find_drive(tmp_path).root)
    assert times == pytest.approx([0, 0.125, 0.25, 0.375])
    assert "8 frames a second" in notes


def test_a_bare_stream_without_a_rate_is_refused_with_a_remedy_that_works(tmp_path):
    ffmpeg(*pattern(rate=8, frames=9), "-c:v", "libx265", "-x265-params", "vui-timing-info=0", tmp_path / "a.h265")
    with pytest.raises(NerfdriveError, match="neither times nor a frame rate") as refusal:
        open_drive(tmp_path / "a.h265")
    command = str(refusal.value).split("`")[1].replace("RATE", "8").split()
    ffmpeg(*(tmp_path / word if word.startswith("a.") else word for word in command[1:]))
    assert np.diff(times_and_notes(tmp_path / "a.mp4")[0]) == pytest.approx([0.125] * 8)


@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
def test_hdr_is_told_by_the_files_tag(tmp_path, name):
    """ITU-R BT.2408's grey card, at 38% of HLG's signal, has 26 of the reference white's 203 nits."""
    card = "-f", "lavfi", "-i", "color=0x616161:size=64x64", "-frames:v", "1"
    ffmpeg(*card, "-vf", "format=yuv420p10le,setparams=color_trc=arib-std-b67", "-c:v", "libx265", tmp_path / name)
    footage = Footage(tmp_path / name, None, None)
    (frame,) = footage
    assert np.allclose(frame.load(), 255 * (1.055 * (26 / 203) ** (1 / 2.4) - 0.055), atol=3)
    assert "HDR" in " ".join(footage.notes)
