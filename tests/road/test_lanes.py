"""The lanes, against streets that are laid out from a closed form and against the generated one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from nerfdrive_plugin.demo import street as demo
from nerfdrive_plugin.demo.paint import ground_colour
from nerfdrive_plugin.finish.ground.evidence import Colours
from nerfdrive_plugin.finish.road_map.infer import evidence_of, road_map_from
from nerfdrive_plugin.geometry.curves import CAR_TURNING_RADIUS_M
from tests.streets import backwards, bend, beside, car_along, course, loop, straight, street_scene

THREE_LANES = {"kerbs": (-2.4, 9.4), "walls": (-5, 12), "solid": (-1.75, 8.75), "broken": (1.75, 5.25)}
"""Of 3.5 m, with the first on the course itself."""


def lanes_of(places, **layout):
    return checked(road_map_from(evidence_of(*street_scene(places, **layout))))


def headings_of(lane):
    x, y = np.gradient(lane.centre[:, :2], axis=0).T
    return np.unwrap(np.arctan2(y, x))


def border_of(lane, side):
    """On its left, if `side` is 1."""
    headings = headings_of(lane)
    return lane.centre[:, :2] + side * lane.widths[:, None] / 2 * np.column_stack([-np.sin(headings), np.cos(headings)])


def checked(road_map):
    """The lanes, once they are seen to keep what every map promises."""
    lanes = road_map.lanes
    for number, lane in enumerate(lanes):
        steps = np.linalg.norm(np.diff(lane.centre[:, :2], axis=0), axis=1)
        assert steps.min() > 0.4 and steps.max() < 1.6 and 0 <= lane.confidence <= 1
        assert (np.abs(np.diff(headings_of(lane))) / steps).max() < 1 / CAR_TURNING_RADIUS_M
        assert road_map.ground.beyond_the_edge(lane.centre).max() < -0.9
        assert lane.centre[:, 2] == pytest.approx(road_map.ground.heights.at(lane.centre))
        for successor in (lanes[index] for index in lane.successors):
            assert successor.centre[0] == pytest.approx(lane.centre[-1])
            assert np.cos(headings_of(successor)[0] - headings_of(lane)[-1]) > np.cos(np.radians(12))
        for side, index in ((1, lane.left), (-1, lane.right)):
            if index is not None:
                other = lanes[index]
                to_its_ends = np.linalg.norm(other.centre[[0, -1]] - lane.centre[0], axis=1)
                way = 1 if to_its_ends[0] < to_its_ends[1] else -1
                assert number == (other.right if side == way else other.left)
                # Both lie on one line. Where the recording car changed lane, their points are a little staggered on it.
                x, y = (border_of(other, -side * way)[::way] - border_of(lane, side)).T
                across = y * np.cos(headings_of(lane)) - x * np.sin(headings_of(lane))
                assert np.abs(across).max() < 0.1 and np.hypot(x, y).max() < 0.6
    return lanes


def nearest(lanes, places):
    """For each place (x, y, heading): the distance to the nearest centre that runs its way, and that lane's number."""

    def with_direction(points, headings):
        return np.column_stack([points[:, :2], 3 * np.cos(headings), 3 * np.sin(headings)])

    ours = np.vstack([with_direction(lane.centre, headings_of(lane)) for lane in lanes])
    numbers = np.repeat(np.arange(len(lanes)), [len(lane.centre) for lane in lanes])
    apart, found = KDTree(ours).query(with_direction(places, places[:, 2]))
    x, y = (ours[found, :2] - places[:, :2]).T
    across = np.abs(y * np.cos(places[:, 2]) - x * np.sin(places[:, 2]))
    return np.where(apart < across + 1, across, np.inf), numbers[found]


def error(lanes, places):
    return nearest(lanes, places)[0].max()


def lane_at(lanes, x, y, heading=0.0):
    (distance,), (number,) = nearest(lanes, np.array([[x, y, heading]], float))
    assert distance < 0.5
    return number


