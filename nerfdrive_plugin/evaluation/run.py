"""All episodes of an evaluation, from their jobs to the results and the page."""

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nerfdrive_plugin.evaluation import runners, worker
from nerfdrive_plugin.evaluation.folder import Folder
from nerfdrive_plugin.evaluation.gate.baseline import compare, read_baseline
from nerfdrive_plugin.evaluation.gate.requirements import parse_requirements
from nerfdrive_plugin.evaluation.jobs import Job, Setup, plan_jobs
from nerfdrive_plugin.evaluation.page.report import write_report
from nerfdrive_plugin.evaluation.policy.finding import drives_one_car_only
from nerfdrive_plugin.evaluation.summary import Result, summary
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar, quiet, say
from nerfdrive_plugin.support.parallel import core_count
from nerfdrive_plugin.traffic.scenario.entries import Misfit

BULKY = ("trace", "replay")
"""These stand in an episode's own file alone."""


@dataclass(frozen=True)
class Gate:
    requirements: Sequence[str] = ()
    baseline: Path | None = None


def evaluate(
    output: Path,
    scenes: Sequence[Path],
    scenarios: Sequence[Path | None],
    seeds: int,
    setup: Setup,
    processes: int | None = None,
    cluster: str | None = None,
    gate: Gate | None = None,
) -> dict[str, Any]:
    """Writes `results.json` and `report.html`, and returns the first one's content."""
    gate = gate or Gate()
    jobs = plan_jobs(scenes, scenarios, seeds, setup, run=uuid.uuid4().hex)
    labels = [job.scenario.label for job in jobs]
    requirements = parse_requirements(gate.requirements, labels, has_a_baseline=gate.baseline is not None)
    baseline = gate.baseline and read_baseline(gate.baseline, jobs)
    folder = Folder(output, setup)
    with prepared(folder, jobs, processes, cluster) as runner_for:
        pending = folder.begin(jobs)
        with runner_for(len(pending)) as run:
            for finished in progress_bar(run(pending), "Driving", len(pending)):
                folder.store(finished.result, finished.files, finished.sources)

        episodes = [folder.episode(job) for job in jobs]
        results = results_of(folder, episodes)
        if baseline:
            results["baseline"] = compare(baseline, results, episodes)
            folder.keep_films(baseline.folder, results["baseline"]["changes"])
        results["requirements"] = [requirement.judged(results) for requirement in requirements]
        return conclude(folder, results, episodes)


@contextlib.contextmanager
def prepared(
    folder: Folder, jobs: list[Job], processes: int | None, cluster: str | None
) -> Iterator[Callable[[int], contextlib.AbstractContextManager[runners.Runner]]]:
    """Tells every mistake that it can, and then locks the folder. It gives a runner for so many jobs at a time."""
    if drives_one_car_only(policy := folder.setup.policy):
        if cluster or (processes or 1) > 1:
            raise NerfdriveError(policy, "it drives one car at a time", "Leave out --processes and --cluster.")
        processes = 1
    folder.check()
    with contextlib.ExitStack() as stack:
        stack.callback(worker.release)
        for note in _try_out(jobs):
            say(f"Note: {note}.", aside=True)
        client = cluster and stack.enter_context(runners.connect(cluster))
        stack.enter_context(folder.locked())

        def runner_for(count: int) -> contextlib.AbstractContextManager[runners.Runner]:
            if client:
                return runners.on_a_cluster(client, jobs[0].run)
            return runners.on_this_machine(min(processes or core_count(), count))

        yield runner_for


def results_of(folder: Folder, episodes: list[Result]) -> dict[str, Any]:
    names = dict.fromkeys(episode["scenario"] for episode in episodes)
    results = {"policy": folder.setup.policy} | summary(episodes)
    results["settings"] = episodes[0]["replay"]["settings"]
    results["changed_files"] = folder.changed_files
    results["scenarios"] = {name: summary([e for e in episodes if e["scenario"] == name]) for name in names}
    return results


def conclude(folder: Folder, results: dict[str, Any], episodes: list[Result], **extras: Any) -> dict[str, Any]:
    """`extras` are for the page alone."""
    write_report(folder.path, results, episodes, **extras)
    results["episodes"] = [{key: value for key, value in e.items() if key not in BULKY} for e in episodes]
    folder.finish(results)
    return results


@quiet()
def _try_out(jobs: list[Job]) -> list[str]:
    """Loads the policy, and stages each scenario on each scene, so that a mistake is told before the long work.

    Returns the notes on their models.
    """
    notes: list[str] = []
    worker.policy_for(jobs[0]).load()
    for job in {(job.scene, job.scenario): job for job in jobs}.values():
        try:
            notes += worker.new_episode(job).scenario.notes
        except Misfit:
            continue  # That episode is void, and other streets may have room.
        except ValueError as error:
            raise NerfdriveError(job.scene.path, str(error), "Change that flag.") from None
    return list(dict.fromkeys(notes))
