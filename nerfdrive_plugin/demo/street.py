"""The demo's world: a winding street of boxes and balls, in metres east, north and up."""

import math

import numpy as np

HOUSE, CAR, GLASS, LEAVES, PLAIN = range(5)
"""Materials. Leaves are ellipsoids; all else is a box."""
CENTRE = 0
HALF = 3
YAW = 6
PAINT = 7
MATERIAL = 10
VELOCITY = 11
"""Where each part starts in a solid's row."""
BEND_WIDTH = 7.0
BEND_LENGTH = 32.0
LANE = 1.75
KERB = 5.6
CAR_SIZE = (4.3, 1.8, 1.5)

_WALLS = [(0.86, 0.72, 0.52), (0.72, 0.36, 0.28), (0.88, 0.86, 0.8), (0.55, 0.66, 0.72), (0.8, 0.6, 0.56)]
_CARS = [(0.75, 0.1, 0.1), (0.12, 0.25, 0.62), (0.85, 0.85, 0.87), (0.16, 0.42, 0.28), (0.22, 0.22, 0.25)]
Solid = list[float]


def road_pose(along: float, left: float = 0.0) -> np.ndarray:
    """world_from_road at `along` metres east, `left` of the centre line, facing along the road."""
    heading = math.atan(BEND_WIDTH / BEND_LENGTH * math.cos(along / BEND_LENGTH))
    cos = math.cos(heading)
    sin = math.sin(heading)
    north = BEND_WIDTH * math.sin(along / BEND_LENGTH)
    return np.array([[cos, -sin, 0, along - left * sin], [sin, cos, 0, north + left * cos], [0, 0, 1, 0], [0, 0, 0, 1]])


def solid(
    pose: np.ndarray, centre: tuple[float, ...], size: tuple[float, ...], paint: tuple[float, ...], material: int
) -> Solid:
    yaw = math.atan2(pose[1, 0], pose[0, 0])
    return [*(pose @ [*centre, 1])[:3], *(np.array(size) / 2), yaw, *paint, material, 0.0, 0.0, 0.0]


def car(pose: np.ndarray, paint: tuple[float, ...]) -> list[Solid]:
    length, width, _ = CAR_SIZE
    wheels = [solid(pose, (x, 0, 0.3), (0.62, width + 0.02, 0.6), (0.06, 0.06, 0.06), PLAIN) for x in (-1.35, 1.35)]
    return [
        solid(pose, (0, 0, 0.62), (length, width, 0.66), paint, CAR),
        solid(pose, (-0.25, 0, 1.2), (2.3, width - 0.2, 0.5), (0.13, 0.18, 0.24), GLASS),
        solid(pose, (-0.25, 0, 1.47), (2.3, width - 0.2, 0.06), paint, PLAIN),
        *wheels,
    ]


def build_street(length: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """The solids from behind the start to past the end, sorted eastwards, and the parked cars' poses.

    A longer street begins with the shorter one.
    """
    solids = []
    parked = []
    for lot in range(-5, math.ceil(length / 12) + 12):
        for side in (-1, 1):
            random = np.random.default_rng([lot + 100, side + 1])
            height = 3.0 * random.integers(2, 5) + 0.6
            depth = 9.0
            house = road_pose(12.0 * lot, side * (KERB + 3.2 + depth / 2 + random.uniform(0, 1.5)))
            solids.append(solid(house, (0, 0, height / 2), (11.6, depth, height), _WALLS[random.integers(5)], HOUSE))
            solids.append(solid(house, (0, 0, height + 0.2), (12.0, depth + 0.7, 0.4), (0.36, 0.24, 0.2), PLAIN))
            kerb = road_pose(12.0 * lot + random.uniform(3, 9), side * (KERB + 0.9))
            if random.random() < 0.55:
                solids.append(solid(kerb, (0, 0, 1.4), (0.26, 0.26, 2.8), (0.3, 0.2, 0.13), PLAIN))
                solids.append(solid(kerb, (0, 0, 4.0), (3.2, 3.2, 3.0), (0.24, 0.46, 0.17), LEAVES))
            else:
                solids.append(solid(kerb, (0, 0, 2.5), (0.13, 0.13, 5.0), (0.25, 0.27, 0.3), PLAIN))
                solids.append(solid(kerb, (0, -side * 0.5, 5.0), (0.25, 1.2, 0.14), (0.8, 0.8, 0.74), PLAIN))
            if random.random() < 0.6:
                parked.append(road_pose(12.0 * lot + random.uniform(-2, 2), side * (KERB - 1.0)))
                solids += car(parked[-1], _CARS[random.integers(5)])
    return np.array(sorted(solids)), parked


def moving_car_poses(time: float, speed: float) -> list[np.ndarray]:
    """One car pulls away ahead in the same lane, and one comes the other way."""
    return [road_pose(11.0 + 1.15 * speed * time, -LANE), road_pose(48.0 - 7.0 * time, LANE) @ np.diag([-1, -1, 1, 1])]


def moving_cars(time: float, speed: float) -> np.ndarray:
    def at(moment: float) -> np.ndarray:
        poses = zip(moving_car_poses(moment, speed), [(0.95, 0.72, 0.08), (0.1, 0.6, 0.7)])
        return np.array([part for pose, paint in poses for part in car(pose, paint)])

    solids = at(time)
    solids[:, VELOCITY:] = (at(time + 1e-3) - solids)[:, CENTRE:HALF] / 1e-3
    return solids
