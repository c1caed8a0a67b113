"""A drive, written as a ROS bag the way that drivers write them."""

import contextlib

import cv2
import numpy as np
from rosbags.rosbag1 import Writer as Writer1
from rosbags.rosbag2 import StoragePlugin
from rosbags.rosbag2 import Writer as Writer2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

EPOCH, LATENCY = 1_700_000_000.0, 0.03
LINK_FROM_OPTICAL = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
POINT = np.dtype({"names": ["x", "y", "z", "intensity", "t"], "formats": ["<f4"] * 4 + ["<u4"], "itemsize": 32})


class Recorder:
    def __init__(self, writer, is_ros1):
        self.writer, self.is_ros1, self.connections = writer, is_ros1, {}
        self.store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
        if is_ros1:
            self.store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
            )

    def make(self, kind, *values):
        return self.store.types[kind.replace("/", "/msg/")](*values)

    def header(self, time, frame):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(EPOCH * 1e9) + round(time * 1e9), 10**9))
        return self.make("std_msgs/Header", *[0] * self.is_ros1, stamp, frame)

    def put(self, topic, time, message):
        kind = message.__msgtype__
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        serialise = self.store.serialize_ros1 if self.is_ros1 else self.store.serialize_cdr
        self.writer.write(self.connections[topic], round((EPOCH + time + LATENCY) * 1e9), serialise(message, kind))

    def parts(self, pose, place):
        turn = self.make("geometry_msgs/Quaternion", *Rotation.from_matrix(pose[:3, :3]).as_quat())
        return self.make(f"geometry_msgs/{place}", *pose[:3, 3]), turn

    def transform(self, topic, time, parent, child, pose):
        transform = self.make("geometry_msgs/Transform", *self.parts(pose, "Vector3"))
        stamped = self.make("geometry_msgs/TransformStamped", self.header(time, parent), child, transform)
        self.put(topic, time, self.make("tf2_msgs/TFMessage", [stamped]))

    def pose(self, topic, time, pose):
        pose = self.make("geometry_msgs/Pose", *self.parts(pose, "Point"))
        self.put(topic, time, self.make("geometry_msgs/PoseStamped", self.header(time, "map"), pose))

    def camera(self, camera, encoding):
        name, lens, frame = camera.name, camera.calibration.lens, f"{camera.name}_optical"
        link = camera.calibration.body_from_camera @ LINK_FROM_OPTICAL.T
        self.transform("/tf_static", 0, "base_link", f"{name}_link", link)
        self.transform("/tf_static", 0, f"{name}_link", frame, LINK_FROM_OPTICAL)
        k = np.array([lens.fx, 0, lens.cx, 0, lens.fy, lens.cy, 0, 0, 1.0])
        facts = lens.height, lens.width, "plumb_bob", np.array(lens.distortion[:5]), k, np.eye(3).ravel(), np.zeros(12)
        whole = self.make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        self.put(
            f"/{name}/camera_info", 0, self.make("sensor_msgs/CameraInfo", self.header(0, frame), *facts, 0, 0, whole)
        )
        for reading in camera.images.values():
            header, bgr = self.header(reading.time, frame), np.ascontiguousarray(reading.load()[..., ::-1])
            if encoding == "png":
                message = self.make("sensor_msgs/CompressedImage", header, "png", cv2.imencode(".png", bgr)[1].ravel())
            else:
                message = self.make("sensor_msgs/Image", header, *bgr.shape[:2], "bgr8", 0, 3 * lens.width, bgr.ravel())
            self.put(f"/{name}/image_raw" + "/compressed" * (encoding == "png"), reading.time, message)

    def lidar(self, lidar, topic):
        self.transform("/tf_static", 0, "base_link", "lidar", lidar.body_from_lidar)
        kinds = zip(POINT.names, (7, 7, 7, 7, 6))
        fields = [self.make("sensor_msgs/PointField", name, POINT.fields[name][1], kind, 1) for name, kind in kinds]
        for reading in lidar.scans.values():
            cloud, start = np.zeros(len((scan := reading.load()).points), POINT), scan.offsets.min()
            own = (scan.points - lidar.body_from_lidar[:3, 3]) @ lidar.body_from_lidar[:3, :3]
            cloud["x"], cloud["y"], cloud["z"] = own.T
            cloud["intensity"], cloud["t"] = 255 * scan.intensity, (scan.offsets - start) * 1e9
            layout = 1, len(cloud), fields, False, 32, 32 * len(cloud), np.frombuffer(cloud.tobytes(), np.uint8), True
            time = reading.time + start
            self.put(topic, time, self.make("sensor_msgs/PointCloud2", self.header(time, "lidar"), *layout))


@contextlib.contextmanager
def recording(path, drive, storage="mcap", encoding="bgr8", tf=True):
    """Writes the perspective cameras, the LiDAR and the egomotion, and lets the caller add more."""
    plugin = {"mcap": StoragePlugin.MCAP, "db3": StoragePlugin.SQLITE3}.get(storage)
    with Writer2(path, version=8, storage_plugin=plugin) if plugin else Writer1(path) as writer:
        recorder = Recorder(writer, plugin is None)
        for camera in drive.cameras:
            if camera.calibration.lens.is_perspective:
                recorder.camera(camera, encoding)
        if drive.lidar:
            recorder.lidar(drive.lidar, "/points")
        for time in np.arange(-0.1, drive.times[-1] + 0.1, 0.02) if tf else ():
            recorder.transform("/tf", time, "odom", "base_link", drive.egomotion.at(time))
        yield recorder
