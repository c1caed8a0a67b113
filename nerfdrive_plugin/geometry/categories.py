"""One short list of what objects are, whatever word their dataset has for them."""

import re
from functools import lru_cache
from typing import Literal

import numpy as np

Category = Literal[
    "car", "van", "truck", "bus", "trailer", "train", "motorcycle", "bicycle", "pedestrian", "animal", "other"
]
VEHICLES: frozenset[Category] = frozenset({"car", "van", "truck", "bus", "trailer", "train"})
"""Those that have a body on four wheels or more."""

MIN_VEHICLE_SIZE_M = np.array([2.6, 1.3, 1.1])
"""Anything smaller is not a car."""
MAX_CAR_SIZE_M = np.array([5.8, 2.6, 2.1])
"""Of a large pickup or SUV, in a label that includes its mirrors."""
MAX_VAN_SIZE_M = np.array([6.5, 2.7, 2.8])
"""Of a long van with a high roof."""

WORDS: dict[Category, tuple[str, ...]] = {
    "other": (
        *("barrier", "barriers", "bollard", "barrel", "cone", "cones", "trafficcone", "pylons", "debris"),
        *("sign", "signs", "rack", "pushable", "containers", "cart", "dontcare"),
    ),
    "animal": ("animal", "animals", "dog"),
    "trailer": ("trailer", "towed", "caravan"),
    "train": ("train", "tram", "railed"),
    "bus": ("bus",),
    "van": ("van", "ambulance"),
    "car": ("car", "pickup", "regular"),
    "truck": ("truck", "lorry", "large"),
    "motorcycle": ("motorcycle", "motorcyclist", "scooter", "moped"),
    "bicycle": ("bicycle", "bicyclist", "cyclist", "rider", "pedicab", "wheeled"),
    "pedestrian": ("pedestrian", "person", "child", "signaler", "stroller", "wheelchair", "mobility"),
}
"""The words of KITTI, nuScenes, PandaSet, Argoverse, Waymo and aiMotive. The first category with a word of the name
wins, so a `bicycle_rack` is no bicycle and a `Pickup Truck` is a car."""
VEHICLE_WORD = "vehicle"
"""Alone, or with words that are not listed, it says only that the object is one of a car, a van and a truck."""


def category_of(kind: str, size: np.ndarray) -> Category:
    """By the dataset's own name for the object. Where that leaves it open, by its length, width and height.

    >>> category_of("vehicle.bus.rigid", np.array([11.0, 2.9, 3.4]))
    'bus'
    >>> category_of("VEHICLE", np.array([4.6, 2.0, 1.6]))
    'car'
    """
    if named := _named(kind):
        return named
    if not is_vehicle_sized(size) and VEHICLE_WORD not in _words(kind):
        return "other"
    if (size <= MAX_CAR_SIZE_M).all():
        return "car"
    return "van" if (size <= MAX_VAN_SIZE_M).all() else "truck"


def is_vehicle_sized(size: np.ndarray) -> bool:
    return bool((size > MIN_VEHICLE_SIZE_M).all())


@lru_cache(maxsize=256)
def _named(kind: str) -> Category | None:
    words = _words(kind)
    return next((category for category, own in WORDS.items() if not words.isdisjoint(own)), None)


def _words(kind: str) -> set[str]:
    return set(re.findall("[a-z]+", kind.lower()))
