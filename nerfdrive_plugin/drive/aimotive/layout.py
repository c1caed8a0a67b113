"""Where things lie in a drive's folder."""

from pathlib import Path

CALIBRATION = Path("sensor/calibration/calibration.json")
EXTRINSICS = CALIBRATION.with_name("extrinsic_matrices.json")
CAMERAS = Path("sensor/camera")
FRAME_TIMES = CAMERAS / "sync_frame2host.json"
EGOMOTION = (Path("sensor/gnssins/egomotion2.json"), Path("sensor/gnssins/egomotion.json"))
SWEEPS = Path("dynamic/raw-revolutions")
BOXES = Path("dynamic/box/3d_body")
FRONT_NAMES = ("FrontCenter", "F_STEREO_L", "F_MIDLONGRANGECAM_CL")
"""aiMotive's loaders take these for one camera: its key in the calibration need not be its folder's name."""
CAMERA_DELAYS = "delays.json"
"""nerfdrive's addition, in a camera's folder: by frame id, the seconds by which its picture follows the frame."""
TRUTH = Path("simulated")
"""nerfdrive's addition: each picture's depths and object ids."""
