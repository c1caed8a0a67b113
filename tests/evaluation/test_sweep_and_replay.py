import json
import shutil
import signal

import cv2
import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader
from scipy.spatial.distance import cdist

from nerfdrive_plugin.evaluation.sweep.search import Estimate, next_points
from nerfdrive_plugin.traffic.scenario.entries import Entry
from nerfdrive_plugin.traffic.scenario.rewriting import rewritten
from tests.evaluation.commands import BARE, evaluate
from tests.helpers import nerfdrive

BRAKES = """
import os, pathlib, time
MARK = pathlib.Path(__file__).with_name("interrupt")
episodes = 0

class Driver:
    def __init__(self):
        global episodes
        episodes += 1
        if episodes == 7 and MARK.exists():
            MARK.unlink()
            os.kill(os.getppid(), 2)
            time.sleep(60)
        self.steps = 0

    def __call__(self, observation):
        self.steps += 1
        return (0.0 if self.steps <= 10 else -4.0), 0.0
"""
MEETS = """
actors:
  - model: car
    meets:
      from: ahead
      ego_speed: [6, 14]  # a comment
      seconds: [1.9, 2.6]
"""
PLANS = """
import pathlib
import numpy as np

def drive(observation):
    seconds = np.arange(1, 5) / 2
    pace = 0.8 if pathlib.Path(__file__).with_name("slower").exists() and observation["time"] > 0.45 else 1
    wobble = observation["front"].mean() % 0.1
    return np.column_stack([seconds, pace * observation["speed"] * seconds, wobble * seconds])

drive.odometry = True
"""


@pytest.mark.parametrize(
    "margin",
    [lambda x, y: (5 + 15 * x) ** 2 / 12 - (10 + 30 * y), lambda x, y: 0.3 - np.hypot(x - 0.6, y - 0.5)],
    ids=["stopping way", "island"],
)
def test_a_boundary_is_found_within_a_twentieth_in_a_ninth_of_a_grids_episodes(margin):
    tried = np.empty((0, 2))
    while len(tried) < 48:
        tried = np.vstack([tried, next_points(tried, (margin(*tried.T) < 0).tolist(), 4)])
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 201)] * 2), axis=-1)
    fails = margin(*grid.T).T > 0
    truth = np.vstack([grid[1:][fails[1:] != fails[:-1]], grid[:, 1:][fails[:, 1:] != fails[:, :-1]]])
    distances = cdist(Estimate(tried, margin(*tried.T) < 0).boundary(), truth)
    assert distances.min(axis=0).max() < 0.05 and distances.min(axis=1).max() < 0.05


def test_a_sweep_resumes_and_finds_where_braking_comes_too_late(street, tmp_path, page, capsys):
    """It reacts after 1 s and brakes at 4 m/s^2, so it hits what is under 1 + v / 8 seconds away."""
    (tmp_path / "mine.py").write_text(BRAKES)
    (tmp_path / "mine.yaml").write_text(MEETS)
    (tmp_path / "interrupt").touch()
    policy = "--policy", f"{tmp_path}/mine.py:Driver", *BARE
    words = *policy, "--scenario", tmp_path / "mine.yaml", "--vary", "ego_speed", "--episodes", 12, "--batch", 2
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
    with pytest.raises(SystemExit, match="130"):
        evaluate(street, tmp_path / "a", *words, command="sweep")
    signal.signal(signal.SIGINT, before)
    done = {file: file.stat().st_mtime_ns for file in (tmp_path / "a/episodes").iterdir()}
    found = evaluate(street, tmp_path / "a", *words, command="sweep")
    assert len(done) == 6 and all(file.stat().st_mtime_ns == stamp for file, stamp in done.items())
    (point,) = found["sweep"]["boundary"]
    assert point["actors.1.meets.ego_speed"] == pytest.approx(8 * (2.25 - 1), abs=0.05 * 8)

    failures = [episode for episode in found["episodes"] if episode["passed"] is False]
    assert len(list((tmp_path / "a/failures").iterdir())) == len(failures) > 2
    file = tmp_path / "a" / failures[0]["file"]
    meets = yaml.safe_load(file.read_text())["actors"][0]["meets"]
    assert (meets["ego_speed"], meets["seconds"]) == (*failures[0]["drawn"].values(), 2.25)
    (again,) = evaluate(street, tmp_path / "b", *policy, "--scenarios", file)["episodes"]
    assert again["collision"] == failures[0]["collision"]

    page.goto((tmp_path / "a/report.html").as_uri())
    assert page.locator(".boundary a").count() == 12
    edge = page.locator(".boundary > path").evaluate("path => path.getBBox().x")
    assert edge == pytest.approx(50, abs=5)


