import pickle

import numpy as np
import pytest

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.traffic.cast import Actor
from nerfdrive_plugin.traffic.conduct import motion_of
from nerfdrive_plugin.traffic.state import TrafficState
from tests.streets import bend, beside, car_along, poses_of, straight
from tests.traffic.courses import course_of, episode_of

BLINK_S = 2 / 3


def signalled(places, road):
    """The indicator at each whole blink, by the metres driven."""
    actor = Actor(car_along(places), "scripted")
    times = np.arange(0.01, len(places) / 10 - 1, BLINK_S)
    return {round(10 * time): set(motion_of(actor, time, road).lamps) for time in times}


def test_an_indicator_comes_before_a_lane_change_and_goes_out_after_it():
    share = ((np.arange(201) - 80) / 40).clip(0, 1)
    lamps = signalled(beside(straight(200), -3.5 * share**2 * (3 - 2 * share)), course_of().road)
    assert all(lit == {"right"} for metres, lit in lamps.items() if 70 < metres < 100)
    assert not any(lit for metres, lit in lamps.items() if not 55 < metres < 120)


def test_a_turn_is_indicated_and_a_bend_is_not():
    assert signalled(bend(10), course_of().road)[20] == {"left"}
    assert not any(signalled(beside(bend(120), 3.5), course_of(bend(120)).road).values())
    assert motion_of(Actor(car_along(bend(20)), "scripted"), 4.0).curvature == pytest.approx(1 / 20, rel=0.02)


def test_brake_lamps_are_lit_while_it_slows_and_while_it_then_stands():
    times = np.arange(0, 8, 0.05)
    braking = (times - 2).clip(0, 2)
    x = 10 * times.clip(0, 2) + 10 * braking - 2.5 * braking**2
    path = Trajectory(times, poses_of(np.outer(x, [1, 0, 0])))
    actor = Actor(Track("1", "CAR", np.array([4.0, 1.8, 1.5]), path, 0.0, 8.0), "scripted")
    cruising, slowing, standing = (motion_of(actor, time, course_of().road) for time in (1.0, 3.0, 6.0))
    assert [set(motion.lamps) for motion in (cruising, slowing, standing)] == [set(), {"brake"}, {"brake"}]
    assert (cruising.distance, cruising.speed, standing.distance, standing.speed) == pytest.approx((10, 10, 30, 0))


def test_in_a_closed_loop_wheels_roll_as_far_as_the_car_goes_and_a_snapshot_keeps_that(tmp_path):
    course = course_of()
    episode = episode_of(course, tmp_path, "actors:\n  - {model: car, start: 40, speed: 8}\n")
    start = episode.traffic.rows["x"][1]
    for _ in range(10):
        episode.step(np.zeros(2))
    restored = TrafficState.restored(course, pickle.loads(pickle.dumps(episode.traffic.snapshot())))
    now, again = (motion_of(next(iter(state.cast_now())), 1.0, course.road) for state in (episode.traffic, restored))
    assert now == again
    assert (now.distance, now.speed) == pytest.approx((episode.traffic.rows["x"][1] - start, 8), rel=0.01)
