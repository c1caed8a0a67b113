"""Single kinds of message, against what their makers specify."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.drive.ros.writer import writing
from tests.drive.bags import recording
from tests.helpers import FRONT

UINT16, FLOAT32 = 4, 7


@pytest.fixture
def one_camera(drive):
    return replace(open_drive(drive, [FRONT], last_frame=1012), lidar=None)


@pytest.fixture
def written(tmp_path):
    """The channel and the bytes of each topic in a bag of ours, by MCAP's own reader."""
    with writing(tmp_path / "a.mcap", start_time=0.0) as bag:
        bag.write_mountings({"front": np.eye(4)}, lidar=np.eye(4))
        bag.write_sweep(0.0, np.eye(3), np.array([0.1, 0.2, 0.3]), np.array([0, 0.01, 0.02]), np.array([0, 5, 300]))
    with (tmp_path / "a.mcap").open("rb") as file:
        return {channel.topic: (channel, message.data) for _, channel, message in make_reader(file).iter_messages()}


def test_our_tf_static_is_offered_as_tf2_asks_for_it(written):
    """rosbag2 plays a topic as its channel offers it. Humble's wants every key, and rmw's numbers for the policies."""
    (offer,) = yaml.safe_load(written["/tf_static"][0].metadata["offered_qos_profiles"])
    unlimited = {"sec": 0, "nsec": 0}
    keep_last = reliable = transient_local = automatic = 1
    assert offer == {
        "history": keep_last,
        "depth": 1,
        "reliability": reliable,
        "durability": transient_local,
        "deadline": unlimited,
        "lifespan": unlimited,
        "liveliness": automatic,
        "liveliness_lease_duration": unlimited,
        "avoid_ros_namespace_conventions": False,
    }


def test_our_rings_are_16_bit_numbers(written):
    cloud = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr(
        written["/lidar/points"][1], "sensor_msgs/msg/PointCloud2"
    )
    fields = {field.name: field for field in cloud.fields}
    assert fields["ring"].datatype == UINT16 and fields["time"].datatype == FLOAT32

    def column(name, kind):
        return np.ndarray(cloud.width, kind, cloud.data, fields[name].offset, cloud.point_step).tolist()

    assert column("ring", "<u2") == [0, 5, 300] and column("time", "<f4") == pytest.approx([0, 0.01, 0.02])


@pytest.mark.parametrize("firmware", ["calibrated", "older", "without reflectivity"])
def test_ousters_photon_counts_give_a_usable_intensity(one_camera, tmp_path, firmware):
    """Before its firmware calibrated it, `reflectivity` was the count times the squared range, in 16 bits."""
    random = np.random.default_rng(0)
    cloud = np.zeros(2000, [*((axis, "<f4") for axis in "xyz"), ("intensity", "<f4"), ("reflectivity", "<u2")])
    cloud["x"] = random.uniform(3, 30, len(cloud))
    percent = random.integers(5, 100, len(cloud))
    cloud["intensity"] = np.round(30 * percent / cloud["x"])
    by_firmware = {"calibrated": percent, "older": cloud["intensity"] * cloud["x"] ** 2 / 10}
    cloud["reflectivity"] = by_firmware.get(firmware, 0)
    with recording(tmp_path / "bag", one_camera) as recorder:
        fields = [
            recorder.make("sensor_msgs/PointField", name, offset, UINT16 if kind == "<u2" else FLOAT32, 1)
            for name, (kind, offset) in cloud.dtype.fields.items()
        ]
        layout = 1, len(cloud), fields, False, cloud.itemsize, cloud.nbytes, cloud.view(np.uint8), True
        recorder.put("/points", 0, recorder.make("sensor_msgs/PointCloud2", recorder.header(0, "base_link"), *layout))

    intensity = open_drive(tmp_path / "bag").scans[0].load().intensity
    if firmware == "calibrated":
        assert np.allclose(intensity, percent / 255)
    else:
        assert 0.08 < np.median(intensity) < 0.5 and np.corrcoef(intensity, cloud["intensity"])[0, 1] > 0.99


@pytest.mark.parametrize(
    ("lacking", "instead"), [(slice(None), np.nan), (slice(None), 0.0), (slice(3, 12), np.nan), (slice(0), np.nan)]
)
@pytest.mark.parametrize("speed", [10.0, -1.5])
def test_fixes_without_an_altitude_take_their_height_from_the_imus_pitch(one_camera, tmp_path, lacking, instead, speed):
    """Due east on the equator, or backwards, over a crest. The antenna is on the roof."""
    radius, antenna = 6378137.0, np.array([-1.0, 0.0, 1.8])
    curvature = 0.01

    def pose_at(time):
        pitch = curvature * speed * time - 0.1
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("y", pitch).as_matrix()
        pose[:3, 3] = np.array([np.sin(pitch), 0, np.cos(pitch) - 1]) / curvature
        return pose

    with recording(tmp_path / "bag", one_camera, tf=False) as recorder:
        make = recorder.make
        mounting = np.eye(4)
        mounting[:3, 3] = antenna
        recorder.transform("/tf_static", 0, "base_link", "gnss", mounting)
        times = np.arange(-0.2, 1.4, 0.1)
        east, _, altitudes = np.array([(pose_at(time) @ mounting)[:3, 3] + [0, 0, 200] for time in times]).T
        altitudes[lacking] = instead
        for time, longitude, altitude in zip(times, np.degrees(east / radius), altitudes):
            place = make("sensor_msgs/NavSatStatus", 0, 1), 0.0, 10 + longitude, altitude
            fix = make("sensor_msgs/NavSatFix", recorder.header(time, "gnss"), *place, np.zeros(9), 0)
            recorder.put("/fix", time, fix)
        for time in np.arange(-0.2, 1.3, 0.02):
            _, turn = recorder.parts(pose_at(time), "Point")
            unmeasured = make("geometry_msgs/Vector3", 0, 0, 0), np.zeros(9)
            imu = make("sensor_msgs/Imu", recorder.header(time, "base_link"), turn, np.zeros(9), *unmeasured * 2)
            recorder.put("/imu", time, imu)

    bag = open_drive(tmp_path / "bag")
    truth = [np.linalg.inv(pose_at(0.0)) @ pose_at(time) for time in one_camera.times]
    assert np.allclose(bag.trajectory.poses, truth, atol=0.004)
    assert any("no altitude" in note for note in bag.notes) == (lacking != slice(0))
