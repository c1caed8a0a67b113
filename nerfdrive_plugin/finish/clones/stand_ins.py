"""A shipped model of a recorded object's size and colour."""

import zlib

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Asset, colours_of
from nerfdrive_plugin.assets.catalogue import load_model
from nerfdrive_plugin.assets.generated.vehicles.designs import DESIGNS
from nerfdrive_plugin.assets.generated.vehicles.figure import vehicle
from nerfdrive_plugin.assets.looks import VARIANTS
from nerfdrive_plugin.assets.mesh import GAMMA, Colour
from nerfdrive_plugin.assets.sampling import asset_from_figure
from nerfdrive_plugin.assets.vehicles import STYLES, VehicleShape
from nerfdrive_plugin.finish.completion import vehicles
from nerfdrive_plugin.finish.completion.coverage import SUPPORT, as_seen
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN

SHAPES = {
    "car": ("hatchback", "estate", "suv"),
    "van": ("van", "minibus"),
    "truck": ("pickup", "van", "truck"),
    "bus": ("minibus", "bus"),
}
"""For each category, those among which its size chooses."""
MAX_SALOON_HEIGHT_M = 1.6
UPRIGHT_COSINE = 0.6
"""Paint is read where its normal is less upright, since a roof and a bonnet mirror the sky."""
USUAL_IRRADIANCE = 0.6
"""On a vehicle's side by day."""
ALBEDO = (0.008, 0.8)
"""Of black paint, and of white."""
UNKNOWN_PAINT = (0.25, 0.26, 0.27)


def has_one(track: Track) -> bool:
    """A bicycle that stands has no rider."""
    return track.category in (*SHAPES, "pedestrian") or (track.category == "bicycle" and track.moves)


def vehicle_like(track: Track, recorded: Asset, shape: VehicleShape, light: float) -> Asset:
    figure = vehicle(track.size, _paint(recorded, shape, light), _shape_name(track, shape), _variant(track))
    return asset_from_figure(track.kind, track.size, figure, light)


def person_like(track: Track, recorded: Asset, light: float) -> Asset:
    return load_model("pedestrian" if track.category == "pedestrian" else "cyclist", light)


def _variant(track: Track) -> int:
    return zlib.crc32(track.id.encode(errors="replace")) % VARIANTS


def _shape_name(track: Track, fitted: VehicleShape) -> str:
    """Only the LiDAR's returns tell a boot from a tailgate."""
    if track.category == "car" and fitted.style is STYLES["saloon"] and track.size[2] < MAX_SALOON_HEIGHT_M:
        return "saloon"
    return min(SHAPES[track.category], key=lambda name: np.square(np.log(track.size / DESIGNS[name].size)).sum())


def _paint(recorded: Asset, shape: VehicleShape, light: float) -> Colour:
    assert recorded.coverage is not None
    rows = as_seen(recorded.rows, recorded.coverage)
    support = recorded.coverage[:, SUPPORT].numpy()
    points = rows[:, MEAN:LOG_SCALE].numpy() + np.array([0.0, 0.0, recorded.size[2] / 2])
    discs, is_paint = shape.discs(np.ones(3), 1.0, 2 * vehicles.PITCH_PER_LENGTH * shape.size[0])
    distances, nearest = KDTree(discs.points).query(points)
    on_paint = (is_paint & (np.abs(discs.normals[:, 2]) < UPRIGHT_COSINE))[nearest]
    on_paint &= (distances < -vehicles.SURFACE_BAND_M[0]) & (support > 0)
    if on_paint.sum() < vehicles.MIN_PAINT_GAUSSIANS:
        return UNKNOWN_PAINT
    seen = vehicles.median_colour(colours_of(rows)[on_paint].clip(0, 1), support[on_paint])
    red, green, blue = ((seen / light) ** GAMMA / USUAL_IRRADIANCE).clip(*ALBEDO).tolist()
    return red, green, blue
