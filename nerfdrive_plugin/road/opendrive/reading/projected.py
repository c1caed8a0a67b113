"""Between the coordinates of a map that has a georeference and the drive frame, by way of the Earth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.road.opendrive.georeference import Georeference
from nerfdrive_plugin.road.opendrive.reading.document import Node
from nerfdrive_plugin.support.messages import NerfdriveError, say

GEODETIC = "EPSG:4979"
"""Longitude, latitude and height on WGS 84."""
ECEF = "EPSG:4978"
HEIGHT_TERMS = ("+geoidgrids=", "+geoid_crs=", "+vunits=")
"""Terms of a projection that say what its heights count from. They would need files that few machines have."""
HEIGHT_MEDIAN_POINTS = 31
"""Of the path, a metre apart. A median of so many is not misled by a road that crosses above or beneath it."""
HEIGHT_KNOT_STRIDE = 10
"""Every so many points of the path, a metre apart, pass their correction of the height on to the lanes."""
HEIGHT_KNOTS = 8
"""How many of the nearest a lane's point takes its correction from, so that it changes smoothly."""


@dataclass(frozen=True, eq=False)
class Projected:
    world_from_file: np.ndarray
    """The header's offset. The world is the projection's, in metres."""
    metres_per_unit: float
    """Of the projection. The standard's lengths are metres, whatever that counts in."""
    geodetic_from_projected: Any
    ecef_from_geodetic: Any
    ecef_from_drive: np.ndarray

    def to_file(self, points: np.ndarray) -> np.ndarray:
        ecef = transform(self.ecef_from_drive, points)
        longitude, latitude, height = self.ecef_from_geodetic.transform(*ecef.T.tolist(), direction="INVERSE")
        x, y = self.geodetic_from_projected.transform(longitude, latitude, direction="INVERSE")
        world = np.column_stack([np.transpose([x, y]) * self.metres_per_unit, height])
        with np.errstate(invalid="ignore"):  # PROJ gives infinity for a place that the projection does not cover.
            return transform(invert(self.world_from_file), world)

    def to_drive(self, points: np.ndarray, route: np.ndarray) -> np.ndarray:
        """For the points of all lanes. `route` is in the file's coordinates, with its points a metre apart."""
        world = transform(self.world_from_file, points)
        longitude, latitude = self.geodetic_from_projected.transform(*(world[:, :2] / self.metres_per_unit).T)
        ecef = self.ecef_from_geodetic.transform(longitude, latitude, world[:, 2] + _lift(points, route))
        return transform(invert(self.ecef_from_drive), np.column_stack(ecef))


def projected(node: Node, georeference: Georeference, ecef_from_drive: np.ndarray) -> Projected:
    """`node` is the <geoReference>."""
    try:
        import pyproj
    except ImportError:
        cause = "its georeference needs pyproj"
        raise NerfdriveError(node.path, cause, "Install it: pip install pyproj") from None
    text = georeference.projection
    if text.startswith("+"):
        text = " ".join(term for term in text.split() if not term.startswith(HEIGHT_TERMS))
    if "+lat_0=" in text and "+proj=" not in text:  # As CARLA's maps have it.
        say(f"{node.path}: its georeference names only an origin. Took it for a transverse Mercator.", aside=True)
        text = f"+proj=tmerc {text}"

    remedy = "Give a projection that PROJ knows, such as +proj=utm +zone=32 +datum=WGS84."
    try:
        crs = pyproj.CRS.from_user_input(text).to_2d()
        if not crs.is_projected:
            raise node.error("names no map projection", remedy)
        geodetic_from_projected = pyproj.Transformer.from_crs(crs, pyproj.CRS(GEODETIC).to_2d(), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise node.error("is not understood", remedy) from None
    return Projected(
        world_from_file=georeference.offset.world_from_file,
        metres_per_unit=crs.axis_info[0].unit_conversion_factor,
        geodetic_from_projected=geodetic_from_projected,
        ecef_from_geodetic=pyproj.Transformer.from_crs(GEODETIC, ECEF, always_xy=True),
        ecef_from_drive=ecef_from_drive,
    )


def _lift(points: np.ndarray, route: np.ndarray) -> np.ndarray:
    """(N,) metres that bring the lanes to the height of the path.

    Maps count heights from the sea, or have none. The drive frame leans as the car did, so a lane that is 50 m too
    low would also come to lie metres to one side.
    """
    _, beneath = KDTree(points[:, :2]).query(route[:, :2])
    lifts = median_filter(route[:, 2] - points[beneath, 2], size=HEIGHT_MEDIAN_POINTS, mode="nearest")
    knots = route[::HEIGHT_KNOT_STRIDE, :2]
    ranks = np.arange(min(HEIGHT_KNOTS, len(knots))) + 1
    distances, nearest = KDTree(knots).query(points[:, :2], k=ranks)
    weights = 1 / (distances**2 + HEIGHT_KNOT_STRIDE**2) ** 2
    return np.average(lifts[::HEIGHT_KNOT_STRIDE][nearest], axis=1, weights=weights)
