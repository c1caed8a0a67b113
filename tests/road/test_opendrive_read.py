"""A user's map, against closed forms, numerical integration, PROJ and pyxodr."""

import codecs
import re
import sys
import time

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

from nerfdrive_plugin.geometry.earth import ecef_from_enu
from nerfdrive_plugin.geometry.poses import invert, pose_from, rotation_from_degrees, transform
from nerfdrive_plugin.road.opendrive.plan_view import Spiral
from nerfdrive_plugin.road.opendrive.read import read_opendrive
from nerfdrive_plugin.road.opendrive.write import write_opendrive
from nerfdrive_plugin.support.messages import NerfdriveError
from tests.road.opendrive_maps import (
    NOWHERE,
    cubic,
    distances_to,
    straight,
    xml_connection,
    xml_geometry,
    xml_lane,
    xml_link,
    xml_map,
    xml_road,
    xml_section,
)
from tests.road.opendrive_peers import opinions_in

AT_THE_START = np.array([[0.5, -1.0, 0.0]])
"""A car that never moved."""
CENTRED = cubic("laneOffset", a=2) + xml_section(xml_lane(-1))
"""One lane, whose centre is the reference line."""
BOTH_WAYS = xml_section(xml_lane(1), xml_lane(-1))
UTM = "+proj=utm +zone=32 +datum=WGS84 +units=m"


@pytest.fixture
def read(tmp_path):
    def read(content, route=AT_THE_START, pose=NOWHERE):
        (tmp_path / "map.xodr").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_opendrive(tmp_path / "map.xodr", pose, route)

    return read


def integral(function, end):
    return complex(quad(lambda s: function(s).real, 0, end)[0], quad(lambda s: function(s).imag, 0, end)[0])


def spiral_point(start, end, length, s):
    return integral(lambda s: np.exp(1j * (start * s + (end - start) * s**2 / (2 * length))), s)


def parabola_point(s):
    """Of v = u^2 / 100, by the closed form of its length."""
    u = brentq(lambda u: u / 2 * np.hypot(1, u / 50) + 25 * np.arcsinh(u / 50) - s, -1, 60)
    return u + 1j * u**2 / 100


def param_poly3(last, p_range):
    """The same parabola, as far as it takes to be 50 m long."""
    scale = parabola_point(50).real / last
    return f'<paramPoly3 aU="0" bU="{scale}" cU="0" dU="0" aV="0" bV="0" cV="{scale**2 / 100}" dV="0" {p_range}/>'


