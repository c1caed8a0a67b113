"""`nerfdrive evaluate` as a user runs it, with policies that misbehave."""

import json
import shutil
import signal

import numpy as np
import psutil
import pytest

from nerfdrive_plugin.drive.formats import open_drive
from tests import helpers
from tests.evaluation.commands import BARE, evaluate
from tests.helpers import DEMO, FRONT, ROOT, nerfdrive

READS_WEIGHTS = """
import os, pathlib, time
from helper import FACTOR
HERE = pathlib.Path(__file__).parent
WEIGHT = float((HERE / "weights.txt").read_text())
episodes = 0

class Driver:
    def __init__(self):
        global episodes
        episodes += 1
        if episodes == 2 and (HERE / "interrupt").exists():
            (HERE / "interrupt").unlink()
            os.kill(os.getppid(), 2)
            time.sleep(60)

    def __call__(self, observation):
        return FACTOR * WEIGHT, 0.0
"""
FAILS_ONCE = """
import asyncio, os, pathlib, sys, time
MARK = pathlib.Path(__file__).with_suffix(".mark")

def drive(observation):
    if not MARK.exists():
        MARK.touch()
        {}
    return 0.0, 0.0
"""
HANGS = """
import ctypes, os, pathlib, signal, subprocess, sys

def drive(observation):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    pathlib.Path(__file__).with_name(f"{os.getpid()}.hangs").touch()
    ctypes.PyDLL(None).sleep(600)  # It keeps the interpreter's lock.
"""


@pytest.fixture
def learnt(tmp_path):
    """The name of a policy that imports a neighbour and reads its weights."""
    (tmp_path / "mine.py").write_text(READS_WEIGHTS)
    (tmp_path / "helper.py").write_text("FACTOR = 1")
    (tmp_path / "weights.txt").write_text("0.1")
    return f"{tmp_path}/mine.py:Driver"


def test_an_evaluation_scores_and_writes_bags_that_read_back(scene_file, tmp_path):
    words = "--policy", "nothing", "--scenarios", "stationary", "--bags", "--no-films", "--processes", 1
    found = evaluate(scene_file, tmp_path / "a", *words)
    assert (found["pass_rate"], found["collision_rate"], found["ncap_score"]) == (0, 1, 0)
    assert found["episodes"][0]["passed"] is False and "caused a collision" in found["episodes"][0]["reason"]
    (look,) = found["episodes"][0]["looks"]
    assert look["model"] == "car" and look.keys() == {"id", "model", "shape", "colour", "variant"}
    bag = open_drive(next((tmp_path / "a/episodes").glob("*.mcap")))
    assert len(bag.frames) == round(10 * found["episodes"][0]["seconds"]) + 1 and bag.scans
    camera = next(camera for camera in bag.cameras if camera.name == FRONT)
    assert np.allclose(camera.calibration.body_from_camera, DEMO.cameras[FRONT].body_from_camera, atol=0.03)


def test_the_lidar_driver_passes_and_its_report_plays(scene_file, tmp_path, page, capsys):
    policy = f"{ROOT}/examples/lidar_driver.py:Driver"
    found = evaluate(scene_file, tmp_path / "a", "--policy", policy, "--scenarios", "stationary")
    assert found["pass_rate"] == 1 and found["collision_rate"] == 0 and found["episodes"][0]["reason"] is None
    assert capsys.readouterr().out.split()[:3] == ["Scenario", "Pass", "rate"]
    page.goto((tmp_path / "a/report.html").as_uri())
    assert page.inner_text("#verdict").startswith("Pass rate 100%")
    page.evaluate("document.querySelector('video').play()")
    page.wait_for_function("document.querySelector('video').currentTime > 0.2")
    assert page.locator("video").count() == 1 and page.locator("svg").count() >= 2 and not page.refused


def test_a_finished_evaluation_is_never_taken_for_a_new_one(short_street, tmp_path, learnt):
    assert evaluate(short_street, tmp_path / "a", "--policy", learnt, *BARE)["pass_rate"] == 1
    (tmp_path / "weights.txt").write_text("-8")
    assert evaluate(short_street, tmp_path / "a", "--policy", learnt, "--seeds", 2, *BARE)["pass_rate"] == 0
    assert json.loads((tmp_path / "a/previous/results.json").read_text())["pass_rate"] == 1


