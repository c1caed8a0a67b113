import numpy as np
import pytest

from nerfdrive_plugin.geometry.categories import category_of
from nerfdrive_plugin.sim.simulator import ObjectBox

SMALL = np.array([0.5, 0.5, 1.0])
LARGE = np.array([9.0, 2.5, 3.3])
NAMES = {
    "car": "Car, CAR, vehicle.car, REGULAR_VEHICLE, Pickup Truck, PICKUP",
    "van": "Van, VAN, vehicle.emergency.ambulance",
    "truck": "Truck, vehicle.truck, Medium-sized Truck, Semi-truck, BOX_TRUCK, TRUCK_CAB, LARGE_VEHICLE",
    "bus": "Bus, vehicle.bus.bendy, vehicle.bus.rigid, SCHOOL_BUS, ARTICULATED_BUS",
    "trailer": "TRAILER, vehicle.trailer, Towed Object, VEHICULAR_TRAILER, TRAFFIC_LIGHT_TRAILER",
    "train": "Tram, Train, Tram / Subway, RAILED_VEHICLE",
    "motorcycle": "vehicle.motorcycle, Motorcycle, MOTORCYCLIST, Motorized Scooter",
    "bicycle": "Cyclist, RIDER, vehicle.bicycle, BICYCLIST, WHEELED_RIDER, WHEELED_DEVICE, Other Vehicle - Pedicab",
    "pedestrian": "Pedestrian, Person_sitting, Person (sitting), human.pedestrian.construction_worker, WHEELCHAIR, "
    "human.pedestrian.police_officer, Pedestrian with Object, Personal Mobility Device, OFFICIAL_SIGNALER, STROLLER",
    "animal": "animal, Animals - Bird, Animals - Other, DOG",
    "other": "static_object.bicycle_rack, movable_object.barrier, movable_object.trafficcone, movable_object.debris, "
    "movable_object.pushable_pullable, Temporary Construction Barriers, Road Barriers, Rolling Containers, Pylons, "
    "Cones, Construction Signs, SIGN, MOBILE_PEDESTRIAN_CROSSING_SIGN, BOLLARD, CONSTRUCTION_BARREL, SHOPPING_CART",
}


@pytest.mark.parametrize("category", NAMES)
def test_a_datasets_word_decides_whatever_the_size(category):
    for kind in NAMES[category].split(", "):
        assert (kind, category_of(kind, SMALL), category_of(kind, LARGE)) == (kind, category, category)


@pytest.mark.parametrize("kind", ["VEHICLE", "Emergency Vehicle", "vehicle.construction", "Misc", "UNKNOWN", ""])
def test_the_size_decides_where_the_word_does_not(kind):
    sizes = [(4.6, 2.0, 1.6), (5.9, 2.1, 2.6), LARGE]
    assert [category_of(kind, np.array(size)) for size in sizes] == ["car", "van", "truck"]
    assert category_of(kind, SMALL) == ("car" if "vehicle" in kind.lower() else "other")


def test_a_box_that_a_program_makes_has_a_category_and_equals_one_that_was_found():
    values = (3, "vehicle.truck", np.eye(4), LARGE, np.zeros(3))
    assert ObjectBox(*values).category == "truck"
    assert ObjectBox(*values) == ObjectBox(*values, model_labelled=True)
    assert ObjectBox(*values) != ObjectBox(4, *values[1:])
