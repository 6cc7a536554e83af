"""Where tasks run: in this process, on local workers through joblib, or on a Dask cluster."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from functools import cache
from itertools import islice
from typing import Any

from .._core import InputError
from ..simulation import Scenario
from ._tasks import Measure, Outcome, Task, failed, packed, perform

Outcomes = Generator[Outcome, None, None]
_CONNECT_SECONDS = 15
_WAIT_FOR_WORKERS_SECONDS = 120


def check_back_end(jobs: int | None, client: Any) -> None:
    if jobs is not None and client is not None:
        raise InputError("give either jobs, for local workers, or a Dask scheduler; not both")
    if jobs is not None and (not isinstance(jobs, int) or (jobs < 1 and jobs != -1)):
        raise InputError(f"jobs: must be at least 1, but is {jobs!r}")
    if client is not None:
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise InputError(
                'a Dask cluster needs the cluster extra: pip install ".[cluster]" in a checkout, '
                'or else pip install "dask[distributed]"'
            ) from None


def execute(
    tasks: Sequence[Task],
    measure: Measure,
    scenarios: Sequence[Scenario],
    jobs: int | None,
    client: Any,
) -> Outcomes:
    """Each task's outcome, in the order of finishing."""
    import joblib

    job = cache(lambda point: packed(measure, scenarios[point]))
    workers = min(joblib.cpu_count() if jobs in (None, -1) else jobs, len(tasks))
    if client is not None and tasks:
        yield from _on_cluster(tasks, job, client)
    elif workers > 1:
        yield from _on_cores(tasks, job, workers)
    else:
        yield from (perform(task, (measure, scenarios[task.point])) for task in tasks)


def _on_cores(tasks: Sequence[Task], job: Callable[[int], bytes], workers: int) -> Outcomes:
    """If a worker dies, the tasks that were under way run one by one, to find the one to blame."""
    waiting = dict.fromkeys(tasks)
    while waiting:
        try:
            for outcome in _in_pool(list(waiting), job, workers):
                del waiting[Task(*outcome[:3])]
                yield outcome
        except BrokenExecutor:
            for task in list(islice(waiting, 3 * workers)):
                del waiting[task]
                try:
                    yield from _in_pool([task], job, workers)
                except BrokenExecutor:
                    yield failed(task, RuntimeError("its worker process died (out of memory?)"))


def _in_pool(tasks: Sequence[Task], job: Callable[[int], bytes], workers: int) -> Outcomes:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        outcomes = pool(delayed(_perform_for)(os.getpid(), task, job(task.point)) for task in tasks)
    try:
        for outcome in outcomes:  # noqa: UP028
            yield outcome
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib remarks on cancelled tasks
            outcomes.close()


def _perform_for(parent: int, task: Task, job: bytes) -> Outcome:
    if os.getpid() != parent:
        _leave_with(os.getppid())
    return perform(task, job)


@cache
def _leave_with(parent: int) -> None:
    """Without this, the workers of a killed study would linger for minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(tasks: Sequence[Task], job: Callable[[int], bytes], client: Any) -> Outcomes:
    from distributed import Client, KilledWorker, as_completed

    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(
                    Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"scheduler: cannot reach {client}: {error}") from None
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            raise InputError(
                "scheduler: it has no workers; start some with `dask worker`"
            ) from None
        # As a task of its own, a job is sent once, and Dask can make it again if a worker dies.
        shared = cache(lambda point: client.submit(bytes, job(point), pure=False))
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        finished = as_completed(loop=client.loop)
        stack.callback(
            lambda: client.cancel(list(running)) if running and client.scheduler else None
        )
        while True:
            if len(running) <= (threads := sum(client.nthreads().values())) * 2:
                for task in islice(waiting, 4 * threads + 4):
                    future = client.submit(_perform_parts, *task, shared(task.point), pure=False)
                    running[future] = task
                    finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                task = running.pop(future)
                try:
                    yield future.result()
                except KilledWorker as error:
                    yield failed(task, error)


def _perform_parts(point: int, run: int, seed: int, job: bytes) -> Outcome:
    return perform(Task(point, run, seed), job)
