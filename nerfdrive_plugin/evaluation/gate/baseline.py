"""Earlier results, and what has changed since, episode by episode."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from nerfdrive_plugin.drive.jsonfile import read_object
from nerfdrive_plugin.evaluation.folder import RESULTS
from nerfdrive_plugin.evaluation.jobs import Job
from nerfdrive_plugin.evaluation.scores import BEST
from nerfdrive_plugin.evaluation.summary import Result, rate_of
from nerfdrive_plugin.support.messages import NerfdriveError

SCORES = ("ncap_score", "hd_score")
NEEDED = {"name": str, "scene": str, "scenario": str, "seed": int, "ended": str} | dict.fromkeys(SCORES, (int, float))
"""What an episode of any release has."""
MEANINGLESS = ("policy", "folder", "device", "timeout", "films", "bags", "map", "rig")
"""The settings whose change is no news. A map's and a rig's content are compared instead."""
SAME_SCORE = 1e-9
"""Scores that differ by less differ by rounding."""
Pair = tuple[Result, Result]


@dataclass(frozen=True)
class Baseline:
    folder: Path
    results: dict[str, Any]
    episodes: list[Result]

    def partner(self, key: str, scene: str, scenario: str, seed: int) -> Result | None:
        """That of the same files and seed, or else of the same names and seed."""
        same_files = [episode for episode in self.episodes if episode.get("key") == key]
        same_names = [e for e in same_files or self.episodes if _names(e) == (scene, scenario, seed)]
        return next(iter(same_names or same_files), None)


def read_baseline(path: Path, jobs: Sequence[Job]) -> Baseline:
    """`path` is an evaluation's folder, or its results."""
    file = path / RESULTS if path.is_dir() else path
    if not file.is_file():
        raise NerfdriveError(path, "it is no finished evaluation", f"Name a folder that holds a {RESULTS}.")
    results = read_object(file)
    episodes = results.get("episodes")
    if not isinstance(episodes, list) or not all(map(_is_an_episode, episodes)):
        raise NerfdriveError(file, "it holds no episodes' results", "Name the folder of an earlier evaluation.")
    baseline = Baseline(file.parent, results, [_with_a_verdict(episode) for episode in episodes])
    if not any(baseline.partner(job.key, job.scene.label, job.scenario.label, job.seed) for job in jobs):
        raise NerfdriveError(file, "it has none of these episodes", "Give the scenes and the scenarios that it had.")
    return baseline


def compare(baseline: Baseline, results: dict[str, Any], episodes: Sequence[Result]) -> dict[str, Any]:
    """Over the episodes that both have, and that are tests in both."""
    partners = [baseline.partner(episode["key"], *_names(episode)) for episode in episodes]
    pairs = [(old, new) for old, new in zip(partners, episodes) if old and None not in (old["passed"], new["passed"])]
    changed = [(old, new) for old, new in pairs if old["passed"] != new["passed"]]
    distinct = _without_copies(pairs)

    def columns(key: str, among: list[Pair]) -> np.ndarray:
        return np.array([[old[key], new[key]] for old, new in among], float).reshape(-1, 2).T

    comparison: dict[str, Any] = {
        "policy": str(baseline.results.get("policy")),
        "pairs": len(pairs),
        "newly_failing": sum(not new["passed"] for _, new in changed),
        "newly_passing": sum(new["passed"] for _, new in changed),
        "intervals": {},
    }
    for name, key in {"pass_rate": "passed", **{score: score for score in SCORES}}.items():
        before, after = columns(key, pairs)
        change = float(np.mean(after - before)) if pairs else 0.0
        before, after = columns(key, distinct)
        low, high = paired_rates(before, after) if key == "passed" else paired_means(before, after, BEST[key])
        comparison[f"{name}_change"] = change if pairs else None
        comparison["intervals"][f"{name}_change"] = [min(low, change), max(high, change)] if pairs else None
    comparison["changes"] = [
        {"name": new["name"], "passed": new["passed"], "old_name": old["name"], "old_reason": old["reason"]}
        for old, new in changed
    ]
    comparison["notes"] = _notes(baseline, results, episodes, pairs)
    return comparison


