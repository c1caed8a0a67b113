"""A piece of a model: loose triangles of one material, which can be bent and cut."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

X = 0
Y = 1
Z = 2
REST_X = 3
REST_Y = 4
REST_Z = 5
POINT = slice(0, 3)
REST = slice(3, 6)
"""Where a corner was before its part was bent. An outline that is cut there follows the bend."""
NORMAL = slice(6, 9)
COLOUR = slice(9, 12)
UV = slice(12, 14)
BONE = 14
"""A place in the part's chain of bones. Between two whole numbers, the corner follows both."""
COLUMNS = 15
SLOPE_STEP_M = 0.015
"""A bend's slope is taken over this distance each way, so that a crease shades softly."""
MIN_AREA_M2 = 1e-8
"""A cut leaves slivers, and smaller ones than this are dropped."""

Region = list[np.ndarray]
"""Half-spaces (COLUMNS + 1,). A corner c is inside if h[:-1] @ c <= h[-1] for each h."""
Bounds = tuple[float, float, float, float]
"""Left, bottom, right and top."""


@dataclass(frozen=True, eq=False)
class Part:
    corners: np.ndarray
    """(F, 3, COLUMNS), anticlockwise from outside."""
    material: str
    bones: tuple[int, ...] = (0,)

    @property
    def points(self) -> np.ndarray:
        return self.corners[..., POINT]

    @property
    def normals(self) -> np.ndarray:
        return self.corners[..., NORMAL]

    def made_of(self, material: str) -> "Part":
        return replace(self, material=material)

    def on(self, *bones: int, place: ArrayLike = 0.0) -> "Part":
        return replace(self.with_columns(BONE, place), bones=bones)

    def with_columns(self, columns: slice | int, values: ArrayLike) -> "Part":
        corners = self.corners.copy()
        corners[..., columns] = values
        return replace(self, corners=corners)

    def only(self, chosen: np.ndarray) -> "Part":
        return replace(self, corners=self.corners[chosen])

    def shaded(self, brightness: ArrayLike) -> "Part":
        """By one factor, or by one (F, 3) for each corner."""
        return self.with_columns(COLOUR, self.corners[..., COLOUR] * np.asarray(brightness)[..., None])

    def moved(self, offset: ArrayLike, rotation: np.ndarray | None = None) -> "Part":
        """Turned about the origin first."""
        rotation = np.eye(3) if rotation is None else rotation
        turned = self.with_columns(NORMAL, self.normals @ rotation.T)
        return turned.with_columns(POINT, self.points @ rotation.T + np.asarray(offset))

    def mirrored(self) -> "Part":
        """Left for right."""
        corners = self.corners[:, ::-1].copy()
        corners[..., [Y, NORMAL.start + Y]] *= -1
        return replace(self, corners=corners)

    def bent(self, bend: Callable[[np.ndarray], np.ndarray]) -> "Part":
        """`bend` maps points (N, 3). Normals go by the cofactors of its Jacobian."""
        points = self.points.reshape(-1, 3)
        dx, dy, dz = (bend(points + step) - bend(points - step) for step in SLOPE_STEP_M * np.eye(3))
        cofactors = np.stack([np.cross(dy, dz), np.cross(dz, dx), np.cross(dx, dy)], axis=1)
        normals = unit(np.einsum("ni,nij->nj", self.normals.reshape(-1, 3), cofactors))
        shape = self.points.shape
        return self.with_columns(POINT, bend(points).reshape(shape)).with_columns(NORMAL, normals.reshape(shape))

    def mapped(self, across: int, up: int, bounds: Bounds) -> "Part":
        """With a texture that fills the bounds, in those two columns."""
        left, bottom, right, top = bounds
        u = (self.corners[..., across] - left) / (right - left)
        v = (top - self.corners[..., up]) / (top - bottom)
        return self.with_columns(UV, np.stack([u, v], axis=-1))

    def split(self, region: Region) -> tuple["Part", "Part"]:
        """What is inside, and what is outside."""
        spaces = np.array(region)
        inside = self.corners
        outside = []
        for space in spaces:
            is_clear = (inside @ spaces[:, :-1].T >= spaces[:, -1] - 1e-9).all(axis=1).any(axis=1)
            outside.append(inside[is_clear])
            inside, beyond = _halves(inside[~is_clear], space)
            outside.append(beyond)
        return replace(self, corners=inside), replace(self, corners=np.concatenate(outside))


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-24)[..., None]