SHAPES = {
    "line": ("<line/>", complex),
    "arc": ('<arc curvature="-0.04"/>', lambda s: 25 * np.sin(s / 25) - 25j * (1 - np.cos(s / 25))),
    "arc without curvature": ('<arc curvature="0"/>', complex),
    "spiral": ('<spiral curvStart="0.03" curvEnd="-0.05"/>', lambda s: spiral_point(0.03, -0.05, 50, s)),
    "poly3": ('<poly3 a="0" b="0" c="0.01" d="0"/>', parabola_point),
    "normalized": (param_poly3(1, 'pRange="normalized"'), parabola_point),
    "no pRange": (param_poly3(1, ""), parabola_point),
    "arcLength": (param_poly3(50, 'pRange="arcLength"'), parabola_point),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_geometry_follows_its_closed_form(read, name):
    shape, point_at = SHAPES[name]
    geometry = xml_geometry(shape, x=1, y=-2, hdg=0.7)
    profile = f"<elevationProfile>{cubic('elevation', a=3, b=0.1, c=-1e-3, d=1e-5)}</elevationProfile>"
    (lane,) = read(xml_map(xml_road(geometry=geometry, lanes=CENTRED, profiles=profile)))
    s = np.arange(51)
    wanted = 1 - 2j + np.exp(0.7j) * np.array([point_at(each) for each in s])
    heights = 3 + 0.1 * s - 1e-3 * s**2 + 1e-5 * s**3
    np.testing.assert_allclose(lane.centre, np.column_stack([wanted.real, wanted.imag, heights]), atol=0.002)
    assert (lane.confidence, lane.source) == (1.0, "given")


@given(start=st.floats(-0.2, 0.2), change=st.floats(-1, 1), power=st.integers(1, 16), length=st.floats(0.1, 150))
def test_a_spiral_is_right_however_little_its_curvature_changes(start, change, power, length):
    end = start + change * 10.0**-power
    (point,), _ = Spiral(start, end).at(np.array([length]), length)
    assert abs(point - spiral_point(start, end, length, length)) < 0.001


def test_widths_add_up_from_the_lane_offset(read):
    widening = cubic("width", a=3) + cubic("width", s=10, a=3, c=1e-3)
    first = xml_section(xml_lane(-1))
    second = xml_section(xml_lane(-1, widening, kind="shoulder"), xml_lane(-2, cubic("width", a=2, b=0.05)), s=20)
    _, outer = read(xml_map(xml_road(lanes=cubic("laneOffset", s=15, b=0.02) + first + second)))
    x, y, _ = outer.centre.T
    widths = 2 + 0.05 * (x - 20)
    np.testing.assert_allclose(y, 0.02 * (x - 15) - 3 - 1e-3 * np.maximum(x - 30, 0) ** 2 - widths / 2, atol=0.001)
    np.testing.assert_allclose(outer.widths, widths, atol=0.001)
    np.testing.assert_allclose(x[[0, -1]], [20, 50], atol=0.001)


def test_a_border_is_the_outer_edges_own_place(read):
    borders = {1: cubic("border", a=3), -1: cubic("border", a=-4), -2: cubic("border", a=-7, b=-0.02)}
    outer, inner, left = read(xml_map(xml_road(lanes=xml_section(*map(xml_lane, borders, borders.values())))))
    np.testing.assert_allclose(outer.centre[:, 1], -5.5 - 0.01 * outer.centre[:, 0], atol=0.001)
    np.testing.assert_allclose(outer.widths, 3 + 0.02 * outer.centre[:, 0], atol=0.001)
    assert (inner.centre[0, 1], left.centre[0, 1]) == (-2, 1.5)


def test_superelevation_rolls_all_but_level_lanes(read):
    lanes = xml_section(xml_lane(1), xml_lane(-1), xml_lane(-2, attributes='level="true"'))
    profile = f"<lateralProfile>{cubic('superelevation', a=0.3)}</lateralProfile>"
    level, right, left = read(xml_map(xml_road(lanes=lanes, profiles=profile)))
    across = np.array([np.cos(0.3), np.sin(0.3)])
    np.testing.assert_allclose(left.centre[9, 1:], 2 * across)
    np.testing.assert_allclose(right.centre[9, 1:], -2 * across)
    np.testing.assert_allclose(level.centre[9, 1:], -4 * across - [2, 0])
    np.testing.assert_allclose([right.widths[9], level.widths[9]], [4 * across[0], 4])


def test_a_lateral_shape_changes_evenly_from_profile_to_profile(read):
    roof = '<shape s="0" t="-4" a="0" b="0.1" c="0" d="0"/><shape s="0" t="0" a="0.4" b="0" c="-0.025" d="0"/>'
    flat = '<shape s="40" t="-4" a="0" b="0" c="0" d="0"/>'
    right, left = read(xml_map(xml_road(lanes=BOTH_WAYS, profiles=f"<lateralProfile>{roof}{flat}</lateralProfile>")))
    for lane, height in ((right, 0.2), (left, 0.3)):
        np.testing.assert_allclose(lane.centre[:, 2], height * np.maximum(1 - lane.centre[:, 0] / 40, 0), atol=0.001)


def runs_forward(lane):
    return lane.centre[-1, 0] > lane.centre[0, 0]


@pytest.mark.parametrize(
    ("rule", "forward", "neighbours"),
    [
        ("", [True, True, False], [(1, None), (2, 0), (1, None)]),
        ('rule="LHT"', [False, False, True], [(None, 1), (0, 2), (None, 1)]),
    ],
)
def test_the_traffic_rule_sets_directions_and_neighbours(read, rule, forward, neighbours):
    lanes = read(xml_map(xml_road(lanes=xml_section(xml_lane(1), xml_lane(-1), xml_lane(-2)), attributes=rule)))
    assert [runs_forward(lane) for lane in lanes] == forward
    assert [(lane.left, lane.right) for lane in lanes] == neighbours


def test_only_driving_lanes_are_read_and_a_median_parts_them(read):
    section = xml_section(
        xml_lane(3, kind="sidewalk"),
        xml_lane(2, attributes='direction="reversed"'),
        xml_lane(1, kind="median"),
        xml_lane(-1),
        xml_lane(-2, cubic("width", a=0)),
        xml_lane(-3, kind="onRamp"),
        xml_lane(-4, kind="parking"),
        xml_lane(-5, kind="bidirectional"),
    )
    lanes = read(xml_map(xml_road(lanes=section)))
    assert [lane.centre[0, 1] for lane in lanes] == [-14, -14, -6, -2, 6]
    assert [runs_forward(lane) for lane in lanes] == [True, False, True, True, True]
    assert [(lane.left, lane.right) for lane in lanes] == [(None, None)] * 2 + [(3, None), (None, 2), (None, None)]


def test_sections_are_joined_until_the_driving_lanes_change(read):
    sections = [
        xml_section(xml_lane(1, after=1), xml_lane(-1, after=-1)),
        xml_section(xml_lane(1, after=1), xml_lane(-1, after=-2), xml_lane(-2, kind="sidewalk"), s=10),
        xml_section(xml_lane(1), xml_lane(-1, cubic("width", b=0.1)), xml_lane(-2), s=30),
    ]
    lanes = read(xml_map(xml_road(lanes="".join(sections))))
    assert [lane.centre[[0, -1], 0].round().tolist() for lane in lanes] == [
        [0, 30],
        [30, 0],
        [30, 50],
        [30, 50],
        [50, 30],
    ]
    assert [lane.successors for lane in lanes] == [(2,), (), (), (), (1,)]


def test_a_one_sided_section_leaves_the_other_side_as_it_was(read):
    sections = xml_section(xml_lane(1, cubic("width", a=3, b=0.02)), xml_lane(-1, after=-1))
    sections += xml_section(xml_lane(-1), s=20, attributes='singleSide="true"')
    _, left = read(xml_map(xml_road(lanes=sections)))
    np.testing.assert_allclose(left.widths, np.linspace(4, 3, 51), atol=0.001)


def test_a_sliver_of_a_road_passes_its_links_on(read):
    def road(number, x, length):
        links = xml_link("successor", number + 1, "start") if number < 3 else ""
        return xml_road(number, length, xml_geometry(length=length, x=x), xml_section(xml_lane(-1, after=-1)), links)

    lanes = read(xml_map(road(1, 0, 50), road(2, 50, 0.002), road(3, 50.002, 50)))
    assert [lane.successors for lane in lanes] == [(1,), ()]


def fork():
    """Road 1 forks at x=50. Road 3 lies ahead and is drawn backwards, and road 5 leads off to the right."""
    quarter = 10 * np.pi / 2
    ahead = xml_section(xml_lane(1, before=1, after=-1), xml_lane(-1, before=-1, after=1))
    bend = xml_geometry('<arc curvature="-0.1"/>', length=quarter, x=50)
    from_the_first = xml_link("predecessor", 1, "end")
    return xml_map(
        xml_road(1, lanes=BOTH_WAYS, links=xml_link("successor", 9)),
        xml_road(
            2, 20, xml_geometry(length=20, x=50), ahead, from_the_first + xml_link("successor", 3, "end"), junction=9
        ),
        xml_road(3, 50, xml_geometry(x=120, hdg=np.pi), BOTH_WAYS, xml_link("successor", 9)),
        xml_road(
            4,
            quarter,
            bend,
            xml_section(xml_lane(-1, before=-1, after=-1)),
            from_the_first + xml_link("successor", 5, "start"),
            junction=9,
        ),
        xml_road(5, 50, xml_geometry(x=60, y=-10, hdg=-np.pi / 2), links=xml_link("predecessor", 9)),
        '<junction id="9">\n',
        xml_connection(incoming=1, connecting=2, contact="start", lane_link=(-1, -1)),
        xml_connection(incoming=3, connecting=2, contact="end", lane_link=(-1, 1)),
        xml_connection(incoming=1, connecting=4, contact="start", lane_link=(-1, -1)),
        "</junction>\n",
    )


FORK_SUCCESSORS = [(2, 6), (), (5,), (1,), (3,), (), (7,), ()]


def test_links_are_followed_through_a_junction(read, capsys):
    lanes = read(fork())
    assert [lane.successors for lane in lanes] == FORK_SUCCESSORS
    for lane in lanes:
        for successor in lane.successors:
            np.testing.assert_allclose(lanes[successor].centre[0], lane.centre[-1], atol=0.001)
    assert capsys.readouterr().err == ""


def test_a_direct_junction_links_roads_without_one_between(read):
    ramp = xml_road(2, geometry=xml_geometry(x=50, y=-4), links=xml_link("predecessor", 9))
    main = xml_road(1, lanes=xml_section(xml_lane(-1), xml_lane(-2)), links=xml_link("successor", 9))
    connection = '<connection id="0" incomingRoad="1" linkedRoad="2" contactPoint="start"><laneLink from="-2" to="-1"/>'
    lanes = read(xml_map(main, ramp, f'<junction id="9" type="direct">{connection}</connection></junction>'))
    assert [lane.successors for lane in lanes] == [(2,), (), ()]


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('<laneLink from="-1" to="1"/>', '<laneLink from="1" to="1"/>', "run against each other or do not meet"),
        ('elementId="5" contactPoint="start"', 'elementId="5" elementS="9"', "into the middle of a road"),
    ],
)
def test_a_link_that_no_car_can_follow_is_told(read, capsys, old, new, note):
    line = fork()[: fork().index(old)].count("\n") + 1
    read(fork().replace(old, new))
    assert f"{note}, in these lines: {line}." in capsys.readouterr().err


