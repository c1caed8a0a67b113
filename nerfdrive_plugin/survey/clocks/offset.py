"""A clock's offset from many small witnesses, with the interval in which they place it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d

from nerfdrive_plugin.geometry.trajectory import Trajectory

STEP_S = 0.01
"""Between two delays that are tried. A car on a motorway covers 0.3 m in it."""
DELAYS_S = STEP_S * np.arange(-24, 25)
"""Those that are tried. They reach past 0.2 s, so that the cost is seen to rise again behind an offset of that size."""
FINE_DELAYS_S = np.linspace(DELAYS_S[0], DELAYS_S[-1], 481)
"""A millisecond apart. Costs are interpolated onto them."""
MIN_DELAY_S = 0.012
"""A smaller one cannot be told from a slight error of calibration."""
MIN_CLEARANCE = 0.25
"""An offset is real if its interval stays clear of zero by this share of its width: about three deviations in all."""
MAX_INTERVAL_S = 0.07
"""Witnesses that leave a wider interval open do not vouch for a sensor's times. Training can learn half of it."""
MIN_WITNESSES = 4
"""Fewer can agree by chance, and drawing from them again would not show it."""
MIN_CONTRAST = 1e-3
"""A cost that changes by a smaller share over all delays is rounding: the car stands, or its motion never changes."""
DRAWS = 200
"""So many times, the witnesses are drawn again with replacement (Efron's bootstrap)."""
INTERVAL_QUANTILES = (0.025, 0.975)
"""The interval holds the best delay of 19 draws in 20."""
PATH_BLUR_S = 0.04
"""The deviation of the blur in `without_jitter`. It evens out poses at 10 Hz, and keeps a car's pitching, at 1 to 2."""


@dataclass(frozen=True)
class Offset:
    seconds: float
    """To add to the sensor's times."""
    low: float
    """The least that the witnesses allow."""
    high: float
    """The most that they allow."""
    gain: float
    """By how much `seconds` lowers their cost."""

    @property
    def is_found(self) -> bool:
        """A cost that is lowest at an end of the search has no minimum in it."""
        return bool(DELAYS_S[0] < self.low and self.high < DELAYS_S[-1])

    @property
    def is_precise(self) -> bool:
        return self.is_found and self.high - self.low <= MAX_INTERVAL_S

    @property
    def is_real(self) -> bool:
        """Whether it is to be applied."""
        clearance = max(self.low, -self.high)
        is_clear = clearance >= MIN_CLEARANCE * (self.high - self.low)
        return self.is_found and is_clear and abs(self.seconds) >= MIN_DELAY_S

    def after(self, seconds: float) -> "Offset":
        """The whole offset, where this one was measured on times that had those seconds added."""
        return replace(self, seconds=seconds + self.seconds, low=seconds + self.low, high=seconds + self.high)


UNKNOWN = Offset(seconds=0.0, low=DELAYS_S[0], high=DELAYS_S[-1], gain=0.0)


def offset_from_costs(costs: np.ndarray) -> Offset:
    """`costs` is (witnesses, len(DELAYS_S)). A witness is a pair of pictures, or of sweeps."""
    if len(costs) < MIN_WITNESSES or np.ptp(costs.sum(axis=0)) <= MIN_CONTRAST * costs.sum(axis=0).min():
        return UNKNOWN
    even = gaussian_filter1d(costs, sigma=1.0, axis=1, mode="nearest")
    fine = make_interp_spline(DELAYS_S, even, axis=1)(FINE_DELAYS_S)
    total = fine.sum(axis=0)
    shares = np.full(len(costs), 1 / len(costs))
    draws = np.random.default_rng(0).multinomial(len(costs), shares, size=DRAWS)
    best_of_draws = FINE_DELAYS_S[(draws @ fine).argmin(axis=1)]
    low, high = np.quantile(best_of_draws, INTERVAL_QUANTILES)
    as_stamped = np.interp(0.0, FINE_DELAYS_S, total)
    return Offset(
        seconds=float(FINE_DELAYS_S[total.argmin()]),
        low=float(low),
        high=float(high),
        gain=float(as_stamped - total.min()),
    )


def without_jitter(path: Trajectory) -> Trajectory:
    """The path, blurred in time.

    Halfway between two poses, their errors are averaged. On the path as it was recorded, a delay that puts the readings
    there would win by that alone.
    """
    times = np.arange(path.times[0], path.times[-1] + STEP_S, STEP_S)
    margin = round(4 * PATH_BLUR_S / STEP_S)
    padded = times[0] + STEP_S * np.arange(-margin, len(times) + margin)
    poses = gaussian_filter1d(path.at(padded), sigma=PATH_BLUR_S / STEP_S, axis=0)[margin:-margin]
    left, _, right = np.linalg.svd(poses[:, :3, :3])
    poses[:, :3, :3] = left @ right
    return Trajectory(times, poses)
