"""Frames that show nothing new of the world: blank ones, repeats, and those that a wiper crosses."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from nerfdrive_plugin.drive.video.footage import Footage, Frame, shrunk, small_grey
from nerfdrive_plugin.support.messages import some_of

THUMBNAIL_PIXELS = 15_000
"""At this size, noise and the encoder's errors have averaged out."""
NEIGHBOURS = 5
"""A frame is compared with so many before it, and so many after it. A blade leaves a pixel within two or three."""
BLANK_LEVELS = 3
"""Grey levels. A picture is blank if all of it but a burnt-in clock lies within so many."""
CLOCK_SHARE = 0.02
"""Of a picture's pixels: the most that burnt-in text makes darker, or brighter."""
CHANGE_QUANTILE = 0.99
"""Of the pixels' differences between two frames. It is their change, since on an open road few pixels differ."""
REPEAT_LEVELS = 5
"""Grey levels. A repeat changes by no more, though it is encoded anew."""
MIN_MOTION_LEVELS = 16
"""Grey levels. A frame is a repeat only where neighbours change by more, so that a car that stands has none."""
BLADE_BRIGHTNESS = 0.5
"""A blade leaves less than this share of the light that its pixels have before and after."""
MIN_BLADE_SPAN = 0.75
"""Of the picture's height. A blade crosses the road and the sky, where a car or a shadow covers only one."""
MIN_BLADE_PX = 5
"""A blade's width in a thumbnail. A post is thinner, and so is the shadow that leads from a trunk to the lane."""
MAX_BLADE_AREA = 0.4
"""Of the picture. Where more darkens, the light has changed, as under a bridge."""
MAX_BLADE_S = 0.7
"""Between frames that lie further apart, any part of the street may be as dark as a blade."""
LANE_ROWS = (0.7, 1.0)
"""The car's own lane, as shares of the height. A trunk is as tall and as dark as a blade, but never stands there."""
LANE_COLUMNS = (0.25, 0.75)
"""The car's own lane, as shares of the width."""

BLANK = "are blank"
REPEAT = "repeat the one before"
WIPER = "are crossed by a wiper, or by something as dark"


class Shot(NamedTuple):
    frame: Frame
    grey: np.ndarray
    thumbnail: np.ndarray
    change: float
    """Grey levels, since the frame before. NaN for the first."""


class Screening:
    def __init__(self, footage: Footage) -> None:
        self.footage = footage
        self.skipped: dict[str, list[int]] = {BLANK: [], REPEAT: [], WIPER: []}
        """Frames, by what is wrong with them. `frames` fills this and the next."""
        self.times: dict[int, float] = {}
        """Of every frame but the repeats."""

    def frames(self, most_pixels: int) -> Iterator[tuple[Frame, np.ndarray]]:
        """Those that are left, each with its grey picture. At the end, the others get a note."""
        for before, shot, after in _with_neighbours(_shots(self.footage, most_pixels)):
            flaw = _flaw(before, shot, after)
            if flaw != REPEAT:
                self.times[shot.frame.number] = shot.frame.time
            if flaw:
                self.skipped[flaw].append(shot.frame.number)
            else:
                yield shot.frame, shot.grey
        for flaw, numbers in self.skipped.items():
            if numbers:
                self.footage.note(f"Skipped {len(numbers)} frames that {flaw} ({some_of(numbers)}).")


def _shots(footage: Footage, most_pixels: int) -> Iterator[Shot]:
    previous = None
    for frame in footage:
        grey = small_grey(frame.load(), most_pixels)
        thumbnail = shrunk(grey, THUMBNAIL_PIXELS)
        change = np.nan
        if previous is not None and previous.shape == thumbnail.shape:
            change = np.quantile(cv2.absdiff(previous, thumbnail), CHANGE_QUANTILE)
        yield Shot(frame, grey, thumbnail, float(change))
        previous = thumbnail


def _with_neighbours(shots: Iterable[Shot]) -> Iterator[tuple[list[Shot], Shot, list[Shot]]]:
    before = deque[Shot](maxlen=NEIGHBOURS)
    waiting = deque[Shot]()

    def next_one() -> tuple[list[Shot], Shot, list[Shot]]:
        shot = waiting.popleft()
        result = list(before), shot, list(waiting)
        before.append(shot)
        return result

    for shot in shots:
        waiting.append(shot)
        if len(waiting) > NEIGHBOURS:
            yield next_one()
    while waiting:
        yield next_one()


def _flaw(before: list[Shot], shot: Shot, after: list[Shot]) -> str | None:
    darkest, brightest = np.quantile(shot.thumbnail, [CLOCK_SHARE, 1 - CLOCK_SHARE])
    if brightest - darkest <= BLANK_LEVELS:
        return BLANK
    moving = [other for other in before + after if other.change > MIN_MOTION_LEVELS]
    if shot.change <= REPEAT_LEVELS and len(moving) > 1:  # A single change may be a cut.
        return REPEAT
    if _has_a_blade(before, shot, after):
        return WIPER
    return None


def _has_a_blade(before: list[Shot], shot: Shot, after: list[Shot]) -> bool:
    """Whether a tall patch that reaches the lane is dark now, and neither before nor after."""
    picture = shot.thumbnail
    before = [other for other in before if shot.frame.time - other.frame.time < MAX_BLADE_S]
    after = [other for other in after if other.frame.time - shot.frame.time < MAX_BLADE_S]
    if not before or not after or any(other.thumbnail.shape != picture.shape for other in before + after):
        return False
    earlier, later = (np.median([other.thumbnail for other in side], axis=0) for side in (before, after))
    is_dark = picture < BLADE_BRIGHTNESS * np.minimum(earlier, later)
    if is_dark.mean() > MAX_BLADE_AREA:
        return False
    thick = cv2.morphologyEx(is_dark.astype(np.uint8), cv2.MORPH_OPEN, np.ones((MIN_BLADE_PX, MIN_BLADE_PX), np.uint8))
    _, labels, patches, _ = cv2.connectedComponentsWithStats(thick)
    height, width = picture.shape
    top, bottom = (round(share * height) for share in LANE_ROWS)
    left, right = (round(share * width) for share in LANE_COLUMNS)
    in_the_lane = patches[np.setdiff1d(labels[top:bottom, left:right], [0])]
    return bool((in_the_lane[:, cv2.CC_STAT_HEIGHT] > MIN_BLADE_SPAN * height).any())
