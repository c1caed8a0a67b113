"""Scene files of streets that are laid out from a closed form, and not trained."""

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Discs, stacked
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import OpenCvLens
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.file.archive import write_scene
from nerfdrive_plugin.scene.formulas import row_width
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import FEATURES, Beams, LidarModel
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.scene.sky import Sky

SPEED_M_S = 10.0
KERB_M = (-2.0, 5.0)
WALL_M = (-9.0, 9.0)
"""Metres to the left of the recorded path, on its right and on its left."""
KERB_HEIGHT_M = 0.15
PITCH_M = 0.25
LINE_PITCH_M = 0.12
DASH_M = (3.0, 9.0)
"""A broken line's dashes, and their period."""
BODY_FROM_CAMERA = np.array([[0.0, 0, 1, 1.5], [-1, 0, 0, 0], [0, -1, 0, 1.5], [0, 0, 0, 1]])


def straight(length):
    """(N, 3) x, y and heading, for every metre."""
    return np.outer(np.arange(length + 1.0), [1, 0, 0])


def course(*parts):
    """Like `straight`, from parts of (metres, degrees by which the road turns left over them)."""
    turns = np.concatenate([np.full(round(metres), np.radians(degrees) / round(metres)) for metres, degrees in parts])
    headings = np.append(0, turns.cumsum())
    middles = headings[:-1] + turns / 2
    steps = np.column_stack([np.cos(middles), np.sin(middles)])
    return np.column_stack([np.vstack([[0, 0], steps.cumsum(axis=0)]), headings])


def bend(radius, degrees=90):
    return course((30, 0), (radius * np.radians(abs(degrees)), degrees), (30, 0))


def loop():
    """Three left turns round a block, and then across the first street at (30, 0), roughly."""
    corner = (19, 90)
    return course((70, 0), corner, (25, 0), corner, (28, 0), corner, (65, 0))


def beside(places, left):
    """The same course, so many metres to its left. `left` may differ from place to place."""
    x, y, heading = np.transpose(places)
    x = x - left * np.sin(heading)
    y = y + left * np.cos(heading)
    return np.column_stack([x, y, np.unwrap(np.arctan2(np.gradient(y), np.gradient(x)))])


def backwards(places):
    return places[::-1] + [0, 0, np.pi]


def car_along(places, name="car"):
    """The track of a car that drove through the places or, given only one, that is parked there."""
    times = np.arange(len(places)) / SPEED_M_S
    size = np.array([4.4, 1.8, 1.5])
    last_time = times[-1] if len(places) > 1 else 100.0
    return Track(name, "CAR", size, Trajectory(times, poses_of(places, size[2] / 2)), 0.0, last_time)


def poses_of(places, height=0.0):
    x, y, heading = np.transpose(places)
    poses = np.tile(np.eye(4), (len(x), 1, 1))
    poses[:, 0, 0] = poses[:, 1, 1] = np.cos(heading)
    poses[:, 1, 0], poses[:, 0, 1] = np.sin(heading), -np.sin(heading)
    poses[:, :3, 3] = np.column_stack([x, y, np.full(len(x), height)])
    return poses


def _poses_along(places, pitch):
    """Along a street and 20 m past its ends. Also returns how far along each lies."""
    along = np.arange(-20, len(places) + 20, pitch)
    x, y, heading = (np.interp(along, np.arange(len(places)), column) for column in places.T)
    beyond = along - along.clip(0, len(places) - 1)
    return poses_of(np.column_stack([x + beyond * np.cos(heading), y + beyond * np.sin(heading), heading])), along


def _swept(poses, section):
    """Rows of a point and a normal, at each pose."""
    points = (section[:, :3] @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]).reshape(-1, 3)
    normals = (section[:, 3:] @ poses[:, :3, :3].transpose(0, 2, 1)).reshape(-1, 3)
    return np.hstack([points, normals])


