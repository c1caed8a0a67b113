"""The frames that the map is made of, chosen by how far the picture has moved."""

from collections.abc import Iterator

import cv2
import numpy as np

from nerfdrive_plugin.drive.video.footage import Footage, Frame, shrunk
from nerfdrive_plugin.drive.video.screening import Screening
from nerfdrive_plugin.support.messages import NerfdriveError

MAP_PIXELS = 700_000
"""Features are found in pictures of at most this size."""
FLOW_PIXELS = 120_000
FAST_QUANTILE = 0.9
FAST_FLOW = 0.04
"""Of the picture's diagonal. Once the fastest tenth of the corners have moved so far, the next keyframe is due."""
SLOW_FLOW = 0.012
MAX_GAP_S = 0.19
"""On an open road all corners are far away, so after this long the slower flow is enough."""
STANDING_PX = 0.35
STANDING_SHARE = 0.7
"""The car stands if this share of the corners moves by less, which is noise."""
MAX_RETURN_ERROR_PX = 1.0
CUT_SURVIVORS = 0.08
"""At a cut, a smaller share of the corners is found again."""
MIN_CORNERS = 30
MAX_INTERVAL_S = 0.45
"""In a longer time between two frames, a car's view can change as much as at a cut."""
A_HIGHER_RATE = "Record 10 frames a second or more."


def keyframes(screening: Screening, held_out_interval: int) -> Iterator[tuple[Frame, np.ndarray]]:
    """Each with its grey picture. A frame that may be held out never becomes a keyframe."""
    before: tuple[Frame, np.ndarray] | None = None
    last: tuple[Frame, np.ndarray] | None = None
    key_time = 0.0
    moved = 0.0
    for count, (frame, grey) in enumerate(screening.frames(MAP_PIXELS), start=1):
        small = shrunk(grey, FLOW_PIXELS)
        is_first = before is None
        if before is not None:
            moved += _flow(screening.footage, before, (frame, small))
        before = frame, small
        if count % held_out_interval == 0:
            continue
        last = frame, grey
        if is_first or moved > FAST_FLOW or (moved > SLOW_FLOW and frame.time - key_time > MAX_GAP_S):
            yield last
            last = None
            key_time = frame.time
            moved = 0.0
    if last and moved > 0:
        yield last


def followed(before: np.ndarray, after: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the (N, 2) pixels have gone, and whether they come back when they are followed the other way."""
    start = pixels.astype(np.float32)
    there, found, _ = cv2.calcOpticalFlowPyrLK(before, after, start, start.copy(), winSize=(13, 13), maxLevel=4)
    back, found_back, _ = cv2.calcOpticalFlowPyrLK(after, before, there, there.copy(), winSize=(13, 13), maxLevel=4)
    returns = np.linalg.norm(back - start, axis=1) < MAX_RETURN_ERROR_PX
    return there, returns & (found & found_back).ravel().astype(bool)


def _flow(footage: Footage, first: tuple[Frame, np.ndarray], second: tuple[Frame, np.ndarray]) -> float:
    """As a share of the diagonal. It is 0 while most of the picture stands, whatever traffic crosses it."""
    previous, before = first
    frame, after = second
    sides = f"one side of it: --last-frame {previous.number} or --first-frame {frame.number}"
    remedy = f"Use {sides}."
    if before.shape != after.shape:
        raise NerfdriveError(footage.path, f"the pictures change their size at frame {frame.number}", remedy)
    corners = cv2.goodFeaturesToTrack(before, 300, 0.005, 8)
    if corners is None or len(corners) < MIN_CORNERS:
        return 0.0
    there, kept = followed(before, after, corners[:, 0])
    if kept.mean() < CUT_SURVIVORS:
        if (seconds := frame.time - previous.time) > MAX_INTERVAL_S:
            cause = f"frames {previous.number} and {frame.number} lie {seconds:.1f} s apart, too far to be followed"
            remedy = f"{A_HIGHER_RATE} If this is a single gap, use {sides}."
            raise NerfdriveError(footage.path, cause, remedy)
        raise NerfdriveError(footage.path, f"there is a cut at frame {frame.number}, at {frame.time:.1f} s", remedy)
    flows = np.linalg.norm(there - corners[:, 0], axis=1)[kept]
    if np.quantile(flows, STANDING_SHARE) < STANDING_PX:
        return 0.0
    return float(np.quantile(flows, FAST_QUANTILE) / np.linalg.norm(before.shape))
