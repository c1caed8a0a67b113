"""Scenarios that are written in lanes, and relative to what is there."""

import re

import numpy as np
import pytest

from nerfdrive_plugin.evaluation.drivers import do_nothing
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.support.shipped import shipped
from nerfdrive_plugin.traffic.open_loop import apply_scenario
from nerfdrive_plugin.traffic.others import table
from nerfdrive_plugin.traffic.scenario.entries import Misfit
from tests.helpers import ROOT
from tests.streets import straight
from tests.traffic.courses import LANE_M, course_of, episode_of, history, standing, three_lanes, track_of, wall

PARKED = [track_of(str(i), (x, y)) for i, (x, y) in enumerate([(70, -3), (40, 3.2), (45, -3), (100, -3)], start=1)]


def test_lanes_are_named_and_places_count_from_the_ego(tmp_path):
    lanes = three_lanes(straight(200) + [0, 0.6, 0])  # The recording car drove right of its lane's centre.
    text = """
conflict: false
car: {start: [40, 60], speed: [4, 6], lane: own}
actors:
  - {model: car, ahead: [20, 25], speed: 9, lane: [[0, left], [1, left], [4, own]]}
  - {model: van, ahead: 90, speed: -5, lane: oncoming}
"""
    rows = history(episode_of(course_of(lanes=lanes), tmp_path, text), do_nothing, 60)
    assert 41.3 <= rows["x"][0, 0] <= 61.3 and 4 <= rows["speed"][0, 0] <= 6
    assert 20 <= rows["x"][0, 1] - (rows["x"][0, 0] - 1.3) <= 25
    assert np.allclose(rows["y"][[0, -1]] - 0.6, [[0, LANE_M, 2 * LANE_M], [0, 0, 2 * LANE_M]], atol=0.05)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("actors:\n - {model: car, ahead: 9, lane: right}", Misfit, "line 2: lane is right, and the map has no such"),
        ("actors:\n - {model: car, ahead: 9, lane: lift}", NerfdriveError, "Did you mean left"),
        ("actors:\n - {model: car, ahead: 9, start: 3}", NerfdriveError, "stands in place of start"),
        ("actors:\n - {model: pedestrian, meets: {from: left, behind: 2}}", Misfit, "needs 2 parked .* 1 have"),
        ("actors:\n - {model: pedestrian, meets: {from: side, behind: 2}}", NerfdriveError, "from: left or"),
        ("traffic: {vehicles: 200, speed: 30}", Misfit, "the lanes have room for"),
    ],
)
def test_what_the_street_lacks_is_told_from_a_mistake(tmp_path, text, kind, words):
    with pytest.raises(kind, match=words) as caught:
        episode_of(course_of(parked=PARKED), tmp_path, text)
    assert type(caught.value) is kind


def test_somebody_comes_from_behind_the_second_parked_car_on_the_right(tmp_path):
    text = "actors: [{model: pedestrian, id: 9, meets: {from: right, behind: 2, ego_speed: 8, speed: 1.4}}]"
    episode = episode_of(course_of(parked=PARKED), tmp_path, text)
    rows = history(episode, do_nothing)
    assert 72 < rows["x"][0, -1] < 73.2 and rows["y"][0, -1] == pytest.approx(-3, abs=0.05)
    assert episode.collision.object == 9 and episode.time == pytest.approx(3, abs=0.15) and rows.shape[1] == 6


@pytest.mark.parametrize("parked", [PARKED, []])
def test_the_occluded_pedestrian_is_hidden_at_first_on_any_street(tmp_path, parked):
    text = shipped("scenario")["occluded-pedestrian"].read_text()
    for seed in range(4):
        episode = episode_of(course_of(parked=parked), tmp_path, text, seed)
        rows = episode.traffic.rows
        (person,) = rows[rows["mode"] == table.SCRIPTED]
        sight_line = np.linspace([rows["x"][0], rows["y"][0]], [person["x"], person["y"]], 200)
        screens = rows[rows["mode"] == table.PARKED]
        offsets = np.abs(sight_line[:, None] - np.column_stack([screens["x"], screens["y"]]))
        assert (offsets < np.column_stack([screens["length"], screens["width"]]) / 2).all(axis=2).any()
        assert len(screens) == (len(parked) or 1)


