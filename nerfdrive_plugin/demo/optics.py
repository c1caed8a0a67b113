"""The demo's cameras. They use `geometry`'s data classes but none of its formulas, so that tests can compare."""

import cv2
import numpy as np

from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.geometry.lenses import Lens, MeiLens, OpenCvLens

FRONT = "F_MIDLONGRANGECAM_CL"
WIDE = "F_MIDRANGECAM_C"
FISHEYE = "M_FISHEYE_L"


def placed(position: tuple[float, ...], yaw: float = 0.0, pitch: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """A pose from metres and degrees."""
    pose = np.eye(4)
    for axis, degrees in ((2, yaw), (1, pitch), (0, roll)):
        pose[:3, :3] = pose[:3, :3] @ cv2.Rodrigues(np.radians(degrees) * np.eye(3)[axis])[0]
    pose[:3, 3] = position
    return pose


def cameras(width: int) -> dict[str, Calibration]:
    """`width` is the front camera's, in pixels. The others differ in size, and every fx differs from its fy."""

    def lens(
        size: tuple[float, float], focal: tuple[float, float], distortion: tuple[float, ...], xi: float | None
    ) -> Lens:
        w, h = (round(share * width) for share in size)
        values = w, h, focal[0] * width, focal[1] * width, 0.507 * w, 0.488 * h, distortion
        return OpenCvLens(*values) if xi is None else MeiLens(*values, xi)

    looking_ahead = np.array([[0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
    return {
        FRONT: Calibration(
            lens((1.0, 0.55), (0.86, 0.76), (-0.28, 0.08, 0.002, 0.0006), None),
            placed((1.9, 0.12, 1.45), yaw=1.2, pitch=0.6, roll=-0.4) @ looking_ahead,
        ),
        WIDE: Calibration(
            lens((0.9, 0.603), (0.46, 0.48), (-0.12, 0.02, -0.001, 0.001), None),
            placed((1.95, -0.2, 1.4), yaw=-2.0, pitch=1.5, roll=0.3) @ looking_ahead,
        ),
        FISHEYE: Calibration(
            lens((0.9, 0.55), (0.43, 0.39), (0.03, -0.08, 0.0, 0.0), 1.02),
            placed((1.1, 0.95, 1.2), yaw=88.0, pitch=12.0) @ looking_ahead,
        ),
    }


def obstruction(name: str, lens: Lens) -> np.ndarray | None:
    """The usable pixels. The wide camera sees the bonnet, and the fisheye the car's side."""
    if name == FRONT:
        return None
    x, y = np.meshgrid((np.arange(lens.width) + 0.5) / lens.width, (np.arange(lens.height) + 0.5) / lens.height)
    return y < 0.86 + (0.45 if name == WIDE else -0.5) * (x - 0.5) ** 2


def directions_of(lens: Lens, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixels (N, 2) -> unit directions (N, 3), and whether light reaches each, by OpenCV's iteration."""
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    coefficients = np.array(lens.distortion)
    until = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-4)
    undistort = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)  # OpenCV 5 has merged the two.
    plane = undistort(pixels[:, None], matrix, coefficients, R=None, P=None, criteria=until).reshape(-1, 2)
    rays = np.column_stack([plane, np.ones(len(plane))])
    k1, k2 = lens.distortion[:2]
    r2 = (plane**2).sum(axis=1)
    back = plane * (1 + k1 * r2 + k2 * r2**2)[:, None] * [lens.fx, lens.fy] + [lens.cx, lens.cy]
    lit = (np.abs(back - pixels).max(axis=1) < 0.01 * lens.width) & (1 + 3 * k1 * r2 + 5 * k2 * r2**2 > 0)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    if isinstance(lens, MeiLens):  # From the projection centre, xi behind the unit sphere's, out to that sphere.
        reach = lens.xi * rays[:, 2] + np.sqrt(np.maximum(1 - lens.xi**2 * (1 - rays[:, 2] ** 2), 0))
        rays = rays * reach[:, None] - [0, 0, lens.xi]
    return rays, lit
