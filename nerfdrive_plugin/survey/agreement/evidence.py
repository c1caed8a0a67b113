"""Features matched between a few pictures. No calibration goes into a match, so a wrong one cannot hide."""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from nerfdrive_plugin.drive.recording import Drive, RecordedCamera, Scan
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.sampling import partner_of, small_grey, small_lens, spread_frames

MAX_PIXELS = 480_000
"""Features are found in pictures of at most this size."""
FEATURES = 1500
"""The most that are found in one picture."""
PAIRS_IN_ALL = 28
"""Pairs of frames over all cameras, so that the work does not grow with the drive."""
MAX_PAIRS = 8
"""The most pairs of frames for one camera."""
MIN_PAIRS = 4
"""The fewest pairs of frames for one camera, however many cameras there are."""
BASELINE_M = 1.5
"""Between the two frames of a pair."""
MIN_MATCHES = 12
"""A pair of pictures with fewer is left out."""
MAX_MATCHES = 400
"""So many of a pair's are kept, which bounds the work."""
SCATTERED_S = 2.0
"""Frames that are further apart in time may be scattered over a longer drive."""
MAX_SWEEPS_APART_M = 15.0
"""Sweeps of scattered frames that lie this far apart show different streets."""
SCAN_POINTS = 60_000
"""A sweep is thinned to this many."""
ImageId = tuple[int, int]
"""A camera's place in the drive, and a frame."""


@dataclass(frozen=True, eq=False)
class Pair:
    images: tuple[ImageId, ImageId]
    times: tuple[float, float]
    pixels: tuple[np.ndarray, np.ndarray]
    """(N, 2) in each picture, at the size of `Evidence.lenses`."""
    masked: np.ndarray
    """(N,) whether the obstruction mask hides the match."""

    @property
    def cameras(self) -> tuple[int, int]:
        return self.images[0][0], self.images[1][0]

    @property
    def frame(self) -> int:
        return self.images[0][1]

    def only(self, chosen: np.ndarray) -> "Pair":
        return Pair(self.images, self.times, (self.pixels[0][chosen], self.pixels[1][chosen]), self.masked[chosen])


@dataclass(frozen=True, eq=False)
class Evidence:
    drive: Drive
    lenses: list[Lens]
    """The cameras', at the size at which features were found."""
    pairs: list[Pair]
    """Of one camera at two frames, and of two cameras at one."""
    scans: dict[int, Scan]
    """By frame, thinned, and without the car's own returns."""
    next_frames: dict[int, int]
    """For a frame with a scan, the frame whose scan it is compared with."""

    def unmasked_pairs(self) -> list[Pair]:
        """Without the matches that a mask hides, and without the pairs that keep too few."""
        shown = (pair.only(~pair.masked) for pair in self.pairs)
        return [pair for pair in shown if len(pair.masked) >= MIN_MATCHES]


class _Features(NamedTuple):
    pixels: np.ndarray
    """(N, 2)."""
    descriptors: np.ndarray