def test_a_dangling_link_of_a_pavement_does_no_harm(read):
    text = fork().replace("</right>", xml_lane(-2, kind="sidewalk")[1] + "</right>", 1)
    text = text.replace("</connection>", '<laneLink from="-2" to="-2"/></connection>', 1)
    assert [lane.successors for lane in read(text)] == FORK_SUCCESSORS


def winding(seed):
    """A line, a spiral and an arc, with a lane offset, hills, and lanes that widen."""
    rng = np.random.default_rng(seed)
    curvature = rng.uniform(0.01, 0.04) * rng.choice([-1, 1])
    joint = 10 + spiral_point(0, curvature, 20, 20)
    geometry = xml_geometry(length=10)
    geometry += xml_geometry(f'<spiral curvStart="0" curvEnd="{curvature}"/>', length=20, s=10, x=10)
    geometry += xml_geometry(
        f'<arc curvature="{curvature}"/>', 20, s=30, x=joint.real, y=joint.imag, hdg=10 * curvature
    )
    widths = {each: cubic("width", a=rng.uniform(3, 4), c=rng.uniform(0, 4e-4)) for each in (2, 1, -1, -2)}
    lanes = cubic("laneOffset", b=rng.uniform(-0.03, 0.03)) + xml_section(*map(xml_lane, widths, widths.values()))
    profile = f"<elevationProfile>{cubic('elevation', b=0.05, c=rng.uniform(-1e-3, 1e-3))}</elevationProfile>"
    return xml_map(xml_road(geometry=geometry, lanes=lanes, profiles=profile, attributes=f'rule="{"RL"[seed % 2]}HT"'))


