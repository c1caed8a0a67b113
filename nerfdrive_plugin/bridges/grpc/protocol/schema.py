"""The part of AlpaSim's protocol that we use. It covers the commits of February and of July 2026 at once.

Only the services' and methods' names, and the fields' numbers and types, travel. So messages are not nested here, an
enum is an int32, and the members of a oneof are plain fields.
"""

from enum import IntEnum
from typing import NamedTuple


class Field(NamedTuple):
    number: int
    type: str
    """A scalar's or a message's name."""
    repeated: bool = False


class Method(NamedTuple):
    request: str
    response: str


class Service(NamedTuple):
    name: str
    methods: dict[str, Method]


class ShutterType(IntEnum):
    UNKNOWN = 0
    ROLLING_TOP_TO_BOTTOM = 1
    ROLLING_LEFT_TO_RIGHT = 2
    ROLLING_BOTTOM_TO_TOP = 3
    ROLLING_RIGHT_TO_LEFT = 4
    GLOBAL = 5


class ImageFormat(IntEnum):
    PNG = 1
    JPEG = 2
    RGB_UINT8_PLANAR = 4


class Polynomial(IntEnum):
    PIXELDIST_TO_ANGLE = 1
    ANGLE_TO_PIXELDIST = 2


class LidarType(IntEnum):
    PANDAR128 = 0
    AT128 = 1


API_VERSION = {"major": 0, "minor": 54, "patch": 0}
"""Of AlpaSim's definitions in July 2026."""
OWN_VERSION = "nerfdrive 1"
"""What our servers call themselves. The number changes when the content of our own fields does."""
OWN_FIELD = 1000
"""The number of the fields that only nerfdrive's client and its server exchange. AlpaSim's end at 12."""
Messages = dict[str, dict[str, Field]]

COMMON: Messages = {
    "Empty": {},
    "Vec3": {"x": Field(1, "float"), "y": Field(2, "float"), "z": Field(3, "float")},
    "Quat": {"w": Field(1, "float"), "x": Field(2, "float"), "y": Field(3, "float"), "z": Field(4, "float")},
    "Pose": {"vec": Field(1, "Vec3"), "quat": Field(2, "Quat")},
    "PoseAtTime": {"pose": Field(1, "Pose"), "timestamp_us": Field(2, "fixed64")},
    "Trajectory": {"poses": Field(1, "PoseAtTime", repeated=True)},
    "DynamicState": {"angular_velocity": Field(1, "Vec3"), "linear_velocity": Field(2, "Vec3")},
    "ApiVersion": {"major": Field(1, "uint32"), "minor": Field(2, "uint32"), "patch": Field(3, "uint32")},
    "Version": {"version_id": Field(1, "string"), "grpc_api_version": Field(3, "ApiVersion")},
    "SceneRequest": {"scene_id": Field(1, "string")},
    "Scenes": {"scene_ids": Field(1, "string", repeated=True)},
}

CAMERAS: Messages = {
    "LinearCde": {"linear_c": Field(1, "double"), "linear_d": Field(2, "double"), "linear_e": Field(3, "double")},
    "Ftheta": {
        "principal_point_x": Field(1, "double"),
        "principal_point_y": Field(2, "double"),
        "reference_poly": Field(3, "int32"),
        "pixeldist_to_angle_poly": Field(4, "double", repeated=True),
        "angle_to_pixeldist_poly": Field(5, "double", repeated=True),
        "max_angle": Field(6, "double"),
        "linear_cde": Field(7, "LinearCde"),
    },
    "Pinhole": {
        "principal_point_x": Field(1, "double"),
        "principal_point_y": Field(2, "double"),
        "focal_length_x": Field(3, "double"),
        "focal_length_y": Field(4, "double"),
        "radial_coeffs": Field(5, "double", repeated=True),
        "tangential_coeffs": Field(6, "double", repeated=True),
        "thin_prism_coeffs": Field(7, "double", repeated=True),
    },
    "Fisheye": {
        "principal_point_x": Field(1, "double"),
        "principal_point_y": Field(2, "double"),
        "focal_length_x": Field(3, "double"),
        "focal_length_y": Field(4, "double"),
        "radial_coeffs": Field(5, "double", repeated=True),
        "max_angle": Field(6, "double"),
    },
    "CameraSpec": {
        "ftheta_param": Field(2, "Ftheta"),
        "opencv_pinhole_param": Field(3, "Pinhole"),
        "opencv_fisheye_param": Field(4, "Fisheye"),
        "logical_id": Field(5, "string"),
        "resolution_h": Field(7, "uint32"),
        "resolution_w": Field(8, "uint32"),
        "shutter_type": Field(9, "int32"),
        "bivariate_windshield_model_param": Field(10, "Empty"),
    },
    # Despite its name, rig_to_camera holds rig_from_camera.
    "Camera": {
        "intrinsics": Field(1, "CameraSpec"),
        "rig_to_camera": Field(2, "Pose"),
        "logical_id": Field(3, "string"),
    },
    "Cameras": {"available_cameras": Field(1, "Camera", repeated=True)},
}