def test_a_car_crosses_only_where_the_hedges_leave_room(tmp_path):
    hedges = [wall((start, y), (end, y)) for start, end in ((0, 90), (97, 220)) for y in (-3.5, 3.5)]
    text = shipped("scenario")["side"].read_text()
    course = course_of(walls=hedges)
    for seed in range(6):
        episode = episode_of(course, tmp_path, text, seed)
        way = np.array([table.footprints_of(step)[1] for step in history(episode, standing)])
        assert not episode.scenario.flaws and not course.road.obstacles.are_hit_by(way).any()
        assert 90 < way[0, 0] < 97 and way[0, 1] * way[-1, 1] < 0
    closed = course_of(walls=[wall((-20, y), (220, y)) for y in (-3.5, 3.5)])
    assert "no room" in episode_of(closed, tmp_path, text).scenario.flaws[0]


@pytest.mark.parametrize(("direction", "sign"), [("left", 1), ("right", -1)])
def test_an_actor_comes_from_the_side_that_is_named(tmp_path, direction, sign):
    text = f"actors: [{{model: cyclist, meets: {{from: {direction}, speed: 5}}}}]"
    episode = episode_of(course_of(), tmp_path, text)
    rows = history(episode, do_nothing)
    assert rows["y"][0, 1] == pytest.approx(15 * sign, abs=0.1) and episode.collision.at_fault


def test_a_car_cuts_in_from_the_lane_that_the_map_has(tmp_path):
    course = course_of(lanes=three_lanes(straight(200)))
    for seed in range(4):
        episode = episode_of(course, tmp_path, shipped("scenario")["cut-in"].read_text(), seed)
        assert episode.traffic.rows["y"][1] == pytest.approx(LANE_M, abs=0.15)


def test_recorded_actors_that_could_not_avoid_a_scenarios_car_stay_away(tmp_path):
    moving = [track_of("1", (49, 0), (10, 0)), track_of("2", (43, 0), (10, 0)), track_of("3", (20, 0), (10, 0))]
    episode = episode_of(course_of(moving=moving), tmp_path, "actors: [{model: car, start: 50, speed: 0, lane: 0}]")
    assert table.is_present(episode.traffic.rows).tolist() == [True, False, False, True, True]


def test_background_traffic_drives_without_a_policy_too(tmp_path):
    course = course_of(lanes=three_lanes(straight(200)))
    (tmp_path / "mine.yaml").write_text("duration: 8\ntraffic: {vehicles: 8, speed: 10}")
    cast = course.cast.copy()
    apply_scenario(tmp_path / "mine.yaml", course, cast)
    moves = [np.diff(track.trajectory.at(np.array([0.0, 8.0]))[:, 0, 3])[0] for track in cast.tracks]
    assert len(moves) == 8 and all(60 < abs(move) < 81 for move in moves) and not course.cast.actors


def test_the_manuals_scenarios_stage(tmp_path):
    course = course_of(lanes=three_lanes(straight(200)), parked=PARKED[::2])
    texts = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/scenarios.md").read_text(), re.DOTALL)
    assert [len(episode_of(course, tmp_path, text).traffic.rows) for text in texts] == [10, 4]


@pytest.mark.parametrize("name", shipped("scenario"))
@pytest.mark.parametrize("length", [0, 3])
def test_on_a_street_that_is_too_short_a_conflict_is_staged_and_marked(tmp_path, name, length):
    episode = episode_of(course_of(straight(length), lanes=()), tmp_path, shipped("scenario")[name].read_text())
    assert f"does not fit a street of {length} m" in episode.scenario.flaws[0] and episode.ego.speed > 5
