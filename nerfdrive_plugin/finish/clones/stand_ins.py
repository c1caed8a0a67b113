"""A shipped model of a recorded object's size and colour."""

import zlib
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Asset, colours_of
from nerfdrive_plugin.assets.drawing.preview import preview
from nerfdrive_plugin.assets.generated.people.figure import person
from nerfdrive_plugin.assets.generated.vehicles.designs import DESIGNS
from nerfdrive_plugin.assets.generated.vehicles.figure import vehicle
from nerfdrive_plugin.assets.looks import SHIPPED, VARIANTS
from nerfdrive_plugin.assets.mesh import GAMMA, Figure, Motion
from nerfdrive_plugin.assets.vehicles import STYLES, VehicleShape
from nerfdrive_plugin.finish.completion import vehicles
from nerfdrive_plugin.finish.completion.coverage import DIRECTION, SUPPORT, as_seen
from nerfdrive_plugin.finish.light.street import StreetLight
from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.points import cell_keys
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN

SHAPES = {
    "car": ("hatchback", "estate", "suv"),
    "van": ("van", "minibus"),
    "truck": ("pickup", "van", "truck"),
    "trailer": ("truck",),
    "bus": ("minibus", "bus"),
}
"""For each category, those among which its size chooses."""
MAX_SALOON_HEIGHT_M = 1.6
UPRIGHT_COSINE = 0.6
"""Paint is read where its normal is less upright, since a roof and a bonnet mirror the sky."""
SIDEWAYS_SINE = 0.5
"""At night only what was seen this far from the side counts, since the ends show the glare of their lamps."""
SILLS_M = 0.5
"""Below this height, paint is dirty or mirrors the road."""
PATCH_M = 0.4
"""Colours are averaged over cubes of this size."""
GREYS = np.array([0.008, 0.08, 0.3, 0.8])
"""Paints that are tried in the scene's light, from black to white."""
TRIAL_PX = (48, 32)
PAINTED = 0.6
"""A trial's pixel is paint if it changes from black to white by this share of the most that one does."""
UNKNOWN_PAINT = (0.25, 0.26, 0.27)
TOP = (0.55, 0.8)
"""Where a person's top is, as shares of the height."""


def has_one(track: Track) -> bool:
    """A pushchair is too low for a person, and a bicycle that stands has no rider."""
    if track.category == "pedestrian" or (track.category == "bicycle" and track.moves):
        return bool(vehicles.PERSON_HEIGHTS_M[0] < track.size[2] < vehicles.PERSON_HEIGHTS_M[1])
    return track.category in SHAPES


def vehicle_like(track: Track, recorded: Asset, shape: VehicleShape, street: StreetLight) -> Figure:
    """In the paint that gives its colour where it stood, from the side that was seen."""
    painted = partial(vehicle, track.size, shape=_shape_name(track, shape), variant=_variant(track))
    seen = _paint_as_seen(recorded, shape, street.is_night)
    if seen is None:
        return painted(UNKNOWN_PAINT)
    colour, towards_cameras = seen
    pose = track.resting_pose
    lighting = street.at(pose[:3, 3])
    sunlit = street.sunlit(np.column_stack([np.eye(2), pose[:2, 3]]), 1, 1)[0, 0]
    lighting = replace(lighting, sunlight=sunlit * lighting.sunlight)
    x, y, _ = pose[:3, :3] @ towards_cameras

    def trial(grey: float) -> np.ndarray:
        mesh = painted((grey, grey, grey)).posed(Motion())
        mesh = replace(mesh, vertices=mesh.vertices @ pose[:3, :3].T, normals=mesh.normals @ pose[:3, :3].T)
        return preview(mesh, np.degrees(np.arctan2(y, x)), 0.0, *TRIAL_PX, lighting=lighting) / 255

    trials = np.array([trial(grey) for grey in GREYS.tolist()])
    change = (trials[-1] - trials[0]).sum(axis=2)
    shown = np.median(trials[:, change >= PAINTED * change.max()], axis=1)
    paint = np.array([np.interp(colour[i] ** GAMMA, shown[:, i] ** GAMMA, GREYS) for i in range(3)])
    beyond_white = np.maximum(colour / shown[-1].clip(min=1 / 255), 1) ** GAMMA
    red, green, blue = (paint * beyond_white / beyond_white.max()).tolist()  # It keeps its hue.
    return painted((red, green, blue))


def person_like(track: Track, recorded: Asset, light: float) -> Figure:
    """With a top of that colour. The rest is drawn by lot."""
    assert recorded.coverage is not None
    name = "pedestrian" if track.category == "pedestrian" else "cyclist"
    look = SHIPPED[name].drawn_look(np.random.default_rng(_variant(track)))
    support = recorded.coverage[:, SUPPORT].numpy()
    heights = recorded.rows[:, MEAN + 2].numpy() / track.size[2] + 0.5
    on_top = (heights > TOP[0]) & (heights < TOP[1]) & (support > 0)
    if on_top.sum() >= vehicles.MIN_PAINT_GAUSSIANS:
        colours = colours_of(as_seen(recorded.rows, recorded.coverage))
        colour = vehicles.median_colour(colours[on_top], support[on_top]) / light
        look = replace(look, colour="#" + (255 * colour.clip(0, 1)).astype(np.uint8).tobytes().hex())
    return person(float(track.size[2]), look, rides=name == "cyclist")


def _variant(track: Track) -> int:
    return zlib.crc32(track.id.encode(errors="replace")) % VARIANTS


def _shape_name(track: Track, fitted: VehicleShape) -> str:
    """Only the LiDAR's returns tell a boot from a tailgate."""
    if track.category == "car" and fitted.style is STYLES["saloon"] and track.size[2] < MAX_SALOON_HEIGHT_M:
        return "saloon"
    return min(SHAPES[track.category], key=lambda name: np.square(np.log(track.size / DESIGNS[name].size)).sum())


def _paint_as_seen(recorded: Asset, shape: VehicleShape, is_night: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """In a picture's values, and the direction from which that was."""
    assert recorded.coverage is not None
    rows = as_seen(recorded.rows, recorded.coverage)
    support = recorded.coverage[:, SUPPORT].numpy()
    points = rows[:, MEAN:LOG_SCALE].numpy() + np.array([0.0, 0.0, recorded.size[2] / 2])
    discs, is_paint = shape.discs(np.ones(3), 1.0, 2 * vehicles.PITCH_PER_LENGTH * shape.size[0])
    distances, nearest = KDTree(discs.points).query(points)
    on_paint = (is_paint & (np.abs(discs.normals[:, 2]) < UPRIGHT_COSINE))[nearest]
    on_paint &= (distances < -vehicles.SURFACE_BAND_M[0]) & (support > 0) & (points[:, 2] > SILLS_M)
    directions = recorded.coverage[:, DIRECTION].numpy()
    if is_night:
        on_paint &= np.abs(directions[:, 1]) > SIDEWAYS_SINE
    if on_paint.sum() < vehicles.MIN_PAINT_GAUSSIANS:
        return None
    # A pixel blends Gaussians that are too dark with others that are beyond white.
    cells = np.unique(cell_keys(points[on_paint], PATCH_M), return_inverse=True)[1]
    weights = np.bincount(cells, support[on_paint])
    sums = [np.bincount(cells, support[on_paint] * channel) for channel in colours_of(rows)[on_paint].clip(min=0).T]
    colour = vehicles.median_colour(np.column_stack(sums) / weights[:, None], weights)
    return colour, -support[on_paint] @ directions[on_paint]
