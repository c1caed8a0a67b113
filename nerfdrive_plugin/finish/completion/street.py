"""Gaussians for the camera wherever the LiDAR knows a surface, and a ground that goes on beyond both."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import DEVIATION_PER_SPACING, Discs, colours_of
from nerfdrive_plugin.finish.completion.coverage import SUPPORT, as_seen
from nerfdrive_plugin.finish.ground.evidence import MIN_LEVEL_COSINE, Colours
from nerfdrive_plugin.finish.ground.heights import BAND_M
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.road.grid import Grid
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, OPACITY
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import Surfels
from nerfdrive_plugin.scene.shot import Shot, Tensors

MIN_SPACING_M = 0.12
SPACING_PER_DISTANCE = 0.013
"""Discs lie further apart far from the path, where they are seen from afar."""
SOLID_LOGIT = 0.5
"""A Gaussian that is more opaque stands for a surface."""
SAME_DEPTH = 0.06
"""A disc shows in a picture whose depth there is within this share of its own."""
LIKENESS_M = 6.0
LIKENESS_HEIGHT_M = 0.7
LIKENESS_INTENSITY = 0.12
LIKENESS_GROUND = 5.0
"""An unseen disc takes the colour of the seen ones most like it. These differences each count as one unit."""
LIKE_DISCS = 5
CARPETS_M = ((0.3, 12.0), (1.2, 40.0), (5.0, 160.0))
"""The pitch of the ground, and the distance from the path to which it has that pitch."""
CARPET_REACH_M = CARPETS_M[-1][1] + 5.0
"""To which it needs heights. They surround the refined path, which lies a little beside the recorded one."""
CARPET_NEIGHBOURS = 12
CARPET_DEPTH_PITCHES = 0.05
"""It lies a little below the ground that it continues."""


def discs_from(surfels: Surfels, path: np.ndarray) -> tuple[Discs, np.ndarray]:
    """The LiDAR's Gaussians, thinned and not yet coloured, and their intensities."""
    distances = KDTree(path).query(surfels.means)[0]
    spacing = np.maximum(SPACING_PER_DISTANCE * distances, MIN_SPACING_M)
    kept = thin(surfels.means, spacing)
    surfels = surfels[kept]
    normals = np.cross(surfels.axes[:, 0], surfels.axes[:, 1])
    areas = np.linalg.norm(normals, axis=1)
    spacing = np.maximum(spacing[kept], np.sqrt(areas) / DEVIATION_PER_SPACING)
    return Discs(surfels.means, normals / areas[:, None], np.full((len(kept), 3), np.nan), spacing), surfels.intensity


def seen_street(scene: Scene) -> Colours:
    """The street's Gaussians that a camera saw. All of them, if that was never measured."""
    gaussians = scene.gaussians
    chosen = gaussians.group == 0
    rows = gaussians.table[chosen]
    weights = rows[:, OPACITY].sigmoid()
    if gaussians.coverage is not None and gaussians.coverage[chosen, SUPPORT].any():
        chosen &= gaussians.coverage[:, SUPPORT] > 0
        rows = as_seen(gaussians.table[chosen], gaussians.coverage[chosen])
        weights = gaussians.coverage[chosen, SUPPORT]
    is_solid = (rows[:, OPACITY] > SOLID_LOGIT) | (gaussians.on_road[chosen] > 0)
    points = rows[:, MEAN:LOG_SCALE].cpu().numpy()
    return Colours(points, colours_of(rows).clip(0, 1), weights.cpu().numpy(), is_solid.cpu().numpy())


def is_ground(discs: Discs, heights: Grid) -> np.ndarray:
    is_level = np.abs(discs.normals[:, 2]) > MIN_LEVEL_COSINE
    return is_level & (discs.points[:, 2] - heights.at(discs.points) < BAND_M)


