"""Where episodes run: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import os
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from nerfdrive_plugin.evaluation import worker
from nerfdrive_plugin.evaluation.jobs import Job
from nerfdrive_plugin.evaluation.worker import Finished
from nerfdrive_plugin.support.children import Child, ChildDied
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.support.parallel import core_count

CONNECT_TIMEOUT_S = 10
Runner = Callable[[list[Job]], Iterator[Finished]]
"""Gives the episodes as they finish. Its processes serve one call after another."""


@contextlib.contextmanager
def on_this_machine(processes: int) -> Iterator[Runner]:
    if processes <= 1:
        yield lambda jobs: map(worker.run_episode, jobs)
        return
    worker.release()
    environment = {"OMP_NUM_THREADS": str(max(1, core_count() // processes))} | dict(os.environ)
    idle = queue.SimpleQueue[Child]()

    def run_one(job: Job) -> Finished:
        child = idle.get()
        try:
            return child.call(worker.run_episode, job)
        finally:
            idle.put(child)

    def run(jobs: list[Job]) -> Iterator[Finished]:
        try:
            for future in as_completed(pool.submit(run_one, job) for job in jobs):
                yield future.result()
        except ChildDied as death:
            remedy = "Run the command again to resume. If memory ran out, give fewer --processes."
            raise NerfdriveError("nerfdrive", f"a process of the simulator {death}", remedy) from None

    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(processes)
        for _ in range(processes):
            idle.put(stack.enter_context(contextlib.closing(Child(environment))))
        stack.callback(pool.shutdown, wait=False, cancel_futures=True)
        yield run


def connect(address: str) -> Any:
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


@contextlib.contextmanager
def on_a_cluster(client: Any, run: str) -> Iterator[Runner]:
    """`run` is that of the jobs."""
    import distributed

    def run_all(jobs: list[Job]) -> Iterator[Finished]:
        return (
            future.result() for future in distributed.as_completed(client.map(worker.run_episode, jobs, pure=False))
        )

    worker.release()
    yield run_all
    client.run(worker.release_run, run)
