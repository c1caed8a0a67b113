"""A video's scale, from a made map of a known drive, and tracks as receivers write them."""

import struct
from datetime import datetime, timedelta, timezone
from functools import reduce
from operator import xor

import cv2
import numpy as np
import pytest

from nerfdrive_plugin.drive.video.footage import Footage
from nerfdrive_plugin.drive.video.gps.gopro import gpmf_places
from nerfdrive_plugin.drive.video.metres import find_metres
from nerfdrive_plugin.drive.video.road import PicturePair, height_by_texture
from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.manoeuvres import BODY_FROM_LEVEL_CAMERA
from nerfdrive_plugin.geometry.poses import about_z, invert, pose_from, transform
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.drive.videos import encoded, ffmpeg, texture

START = datetime(2024, 5, 1, 10, tzinfo=timezone.utc)
METRES_A_DEGREE = 111_190
UNIT_M = 4
HEIGHT_M = 1.4
HOUR = 3600


def metres_of(folder, given=None, ahead_s=None, speed=10, quarter_turns=0, has_road=True, has_rail=False):
    """The car goes north from 48 N 8 E for 6 s, under trees. The camera's clock is `ahead_s` of UTC, if it has one."""
    created = None if ahead_s is None else stamp(ahead_s)
    video = encoded(folder / "drive.mp4", [texture(0)[:16, :16]] * 60, created=created)
    mount = pose_from(BODY_FROM_LEVEL_CAMERA @ about_z(quarter_turns * np.pi / 2), (0, 0, HEIGHT_M))
    times = np.arange(30) / 5
    poses = invert(mount) @ np.array([pose_from(np.eye(3), (speed * t, 0, 0)) for t in times]) @ mount
    poses[:, :3, 3] /= UNIT_M
    random = np.random.default_rng(0)
    road = random.uniform([0, -3, 0], [6 * speed, 3, 0], (100 if has_road else 0, 3))
    trees = random.uniform([0, -9, 4], [6 * speed, 9, 9], (400, 3))
    rail = random.uniform([0, 4, 0.3], [6 * speed, 4, 0.8], (100 if has_rail else 0, 3))
    points = transform(invert(mount), np.concatenate([road, rail if has_rail else trees])) / UNIT_M
    footage = Footage(video, None, None)
    return find_metres(footage, times, poses, points, given), " ".join(footage.notes)


def stamp(seconds):
    return (START + timedelta(seconds=seconds)).strftime("%Y-%m-%dT%H:%M:%SZ")


def trip(first, last, speed=10, other_speed=5):
    """Seconds, latitude and longitude. The car has `speed` during the video, and `other_speed` before and after."""
    rows = []
    for second in range(first, last + 1):
        during = np.clip(second, 0, 6)
        rows.append((second, 48 + (speed * during + other_speed * (second - during)) / METRES_A_DEGREE, 8.0))
    return rows


