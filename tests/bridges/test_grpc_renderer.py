"""`nerfdrive serve` and the .usdz file, on streets whose closed form is known."""

import io
import json
import socket
import zipfile
from xml.etree import ElementTree

import cv2
import grpc
import numpy as np
import pytest
import yaml
from PIL import Image
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.bridges.grpc.peer import Peer, PeerFault
from nerfdrive_plugin.bridges.grpc.protocol.schema import PHYSICS, SENSORSIM
from nerfdrive_plugin.bridges.grpc.renderer.physics import Physics
from nerfdrive_plugin.bridges.grpc.renderer.scenes import by_scene_id
from nerfdrive_plugin.bridges.grpc.renderer.sensorsim import MAX_REQUEST_BYTES, Sensorsim
from nerfdrive_plugin.bridges.grpc.serving import Server
from nerfdrive_plugin.road.lanes import Lane
from nerfdrive_plugin.road.opendrive.read import read_opendrive
from nerfdrive_plugin.sim.exports.usdz.lane_map import opendrive_of
from nerfdrive_plugin.sim.world import World
from tests.helpers import nerfdrive
from tests.streets import BODY_FROM_CAMERA, backwards, bend, beside, car_along, straight, write_street

LINE_M = -1.0
"""To the left, of the painted line."""
ROAD_GREY = 0.3 * 255
SLOPE = 0.1
CAMERA_HEIGHT_M = 1.5
AHEAD_M = np.linspace(2.5, 5, 6)
NOW_US = 100_500_000
PINHOLE = {"focal_length_x": 150, "focal_length_y": 140, "principal_point_x": 163, "principal_point_y": 97}
MATRIX = np.array([[150.0, 0, 163], [0, 140, 97], [0, 0, 1]])


def pose(x, y, z, rotation=None):
    qx, qy, qz, qw = Rotation.from_matrix(np.eye(3) if rotation is None else rotation).as_quat()
    return {"vec": {"x": x, "y": y, "z": z}, "quat": {"w": qw, "x": qx, "y": qy, "z": qz}}


def matrix_of(message):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_quat([message.quat.x, message.quat.y, message.quat.z, message.quat.w]).as_matrix()
    result[:3, 3] = message.vec.x, message.vec.y, message.vec.z
    return result


def pair(start, end=None):
    return {"start_pose": start, "end_pose": end or start}


def eye(left=0.0):
    return pose(5, left, CAMERA_HEIGHT_M, BODY_FROM_CAMERA[:3, :3])


@pytest.fixture(scope="module")
def folder(once):
    def make(out):
        moving = [car_along(beside(straight(30), 3.3)[10:], "mover")]
        parked = [car_along(np.array([[28.0, -5, 0.3]]), "parked")]
        write_street(out / "flat.nerfdrive", straight(30), solid=[LINE_M], moving=moving, parked=parked)
        write_street(out / "hill.nerfdrive", straight(20), height=lambda x, y: SLOPE * x)
        nerfdrive("export", out / "flat.nerfdrive", "--output", out / "flat.usdz")

    return once("alpasim", make)


@pytest.fixture(scope="module")
def usdz(folder):
    with zipfile.ZipFile(folder / "flat.usdz") as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.fixture(scope="module")
def server(folder):
    worlds = by_scene_id(World.from_file(folder / f"{name}.nerfdrive", "cpu") for name in ("flat", "hill"))
    services = (SENSORSIM, Sensorsim(worlds)), (PHYSICS, Physics(worlds))
    with Server("127.0.0.1", 0, MAX_REQUEST_BYTES).running(*services) as running:
        yield running


@pytest.fixture(scope="module")
def ask(server):
    peer = Peer(server.address, SENSORSIM)
    yield lambda method, **fields: peer.call(method, fields, 120)
    peer.close()


@pytest.fixture(scope="module")
def frame(usdz):
    """The scene is named as the runtime names it, from the file."""
    scene_id = yaml.safe_load(usdz["metadata.yaml"])["scene_id"]
    return {"scene_id": scene_id, "frame_start_us": NOW_US - 30_000, "frame_end_us": NOW_US}


def picture_request(frame, spec=None, **changes):
    intrinsics = {"resolution_w": 320, "resolution_h": 200} | (spec or {"opencv_pinhole_param": PINHOLE})
    return frame | {"camera_intrinsics": intrinsics, "sensor_pose": pair(eye()), "image_format": 1} | changes


def picture(ask, request):
    return np.array(Image.open(io.BytesIO(ask("render_rgb", **request).image_bytes)))


