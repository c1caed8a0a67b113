"""The road map, drawn over the street from above."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D
from scipy.ndimage import gaussian_filter

from nerfdrive_plugin.finish.ground.evidence import Colours, Evidence
from nerfdrive_plugin.finish.road_map.infer import evidence_of
from nerfdrive_plugin.finish.road_map.lines import directions_of, to_the_left
from nerfdrive_plugin.geometry.curves import distances_along
from nerfdrive_plugin.geometry.footprints import corners_of
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.setting import Setting

WIDTH_INCHES = 14.0
"""Of the figure."""
MAX_PANEL_INCHES = 7.0
"""The height of a panel, at most."""
PANEL_M = 200.0
"""Of the path, in one panel. On more, the lanes could not be told apart."""
MAX_PANELS = 4
"""A longer drive shows so many stretches, evenly spread along it."""
MARGINS_M = np.array([45.0, 25.0])
"""Around the path in a panel: along it, and across it."""
PIXELS = 1400
"""Along the longer side of a panel's picture of the ground."""
GROUND_BAND_M = 0.3
"""Gaussians this near to the ground give it its colour."""
FILL_SIGMAS_M = (0.5, 0.1)
"""Gaussians are drawn as wide spots, which fill the gaps, and then as narrow ones, which show the paint."""
DIMMING = 0.75
"""Of the ground, so that lines show on a sunlit road."""
UNSEEN_GREY = 0.12
"""Of the ground that no camera saw."""
ARROW_STATIONS = 12
"""Between the arrows on a lane."""
CONFIDENCE_COLOURS = colormaps["RdYlGn"]
STYLES: dict[str, dict[str, Any]] = {
    "recorded path": {"color": "magenta", "linewidth": 1.2, "linestyle": "--"},
    "other vehicles": {"color": "violet", "linewidth": 0.6, "linestyle": ":"},
    "drivable edge": {"color": "deepskyblue", "linewidth": 0.9},
    "lane border": {"color": "white", "linewidth": 0.4},
    "obstacle or parked": {"color": "peru", "linewidth": 0.8},
}


def draw_road_map(road_map: RoadMap, scene: Scene, setting: Setting) -> Figure:
    """Lanes with their direction and confidence, the drivable edge and the recorded path. Its size is bounded."""
    return figure_of(road_map, evidence_of(scene, setting, lidar=None))


def figure_of(road_map: RoadMap, evidence: Evidence) -> Figure:
    path = evidence.ego.poses[:, :2, 3]
    along = distances_along(path)
    count = min(int(along[-1] / PANEL_M) + 1, MAX_PANELS)
    length = min(along[-1] / count, PANEL_M)
    starts = np.linspace(0, along[-1] - length, count)
    panels = [
        _Panel(path[np.searchsorted(along, start) : np.searchsorted(along, start + length) + 1]) for start in starts
    ]
    heights = [min(WIDTH_INCHES * panel.size[1] / panel.size[0], MAX_PANEL_INCHES) for panel in panels]

    figure = Figure(figsize=(WIDTH_INCHES, sum(heights) + 0.5), layout="constrained")
    all_axes = figure.subplots(count, 1, squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel, start in zip(all_axes, panels, starts):
        _draw_ground(axes, panel, road_map.ground, evidence.colours)
        _draw_lanes(axes, panel, road_map.lanes)
        _draw_vehicles(axes, panel, evidence)
        axes.set(xlim=(panel.low[0], panel.high[0]), ylim=(panel.low[1], panel.high[1]))
        axes.set_title(f"From {start:.0f} to {start + length:.0f} m of the recorded path. Axes are metres.", size=9)
    scale = ScalarMappable(Normalize(0, 1), CONFIDENCE_COLOURS)
    figure.colorbar(scale, ax=all_axes.tolist(), label="a lane's confidence", fraction=0.015, pad=0.01)
    handles = [Line2D([], [], label=name, **style) for name, style in STYLES.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), facecolor="0.2", labelcolor="white")
    return figure


