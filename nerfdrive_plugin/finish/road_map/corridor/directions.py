"""Which way lanes run, and which side of the road traffic keeps to."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from nerfdrive_plugin.finish.road_map.corridor.strip import COLUMN_M, LEFT, MIDDLE, RIGHT, Passes, Strip, columns_of
from nerfdrive_plugin.finish.road_map.lines import SECTION_STATIONS, runs_of

MIN_PASSES = 10
"""So many points of paths, a metre apart, tell a direction. Fewer may be a turn across the lane, or a faulty track."""
MIN_ONCOMING_OFFSET_M = 1.5
"""An oncoming path that is nearer to the guide than this is on neither side of it."""
MIN_ROOM_FOR_ONCOMING_M = 2.0
"""Traffic is taken to keep left if the road reaches this much further to the guide's right than to its left."""
OVERTAKING_STATIONS = 120
"""A vehicle that is back in its lane within this distance has overtaken, perhaps against the other lane's direction."""
VOTE_SIGMA_STATIONS = 20.0
"""A lane's direction is that of most of the traffic within about this distance."""


def kerb_side_of(strip: Strip) -> int:
    """LEFT or RIGHT: away from oncoming traffic or, without any, the side of the road that the guide keeps to."""
    passes = strip.passes
    oncoming = passes.offsets[~passes.is_forward & (np.abs(passes.offsets) > MIN_ONCOMING_OFFSET_M)]
    if len(oncoming) >= MIN_PASSES:
        return RIGHT if np.median(oncoming) > 0 else LEFT
    has_traffic_on_the_right = (passes.offsets < -MIN_ONCOMING_OFFSET_M).sum() >= MIN_PASSES
    on_the_right, on_the_left = _room(strip)
    keeps_left = np.median(on_the_right - on_the_left) > MIN_ROOM_FOR_ONCOMING_M
    return LEFT if keeps_left and not has_traffic_on_the_right else RIGHT


def _room(strip: Strip) -> tuple[np.ndarray, np.ndarray]:
    """(S,) metres of road to the guide's right, and to its left."""
    is_road = strip.is_free & ~strip.is_paved
    right = is_road[:, MIDDLE::-1].cumprod(axis=1).sum(axis=1)
    left = is_road[:, MIDDLE:].cumprod(axis=1).sum(axis=1)
    return right * COLUMN_M, left * COLUMN_M


def _is_divided(strip: Strip, kerb_side: int) -> bool:
    """Whether most oncoming traffic was on a carriageway of its own."""
    passes = strip.passes
    on_the_right, on_the_left = _room(strip)
    room = on_the_left if kerb_side == RIGHT else on_the_right
    beyond = -kerb_side * passes.offsets - room[passes.stations]
    is_apart = beyond[~passes.is_forward] > MIN_ONCOMING_OFFSET_M
    return bool(is_apart.sum() >= MIN_PASSES and is_apart.mean() > 0.5)


def lane_directions(borders: np.ndarray, strip: Strip, kerb_side: int) -> tuple[np.ndarray, np.ndarray]:
    """(K, S) each: whether a lane runs as the guide does, and whether traffic shows that. `borders` are columns."""
    exists = ~np.isnan(borders[:-1] + borders[1:])
    passes = strip.passes
    lanes = _lanes_of(passes, borders)
    counted = (lanes >= 0) & ~_is_overtaking(passes, lanes)
    votes = np.zeros(exists.shape)
    np.add.at(votes, (lanes[counted], passes.stations[counted]), np.where(passes.is_forward[counted], 1, -1))

    shown = np.zeros(exists.shape)
    runs = [(lane, run) for lane in range(len(exists)) for run in runs_of(exists[lane])]
    for lane, run in runs:
        shown[lane, run] = _shown_by(votes[lane, run])

    from_the_kerb = slice(None, None, -kerb_side)
    share = 1.0 if _is_divided(strip, kerb_side) else 0.5
    guessed = _guessed(exists[from_the_kerb], shown[from_the_kerb], share)[from_the_kerb]
    is_forward = shown > 0
    for lane, run in runs:
        if not shown[lane, run].any():
            is_forward[lane, run] = guessed[lane, run].mean() >= 0.5
    return is_forward, shown != 0


def _lanes_of(passes: Passes, borders: np.ndarray) -> np.ndarray:
    """The lane that each pass is in, or -1."""
    columns = columns_of(passes.offsets)
    is_within = (borders[:-1, passes.stations] <= columns) & (columns < borders[1:, passes.stations])
    return np.where(is_within.any(axis=0), is_within.argmax(axis=0), -1)


def _is_overtaking(passes: Passes, lanes: np.ndarray) -> np.ndarray:
    vehicles = passes.flow.lines
    changes = np.flatnonzero((np.diff(lanes) != 0) | (np.diff(vehicles) != 0)) + 1
    result = np.zeros(len(lanes), bool)
    for first, end in pairwise(changes):
        comes_back = vehicles[first - 1] == vehicles[end] and lanes[first - 1] == lanes[end] >= 0
        result[first:end] = comes_back and end - first < OVERTAKING_STATIONS
    return result


def _shown_by(votes: np.ndarray) -> np.ndarray:
    """1 or -1 for each station of one lane, or 0 for all. Past a junction, a lane may run the other way."""
    stations = np.arange(len(votes))
    voted = np.flatnonzero(votes)
    if np.abs(votes).sum() < min(MIN_PASSES, len(votes) / 2):
        return np.zeros(len(votes))
    balance = gaussian_filter1d(votes, VOTE_SIGMA_STATIONS, mode="constant")
    section_starts = stations - stations % SECTION_STATIONS
    return np.where(np.interp(section_starts, voted, balance[voted]) >= 0, 1, -1)


def _guessed(exists: np.ndarray, shown: np.ndarray, share: float) -> np.ndarray:
    """For lanes in order from the kerb: the nearest `share` runs forward, as far as those `shown` allow."""
    places = exists.cumsum(axis=0)
    usual = np.ceil(share * places[-1])
    last_forward = np.where(shown > 0, places, 0).max(axis=0)
    first_oncoming = np.where(shown < 0, places, np.inf).min(axis=0)
    return places <= np.maximum(np.minimum(usual, first_oncoming - 1), last_forward)