def reachable(lanes, start):
    found = set()
    waiting = list(lanes[start].successors)
    while waiting:
        number = waiting.pop()
        waiting += [] if number in found else lanes[number].successors
        found.add(number)
    return found


def count_across(lanes, x):
    return sum(lane.centre[:, 0].min() <= x < lane.centre[:, 0].max() for lane in lanes)


def ramp(places, start, end):
    return (1 - np.cos(np.pi * ((places[:, 0] - start) / (end - start)).clip(0, 1))) / 2


@pytest.mark.parametrize("has_lidar", [True, False])
def test_lanes_lie_between_the_lines_and_not_where_the_car_drove(has_lidar):
    street = bend(radius=60, degrees=-45)
    oncoming = car_along(backwards(beside(street, 6.5)))
    scene, setting, lidar = street_scene(beside(street, 0.6), streets=[street], moving=[oncoming], **THREE_LANES)
    lanes = checked(road_map_from(evidence_of(scene, setting, lidar if has_lidar else None)))
    for truth in (street, beside(street, 3.5), backwards(beside(street, 7.0))):
        distances, numbers = nearest(lanes, truth)
        assert distances.max() < 0.2
        assert {lanes[number].source for number in numbers} == {"markings"}
        assert np.concatenate([lanes[number].widths for number in set(numbers)]) == pytest.approx(3.5, abs=0.3)
    own = lanes[lane_at(lanes, 15, 0)]
    assert count_across(lanes, 15) == 3 and own.right is None and own.left == lane_at(lanes, 15, 3.5)
    assert own.confidence > 0.85 > lanes[own.left].confidence > 0.5


def test_a_change_of_lane_does_not_bend_the_lanes():
    street = straight(130)
    lanes = lanes_of(beside(street, 3.5 * ramp(street, 40, 85)), streets=[street], **THREE_LANES)
    assert error(lanes, street) < 0.25 and error(lanes, beside(street, 3.5)) < 0.25
    assert lane_at(lanes, 125, 0) in reachable(lanes, lane_at(lanes, 5, 0))
    assert lane_at(lanes, 125, 3.5) not in reachable(lanes, lane_at(lanes, 5, 0))


def test_overtaking_does_not_turn_the_oncoming_lane_round():
    street = straight(150)
    path = beside(street, 3.5 * (ramp(street, 20, 60) - ramp(street, 85, 125)))
    lanes = lanes_of(path, streets=[street], kerbs=(-1.9, 5.4), broken=[1.75])
    assert error(lanes, street) < 0.3 and error(lanes, backwards(beside(street, 3.5))) < 0.3


@pytest.mark.parametrize("side", [1, -1], ids=["right-hand traffic", "left-hand traffic"])
def test_an_unmarked_street_on_a_hill_is_split_and_the_far_half_comes_the_other_way(side):
    street = bend(radius=25, degrees=70)
    lanes = lanes_of(street, kerbs=sorted((-2 * side, 5 * side)), height=lambda x, y: 0.1 * x + np.sin(y / 15))
    assert error(lanes, beside(street, -0.25 * side)) < 0.3
    assert error(lanes, backwards(beside(street, 3.25 * side))) < 0.3
    own = lanes[lane_at(lanes, 15, 0)]
    other = lanes[own.left if side == 1 else own.right]
    assert (own.source, other.source) == ("traffic", "ground") and other.confidence < 0.3 < own.confidence < 0.75


def test_traffic_shows_that_a_street_is_one_way():
    lanes = lanes_of(straight(60), moving=[car_along(beside(straight(30), 3.3))])
    assert error(lanes, beside(straight(60), 3.25)) < 0.3 and count_across(lanes, 30) == 2


def test_a_narrow_street_has_one_lane():
    lanes = lanes_of(straight(50), kerbs=(-2.0, 2.5))
    assert error(lanes, beside(straight(50), 0.25)) < 0.3 and all(lane.left is lane.right is None for lane in lanes)


def test_a_shoulder_is_no_lane():
    lanes = lanes_of(straight(60), kerbs=(-5.0, 5.6), solid=(-1.75, 5.25), broken=[1.75])
    assert count_across(lanes, 30) == 2 and min(lane.centre[:, 1].min() for lane in lanes) > -0.5


