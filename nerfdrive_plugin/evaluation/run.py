"""All episodes of an evaluation, on this machine's cores or on a Dask cluster. Finished ones are not run again."""

import json
import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.jsonfile import read_object
from nerfdrive_plugin.evaluation import worker
from nerfdrive_plugin.evaluation.policies import find_policy
from nerfdrive_plugin.evaluation.report import write_report
from nerfdrive_plugin.evaluation.worker import Job, Setup
from nerfdrive_plugin.sim.loop.episode import Episode
from nerfdrive_plugin.sim.loop.scores import summary
from nerfdrive_plugin.support.cache import digest
from nerfdrive_plugin.support.files import refuse_occupied, safe_name, write_bytes, write_json
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar, say
from nerfdrive_plugin.support.parallel import core_count

SETUP_FILE = "setup.json"
CONNECT_TIMEOUT_S = 10
Outcome = tuple[dict[str, Any], dict[str, bytes]]


def evaluate(
    output: Path,
    scenes: Sequence[Path],
    scenarios: Sequence[Path | None],
    seeds: int,
    setup: Setup,
    processes: int | None,
    cluster: str | None,
) -> dict[str, Any]:
    """Writes `results.json` and `report.html`, and returns the first one's content."""
    find_policy(setup.policy, setup.folder)
    _check_resumable(output, setup)
    jobs = [Job(_name(*case), *case, setup) for case in product(scenes, scenarios, range(seeds))]
    folder = output / "episodes"
    pending = [job for job in jobs if not _is_done(folder, job)]
    if len(pending) < len(jobs):
        say(f"Resuming: {len(jobs) - len(pending)} of {len(jobs)} episodes are done.")
    _try_out(pending)
    write_json(output / SETUP_FILE, _stored(setup))

    outcomes = _on_a_cluster(pending, cluster) if cluster else _on_this_machine(pending, processes or core_count())
    for result, files in progress_bar(outcomes, "Driving", len(pending)):
        for suffix, content in files.items():
            write_bytes(folder / f"{result['name']}{suffix}", content)
        write_json(folder / f"{result['name']}.json", result)  # Last, since it marks the episode as done.

    episodes = [read_object(folder / f"{job.name}.json") for job in jobs]
    names = dict.fromkeys(episode["scenario"] for episode in episodes)
    results = {"policy": setup.policy} | summary(episodes)
    results["scenarios"] = {name: summary([e for e in episodes if e["scenario"] == name]) for name in names}
    write_report(output, results, episodes)
    results["episodes"] = [{key: value for key, value in e.items() if key != "trace"} for e in episodes]
    write_json(output / "results.json", results)
    return results


def _name(scene: Path, scenario: Path | None, seed: int) -> str:
    """It changes when the scene or the scenario does, so that no stale episode is taken for done."""
    key = digest(scene.stat().st_size, scene.stat().st_mtime_ns, scene.name, scenario and scenario.read_bytes())[:8]
    return safe_name(f"{scene.stem}-{scenario.stem if scenario else 'recorded'}-{seed}-{key}")


def _is_done(folder: Path, job: Job) -> bool:
    """One that failed is tried again: its policy may have been mended."""
    path = folder / f"{job.name}.json"
    return path.is_file() and read_object(path)["error"] is None


def _stored(setup: Setup) -> dict[str, Any]:
    return json.loads(
        json.dumps({key: value for key, value in asdict(setup).items() if key not in ("folder", "device")})
    )


def _check_resumable(output: Path, setup: Setup) -> None:
    if not (output / SETUP_FILE).is_file():
        refuse_occupied(output)
        return
    before = read_object(output / SETUP_FILE)
    if changed := [key for key, value in _stored(setup).items() if before.get(key) != value]:
        cause = f"it holds an evaluation with another --{changed[0].replace('_', '-')} ({before.get(changed[0])})"
        raise NerfdriveError(output, cause, "Name a new folder.")


def _try_out(jobs: list[Job]) -> None:
    """Stages each scenario on each scene, so that a mistake is told before the long work."""
    for job in {(job.scene, job.scenario): job for job in jobs}.values():
        try:
            Episode(worker.environment(job.scene, job.setup).course, job.scenario, np.random.default_rng(job.seed))
        except ValueError as error:
            raise NerfdriveError(job.scene, str(error), "Change that flag.") from None


def _on_this_machine(jobs: list[Job], processes: int) -> Iterator[Outcome]:
    processes = min(processes, len(jobs))
    if processes <= 1:
        yield from map(worker.run_episode, jobs)
        return
    worker.environment.cache_clear()
    threads = max(1, core_count() // processes)
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), worker.use_threads, (threads,))
    try:
        for future in as_completed([pool.submit(worker.run_episode, job) for job in jobs]):
            yield future.result()
    except BrokenProcessPool:
        remedy = "Run the command again to resume. If memory ran out, give fewer --processes."
        raise NerfdriveError("nerfdrive evaluate", "a process was killed, or the policy crashed it", remedy) from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_a_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError:
        raise NerfdriveError("--cluster", "it needs Dask", 'Install the extra: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        remedy = "Give the address that `dask scheduler` printed."
        raise NerfdriveError(address, f"no scheduler answers ({str(error)[:80]})", remedy) from None
    with client:
        if any(threads > 1 for threads in client.nthreads().values()):
            remedy = "Start them with `dask worker --nworkers auto --nthreads 1`."
            raise NerfdriveError(address, "its workers have several threads, which would share one simulator", remedy)
        for future in distributed.as_completed(client.map(worker.run_episode, jobs, pure=False)):
            yield future.result()