def test_ranges_are_fixed_however_they_are_written_and_paths_hold_from_anywhere(tmp_path):
    (tmp_path / "my car.glb").touch()
    text = "duration:\n- 4\n- 6\n# ü\nactors:\n  - model: my car.glb\n    start: &far [20, 30]\n    ahead: *far\n"
    (tmp_path / "a.yaml").write_text(text.replace("\n", "\r\n"), encoding="utf-16", newline="")
    root = Entry.read(tmp_path / "a.yaml")
    keys = root.named()
    for entry in (keys["duration"], keys["actors"].items("an actor")[0].named()["start"]):
        entry.drawn(np.random.default_rng(0))
    fixed = yaml.safe_load(rewritten(tmp_path / "a.yaml", {draw.span: draw.high for draw in root.draws}))
    assert fixed == {"duration": 6, "actors": [{"model": str(tmp_path / "my car.glb"), "start": 30, "ahead": 30}]}


def test_an_episode_is_repeated_with_or_without_its_policy(short_street, tmp_path, capsys, monkeypatch):
    (tmp_path / "mine.py").write_text(PLANS)
    (tmp_path / "mine.yaml").write_text("car: {speed: 10}\nactors: [{model: car, start: [16, 18], speed: 0}]")
    scene = shutil.copy(short_street, tmp_path / "a.nerfdrive")
    words = "--policy", f"{tmp_path}/mine.py:drive", "--scenarios", tmp_path / "mine.yaml", "--camera-noise", 5
    found = evaluate(scene, tmp_path / "a", *words, "--latency-ms", "measured", "--no-films", "--processes", 1)
    (episode,) = found["episodes"]
    (tmp_path / "mine.yaml").write_text("edited since")

    def replayed(*words):
        capsys.readouterr()
        nerfdrive("replay", tmp_path / "a", "a-mine-0", *words)
        return capsys.readouterr().out

    out = replayed("--bag", tmp_path / "b/b.mcap", "--film", tmp_path / "b.mp4")
    assert episode["reason"] in out and "exactly" in out
    stored = json.loads((tmp_path / "a/episodes" / f"{episode['name']}.json").read_text())["replay"]["answers"]
    with AnyReader([tmp_path / "b/b.mcap"]) as bag:
        messages = [(one.topic, bag.deserialize(raw, one.msgtype)) for one, _, raw in bag.messages()]
    plans = [[pose.pose.position.y for pose in message.poses] for topic, message in messages if topic == "/plan"]
    assert plans == np.array(stored)[..., 2].tolist()
    assert sum(topic == "/action" for topic, _ in messages) == len(stored)
    _, first = cv2.VideoCapture(str(tmp_path / "b.mp4")).read()
    is_red, is_blue = (np.abs(first - np.array(bgr)).max(axis=2) < 60 for bgr in ([40, 40, 255], [255, 160, 60]))
    assert (
        is_red.sum() > 100 and is_blue.sum() > 100 and abs(np.nonzero(is_red)[1].mean() / first.shape[1] - 0.5) < 0.05
    )

    assert "exactly" in replayed("--with-policy")
    entered = []
    monkeypatch.setattr("pdb.runcall", lambda policy, seen: entered.append(seen["time"][0]) or policy(seen))
    (tmp_path / "slower").touch()
    assert "otherwise from 0.5 s on" in replayed("--break-at", 0.3) and entered == [0.3]

    (tmp_path / "a.nerfdrive").rename(tmp_path / "moved.nerfdrive")
    with pytest.raises(SystemExit, match="Say where it is with --scene"):
        replayed()
    assert "exactly" in replayed("--scene", tmp_path / "moved.nerfdrive")
