"""What we write, judged by ASAM's checker, by pyxodr and by reading it back."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.poses import pose_from, rotation_from_degrees
from nerfdrive_plugin.road.opendrive.cubics import cubics_through
from nerfdrive_plugin.road.opendrive.read import read_opendrive
from nerfdrive_plugin.road.opendrive.write import write_opendrive
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.road.opendrive_maps import NOWHERE, arc, distances_to, lane, metres, mirrored, rough_street, straight
from tests.road.opendrive_peers import opinions_in

FEW_CENTIMETRES = 0.04
ONLY_FOR_VERSION_1_8 = ["check_asam_xodr_junctions_connection_one_link_to_incoming"]
LEANING = ecef_from_enu(49.0, 8.4, 160.0) @ pose_from(rotation_from_degrees(yaw=130, pitch=3, roll=-2))


def two_way():
    return [straight(0, 40, y=-1.75, left=1), straight(40, 0, y=1.75, left=0)]


def banked_bend():
    def ring(radius, *degrees, **others):
        flat = arc((0, 0), radius, *degrees, **others)
        x, y, _ = flat.centre.T
        return replace(flat, centre=np.column_stack([x, y, 0.06 * (radius - 20) + np.arctan2(y, x)]))

    return [ring(27, 0, 120, left=1), ring(23.5, 0, 120, right=0, left=2), ring(20, 120, 0, left=1)]


def lane_that_ends():
    x = metres(0, 30)
    widths = 3.5 * (1 + np.cos(np.pi * x / 30)) / 2
    return [
        straight(0, 30, right=1, successors=[2]),
        lane(x, -1.75 - widths / 2, width=widths, left=0),
        straight(30, 50),
    ]


def crossroads():
    """Four arms of two lanes. From each, a car may go straight on, left or right."""
    lanes = []
    for arm in range(4):
        first = 5 * arm
        out_of = [5 * ((arm + turn) % 4) + 1 for turn in range(4)]
        own = [
            straight(-25, -8, y=-1.75, left=first + 1, successors=[first + 2, first + 3, first + 4]),
            straight(-8, -25, y=1.75, left=first),
            arc((-8, -8), 6.25, 90, 0, successors=[out_of[1]]),
            straight(-8, 8, y=-1.75, successors=[out_of[2]]),
            arc((-8, 8), 9.75, -90, 0, successors=[out_of[3]]),
        ]
        lanes += [replace(each, centre=each.centre @ rotation_from_degrees(yaw=90 * arm).T) for each in own]
    return lanes


def roundabout():
    return [
        arc((0, 0), 12, -90, 90, successors=[1, 3]),
        arc((0, 0), 12, 90, 270, successors=[0]),
        straight(-30, 0, y=-12, successors=[0]),
        straight(0, -30, y=12),
    ]


def figure_of_eight():
    """Two lanes that cross themselves, and lead into themselves."""
    phase = np.linspace(0, 2 * np.pi, 200)
    line = 30 * np.sin(phase) + 15j * np.sin(2 * phase)
    leftwards = 1j * np.exp(1j * np.angle(30 * np.cos(phase) + 30j * np.cos(2 * phase)))
    right = line - 1.75 * leftwards
    left = (line + 1.75 * leftwards)[::-1]
    return [lane(right.real, right.imag, left=1, successors=[0]), lane(left.real, left.imag, left=0, successors=[1])]


def neighbours_that_part():
    """No lane forks, but three roads meet. One lane ends there, and one begins."""
    return [
        straight(0, 20, y=3.5, right=1),
        straight(0, 20, left=0, right=2, successors=[3]),
        straight(0, 20, y=-3.5, left=1, successors=[4]),
        straight(20, 40),
        arc((20, -23.5), 20, 90, 30, right=5),
        arc((20, -23.5), 16.5, 90, 30, left=4),
    ]


def crowned():
    """Three lanes, the middle one 0.2 m above the others, of which the left one forks."""
    lanes = []
    for first, start in ((0, 0), (3, 20)):
        onward = [[3], [4], [5, 6]] if first == 0 else [[], [], []]
        lanes += [
            straight(start, start + 20, y=-3.5, left=first + 1, successors=onward[0]),
            straight(start, start + 20, z=0.2, left=first + 2, right=first, successors=onward[1]),
            straight(start, start + 20, y=3.5, right=first + 1, successors=onward[2]),
        ]
    return [*lanes, arc((20, 18.5), 15, -90, -30)]


def corner():
    return [straight(0, 10, successors=[1]), lane(10 + metres(0, 10) * 0.8, metres(0, 10) * 0.6)]


STREETS = {
    "two-way": two_way(),
    "left-hand": mirrored(two_way()),
    "banked bend": banked_bend(),
    "crowned": crowned(),
    "hairpin": [arc((0, 0), 5.5, -90, 90, left=1), arc((0, 0), 2.0, -90, 90, right=0)],
    "lane that ends": lane_that_ends(),
    "no width": [straight(0, 10, width=0, successors=[1, 2]), straight(10, 20, width=0), straight(10, 30, width=0)],
    "ring": [arc((0, 0), 10, 0, 360, successors=[0])],
    "figure of eight": figure_of_eight(),
    "crossroads": crossroads(),
    "left-hand crossroads": mirrored(crossroads()),
    "roundabout": roundabout(),
    "neighbours that part": neighbours_that_part(),
    "two points": [straight(0, 1, successors=[1]), straight(1, 2, successors=[2, 3]), straight(2, 3), straight(2, 9)],
    **{f"rough {seed}": rough_street(seed) for seed in range(4)},
}
"""Each lane begins where the one before it ends, and runs on without a kink."""
AWKWARD = {
    "corner": corner(),
    "gap": [straight(0, 10, successors=[1]), straight(13, 30, y=0.4, width=2.8)],
    "overlap": [straight(0, 12, successors=[1]), straight(10, 30)],
    "step aside": [straight(0, 20, successors=[1]), straight(20, 40, y=0.3)],
    "merge from beside": [straight(0, 20, right=1, successors=[2]), straight(0, 20, y=-3.5, left=0, successors=[2])]
    + [straight(20, 40)],
    "turn round": [straight(0, 20, y=-1.75, left=1, successors=[1]), straight(20, 0, y=1.75, left=0)],
    "service road": [straight(0, 30, left=1), straight(30, 0, y=3.5, left=0, right=2), straight(0, 30, y=7, right=1)],
    "far neighbours": [straight(0, 30, left=1), straight(0, 30, y=6, right=0)],
    "staggered": [straight(0, 30, left=1), straight(1, 29, y=3.5, right=0)],
}
"""OpenDRIVE cannot hold these as they are."""


@pytest.fixture(scope="module")
def opinions(once):
    def write_all(folder):
        for name, lanes in (STREETS | AWKWARD).items():
            write_opendrive(folder / f"{name}.xodr", lanes, name, LEANING)
        text = (folder / "lane that ends.xodr").read_text()
        (folder / "broken.xodr").write_text(text.replace('a="3.5"', 'a="3.4"', 1))

    return opinions_in(once, "written", write_all)


def written(tmp_path, lanes, pose=NOWHERE, name="street"):
    write_opendrive(tmp_path / "street.xodr", lanes, name, pose)
    return ElementTree.parse(tmp_path / "street.xodr").getroot()


def read_back(tmp_path, lanes, pose=NOWHERE):
    written(tmp_path, lanes, pose)
    return read_opendrive(tmp_path / "street.xodr", pose, route=lanes[0].centre)


def assert_same_lanes(found, wanted, width_tolerance, end_tolerance):
    assert len(found) == len(wanted)
    for ours, theirs in zip(wanted, found):
        assert (theirs.left, theirs.right, theirs.successors) == (ours.left, ours.right, tuple(sorted(ours.successors)))
        assert (theirs.confidence, theirs.source) == (ours.confidence, ours.source)
        assert np.linalg.norm(theirs.centre[[0, -1]] - ours.centre[[0, -1]], axis=1).max() < end_tolerance
        assert distances_to(ours.centre, theirs.centre[1:-1]).max(initial=0) < FEW_CENTIMETRES
        widths = np.interp(np.linspace(0, 1, len(theirs.widths)), np.linspace(0, 1, len(ours.widths)), ours.widths)
        assert np.abs(theirs.widths - widths).max() < width_tolerance


@pytest.mark.parametrize("name", STREETS | AWKWARD)
def test_asams_checker_finds_no_issue(opinions, name):
    assert opinions[name].issues == []
    assert opinions[name].unfinished == ONLY_FOR_VERSION_1_8


def test_the_checker_would_notice_lanes_that_do_not_meet(opinions):
    assert any("no_horizontal_gaps" in issue for issue in opinions["broken"].issues)


@pytest.mark.parametrize("name", STREETS)
def test_pyxodr_reads_our_centre_lines_in_their_direction(opinions, name):
    lanes = STREETS[name]
    theirs = opinions[name].lanes
    for index, ours in enumerate(lanes):
        parts = [part for part in theirs if part.user_data["nerfdrive:index"] == str(index)]
        line = np.concatenate([part.centre[::5, :2] for part in parts])
        run_on = np.vstack([2 * ours.centre[0] - ours.centre[1], ours.centre, 2 * ours.centre[-1] - ours.centre[-2]])
        assert distances_to(run_on, line).max() < FEW_CENTIMETRES
        (body,) = [part for part in parts if "nerfdrive:part" not in part.user_data]
        assert distances_to(body.centre, ours.centre[2:-2, :2]).max(initial=0) < FEW_CENTIMETRES
        middle = len(body.centre) // 2
        nearest = np.linalg.norm(ours.centre[:-1, :2] - body.centre[middle // 2, :2], axis=1).argmin()
        assert np.diff(ours.centre, axis=0)[nearest] @ np.diff(body.centre, axis=0)[middle // 2] > 0
        assert float(body.user_data["nerfdrive:confidence"]) == ours.confidence
        assert body.user_data["nerfdrive:source"] == ours.source


@pytest.mark.parametrize("name", STREETS | AWKWARD)
def test_pyxodr_follows_our_links_and_no_others(opinions, name):
    theirs = opinions[name].lanes
    links = set()
    for before in theirs:
        for after in (theirs[place] for place in before.successors):
            assert np.linalg.norm(after.centre[0, :2] - before.centre[-1, :2]) < 0.2
            within_a_lane = before.user_data.get("nerfdrive:part") == "head"
            within_a_lane |= after.user_data.get("nerfdrive:part") == "tail"
            if not within_a_lane:
                links.add((int(before.user_data["nerfdrive:index"]), int(after.user_data["nerfdrive:index"])))
    lanes = (STREETS | AWKWARD)[name]
    assert links == {(index, successor) for index, each in enumerate(lanes) for successor in each.successors}


def test_pyxodr_reads_our_heights(opinions):
    """Of the middle lane, along which the reference line runs."""
    (middle,) = [each for each in opinions["banked bend"].lanes if each.user_data["nerfdrive:index"] == "1"]
    x, y, z = middle.centre.T
    np.testing.assert_allclose(z, 0.06 * 3.5 + np.arctan2(y, x), atol=0.01)


@pytest.mark.parametrize("name", [name for name in STREETS if not name.startswith("rough")])
def test_our_file_reads_back_as_the_same_lanes(tmp_path, capsys, name):
    lanes = STREETS[name]
    assert_same_lanes(read_back(tmp_path, lanes, LEANING), lanes, width_tolerance=0.1, end_tolerance=0.05)
    assert capsys.readouterr().err == ""


@settings(max_examples=12)
@given(seed=st.integers(0, 10_000))
def test_any_rough_street_reads_back(tmp_path_factory, seed):
    """Each width is up to 0.1 m off the truth, and up to six lanes must share their borders."""
    lanes = rough_street(seed)
    assert_same_lanes(read_back(tmp_path_factory.mktemp("rough"), lanes), lanes, width_tolerance=0.4, end_tolerance=0.2)


@pytest.mark.parametrize(
    ("name", "rule", "ids"), [("two-way", "RHT", {0: -1, 1: 1}), ("left-hand", "LHT", {0: 1, 1: -1})]
)
def test_neighbours_are_lanes_of_one_road(tmp_path, name, rule, ids):
    (road,) = written(tmp_path, STREETS[name]).findall("road")
    assert road.get("rule") == rule
    driving = road.findall(".//lane[@type='driving']")
    found = {int(each.find("userData[@code='nerfdrive:index']").get("value")): int(each.get("id")) for each in driving}
    assert found == ids
    assert len(road.findall("planView/geometry")) == 1


def test_a_crossroads_is_one_junction_with_its_turns_inside(tmp_path):
    root = written(tmp_path, STREETS["left-hand crossroads"])
    (junction,) = root.findall("junction")
    assert len(junction.findall("connection")) == 12
    assert [road.get("junction") for road in root.findall("road")] == ["-1"] * 4 + [junction.get("id")] * 12
    assert {road.get("rule") for road in root.findall("road")} == {"LHT"}


def test_a_lane_that_ends_needs_no_junction(tmp_path):
    root = written(tmp_path, STREETS["lane that ends"])
    assert [element.tag for element in root] == ["header", "road", "road"]


def test_a_lane_that_merges_from_beside_keeps_its_place(tmp_path):
    lanes = AWKWARD["merge from beside"]
    assert_same_lanes(read_back(tmp_path, lanes), lanes, width_tolerance=0.05, end_tolerance=0.2)


def test_a_link_into_the_oncoming_lane_becomes_a_half_circle(opinions):
    centre = np.concatenate([each.centre for each in opinions["turn round"].lanes])
    x, y, _ = centre[centre[:, 0] > 20].T
    assert x.max() > 21.5
    np.testing.assert_allclose(np.hypot(x - 20, y), 1.75, atol=0.1)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("service road", "cannot share a road with a neighbour, and lose it: 1, 2."),
        ("far neighbours", "cannot share a road with a neighbour, and lose it: 0, 1."),
        ("step aside", "moved by up to 0.15 m"),
        ("turn round", "moved by up to 5.5"),
        ("gap", "moved by up to 1.51 m"),
    ],
)
def test_what_the_standard_cannot_hold_is_told(tmp_path, capsys, name, note):
    found = read_back(tmp_path, AWKWARD[name])
    assert note in capsys.readouterr().err
    assert [each.successors for each in found] == [each.successors for each in AWKWARD[name]]


@pytest.mark.parametrize(("latitude", "longitude"), [(49.0, 8.4), (-33.9, 151.2), (78.2, -179.99)])
def test_the_georeference_puts_a_level_drive_where_it_is_on_the_earth(tmp_path, latitude, longitude):
    """By the standard's formula for the offset, and by PROJ."""
    pose = ecef_from_enu(latitude, longitude, 160.0) @ pose_from(rotation_from_degrees(yaw=130))
    header = written(tmp_path, two_way(), pose).find("header")
    offset = {name: float(value) for name, value in header.find("offset").items()}
    world = (200 + 100j) * np.exp(1j * offset["hdg"]) + complex(offset["x"], offset["y"])
    crs = pyproj.CRS(header.findtext("geoReference")).to_3d()
    ecef = pyproj.Transformer.from_crs(crs, "EPSG:4978").transform(world.real, world.imag, offset["z"])
    np.testing.assert_allclose(ecef, (pose @ [200, 100, 0, 1])[:3], atol=0.01)