FOREIGN = {"fork": fork(), **{f"winding {seed}": winding(seed) for seed in range(4)}}


@pytest.mark.parametrize("name", FOREIGN)
def test_pyxodr_reads_the_same_lanes(once, read, name):
    def write_all(folder):
        for stem, text in FOREIGN.items():
            (folder / f"{stem}.xodr").write_bytes(text.encode())

    theirs = opinions_in(once, "foreign", write_all)[name].lanes
    ours = read(FOREIGN[name])
    ends = np.array([lane.centre[[0, -1]] for lane in ours])
    matches = [np.abs(ends - lane.centre[[0, -1]]).max(axis=(1, 2)).argmin() for lane in theirs]
    assert sorted(matches) == list(range(len(ours)))
    for lane, match in zip(theirs, matches):
        assert distances_to(lane.centre, ours[match].centre).max() < 0.02
        assert sorted(matches[successor] for successor in lane.successors) == list(ours[match].successors)


def test_only_what_is_near_the_route_is_kept(read):
    far = [xml_road(number, geometry=xml_geometry(y=1000 + number)) for number in range(3, 500)]
    onward = xml_road(2, geometry=xml_geometry(x=100_000))
    highway = xml_road(
        1, 100_000, lanes=xml_section(xml_lane(1), xml_lane(-1, after=-1)), links=xml_link("successor", 2, "start")
    )
    forward, back = read(xml_map(highway, onward, *far), route=straight(5010, 5090, y=-2).centre)
    assert 4690 < forward.centre[0, 0] < 4710
    assert 5390 < forward.centre[-1, 0] < 5410
    assert (forward.left, back.left, forward.successors) == (1, 0, ())


