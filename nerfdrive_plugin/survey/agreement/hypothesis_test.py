"""Weighing hypotheses against the given geometry, match by match, so that traffic and false matches decide nothing."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from nerfdrive_plugin.survey.agreement import hypotheses
from nerfdrive_plugin.survey.agreement.evidence import Pair
from nerfdrive_plugin.survey.agreement.hypotheses import Hypothesis
from nerfdrive_plugin.survey.agreement.residuals import Geometry, Reprojector

NOISE_PX = 1.0
"""The error of a sound match."""
INLIER_PX = 3.0
"""The largest error at which a match still speaks for a geometry."""
GROSS_PX = 2.5
"""A camera whose median error is larger is far off."""
MIN_VOTES = 20
"""The fewest matches that must vote for a hypothesis."""
MIN_VOTE_SHARE = 0.08
"""Of the matches that a hypothesis moves, the least share that must vote for it."""
MAJORITY = 3.5
"""A hypothesis needs so many votes for each one against."""
SHORT_LIST = 6
"""So many hypotheses are tested on all pairs."""
SWEEPS_WORSE = 1.15
"""A hypothesis that multiplies the sweeps' misfit by more than this is wrong."""
SWEEPS_BETTER = 0.8
"""A hypothesis that multiplies the sweeps' misfit by less than this has them as a second witness."""


MAX_ERROR_PX = 60.0
"""A false match costs no more than this."""
MAX_PAIR_WEIGHT = 100
"""A pair of pictures counts as its matches, but as no more than this many."""
MIN_DEPTHS = 5
"""A pair that keeps fewer depths under a hypothesis costs what it did before."""
COST_WITHOUT_EVIDENCE = 0.5
"""For a pair without any depth: about that of sound matches."""
FITTED_PENALTY = 1.04
"""On the cost of a hypothesis with a fitted size, so that a named slip wins a tie."""
GROSS_SWEEP_MISFIT_M = 0.4
"""Sweeps that lie further apart call for the hypotheses of gross slips."""
OVER_THE_GIVEN = 2.0
"""A match votes for a hypothesis if it misses the given geometry by so many times as much."""
OVER_HALFWAY = 1.4
"""A match confirms a fitted size if it misses half of the change by so many times as much."""
MIN_VOTE_ERROR_PX = 1.5
"""A match that misses the rival by less fits both, and has no vote."""
MIN_PAIR_VOTES = 4
"""A pair of pictures with fewer votes is undecided."""
MIN_DECIDED_PAIRS = 3
"""The fewest decided pairs that can confirm a hypothesis."""
MIN_WON_PAIRS = 0.74
"""The share of the decided pairs that a hypothesis must win. A passing truck can win one, but not three in four."""


