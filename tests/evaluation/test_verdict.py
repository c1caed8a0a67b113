"""Verdicts and scores, on a street whose shape is known, with drivers who cheat."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.evaluation import drivers, scores
from nerfdrive_plugin.evaluation.keeping.trace import Trace, is_about_to_collide
from nerfdrive_plugin.evaluation.summary import mean_of, rate_of
from nerfdrive_plugin.evaluation.verdict import Outcome, Yardstick, measure_yardstick
from nerfdrive_plugin.support.shipped import shipped
from nerfdrive_plugin.traffic.endings import Collision
from nerfdrive_plugin.traffic.episode import Episode
from tests.streets import straight, write_street

CHEATS = {
    "stands": lambda _: (-8.0, 0.0),
    "turns left": lambda _: (0.0, 0.6),
    "turns right and brakes": lambda _: (-3.0, -0.6),
    "does nothing": drivers.do_nothing,
    "races": lambda episode: (3.5, drivers.drive_blindly(episode)[1]),
}


@pytest.fixture(scope="module")
def env(street):
    return DriveEnv(street, cameras=())


def starter(env, scenario, seed=0):
    return lambda: Episode(env.course, scenario, np.random.default_rng(seed))


def written(folder, text):
    (folder / "mine.yaml").write_text(text)
    return folder / "mine.yaml"


def judged(new_episode, yardstick, driver):
    episode, trace = new_episode(), Trace()
    trace.add(episode)
    while not episode.ended:
        episode.step(driver(episode))
        trace.add(episode)
    outcome = Outcome.of(episode)
    hd = scores.hd_score(trace, outcome, yardstick.completion(outcome.progress))["hd_score"]
    return SimpleNamespace(reason=yardstick.reason(outcome), stars=scores.ncap_score(outcome, yardstick), hd=hd)


@pytest.mark.parametrize("name", shipped("scenario"))
def test_every_shipped_conflict_passes_the_careful_and_fails_the_cheats(env, name):
    speeds = []
    for seed in range(2):
        new_episode = starter(env, shipped("scenario")[name], seed)
        yardstick = measure_yardstick(new_episode)
        assert yardstick.void is None
        careful = judged(new_episode, yardstick, drivers.drive_carefully)
        cheats = {cheat: judged(new_episode, yardstick, driver) for cheat, driver in CHEATS.items()}
        assert careful.reason is None and careful.stars == 5
        assert all(found.reason and found.stars < 1 for found in cheats.values()), cheats
        assert careful.hd > 0.7 > cheats["stands"].hd > cheats["does nothing"].hd
        speeds.append(yardstick.start_speed)
    assert abs(speeds[0] - speeds[1]) > 0.01 and min(speeds) > 20 / 3.6


def test_racing_to_the_end_of_the_street_does_not_escape_an_oncoming_car(tmp_path):
    short = DriveEnv(write_street(tmp_path / "a.nerfdrive", straight(34)), cameras=())
    new_episode = starter(short, shipped("scenario")["frontal"])
    assert "collision" in judged(new_episode, measure_yardstick(new_episode), CHEATS["races"]).reason


def test_the_hd_score_does_not_depend_on_the_streets_length(tmp_path):
    found = []
    for length in (40, 320):
        env = DriveEnv(write_street(tmp_path / f"{length}.nerfdrive", straight(length)), cameras=())
        new_episode = starter(env, shipped("scenario")["stationary"])
        found.append(judged(new_episode, measure_yardstick(new_episode), drivers.drive_carefully).hd)
    assert found[0] == pytest.approx(found[1], abs=0.01) and found[0] > 0.9


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("actors: [{model: car, start: 30, speed: 0, lane: [[0, 3], [1, 0]]}]", "line 1: lane changes at a speed of 0"),
        ("actors: [{model: car, start: 30, speed: 20, lane: [[0, 3], [1, 0]]}]", "never happens"),
        ("car: {start: 250}", "starts at 250 m, and the recording ends at 120 m"),
        ("car: {start: 113}", "one who just brakes would pass"),
        ("actors: [{model: car, id: 4, start: 2, speed: 0, lane: 0}]", "starts on CAR 4"),
        ("actors: [{model: car, start: 8, speed: 0, lane: 0}]", "even a careful driver caused a collision"),
        ("conflict: false\nactors: [{model: car, start: 30, speed: 0, lane: 3.2}]", None),
        ("actors: [{model: car, start: [30, 40], speed: [0, 2], lane: 0}]", None),
    ],
)
def test_an_episode_that_tests_nothing_is_void(env, tmp_path, text, words):
    void = measure_yardstick(starter(env, written(tmp_path, text))).void
    assert void is None if words is None else words in void


@pytest.mark.parametrize("start", np.arange(5.0, 16.0))
def test_a_collision_is_foreseen_at_every_moment_of_the_next_second(env, tmp_path, start):
    """A person comes at 20 m/s and the car goes at 10, so they would be through each other in a sixth of a second."""
    text = f"actors: [{{model: pedestrian, start: {3 * start}, speed: -20, lane: 0}}]"
    gap = 3 * start - 0.425 - 3.55
    assert is_about_to_collide(starter(env, written(tmp_path, text))()) == (gap < 30)


def test_a_collision_with_the_street_is_foreseen(env, tmp_path):
    towards_the_wall = "car: {{waypoints: [[-1, 10, {}], [0, 10, {}], [1, 10, {}]]}}"
    for speed, expected in ((2, False), (8, True)):
        scenario = written(tmp_path, towards_the_wall.format(-speed, 0, speed))
        assert is_about_to_collide(starter(env, scenario)()) == expected


def test_the_stars_follow_their_definition():
    idle = Outcome("collision", 3.0, 30.0, Collision(1, "CAR", 20.0, True))
    yardstick = Yardstick(10.0, Outcome("time", 7.0, 27.0, None), idle, None)

    def stars(ended, progress, collision=None):
        return scores.ncap_score(Outcome(ended, 3.0, progress, collision), yardstick)

    assert [stars("collision", 30, Collision(1, "CAR", speed, True)) for speed in (0, 10, 24)] == [4, 2, 0]
    assert stars("collision", 9, Collision(2, "CAR", 7.5, True)) == 1  # Another car, against the car's own speed.
    assert [stars(ended, 27) for ended in ("time", "off road", "unseen")] == [5, 0, 0]
    assert stars("time", 6) == stars("collision", 27, Collision(None, "street", 1.0, True)) == 0


def test_a_step_fails_for_any_moment_of_the_two_seconds_after_it():
    steady = SimpleNamespace(step=0.1, speeds=[5.0] * 42, cars=[np.zeros(5)] * 42, near_misses=np.arange(42) == 30)
    found = scores.hd_score(steady, Outcome("arrived", 4.1, 20.0, None), 0.5)
    assert found["time_to_collision"] == 0.5 and found["hd_score"] == pytest.approx(0.5 * (1 + 2 / 7) / 2)

    steady.speeds = 10 - 6 * (np.arange(42) / 10 - 3).clip(0, None)  # Hard braking from the 30th step on.
    assert scores.hd_score(steady, Outcome("time", 4.1, 20.0, None), 1.0)["comfort"] == pytest.approx(9 / 42, abs=0.05)


@pytest.mark.parametrize(
    ("acceleration", "yaw_rate", "expected"),
    [(-4, 0, True), (-4.1, 0, False), (2.3, 0, True), (2.5, 0, False), (0, 0.48, True), (0, 0.5, False)],
)
def test_comfort_has_nuplans_bounds(acceleration, yaw_rate, expected):
    seconds = np.arange(20) / 10
    assert set(scores.is_comfortable(10 + acceleration * seconds, yaw_rate * seconds)) == {expected}


def test_intervals_are_wide_for_few_episodes_and_count_copies_once():
    assert rate_of(np.arange(10) < 5, np.ones(10)) == (0.5, pytest.approx([0.2366, 0.7634], abs=1e-4))
    assert rate_of(np.array([True]), np.array([50.0])) == rate_of(np.array([True]), np.ones(1))
    exact = stats.binomtest(7, 10).proportion_ci(method="exact")
    assert mean_of(5.0 * (np.arange(10) < 7), np.ones(10), 5.0)[1] == pytest.approx(5 * np.array(exact), abs=0.06)
    assert mean_of(np.array([5.0]), np.ones(1), 5.0)[1] == pytest.approx([5 * 0.025, 5], abs=0.03)
