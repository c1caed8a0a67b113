"""A sweep is an evaluation whose scenarios are one file with its ranges fixed, each chosen by the verdicts so far."""

import hashlib
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.evaluation import worker
from nerfdrive_plugin.evaluation.folder import FAILURES, POINTS, Folder
from nerfdrive_plugin.evaluation.jobs import Job, Setup, plan_jobs, source_of
from nerfdrive_plugin.evaluation.run import conclude, prepared, results_of
from nerfdrive_plugin.evaluation.runners import Runner
from nerfdrive_plugin.evaluation.summary import Result
from nerfdrive_plugin.evaluation.sweep.plots import plots_of
from nerfdrive_plugin.evaluation.sweep.search import Estimate, influences, next_points
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar, quiet, suggest
from nerfdrive_plugin.traffic.scenario.entries import Draw
from nerfdrive_plugin.traffic.scenario.rewriting import rewritten

EPISODES_PER_RANGE = 24
"""The default budget."""


@dataclass(frozen=True)
class Search:
    vary: Sequence[str] = ()
    """Names of ranges, or their ends. Default: all."""
    episodes: int | None = None
    batch: int = 4
    """So many episodes are chosen at a time, and can run at once."""
    seed: int = 0
    """Draws what is no range, such as the place in the street."""


def sweep(
    output: Path,
    scene: Path,
    scenario: Path,
    search: Search,
    setup: Setup,
    processes: int | None = None,
    cluster: str | None = None,
) -> dict[str, Any]:
    """Writes what an evaluation does, and a scenario file for each failure."""
    (first,) = plan_jobs([scene], [scenario], 1, setup, run=uuid.uuid4().hex)
    first = replace(first, seed=search.seed)
    folder = Folder(output, setup)
    folder.check()
    ranges = _ranges_of(first)
    varied = _chosen(ranges, search.vary, scenario)
    budget = search.episodes or EPISODES_PER_RANGE * len(varied)

    def job_at(point: np.ndarray) -> Job:
        values = {draw.span: (draw.low + draw.high) / 2 for draw in ranges}
        values |= {draw.span: _value(draw, share) for draw, share in zip(varied, point)}
        text = rewritten(scenario, values).encode()
        path = folder.path.resolve() / POINTS / f"{hashlib.sha256(text).hexdigest()[:12]}.yaml"
        write_bytes(path, text)
        return replace(first, scenario=source_of(path, first.scenario.label))

    def rounds(run: Runner) -> Iterator[tuple[np.ndarray, Result]]:
        tried = np.empty((0, len(varied)))
        verdicts: list[bool | None] = []
        while len(tried) < budget:
            points = next_points(tried, verdicts, min(search.batch, budget - len(tried)))
            jobs = [job_at(point) for point in points]
            for finished in run([job for job in jobs if not folder.is_done(job)]):
                folder.store(finished.result, finished.files, finished.sources)
            for point, job in zip(points, jobs):
                episode = folder.episode(job)
                verdicts.append(episode["passed"])
                yield point, _with_its_file(episode, job, folder, search.seed)
            tried = np.vstack([tried, points])

    with prepared(folder, [first], processes, cluster) as runner_for:
        folder.begin(None)
        with runner_for(search.batch) as run:
            points, episodes = map(list, zip(*progress_bar(rounds(run), "Searching", budget)))
        return _conclude(folder, varied, np.array(points), episodes)


def _conclude(folder: Folder, varied: list[Draw], points: np.ndarray, episodes: list[Result]) -> dict[str, Any]:
    def named(point: np.ndarray) -> dict[str, float]:
        return {draw.name: _value(draw, share) for draw, share in zip(varied, point)}

    for point, episode in zip(points, episodes):
        episode["drawn"] = named(point)
    is_judged = np.array([episode["passed"] is not None for episode in episodes])
    estimate = Estimate(points[is_judged], np.array([episode["passed"] is True for episode in episodes])[is_judged])
    weights = influences(estimate).tolist()
    results = results_of(folder, episodes)
    results["sweep"] = {
        "ranges": [{"name": d.name, "low": d.low, "high": d.high, "influence": w} for d, w in zip(varied, weights)],
        "boundary": [named(point) for point in estimate.boundary()],
    }
    return conclude(folder, results, episodes, plots=plots_of(results["sweep"]["ranges"], estimate, points, episodes))


@quiet()
def _ranges_of(job: Job) -> list[Draw]:
    """They are found by staging the scenario, since a list of two numbers may also be a row of a table."""
    try:
        draws = worker.new_episode(job).scenario.draws
    except ValueError as error:
        raise NerfdriveError(job.scene.path, str(error), "Change that flag.") from None
    return sorted({draw.span: draw for draw in reversed(draws)}.values(), key=lambda draw: draw.span)


def _chosen(ranges: list[Draw], words: Sequence[str], scenario: Path) -> list[Draw]:
    ranges = [draw for draw in ranges if draw.high > draw.low]
    if not ranges:
        raise NerfdriveError(scenario, "it has no range to vary", "Write some of its numbers as [from, to].")
    chosen = []
    for word in words:
        found = [draw for draw in ranges if f".{draw.name}".endswith(f".{word}")]
        if len(found) != 1:
            names = [draw.name for draw in found or ranges]
            cause = f"{len(found)} of its ranges are called {word}" if found else f"it has no range {word}"
            raise NerfdriveError(scenario, cause, f"{suggest(word, names)}Give --vary some of: {', '.join(names)}.")
        chosen += found
    return list(dict.fromkeys(chosen)) or ranges


def _value(draw: Draw, share: float) -> float:
    """As its file has it."""
    return float(f"{draw.low + share * (draw.high - draw.low):.6g}")


def _with_its_file(episode: Result, job: Job, folder: Folder, seed: int) -> Result:
    if episode["passed"] is not False:
        return episode | {"file": None}
    assert job.scenario.path is not None
    file = Path(FAILURES, f"{episode['name']}.yaml")
    heading = f"# With seed {seed}, the policy did not pass this on {job.scene.label!r}.\n"
    write_bytes(folder.path / file, heading.encode() + job.scenario.path.read_bytes())
    return episode | {"file": file.as_posix()}