class HypothesisTest:
    def __init__(self, reprojector: Reprojector) -> None:
        self.reprojector = reprojector
        self.drive = reprojector.evidence.drive
        self.given = reprojector.given
        self.pairs = reprojector.evidence.unmasked_pairs()
        self.before = {pair: reprojector.residuals(self.given, pair) for pair in self.pairs}
        self._few = self._richest_pairs()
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
        total = 0.0
        count = 0
        for pair in self.pairs if pairs is None else pairs:
            if pair_changes(self.given, geometry, pair):
                now = self.reprojector.residuals(geometry, pair)
            else:
                now = self.before[pair]
            depth = now.depth[~np.isnan(now.depth)]
            depth = depth if len(depth) >= MIN_DEPTHS else self.before[pair].depth[~np.isnan(self.before[pair].depth)]
            for errors in (now.motion, depth):
                weight = min(len(pair.masked), MAX_PAIR_WEIGHT)
                total += weight * (
                    np.log1p(errors.clip(max=MAX_ERROR_PX) / NOISE_PX).mean() if len(errors) else COST_WITHOUT_EVIDENCE
                )
                count += weight
        return total / max(count, 1)

    def medians(self, hypothesis: Geometry) -> tuple[float, float]:
        """Pixels before and after, over the matches that it moves."""
        before, after = (np.concatenate([[], *side]) for side in zip(*self._compared(self.given, hypothesis), ([], [])))
        moved = np.abs(before - after) > NOISE_PX
        return (float(np.median(before[moved])), float(np.median(after[moved]))) if moved.any() else (0.0, 0.0)

    def _richest_pairs(self) -> list[Pair]:
        """Those with the most LiDAR depths: three of each camera, and two of each overlap."""
        richest = sorted(self.pairs, key=lambda pair: -np.isfinite(self.before[pair].depth).sum())
        chosen = []
        for one, other in dict.fromkeys(pair.cameras for pair in self.pairs):
            own = [pair for pair in richest if pair.cameras == (one, other)]
            chosen += own[: 3 if one == other else 2]
        return chosen

    def _hypotheses(self) -> Iterator[Hypothesis]:
        drive = self.drive
        given = self.given
        cameras = range(len(self.drive.cameras))
        own = {i: [pair for pair in self.pairs if i in pair.cameras] for i in cameras}
        far_off = [i for i in cameras if self._worst(own[i], 0.5) > GROSS_PX]
        doubtful = [i for i in cameras if self._worst(own[i], 0.75) > GROSS_PX]
        if (
            far_off
            or (self.sweeps is None and self.reprojector.evidence.next_frames)
            or (self.sweeps or 0) > GROSS_SWEEP_MISFIT_M
        ):
            yield from hypotheses.gross_hypotheses(drive, given, far_off)
        for i in doubtful:
            cost = partial(self.cost, pairs=[pair for pair in own[i] if pair in self._few])
            yield from hypotheses.lens_hypotheses(drive, given, i, cost)
            yield hypotheses.turn_hypothesis(drive, given, i, cost)
            yield hypotheses.delay_hypothesis(drive, given, [i], cost)
        most = 2 * len(doubtful) > len(cameras) or (doubtful and len(doubtful) == sum(map(bool, own.values())))
        if most and len(cameras) > 1:
            yield hypotheses.delay_hypothesis(drive, given, list(cameras), partial(self.cost, pairs=self._few))
        yield from hypotheses.undistorted_hypotheses(drive, given)
        is_recorded = drive.egomotion_source is not None and drive.reconstruction is None
        if is_recorded and (most or hypotheses.scale_is_doubtful(given, self._cost_of_scale)):
            yield hypotheses.scale_hypothesis(drive, given, self._cost_of_scale)

    def _cost_of_scale(self, geometry: Geometry) -> float:
        """Sweeps measure a length better than features do."""
        misfit = None if self.sweeps is None else self.reprojector.sweep_misfit(geometry)
        return self.cost(geometry, self._few) * (1.0 if misfit is None else misfit / self.sweeps)  # type: ignore[operator]

    def _worst(self, pairs: list[Pair], share: float) -> float:
        """That quantile of the residuals, in the kind of measurement where it is largest."""
        groups: dict[tuple[object, ...], list[np.ndarray]] = {}
        for pair in pairs:
            for kind in ("motion", "depth"):
                groups.setdefault((pair.cameras, kind), []).append(getattr(self.before[pair], kind))
        errors = (np.concatenate(group) for group in groups.values())
        return max((float(np.nanquantile(e, share)) for e in errors if np.isfinite(e).sum() >= MIN_VOTES), default=0.0)

    def _rank(self, hypothesis: Hypothesis) -> float:
        return self.cost(hypothesis.geometry) * (1.0 if hypothesis.halfway is None else FITTED_PENALTY)

    def _is_confirmed(self, hypothesis: Hypothesis) -> bool:
        halfway = None if hypothesis.slight else hypothesis.halfway
        moves_sweeps = hypothesis.geometry.egomotion is not self.given.egomotion or hypothesis.geometry.to_body
        if moves_sweeps and self.sweeps is not None:
            after = self.reprojector.sweep_misfit(hypothesis.geometry)
            if after is None or after > SWEEPS_WORSE * self.sweeps:
                return False
            if after < SWEEPS_BETTER * self.sweeps:  # A second witness, so the matches need not fix the size too.
                if hypothesis.name == "scale":  # At night or among traffic, too few of them have a depth to vote.
                    return True
                halfway = None
        if not self._outvotes(hypothesis.geometry, self.given, OVER_THE_GIVEN):
            return False
        return halfway is None or self._outvotes(hypothesis.geometry, halfway, OVER_HALFWAY)

    def _outvotes(self, geometry: Geometry, rival: Geometry, ratio: float) -> bool:
        """A match votes for the one that it fits, if it misses the other by `ratio` times as much."""

        def votes(own: np.ndarray, other: np.ndarray) -> int:
            return int(((own < INLIER_PX) & (other > MIN_VOTE_ERROR_PX) & (other > ratio * own)).sum())

        compared = list(self._compared(rival, geometry))
        tally = np.array([[votes(b, a), votes(a, b), len(a)] for a, b in compared]).reshape(-1, 3)
        pro, contra, matches = tally.sum(axis=0)
        decided = tally[tally[:, :2].sum(axis=1) >= MIN_PAIR_VOTES]
        steady = len(decided) >= MIN_DECIDED_PAIRS and (decided[:, 0] > decided[:, 1]).mean() > MIN_WON_PAIRS
        return bool(steady and pro >= max(MIN_VOTES, MAJORITY * contra, MIN_VOTE_SHARE * matches))

    def _compared(self, one: Geometry, other: Geometry) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each pair that they differ on, residuals of one kind: with depth where both have it, or without."""
        for pair in self.pairs:
            if pair_changes(one, other, pair):
                a = self.reprojector.residuals(one, pair)
                b = self.reprojector.residuals(other, pair)
                deep = ~np.isnan(a.depth + b.depth)
                shallow = np.abs(a.motion - b.motion) > NOISE_PX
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
