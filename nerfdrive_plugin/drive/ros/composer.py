"""Pictures, sweeps and poses as ROS 2's own messages, for a bag or for a live node. It needs no ROS."""

import re
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from nerfdrive_plugin.drive.images import encode_image
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, MeiLens
from nerfdrive_plugin.geometry.poses import quaternion_from_rotation

WORLD = "odom"
BODY = "base_link"
LIDAR_FRAME = "lidar"
CLOUD_TOPIC = "/lidar/points"

POINT = np.dtype(
    [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("intensity", "<f4"), ("time", "<f4"), ("ring", "<u2")], align=True
)
"""With the names and types of Velodyne's driver. PCL takes a field only if its type is the one that it expects."""
FIELD_TYPES = {"<u2": 4, "<f4": 7}
"""`PointField`'s numbers for them."""


def ros_name(camera: str) -> str:
    """Letters, digits and underscores, and no digit first."""
    return re.sub(r"^(?=\d)", "camera_", re.sub(r"[^A-Za-z0-9]", "_", camera))


def optical_frame(camera: str) -> str:
    return f"{ros_name(camera)}_optical"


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


class Composer:
    """A `stamp` is in nanoseconds."""

    def __init__(self) -> None:
        self.types = get_typestore(Stores.ROS2_HUMBLE)

    def make(self, message_type: str, **values: Any) -> Any:
        return self.types.types[message_type.replace("/", "/msg/")](**values)

    def serialised(self, message: Any) -> bytes:
        return bytes(self.types.serialize_cdr(message, message.__msgtype__))

    def time(self, stamp: int) -> Any:
        seconds, nanoseconds = divmod(stamp, 10**9)
        return self.make("builtin_interfaces/Time", sec=seconds, nanosec=nanoseconds)

    def header(self, stamp: int, frame: str) -> Any:
        return self.make("std_msgs/Header", stamp=self.time(stamp), frame_id=frame)

    def xyz(self, kind: str, vector: np.ndarray) -> Any:
        x, y, z = map(float, vector)
        return self.make(kind, x=x, y=y, z=z)

    def turn(self, pose: np.ndarray) -> Any:
        w, x, y, z = quaternion_from_rotation(pose[:3, :3]).tolist()
        return self.make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)

    def pose(self, pose: np.ndarray) -> Any:
        position = self.xyz("geometry_msgs/Point", pose[:3, 3])
        return self.make("geometry_msgs/Pose", position=position, orientation=self.turn(pose))

    def transforms(self, stamp: int, parent: str, children: dict[str, np.ndarray]) -> Any:
        header = self.header(stamp, parent)
        stamped = []
        for child, pose in children.items():
            translation = self.xyz("geometry_msgs/Vector3", pose[:3, 3])
            transform = self.make("geometry_msgs/Transform", translation=translation, rotation=self.turn(pose))
            stamped.append(
                self.make("geometry_msgs/TransformStamped", header=header, child_frame_id=child, transform=transform)
            )
        return self.make("tf2_msgs/TFMessage", transforms=stamped)

    def image(self, stamp: int, camera: str, rgb: np.ndarray) -> Any:
        height, width, _ = rgb.shape
        return self.make(
            "sensor_msgs/Image",
            header=self.header(stamp, optical_frame(camera)),
            height=height,
            width=width,
            encoding="rgb8",
            is_bigendian=0,
            step=3 * width,
            data=rgb.ravel(),
        )

    def compressed_image(self, stamp: int, camera: str, rgb: np.ndarray) -> Any:
        header = self.header(stamp, optical_frame(camera))
        content = np.frombuffer(encode_image(rgb, ".jpg"), np.uint8)
        return self.make("sensor_msgs/CompressedImage", header=header, format="jpeg", data=content)

    def camera_info(self, stamp: int, camera: str, lens: Lens) -> Any:
        """Of a lens that `lens_for_ros` has given."""
        k = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1.0]])
        return self.make(
            "sensor_msgs/CameraInfo",
            header=self.header(stamp, optical_frame(camera)),
            height=lens.height,
            width=lens.width,
            distortion_model="equidistant" if isinstance(lens, FisheyeLens) else "rational_polynomial",
            d=np.array(lens.distortion),
            k=k.ravel(),
            r=np.eye(3).ravel(),
            p=np.column_stack([k, np.zeros(3)]).ravel(),
            binning_x=0,
            binning_y=0,
            roi=self.make("sensor_msgs/RegionOfInterest", x_offset=0, y_offset=0, height=0, width=0, do_rectify=False),
        )

    def cloud(
        self, stamp: int, points: np.ndarray, intensity: np.ndarray, offsets: np.ndarray, rings: np.ndarray
    ) -> Any:
        """Each point is in the LiDAR's frame at its own time, as drivers give them."""
        table = np.zeros(len(points), POINT)
        table["x"], table["y"], table["z"] = points.T
        table["intensity"] = intensity
        table["time"] = offsets
        table["ring"] = rings
        fields = [
            self.make("sensor_msgs/PointField", name=name, offset=offset, datatype=FIELD_TYPES[kind.str], count=1)
            for name, (kind, offset, *_) in (POINT.fields or {}).items()
        ]
        return self.make(
            "sensor_msgs/PointCloud2",
            header=self.header(stamp, LIDAR_FRAME),
            height=1,
            width=len(table),
            fields=fields,
            is_bigendian=False,
            point_step=POINT.itemsize,
            row_step=table.nbytes,
            data=table.view(np.uint8),
            is_dense=True,
        )
