"""Which pinholes stand in for a real lens."""

import math

import numpy as np

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import rotation_from_vector

Turn = tuple[float, float, float]
CUBE_FACES: dict[str, Turn] = {
    "centre": (0.0, 0.0, 0.0),
    "left": (0.0, -math.pi / 2, 0.0),
    "right": (0.0, math.pi / 2, 0.0),
    "up": (math.pi / 2, 0.0, 0.0),
    "down": (-math.pi / 2, 0.0, 0.0),
    "back": (0.0, math.pi, 0.0),
}
COVERAGE = 0.93
"""The share of a wide camera's usable pixels that its views hold. The rest would cost more pixels than all of these."""


def training_views(lens: Lens, usable: np.ndarray | None) -> dict[str, Pinhole]:
    """Pinholes by name. A single view has the empty name.

    A pinhole lens keeps its size and intrinsics. Another moderate lens becomes one view, and a fisheye the faces of a
    cube, each cropped to what is usable. Both have the resolution of the lens's centre.
    """
    if lens.is_perspective:
        return {"": _undistorted(lens)}
    directions = _directions_seen(lens, usable)
    if not lens.is_fisheye:
        return {"": _enclosing(lens, _without_rim(directions), CUBE_FACES["centre"])}
    faces = _by_face(directions)
    for name in sorted(faces, key=lambda name: len(faces[name])):
        if sum(len(held) for other, held in faces.items() if other != name) >= (1 + COVERAGE) / 2 * len(directions):
            del faces[name]
    return {name: _enclosing(lens, held, CUBE_FACES[name]) for name, held in faces.items()}


def covering_views(lens: Lens) -> list[Pinhole]:
    """Pinholes that together hold every pixel of `lens`, with a margin to interpolate in."""
    if lens.is_perspective and not any(lens.distortion):
        return [_undistorted(lens)]
    directions = _directions_seen(lens, None)
    faces = {"centre": directions} if directions[:, 2].min() > 0.55 else _by_face(directions)
    views = [_enclosing(lens, held, CUBE_FACES[name]) for name, held in faces.items()]
    margin = 2 + lens.width // 60
    return [view.window(-margin, -margin, view.width + 2 * margin, view.height + 2 * margin) for view in views]


def one_size(views: list[Pinhole]) -> list[list[Pinhole]]:
    """Each view as one or more tiles, all of the same size: the largest view's, halved while that wastes too much."""
    width = max(view.width for view in views)
    height = max(view.height for view in views)
    while True:
        tiles = [_tiles(view, width, height) for view in views]
        if sum(map(len, tiles)) * width * height <= 2.5 * sum(view.width * view.height for view in views):
            return tiles
        width = (width + 1) // 2
        height = (height + 1) // 2


def _tiles(view: Pinhole, width: int, height: int) -> list[Pinhole]:
    across = math.ceil(view.width / width)
    down = math.ceil(view.height / height)
    left = (view.width - across * width) // 2
    top = (view.height - down * height) // 2
    return [view.window(left + i * width, top + j * height, width, height) for j in range(down) for i in range(across)]


def _undistorted(lens: Lens) -> Pinhole:
    return Pinhole(lens.width, lens.height, lens.fx, lens.fy, lens.cx + 0.5, lens.cy + 0.5)


def _directions_seen(lens: Lens, usable: np.ndarray | None) -> np.ndarray:
    pixels = lens.sample_pixels(240)
    directions, seen = lens.unproject(pixels)
    if usable is not None:
        columns, rows = np.moveaxis(pixels.round().astype(int), -1, 0)
        seen &= usable[rows, columns]
    return directions[seen]


def _by_face(directions: np.ndarray) -> dict[str, np.ndarray]:
    axes = rotation_from_vector(np.array(list(CUBE_FACES.values())))[:, :, 2]
    nearest = (directions @ axes.T).argmax(axis=1)
    return {name: directions[nearest == i] for i, name in enumerate(CUBE_FACES) if (nearest == i).any()}


def _without_rim(directions: np.ndarray) -> np.ndarray:
    """Shrinks the rectangle around the directions, always at the side that frees the most area for the fewest."""
    wanted = COVERAGE * len(directions)
    batch = max(1, len(directions) // 500)
    directions = directions[directions[:, 2] > 0.1]
    while len(directions) - batch >= wanted:
        plane = directions[:, :2] / directions[:, 2:]
        trials = [np.argpartition(sign * plane[:, axis], batch)[batch:] for axis in (0, 1) for sign in (1, -1)]
        directions = directions[min(trials, key=lambda kept: np.ptp(plane[kept], axis=0).prod())]
    return directions


def _enclosing(lens: Lens, directions: np.ndarray, turn: Turn) -> Pinhole:
    """The smallest view that holds the directions, with at most 2.5 times the lens's pixels."""
    local = directions @ rotation_from_vector(np.array(turn))
    plane = local[:, :2] / local[:, 2:]
    focal = lens.central_focal
    area = max(float((np.ptp(plane, axis=0) * focal).prod()), 1.0)
    focal *= min(1.0, math.sqrt(2.5 * lens.width * lens.height / area))
    low = np.floor(plane.min(axis=0) * focal)
    high = np.ceil(plane.max(axis=0) * focal)
    width, height = (max(1, int(size)) for size in high - low)
    return Pinhole(width, height, float(focal[0]), float(focal[1]), float(-low[0]), float(-low[1]), turn)
