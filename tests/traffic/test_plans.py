"""Which answers are plans, and what is said of the others."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nerfdrive_plugin.support.answers import array_from
from nerfdrive_plugin.traffic.ego.bicycle import EgoState
from nerfdrive_plugin.traffic.ego.control import Command, action_from
from nerfdrive_plugin.traffic.ego.plans import check_answer

AXLE = np.zeros(2)


def at_once(answer, speed):
    values = array_from(answer)
    check_answer(values, speed)
    ego = EgoState(0.0, 0.0, 0.0, speed)
    return action_from(Command(values, 0.0, ego, 0.0), 0.0, ego, AXLE)


def arc(seconds, speed, acceleration, curvature):
    """x, y and heading."""
    seconds = np.minimum(seconds, speed / -acceleration) if acceleration < 0 else seconds
    heading = curvature * (speed * seconds + acceleration * seconds**2 / 2)
    return np.column_stack([np.sin(heading) / curvature, (1 - np.cos(heading)) / curvature, heading])


curvatures = st.floats(-0.03, 0.03).filter(lambda value: abs(value) > 1e-6)
clocks = st.builds(lambda hertz, rows: np.arange(1, rows + 1) / hertz, st.sampled_from([2, 3, 10]), st.integers(3, 12))


@given(clocks, st.floats(0, 30), st.floats(-6, 2), curvatures)
def test_a_plan_is_taken_at_any_speed(seconds, speed, acceleration, curvature):
    plan = np.column_stack([seconds, arc(seconds, speed, acceleration, curvature)[:, :2]]).astype(np.float32)
    assert np.isfinite(at_once(plan, speed)).all()


@given(st.floats(0.01, 30))
def test_the_route_with_a_time_for_each_metre_is_a_plan(speed):
    metres = np.arange(1.0, 41)
    acceleration, _ = at_once(np.column_stack([metres / speed, metres, 0 * metres]), speed)
    assert acceleration == pytest.approx(0, abs=1e-6)


@given(st.floats(3, 30), st.floats(0, 2), curvatures)
def test_places_with_headings_are_refused(speed, acceleration, curvature):
    with pytest.raises(ValueError, match="x, y and heading"):
        at_once(arc(np.arange(1, 9) / 2, speed, acceleration, curvature), speed)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ([[1e-200, 0, 0]], "seconds must rise"),
        ([[1, 5, 0], [1, 6, 0]], "seconds must rise"),
        ([[1, 1e308, 1e308]], "another frame or unit"),
        ([[0.5, 1772.5, 866.3], [1, 1776.5, 866.3]], "another frame or unit"),
        ([[500, 4, 0], [1000, 8, 0]], "milliseconds"),
        ([[4, 0, 0.5], [8, 0, 1], [12, 0, 1.5]], "x, y and seconds"),
        ([[4, 0], [8, 0], [12, 0]], "column of seconds"),
        ([[0.0, 0.1]], "batch"),
        (None, "must be numbers"),
        ((np.nan, 0), "NaN"),
    ],
)
def test_what_cannot_be_a_plan_is_refused_with_its_likely_cause(answer, words):
    with pytest.raises(ValueError, match=words):
        at_once(answer, 8.0)