def part_from_grid(points: np.ndarray, normals: np.ndarray, material: str) -> Part:
    """Of (rows, columns, 3). A texture spans it once, with its top at the first row."""
    rows, columns, _ = points.shape
    grid = np.zeros((rows, columns, COLUMNS))
    grid[..., POINT] = grid[..., REST] = points
    grid[..., NORMAL] = unit(normals)
    grid[..., COLOUR] = 1.0
    grid[..., UV] = np.stack(np.meshgrid(np.linspace(0, 1, columns), np.linspace(0, 1, rows)), axis=-1)
    a = grid[:-1, :-1]
    b = grid[:-1, 1:]
    c = grid[1:, 1:]
    d = grid[1:, :-1]
    corners = np.concatenate([np.stack(triangle, axis=2) for triangle in ((a, b, c), (a, c, d))])
    corners = _without_slivers(corners.reshape(-1, 3, COLUMNS))
    is_clockwise = (_areas(corners) * corners[..., NORMAL].sum(axis=1)).sum(axis=1) < 0
    corners[is_clockwise] = corners[is_clockwise, ::-1]
    return Part(corners, material)


def joined(parts: Sequence[Part]) -> Part:
    """With the first one's material and bones."""
    return replace(parts[0], corners=np.concatenate([part.corners for part in parts]))


def below(column: int, value: float) -> Region:
    return [np.append(np.eye(COLUMNS)[column], value)]


def above(column: int, value: float) -> Region:
    return [-below(column, value)[0]]


def left_of(across: int, up: int, start: ArrayLike, end: ArrayLike) -> Region:
    """Of the line through two points in those columns."""
    step = unit(np.subtract(end, start))
    space = np.zeros(COLUMNS + 1)
    space[[across, up]] = step[1], -step[0]
    space[-1] = space[[across, up]] @ np.asarray(start)
    return [space]


def within(across: int, up: int, outline: ArrayLike) -> Region:
    """A convex, anticlockwise outline in those columns. Its long edges come first, which makes fewer pieces."""
    starts = np.asarray(outline, float)
    ends = np.roll(starts, -1, axis=0)
    order = np.argsort(-np.linalg.norm(ends - starts, axis=1), kind="stable")
    return [left_of(across, up, starts[i], ends[i])[0] for i in order]


def rectangle(left: float, bottom: float, right: float, top: float) -> np.ndarray:
    return np.array([(left, bottom), (right, bottom), (right, top), (left, top)])


def rounded(outline: ArrayLike, reach: float) -> np.ndarray:
    """Each corner is replaced by three points of a curve that starts within `reach` of it."""
    corners = np.asarray(outline, float)
    ends = []
    for shift in (1, -1):
        edges = np.roll(corners, shift, axis=0) - corners
        ends.append(corners + edges * np.minimum(reach / np.linalg.norm(edges, axis=1, keepdims=True), 0.45))
    return np.stack([ends[0], (ends[0] + ends[1]) / 4 + corners / 2, ends[1]], axis=1).reshape(-1, 2)


def circle(centre: ArrayLike, radius: ArrayLike, count: int = 24) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.asarray(centre) + np.asarray(radius) * np.column_stack([np.cos(angles), np.sin(angles)])


def _areas(corners: np.ndarray) -> np.ndarray:
    """(F, 3) as vectors."""
    return np.cross(corners[:, 1, POINT] - corners[:, 0, POINT], corners[:, 2, POINT] - corners[:, 0, POINT]) / 2


def _without_slivers(corners: np.ndarray) -> np.ndarray:
    return corners[np.linalg.norm(_areas(corners), axis=1) > MIN_AREA_M2]


def _halves(corners: np.ndarray, space: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles inside a half-space and those outside. One that straddles it becomes a tip and two more."""
    heights = corners @ space[:-1] - space[-1]
    is_out = heights > 0
    count = is_out.sum(axis=1)
    straddling = np.flatnonzero(count % 3)
    tip_is_out = count[straddling] == 1
    tips = (is_out[straddling] == tip_is_out[:, None]).argmax(axis=1)
    from_the_tip = straddling[:, None], (tips[:, None] + np.arange(3)) % 3
    a, b, c = corners[from_the_tip].transpose(1, 0, 2)
    height_a, height_b, height_c = heights[from_the_tip].T[..., None]
    ab = a + (b - a) * height_a / (height_a - height_b)
    ac = a + (c - a) * height_a / (height_a - height_c)
    pieces = np.concatenate([np.stack(piece, axis=1) for piece in ((a, ab, ac), (ab, b, c), (ab, c, ac))])
    piece_is_out = np.concatenate([tip_is_out, ~tip_is_out, ~tip_is_out])
    inside = np.concatenate([corners[count == 0], _without_slivers(pieces[~piece_is_out])])
    return inside, np.concatenate([corners[count == 3], _without_slivers(pieces[piece_is_out])])