def on_the_road(left):
    """(N, 3) in the camera's axes."""
    return np.column_stack([np.zeros_like(AHEAD_M) - left, np.full_like(AHEAD_M, CAMERA_HEIGHT_M), AHEAD_M])


def assert_the_line_is_at(rgb, pixels):
    """Each pixel lies at the middle of the paint in its row."""
    for column, row in pixels:
        columns = np.arange(round(column) - 12, round(column) + 13)
        greys = cv2.getRectSubPix(rgb[..., 1].astype(np.float32), (25, 1), (float(round(column)), float(row)))[0]
        paint = np.maximum(greys - ROAD_GREY - 10, 0)
        assert paint.max() > 10 and np.average(columns, weights=paint) == pytest.approx(column, abs=1)


def through_a_pinhole(points):
    terms = np.array([-0.3, 0.1, 0.01, -0.02, 0.01, 0.05, 0, 0, 0.02, 0, -0.01, 0])
    return cv2.projectPoints(points, np.zeros(3), np.zeros(3), MATRIX, terms)[0][:, 0]


def through_a_fisheye(points):
    return cv2.fisheye.projectPoints(points[None], np.zeros(3), np.zeros(3), MATRIX, np.array([0.2, -0.05, 0, 0]))[0][0]


def through_an_ftheta(points):
    """r = 130 t + 20 t^2."""
    across = np.hypot(points[:, 0], points[:, 1])
    angles = np.arctan2(across, points[:, 2])
    x, y = points[:, :2].T / across * (130 * angles + 20 * angles**2)
    return np.column_stack([1.1 * x + 0.05 * y + 163, -0.04 * x + y + 97])


FTHETA = {"principal_point_x": 163, "principal_point_y": 97, "max_angle": 1.0}
FTHETA |= {"linear_cde": {"linear_c": 1.1, "linear_d": 0.05, "linear_e": -0.04}}
ANGLES = np.linspace(0, 1.2, 50)
BACKWARD = np.polynomial.polynomial.polyfit(130 * ANGLES + 20 * ANGLES**2, ANGLES, 4).tolist()
TERMS = {"radial_coeffs": [-0.3, 0.1, 0.01, 0.05], "tangential_coeffs": [0.01, -0.02]}
TERMS |= {"thin_prism_coeffs": [0.02, 0, -0.01]}
LENSES = {
    "pinhole": ({"opencv_pinhole_param": PINHOLE | TERMS}, through_a_pinhole),
    "fisheye": (
        {"opencv_fisheye_param": PINHOLE | {"radial_coeffs": [0.2, -0.05], "max_angle": 0.9}},
        through_a_fisheye,
    ),
    "forward": (
        {"ftheta_param": FTHETA | {"reference_poly": 2, "angle_to_pixeldist_poly": [0, 130, 20]}},
        through_an_ftheta,
    ),
    "backward": (
        {"ftheta_param": FTHETA | {"reference_poly": 1, "pixeldist_to_angle_poly": BACKWARD}},
        through_an_ftheta,
    ),
}


@pytest.mark.parametrize("name", LENSES)
def test_each_lens_puts_the_paint_where_its_formula_does(ask, frame, name):
    spec, project = LENSES[name]
    rgb = picture(ask, picture_request(frame, spec, resolution_w=240, resolution_h=180))
    assert rgb.shape == (180, 240, 3)
    assert_the_line_is_at(rgb, (project(on_the_road(LINE_M)) + 0.5) * [0.75, 0.9] - 0.5)
    assert rgb[-1, 0].any() == (name == "pinhole")  # The others end at their max_angle.


@pytest.mark.parametrize(("shutter", "share_at"), [(1, lambda row: row), (3, lambda row: 1 - row), (5, np.ones_like)])
def test_a_shutter_rolls_from_the_first_pose_to_the_second(ask, frame, shutter, share_at):
    spec = {"opencv_pinhole_param": PINHOLE, "shutter_type": shutter}
    rgb = picture(ask, picture_request(frame, spec, sensor_pose=pair(eye(0), eye(0.4))))
    rows = 97 + 140 * CAMERA_HEIGHT_M / AHEAD_M
    to_the_right = 0.4 * share_at((rows + 0.5) / 200) - LINE_M
    assert_the_line_is_at(rgb, np.column_stack([163 + 150 * to_the_right / AHEAD_M, rows]))


def test_the_formats_hold_the_same_picture(ask, frame):
    png = picture(ask, picture_request(frame))
    jpeg = picture(ask, picture_request(frame, image_format=2, image_quality=95))
    planes = np.frombuffer(ask("render_rgb", **picture_request(frame, image_format=4)).image_bytes, np.uint8)
    assert (planes.reshape(3, 200, 320).transpose(1, 2, 0) == png).all()
    assert 0 < np.abs(jpeg.astype(int) - png).mean() < 2