class Painter:
    """Colours discs from the nearest picture that shows each, and the others from those."""

    def __init__(self, discs: Discs, intensity: np.ndarray) -> None:
        self.discs = discs
        self.intensity = intensity
        self.nearest = np.full(len(discs), np.inf)
        """The depth at which each was seen."""

    def look(self, shot: Shot, picture: Tensors, usable: np.ndarray) -> None:
        """`usable` (height, width) is where the picture shows the street."""
        local = transform(invert(shot.drive_from_view.cpu().numpy()).astype(np.float32), self.discs.points)
        closer = np.flatnonzero((local[:, 2] > 0) & (local[:, 2] < self.nearest))
        pixels, inside = shot.view.project(local[closer])
        closer = closer[inside]
        columns, rows = np.floor(pixels[inside] + 0.5).astype(int).T
        depths = local[closer, 2]
        shows = usable[rows, columns] & (
            np.abs(picture["depth"].cpu().numpy()[rows, columns, 0] / depths - 1) < SAME_DEPTH
        )
        self.nearest[closer[shows]] = depths[shows]
        self.discs.colours[closer[shows]] = picture["rgb"].cpu().numpy()[rows[shows], columns[shows]]

    def painted(self, heights: Grid) -> Discs:
        """No discs, if no picture showed any."""
        seen = np.isfinite(self.nearest)
        if seen.sum() < LIKE_DISCS:
            return self.discs[np.empty(0, int)]
        above_ground = np.nan_to_num(self.discs.points[:, 2] - heights.at(self.discs.points))
        features = np.column_stack(
            [
                self.discs.points[:, :2] / LIKENESS_M,
                above_ground / LIKENESS_HEIGHT_M,
                self.intensity / LIKENESS_INTENSITY,
                is_ground(self.discs, heights) * LIKENESS_GROUND,
            ]
        )
        sample = np.flatnonzero(seen)[:: 1 + seen.sum() // 30_000]
        _, like = KDTree(features[sample]).query(features[~seen], k=LIKE_DISCS, eps=0.5, workers=-1)
        colours = self.discs.colours.copy()
        colours[~seen] = np.median(colours[sample[like]], axis=1)
        return replace(self.discs, colours=colours)


def carpet(ground: Discs, heights: Grid, path: np.ndarray) -> Discs:
    """Level discs wherever the `ground` has a gap, at the `heights` and in the colour of its nearest part."""
    if len(ground) < CARPET_NEIGHBOURS:
        return ground[np.empty(0, int)]
    ground_tree = KDTree(ground.points[:, :2])
    path_tree = KDTree(path[:, :2])
    parts = []
    inner = 0.0
    for pitch, outer in CARPETS_M:
        places = _cells_near(path[:, :2], pitch, outer)
        distances = path_tree.query(places)[0]
        places = places[(distances < outer) & (distances >= inner - pitch)]
        gaps, near = ground_tree.query(places, k=CARPET_NEIGHBOURS)
        bare = gaps[:, 0] > 0.7 * np.maximum(pitch, ground.spacing[near[:, 0]])
        z = heights.at(places[bare]) - CARPET_DEPTH_PITCHES * pitch
        colours = np.median(ground.colours[near[bare]], axis=1)
        parts.append(np.column_stack([places[bare], z, colours, np.full(len(z), pitch)]))
        inner = outer
    table = np.concatenate(parts)
    return Discs(table[:, :3], np.tile([0.0, 0.0, 1.0], (len(table), 1)), table[:, 3:6], table[:, 6])


def _cells_near(path: np.ndarray, pitch: float, reach: float) -> np.ndarray:
    """Points of a grid in the squares around the path. The whole rectangle around a long drive would be too many."""
    side = round(reach / pitch)
    around = np.stack(np.meshgrid(np.arange(-1, 2), np.arange(-1, 2)), axis=-1).reshape(-1, 2)
    squares = np.unique(np.floor(path / (side * pitch)), axis=0)
    squares = np.unique((squares[:, None] + around).reshape(-1, 2), axis=0)
    within = np.stack(np.meshgrid(np.arange(side), np.arange(side)), axis=-1).reshape(-1, 2)
    return (side * squares[:, None] + within).reshape(-1, 2) * pitch
