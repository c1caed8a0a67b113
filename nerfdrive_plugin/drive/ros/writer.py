"""Writing a ROS 2 bag as one MCAP file, in ROS's own message types."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg

from nerfdrive_plugin.drive.ros.composer import BODY, CLOUD_TOPIC, LIDAR_FRAME, WORLD, Composer, optical_frame, ros_name
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import about_z, pose_from
from nerfdrive_plugin.support.files import whole_file

MIN_START_S = 1000.0
"""A stamp of zero means that there is none."""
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
ACKERMANN = {
    "AckermannDrive": "\n".join(
        f"float32 {name}" for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    "AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
}
"""The fields of the usual command for a car, which is no part of ROS 2's core."""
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


class BagWriter:
    """Times are seconds after `start_time`."""

    def __init__(self, writer: Writer, start_time: float) -> None:
        self._writer = writer
        self._start_ns = round(start_time * 1e9)
        self._composer = Composer()
        self._connections: dict[str, Any] = {}

    def write_mountings(self, cameras: dict[str, np.ndarray], lidar: np.ndarray | None) -> None:
        frames = {optical_frame(name): pose for name, pose in cameras.items()}
        if lidar is not None:
            frames[LIDAR_FRAME] = lidar
        self._put("/tf_static", 0.0, self._composer.transforms(self._stamp(0.0), BODY, frames))

    def write_pose(self, time: float, world_from_body: np.ndarray) -> None:
        self._put("/tf", time, self._composer.transforms(self._stamp(time), WORLD, {BODY: world_from_body}))

    def write_picture(self, time: float, camera: str, lens: Lens, rgb: np.ndarray) -> None:
        name = ros_name(camera)
        stamp = self._stamp(time)
        self._put(f"/{name}/image_raw/compressed", time, self._composer.compressed_image(stamp, camera, rgb))
        self._put(f"/{name}/camera_info", time, self._composer.camera_info(stamp, camera, lens))

    def write_sweep(
        self, time: float, points: np.ndarray, intensity: np.ndarray, offsets: np.ndarray, rings: np.ndarray
    ) -> None:
        """Each point is in the LiDAR's frame at its own time, as drivers give them."""
        self._put(CLOUD_TOPIC, time, self._composer.cloud(self._stamp(time), points, intensity, offsets, rings))

    def write_boxes(self, time: float, boxes: Sequence[NumberedBox]) -> None:
        markers = [
            self._marker(time, DELETE_ALL, NumberedBox(id=0, kind="", body_from_object=np.eye(4), size=np.ones(3)))
        ]
        markers += [self._marker(time, ADD, box) for box in boxes]
        self._put("/boxes", time, self._composer.make("visualization_msgs/MarkerArray", markers=markers))

    def write_action(self, time: float, acceleration: float, steering: float, speed: float) -> None:
        """`speed` is that which the acceleration leads to within a step."""
        make = self._composer.make
        if "ackermann_msgs/msg/AckermannDrive" not in self._composer.types.types:
            for name, fields in ACKERMANN.items():
                self._composer.types.register(get_types_from_msg(fields, f"ackermann_msgs/msg/{name}"))
        drive = make(
            "ackermann_msgs/AckermannDrive",
            steering_angle=steering,
            steering_angle_velocity=0.0,
            speed=speed,
            acceleration=acceleration,
            jerk=0.0,
        )
        header = self._composer.header(self._stamp(time), BODY)
        self._put("/action", time, make("ackermann_msgs/AckermannDriveStamped", header=header, drive=drive))

    def write_plan(self, time: float, plan: np.ndarray) -> None:
        """Rows of seconds from `time`, x and y. A plan has no headings, so each pose faces away from the one before."""
        composer = self._composer
        steps = np.diff(plan[:, 1:], axis=0, prepend=np.zeros((1, 2)))
        poses = [
            composer.make(
                "geometry_msgs/PoseStamped",
                header=composer.header(self._stamp(time + seconds), BODY),
                pose=composer.pose(pose_from(about_z(heading), (x, y, 0.0))),
            )
            for (seconds, x, y), heading in zip(plan.tolist(), np.arctan2(steps[:, 1], steps[:, 0]))
        ]
        self._put(
            "/plan", time, composer.make("nav_msgs/Path", header=composer.header(self._stamp(time), BODY), poses=poses)
        )

    def _marker(self, time: float, action: int, box: NumberedBox) -> Any:
        make = self._composer.make
        header = self._composer.header(self._stamp(time), BODY)
        nothing = np.empty(0, np.uint8)
        return make(
            "visualization_msgs/Marker",
            header=header,
            ns=box.kind,
            id=box.id,
            type=CUBE,
            action=action,
            pose=self._composer.pose(box.body_from_object),
            scale=self._composer.xyz("geometry_msgs/Vector3", box.size),
            color=make("std_msgs/ColorRGBA", r=1.0, g=0.5, b=0.0, a=0.4),
            lifetime=make("builtin_interfaces/Duration", sec=0, nanosec=0),
            frame_locked=False,
            points=[],
            colors=[],
            texture_resource="",
            texture=make("sensor_msgs/CompressedImage", header=header, format="", data=nothing),
            uv_coordinates=[],
            text="model-labelled" if box.model_labelled else "",
            mesh_resource="",
            mesh_file=make("visualization_msgs/MeshFile", filename="", data=nothing),
            mesh_use_embedded_materials=False,
        )

    def _stamp(self, time: float) -> int:
        return self._start_ns + round(time * 1e9)

    def _put(self, topic: str, time: float, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._composer.types, offered_qos_profiles=OFFERS.get(topic, [])
            )
        self._writer.write(self._connections[topic], self._stamp(time), self._composer.serialised(message))