def sweep(ask, frame, **changes):
    answer = ask("render_lidar", **frame | {"sensor_pose": pair(pose(5, 0, 1.8))} | changes)
    assert (
        len(answer.point_intensities_buffer) == 4 * answer.num_points and answer.point_xyzs == answer.point_xyzs_buffer
    )
    return np.frombuffer(answer.point_xyzs_buffer, "<f4").reshape(answer.num_points, 3)


def test_a_sweep_is_in_the_sensors_frame_at_its_end(ask, frame):
    points = sweep(ask, frame, sensor_pose=pair(pose(5, 0, 1.8), pose(5, 1, 1.8)), lidar_config={"lidar_type": 1})
    on_walls = points[points[:, 2] > -1.2]
    assert np.median(on_walls[on_walls[:, 1] > 0, 1]) == pytest.approx(8, abs=0.02)
    assert np.median(on_walls[on_walls[:, 1] < 0, 1]) == pytest.approx(-10, abs=0.02)
    assert np.degrees(np.abs(np.arctan2(points[:, 1], points[:, 0]))).max() == pytest.approx(60, abs=3)


def test_a_moved_object_shows_in_both_sensors_and_in_that_request_alone(ask, frame):
    moved = {"dynamic_objects": [{"track_id": "parked", "pose_pair": pair(pose(15, 0, 0.75))}]}

    def ahead(points):
        return points[(np.abs(points[:, 1]) < 0.6) & (points[:, 2] > -1.5) & (points[:, 0] > 0), 0]

    before = picture(ask, picture_request(frame))
    rows, columns = np.nonzero(np.abs(picture(ask, picture_request(frame, **moved)).astype(int) - before).max(-1) > 40)
    rear = 10 - 4.4 / 2
    assert ahead(sweep(ask, frame, **moved)).min() == pytest.approx(rear, abs=0.3)
    assert np.quantile(columns, [0.01, 0.99]) == pytest.approx(163 + np.array([-0.9, 0.9]) * 150 / rear, abs=4)
    assert rows.min() == pytest.approx(97, abs=3)
    assert not len(ahead(sweep(ask, frame))) and (picture(ask, picture_request(frame)) == before).all()


BAD = {
    "no scene 'hill.nerfdrive'": {"scene_id": "hill.nerfdrive"},
    "no object 'ghost'": {"dynamic_objects": [{"track_id": "ghost", "pose_pair": pair(eye())}]},
    "past the limit of 36 megapixels": {"resolution_w": 10_000, "resolution_h": 10_000},
    "pose is missing": {"sensor_pose": {}},
    "must be finite": {"sensor_pose": pair(pose(np.nan, 0, 0))},
    "the scene begins at 100000000": {"frame_start_us": 0, "frame_end_us": 0},
    "must end within": {"frame_end_us": 0},
    "image_format must be one of": {"image_format": 6},
    "no ego masks": {"insert_ego_mask": True},
    "have none of": {"spec": {"shutter_type": 5}},
    "focal lengths positive": {"spec": {"opencv_pinhole_param": {"principal_point_x": 3}}},
    "must rise": {"spec": {"ftheta_param": {"angle_to_pixeldist_poly": [0, -100]}}},
    "no direction lands": {"spec": {"opencv_pinhole_param": PINHOLE | {"principal_point_x": 1e9}}},
    "windshield": {"spec": {"opencv_pinhole_param": PINHOLE, "bivariate_windshield_model_param": {}}},
}


def test_a_batch_tells_what_is_wrong_with_each_item_and_draws_the_rest(ask, frame):
    requests = [picture_request(frame, **changes) for changes in [*BAD.values(), {}]]
    *refused, drawn = ask("batch_render_rgb", items=[{"camera_name": "a", "request": one} for one in requests]).items
    for cause, item in zip(BAD, refused, strict=True):
        assert cause in item.error_message and not item.success
    assert drawn.success and drawn.result.image_bytes == ask("render_rgb", **requests[-1]).image_bytes


def test_requests_past_the_limits_and_nonsense_are_refused(ask, frame, server):
    large = picture_request(frame, resolution_w=6000, resolution_h=6000)
    for cause, requests in (("limit of 64", [picture_request(frame)] * 65), ("144 megapixels", [large] * 5)):
        with pytest.raises(PeerFault, match=cause) as caught:
            ask("render_aggregated", rgb_requests=requests)
        assert caught.value.status == grpc.StatusCode.INVALID_ARGUMENT
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError, match="not one of AlpaSim's"):
        channel.unary_unary(f"/{SENSORSIM.name}/render_rgb")(b"\xff" * 9)


