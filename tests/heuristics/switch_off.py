"""Switch off each heuristic in turn, and see that a test then fails: `make heuristics`.

The TOML files beside this one list the switches. Each replaces one piece of the library's text as
it is imported, so no file changes. Words on the command line pick the switches that contain them.
The tests must pass as they stand.
"""

import contextlib
import importlib.machinery
import io
import multiprocessing
import os
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[2]


class Switch(NamedTuple):
    path: Path
    on: str  # this text stands once in the file
    off: str
    tests: list[str]

    def __str__(self):
        return f"{self.path.parent.name}/{self.path.name}: {self.on!r}"


def switches():
    for listing in sorted(Path(__file__).parent.glob("*.toml")):
        for name, entry in tomllib.loads(listing.read_text(encoding="utf-8")).items():
            for on, off in entry["switches"]:
                yield Switch(ROOT / "mvapprox/_finance" / name, on, off, entry["tests"])


def apply(switch):
    """Call this before the library is imported."""
    loader = importlib.machinery.SourceFileLoader
    usual_code = loader.get_code

    def get_code(self, name):
        if Path(self.path) != switch.path:
            return usual_code(self, name)
        source = switch.path.read_text(encoding="utf-8").replace(switch.on, switch.off)
        return compile(source, self.path, "exec")

    loader.get_code = get_code


class FirstFailure:
    """A pytest plugin."""

    name = None

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.name = self.name or report.nodeid


def failing_test(switch):
    """The name of the first test that fails without this heuristic, or None."""
    apply(switch)
    failure = FirstFailure()
    tests = [str(ROOT / "tests" / name) for name in switch.tests]

    with tempfile.TemporaryDirectory() as cache, contextlib.redirect_stdout(io.StringIO()):
        if switch.path.name.endswith("loops.py"):  # the usual cache holds the unchanged loop
            os.environ["NUMBA_CACHE_DIR"] = cache
        pytest.main(["-x", "--tb=no", "-p", "no:cacheprovider", *tests], [failure])
    return failure.name


def main(words):
    chosen = [s for s in switches() if not words or any(word in str(s) for word in words)]
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    undefended = 0
    with multiprocessing.Pool(maxtasksperchild=1) as pool:  # each switch gets a new process
        for switch, test in zip(chosen, pool.imap(failing_test, chosen), strict=True):
            undefended += test is None
            print(f"{switch} -> {switch.off!r}\n    {test or 'NO TEST FAILS'}", flush=True)

    print(f"{len(chosen)} switches, of which {undefended} fail no test")
    return undefended > 0 or not chosen


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