@pytest.mark.parametrize(("name", "text"), [(None, None), ("weights.txt", "-8"), ("helper.py", "FACTOR = -80")])
def test_an_interrupted_run_resumes_unless_the_policy_has_changed(short_street, tmp_path, learnt, capsys, name, text):
    words = "--policy", learnt, "--seeds", 3, *BARE
    (tmp_path / "interrupt").touch()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
    with pytest.raises(SystemExit, match="130"):
        evaluate(short_street, tmp_path / "a", *words)
    signal.signal(signal.SIGINT, before)
    if name:
        (tmp_path / name).write_text(text)
    found = evaluate(short_street, tmp_path / "a", *words)
    assert found["pass_rate"] == (0 if name else 1) and (found["count"], found["distinct"]) == (3, 1)
    assert (f"{name} has changed" if name else "Resuming: 1 of 3") in capsys.readouterr().out


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("os.abort()", "SIGABRT"),
        ("os._exit(0)", "exited with status 0"),
        ("sys.exit(0)", "SystemExit"),
        ("raise asyncio.CancelledError", "CancelledError"),
        ("raise KeyboardInterrupt", "KeyboardInterrupt"),
        ("time.sleep(600)", "no answer within 3 s"),
        ("input()", "EOFError"),
        ("return [[1e-200, 0, 0]]", "seconds must rise"),
        ("return float('nan'), 0", "NaN"),
        ("return lambda: 0", "must be numbers"),
    ],
)
def test_a_bad_policy_fails_its_episode_and_no_other(short_street, tmp_path, statement, words):
    (tmp_path / "mine.py").write_text(FAILS_ONCE.format(statement))
    policy = f"{tmp_path}/mine.py:drive"
    found = evaluate(short_street, tmp_path / "a", "--policy", policy, "--seeds", 2, "--timeout", 3, *BARE)
    first, second = found["episodes"]
    assert words in first["error"] and words in first["reason"] and first["hd_score"] == 0 and second["passed"]
    assert (found["pass_rate"], found["failed"]) == (0.5, 1)


@pytest.mark.parametrize("name", ["random.py", "my.v2.py", "numpy.py"])
def test_any_file_is_a_policy_and_it_cannot_move_the_results(short_street, tmp_path, monkeypatch, name):
    text = "import os, random, numpy\ndef drive(_):\n    os.chdir('/')\n    print('hello')\n"
    (tmp_path / name).write_text(text + "    return numpy.array([random.random() / 10, 0])")
    monkeypatch.chdir(tmp_path)
    nerfdrive("evaluate", short_street, "--policy", f"{name}:drive", *BARE)
    assert json.loads((tmp_path / "evaluation/results.json").read_text())["pass_rate"] == 1


def test_if_every_episode_fails_so_does_the_command_and_the_page_has_the_traceback(short_street, tmp_path, page):
    (tmp_path / "mine.py").write_text("def drive(observation):\n    raise KeyError('<b>no such sensor</b>')")
    with pytest.raises(SystemExit, match="failed in every episode"):
        evaluate(short_street, tmp_path / "a", "--policy", f"{tmp_path}/mine.py:drive", "--seeds", 2, *BARE)
    found = json.loads((tmp_path / "a/results.json").read_text())
    assert found["failed"] == 2 and found["hd_score"] == 0 and 'mine.py", line 2' in found["episodes"][0]["traceback"]
    page.goto((tmp_path / "a/report.html").as_uri())
    assert "<b>no such sensor</b>" in page.inner_text("pre") and "line 2" in page.inner_text("pre") and not page.refused


@pytest.mark.parametrize("text", ["import os; os._exit(0)", "raise SystemExit", "import no_such_module"])
def test_a_policy_that_cannot_be_imported_is_refused_before_anything_is_written(short_street, tmp_path, text):
    (tmp_path / "mine.py").write_text(text)
    with pytest.raises(SystemExit, match=r"--policy: .*imported"):
        evaluate(short_street, tmp_path / "a", "--policy", f"{tmp_path}/mine.py:drive", *BARE)
    assert not (tmp_path / "a").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "processes"), [(signal.SIGINT, 1), (signal.SIGKILL, 2)])