def test_a_box_is_stood_on_a_hill(ask, server):
    peer = Peer(server.address, PHYSICS)
    flying = pose(10, 1, 7)
    ego = {"aabb": {"size_z": 1.5}, "pose_pair": {"future_pose": flying}}
    ego["ego_trajectory_aabb"] = {"poses": [{"timestamp_us": 7, "pose": flying}]}
    answer = peer.call(
        "ground_intersection", {"scene_id": ask("get_available_scenes").scene_ids[1], "ego_data": ego}, 60
    )
    peer.close()
    standing = matrix_of(answer.ego_pose.pose)
    assert standing[:3, 3] == pytest.approx([10, 1, 10 * SLOPE + 0.75], abs=0.03)
    assert standing[2, 0] / standing[0, 0] == pytest.approx(SLOPE, abs=0.01)
    assert (matrix_of(answer.ego_trajectory_aabb.poses[0].pose) == standing).all()


def test_the_file_and_the_server_together_put_the_camera_where_it_was(ask, frame, usdz):
    (rig,) = json.loads(usdz["rig_trajectories.json"])["rig_trajectories"]
    drive_from_rig = np.array(rig["T_rig_worlds"][rig["T_rig_world_timestamps_us"].index(NOW_US)])
    (camera,) = ask("get_available_cameras", scene_id=frame["scene_id"]).available_cameras
    assert drive_from_rig @ matrix_of(camera.rig_to_camera) == pytest.approx(BODY_FROM_CAMERA + 5 * np.eye(4, k=3))
    assert list(rig["cameras_frame_timestamps_us"]) == [camera.logical_id]

    tracks = json.loads(usdz["sequence_tracks.json"])[rig["sequence_id"]]["tracks_data"]
    assert tracks["tracks_id"] == ["mover", "parked"] and tracks["tracks_label_class"] == ["automobile"] * 2
    assert ["CONTROLLABLE" in flags for flags in tracks["tracks_flags"]] == [True, False]
    moving, parked = tracks["tracks_poses"]
    assert moving[tracks["tracks_timestamps_us"][0].index(NOW_US)] == pytest.approx([15, 3.3, 0.75, 0, 0, 0, 1])
    assert parked[-1] == pytest.approx([28, -5, 0.75, 0, 0, np.sin(0.15), np.cos(0.15)])


@pytest.mark.parametrize(("oncoming", "roads"), [("left", 1), ("right", 2)])
def test_the_map_is_arcs_under_the_right_hand_rule(tmp_path, oncoming, roads):
    courses = bend(15), backwards(beside(bend(15), 3.5 if oncoming == "left" else -3.5))
    lanes = []
    for other, places in zip((1, 0), courses):
        sides = {"left": None, "right": None, oncoming: other}
        lanes.append(
            Lane(places * [1, 1, 0], np.full(len(places), 3.5), **sides, successors=(), confidence=1, source="given")
        )
    (tmp_path / "map.xodr").write_bytes(opendrive_of(lanes, "bend"))

    root = ElementTree.parse(tmp_path / "map.xodr")
    assert {shape.tag for geometry in root.iter("geometry") for shape in geometry} == {"arc"}
    assert [road.get("rule") for road in root.iter("road")] == ["RHT"] * roads and root.find(".//geoReference") is None
    assert [lane.get("type") for lane in root.findall(".//left/lane")] == (["border", "driving"] if roads == 1 else [])
    read = read_opendrive(tmp_path / "map.xodr", np.eye(4), lanes[0].centre)
    for lane in lanes:
        (same,) = [one for one in read if np.linalg.norm(one.centre[0] - lane.centre[0]) < 0.1]
        polyline = np.linspace(lane.centre[:-1], lane.centre[1:], 50).reshape(-1, 3)
        assert np.linalg.norm(same.centre[:, None] - polyline, axis=2).min(axis=1).max() < 0.08


def test_serve_tells_a_port_in_use_and_a_scene_named_twice(folder):
    scene = folder / "hill.nerfdrive"
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(SystemExit, match=r"127\.0\.0\.1:\d+: it is in use"),
    ):
        nerfdrive("serve", scene, "--port", taken.getsockname()[1])
    with pytest.raises(SystemExit, match="it is the same scene as"):
        nerfdrive("serve", scene, scene, "--port", 0)
