"""The camera's driver, with true boxes in place of its detector's."""

from itertools import product

import numpy as np
import pytest

from nerfdrive_plugin.evaluation.verdict import Outcome, measure_yardstick
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.rig.files import read_rig
from nerfdrive_plugin.sim.sensing import boxes_of, odometry_of
from nerfdrive_plugin.support.shipped import shipped
from tests.helpers import ROOT
from tests.traffic.courses import course_of, episode_of, track_of

CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))


def true_boxes(episode, camera):
    lens = camera.lens
    for box in boxes_of(episode):
        corners = transform(invert(camera.body_from_camera) @ box.body_from_object, CORNERS * box.size)
        pixels = corners[:, :2] / corners[:, 2:] * lens.fx + [lens.cx, lens.cy]
        pixels = pixels.clip(0, [lens.width - 1, lens.height - 1])
        if corners[:, 2].min() > 0 and np.ptp(pixels, axis=0).min() > 2:
            yield "car" if box.size[0] > 3 else "person", [*pixels.min(axis=0), *pixels.max(axis=0)], 1.0


@pytest.mark.parametrize("name", ["stationary", "hard-stop", "pedestrian"])
def test_it_brakes_for_the_conflict_and_not_for_parked_cars(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.delenv("LANE_NETWORK", raising=False)
    import camera_driver

    rig = read_rig(ROOT / "examples/rig.yaml")
    course = course_of(parked=[track_of(str(x), (x, -2.6)) for x in range(10, 200, 15)]).with_car(rig.vehicle)
    text = shipped("scenario")[name].read_text()
    yardstick = measure_yardstick(lambda: episode_of(course, tmp_path, text))
    episode = episode_of(course, tmp_path, text)
    monkeypatch.setattr(camera_driver, "detect", lambda _: true_boxes(episode, rig.cameras["front"]))
    driver = camera_driver.Driver()
    driver.start(rig)
    while not episode.ended:
        observation = {"speed": [episode.ego.speed], "route": episode.route_ahead(), "front": None}
        episode.step(driver(observation | odometry_of(episode)))
    assert yardstick.void is None and yardstick.reason(Outcome.of(episode)) is None
