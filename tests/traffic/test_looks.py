"""What the seed and a scenario's keys decide about the looks of shipped actors."""

import numpy as np
import pytest
import yaml

from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.scenario.look_keys import looks_of
from tests.streets import straight
from tests.traffic.courses import course_of, episode_of, three_lanes

TWO = "actors: [{model: car, start: [40, 60], speed: 0%s}, {model: pedestrian, start: [70, 90], speed: 0}]"


@pytest.fixture(scope="module")
def course():
    return course_of(lanes=three_lanes(straight(200)))


def looks(course, folder, text, seed=0):
    return looks_of(episode_of(course, folder, text, seed).traffic.cast)


def test_the_seed_varies_looks_and_draws_its_numbers_as_if_there_were_none(course, tmp_path):
    drawn = []
    for seed in range(12):
        episode = episode_of(course, tmp_path, TWO % "", seed)
        random = np.random.default_rng(seed)
        assert episode.traffic.rows["x"][1:] == pytest.approx(
            [random.uniform(40, 60), random.uniform(70, 90)], abs=0.01
        )
        drawn.append(looks_of(episode.traffic.cast))
    cars, people = zip(*drawn)
    assert len({car["shape"] for car in cars}) > 2 and len({car["colour"] for car in cars}) > 3
    assert len({person["clothes"] for person in people}) > 2
    assert looks(course, tmp_path, TWO % "", 3) == drawn[3]


def test_a_key_fixes_only_what_it_names(course, tmp_path):
    car, person = looks(course, tmp_path, TWO % "")
    assert looks(course, tmp_path, TWO % ", colour: '#FF00aa'") == [car | {"colour": "#ff00aa"}, person]


def test_recorded_looks_are_a_scenarios_keys(course, tmp_path):
    recorded = looks(course, tmp_path, TWO % "", seed=1)
    again = [look | {"start": 40 + 20 * i, "speed": 0} for i, look in enumerate(recorded)]
    assert looks(course, tmp_path, yaml.safe_dump({"actors": again}), seed=2) == recorded


def test_background_traffic_is_varied(course, tmp_path):
    traffic = looks(course, tmp_path, "traffic: {vehicles: 8, speed: 6}")
    assert len(traffic) == 8 and len({(one["shape"], one["colour"]) for one in traffic}) > 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (("model: car", "colour: gray"), "line 5.*grey"),
        (("model: car", "colour: #ff0000"), "starts a comment.*in quotes"),
        (("model: car", "colour: [red]"), "single value"),
        (("model: van", "shape: saloon"), "van, minibus"),
        (("model: car", "clothes: coat"), "only with a person"),
        (("model: cyclist", "clothes: coat"), "jacket, t-shirt, shorts"),
        (("model: car", "variant: 1.5"), "whole number"),
        (("model: car", "variant: 1000"), "0 to 999"),
        (("clone: car", "colour: red"), "only with a shipped model"),
    ],
)
def test_a_wrong_look_is_named(course, tmp_path, keys, message):
    with pytest.raises(NerfdriveError, match=f"(?s){message}"):
        looks(course, tmp_path, "\n    ".join(["actors:\n  - start: 30", "speed: 0", *keys]))
