"""The sun is where the street's own shadows, cast from there, fall on the road's dark places."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.assets.drawing.response import Response
from nerfdrive_plugin.finish.light.ground import PIXEL_M, overhead_of
from nerfdrive_plugin.finish.light.specks import Specks
from nerfdrive_plugin.finish.light.voxels import Voxels, cast, voxels_of
from nerfdrive_plugin.road.ground import Ground

SITE_M = 40.0
"""The road is looked at so far around a place on the path."""
MAX_SITES = 3
REACH_M = 40.0
"""Of a ray towards the sun."""
BOUNDS_M = np.array([[-56.0, -56.0, -4.0], [56.0, 56.0, 20.0]])
"""Of what can cast a shadow there."""
CUBE_M = 0.5
VERGE_M = 1.0
"""Ground up to so far from the road counts too: the shadows of parked cars lie there."""
POINTS = 2400
MIN_POINTS = 100
AZIMUTH_STEP_DEG = 15.0
ELEVATIONS_DEG = np.arange(15.0, 76.0, 12.0)
FINE_STEPS_DEG = np.linspace(-9, 9, 7)
MIN_CORRELATION = 0.35
"""Of the road's brightness with the sun's visibility, beyond what that of the whole sky explains."""
MIN_CONTRAST = 1.35
"""Of the sunlit road over the shaded one, in a picture's values."""
MAX_SUN_OVER_SHADE = 8.0
"""In light, under a clear sky. Shade that is darker lies under something."""


@dataclass(frozen=True, eq=False)
class Sun:
    direction: np.ndarray
    """(3,) a unit vector towards it."""
    lit_road: np.ndarray
    """(3,) the light that the road gives back in the sun."""
    shaded_road: np.ndarray
    edge: tuple[float, float]
    """The mean values in a picture of the shaded road and of the lit one."""
    correlation: float


@dataclass(frozen=True, eq=False)
class _Site:
    voxels: Voxels
    points: np.ndarray
    colours: np.ndarray


def find_sun(specks: Specks, ground: Ground, path: np.ndarray, usual_weight: float, response: Response) -> Sun | None:
    """None if no direction explains the road's shadows, as under clouds. `path` (N, 3) is evenly spaced."""
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    count = min(1 + int(length / (2 * SITE_M)), MAX_SITES)
    centres = path[((np.arange(count) + 0.5) / count * len(path)).astype(int)]
    sites = [_site_at(centre, specks, ground, usual_weight, POINTS // count) for centre in centres]
    colours = np.concatenate([site.colours for site in sites])
    if len(colours) < MIN_POINTS:
        return None
    brightness = colours.mean(axis=1)

    angles = _grid(np.arange(0, 360, AZIMUTH_STEP_DEG), ELEVATIONS_DEG)
    visibility = _visibility(sites, angles)
    open_sky = np.average(visibility, axis=1, weights=np.sin(2 * np.radians(angles[:, 1])))
    azimuth, elevation = angles[_partial_correlations(brightness, visibility, open_sky).argmax()]
    angles = _grid(azimuth + FINE_STEPS_DEG, elevation + FINE_STEPS_DEG)
    visibility = _visibility(sites, angles)
    correlations = _partial_correlations(brightness, visibility, open_sky)
    best = correlations.argmax()

    is_lit = visibility[:, best] > 0.7
    is_shaded = visibility[:, best] < 0.3
    if correlations[best] < MIN_CORRELATION or not is_lit.any() or not is_shaded.any():
        return None
    # Much that casts a shadow was never recorded, so of the points with a free view only the brighter are lit.
    lit = np.median(colours[is_lit & (brightness >= np.median(brightness[is_lit]) * 0.9)], axis=0)
    is_shaded &= open_sky >= np.median(open_sky[is_shaded])
    shaded = np.median(colours[is_shaded & (brightness <= np.quantile(brightness[is_shaded], 0.7))], axis=0)
    if lit.mean() < MIN_CONTRAST * shaded.mean():
        return None
    lit_road = response.light_of(lit)
    shaded_road = response.light_of(shaded)
    shaded_road *= max(lit_road.mean() / shaded_road.mean() / MAX_SUN_OVER_SHADE, 1.0)
    shaded_road = np.minimum(shaded_road, lit_road / 1.2)
    edge = float(shaded.mean()), float(lit.mean())
    return Sun(_directions(angles)[best], lit_road, shaded_road, edge, float(correlations[best]))


def _site_at(centre: np.ndarray, specks: Specks, ground: Ground, usual_weight: float, count: int) -> _Site:
    near = specks.near(centre, BOUNDS_M[1, 0])
    corner = centre[:2] - SITE_M
    overhead = overhead_of(near[near.is_ground], corner, round(2 * SITE_M / PIXEL_M), usual_weight, np.zeros(3))
    rows, columns = np.nonzero(overhead.trust > 0.5)
    places = corner + PIXEL_M * (np.column_stack([columns, rows]) + 0.5)
    points = np.column_stack([places, ground.heights.at(places) + 0.1])
    on_road = np.isfinite(points[:, 2]) & (ground.edge_distances.at(places) < VERGE_M)
    colours = overhead.colours[rows[on_road], columns[on_road]]
    chosen = _mostly_unusual(colours.mean(axis=1), count)
    voxels = voxels_of(near[~near.is_ground], centre + BOUNDS_M[0], centre + BOUNDS_M[1], CUBE_M)
    return _Site(voxels, points[on_road][chosen], colours[chosen])


def _mostly_unusual(brightness: np.ndarray, count: int) -> np.ndarray:
    """A sample in which the dark places count for a third, however few they are."""
    if not len(brightness):
        return np.empty(0, int)
    order = np.random.default_rng(0).permutation(len(brightness))
    is_dark = brightness[order] < np.quantile(brightness, 0.75) / MIN_CONTRAST
    return np.union1d(order[is_dark][: count // 3], order[: count - count // 3])


def _grid(azimuths: np.ndarray, elevations: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(azimuths, elevations), axis=-1).reshape(-1, 2)


def _directions(degrees: np.ndarray) -> np.ndarray:
    azimuth, elevation = np.radians(degrees).T
    return np.column_stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    )


def _visibility(sites: list[_Site], degrees: np.ndarray) -> np.ndarray:
    """(points, directions)."""
    ends = np.full(len(degrees), REACH_M)
    return np.vstack([cast(site.voxels, site.points, _directions(degrees), CUBE_M, ends)[..., 3] for site in sites])


def _partial_correlations(values: np.ndarray, candidates: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(K,) of `values` (N,) with each of the `candidates` (N, K), beyond what `known` (N,) explains of both."""
    basis = np.column_stack([np.ones_like(known), known])
    columns = np.column_stack([values, candidates])
    rest = columns - basis @ np.linalg.lstsq(basis, columns, rcond=None)[0]
    rest /= np.linalg.norm(rest, axis=0) + 1e-3
    return rest[:, 0] @ rest[:, 1:]
