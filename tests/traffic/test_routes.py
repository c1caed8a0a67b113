"""Routes on bent and sloping roads, whose true shape is a closed form."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees
from nerfdrive_plugin.road.road import Road
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.road.route import Route
from nerfdrive_plugin.traffic.scenario.routes import RoutePlan, route_poses

TIMES = np.arange(-10, 400) * 0.02
bends = st.floats(-0.02, 0.02).filter(lambda curvature: abs(curvature) > 1e-3)
grades = st.floats(-0.1, 0.1)


def on_arc(along, left, curvature, grade, turn=0.0):
    yaw = curvature * along
    x, y = (1 / curvature - left) * np.sin(yaw), 1 / curvature - (1 / curvature - left) * np.cos(yaw)
    turns = [rotation_from_degrees(np.degrees(a), -np.degrees(np.arctan(grade))) for a in yaw]
    return pose_from(np.array(turns) @ rotation_from_degrees(turn), np.column_stack([x, y, grade * along]))


def road_of(curvature, grade):
    poses = on_arc(np.arange(0, 100.0), 0.0, curvature, grade)
    poses[:, :3, 3] += np.random.default_rng(0).normal(0, 0.02, (100, 3))
    return Road(Route(poses), RoadMap.unknown())


def assert_drivable(poses):
    steps = np.diff(poses[:, :2, 3], axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    yaws = np.unwrap(np.arctan2(poses[:, 1, 0], poses[:, 0, 0]))
    assert (np.abs(np.diff(yaws)) <= lengths / 4.9 + 1e-9).all()
    assert (np.abs(steps[:, 0] * np.sin(yaws[1:]) - steps[:, 1] * np.cos(yaws[1:])) <= 0.1 * lengths + 1e-9).all()


@given(bends, grades, st.floats(0, 9), st.floats(0.5, 4), st.floats(-3.5, 3.5), st.floats(0.5, 6))
def test_a_car_that_changes_lane_and_stops_turns_no_tighter_than_it_can(bend, grade, speed, stop, lane, seconds):
    plan = RoutePlan(14.0, np.array([[0, speed], [stop, 0]]), np.array([[0.3, lane], [seconds, 0]]))
    poses = route_poses(plan, road_of(bend, grade), TIMES, on_arc(5 + 6 * TIMES, 0.0, bend, grade))
    assert_drivable(poses)
    if seconds < stop / 2 and speed * stop > 20:
        truth = on_arc(np.array([14 + speed * stop / 2]), 0.0, bend, grade)[0]
        assert poses[-1, :3, 0] @ truth[:3, 0] > 0.95


@given(bends, grades, st.sampled_from([0.0, 3.0]), st.sampled_from([0.0, 180.0]))
def test_a_new_speed_keeps_the_direction_and_the_lane(bend, grade, speed, turn):
    sign = -1 if turn else 1
    recorded = on_arc(50 + sign * 5 * TIMES, 3.0, bend, grade, turn)
    poses = route_poses(RoutePlan(speed=np.array([[0, speed]])), road_of(bend, grade), TIMES, recorded)
    truth = on_arc(50 + sign * speed * TIMES, 3.0, bend, grade, turn)
    assert np.abs(poses[:, :3, 3] - truth[:, :3, 3]).max() < 0.4
    assert (poses[:, :3, 0] * truth[:, :3, 0]).sum(axis=1).min() > 0.995


def test_a_car_that_crosses_the_road_goes_on_crossing():
    recorded = pose_from(np.array([rotation_from_degrees(90)] * len(TIMES)), np.outer(TIMES, [0, 5, 0]) + [20, -9, 0])
    poses = route_poses(RoutePlan(speed=np.array([[0, 2.0]])), road_of(0.002, 0), TIMES, recorded)
    assert np.allclose(poses[:, :2, 3], np.outer(TIMES, [0, 2]) + [20, -9], atol=0.05)


@given(st.integers(0, 1000))
def test_any_waypoints_give_a_route_that_a_car_can_drive(seed):
    table = np.column_stack([np.arange(5) * 2.0, np.random.default_rng(seed).uniform(0, 20, (5, 2))])
    recorded = on_arc(0 * TIMES, 0.0, 0.01, 0.05)
    assert_drivable(route_poses(RoutePlan(waypoints=table), road_of(0.01, 0.05), TIMES, recorded))
