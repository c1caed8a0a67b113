"""Requirements, JUnit, a baseline, and the page, on two evaluations of which the second is worse."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from nerfdrive_plugin import NerfdriveError
from nerfdrive_plugin.evaluation.gate.baseline import paired_rates
from nerfdrive_plugin.evaluation.gate.junit import write_junit
from nerfdrive_plugin.evaluation.gate.requirements import parse_requirements
from nerfdrive_plugin.evaluation.page.report import write_report
from nerfdrive_plugin.evaluation.summary import summary
from tests.evaluation.commands import BARE, evaluate, results_in
from tests.helpers import ROOT

STOPS = "def drive(observation):\n    return -float(observation['speed'][0] > 0) * 3.2, 0.0\n"
WALL = "duration: 4\ncar: {speed: 10}\nactors: [{model: car, start: [23, 24], speed: 0}]\n"


@pytest.fixture(scope="module")
def both(short_street, once):
    def make(folder):
        (folder / "stops.py").write_text(STOPS)
        (folder / "wall.yaml").write_text(WALL)
        words = "--scenarios", folder / "wall.yaml", "--seeds", 3, "--no-lidar", "--processes", 1
        evaluate(short_street, folder / "old", "--policy", f"{folder}/stops.py:drive", *words)
        copy = shutil.copy(short_street, folder / short_street.name)
        gate = "--require", "count==3", "failed<1", "--require", "pass_rate>=95%", "--junit", folder / "junit.xml"
        with pytest.raises(SystemExit) as stop:
            evaluate(copy, folder / "new", "--policy", "nothing", *words, "--baseline", folder / "old", *gate)
        assert stop.value.code == 1

    return once("gated", make)


def test_a_requirement_sets_the_status_and_every_episode_is_a_test(both):
    results = results_in(both / "new")
    assert [(one["value"], one["met"]) for one in results["requirements"]] == [(3, True), (0, True), (0, False)]
    (suite,) = ElementTree.parse(both / "junit.xml").getroot()
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("testcase/failure"))) == ("3", "3", 3)
    assert "caused a collision" in suite.find("testcase/failure").get("message")


def test_junit_tells_errors_from_void_episodes_whatever_their_words(both, tmp_path):
    results = results_in(both / "old")
    results["episodes"][0] |= {
        "error": "x",
        "reason": "\x1b[31m<a>",
        "traceback": "one\n\x00\udcff]]>",
        "passed": False,
    }
    results["episodes"][1] |= {"void": "y", "reason": "no test", "passed": None}
    write_junit(tmp_path / "a.xml", results, tmp_path)
    cases = ElementTree.parse(tmp_path / "a.xml").iter("testcase")
    assert [[child.tag for child in case] for case in cases] == [["error"], ["skipped"], []]


@pytest.mark.parametrize(
    ("text", "is_met"),
    [
        ("pass_rate >= 1", True),
        ("pass_rate.low>=0.5", False),  # Wilson's is 0.44 for 3 of 3.
        ("wall.collision_rate<=0", True),
        ("wall.hd_score.high<0.1", False),
    ],
)
def test_any_figure_of_the_summary_can_be_required(both, text, is_met):
    (requirement,) = parse_requirements([text], ["wall"], has_a_baseline=False)
    assert requirement.judged(results_in(both / "old"))["met"] is is_met
    nothing = json.loads(json.dumps(results_in(both / "old")).replace('"pass_rate": 1.0', '"pass_rate": null'))
    assert not parse_requirements(["pass_rate.high<=1"], [], False)[0].judged(nothing)["met"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pass_rate", "with the quotes"),
        ("pas_rate>0.9", "Did you mean pass_rate"),
        ("pass_rate>=95", "write 95%"),
        ("side.pass_rate>=1", "no figure"),
        ("newly_failing==0", "Give --baseline"),
    ],
)
def test_a_slip_in_a_requirement_is_refused(text, words):
    with pytest.raises(NerfdriveError, match=words):
        parse_requirements([text], ["wall"], has_a_baseline=False)


def test_a_drop_in_three_pairs_of_three_shows_though_the_intervals_overlap(both):
    old, new = results_in(both / "old"), results_in(both / "new")
    assert old["intervals"]["pass_rate"][0] < new["intervals"]["pass_rate"][1]
    baseline = new["baseline"]
    assert (baseline["pairs"], baseline["newly_failing"], baseline["pass_rate_change"]) == (3, 3, -1)
    assert baseline["intervals"]["pass_rate_change"][1] < 0 and baseline["intervals"]["hd_score_change"][1] < 0
    assert [e["name"] for e in old["episodes"]] == [change["name"] for change in baseline["changes"]]
    assert not baseline["notes"]


def test_the_paired_interval_covers_the_true_change():
    random = np.random.default_rng(0)
    covered = []
    for _ in range(300):
        hardness = random.random(20)
        before, after = hardness < 0.8, np.where(random.random(20) < 0.7, hardness, random.random(20)) < 0.6
        low, high = paired_rates(before.astype(float), after.astype(float))
        covered.append(low <= -0.2 <= high)
    assert 0.92 < np.mean(covered) < 0.995


def test_results_of_the_first_format_serve_as_a_baseline(street, tmp_path):
    stored = ROOT / "tests/stored/results-e1018ed"
    scene = shutil.copy(street, tmp_path / "street.nerfdrive")
    words = "--policy", "nothing", "--scenarios", "recorded", "stationary", *BARE
    found = evaluate(scene, tmp_path / "a", *words, "--baseline", stored, "--require", "newly_failing==0")["baseline"]
    assert (found["pairs"], found["newly_passing"]) == (2, 0) and "earlier release" in found["notes"][0]
    with pytest.raises(SystemExit, match="none of these episodes"):
        evaluate(scene, tmp_path / "b", "--policy", "nothing", "--scenarios", "side", "--baseline", stored)
    assert not (tmp_path / "b").exists()


def test_an_episode_says_what_was_drawn_and_what_it_hit(both):
    for seed, episode in enumerate(results_in(both / "new")["episodes"]):
        assert episode["drawn"] == {"actors.1.start": np.random.default_rng(seed).uniform(23, 24)}
        assert episode["hit"] == "inserted" and episode["moment"] == episode["seconds"]
        made_up = episode["made_up"]
        assert made_up["seconds"][:2] == [0, 0.5] and made_up["seconds"][-1] == episode["seconds"]
        assert made_up["inserted"][-1] > 5 * made_up["inserted"][0] > 0


def test_more_is_made_up_where_no_camera_looked(scene_file, tmp_path):
    (tmp_path / "short.yaml").write_text("duration: 1.6\ncar: {speed: 10}")
    shares = []
    for pitch in (0, -75):
        camera = f"{{width: 48, height: 32, fx: 48, position: [2, 0, 1.5], pitch: {pitch}}}"
        (tmp_path / "rig.yaml").write_text(f"cameras: {{one: {camera}}}")
        words = "--policy", "nothing", "--rig", tmp_path / "rig.yaml", "--scenarios", tmp_path / "short.yaml"
        results = evaluate(scene_file, tmp_path / str(pitch), *words, "--no-films", "--processes", 1)
        shares.append(results["episodes"][0]["made_up"]["mean"])
    assert shares[0] < 0.35 and shares[1] > 0.8


def test_the_page_leads_to_the_moment_among_a_thousand_episodes(both, tmp_path, page):
    folder = shutil.copytree(both / "new", tmp_path / "new")
    failures = [json.loads(file.read_text()) for file in sorted((folder / "episodes").glob("*.json"))]
    passed = json.loads(next((both / "old/episodes").glob("*.json")).read_text())
    others = [passed | {"name": f"p{i}", "seed": i, "scene": "<i>" + "long_" * 20} for i in range(997)]
    figures = summary(others + failures)
    write_report(folder, results_in(folder) | figures | {"scenarios": {"wall": figures}}, others + failures)
    page.goto((folder / "report.html").as_uri())
    assert "3 began to fail" in page.inner_text("#baseline") and "3 of 1000" in page.inner_text("#scores")
    page.wait_for_function("document.querySelector('video').readyState >= 2")  # The first shows without a click.
    for width in (375, 1280):
        page.set_viewport_size({"width": width, "height": 720})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        now, earlier = (film.bounding_box() for film in page.locator(".episode[open] video").all())
        assert now["width"] > min(0.9 * width, 500) and (now["y"] == earlier["y"]) == (width > 1000)
    assert page.locator(".episode").first.get_attribute("data-status") == "newly failing"
    assert page.inner_text("output") == "1000 of 1000" and not page.locator("i").count()
    page.select_option("[name=status]", "newly failing")
    assert page.inner_text("output") == "3 of 1000"

    last = page.locator(".episode:visible").last
    last.locator(".moment").click()
    now, earlier = (film.element_handle() for film in last.locator("video").all())
    page.wait_for_function("film => film.ended", arg=now)
    assert now.evaluate("film => film.currentTime") == pytest.approx(failures[-1]["seconds"] + 0.1, abs=0.02)
    assert earlier.evaluate("film => film.duration") > 4 and not page.refused