def test_rows_of_parked_cars_are_no_lanes():
    parked = [car_along(np.array([[x, y, 0.0]]), f"{x} {y}") for x in range(-15, 85, 14) for y in (-3.2, 6.4)]
    lanes = lanes_of(straight(60), kerbs=(-5.0, 8.2), parked=parked)
    across = np.concatenate([lane.centre[:, 1] for lane in lanes])
    assert count_across(lanes, 30) == 2 and across.min() > -0.7 and across.max() < 3.9


def test_lanes_go_round_a_block_and_across_themselves():
    street = loop()
    lanes = lanes_of(street)
    oncoming = backwards(beside(street, 3.25))
    assert error(lanes, beside(street, -0.25)) < 0.4 and error(lanes, oncoming) < 0.4
    for truth in (street, oncoming):
        numbers = nearest(lanes, truth[::20])[1]
        assert set(numbers[3:]) <= reachable(lanes, numbers[0])


def test_a_second_lap_adds_no_lanes_and_the_first_closes():
    corner = (19, 90)
    lap = [(25, 0), corner, (20, 0), corner, (50, 0), corner, (20, 0), corner, (25, 0)]
    street = course(*lap)
    lanes = lanes_of(course(*lap, (25, 0), corner, (10, 0)), streets=[street])
    assert all(number in reachable(lanes, number) for number in range(len(lanes)))
    metres = sum(np.linalg.norm(np.diff(lane.centre, axis=0), axis=1).sum() for lane in lanes)
    assert metres == pytest.approx(2 * len(street) - 2 * np.pi * 3, rel=0.03)


def test_a_side_street_that_another_drove_on_has_lanes_and_a_turn_into_it():
    side_street = np.array([[40, y, np.pi / 2] for y in range(-28, 29)])
    lanes = lanes_of(straight(70), streets=[straight(70), side_street], moving=[car_along(side_street)])
    assert error(lanes, beside(side_street, -0.25)) < 0.4 and error(lanes, backwards(beside(side_street, 3.25))) < 0.4
    onward = reachable(lanes, lane_at(lanes, 0, 0))
    assert {lane_at(lanes, 65, 0), lane_at(lanes, 40.2, 25, np.pi / 2)} <= onward


def test_lanes_go_on_round_a_bend_past_the_end_of_the_recording():
    street = bend(radius=60, degrees=45)
    lanes = lanes_of(street[:30], streets=[street], kerbs=(-1.9, 5.4), broken=[1.75])
    assert error(lanes, street[:70]) < 0.4 and error(lanes, backwards(beside(street, 3.5)[:70])) < 0.4


def test_a_car_that_backs_up_and_drives_on_makes_one_road():
    street = straight(60)
    lanes = lanes_of(np.vstack([street[:30], street[28:20:-1], street[20:]]), streets=[street])
    assert error(lanes, street) < 0.4 and count_across(lanes, 25) == 2


def test_the_generated_streets_paint_gives_its_two_lanes():
    """It has a crossing, a bright kerbstone and no kerb. The car drives half a metre off its lane's middle."""

    def course_at(left):
        poses = np.array([demo.road_pose(along, left) for along in range(70)])
        return np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])

    evidence = evidence_of(*street_scene(course_at(-demo.LANE + 0.5), kerbs=(-11, 11), walls=(-11, 11)))
    places = np.random.default_rng(0).uniform((-5, -10), (75, 18), (120_000, 2))
    rgb = np.array([ground_colour(x, y) for x, y in places.tolist()])
    colours = Colours(np.pad(places, ((0, 0), (0, 1))), rgb, np.ones(len(rgb)), np.ones(len(rgb), bool))
    lanes = checked(road_map_from(replace(evidence, colours=colours)))
    assert error(lanes, course_at(-demo.LANE)) < 0.2 and error(lanes, backwards(course_at(demo.LANE))) < 0.2
    assert count_across(lanes, 10) == count_across(lanes, 50) == 2
