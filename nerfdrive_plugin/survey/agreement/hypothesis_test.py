"""Weighing hypotheses against the given geometry, match by match, so that traffic and false matches decide nothing."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nerfdrive_plugin.survey.agreement import hypotheses
from nerfdrive_plugin.survey.agreement.evidence import MIN_MATCHES, Pair
from nerfdrive_plugin.survey.agreement.hypotheses import Hypothesis
from nerfdrive_plugin.survey.agreement.residuals import Geometry, Reprojector

NOISE, FITS, GROSS = 1.0, 3.0, 2.5
"""Pixels: a sound match's error, the most at which it still speaks for a geometry, and a median that is far off."""
MIN_VOTES, MIN_SHARE, MAJORITY, SHORT_LIST = 20, 0.08, 3.5, 6
SWEEPS_WORSE, SWEEPS_BETTER = 1.15, 0.8
"""Factors on the sweeps' misfit at which they speak against a hypothesis, and for it."""


class HypothesisTest:
    def __init__(self, reprojector: Reprojector) -> None:
        self.reprojector, self.drive, self.given = reprojector, reprojector.evidence.drive, reprojector.given
        shown = (pair.only(~pair.masked) for pair in reprojector.evidence.pairs)
        self.pairs = [pair for pair in shown if len(pair.masked) >= MIN_MATCHES]
        self.before = {pair: reprojector.residuals(self.given, pair) for pair in self.pairs}
        richest = sorted(self.pairs, key=lambda pair: -np.isfinite(self.before[pair].depth).sum())
        kinds = dict.fromkeys(pair.cameras for pair in self.pairs)
        self._few = [p for kind in kinds for p in [p for p in richest if p.cameras == kind][: 3 - (kind[0] != kind[1])]]
        """Hypotheses are fitted and short-listed on these, and tried on all."""
        self.sweeps = reprojector.sweep_misfit(self.given)

    def best_hypothesis(self) -> Hypothesis | None:
        """Of the hypotheses that the matches favour, the one that fits best. A named slip beats a fitted one."""
        likeliest = sorted(self._hypotheses(), key=lambda hypothesis: self.cost(hypothesis.geometry, self._few))[
            :SHORT_LIST
        ]
        ranked = sorted((self._rank(hypothesis), i, hypothesis) for i, hypothesis in enumerate(likeliest))
        baseline = self.cost(self.given)
        return next(
            (hypothesis for cost, _, hypothesis in ranked if cost < baseline and self._is_confirmed(hypothesis)), None
        )

    def cost(self, geometry: Geometry, pairs: list[Pair] | None = None) -> float:
        """The mean logarithm of the residuals above the noise. A match that loses its depth gains nothing by it."""
        total, count = 0.0, 0
        for pair in self.pairs if pairs is None else pairs:
            if pair_changes(self.given, geometry, pair):
                now = self.reprojector.residuals(geometry, pair)
            else:
                now = self.before[pair]
            depth = now.depth[~np.isnan(now.depth)]
            depth = depth if len(depth) >= 5 else self.before[pair].depth[~np.isnan(self.before[pair].depth)]
            for errors in (now.motion, depth):
                weight = min(len(pair.masked), 100)
                total += weight * (np.log1p(errors.clip(max=60) / NOISE).mean() if len(errors) else 0.5)
                count += weight
        return total / max(count, 1)

    def medians(self, hypothesis: Geometry) -> tuple[float, float]:
        """Pixels before and after, over the matches that it moves."""
        before, after = (np.concatenate([[], *side]) for side in zip(*self._compared(self.given, hypothesis), ([], [])))
        moved = np.abs(before - after) > NOISE
        return (float(np.median(before[moved])), float(np.median(after[moved]))) if moved.any() else (0.0, 0.0)

    def _hypotheses(self) -> Iterator[Hypothesis]:
        drive, given, cameras = self.drive, self.given, range(len(self.drive.cameras))
        own = {i: [pair for pair in self.pairs if i in pair.cameras] for i in cameras}
        far_off = [i for i in cameras if self._worst(own[i], 0.5) > GROSS]
        doubtful = [i for i in cameras if self._worst(own[i], 0.75) > GROSS]
        if far_off or (self.sweeps is None and self.reprojector.evidence.next_frames) or (self.sweeps or 0) > 0.4:
            yield from hypotheses.gross_hypotheses(drive, given, far_off)
        for i in doubtful:
            cost = partial(self.cost, pairs=[pair for pair in own[i] if pair in self._few])
            yield from hypotheses.lens_hypotheses(drive, given, i, cost)
            yield hypotheses.turn_hypothesis(drive, given, i, cost)
            yield hypotheses.delay_hypothesis(drive, given, [i], cost)
        if 2 * len(doubtful) > len(cameras) or (doubtful and len(doubtful) == sum(map(bool, own.values()))):
            if len(cameras) > 1:
                yield hypotheses.delay_hypothesis(drive, given, list(cameras), partial(self.cost, pairs=self._few))
            if drive.egomotion_source is not None:
                yield hypotheses.scale_hypothesis(drive, given, partial(self.cost, pairs=self._few))

    def _worst(self, pairs: list[Pair], share: float) -> float:
        """That quantile of the residuals, in the kind of measurement where it is largest."""
        groups: dict[tuple[object, ...], list[np.ndarray]] = {}
        for pair in pairs:
            for kind in ("motion", "depth"):
                groups.setdefault((pair.cameras, kind), []).append(getattr(self.before[pair], kind))
        errors = (np.concatenate(group) for group in groups.values())
        return max((float(np.nanquantile(e, share)) for e in errors if np.isfinite(e).sum() >= MIN_VOTES), default=0.0)

    def _rank(self, hypothesis: Hypothesis) -> float:
        return self.cost(hypothesis.geometry) * (1.0 if hypothesis.halfway is None else 1.04)

    def _is_confirmed(self, hypothesis: Hypothesis) -> bool:
        halfway = None if hypothesis.slight else hypothesis.halfway
        moves_sweeps = hypothesis.geometry.egomotion is not self.given.egomotion or hypothesis.geometry.to_body
        if moves_sweeps and self.sweeps is not None:
            after = self.reprojector.sweep_misfit(hypothesis.geometry)
            if after is None or after > SWEEPS_WORSE * self.sweeps:
                return False
            if after < SWEEPS_BETTER * self.sweeps:  # A second witness, so the matches need not fix the size too.
                halfway = None
        if not self._outvotes(hypothesis.geometry, self.given, 2.0):
            return False
        return halfway is None or self._outvotes(hypothesis.geometry, halfway, 1.4)

    def _outvotes(self, geometry: Geometry, rival: Geometry, ratio: float) -> bool:
        """A match votes for the one that it fits, if it misses the other by `ratio` times as much."""

        def votes(own: np.ndarray, other: np.ndarray) -> int:
            return int(((own < FITS) & (other > NOISE + 0.5) & (other > ratio * own)).sum())

        compared = list(self._compared(rival, geometry))
        tally = np.array([[votes(b, a), votes(a, b), len(a)] for a, b in compared]).reshape(-1, 3)
        (pro, contra, matches), decided = tally.sum(axis=0), tally[tally[:, :2].sum(axis=1) >= 4]
        steady = len(decided) >= 3 and (decided[:, 0] > decided[:, 1]).mean() > 0.74
        return bool(steady and pro >= max(MIN_VOTES, MAJORITY * contra, MIN_SHARE * matches))

    def _compared(self, one: Geometry, other: Geometry) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each pair that they differ on, residuals of one kind: with depth where both have it, or without."""
        for pair in self.pairs:
            if pair_changes(one, other, pair):
                a, b = self.reprojector.residuals(one, pair), self.reprojector.residuals(other, pair)
                deep, shallow = ~np.isnan(a.depth + b.depth), np.abs(a.motion - b.motion) > NOISE
                yield (
                    np.where(deep, a.depth, a.motion)[deep | shallow],
                    np.where(deep, b.depth, b.motion)[deep | shallow],
                )


def pair_changes(one: Geometry, other: Geometry, pair: Pair) -> bool:
    if one.egomotion is not other.egomotion or one.to_body is not other.to_body:
        return True
    return any(
        one.lenses[i] is not other.lenses[i]
        or one.extrinsics[i] is not other.extrinsics[i]
        or one.clocks.get(i) != other.clocks.get(i)
        for i in pair.cameras
    )
