"""Writing a ROS 2 bag as one MCAP file, in ROS's own message types."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from nerfdrive_plugin.drive.images import encode_image
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, MeiLens
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation
from nerfdrive_plugin.support.files import whole_file

WORLD = "odom"
BODY = "base_link"
MIN_START_S = 1000.0
"""A stamp of zero means that there is none."""
POINT = np.dtype(
    [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("intensity", "<f4"), ("time", "<f4"), ("ring", "<u2")], align=True
)
"""With the names and types of Velodyne's driver. PCL takes a field only if its type is the one that it expects."""
FIELD_TYPES = {"<u2": 4, "<f4": 7}
"""`PointField`'s numbers for them."""
UNLIMITED = QosTime(sec=0, nsec=0)
LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=UNLIMITED,
    lifespan=UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=UNLIMITED,
    avoid_ros_namespace_conventions=False,
)
OFFERS = {"/tf_static": [LATCHED]}
"""rosbag2 plays a topic without an offer as volatile, and tf2 listens to /tf_static only if that is transient local."""
CUBE = 1
ADD = 0
DELETE_ALL = 3


@contextmanager
def writing(path: Path, start_time: float) -> Iterator["BagWriter"]:
    with whole_file(path) as partial, tempfile.TemporaryDirectory(dir=path.parent, prefix=".partial-") as scratch:
        with Writer(Path(scratch, "bag"), version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            yield BagWriter(writer, max(start_time, MIN_START_S))
        next(Path(scratch, "bag").glob("*.mcap")).rename(partial)


def lens_for_ros(lens: Lens) -> Lens:
    """`CameraInfo` has no Mei model. Such a camera is drawn through the equidistant lens that is nearest to it."""
    if not isinstance(lens, MeiLens):
        return lens
    directions, seen = lens.unproject(lens.sample_pixels(40))
    angles = np.arccos(directions[seen, 2])
    x, y, _ = lens.to_plane(directions[seen])
    powers = angles[:, None] ** [3, 5, 7, 9]
    terms = np.linalg.lstsq(powers, (1 + lens.xi) * np.hypot(x, y) - angles, rcond=None)[0]
    fx, fy = lens.central_focal
    return FisheyeLens(lens.width, lens.height, fx, fy, lens.cx, lens.cy, tuple(terms))


class BagWriter:
    """Times are seconds after `start_time`."""

    def __init__(self, writer: Writer, start_time: float) -> None:
        self._writer = writer
        self._start_ns = round(start_time * 1e9)
        self._types = get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Any] = {}

    def write_mountings(self, cameras: dict[str, np.ndarray], lidar: np.ndarray | None) -> None:
        frames = {f"{_ros_name(name)}_optical": pose for name, pose in cameras.items()}
        frames |= {} if lidar is None else {"lidar": lidar}
        self._write_transforms("/tf_static", 0.0, BODY, frames)

    def write_pose(self, time: float, world_from_body: np.ndarray) -> None:
        self._write_transforms("/tf", time, WORLD, {BODY: world_from_body})

    def write_picture(self, time: float, camera: str, lens: Lens, rgb: np.ndarray) -> None:
        name = _ros_name(camera)
        header = self._header(time, f"{name}_optical")
        content = np.frombuffer(encode_image(rgb, ".jpg"), np.uint8)
        self._put(
            f"/{name}/image_raw/compressed", time, self._make("sensor_msgs/CompressedImage", header, "jpeg", content)
        )

        model = "equidistant" if isinstance(lens, FisheyeLens) else "rational_polynomial"
        k = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1.0]])
        matrices = np.array(lens.distortion), k.ravel(), np.eye(3).ravel(), np.pad(k, ((0, 0), (0, 1))).ravel()
        whole = self._make("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        info = self._make("sensor_msgs/CameraInfo", header, lens.height, lens.width, model, *matrices, 0, 0, whole)
        self._put(f"/{name}/camera_info", time, info)

    def write_sweep(
        self, time: float, points: np.ndarray, intensity: np.ndarray, offsets: np.ndarray, rings: np.ndarray
    ) -> None:
        """Each point is in the LiDAR's frame at its own time, as drivers give them."""
        table = np.zeros(len(points), POINT)
        table["x"], table["y"], table["z"] = points.T
        table["intensity"] = intensity
        table["time"] = offsets
        table["ring"] = rings
        fields = [
            self._make("sensor_msgs/PointField", name, offset, FIELD_TYPES[kind.str], 1)
            for name, (kind, offset, *_) in (POINT.fields or {}).items()
        ]
        layout = 1, len(table), fields, False, POINT.itemsize, table.nbytes
        cloud = self._make(
            "sensor_msgs/PointCloud2", self._header(time, "lidar"), *layout, table.view(np.uint8).ravel(), True
        )
        self._put("/lidar/points", time, cloud)

    def write_boxes(self, time: float, boxes: Sequence[tuple[int, str, np.ndarray, np.ndarray]]) -> None:
        """Each is an id, a kind, body_from_object and a size."""
        markers = [self._marker(time, DELETE_ALL, 0, "", np.eye(4), np.ones(3))]
        markers += [self._marker(time, ADD, *box) for box in boxes]
        self._put("/boxes", time, self._make("visualization_msgs/MarkerArray", markers))

    def _marker(self, time: float, action: int, number: int, kind: str, pose: np.ndarray, size: np.ndarray) -> Any:
        header = self._header(time, BODY)
        nothing = np.empty(0, np.uint8)
        return self._types.types["visualization_msgs/msg/Marker"](
            header=header,
            ns=kind,
            id=number,
            type=CUBE,
            action=action,
            pose=self._make("geometry_msgs/Pose", *self._place_and_turn(pose, "Point")),
            scale=self._make("geometry_msgs/Vector3", *map(float, size)),
            color=self._make("std_msgs/ColorRGBA", 1.0, 0.5, 0.0, 0.4),
            lifetime=self._make("builtin_interfaces/Duration", 0, 0),
            frame_locked=False,
            points=[],
            colors=[],
            texture_resource="",
            texture=self._make("sensor_msgs/CompressedImage", header, "", nothing),
            uv_coordinates=[],
            text="",
            mesh_resource="",
            mesh_file=self._make("visualization_msgs/MeshFile", "", nothing),
            mesh_use_embedded_materials=False,
        )

    def _write_transforms(self, topic: str, time: float, parent: str, children: dict[str, np.ndarray]) -> None:
        stamped = []
        for child, pose in children.items():
            transform = self._make("geometry_msgs/Transform", *self._place_and_turn(pose, "Vector3"))
            stamped.append(self._make("geometry_msgs/TransformStamped", self._header(time, parent), child, transform))
        self._put(topic, time, self._make("tf2_msgs/TFMessage", stamped))

    def _place_and_turn(self, pose: np.ndarray, place_type: str) -> tuple[Any, Any]:
        w, x, y, z = quaternion_from_rotation(pose[:3, :3]).tolist()
        return self._make(f"geometry_msgs/{place_type}", *pose[:3, 3].tolist()), self._make(
            "geometry_msgs/Quaternion", x, y, z, w
        )

    def _header(self, time: float, frame: str) -> Any:
        stamp = self._make("builtin_interfaces/Time", *divmod(self._start_ns + round(time * 1e9), 10**9))
        return self._make("std_msgs/Header", stamp, frame)

    def _make(self, kind: str, *values: Any) -> Any:
        return self._types.types[kind.replace("/", "/msg/")](*values)

    def _put(self, topic: str, time: float, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._types, offered_qos_profiles=OFFERS.get(topic, [])
            )
        self._writer.write(
            self._connections[topic], self._start_ns + round(time * 1e9), self._types.serialize_cdr(message, kind)
        )


def _ros_name(name: str) -> str:
    """Letters, digits and underscores, and no digit first."""
    return re.sub(r"^(?=\d)", "camera_", re.sub(r"[^A-Za-z0-9]", "_", name))
