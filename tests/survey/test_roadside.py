"""What is taken for a vehicle, among solids whose places are known."""

import numpy as np
import pytest

from nerfdrive_plugin.survey.parked.find import parked_in
from nerfdrive_plugin.survey.parked.street import Street
from nerfdrive_plugin.survey.tracking.find import tracks_in
from tests.survey.roadside import Solid, car, snapshots_past

pytestmark = pytest.mark.slow
HOUSES = [Solid(50, side * 22, (400, 1, 12)) for side in (-1, 1)]


def test_a_wire_fence_and_a_sign_are_no_lorry_and_two_lorries_in_convoy_are():
    fence = Solid(50, -5, (200, 0.03, 2.5), density=0.05)
    sign = [Solid(35, -6, (0.05, 2.4, 2), bottom=1.2), Solid(35, -6, (0.1, 0.1, 1.2))]
    lorries = [Solid(x, 9, (13, 2.5, 3.5), bottom=0.3, speed=-23) for x in (35, 55)]
    tracks = tracks_in(snapshots_past([fence, *sign, *lorries, *HOUSES], speed=28, times=np.arange(16) / 10))
    places = sorted(track.trajectory.at(0.8)[:2, 3].tolist() for track in tracks)
    assert [track.category for track in tracks] == ["truck", "truck"]
    assert np.abs(np.array(places) - [[35 - 23 * 0.8, 9], [55 - 23 * 0.8, 9]]).max() < 1.5


def test_parked_cars_are_found_and_what_only_has_their_size_is_not():
    cars = [(4.0, -3.5, 0.0), (8.9, -3.5, 0.0), (17.0, -3.6, np.pi), (26.0, -6.0, 1.2)]
    touching_the_third = Solid(17.5, -5.6, (2.5, 2.4, 1.3), depth=0.3)
    hedge = Solid(3, 4, (4.4, 1.7, 1.4), depth=0.15)
    bush_with_a_cars_shape = [Solid(10, 4, (4.4, 1.8, 0.85), depth=0.5), Solid(9.5, 4, (2.4, 1.6, 1.45), depth=0.5)]
    bins = [Solid(x, 4, (1.3, 1.2, 1.35)) for x in (15.0, 16.45, 17.9)]
    wall_with_steps = [Solid(24, 4, (4.4, 0.2, 0.85)), Solid(23.5, 4, (2.4, 0.2, 1.45))]
    container = Solid(31, 4.5, (6.0, 2.4, 2.5))
    passing_at_the_end = car(130, 0.5, yaw=np.pi, speed=-30)
    others = [touching_the_third, hedge, *bush_with_a_cars_shape, *bins, *wall_with_steps, container]
    solids = [*(part for place in cars for part in car(*place)), *others, *passing_at_the_end, *HOUSES]

    tracks = parked_in(Street(snapshots_past(solids, speed=10, times=np.arange(12) * 0.27)))
    assert len(tracks) == len(cars)
    for track, (x, y, yaw) in zip(tracks, cars):
        assert (track.category, track.model_labelled, track.moves) == ("car", True, False)
        assert track.resting_pose[:3, 3] == pytest.approx([x, y, 0.75], abs=0.25)
        assert track.resting_pose[:2, 0] == pytest.approx([np.cos(yaw), np.sin(yaw)], abs=0.06)
        assert track.size == pytest.approx([4.4, 1.8, 1.45], abs=0.3)


def test_an_empty_road_has_nothing_parked():
    assert parked_in(Street(snapshots_past([], speed=10, times=np.arange(3) * 0.3))) == []
