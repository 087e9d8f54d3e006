"""Independent tasks, run side by side on our own threads or on a user's executor."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Collection, Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import islice
from typing import Generic, NamedTuple, TypeVar

from mvapprox._base import checks as check

from .blas import one_blas_thread
from .progress import progress

__all__ = ["InThisThread", "cores", "one_blas_thread", "run_all"]

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

# A task is "pending" from when it is submitted until its result is taken. More pending tasks keep
# the workers busy, but their results take memory, and Ctrl-C must cancel them one by one.
_PENDING_PER_THREAD = 4  # on our own threads
_FEWEST_PENDING = 64  # on a user's executor, unless they would pass _MOST_PENDING_BYTES
_MOST_PENDING = 1024
_MOST_PENDING_BYTES = 2**25

# A task that takes this many times as long as the quickest one is judged to have waited in a queue.
# A larger factor tolerates more uneven workers, and leaves more tasks to cancel.
_QUEUED_FACTOR = 2

# Seconds between checks for Ctrl-C, which on Windows cannot interrupt a wait.
_POLL_INTERVAL = 0.1


def cores() -> int:
    """How many threads we may run.

    joblib's count allows for the CPU affinity, a container's quota and LOKY_MAX_CPU_COUNT.
    NUMBA_NUM_THREADS lowers it further, and joblib's loky back end sets that in its workers. We do
    not read OMP_NUM_THREADS: it is often set to 1 just so that BLAS leaves the cores to threads
    like ours.
    """
    from joblib import cpu_count  # slow to import, and most of the library does not need it

    setting = os.environ.get("NUMBA_NUM_THREADS", "").strip()
    if not setting:
        return cpu_count()
    if not (setting.isdecimal() and int(setting) >= 1):
        check.refuse("the environment variable NUMBA_NUM_THREADS", setting, "a positive integer")
    return min(int(setting), cpu_count())


class InThisThread(Executor):
    """For work that is already shared out among the cores. `run_all` runs its tasks in turn."""


class _PendingLimit:
    """How many tasks may be pending, between `fewest` and `most`.

    An executor does not say how many workers it has. So the limit rises by one for each task that
    did not have to queue, which doubles it in each round, and falls by one for each that did.
    """

    def __init__(self, fewest: int, most: int) -> None:
        self.count = fewest
        self._fewest = fewest
        self._most = most
        self._quickest = math.inf

    def update(self, seconds_pending: float) -> None:
        self._quickest = min(self._quickest, seconds_pending)
        if seconds_pending > _QUEUED_FACTOR * self._quickest:
            self.count = max(self.count - 1, self._fewest)
        else:
            self.count = min(self.count + 1, self._most)


class _Pending(NamedTuple, Generic[_Result]):
    future: Future[_Result]
    submitted_at: float  # seconds, by time.perf_counter


def _wait_for(future: Future[_Result]) -> _Result:
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_POLL_INTERVAL)  # unlike result(), never raises the task's own error
    return future.result()


def _run_on(
    executor: Executor,
    function: Callable[[_Task], _Result],
    tasks: Collection[_Task],
    limit: _PendingLimit,
) -> Generator[_Result, None, None]:
    """Submit the tasks a few at a time, and yield their results in order."""
    unsubmitted = iter(tasks)
    pending: deque[_Pending[_Result]] = deque()
    try:
        with closing(progress(tasks)) as bar:
            for _ in bar:
                for task in islice(unsubmitted, max(limit.count - len(pending), 0)):
                    future = executor.submit(function, task)
                    pending.append(_Pending(future, time.perf_counter()))

                result = _wait_for(pending[0].future)
                limit.update(time.perf_counter() - pending.popleft().submitted_at)
                yield result
    finally:
        for unfinished in pending:
            unfinished.future.cancel()


def run_all(
    function: Callable[[_Task], _Result],
    tasks: Collection[_Task],
    executor: Executor | None = None,
    task_bytes: int = 1,
) -> Generator[_Result, None, None]:
    """Yield function(task) for each task, in order, with a progress bar.

    Without an executor, the tasks run on new threads, so `function` should release the GIL.
    `task_bytes` is the size of what one task sends to an executor and gets back.

    An error, Ctrl-C or closing the generator cancels the tasks that have not started. Those that
    have started run to their end in the background, so keep each task short.
    """
    if isinstance(executor, InThisThread):
        yield from map(function, tasks)
        return

    if executor is not None:
        most = max(2, min(_MOST_PENDING, _MOST_PENDING_BYTES // task_bytes))
        limit = _PendingLimit(fewest=min(_FEWEST_PENDING, most), most=most)
        yield from _run_on(executor, function, tasks, limit)
        return

    threads = cores() if len(tasks) > 1 else 1
    most = _PENDING_PER_THREAD * threads
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _run_on(pool, function, tasks, _PendingLimit(fewest=most, most=most))
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