def test_without_a_georeference_the_offset_moves_the_map(read):
    text = xml_map(xml_road(), header=f'<offset x="10" y="20" z="3" hdg="{np.pi / 2}"/>')
    (lane,) = read(text, route=np.array([[12.0, 25, 0]]), pose=ecef_from_enu(49, 8.4, 0))
    np.testing.assert_allclose(lane.centre[[0, -1]], [[12, 20, 3], [12, 70, 3]], atol=0.001)


def test_a_drive_with_no_place_on_the_earth_takes_the_map_as_it_is(read, capsys):
    header = f'<geoReference>{UTM}</geoReference><offset x="456000" y="5427000" z="0" hdg="1"/>'
    (lane,) = read(xml_map(xml_road(), header=header))
    np.testing.assert_allclose(lane.centre[[0, -1]], [[0, -2, 0], [50, -2, 0]], atol=0.001)
    assert "no place on the Earth" in capsys.readouterr().err


def on_the_earth(projection, crs, east, north, map_slope):
    """A road that climbs by 3%, in a map whose heights are 50 m off; a leaning drive on it; and the lane's truth."""
    header = f'<geoReference><![CDATA[ {projection} ]]></geoReference><offset x="{east}" y="{north}" z="0" hdg="0.5"/>'
    profile = f"<elevationProfile>{cubic('elevation', a=110, b=map_slope)}</elevationProfile>"
    s = np.arange(201.0)
    world = complex(east, north) + (s - 2j) * np.exp(0.5j)
    geodetic = pyproj.Transformer.from_crs(crs, "EPSG:4326").transform(world.real, world.imag)
    ecef = np.array([ecef_from_enu(*place)[:3, 3] for place in zip(*geodetic, 160 + 0.03 * s)])
    pose = ecef_from_enu(geodetic[0][0], geodetic[1][0], 160) @ pose_from(rotation_from_degrees(30, pitch=-2, roll=3))
    return xml_map(xml_road(length=200, profiles=profile), header=header), pose, transform(invert(pose), ecef)


@pytest.mark.parametrize(
    ("projection", "crs", "east", "north"),
    [
        (UTM, "EPSG:32632", 456_000, 5_427_000),
        ("EPSG:32756", "EPSG:32756", 334_000, 6_250_000),
        (f"{UTM} +geoidgrids=egm96_15.gtx +vunits=m", "EPSG:32632", 456_000, 5_427_000),
        (UTM.replace("units=m", "units=us-ft"), "EPSG:32632", 456_000, 5_427_000),
        ("+lat_0=4.9e+1 +lon_0=8.0e+0", "+proj=tmerc +lat_0=49 +lon_0=8 +datum=WGS84", 100, -200),
    ],
)
def test_a_georeference_brings_the_map_into_the_drive_frame(read, projection, crs, east, north):
    text, pose, truth = on_the_earth(projection, crs, east, north, map_slope=0.03)
    (lane,) = read(text, route=truth[:60], pose=pose)
    np.testing.assert_allclose(lane.centre, truth, atol=0.01)


def test_a_flat_map_takes_the_heights_of_the_path(read):
    text, pose, truth = on_the_earth(UTM, "EPSG:32632", 456_000, 5_427_000, map_slope=0)
    (lane,) = read(text, route=truth, pose=pose)
    np.testing.assert_allclose(lane.centre[:, :2], truth[:, :2], atol=0.02)
    np.testing.assert_allclose(lane.centre[:, 2], truth[:, 2], atol=0.2)


def test_a_car_that_never_moved_has_a_place_on_the_map(read):
    text, pose, truth = on_the_earth(UTM, "EPSG:32632", 456_000, 5_427_000, map_slope=0.03)
    (lane,) = read(text, route=truth[:1], pose=pose)
    np.testing.assert_allclose(lane.centre, truth, atol=0.01)


