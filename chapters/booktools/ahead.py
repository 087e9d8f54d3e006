"""Execute chapters ahead of the site's build: `python -m booktools.ahead CACHE`.

Jupyter Book runs one chapter at a time, and most chapters leave a core idle. So we
run several at a time, into the cache that the build then reads. A cell that measures
wall-clock time runs alone: the other chapters wait between two of their cells.
"""

import ast
import os
import sys
import threading
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import joblib
import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from nbformat import NotebookNode

from .refresh import CHAPTERS, code_cells, execute

# One chapter for each core. The upper limit bounds the memory.
CHAPTERS_AT_ONCE = min(joblib.cpu_count(), 4)

# With every core busy, BLAS threads only wait for one another. We use each BLAS's own
# variable, as OMP_NUM_THREADS is also read by other code, whose threads we do want.
_ONE_BLAS_THREAD = {
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate
}


def one_blas_thread() -> dict[str, str]:
    """The environment of a kernel that shares the cores with others."""
    return os.environ | _ONE_BLAS_THREAD


class _Machine:
    """A lock that several chapters can hold together, or one can hold alone."""

    def __init__(self) -> None:
        self._queue = threading.Lock()  # so that nobody overtakes a chapter that waits
        self._changed = threading.Condition()
        self._holders = 0
        self._is_held_alone = False

    def acquire(self, alone: bool) -> None:
        with self._queue, self._changed:
            while self._is_held_alone or (alone and self._holders):
                self._changed.wait()
            self._holders += 1
            self._is_held_alone = alone

    def release(self) -> None:
        with self._changed:
            self._holders -= 1
            self._is_held_alone = False
            self._changed.notify_all()


def _names_used(code: ast.AST) -> set[str]:
    """The variables and attributes that this code mentions."""
    nodes = list(ast.walk(code))
    variables = {node.id for node in nodes if isinstance(node, ast.Name)}
    return variables | {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def timed_cells(path: Path) -> set[str]:
    """The source of each cell that uses `timing.timed`, or a function that does."""
    to_python = TransformerManager().transform_cell
    cells = {
        cell.source: ast.parse(to_python(cell.source)) for cell in code_cells(path)
    }
    functions = [
        node
        for code in cells.values()
        for node in ast.walk(code)
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
    ]

    timers: set[str] = set()
    found = {"timed"}
    while not found <= timers:
        timers |= found
        found = {node.name for node in functions if timers & _names_used(node)}
    return {source for source, code in cells.items() if timers & _names_used(code)}


def _execute_in_turn(path: Path, machine: _Machine) -> NotebookNode:
    """Execute one chapter. It holds the machine throughout, except between cells."""
    timed = timed_cells(path)

    def take_turn(cell: NotebookNode) -> None:
        machine.release()
        machine.acquire(alone=cell.source in timed)

    notebook = nbformat.read(path, as_version=4)
    start = time.perf_counter()
    machine.acquire(alone=False)
    try:
        execute(notebook, path.parent, take_turn, env=one_blas_thread())
    except Exception as error:
        error.add_note(f"while executing {path.name}")
        raise
    finally:
        machine.release()

    print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    return notebook


def fill(
    cache_folder: str | Path, paths: Iterable[Path], at_once: int = CHAPTERS_AT_ONCE
) -> None:
    """Cache fresh output for each of these notebooks. Stop at the first failure."""
    cache = get_cache(cache_folder)
    machine = _Machine()
    # Chapters with times start last, when the others have compiled the library's loops.
    paths = sorted(paths, key=lambda path: bool(timed_cells(path)))

    pool = ThreadPoolExecutor(at_once)
    try:
        runs = {pool.submit(_execute_in_turn, path, machine): path for path in paths}
        for run in as_completed(runs):
            bundle = CacheBundleIn(run.result(), str(runs[run]))
            cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    fill(sys.argv[1], sorted(CHAPTERS.glob("*.ipynb")))
