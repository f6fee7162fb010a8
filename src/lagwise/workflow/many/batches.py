"""Share a panel's series among workers, in batches. What a pool learns is settled before, so any split will do."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from numbers import Integral
from typing import Any
from uuid import uuid4

import numpy as np

from lagwise.core.errors import InputError
from lagwise.core.parallel import serial
from lagwise.core.progress import progress
from lagwise.core.types import IntArray
from lagwise.workflow.many.outcome import Outcome, Report, merged
from lagwise.workflow.many.panel import Panel

Batch = Callable[[Panel], Outcome]

_BATCH_SECONDS = 0.5  # long beside the cost of sending a batch, short enough for the workers to end together
_BATCHES_A_WORKER = 8  # so that a slow last batch delays the end by at most an eighth
_WATCH_SECONDS = 0.5  # between a worker's looks at whether its parent lives
_WORTH_WORKERS = 4.0  # seconds of work below which starting processes costs more than they save


def checked_jobs(n_jobs: Any) -> int:
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs is {n_jobs!r:.60}. Pass the number of workers, or -1 for one on each core.")
    return int(n_jobs)


def run_batches(job: Batch, panel: Panel, n_jobs: int, description: str) -> Report:
    """Do `job` on every series, through joblib's active backend."""
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    on_cluster = hasattr(backend, "client")
    workers = backend.effective_n_jobs(n_jobs)
    done: list[tuple[IntArray, Outcome]] = []

    def run(batches: list[IntArray], here: bool) -> float:
        """Run these batches, and return the seconds that the last took for each series."""
        tasks = (partial(_timed, job, panel.take(batch), threads=here and n_jobs != 1) for batch in batches)
        if here:
            results: Iterator[Any] = (task() for task in tasks)
        else:
            results = _on_cluster(tasks, workers, backend) if on_cluster else _on_workers(tasks, n_jobs, backend)
        for batch, (outcome, seconds) in zip(batches, results, strict=True):
            done.append((batch, outcome))
            advance(len(batch))
            pace = max(seconds, 1e-6) / len(batch)
        return pace

    def stays_here(series: int, pace: float) -> bool:
        return not on_cluster and (workers == 1 or series == 1 or (n_jobs < 0 and pace * series < _WORTH_WORKERS))

    pilots = _pilots(panel)
    rest = np.delete(np.arange(len(panel)), pilots)
    size = 1
    with progress(description, len(panel)) as advance:
        for pilot in pilots:
            pace = run([np.array([pilot])], here=not on_cluster)
        while len(rest) and stays_here(len(rest), pace):  # the pace is taken afresh, as the pilots may have misled
            size = int(np.clip(_BATCH_SECONDS / pace, 1, 4 * size))
            pace = run([rest[:size]], here=True)
            rest = rest[size:]
        if len(rest):
            count = max(int(pace * len(rest) / _BATCH_SECONDS), _BATCHES_A_WORKER * workers)
            run(np.array_split(rest, min(count, len(rest))), here=False)
    return Report.of(merged(done), panel.ids)


def _pilots(panel: Panel) -> list[int]:
    """The series to fit first, one at a time.

    They leave compiled kernels on disk, which every worker would otherwise compile for itself; missing values take
    kernels of their own. The last, fitted once all is loaded, tells how long a series takes.
    """
    by_length = np.argsort(panel.lengths, kind="stable")
    incomplete = by_length[panel.any_in_past(np.isnan(panel.y[:, 0]))[by_length]]
    middle = len(panel) // 2
    return list(dict.fromkeys([*incomplete[len(incomplete) // 2 :][:1], *by_length[max(middle - 1, 0) : middle + 1]]))


def _timed(job: Batch, batch: Panel, threads: bool) -> tuple[Outcome, float]:
    began = time.perf_counter()
    with nullcontext() if threads else serial():
        return job(batch), time.perf_counter() - began


def _on_workers(tasks: Iterable[Callable[[], Any]], n_jobs: int, backend: Any) -> Iterator[Any]:
    from joblib import Parallel, delayed
    from joblib.parallel import LokyBackend

    start = {}
    if isinstance(backend, LokyBackend):
        own = backend.backend_kwargs  # from the user's parallel_config
        start = {
            "initializer": _start_worker,
            "initargs": (os.getpid(), own.get("initializer"), own.get("initargs", ())),
        }
    streamed = "generator" if backend.supports_return_generator else "list"
    parallel = Parallel(n_jobs, return_as=streamed, batch_size=1, max_nbytes=None, **start)
    return iter(parallel(delayed(task)() for task in tasks))


def _start_worker(parent: int, initializer: Callable[..., Any] | None, arguments: tuple[Any, ...]) -> None:
    """End this worker when its parent ends, as by SIGTERM or SIGKILL. It would otherwise idle for minutes."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # on Windows an orphan keeps its parent's id, and a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
    if initializer is not None:
        initializer(*arguments)


def _on_cluster(tasks: Iterable[Callable[[], Any]], workers: int, backend: Any) -> Iterator[Any]:
    """Use the client of joblib's Dask backend, since the backend itself waits for ever on a task that Dask gave up.

    Each task carries its data inside it, so the scheduler can run it again if its worker dies.
    """
    sent: deque[Any] = deque()
    try:
        for task in tasks:
            sent.append(backend.client.submit(task, key=f"lagwise-{uuid4().hex}", **backend.submit_kwargs))
            if len(sent) > _BATCHES_A_WORKER * workers:
                yield sent.popleft().result()
        while sent:
            yield sent.popleft().result()
    finally:
        sent.clear()  # Dask drops the tasks that nobody holds, as after an error or Ctrl-C