def _surfaces(streets, kerbs, walls, solid, broken):
    """The ground, the walls and the paint, swept along each street. Where streets cross, only the road is left."""
    lefts = np.arange(walls[0], walls[1], PITCH_M) + PITCH_M / 2
    ground = [(0, left, 0 if kerbs[0] < left < kerbs[1] else KERB_HEIGHT_M, 0, 0, 1) for left in lefts]
    upright = [(0, wall, height, 0, 1, 0) for wall in walls for height in np.arange(0.2, 2.5, PITCH_M)]
    rows = np.vstack(
        [_swept(_poses_along(street, PITCH_M)[0], np.array(ground + upright, float)) for street in streets]
    )
    is_road = rows[:, 2] == 0
    if len(streets) > 1 or np.ptp(streets[0][:, 2]) > np.pi:
        to_a_road, _ = KDTree(rows[is_road, :2]).query(rows[:, :2], distance_upper_bound=PITCH_M)
        rows = rows[is_road | (to_a_road > 0.8 * PITCH_M)]

    paint = [np.empty((0, 6))]
    for street in streets:
        poses, along = _poses_along(street, LINE_PITCH_M)
        for offsets, painted in ((solid, poses), (broken, poses[along % DASH_M[1] < DASH_M[0]])):
            paint += [_swept(painted, np.array([[0, left, 0, 0, 0, 1.0]])) for left in offsets]
    paint = np.vstack(paint)
    greys = np.append(np.where(rows[:, 2] == 0, 0.3, 0.6), np.full(len(paint), 0.9))
    spacing = np.append(np.full(len(rows), PITCH_M), np.full(len(paint), LINE_PITCH_M))
    rows = np.vstack([rows, paint])
    return Discs(rows[:, :3], rows[:, 3:], greys[:, None] * np.ones(3), spacing)


def _climbing(poses, height):
    """Lifted and tilted onto the ground z = height(x, y)."""
    x, y = poses[:, :2, 3].T
    up = np.column_stack([height(x - 0.5, y) - height(x + 0.5, y), height(x, y - 0.5) - height(x, y + 0.5), 0 * x + 1])
    left = np.cross(up, poses[:, :3, 0])
    axes = np.stack([np.cross(left, up), left, up], axis=2)
    result = poses.copy()
    result[:, :3, :3] = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    result[:, 2, 3] += height(x, y)
    return result


def street_scene(
    places, kerbs=KERB_M, walls=WALL_M, moving=(), parked=(), solid=(), broken=(), streets=None, height=None
):
    """A scene, its setting and its LiDAR. The car was recorded at those `places`, a metre apart.

    `moving` and `parked` are tracks. `solid` and `broken` are painted lines, in metres to the left. All is laid out
    along the `streets`, which are the car's own course unless given. `height(x, y)` lifts the street and that car.
    """
    times = np.arange(len(places)) / SPEED_M_S
    discs = _surfaces(streets or [places], kerbs, walls, solid, broken)
    on_road = discs.points[:, 2] == 0
    poses = poses_of(places)
    if height:
        discs.points[:, 2] += height(*discs.points[:, :2].T)
        poses = _climbing(poses, height)
    gaussians = Gaussians(0, view_distance=60.0, focal=40.0)
    gaussians.replace(
        table=stacked([discs.rows()], row_width(0)),
        group=torch.zeros(len(discs)),
        distance=torch.full((len(discs),), 5.0),
        on_road=torch.from_numpy(on_road),
        coverage=torch.zeros(len(discs), 5),
    )
    sky = Sky(np.array([0.0, 0, 1]))
    sky.coverage = np.zeros((96, 192), np.float32)
    lens = OpenCvLens(64, 40, 40.0, 40.0, 31.5, 19.5)
    rig = Rig(Trajectory(times, poses), BODY_FROM_CAMERA[None], times, times)
    scene = Scene([lens], rig, gaussians, sky, Actors(list(moving), times[-1]), None, None, None, True, True)
    frames = list(range(len(times)))
    setting = Setting("street", ["front"], [None], 1.0, frames, 0.0, np.eye(4), Vehicle(), list(parked), False)
    beams = Beams.even(lasers=16, lowest=-15, highest=2, steps=360, position=(1, 0, 1.8))
    always_returns = np.eye(FEATURES)[0]
    return scene, setting, LidarModel("lidar", discs.surfels(), beams, always_returns)


def write_street(path, places, kerbs=KERB_M, walls=WALL_M, moving=(), parked=(), **layout):
    """The scene file of a `street_scene`."""
    write_scene(path, *street_scene(places, kerbs, walls, moving, parked, **layout))
    return path