def write_gpx(folder, rows):
    points = "".join(f'<trkpt lat="{lat}" lon="{lon}"><time>{stamp(t)}</time></trkpt>' for t, lat, lon in rows)
    (folder / "drive.gpx").write_text(f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>')


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def assert_on_the_track(metres, height=0):
    """Of the first pose: where it is, that it heads north, and that it stands upright."""
    assert metres.scale == pytest.approx(UNIT_M, rel=0.01) and not metres.faults
    local = invert(ecef_from_enu(48, 8, height)) @ metres.world_from_body(np.eye(4))
    assert np.allclose(local[:3, 3], [0, 0, -HEIGHT_M], atol=0.3)
    assert np.allclose(local[:3, :3], about_z(np.pi / 2), atol=0.002)


@pytest.mark.parametrize("hours", [0, 2, -8, 5.5])
def test_a_camera_on_local_time_finds_its_place_in_the_trip(tmp_path, hours):
    write_gpx(tmp_path, trip(-60, 60))
    metres, notes = metres_of(tmp_path, ahead_s=hours * HOUR)
    assert_on_the_track(metres)
    assert (f"UTC{hours:+g}" in notes) == (hours != 0)


@pytest.mark.parametrize("ahead_s", [None, 1000, 40 * HOUR])
def test_a_trip_in_which_the_video_has_no_known_place_is_left_out(tmp_path, ahead_s):
    write_gpx(tmp_path, trip(-60, 60))
    metres, notes = metres_of(tmp_path, given=HEIGHT_M, ahead_s=ahead_s)
    assert metres.scale == pytest.approx(UNIT_M) and "Left out the GPS of drive.gpx" in notes


@pytest.mark.parametrize("ahead_s", [None, 4, 1000])
def test_a_track_as_long_as_the_video_starts_with_it(tmp_path, ahead_s):
    write_gpx(tmp_path, trip(0, 6))
    assert_on_the_track(metres_of(tmp_path, ahead_s=ahead_s)[0])


def test_in_a_trip_of_hours_the_cameras_height_tells_the_time_zone(tmp_path):
    write_gpx(tmp_path, trip(-60, HOUR + 60))
    assert_on_the_track(metres_of(tmp_path, given=HEIGHT_M, ahead_s=HOUR)[0])
    metres, notes = metres_of(tmp_path, ahead_s=HOUR)
    assert metres.scale == pytest.approx(UNIT_M * 1.3 / HEIGHT_M) and "fits the path in 2 time zones" in notes


@pytest.mark.parametrize(
    "rows",
    [
        [(-61, 0.0, 0.0), *trip(-60, 60)],
        [(second, 0.0, 0.0) for second in range(-200, 0)] + trip(0, 60),
        [(-1, 52.5, 13.4), *trip(0, 60)],
        [*trip(-60, 2), (3, 48.5, 8.0), *trip(4, 60)],
        [(-20_000, 45.0, 8.0), *trip(-60, 60)],
    ],
    ids=["no lock", "long without a lock", "yesterday's place", "a stray", "a start 330 km away"],
)
def test_fixes_far_from_the_video_neither_tilt_nor_move_the_car(tmp_path, rows):
    write_gpx(tmp_path, rows)
    assert_on_the_track(metres_of(tmp_path, ahead_s=0)[0])


def test_a_tunnel_in_the_track_gives_no_metres(tmp_path):
    write_gpx(tmp_path, trip(-60, -30) + trip(30, 60))
    metres, notes = metres_of(tmp_path, given=HEIGHT_M, ahead_s=0)
    assert metres.scale == pytest.approx(UNIT_M) and "Left out the GPS" in notes


def test_nmea_gives_the_metres_and_the_height(tmp_path):
    lines = [sentence("GPRMC,095959.00,V,4900.0000,N,00800.0000,E,,,010524,,,N"), "$GPRMC,1000\xff\r\n"]
    for second, latitude, _ in trip(0, 6):
        place = f"48{60 * (latitude - 48):08.5f},N,00800.00000,E"
        lines.append("[1714557600]" + sentence(f"GNRMC,1000{second:02d}.00,A,{place},19.4,0,010524,,,A"))
        lines.append(sentence(f"GNGGA,1000{second:02d}.00,{place},1,08,1.0,100.0,M,48.0,M,,"))
    (tmp_path / "drive.NMEA").write_bytes("".join(lines).encode("latin-1"))
    metres, notes = metres_of(tmp_path)
    assert_on_the_track(metres, height=148)
    assert "from the GPS of drive.NMEA" in notes and "1 damaged" in notes


@pytest.mark.parametrize(("name", "words"), [("drive.nmea", "fewer than two fixes"), ("drive.kml", "not read")])
def test_a_track_that_gives_nothing_gets_a_note(tmp_path, name, words):
    (tmp_path / name).write_text(sentence("GPRMC,,V,,,,,,,,,,N"))
    notes = metres_of(tmp_path)[1]
    assert name in notes and words in notes


@pytest.mark.parametrize(
    "content", ["<gpx", '<gpx><trk><trkseg><trkpt lat="1" lon="2"/></trkseg></trk></gpx>', "<gpx><trk><trkseg><trkpt/>"]
)
def test_a_broken_gpx_is_refused(tmp_path, content):
    (tmp_path / "drive.gpx").write_text(content)
    with pytest.raises(NerfdriveError, match=r"drive\.gpx: .*Export the track again"):
        metres_of(tmp_path)


def test_a_track_that_contradicts_the_given_height_is_a_fault_and_does_not_override_it(tmp_path):
    write_gpx(tmp_path, trip(0, 6, speed=5))
    metres, _ = metres_of(tmp_path, given=HEIGHT_M)
    (fault,) = metres.faults
    assert "0.70 m" in str(fault) and "--camera-height is 1.4" in str(fault)
    assert metres.scale == pytest.approx(UNIT_M)


def test_a_track_that_makes_the_camera_higher_than_a_lorry_is_a_fault(tmp_path):
    write_gpx(tmp_path, trip(0, 6, speed=40))
    (fault,) = metres_of(tmp_path)[0].faults
    assert "5.60 m" in str(fault)


@pytest.mark.parametrize(
    ("speed", "given", "words"), [(90, 1.4, "90 m/s"), (0.2, 1.4, "0.2 m/s"), (10, 5.5, "5.50 m"), (10, 0.14, "0.14 m")]
)
def test_a_speed_or_a_height_that_no_car_has_is_a_fault(tmp_path, speed, given, words):
    (fault,) = metres_of(tmp_path, given=given, speed=speed)[0].faults
    assert words in str(fault)


@pytest.mark.parametrize("quarter_turns", [1, 2, 3])
def test_a_camera_that_is_not_upright_is_refused_with_a_remedy_that_works(tmp_path, quarter_turns):
    with pytest.raises(NerfdriveError, match="upside down" if quarter_turns == 2 else "on its side") as refusal:
        metres_of(tmp_path, quarter_turns=quarter_turns)
    x, y, _ = about_z(quarter_turns * np.pi / 2).T @ [0, 1, 0]
    rows, columns = np.mgrid[-16:16, -16:16] + 0.5
    road = np.where(columns * x + rows * y > 0, 255, 0).astype(np.uint8)
    encoded(tmp_path / "drive.mp4", [np.dstack([road] * 3)])
    command = str(refusal.value).split("`")[1].split()
    ffmpeg(*(tmp_path / word if word.endswith(".mp4") else word for word in command[1:]))
    (frame,) = Footage(tmp_path / "upright.mp4", None, None)
    assert frame.load()[:14].max() < 30 and frame.load()[18:].min() > 225


def test_trees_overhead_are_no_road(tmp_path):
    with pytest.raises(NerfdriveError, match="the road shows too little"):
        metres_of(tmp_path, quarter_turns=2, has_road=False)


def test_a_guard_rail_beside_a_dark_road_does_not_lay_the_camera_on_its_side(tmp_path):
    with pytest.raises(NerfdriveError, match="the road shows too little"):
        metres_of(tmp_path, has_road=False, has_rail=True)
    write_gpx(tmp_path, trip(0, 6))
    assert_on_the_track(metres_of(tmp_path, given=HEIGHT_M, has_road=False, has_rail=True)[0])


def test_what_stands_still_in_the_windscreen_does_not_hide_the_roads_texture():
    """Asphalt passes 1.4 m below the camera, 2 m a picture, behind a reflection that is three times as strong."""
    lens = OpenCvLens(320, 180, 250.0, 250.0, 159.5, 89.5, (0.0,) * 5)
    random = np.random.default_rng(0)
    asphalt = cv2.GaussianBlur(random.normal(0, 1, (800, 200)).astype(np.float32), (0, 0), 2)
    reflection = cv2.GaussianBlur(random.normal(0, 3, (180, 320)).astype(np.float32), (0, 0), 2)
    rows, columns = np.mgrid[:180, :320].astype(np.float32)
    ahead = HEIGHT_M * 250 / np.maximum(rows - 89.5, 1)
    aside = ahead * (columns - 159.5) / 250
    views = [cv2.remap(asphalt, 100 + 20 * aside, 20 * (ahead + 2 * step), cv2.INTER_LINEAR) for step in range(9)]
    greys = [(128 + 60 * (view + reflection)).clip(0, 255).astype(np.uint8) for view in views]
    pairs = [PicturePair(greys[i], greys[i + 1], pose_from(np.eye(3), (0, 0, 2))) for i in range(8)]
    assert height_by_texture(pairs, lens, BODY_FROM_LEVEL_CAMERA) == pytest.approx(HEIGHT_M, rel=0.03)


def entry(key, kind, size, body):
    return struct.pack(">4scBH", key, kind, size, len(body) // size) + body


def gps5(lock):
    stream = entry(b"GPSF", b"L", 4, struct.pack(">I", lock))
    stream += entry(b"SCAL", b"l", 4, struct.pack(">5i", 10**7, 10**7, 1000, 1000, 100))
    stream += entry(b"GPS5", b"l", 20, struct.pack(">5i", 331_234_567, -1_173_000_000, 25_500, 0, 0))
    return entry(b"STRM", b"\0", 1, stream)


def gps9(*locks):
    samples = [
        struct.pack(">7i2H", 331_234_000 + i, -1_173_000_000, 25_500, 0, 0, 0, 0, 150, lock) for i, lock in locks
    ]
    stream = entry(b"SCAL", b"l", 4, struct.pack(">9i", 10**7, 10**7, 1000, 1000, 100, 1, 1000, 100, 1))
    return entry(b"STRM", b"\0", 1, stream + entry(b"GPS9", b"?", 32, b"".join(samples)))


def test_a_gopros_fixes_are_scaled_and_one_without_a_lock_is_none():
    assert np.allclose(gpmf_places(entry(b"DEVC", b"\0", 1, gps5(lock=3))), [[33.1234567, -117.3, 25.5]])
    assert np.isnan(gpmf_places(entry(b"DEVC", b"\0", 1, gps5(lock=0)))).all()


def test_a_hero11s_fixes_are_read_once_and_keep_their_places_in_the_second():
    places = gpmf_places(entry(b"DEVC", b"\0", 1, gps5(lock=3) + gps9((0, 0), (1, 3), (2, 3))))
    assert np.array(list(places))[:, 0] == pytest.approx([np.nan, 33.1234001, 33.1234002], abs=1e-9, nan_ok=True)
