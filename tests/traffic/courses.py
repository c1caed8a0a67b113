"""Courses whose map is written down, and not inferred."""

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.traffic.cast import Cast
from nerfdrive_plugin.traffic.course import Course
from nerfdrive_plugin.traffic.episode import Episode
from tests.streets import SPEED_M_S, poses_of, straight

LANE_M = 3.5
SIZES = {"car": (4.0, 1.8, 1.5), "van": (5.2, 2.0, 2.15), "pedestrian": (0.8, 0.6, 1.75), "cyclist": (1.8, 0.6, 1.75)}


class Sizes:
    """Stands in for the library of assets."""

    def describe(self, asset):
        return asset.name.upper(), np.array(SIZES[asset.name])

    def notes(self, model):
        return ()

    def sides_seen(self, track, ego, times):
        return None

    def best_cars(self, scenes, sides):
        return []

    def settle_looks(self, cast, ego, times):
        pass


def lane_along(places, left=0.0, backwards=False, **links):
    centre = (poses_of(places) @ [0, left, 0, 1])[:: -1 if backwards else 1, :3]
    links = {"left": None, "right": None, "successors": ()} | {key.removesuffix("_lane"): v for key, v in links.items()}
    return Lane(centre, np.full(len(centre), LANE_M), confidence=1.0, source="given", **links)


def three_lanes(places):
    """The ego's, one to its left that runs its way, and an oncoming one beyond that."""
    return (
        lane_along(places, left_lane=1),
        lane_along(places, LANE_M, left_lane=2, right_lane=0),
        lane_along(places, 2 * LANE_M, backwards=True, left_lane=1),
    )


def wall(start, end):
    return np.linspace(start, end, int(40 * np.hypot(*np.subtract(end, start))))


def course_of(places=None, lanes=None, moving=(), parked=(), walls=()):
    """All the ground is level and drivable. The recording car went through the `places` at `SPEED_M_S`."""
    places = straight(200) if places is None else places
    tiles = np.array([[i, j] for i in (-1, 0) for j in (-1, 0)])
    heights, edges = (Grid(2000.0, tiles, np.full((4, 2, 2), value, np.float32)) for value in (0, -5))
    ground = Ground(heights, edges, np.concatenate([np.empty((0, 2)), *walls]))
    road_map = RoadMap(ground, (lane_along(places),) if lanes is None else lanes)
    times = np.arange(len(places)) / SPEED_M_S
    return Course(Trajectory(times, poses_of(places)), times, Vehicle(), Cast(moving, parked), road_map, Sizes)


def track_of(name, start, velocity=(0, 0), span=(0, 20), kind="car"):
    """It is at `start` at time 0, and labelled during the `span`."""
    times = np.arange(span[0], span[1] + 0.01, 0.5)
    heading = np.full(len(times), np.arctan2(velocity[1], velocity[0]))
    size = np.array(SIZES[kind])
    poses = poses_of(np.column_stack([start + np.outer(times, velocity), heading]), size[2] / 2)
    return Track(name, kind.upper(), size, Trajectory(times, poses), *span)


def episode_of(course, folder=None, text=None, seed=0, **options):
    if text:
        (folder / "mine.yaml").write_text(text)
    return Episode(course, text and folder / "mine.yaml", np.random.default_rng(seed), **options)


def history(episode, driver, steps=None):
    """The table at each step, (steps, K)."""
    rows = [episode.traffic.rows.copy()]
    while not episode.ended and len(rows) <= (steps or np.inf):
        episode.step(driver(episode))
        rows.append(episode.traffic.rows.copy())
    return np.array(rows)


def standing(_):
    return -8.0, 0.0