RENDERING: Messages = {
    "PosePair": {"start_pose": Field(1, "Pose"), "end_pose": Field(2, "Pose")},
    "DynamicObject": {"track_id": Field(1, "string"), "pose_pair": Field(2, "PosePair")},
    "PictureRequest": {
        "scene_id": Field(1, "string"),
        "resolution_h": Field(2, "uint32"),
        "resolution_w": Field(3, "uint32"),
        "camera_intrinsics": Field(4, "CameraSpec"),
        "frame_start_us": Field(5, "fixed64"),
        "frame_end_us": Field(6, "fixed64"),
        "sensor_pose": Field(7, "PosePair"),
        "dynamic_objects": Field(8, "DynamicObject", repeated=True),
        "image_format": Field(9, "int32"),
        "image_quality": Field(10, "float"),
        "insert_ego_mask": Field(11, "bool"),
    },
    "Picture": {"image_bytes": Field(1, "bytes")},
    "LidarSpec": {"lidar_type": Field(2, "int32")},
    "SweepRequest": {
        "scene_id": Field(1, "string"),
        "lidar_config": Field(2, "LidarSpec"),
        "frame_start_us": Field(3, "fixed64"),
        "frame_end_us": Field(4, "fixed64"),
        "sensor_pose": Field(5, "PosePair"),
        "dynamic_objects": Field(6, "DynamicObject", repeated=True),
    },
    # The first two are lists of floats. On the wire such a list is its bytes, which spares a loop over every number.
    "Sweep": {
        "point_xyzs": Field(1, "bytes"),
        "point_intensities": Field(2, "bytes"),
        "num_points": Field(3, "uint32"),
        "point_xyzs_buffer": Field(4, "bytes"),
        "point_intensities_buffer": Field(5, "bytes"),
    },
    "BatchRequestItem": {"camera_name": Field(1, "string"), "request": Field(2, "PictureRequest")},
    "BatchRequest": {"items": Field(1, "BatchRequestItem", repeated=True)},
    "BatchItem": {
        "camera_name": Field(1, "string"),
        "result": Field(2, "Picture"),
        "success": Field(3, "bool"),
        "error_message": Field(4, "string"),
    },
    "Batch": {"items": Field(1, "BatchItem", repeated=True)},
    "AggregatedRequest": {
        "rgb_requests": Field(1, "PictureRequest", repeated=True),
        "lidar_requests": Field(2, "SweepRequest", repeated=True),
    },
    "Aggregated": {
        "rgb_returns": Field(1, "Picture", repeated=True),
        "lidar_returns": Field(2, "Sweep", repeated=True),
    },
    "AvailableTrajectory": {"trajectory": Field(2, "Trajectory")},
    "Trajectories": {"available_trajectories": Field(1, "AvailableTrajectory", repeated=True)},
    "LoadedScene": {
        "scene_id": Field(1, "string"),
        "loaded_instance_count": Field(2, "uint64"),
        "reusable_instance_count": Field(3, "uint64"),
    },
    "LoadedScenes": {"scenes": Field(1, "LoadedScene", repeated=True), "loaded_instance_capacity": Field(2, "uint64")},
}

