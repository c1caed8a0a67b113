"""In a drive without boxes, the parked cars are objects all the same."""

import numpy as np

from nerfdrive_plugin import Simulator
from nerfdrive_plugin.sim.exports import Options, export
from nerfdrive_plugin.studio.dataparser import NerfdriveDataParserConfig
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.survey.tracking import find
from tests.helpers import nerfdrive


def test_found_cars_are_objects_of_the_scene_file_and_owe_nothing_to_held_out_frames(
    splat_run, tmp_path, monkeypatch, capsys
):
    run = open_run(splat_run)
    labels = run.world().setting.parked
    assert labels and not any(track.model_labelled for track in labels)

    read, read_sweep = [], find.read_sweep
    monkeypatch.setattr(find, "read_sweep", lambda drive, frame: read.append(frame) or read_sweep(drive, frame))
    monkeypatch.setattr(run.dataset, "tracks", run.dataset.traffic)
    run.config.pipeline.datamanager.dataparser.use_labels = False
    export(tmp_path / "a.nerfdrive", run.world(), Options())
    assert read and run.dataset.held_out_frames and set(read) <= set(run.dataset.training_frames)

    sim = Simulator.open(tmp_path / "a.nerfdrive")
    pose = sim.recorded_pose(0.5)
    found = [box for box in sim.boxes(pose, 0.5) if box.model_labelled]
    centres = np.array([(pose @ box.body_from_object)[:3, 3] for box in found])
    misses = np.linalg.norm(centres[:, None] - [track.resting_pose[:3, 3] for track in labels], axis=2)
    is_near = [track.nearest_to(sim.world.path) < 10 for track in labels]
    assert any(is_near) and misses.min(axis=0)[is_near].max() < 0.4 and misses.min(axis=1).max() < 0.7

    ahead = min((box for box in found if box.centre[0] > 6), key=lambda box: box.centre[0])
    assert ahead.id > 1000 and ahead.category == "car"
    for is_there in (True, False):
        assert (ahead.id in sim.camera(sim.cameras[0], pose, 0.5).objects) == is_there
        assert (ahead.id in sim.lidar(pose, 0.5).objects) == is_there
        sim.remove_actor(ahead.id)
    capsys.readouterr()
    nerfdrive("objects", tmp_path / "a.nerfdrive", "--parked")
    (line,) = (line for line in "".join(capsys.readouterr()).splitlines() if line.startswith(f"{ahead.id} "))
    assert line.split()[1:4] == ["CAR", "(model-labelled)", "car"]


def test_a_run_from_before_parked_cars_were_found_keeps_its_objects():
    stored = object.__new__(NerfdriveDataParserConfig)
    stored.__setstate__({"find_traffic": True})
    assert NerfdriveDataParserConfig().find_parked and not stored.find_parked
