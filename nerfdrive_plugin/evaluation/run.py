"""All episodes of an evaluation, on this machine's cores or on a Dask cluster."""

import contextlib
import os
import queue
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from nerfdrive_plugin.evaluation import worker
from nerfdrive_plugin.evaluation.folder import Folder
from nerfdrive_plugin.evaluation.jobs import Job, Setup, plan_jobs
from nerfdrive_plugin.evaluation.report import write_report
from nerfdrive_plugin.evaluation.summary import summary
from nerfdrive_plugin.evaluation.worker import Finished
from nerfdrive_plugin.support.children import Child, ChildDied
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar, quiet, say
from nerfdrive_plugin.support.parallel import core_count
from nerfdrive_plugin.traffic.scenario.entries import Misfit

CONNECT_TIMEOUT_S = 10
Stream = Generator[Finished, None, None]


def evaluate(
    output: Path,
    scenes: Sequence[Path],
    scenarios: Sequence[Path | None],
    seeds: int,
    setup: Setup,
    processes: int | None = None,
    cluster: str | None = None,
) -> dict[str, Any]:
    """Writes `results.json` and `report.html`, and returns the first one's content."""
    jobs = plan_jobs(scenes, scenarios, seeds, setup, run=uuid.uuid4().hex)
    folder = Folder(output, setup)
    folder.check()
    with contextlib.ExitStack() as stack:
        stack.callback(worker.release)
        for note in _try_out(jobs):
            say(f"Note: {note}.", aside=True)
        client = cluster and stack.enter_context(_connect(cluster))
        stack.enter_context(folder.locked())
        pending = folder.begin(jobs)
        stream = _on_a_cluster(pending, client) if client else _on_this_machine(pending, processes or core_count())
        stack.callback(stream.close)
        for finished in progress_bar(stream, "Driving", len(pending)):
            folder.store(finished.result, finished.files, finished.sources)
        return _conclude(folder, jobs)


def _conclude(folder: Folder, jobs: list[Job]) -> dict[str, Any]:
    episodes = [folder.episode(job) for job in jobs]
    names = dict.fromkeys(episode["scenario"] for episode in episodes)
    results = {"policy": folder.setup.policy} | summary(episodes)
    results["changed_files"] = folder.changed_files
    results["scenarios"] = {name: summary([e for e in episodes if e["scenario"] == name]) for name in names}
    write_report(folder.path, results, episodes)
    results["episodes"] = [{key: value for key, value in e.items() if key != "trace"} for e in episodes]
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


def _on_this_machine(jobs: list[Job], processes: int) -> Stream:
    processes = min(processes, len(jobs))
    if processes <= 1:
        yield from map(worker.run_episode, jobs)
        return
    worker.release()
    environment = {"OMP_NUM_THREADS": str(max(1, core_count() // processes))} | dict(os.environ)
    idle = queue.SimpleQueue[Child]()

    def run(job: Job) -> Finished:
        child = idle.get()
        try:
            return child.call(worker.run_episode, job)
        finally:
            idle.put(child)

    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(processes)
        for _ in range(processes):
            idle.put(stack.enter_context(contextlib.closing(Child(environment))))
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        try:
            for future in as_completed(pool.submit(run, job) for job in jobs):
                yield future.result()
        except ChildDied as death:
            remedy = "Run the command again to resume. If memory ran out, give fewer --processes."
            raise NerfdriveError("nerfdrive evaluate", f"a process of the simulator {death}", remedy) from None


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise NerfdriveError("--cluster", "it needs Dask", 'Install the extra: pip install ".[cluster]"') from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        remedy = "Give the address that `dask scheduler` printed."
        raise NerfdriveError(address, f"no scheduler answers ({str(error)[:80]})", remedy) from None
    if any(threads > 1 for threads in client.nthreads().values()):
        client.close()
        remedy = "Start them with `dask worker --nworkers auto --nthreads 1`."
        raise NerfdriveError(address, "its workers have several threads, which would share one simulator", remedy)
    return client


def _on_a_cluster(jobs: list[Job], client: Any) -> Stream:
    import distributed

    worker.release()
    for future in distributed.as_completed(client.map(worker.run_episode, jobs, pure=False)):
        yield future.result()
    if jobs:
        client.run(worker.release_run, jobs[0].run)