# February's ego has a pose_pair and gets an ego_pose. July's has, and gets, an ego_trajectory_aabb.
GROUND: Messages = {
    "Size": {"size_x": Field(1, "float"), "size_y": Field(2, "float"), "size_z": Field(3, "float")},
    "Step": {"future_pose": Field(2, "Pose")},
    "Body": {"aabb": Field(1, "Size"), "pose_pair": Field(2, "Step"), "ego_trajectory_aabb": Field(3, "Trajectory")},
    "GroundRequest": {
        "scene_id": Field(1, "string"),
        "ego_data": Field(4, "Body"),
        "other_objects": Field(5, "Body", repeated=True),
    },
    "GroundedPose": {"pose": Field(1, "Pose"), "status": Field(2, "int32")},
    "Grounded": {
        "ego_pose": Field(1, "GroundedPose"),
        "other_poses": Field(2, "GroundedPose", repeated=True),
        "ego_trajectory_aabb": Field(4, "Trajectory"),
        "ego_status": Field(5, "int32", repeated=True),
    },
}

DRIVING: Messages = {
    "Array": {
        "name": Field(1, "string"),
        "dtype": Field(2, "string"),
        "shape": Field(3, "uint32", repeated=True),
        "content": Field(4, "bytes"),
    },
    "Vehicle": {"available_cameras": Field(3, "Camera", repeated=True)},
    "RolloutSpec": {"vehicle": Field(1, "Vehicle")},
    "SessionRequest": {
        "session_uuid": Field(1, "string"),
        "rollout_spec": Field(5, "RolloutSpec"),
        "own_rig": Field(OWN_FIELD, "string"),
    },
    "Session": {"session_uuid": Field(1, "string")},
    "CameraImage": {
        "frame_start_us": Field(2, "fixed64"),
        "frame_end_us": Field(3, "fixed64"),
        "image_bytes": Field(4, "bytes"),
        "logical_id": Field(5, "string"),
        "own_pixels": Field(OWN_FIELD, "Array"),
    },
    "ImageRequest": {"session_uuid": Field(1, "string"), "camera_image": Field(3, "CameraImage")},
    # February has dynamic_state, and July dynamic_states.
    "EgomotionRequest": {
        "session_uuid": Field(1, "string"),
        "trajectory": Field(3, "Trajectory"),
        "dynamic_state": Field(4, "DynamicState"),
        "dynamic_states": Field(5, "DynamicState", repeated=True),
    },
    "Route": {"waypoints": Field(1, "Vec3", repeated=True), "timestamp_us": Field(2, "fixed64")},
    "RouteRequest": {"session_uuid": Field(1, "string"), "route": Field(3, "Route")},
    "DriveRequest": {
        "session_uuid": Field(1, "string"),
        "time_now_us": Field(3, "fixed64"),
        "time_query_us": Field(4, "fixed64"),
        "own_observation": Field(OWN_FIELD, "Array", repeated=True),
    },
    "DriveResponse": {
        "trajectory": Field(2, "Trajectory"),
        "terminate_session": Field(4, "bool"),
        "own_answer": Field(OWN_FIELD, "Array"),
    },
}

MESSAGES = COMMON | CAMERAS | RENDERING | GROUND | DRIVING

SENSORSIM = Service(
    "nre.grpc.protos.sensorsim.SensorsimService",
    {
        "get_version": Method("Empty", "Version"),
        "get_available_scenes": Method("Empty", "Scenes"),
        "get_loaded_scenes": Method("Empty", "LoadedScenes"),
        "get_available_cameras": Method("SceneRequest", "Cameras"),
        "get_available_trajectories": Method("SceneRequest", "Trajectories"),
        "get_available_ego_masks": Method("Empty", "Empty"),
        "render_rgb": Method("PictureRequest", "Picture"),
        "render_lidar": Method("SweepRequest", "Sweep"),
        "batch_render_rgb": Method("BatchRequest", "Batch"),
        "render_aggregated": Method("AggregatedRequest", "Aggregated"),
    },
)
PHYSICS = Service(
    "physics.PhysicsService",
    {
        "get_version": Method("Empty", "Version"),
        "get_available_scenes": Method("Empty", "Scenes"),
        "ground_intersection": Method("GroundRequest", "Grounded"),
    },
)
EGODRIVER = Service(
    "egodriver.EgodriverService",
    {
        "get_version": Method("Empty", "Version"),
        "start_session": Method("SessionRequest", "Empty"),
        "close_session": Method("Session", "Empty"),
        "submit_image_observation": Method("ImageRequest", "Empty"),
        "submit_egomotion_observation": Method("EgomotionRequest", "Empty"),
        "submit_route": Method("RouteRequest", "Empty"),
        "submit_recording_ground_truth": Method("Session", "Empty"),
        "drive": Method("DriveRequest", "DriveResponse"),
    },
)
