"""Fewer triangles, by Garland and Heckbert's quadrics. A vertex only ever moves onto a neighbour, so it needs no new
uv or weights, and open edges and seams hold their line."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.files.rig import Rig, Stance, area_vectors, unit
from nerfdrive_plugin.assets.mesh import Mesh
from nerfdrive_plugin.support.jit import compiled

SEAM_WEIGHT = 2.0
"""Of a seam's squared length, against a triangle's area."""
SHARE_PER_PASS = 0.4
"""A pass tries to move this share of the vertices, the cheapest first."""
MIN_GAIN = 0.005
"""A pass that removes a smaller share of the triangles is the last."""
MIN_TURN_COSINE = 0.3
"""A move may not turn a triangle further."""
MIN_NORMAL_COSINE = 0.995
"""A vertex keeps its normal if that agrees so well with its new triangles."""
WELD = 1e-6
"""Vertices this near, as a share of the model's size, are one."""


def simplified(rig: Rig, stance: Stance, most: int) -> Rig:
    """With about `most` triangles."""
    mesh = rig.posed(stance)
    vertices = (mesh.vertices - mesh.vertices.min(axis=0)).astype(float) / np.ptp(mesh.vertices, axis=0).max()
    first, point_of = _distinct(np.column_stack([np.round(vertices / WELD), rig.part]))
    points = vertices[first]
    faces = point_of[mesh.faces]
    # A wedge is a point with one look. Where an edge's two triangles differ in their wedges, there is a seam.
    coat_of_material = _distinct(np.array([[*material.colour, id(material.texture)] for material in mesh.materials]))[1]
    coats = np.zeros(len(vertices))
    coats[mesh.faces] = coat_of_material[mesh.material_of_face, None]
    wedges = _distinct(np.column_stack([point_of, coats, mesh.uv]))[1]
    quadrics = _quadrics(points, faces, _is_open(wedges[mesh.faces]))

    kept = np.arange(len(faces))
    while len(faces) > most:
        order = np.argsort(faces.ravel(), kind="stable")
        starts = np.searchsorted(faces.ravel()[order], np.arange(len(points) + 1))
        costs, onto = _cheapest_moves(points, quadrics, faces, order // 3, starts)
        tries = min(int(SHARE_PER_PASS * np.isfinite(costs).sum()), len(faces) - most) + 1
        movers = np.argsort(costs, kind="stable")[:tries]
        _move(points, quadrics, faces, order // 3, starts, movers[np.isfinite(costs[movers])], onto)
        is_left = (faces != np.roll(faces, 1, axis=1)).all(axis=1)
        faces = faces[is_left]
        kept = kept[is_left]
        if is_left.mean() > 1 - MIN_GAIN:
            break

    # Each corner takes its look from the vertex there that is in the same patch, and most like what it was.
    patches = _patches(wedges, mesh.faces)
    was = mesh.faces[kept].ravel()
    facing = unit(area_vectors(points, faces)).repeat(3, axis=0)
    offered = np.column_stack([patches / WELD**2, vertices / WELD, mesh.uv, mesh.normals])
    wanted = np.column_stack([patches[was] / WELD**2, points[faces.ravel()] / WELD, mesh.uv[was], facing])
    looks = KDTree(offered, balanced_tree=False).query(wanted)[1]
    rig = rig.rebuilt(kept, first[faces], looks.reshape(-1, 3))
    return replace(rig, mesh=replace(rig.mesh, normals=_undented(rig.mesh)))


def _undented(mesh: Mesh) -> np.ndarray:
    """Normals. One from a rounded edge that is now gone would bend the reflection of the whole panel beside it."""
    areas = area_vectors(mesh.vertices, mesh.faces)
    sums = np.zeros((len(mesh.vertices), 3))
    np.add.at(sums, mesh.faces, areas[:, None])
    agreement = (unit(sums) * mesh.normals).sum(axis=1, keepdims=True)
    of_faces = unit(sums) * np.where(agreement < 0, -1, 1)
    return np.where(np.abs(agreement) > MIN_NORMAL_COSINE, mesh.normals, of_faces).astype(np.float32)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and (N,) each row's set."""
    whole = np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}")[:, 0]
    _, first, inverse = np.unique(whole, return_index=True, return_inverse=True)
    return first, inverse


def _is_open(faces: np.ndarray) -> np.ndarray:
    """(F, 3) whether no other triangle has the edge from each corner to the next."""
    following = np.roll(faces, -1, axis=1)
    edges = np.minimum(faces, following).astype(np.int64) << 32 | np.maximum(faces, following)
    _, edge, counts = np.unique(edges, return_inverse=True, return_counts=True)
    return counts[edge].reshape(-1, 3) == 1


def _patches(wedges: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(V,) a number for each piece between seams."""
    ends = wedges[faces].ravel(), wedges[np.roll(faces, 1, axis=1)].ravel()
    graph = csr_array((np.ones(faces.size, bool), ends), shape=(wedges.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][wedges]


def _quadrics(points: np.ndarray, faces: np.ndarray, is_seam: np.ndarray) -> np.ndarray:
    """(P, 4, 4) the Q of each point, such that x Q x is the weighted squared distance to its planes."""
    areas = area_vectors(points, faces)
    starts = faces[is_seam]
    ends = np.roll(faces, -1, axis=1)[is_seam]
    along = points[ends] - points[starts]
    across = np.cross(along, areas[is_seam.nonzero()[0]])

    def summed(normals: np.ndarray, weights: np.ndarray, owners: np.ndarray) -> np.ndarray:
        planes = np.column_stack([normals, -(normals * points[owners[:, 0]]).sum(axis=1)])
        which = owners.ravel(), np.arange(len(owners)).repeat(owners.shape[1])
        spread = csr_array((weights.repeat(owners.shape[1]), which), shape=(len(points), len(owners)))
        return np.stack([spread @ (planes * planes[:, [column]]) for column in range(4)], axis=1)

    of_seams = summed(unit(across), SEAM_WEIGHT * (along**2).sum(axis=1), np.column_stack([starts, ends]))
    return summed(unit(areas), np.linalg.norm(areas, axis=1), faces) + of_seams


@compiled()
def _cheapest_moves(
    points: np.ndarray, quadrics: np.ndarray, faces: np.ndarray, around: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each point: the least cost of a move, and onto which neighbour. `around[starts[i]:starts[i + 1]]` are the
    faces of point i."""
    costs = np.full(len(points), np.inf)
    onto = np.zeros(len(points), np.int64)
    for point in range(len(points)):
        own = around[starts[point] : starts[point + 1]]
        quadric = quadrics[point]
        for face in own:
            for other in faces[face]:
                if other == point:
                    continue
                cost = quadric[3, 3]
                for i in range(3):
                    cost += 2 * quadric[i, 3] * points[other, i]
                    for j in range(3):
                        cost += quadric[i, j] * points[other, i] * points[other, j]
                if cost < costs[point] and not _folds(points, faces, own, point, other):
                    costs[point] = cost
                    onto[point] = other
    return costs, onto


@compiled()
def _move(
    points: np.ndarray,
    quadrics: np.ndarray,
    faces: np.ndarray,
    around: np.ndarray,
    starts: np.ndarray,
    movers: np.ndarray,
    onto: np.ndarray,
) -> None:
    """Changes the faces and the quadrics. A point takes part in one move at most."""
    is_taken = np.zeros(len(points), np.bool_)
    for point in movers:
        other = onto[point]
        own = around[starts[point] : starts[point + 1]]
        if is_taken[point] or is_taken[other] or _folds(points, faces, own, point, other):
            continue
        is_taken[point] = is_taken[other] = True
        for i in range(4):
            for j in range(4):
                quadrics[other, i, j] += quadrics[point, i, j]
        for face in own:
            for corner in range(3):
                if faces[face, corner] == point:
                    faces[face, corner] = other


@compiled()
def _folds(points: np.ndarray, faces: np.ndarray, own: np.ndarray, point: int, other: int) -> bool:
    """Whether moving the point onto the other turns one of its `own` triangles over."""
    for face in own:
        corner = 0 if faces[face, 0] == point else 1 if faces[face, 1] == point else 2
        b = faces[face, (corner + 1) % 3]
        c = faces[face, (corner + 2) % 3]
        if b == other or c == other or b == c:  # noqa: SIM109
            continue
        agreement = before = after = 0.0
        for i in range(3):
            j = (i + 1) % 3
            side_i = points[c, i] - points[b, i]
            side_j = points[c, j] - points[b, j]
            old = side_i * (points[point, j] - points[b, j]) - side_j * (points[point, i] - points[b, i])
            new = side_i * (points[other, j] - points[b, j]) - side_j * (points[other, i] - points[b, i])
            agreement += old * new
            before += old * old
            after += new * new
        if before > 0 and agreement <= MIN_TURN_COSINE * np.sqrt(before * after):
            return True
    return False