def test_nothing_outlives_an_evaluation_and_no_other_writes_beside_it(short_street, tmp_path, ending, processes):
    (tmp_path / "mine.py").write_text(HANGS)
    words = "--policy", f"{tmp_path}/mine.py:drive", "--seeds", 2, *BARE[:-1], processes
    command = "env", "--default-signal=INT", "nerfdrive", "evaluate", short_street, "--output", tmp_path / "a", *words
    with helpers.started(*command, log=tmp_path / "log") as process:
        helpers.wait_for(lambda: len(list(tmp_path.glob("*.hangs"))) == processes, (tmp_path / "log").read_text)
        with pytest.raises(SystemExit, match="another evaluation is writing"):
            evaluate(short_street, tmp_path / "a", *words)
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(ending)
        assert process.wait(60) != 0 and len(family) >= 2 * processes
        helpers.wait_for(lambda: not any(map(is_alive, family)), "its processes to end", seconds=60)
    assert "Traceback" not in (tmp_path / "log").read_text()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_files_of_one_name_have_rows_of_their_own_and_void_episodes_count_nowhere(short_street, tmp_path):
    for name, lane in (("easy", 3.5), ("hard", 0)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "test.yaml").write_text(f"actors: [{{model: car, start: 25, speed: 0, lane: {lane}}}]")
    words = "--policy", "nothing", *BARE, "--scenarios", tmp_path / "easy/test.yaml"
    found = evaluate(short_street, tmp_path / "a", *words, tmp_path / "hard/test.yaml")
    assert {name: row["pass_rate"] for name, row in found["scenarios"].items()} == {"easy/test": None, "hard/test": 0}
    assert (found["pass_rate"], found["void"], found["episodes"][0]["passed"]) == (0, 1, None)
    with pytest.raises(SystemExit, match="no episode was a test"):
        evaluate(short_street, tmp_path / "b", *words)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_and_keeps_no_old_policy_or_scene(short_street, street, tmp_path, learnt):
    from distributed import LocalCluster

    scene = shutil.copy(short_street, tmp_path / "scene.nerfdrive")
    words = "--policy", learnt, "--scenarios", "side", "--seeds", 2, *BARE[:-2]
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        first = evaluate(scene, tmp_path / "a", *words, "--cluster", cluster.scheduler_address)
        shutil.copy(street, scene)
        (tmp_path / "helper.py").write_text("FACTOR = -80")
        second = evaluate(scene, tmp_path / "b", *words, "--cluster", cluster.scheduler_address)
    assert (first["collision_rate"], second["collision_rate"]) == (1, 0)
    assert second == evaluate(scene, tmp_path / "c", *words, "--processes", 2)


def test_a_street_that_lacks_what_a_scenario_needs_voids_that_episode_alone(short_street, tmp_path, page):
    (tmp_path / "mine.yaml").write_text("actors: [{model: pedestrian, meets: {from: right, behind: 2}}]")
    words = "--policy", "nothing", *BARE, "--scenarios", tmp_path / "mine.yaml", "stationary"
    found = evaluate(short_street, tmp_path / "a", *words)
    assert (found["void"], found["judged"]) == (1, 1) and "needs 2 parked vehicles" in found["episodes"][0]["void"]
    page.goto((tmp_path / "a/report.html").as_uri())
    assert "needs 2 parked vehicles" in page.inner_text("[data-status='no test'] h3")


TOLD = """
import json, pathlib, sys, time
LOG = pathlib.Path(__file__).with_name("log.txt")

def note(*words):
    with LOG.open("a") as file:
        print(json.dumps(words), file=file)

class Driver:
    odometry = True

    def start(self, rig):
        note("start", rig.cameras["nose"].lens.fx, rig.vehicle.wheelbase, rig.step, "torch" in sys.modules)

    def __call__(self, observation):
        if observation["time"][0] == 0:
            note("first", sorted(observation), observation["nose"].shape)
            time.sleep(0.5)
        return -4.0, 0.0

    def close(self):
        note("close")
"""


def test_a_policy_is_told_its_rig_and_pays_for_its_latency(short_street, tmp_path):
    (tmp_path / "told.py").write_text(TOLD)
    camera = "{width: 32, height: 16, fx: 30, position: [3, 0, 1], rate: 1}"
    (tmp_path / "rig.yaml").write_text(f"cameras: {{nose: {camera}}}\nvehicle: {{wheelbase: 3.1}}")
    words = "--policy", f"{tmp_path}/told.py:Driver", "--rig", tmp_path / "rig.yaml", "--step", 0.2, "--processes", 1
    (fixed,) = evaluate(short_street, tmp_path / "fixed", *words, "--latency-ms", 150, "--bags")["episodes"]
    assert [json.loads(line) for line in (tmp_path / "log.txt").read_text().splitlines()] == [
        ["start", 30, 3.1, 0.2, False],
        ["first", ["nose", "nose_time", "pose", "route", "speed", "time", "yaw_rate"], [16, 32, 3]],
        ["close"],
    ]
    speed = fixed["speed"]
    assert fixed["progress"] == pytest.approx(0.15 * speed + speed**2 / 8, abs=0.01)
    assert fixed["latency_ms"] == pytest.approx(150)
    assert b"/nose/" in next((tmp_path / "fixed").rglob("*.mcap")).read_bytes()
    (measured,) = evaluate(short_street, tmp_path / "measured", *words, "--latency-ms", "measured")["episodes"]
    assert measured["progress"] >= 0.5 * speed + speed**2 / 8 - 0.01


def test_methods_that_a_policy_has_for_its_own_ends_are_left_alone(short_street, tmp_path):
    source = """
import threading

class Threaded(threading.Thread):
    is_open = True

    def __call__(self, observation):
        assert self.is_open
        return 0.0, 0.0

    def close(self):
        self.is_open = False

driver = Threaded()
"""
    (tmp_path / "own.py").write_text(source)
    results = evaluate(short_street, tmp_path / "out", "--policy", f"{tmp_path}/own.py:driver", "--seeds", 2, *BARE)
    assert results["passed"] == 2
