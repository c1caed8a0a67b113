"""How the others drive, against closed forms."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nerfdrive_plugin.evaluation.drivers import do_nothing, drive_blindly, drive_carefully
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.footprints import separation
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.episode import Episode
from nerfdrive_plugin.traffic.others import following, table
from nerfdrive_plugin.traffic.others.contact import gap_between
from nerfdrive_plugin.traffic.others.motion import SIGHT_M
from tests.streets import poses_of, straight
from tests.traffic.courses import LANE_M, course_of, episode_of, history, standing, three_lanes, track_of, wall

STANDING_EGO = "duration: 40\nconflict: false\ncar: {start: 0, speed: 0, lane: -4}\n"
"""It waits beside the road."""
footprints = st.tuples(*(st.floats(*ends) for ends in [(-6, 6), (-6, 6), (-7, 7), (0.2, 9), (0.2, 3)]))


def smallest_gap(rows):
    """Between any two who are present, at any step."""
    gaps = []
    for step in rows:
        own = table.footprints_of(step)[table.is_present(step)]
        gaps.append((separation(own[:, None], own) + 1e6 * np.eye(len(own))).min())
    return min(gaps)


@given(footprints, footprints)
def test_the_kernels_gap_agrees_with_numpys(one, other):
    assert gap_between(one, other) == pytest.approx(separation(np.array(one), np.array(other)), abs=1e-9)


def test_undisturbed_actors_keep_their_recorded_motion():
    """The follower is nearer to the recording car than any driver model would be."""
    rows = history(episode_of(course_of(moving=[track_of("1", (-8, 0), (10, 0))])), do_nothing)
    assert np.allclose(rows["x"][:, 1], -8 + np.arange(len(rows)), atol=1e-6) and len(rows) > 190


def test_a_disturbed_vehicle_settles_at_the_models_gap_and_speeds_up_by_its_free_road_term(tmp_path):
    course = course_of(straight(600), moving=[track_of("1", (0, 0), (12, 0), (0, 60))])
    lead = "actors: [{model: car, start: 40, lane: 0, speed: [[30, 6], [30.2, 60]]}]"
    rows = history(episode_of(course, tmp_path, STANDING_EGO.replace("start: 0", "start: 250") + lead), standing)
    follower, leader = rows[299, 1:]
    equilibrium = (following.MIN_GAP_M + 6 * following.TIME_GAP_S) / np.sqrt(1 - (6 / 12) ** 4)
    assert leader["x"] - follower["x"] - 4 == pytest.approx(equilibrium, abs=0.1)
    speeds = rows["speed"][330:360, 1]
    assert np.allclose(np.diff(speeds) / 0.1, following.ACCELERATION_M_S2 * (1 - (speeds[:-1] / 12) ** 4), atol=0.01)


@pytest.mark.parametrize("kind", ["car", "cyclist"])
def test_a_queue_forms_behind_whatever_stands(tmp_path, kind):
    queue = [track_of(str(i), (-15 * i, 0), (8, 0), kind=kind) for i in range(1, 5)]
    text = STANDING_EGO + "actors: [{model: car, start: 40, lane: 0, speed: 0}]"
    rows = history(episode_of(course_of(moving=queue[:1] if kind == "cyclist" else queue), tmp_path, text), standing)
    assert smallest_gap(rows) > 0.5 and rows["speed"][-1].max() < 0.05 and 32 < rows["x"][-1, 1] < 37


@pytest.mark.parametrize(("our_lane", "stops"), [(0.0, True), (3.5, False)])
def test_a_follower_brakes_for_an_ego_that_stands_in_its_lane(tmp_path, our_lane, stops):
    course = course_of(moving=[track_of("1", (0, 0), (10, 0))])
    rows = history(episode_of(course, tmp_path, f"car: {{start: 50, speed: 0, lane: {our_lane}}}"), standing, 90)
    assert (40 < rows["x"][-1, 1] < 46) if stops else rows["x"][-1, 1] == pytest.approx(90, abs=0.1)


def test_a_vehicle_that_crosses_yields_to_an_ego_that_is_late(tmp_path):
    course = course_of(moving=[track_of("1", (60, -80), (0, 10))])
    episode = episode_of(course, tmp_path, "car: {speed: 7.3}")
    assert smallest_gap(history(episode, do_nothing)) > 0 and episode.ended == "arrived"


@pytest.mark.parametrize("is_taken", [False, True])
def test_a_vehicle_passes_by_the_next_lane_once_that_is_free(tmp_path, is_taken):
    moving = [track_of("1", (0, 0), (10, 0)), *[track_of("2", (-1, LANE_M), (10, 0))] * is_taken]
    course = course_of(lanes=three_lanes(straight(200)), moving=moving)
    text = STANDING_EGO + "actors: [{model: car, start: 40, lane: 0, speed: 3}]"
    rows = history(episode_of(course, tmp_path, text), standing, 140)
    own = rows[:, 1]
    assert smallest_gap(rows) > 0.3 and own["x"][-1] > rows["x"][-1, -1] + 10
    assert own["y"].max() == pytest.approx(LANE_M, abs=0.2)
    courses = np.arctan2(np.diff(own["y"]), np.diff(own["x"]))
    assert np.abs(courses - (own["heading"][1:] + own["heading"][:-1]) / 2).max() < 0.02  # It steers, and never slides.
    assert np.abs(own["speed"] * own["turn_rate"]).max() < 3.5
    if is_taken:
        assert np.diff(rows["speed"][:, 2]).min() > -0.25


def test_what_is_parked_is_solid_after_its_labels_end(tmp_path):
    course = course_of(parked=[track_of("5", (80, 3), span=(0, 2))])
    episode = episode_of(course, tmp_path, "car: {speed: 10, lane: 3}")
    history(episode, do_nothing)
    assert episode.collision.object == 5 and episode.time > 7


@pytest.mark.parametrize("driver", [drive_blindly, standing])
def test_nothing_appears_or_vanishes_within_sight(driver):
    moving = [
        track_of("oncoming", (190, 2 * LANE_M), (-10, 0), (7, 11)),
        track_of("overtaking", (-30, LANE_M), (15, 0), (4, 8)),
        track_of("from a yard", (100, -45), (0, 3), (9, 11)),
        track_of("walker", (60, -4), (1, 0), (5, 7), "pedestrian"),
    ]
    course = course_of(lanes=three_lanes(straight(200)), moving=moving, walls=[wall((90, -28), (110, -28))])
    episode = episode_of(course)
    rows = history(episode, driver)
    assert episode.ended == ("arrived" if driver is drive_blindly else "time") and smallest_gap(rows) > 0
    present = table.is_present(rows)
    distances = np.hypot(rows["x"] - rows["x"][:, :1], rows["y"] - rows["y"][:, :1])
    assert (distances[1:][present[1:] != present[:-1]] > SIGHT_M - 5).all()
    assert np.hypot(np.diff(rows["x"], axis=0), np.diff(rows["y"], axis=0)).max() < 2.0
    assert rows["y"][0, 3] > -26.1  # It did not come through the wall.
    if driver is drive_blindly:
        assert np.allclose(rows["y"][:, 1:3], [2 * LANE_M, LANE_M], atol=0.01) and not present[-1, 1]


def test_a_vehicle_leaves_along_its_lane_round_a_bend():
    angles = np.arange(150) / 50
    bend = np.column_stack([50 * np.sin(angles), 50 * (1 - np.cos(angles)), angles])
    times = np.arange(0, 2.1, 0.5)
    lead = Track("1", "CAR", np.array([4, 1.8, 1.5]), Trajectory(times, poses_of(bend[20:41:5], 0.75)), 0.0, 2.0)
    rows = history(episode_of(course_of(bend, moving=[lead])), drive_blindly, 120)
    assert np.abs(np.hypot(rows["x"][:, 1], rows["y"][:, 1] - 50) - 50).max() < 0.3 and rows["heading"][-1, 1] > 2.5


def round_a_block():
    """East, left three times round a block, across its own start, and on to the south."""
    turns = np.concatenate([np.zeros(50), *[np.append(np.full(20, np.pi / 40), np.zeros(15))] * 3, np.zeros(40)])
    headings = turns.cumsum()
    return np.column_stack([np.cos(headings).cumsum() - 1, np.sin(headings).cumsum(), headings])


def roundabout():
    """A whole turn and a little, so that it ends on its own start."""
    angles = np.arange(132) / 20
    return np.column_stack([20 * np.sin(angles), 20 * (1 - np.cos(angles)), angles])


@pytest.mark.parametrize("places", [round_a_block(), round_a_block()[:145], roundabout()])
def test_progress_is_continuous_where_the_route_meets_itself(places):
    episode = episode_of(course_of(places))
    along = [episode.along]
    while not episode.ended:
        episode.step(drive_carefully(episode))
        along.append(episode.along)
    assert episode.ended == "arrived" and abs(along[0]) < 0.1 and 0 < np.diff(along).min() < np.diff(along).max() < 1.2


@pytest.mark.parametrize("seed", range(3))
def test_background_traffic_is_seeded_keeps_to_its_lanes_and_hits_nothing(tmp_path, seed):
    course = course_of(lanes=three_lanes(straight(200)), parked=[track_of("5", (120, LANE_M))])
    text = "duration: 25\ntraffic: {vehicles: 20, speed: [6, 14]}"
    episode = episode_of(course, tmp_path, text, seed)
    rows = history(episode, drive_carefully)
    assert rows.shape[1] == 22 and episode.collision is None and smallest_gap(rows) > 0.1
    assert rows["y"].min() > -0.2 and np.array_equal(rows["y"] > 1.75 * LANE_M, np.cos(rows["heading"]) < 0)
    assert np.median(np.abs(rows["x"][-1] - rows["x"][0])) > 80
    assert np.array_equal(episode_of(course, tmp_path, text, seed).traffic.rows["x"], rows["x"][0])
    assert not np.array_equal(episode_of(course, tmp_path, text, seed + 1).traffic.rows["x"], rows["x"][0])


@pytest.mark.parametrize("step", [0.02, 0.5])
def test_the_steps_length_hardly_changes_what_happens(tmp_path, step):
    course = course_of(moving=[track_of("1", (-20, 0), (10, 0))])
    usual, other = (
        history(episode_of(course, tmp_path, "duration: 6", step=one), lambda _: (-1.5, 0.0)) for one in (0.1, step)
    )
    assert len(other) == 1 + round(6 / step) and other["x"][-1, 0] == pytest.approx(1.3 + 60 - 27)
    assert other["x"][-1, 1] == pytest.approx(usual["x"][-1, 1], abs=0.4) and usual["x"][-1, 1] < 28


def test_a_snapshot_pickles_and_goes_on_exactly_on_another_copy_of_the_course(tmp_path):
    def course():
        return course_of(lanes=three_lanes(straight(200)), moving=[track_of("1", (-20, 0), (10, 0))])

    text = "traffic: {vehicles: 6}\nactors:\n"
    text += "  - {model: car, start: 70, lane: 0, speed: [[0, 0], [3, 9]], when: {distance: 25}}"
    episode = episode_of(course(), tmp_path, text)
    history(episode, drive_carefully, 20)
    snapshot = episode.snapshot()
    assert episode.triggers
    first = history(episode, drive_carefully)
    assert not episode.triggers
    for restored in (
        Episode.restored(episode.course, snapshot),
        Episode.restored(course(), pickle.loads(pickle.dumps(snapshot))),
    ):
        assert np.array_equal(history(restored, drive_carefully), first)
    with pytest.raises(ValueError, match="another scene"):
        Episode.restored(course_of(), snapshot)


def test_a_wide_vehicle_stops_for_what_the_narrow_one_ahead_of_it_gets_past(tmp_path):
    moving = [track_of("1", (0, 0), (20, 0), kind="van"), track_of("2", (25, 0), (20, 0), kind="cyclist")]
    text = STANDING_EGO + "actors: [{model: car, start: 150, lane: 1.7, speed: 0}]"
    rows = history(episode_of(course_of(moving=moving), tmp_path, text), standing, 180)
    assert smallest_gap(rows) > 0 and rows["acceleration"][:, 1].min() > -4 and rows["x"][-1, 2] == pytest.approx(385)


def test_traffic_leaves_a_lane_that_tapers_off(tmp_path):
    own, left, oncoming = three_lanes(straight(200))
    tapering = replace(left, widths=np.interp(np.arange(201), [100, 130], [LANE_M, 0]))
    text = STANDING_EGO + "traffic: {vehicles: 8, speed: 8}"
    rows = history(episode_of(course_of(lanes=(own, tapering, oncoming)), tmp_path, text), standing)[:, 1:]
    in_that_lane = np.abs(rows["y"] - LANE_M) < 1
    assert in_that_lane[0].any() and rows["x"][in_that_lane].max() < 130  # Where it has no width left.
    assert rows["x"][-1, in_that_lane[0]].max() > 150