class _Panel:
    """A rectangle around a stretch of the path, whose x axis runs from its start to its furthest point."""

    def __init__(self, stretch: np.ndarray) -> None:
        offsets = stretch - stretch[0]
        x, y = offsets[np.linalg.norm(offsets, axis=1).argmax()]
        self._from_drive = Affine2D().translate(*-stretch[0]).rotate(-np.arctan2(y, x))
        self.low = self.local(stretch).min(axis=0) - MARGINS_M
        self.high = self.local(stretch).max(axis=0) + MARGINS_M
        self.size = self.high - self.low

    def local(self, points: np.ndarray) -> np.ndarray:
        return self._from_drive.transform(points[:, :2])

    def in_drive_frame(self, local: np.ndarray) -> np.ndarray:
        return self._from_drive.inverted().transform(local)

    def shows(self, points: np.ndarray) -> np.ndarray:
        local = self.local(points)
        return ((local > self.low) & (local < self.high)).all(axis=1)


def _draw_ground(axes: Axes, panel: _Panel, ground: Ground, colours: Colours) -> None:
    pixel = panel.size.max() / PIXELS
    x_edges, y_edges = (np.arange(low, high + pixel, pixel) for low, high in zip(panel.low, panel.high))
    colours = colours[panel.shows(colours.points)]
    colours = colours[np.abs(colours.points[:, 2] - ground.heights.at(colours.points)) < GROUND_BAND_M]
    x, y = panel.local(colours.points).T

    def spread(values: np.ndarray, sigma: float) -> np.ndarray:
        return gaussian_filter(np.histogram2d(y, x, (y_edges, x_edges), weights=values)[0], sigma / pixel)[..., None]

    picture = np.full((len(y_edges) - 1, len(x_edges) - 1, 3), UNSEEN_GREY)
    for sigma in FILL_SIGMAS_M:
        sums = np.dstack([spread(channel * colours.weights, sigma) for channel in colours.rgb.T])
        means = sums / np.maximum(spread(colours.weights, sigma), np.finfo(float).tiny)
        opacity = np.minimum(spread(np.ones(len(x)), sigma) * 2 * np.pi * (sigma / pixel) ** 2, 1)
        picture += opacity * (DIMMING * means - picture)
    axes.imshow(picture.clip(0, 1), origin="lower", extent=(x_edges[0], x_edges[-1], y_edges[0], y_edges[-1]))

    places = np.stack(np.meshgrid(x_edges, y_edges), axis=-1)
    distances = ground.beyond_the_edge(panel.in_drive_frame(places.reshape(-1, 2))).reshape(places.shape[:2])
    edge = STYLES["drivable edge"]
    axes.contour(x_edges, y_edges, distances, levels=[0], colors=[edge["color"]], linewidths=edge["linewidth"])
    obstacles = panel.local(ground.obstacles[panel.shows(ground.obstacles)])
    axes.plot(*obstacles.T, ",", color=STYLES["obstacle or parked"]["color"])


def _draw_lanes(axes: Axes, panel: _Panel, lanes: tuple[Lane, ...]) -> None:
    for lane in lanes:
        if not panel.shows(lane.centre).any():
            continue
        centre = panel.local(lane.centre)
        directions = directions_of(centre)
        to_border = to_the_left(directions) * lane.widths[:, None] / 2
        colour = CONFIDENCE_COLOURS(lane.confidence)
        axes.add_collection(LineCollection([centre + to_border, centre - to_border], **STYLES["lane border"]))
        axes.plot(*centre.T, color=colour, linewidth=1.8)
        arrows = slice(min(len(centre), ARROW_STATIONS) // 2, None, ARROW_STATIONS)
        tips = centre[arrows] + directions[arrows]
        wings = 0.6 * to_the_left(directions[arrows])
        tails = centre[arrows] - directions[arrows]
        heads = np.stack([tips, tails + wings, tails - wings], axis=1)
        axes.add_collection(PolyCollection(list(heads), color=colour, linewidth=0, zorder=4))


def _draw_vehicles(axes: Axes, panel: _Panel, evidence: Evidence) -> None:
    parked = [panel.local(corners_of(footprint)[[0, 1, 2, 3, 0]]) for footprint in evidence.parked]
    others = [panel.local(driven.poses[:, :2, 3]) for driven in evidence.others]
    axes.add_collection(LineCollection(parked, **STYLES["obstacle or parked"]))
    axes.add_collection(LineCollection(others, zorder=3, **STYLES["other vehicles"]))
    axes.plot(*panel.local(evidence.ego.poses[:, :2, 3]).T, **STYLES["recorded path"])