def test_a_drive_with_no_place_on_the_earth_has_no_georeference(tmp_path):
    in_utm = pose_from(np.eye(3), (3.4e6, 5.38e6, 0.0))
    assert list(written(tmp_path, two_way(), in_utm).find("header")) == []


def test_a_name_stays_text(tmp_path):
    name = '"/><road id="9">]]> &amp; Straße 道'
    root = written(tmp_path, two_way(), name=name + "\x00\udc80")
    assert root.find("header").get("name") == name + r"\x00\udc80"
    assert len(root.findall(".//road")) == 1


@pytest.mark.parametrize(("lanes", "cause"), [([], "has no lanes"), ([lane([1, 1], [2, 2])], "have no length: 0")])
def test_lanes_that_make_no_road_leave_no_file(tmp_path, lanes, cause):
    with pytest.raises(NerfdriveError, match=cause):
        written(tmp_path, lanes)
    assert list(tmp_path.iterdir()) == []


@given(seed=st.integers(0, 10_000), count=st.integers(2, 200))
def test_cubics_pass_within_their_tolerance(seed, count):
    rng = np.random.default_rng(seed)
    s = np.arange(count) / 4
    values = np.sin(s / 3) + rng.normal(scale=rng.choice([0, 0.001, 0.1]), size=count)
    errors = np.abs(cubics_through(s, values, tolerance=0.004).at(s) - values)
    assert errors.max() < 0.0041
    assert errors[[0, -1]].max() < 0.0001