def gather(drive: Drive, pairs_per_camera: int | None = None) -> Evidence:
    cameras = drive.cameras
    lenses = [small_lens(camera.calibration.lens, MAX_PIXELS) for camera in cameras]
    count = pairs_per_camera or int(np.clip(PAIRS_IN_ALL // len(cameras), MIN_PAIRS, MAX_PAIRS))
    common = [frame for frame in drive.frames if all(frame in camera.images for camera in cameras)]
    wanted: list[tuple[ImageId, ImageId]] = []
    anchors = []
    for i, camera in enumerate(cameras):
        frames = common if len(common) > MIN_PAIRS else list(camera.images)
        anchors.append(spread_frames(drive, [frame for frame in frames if frame in drive.scans] or frames, count))
        partners = {frame: partner_of(drive, list(camera.images), frame, BASELINE_M) for frame in anchors[i]}
        wanted += [((i, frame), (i, other)) for frame, other in partners.items() if other is not None]
    for (i, one), (j, other) in combinations(enumerate(cameras), 2):
        if _overlap(one, other):
            wanted += [((i, frame), (j, frame)) for frame in anchors[i] if frame in anchors[j]]

    images = sorted({image for pair in wanted for image in pair})

    def features_of(image: ImageId) -> _Features:
        camera, frame = image
        return _features(small_grey(cameras[camera], frame, lenses[camera]))

    features = dict(zip(images, in_parallel(features_of, images)))

    def pair_of(both: tuple[ImageId, ImageId]) -> Pair:
        first, second = both
        pixels = _matches(features[first], features[second])
        one, other = (cameras[camera].images[frame].time for camera, frame in both)
        hidden = [_masked(cameras[camera], lenses[camera], at) for (camera, _), at in zip(both, pixels)]
        return Pair(both, (one, other), pixels, hidden[0] | hidden[1])

    pairs = [pair for pair in in_parallel(pair_of, wanted) if len(pair.masked) >= MIN_MATCHES]
    swept = sorted(set().union(*anchors) & drive.scans.keys())
    following = {f: then for f in swept if (then := partner_of(drive, list(drive.scans), f, BASELINE_M)) is not None}
    following = {a: b for a, b in following.items() if not _are_scattered(drive, a, b)}
    frames = sorted({*swept, *following.values()})
    scans = {f: scan for f, scan in zip(frames, in_parallel(lambda f: _thinned(drive, f), frames)) if scan}
    return Evidence(drive, lenses, pairs, scans, {a: b for a, b in following.items() if a in scans and b in scans})


def _are_scattered(drive: Drive, frame: int, other: int) -> bool:
    """Far apart in time as well as in place, since a wrong unit can make the distance alone any size."""
    times = np.array([drive.time_of(frame), drive.time_of(other)])
    here, there = drive.egomotion.at(times)[:, :3, 3]
    return bool(np.ptp(times) > SCATTERED_S and np.linalg.norm(here - there) >= MAX_SWEEPS_APART_M)


def _overlap(one: RecordedCamera, other: RecordedCamera) -> bool:
    a = one.calibration
    b = other.calibration
    directions, seen = a.lens.unproject(a.lens.sample_pixels(24))
    turned = directions[seen] @ a.body_from_camera[:3, :3].T @ b.body_from_camera[:3, :3]
    return bool(b.lens.project(turned)[1].sum() > 0.04 * seen.size)


def _features(grey: np.ndarray) -> _Features:
    """SIFT's, on a picture whose dark parts have been lifted."""
    even = cv2.createCLAHE(3.0, (6, 4)).apply(grey)
    sift = cv2.SIFT_create(FEATURES, contrastThreshold=0.02, enable_precise_upscale=True)
    points, descriptors = sift.detectAndCompute(even, None)
    if descriptors is None:
        return _Features(np.empty((0, 2)), np.empty((0, 128), np.float32))
    rooted = np.sqrt(descriptors / (descriptors.sum(axis=1, keepdims=True) + 1e-9))
    return _Features(np.array([point.pt for point in points]), rooted)


def _matches(one: _Features, other: _Features) -> tuple[np.ndarray, np.ndarray]:
    """Mutual and unambiguous, and with neighbours that stay neighbours."""
    if min(len(one.pixels), len(other.pixels)) < MIN_MATCHES:
        return one.pixels[:0], other.pixels[:0]
    likeness = one.descriptors @ other.descriptors.T
    rows = np.arange(len(likeness))
    best = likeness.argmax(axis=1)
    mutual = likeness.argmax(axis=0)[best] == rows
    nearest = 1 - likeness[rows, best]
    likeness[rows, best] = 0
    kept = np.flatnonzero(mutual & (nearest < 0.78**2 * (1 - likeness.max(axis=1))))
    kept = kept[np.unique(one.pixels[kept].round(), axis=0, return_index=True)[1]]
    a = one.pixels[kept]
    b = other.pixels[best[kept]]
    if len(a) < MIN_MATCHES:
        return a[:0], b[:0]
    near_a = KDTree(a).query(a, k=6)[1][:, 1:]
    near_b = KDTree(b).query(b, k=8)[1][:, 1:]
    kept = np.flatnonzero((near_a[:, :, None] == near_b[:, None]).sum(axis=(1, 2)) >= 3)
    kept = np.random.default_rng(0).permutation(kept)[:MAX_MATCHES]
    return a[kept], b[kept]


def _masked(camera: RecordedCamera, lens: Lens, pixels: np.ndarray) -> np.ndarray:
    if camera.usable is None:
        return np.zeros(len(pixels), bool)
    columns, rows = ((pixels + 0.5) / [lens.width, lens.height] * camera.usable.shape[::-1]).astype(int).T
    return ~camera.usable[rows.clip(0, len(camera.usable) - 1), columns.clip(0, camera.usable.shape[1] - 1)]


def _thinned(drive: Drive, frame: int) -> Scan | None:
    if (scan := drive.scans[frame].load()) is None:
        return None
    kept = np.flatnonzero(~drive.vehicle.contains(scan.points)) if drive.vehicle else np.arange(len(scan.points))
    kept = np.random.default_rng(0).permutation(kept)[:SCAN_POINTS]
    return Scan(scan.points[kept], None if scan.offsets is None else scan.offsets[kept]) if len(kept) > 100 else None