def paired_rates(before: np.ndarray, after: np.ndarray) -> list[float]:
    """The 95% interval of the change of a rate, by Newcombe's (1998) method 10."""
    if not len(before):
        return [-1.0, 1.0]
    old = before.mean()
    new = after.mean()
    _, (old_low, old_high) = rate_of(before, np.ones(len(before)))
    _, (new_low, new_high) = rate_of(after, np.ones(len(after)))
    spread = math.sqrt(old * (1 - old) * new * (1 - new))
    covariance = np.mean(before * after) - old * new
    if covariance > 0:
        covariance = max(covariance - 0.5 / len(before), 0.0)  # Its correction for continuity.
    correlation = covariance / spread if spread else 0.0

    def reach(one: float, other: float) -> float:
        return math.sqrt(max(one**2 - 2 * correlation * one * other + other**2, 0.0))

    change = float(new - old)
    return [change - reach(new - new_low, old_high - old), change + reach(new_high - new, old - old_low)]


def paired_means(before: np.ndarray, after: np.ndarray, best: float) -> list[float]:
    """Student's 95% interval of the mean change. It would claim certainty for equal changes, which count as events."""
    changes = after - before
    if len(changes) < 2:
        return [-best, best]
    if np.ptp(changes) < SAME_SCORE:
        never = np.zeros(len(changes))
        if abs(changes[0]) < SAME_SCORE:
            return [best * end for end in paired_rates(never, never)]
        return sorted(float(changes[0]) * end for end in paired_rates(never, 1 - never))
    reach = stats.t.ppf(0.975, len(changes) - 1) * stats.sem(changes)
    return np.clip([changes.mean() - reach, changes.mean() + reach], -best, best).tolist()


def _names(episode: Result) -> tuple[str, str, int]:
    return episode["scene"], episode["scenario"], episode["seed"]


def _is_an_episode(episode: Any) -> bool:
    return isinstance(episode, dict) and all(isinstance(episode.get(key), kind) for key, kind in NEEDED.items())


def _with_a_verdict(episode: Result) -> Result:
    """The first results had none, and no measure of progress to make a whole one from."""
    if "passed" in episode:
        return {"reason": None} | episode
    caused_a_collision = bool((episode.get("collision") or {}).get("at_fault"))
    failed = caused_a_collision or episode["ended"] in ("failed", "off road", "unseen")
    return episode | {"passed": not failed, "reason": f"ended: {episode['ended']}" if failed else None}


def _without_copies(pairs: list[Pair]) -> list[Pair]:
    """Where every seed gave the very same drive, one stands for all."""
    cases = defaultdict(list)
    for old, new in pairs:
        cases[new["scene"], new["scenario"]].append((old, new))
    distinct = []
    for own in cases.values():
        first_old, first_new = own[0]
        is_copied = all(
            new["trace"] == first_new["trace"] and old["hd_score"] == first_old["hd_score"] for old, new in own
        )
        distinct += own[:1] if is_copied else own
    return distinct


def _notes(baseline: Baseline, results: dict[str, Any], episodes: Sequence[Result], pairs: list[Pair]) -> list[str]:
    """What else than the policy may account for a change."""
    notes = []
    if len(pairs) < max(len(episodes), len(baseline.episodes)):
        rest = f"{len(episodes) - len(pairs)} of these episodes and {max(len(baseline.episodes) - len(pairs), 0)}"
        notes.append(f"{rest} of the baseline's are in no pair, since the other lacks them or they are no test.")
    if "settings" not in baseline.results:
        cause = "The baseline is of an earlier release, whose scenarios and scores differed."
        return [*notes, f"{cause} Its episodes pass where they have no mistake, however slow they are."]
    if others := sum(old.get("key") != new["key"] for old, new in pairs):
        notes.append(f"In {others} pairs, the scene or the scenario has the same name and another content.")
    before = baseline.results["settings"]
    if flags := [
        key for key, value in results["settings"].items() if key not in MEANINGLESS and before.get(key) != value
    ]:
        notes.append(f"The baseline had other settings: {', '.join(flag.replace('_', ' ') for flag in flags)}.")
    return notes
