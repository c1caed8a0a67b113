import shutil

import numpy as np
import pytest

from nerfdrive_plugin import NerfdriveError, Simulator
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.support.shipped import shipped
from tests.helpers import DEMO, FRONT, nerfdrive

SCENARIO = """
car:
  speed: 4
  lane: 1
actors:
  - id: 1
    delay: 0.5
  - id: 2
    remove: true
  - clone: 2
    id: 50
    waypoints: [[0, 10, 0], [2, 14, 2]]
  - clone: 1
    from: other.nerfdrive
    id: 51
    start: 20
    speed: [[0, 0], [2, 4]]
    lane: 3
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_everything_goes_where_the_file_says_on_the_road(scene_file, tmp_path, encoding):
    shutil.copy(scene_file, tmp_path / "other.nerfdrive")
    (tmp_path / "mine.yaml").write_text(SCENARIO, encoding, newline="\r\n")
    sim = Simulator.open(scene_file)
    before = {box.id: box.centre for box in sim.boxes(np.eye(4), 0.5)}
    car = sim.load_scenario(tmp_path / "mine.yaml")
    after = {box.id: box.centre for box in sim.boxes(np.eye(4), 1.0)}
    assert np.allclose(car.at(1.0)[:3, 3], [4, 1, 0], atol=0.12) and 2 not in after
    assert np.allclose(after[1], before[1], atol=0.01) and np.allclose(after[50], [12, 1, 0.75], atol=0.1)
    assert np.allclose(after[51], [21, 3, 0.75], atol=[0.2, 0.6, 0.15])
    for number, pose in ((50, car.at(1.0)), (51, pose_from(np.eye(3), (14, 3, 0)))):
        assert number in sim.lidar(pose, 1.0).objects and number in sim.camera(FRONT, pose, 1.0).objects


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("car:\n  sped: 3", "line 2: sped is not known. Did you mean speed?"),
        ("car:\n  speed: 3,5", "line 2: speed is '3,5'"),
        ("car:\n  lane:\n    - [1, 0]\n    - [0, 1]", "line 4: a row of lane is not later"),
        ("actors:\n  - id: 1\n    delay: 1\n  - id: 77\n    remove: true", "line 4: id cannot be used"),
        ("actors:\n  - clone: 1\n    from: no.nerfdrive", "line 3: from cannot be used"),
        ("car:\n  speed: 100000", "line 2: speed asks for 100,000 m/s"),
        ("car:\n  waypoints: [[0, 0, 0], [1, 90000, 0]]", "line 2: waypoints asks for 90,000 m/s"),
        ("duration: 3600\ncar:\n  speed: 500", "line 3: speed makes a route of 1,810 km"),
        ("actors:\n  - model: car\n    meets: {from: side, braking: 3}", "line 3: braking means nothing from side"),
        ("car: [\n", "line 2: it is not valid YAML"),
    ],
)
def test_a_mistake_is_named_with_its_line(scene_file, tmp_path, text, words):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(NerfdriveError) as caught:
        Simulator.open(scene_file).load_scenario(tmp_path / "mine.yaml")
    assert f"mine.yaml, {words}" in str(caught.value)


@pytest.mark.parametrize("name", ["cut-in", "hard-stop", "overtake"])
def test_the_shipped_ones_write_drives_whose_boxes_hold_their_pixels(scene_file, tmp_path, name):
    assert name in shipped("scenario")
    nerfdrive("render", scene_file, "--scenario", name, "--camera", FRONT, "--fps", 2, "--as-drive", tmp_path / "new")
    drive = open_drive(tmp_path / "new")
    box = max(drive.labels[1001].load(), key=lambda box: int(box.id))
    ids = np.load(next((tmp_path / "new/simulated").rglob("*1001.npz")))["objects"]
    camera = DEMO.cameras[FRONT]
    pixel, _ = camera.lens.project((np.linalg.inv(camera.body_from_camera) @ np.append(box.centre, 1))[:3])
    assert np.abs(np.argwhere(ids == int(box.id)).mean(axis=0)[::-1] - pixel).max() < 5
