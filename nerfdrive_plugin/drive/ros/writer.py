"""Writing a ROS 2 bag as one MCAP file, in ROS's own message types."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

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
"""A duration of zero leaves a policy unset."""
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
"""What tf2's own broadcaster of fixed transforms offers."""
OFFERS = {"/tf_static": [LATCHED]}
"""rosbag2 plays a topic without an offer as volatile, and tf2 listens to /tf_static only if that is transient local."""
CUBE = 1
"""A `Marker`'s type."""
ADD = 0
"""The action of a `Marker` that is shown."""
DELETE_ALL = 3
"""The action that clears those before."""


class NumberedBox(NamedTuple):
    id: int
    kind: str
    body_from_object: np.ndarray
    size: np.ndarray
    model_labelled: bool = False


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
        if lidar is not None:
            frames["lidar"] = lidar
        self._write_transforms("/tf_static", 0.0, BODY, frames)

    def write_pose(self, time: float, world_from_body: np.ndarray) -> None:
        self._write_transforms("/tf", time, WORLD, {BODY: world_from_body})

    def write_picture(self, time: float, camera: str, lens: Lens, rgb: np.ndarray) -> None:
        name = _ros_name(camera)
        header = self._header(time, f"{name}_optical")
        content = np.frombuffer(encode_image(rgb, ".jpg"), np.uint8)
        picture = self._make("sensor_msgs/CompressedImage", header=header, format="jpeg", data=content)
        self._put(f"/{name}/image_raw/compressed", time, picture)

        k = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1.0]])
        info = self._make(
            "sensor_msgs/CameraInfo",
            header=header,
            height=lens.height,
            width=lens.width,
            distortion_model="equidistant" if isinstance(lens, FisheyeLens) else "rational_polynomial",
            d=np.array(lens.distortion),
            k=k.ravel(),
            r=np.eye(3).ravel(),
            p=np.column_stack([k, np.zeros(3)]).ravel(),
            binning_x=0,
            binning_y=0,
            roi=self._make("sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
        )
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
            self._make("sensor_msgs/PointField", name=name, offset=offset, datatype=FIELD_TYPES[kind.str], count=1)
            for name, (kind, offset, *_) in (POINT.fields or {}).items()
        ]
        cloud = self._make(
            "sensor_msgs/PointCloud2",
            header=self._header(time, "lidar"),
            height=1,
            width=len(table),
            fields=fields,
            is_bigendian=False,
            point_step=POINT.itemsize,
            row_step=table.nbytes,
            data=table.view(np.uint8),
            is_dense=True,
        )
        self._put("/lidar/points", time, cloud)

    def write_boxes(self, time: float, boxes: Sequence[NumberedBox]) -> None:
        markers = [
            self._marker(time, DELETE_ALL, NumberedBox(id=0, kind="", body_from_object=np.eye(4), size=np.ones(3)))
        ]
        markers += [self._marker(time, ADD, box) for box in boxes]
        self._put("/boxes", time, self._make("visualization_msgs/MarkerArray", markers=markers))

    def _marker(self, time: float, action: int, box: NumberedBox) -> Any:
        header = self._header(time, BODY)
        nothing = np.empty(0, np.uint8)
        position = self._xyz("geometry_msgs/Point", box.body_from_object[:3, 3])
        return self._make(
            "visualization_msgs/Marker",
            header=header,
            ns=box.kind,
            id=box.id,
            type=CUBE,
            action=action,
            pose=self._make("geometry_msgs/Pose", position=position, orientation=self._turn(box.body_from_object)),
            scale=self._xyz("geometry_msgs/Vector3", box.size),
            color=self._make("std_msgs/ColorRGBA", r=1.0, g=0.5, b=0.0, a=0.4),
            lifetime=self._make("builtin_interfaces/Duration", sec=0, nanosec=0),
            frame_locked=False,
            points=[],
            colors=[],
            texture_resource="",
            texture=self._make("sensor_msgs/CompressedImage", header=header, format="", data=nothing),
            uv_coordinates=[],
            text="model-labelled" if box.model_labelled else "",
            mesh_resource="",
            mesh_file=self._make("visualization_msgs/MeshFile", filename="", data=nothing),
            mesh_use_embedded_materials=False,
        )

    def _write_transforms(self, topic: str, time: float, parent: str, children: dict[str, np.ndarray]) -> None:
        header = self._header(time, parent)
        stamped = []
        for child, pose in children.items():
            translation = self._xyz("geometry_msgs/Vector3", pose[:3, 3])
            transform = self._make("geometry_msgs/Transform", translation=translation, rotation=self._turn(pose))
            stamped.append(
                self._make("geometry_msgs/TransformStamped", header=header, child_frame_id=child, transform=transform)
            )
        self._put(topic, time, self._make("tf2_msgs/TFMessage", transforms=stamped))

    def _xyz(self, kind: str, vector: np.ndarray) -> Any:
        x, y, z = map(float, vector)
        return self._make(kind, x=x, y=y, z=z)

    def _turn(self, pose: np.ndarray) -> Any:
        w, x, y, z = quaternion_from_rotation(pose[:3, :3]).tolist()
        return self._make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)

    def _header(self, time: float, frame: str) -> Any:
        seconds, nanoseconds = divmod(self._nanoseconds(time), 10**9)
        stamp = self._make("builtin_interfaces/Time", sec=seconds, nanosec=nanoseconds)
        return self._make("std_msgs/Header", stamp=stamp, frame_id=frame)

    def _nanoseconds(self, time: float) -> int:
        return self._start_ns + round(time * 1e9)

    def _make(self, message_type: str, **values: Any) -> Any:
        return self._types.types[message_type.replace("/", "/msg/")](**values)

    def _put(self, topic: str, time: float, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._types, offered_qos_profiles=OFFERS.get(topic, [])
            )
        self._writer.write(self._connections[topic], self._nanoseconds(time), self._types.serialize_cdr(message, kind))


def _ros_name(name: str) -> str:
    """Letters, digits and underscores, and no digit first."""
    return re.sub(r"^(?=\d)", "camera_", re.sub(r"[^A-Za-z0-9]", "_", name))
