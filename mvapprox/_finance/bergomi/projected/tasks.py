"""One round of the projected scheme, split into short tasks.

Ctrl-C cannot stop a compiled loop, and has to wait for the tasks that are running. So a task takes
only some of the copies. The split changes no bit of the result.
"""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np

from mvapprox._base.checks import Array, Bits
from mvapprox._runtime.threads import run_all

from .effort import work_per_pair
from .sampling import PriceTerms, Sampler

_MOST_WORK = 2**24  # of a task with several copies, by `work_per_pair`: about a tenth of a second

# A small round is split too, to occupy the cores.
_FEWEST_TASKS = 4
_PAIRS_WORTH_A_TASK = 2**14
_TASKS_FOR_ALL_CORES = 64

# A Dask scheduler keeps its recent tasks in memory, and each holds the scheme's matrix. So on a
# user's executor, tasks grow longer if need be, to keep a round's matrices within this size.
_MOST_BYTES_SENT = 2 * 10**8


def sample_in_tasks(
    sampler: Sampler, k: Array, points: int, shifts: Bits, executor: Executor | None
) -> PriceTerms:
    """`sampler.price_terms(k, points, shifts)`, on all cores or on the executor."""
    matrix_bytes = sampler.scheme.matrix.nbytes

    pairs = len(shifts) * points
    work = pairs * work_per_pair(sampler.scheme.steps, len(k))
    parts_to_be_short = math.ceil(work / _MOST_WORK)
    if executor is not None:
        parts_to_be_short = min(parts_to_be_short, _MOST_BYTES_SENT // matrix_bytes)

    parts_for_cores = min(max(pairs // _PAIRS_WORTH_A_TASK, _FEWEST_TASKS), _TASKS_FOR_ALL_CORES)
    parts = min(max(parts_to_be_short, parts_for_cores), len(shifts))
    tasks = np.array_split(shifts, parts)

    result_bytes = 4 * len(tasks[0]) * k.nbytes  # two terms on two grids
    run_task = partial(sampler.price_terms, k, points)
    results = run_all(run_task, tasks, executor, matrix_bytes + result_bytes)
    return PriceTerms.join(list(results), axis=0)
