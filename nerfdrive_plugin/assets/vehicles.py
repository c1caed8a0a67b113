"""Generated vehicles of any size: a body under a side profile, with windows, wheels and lamps."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.asset import Discs
from nerfdrive_plugin.assets.fields import rounded_intersection, shading, surface_of


@dataclass(frozen=True)
class Style:
    """Lengths are shares of the vehicle's, from -0.5 at its back, and heights are shares of its height."""

    along: tuple[float, ...]
    top: tuple[float, ...]
    """The side profile."""
    belt: float
    """Where the windows start."""
    window_top: float
    windows_from: float
    pillars: tuple[float, ...]
    lamps: float
    tumblehome: float
    """The share of its width that it loses from the belt to the roof."""


STYLES = {
    "saloon": Style(
        along=(-0.5, -0.47, -0.34, -0.19, -0.05, 0.07, 0.24, 0.45, 0.5),
        top=(0.62, 0.69, 0.72, 0.97, 1.0, 0.97, 0.68, 0.57, 0.48),
        belt=0.66, window_top=0.94, windows_from=-0.5, pillars=(-0.05,), lamps=0.49, tumblehome=0.2,
    ),
    "hatchback": Style(
        along=(-0.5, -0.48, -0.39, -0.25, -0.05, 0.08, 0.27, 0.46, 0.5),
        top=(0.6, 0.68, 0.95, 0.99, 1.0, 0.96, 0.66, 0.56, 0.47),
        belt=0.65, window_top=0.92, windows_from=-0.5, pillars=(-0.04, -0.27), lamps=0.49, tumblehome=0.18,
    ),
    "van": Style(
        along=(-0.5, -0.48, 0.1, 0.23, 0.37, 0.48, 0.5),
        top=(0.95, 0.99, 1.0, 0.95, 0.58, 0.49, 0.42),
        belt=0.57, window_top=0.87, windows_from=0.1, pillars=(), lamps=0.41, tumblehome=0.1,
    ),
    "truck": Style(
        along=(-0.5, 0.23, 0.25, 0.45, 0.5),
        top=(1.0, 1.0, 0.82, 0.8, 0.5),
        belt=0.5, window_top=0.74, windows_from=0.32, pillars=(), lamps=0.26, tumblehome=0.0,
    ),
}  # fmt: skip
EDGE_RADIUS_M = 0.1
CLEARANCE_M = 0.2
AXLE = 0.3
"""From the middle, as a share of the length."""
TYRE_WIDTH_M = 0.24
GLASS = (0.09, 0.12, 0.15)
RUBBER = (0.04, 0.04, 0.045)
STEEL = (0.5, 0.51, 0.53)
HEADLAMP = (0.85, 0.87, 0.88)
TAIL_LAMP = (0.6, 0.05, 0.05)


@dataclass(frozen=True, eq=False)
class VehicleShape:
    """It stands on z = 0, with its middle over the origin."""

    style: Style
    size: np.ndarray

    @property
    def wheel_radius(self) -> float:
        return float(np.clip(0.16 + 0.11 * self.size[2], 0.28, 0.52))

    def distances(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(self._body(points), self._wheels(points))

    def discs(self, paint: np.ndarray, light: float, pitch: float) -> tuple[Discs, np.ndarray]:
        """Its surface, and which of the discs are paint. `light` brightens the parts that are not."""
        points, normals = surface_of(self.distances, self.size, pitch)
        colours = np.full((len(points), 3), np.nan)
        for part, colour in self._trim(points, normals):
            colours[part] = light * np.array(colour)
        is_paint = np.isnan(colours[:, 0])
        colours[is_paint] = paint
        near_the_road = np.interp(points[:, 2:], (CLEARANCE_M, 0.6 * self.size[2]), (0.7, 1.0))
        return Discs(points, normals, colours * shading(normals) * near_the_road, np.full(len(points), pitch)), is_paint

    def _top(self, x: np.ndarray) -> np.ndarray:
        return self.size[2] * np.interp(x / self.size[0], self.style.along, self.style.top)

    def _half_width(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        above_belt = np.interp(z / self.size[2], (self.style.belt, 1.0), (0.0, 1.0))
        towards_ends = np.minimum(np.abs(2 * x / self.size[0]), 1) ** 8
        return self.size[1] / 2 * (1 - self.style.tumblehome * above_belt) * (1 - 0.12 * towards_ends)

    def _from_axle(self, points: np.ndarray) -> np.ndarray:
        return np.hypot(np.abs(points[:, 0]) - AXLE * self.size[0], points[:, 2] - self.wheel_radius)

    def _body(self, points: np.ndarray) -> np.ndarray:
        x, y, z = points.T
        slope = (self._top(x + 0.1) - self._top(x - 0.1)) / 0.2
        above = (z - self._top(x)) / np.hypot(1, slope.clip(-1.5, 1.5))
        sides = [above, np.abs(y) - self._half_width(x, z), np.abs(x) - self.size[0] / 2, CLEARANCE_M - z]
        return rounded_intersection(sides, EDGE_RADIUS_M)

    def _wheels(self, points: np.ndarray) -> np.ndarray:
        across = np.abs(np.abs(points[:, 1]) - self.size[1] / 2 + TYRE_WIDTH_M / 2 - 0.01) - TYRE_WIDTH_M / 2
        return rounded_intersection([self._from_axle(points) - self.wheel_radius, across], 0.04)

    def _trim(self, points: np.ndarray, normals: np.ndarray) -> list[tuple[np.ndarray, tuple[float, ...]]]:
        """The parts that are not painted, and their colours. A later one covers an earlier."""
        style = self.style
        x, y, z = points.T
        along = x / self.size[0]
        across = np.abs(y) / self.size[1]
        up = z / self.size[2]
        on_side = np.abs(normals[:, 1]) > 0.7

        glazed = (up > style.belt + 0.02) & (up < style.window_top) & (along > style.windows_from)
        side_window = glazed & on_side & (self._top(x) - z > 0.1)
        for pillar in style.pillars:
            side_window &= np.abs(x - pillar * self.size[0]) > 0.05
        screen = glazed & (np.abs(normals[:, 0]) > 0.3) & (np.abs(y) < self._half_width(x, z) - 0.12)
        lamp_band = (np.abs(z - style.lamps * self.size[2]) < 0.08) & (across > 0.25)
        rear_band = (np.abs(z - (style.lamps + 0.07) * self.size[2]) < 0.08) & (across > 0.27)
        grille = (along > 0.47) & (across < 0.23) & (up < style.lamps) & (z > 0.3)
        plate = (np.abs(along) > 0.48) & (np.abs(y) < 0.26) & (np.abs(z - np.where(x > 0, 0.42, 0.6)) < 0.06)
        from_axle = self._from_axle(points)
        return [
            (side_window | screen, GLASS),
            (lamp_band & (along > 0.45), HEADLAMP),
            (rear_band & (along < -0.46), TAIL_LAMP),
            (grille | (z < CLEARANCE_M + 0.08), RUBBER),
            (plate, HEADLAMP),
            (from_axle < self.wheel_radius + 0.06, RUBBER),
            (on_side & (across > 0.45) & (from_axle < 0.6 * self.wheel_radius), STEEL),
        ]
