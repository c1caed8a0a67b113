"""The numbers of the fields that are read, by the names that `dataset.proto` and `label.proto` give them."""

from types import SimpleNamespace

FRAME = SimpleNamespace(context=1, timestamp_micros=2, pose=3, images=4, lasers=5, laser_labels=6)
CONTEXT = SimpleNamespace(camera_calibrations=2, laser_calibrations=3)
CAMERA_CALIBRATION = SimpleNamespace(intrinsic=2, extrinsic=3, width=4, height=5, rolling_shutter_direction=6)
CAMERA_IMAGE = SimpleNamespace(
    image=2, pose=3, velocity=4, pose_timestamp=5, shutter=6, trigger_time=7, readout_done_time=8
)
LASER_CALIBRATION = SimpleNamespace(beam_inclinations=2, inclination_min=3, inclination_max=4, extrinsic=5)
LASER = SimpleNamespace(first_return=2)
RANGE_IMAGE = SimpleNamespace(compressed=2, pose_compressed=4)
MATRIX = SimpleNamespace(data=1, shape=2, dims=1)
LABEL = SimpleNamespace(box=1, type=3, id=4)
BOX = SimpleNamespace(centre=(1, 2, 3), size=(5, 4, 6), heading=7)
NAME = 1
"""Of a camera or a laser, in each message about one."""
TRANSFORM = 1
CAMERAS = (
    "UNKNOWN",
    "FRONT",
    "FRONT_LEFT",
    "FRONT_RIGHT",
    "SIDE_LEFT",
    "SIDE_RIGHT",
    "REAR_LEFT",
    "REAR",
    "REAR_RIGHT",
)
ROLLING_SHUTTERS = {1: "top_to_bottom", 2: "left_to_right", 3: "bottom_to_top", 4: "right_to_left"}
GLOBAL_SHUTTER = 5
TOP_LASER = 1
KINDS = ("UNKNOWN", "VEHICLE", "PEDESTRIAN", "SIGN", "CYCLIST")