def test_our_own_map_fits_another_drive_in_the_same_street(read, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    first = ecef_from_enu(49, 8.4, 160) @ pose_from(rotation_from_degrees(yaw=40, pitch=3))
    second_from_first = pose_from(rotation_from_degrees(yaw=170, roll=2), (30, 1, 0.5))
    write_opendrive(tmp_path / "own.xodr", [straight(0, 500)], "own", first)
    truth = transform(second_from_first, straight(0, 500).centre)
    (lane,) = read((tmp_path / "own.xodr").read_bytes(), route=truth, pose=first @ invert(second_from_first))
    np.testing.assert_allclose(lane.centre, truth, atol=0.001)


def test_our_own_map_can_be_moved_by_its_offset(read, tmp_path):
    pose = ecef_from_enu(49, 8.4, 160)
    write_opendrive(tmp_path / "own.xodr", [straight(0, 50)], "own", pose)
    text = (tmp_path / "own.xodr").read_text().replace('<offset x="0.0" y="0.0"', '<offset x="0.0" y="-1.5"')
    (lane,) = read(text, pose=pose)
    np.testing.assert_allclose(lane.centre, straight(0, 50, y=-1.5).centre, atol=0.01)


def test_a_georeference_without_pyproj_names_the_install(read, monkeypatch):
    text, pose, truth = on_the_earth(UTM, "EPSG:32632", 456_000, 5_427_000, map_slope=0)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(NerfdriveError, match="pip install pyproj"):
        read(text, route=truth, pose=pose)


@pytest.mark.parametrize(
    ("projection", "cause"),
    [
        ("Karlsruhe", "is not understood"),
        ("+proj=longlat +datum=WGS84", "names no map projection"),
        (
            UTM.replace("32", "33"),
            r"does not lie on the map's lanes: the nearest road is 4\d\d,\d+ m away.*placed by its",
        ),
        ("+proj=ortho +lat_0=-49 +lon_0=-170 +datum=WGS84", "for another part of the Earth"),
    ],
)
def test_a_wrong_georeference_is_an_error(read, projection, cause):
    text, pose, truth = on_the_earth(projection, "EPSG:32632", 456_000, 5_427_000, map_slope=0)
    with pytest.raises(NerfdriveError, match=cause):
        read(text, route=truth, pose=pose)


@pytest.mark.parametrize(
    ("y", "how_far"), [(-9, "100% of it is off them, by up to 5.0 m"), (900, "road is 900 m away")]
)
def test_a_path_beside_the_lanes_says_how_to_place_the_map(read, y, how_far):
    with pytest.raises(
        NerfdriveError, match=f"path does not lie on the map's lanes: .*{how_far}.*<offset>.*first frame"
    ):
        read(xml_map(xml_road()), route=straight(0, 50, y=y).centre)


@pytest.mark.parametrize(
    ("start", "end", "note"),
    [(-8.5, 49.5, "leaves the map's lanes: 10% of it"), (50, 0, "drives against the direction")],
)
def test_a_path_that_fits_doubtfully_is_told(read, capsys, start, end, note):
    assert len(read(xml_map(xml_road()), route=straight(start, end, y=-2).centre)) == 1
    assert note in capsys.readouterr().err


def test_a_standing_car_that_drifts_backwards_is_not_against_the_traffic(read, capsys):
    read(xml_map(xml_road()), route=straight(10.2, 10, y=-2).centre)
    assert capsys.readouterr().err == ""


SAVED = {
    "BOM": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
    "UTF-16 declared as UTF-8": lambda text: text.encode("utf-16"),
    "UTF-16 without BOM": lambda text: text.encode("utf-16-be"),
    "UTF-8 declared as UTF-16": lambda text: text.replace("UTF-8", "UTF-16"),
    "Latin-1": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "Shift JIS": lambda text: text.replace("UTF-8", "Shift_JIS").replace("ß", "道").encode("shift_jis"),
    "CRLF and a blank first line": lambda text: ("\n" + text).replace("\n", "\r\n"),
    "namespace": lambda text: text.replace("<OpenDRIVE>", '<OpenDRIVE xmlns="urn:roads">'),
    "prefix": lambda text: re.sub(r"<(/?)(\w)", r"<\1r:\2", text.replace("<OpenDRIVE>", '<OpenDRIVE xmlns:r="urn:r">')),
    "doctype and comments": lambda text: text.replace("<OpenDRIVE>", "<!DOCTYPE OpenDRIVE><OpenDRIVE><!-- <road> -->"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, name):
    lanes = read(SAVED[name](fork()))
    assert [lane.successors for lane in lanes] == FORK_SUCCESSORS
    assert [lane.centre.tolist() for lane in lanes] == [lane.centre.tolist() for lane in read(fork())]


def changed(old, new):
    assert old in fork()
    return fork().replace(old, new, 1)


LAUGHS = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
CIRCLING = xml_geometry('<arc curvature="0.01"/>', length=190_000)
BAD = {
    "empty": (b"", "holds no XML"),
    "not XML": (b"PK\x03\x04\xff\xfe", "not valid XML"),
    "cut short": (fork()[:900], "cut short"),
    "another format": ("<OpenSCENARIO/>", "holds <OpenSCENARIO>"),
    "entities": (f"<!DOCTYPE a [{LAUGHS}]><OpenDRIVE>&e9;</OpenDRIVE>", "declares XML entities"),
    "an outside entity": (
        '<!DOCTYPE a [<!ENTITY e SYSTEM "b.xml">]><OpenDRIVE>&e;</OpenDRIVE>',
        "declares XML entities",
    ),
    "include": (xml_map('<include file="b.xml"/>'), "refers to another file"),
    "no road": (xml_map(), "has no <road>"),
    "no driving lane": (xml_map(xml_road(lanes=xml_section(xml_lane(-1, kind="sidewalk")))), "no driving lane"),
    "absurd road": (changed('length="50"', 'length="1e12"'), 'line 4 has length="1e12", which should be a number'),
    "negative road": (changed('length="50"', 'length="-50"'), 'length="-50"'),
    "road past its geometry": (changed('length="50"', 'length="500"'), "geometries end at 50 m"),
    "geometry out of place": (changed('<geometry s="0"', '<geometry s="30"'), "begins at s=30"),
    "endless circling": (xml_map(*(xml_road(n, 190_000, CIRCLING) for n in range(500))), "over 2,000 km of lanes"),
    "absurd curve": (changed("<line/>", param_poly3(1e-6, "")), "its geometry says 50 m"),
    "absurd width": (changed('a="4" b="0"', 'a="4" b="1e9"'), "m wide"),
    "negative width": (changed('a="4"', 'a="-4"'), "becomes -4 m wide"),
    "absurd offset": (changed("<lanes>", "<lanes>" + cubic("laneOffset", d=1e20)), "lane offset of"),
    "NaN": (changed('x="0"', 'x="nan"'), 'x="nan"'),
    "decimal comma": (changed('a="4"', 'a="3,5"'), 'a="3,5"'),
    "no heading": (changed(' hdg="0"', ""), "<geometry> of line 6 has no hdg"),
    "no shape": (changed("<line/>", "<bezier/>"), "has no <line>"),
    "no width": (changed(cubic("width", a=4), ""), "neither a <width> nor a <border>"),
    "unknown rule": (changed('junction="-1"', 'rule="left"'), "should be RHT or LHT"),
    "lane on the wrong side": (changed('<lane id="1"', '<lane id="-3"'), "cannot be on the left"),
    "two roads of one id": (changed('<road id="2"', '<road id="1"'), "has the id of the road of line 4"),
    "dangling road": (changed('elementId="5"', 'elementId="77"'), "names road 77, which the file lacks"),
    "dangling junction": (changed('<junction id="9"', '<junction id="8"'), "names junction 9"),
    "dangling connection": (changed('connectingRoad="4"', 'connectingRoad="77"'), "names road 77"),
    "dangling lane": (changed('to="1"', 'to="5"'), "lane 5, which road 2 lacks"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_gets_one_error_quickly(read, tmp_path, name):
    content, cause = BAD[name]
    began = time.process_time()
    with pytest.raises(NerfdriveError) as raised:
        read(content)
    assert time.process_time() - began < 2
    subject, said, remedy, _ = raised.value.args
    assert subject == tmp_path / "map.xodr"
    assert cause in said
    assert remedy.endswith(".")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(NerfdriveError, match=r"absent\.xodr: it cannot be read"):
        read_opendrive(tmp_path / "absent.xodr", NOWHERE, AT_THE_START)


@pytest.mark.filterwarnings("error")
def test_no_slip_in_an_attribute_gives_a_traceback(read):
    """Each attribute in turn gets one of several wrong values. What is still read is a sound map."""
    rng = np.random.default_rng(0)
    outcomes = set()
    for text in (fork(), winding(0)):
        for match in re.finditer(r'(?<==")[^"]*(?=")', text):
            value = rng.choice(["", "0", "-1", "0.5", "7", "1e7", "-1e29", "1e-300", "inf", "x"])
            try:
                lanes = read(text[: match.start()] + value + text[match.end() :])
            except NerfdriveError:
                outcomes.add("refused")
                continue
            outcomes.add("read")
            for lane in lanes:
                assert np.isfinite(lane.centre).all() and (lane.widths >= 0).all() and 2 <= len(lane.centre) < 1000
    assert outcomes == {"read", "refused"}
