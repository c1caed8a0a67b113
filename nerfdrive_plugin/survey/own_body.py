"""The car's own body in the pictures of a camera that has no mask: an edge that stays while the world goes by."""

from collections.abc import Sequence

import cv2
import numpy as np

from nerfdrive_plugin.drive.recording import Drive, RecordedCamera
from nerfdrive_plugin.survey.road import RoadView

FRAMES = 12
"""So many, spread over the drive, are looked at."""
MIN_FRAMES = 6
"""In fewer, an edge of the world can stay by chance."""
MIN_DISTANCE_M = 8.0
"""Over a shorter drive, the world stays in place too."""
PERSISTENT = 0.75
"""Of an edge's mean strength, the share that is left when its direction counts too."""
BELOW_THE_HORIZON = np.sin(np.radians(6))


def measure_masks(drive: Drive, frames: Sequence[int], notes: list[str]) -> dict[str, np.ndarray]:
    masks = {}
    for camera in drive.cameras if drive.trajectory.distances[-1] > MIN_DISTANCE_M else ():
        has_a_mask = camera.usable is not None and drive.reconstruction is None  # A video's hides only its text.
        if not has_a_mask and (usable := _usable(drive, camera, frames)) is not None:
            notes.append(f"{camera.name} sees the car's own body: masked {1 - usable.mean():.0%} of its picture.")
            masks[f"mask/{camera.name}"] = usable if camera.usable is None else _both(usable, camera.usable)
    return masks


def _usable(drive: Drive, camera: RecordedCamera, frames: Sequence[int]) -> np.ndarray | None:
    view = RoadView(drive, camera, frames, FRAMES)
    if len(view.pictures) < MIN_FRAMES or min(view.seen.shape) < 32:
        return None
    tints = [_tint(camera, frame, view.seen.shape) for frame in view.pictures]
    persistence = np.maximum(_persistence(list(view.pictures.values())), _persistence(tints))
    scores = np.where(view.rays[..., 2] < -BELOW_THE_HORIZON, np.minimum(persistence, 5.0) - 2.0, -3.0)
    seam = _best_seam(scores)
    body = np.arange(len(scores))[:, None] >= seam
    if (seam < len(scores) - 2).mean() < 0.2:
        return None

    # A lane marking stays as well, but the road that it encloses moves.
    height = camera.calibration.body_from_camera[2, 3] - drive.body_from_ground[2, 3]
    region = cv2.dilate(body.view(np.uint8), np.ones((5, 1))) > 0
    still = []
    moving = []
    for picture, other, other_from_body in view.pairs(4):
        for one, two, pose in ((picture, other, other_from_body), (other, picture, _reversed(other_from_body, camera))):
            errors = np.abs(view.warped(two, pose, height, region) - one[region])
            moving.append(errors[~np.isnan(errors)])
            still.append(np.abs(two - one)[region][~np.isnan(errors)])
    if not sum(map(len, still)) or np.concatenate(still).mean() > 0.6 * np.concatenate(moving).mean():
        return None
    lens = camera.calibration.lens
    return cv2.resize(region.astype(np.float32), (lens.width, lens.height)) < 0.5


def _tint(camera: RecordedCamera, frame: int, shape: tuple[int, ...]) -> np.ndarray:
    """Blue over red. A glossy bonnet is now darker and now brighter than the road, but keeps its colour."""
    small = cv2.resize(camera.images[frame].load(), shape[::-1], interpolation=cv2.INTER_AREA)
    logarithm = np.log(small.astype(np.float32) + 12)
    return cv2.GaussianBlur(logarithm[..., 2] - logarithm[..., 0], (0, 0), 0.8)


def _persistence(pictures: Sequence[np.ndarray]) -> np.ndarray:
    """Each pixel's usual slope from top to bottom, over how much that varies."""
    gradients = np.array([cv2.Sobel(picture, cv2.CV_32F, 0, 1) / 8 for picture in pictures])
    usual = np.median(gradients, axis=0)
    return np.abs(usual) / (np.median(np.abs(gradients - usual), axis=0) + 0.003)


def _reversed(other_from_body: np.ndarray, camera: RecordedCamera) -> np.ndarray:
    camera_from_body = np.linalg.inv(camera.calibration.body_from_camera)
    return camera_from_body @ np.linalg.inv(other_from_body) @ camera_from_body


def _best_seam(scores: np.ndarray) -> np.ndarray:
    """For each column, the row of the connected line with the highest score. Below the last row it scores nothing."""
    scores = np.vstack([scores, np.zeros(scores.shape[1])])
    totals = scores[:, 0]
    steps = []
    for column in scores.T[1:]:
        choices = np.stack([np.append(-np.inf, totals[:-1]) - 0.5, totals, np.append(totals[1:], -np.inf) - 0.5])
        steps.append(choices.argmax(axis=0) - 1)
        totals = choices.max(axis=0) + column
    seam = [int(totals.argmax())]
    for step in reversed(steps):
        seam.append(seam[-1] + step[seam[-1]])
    return np.array(seam[::-1])


def _both(usable: np.ndarray, other: np.ndarray) -> np.ndarray:
    return other & (cv2.resize(usable.astype(np.uint8), other.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0)
