"""Run lessons as a reader would: `python -m booktools.lessons [notebook ...]`.

A lesson is a notebook with a cell tagged `parameters`. It is run in three ways:

- `copied`: only the cells that the page shows, where `booktools` cannot be imported.
  They must print what the page prints.
- `low` and `high`: every cell, with each parameter at that end of its stated range.
  Every figure and table must still be drawn.

`--set H=0.2 --set T=2` runs every cell with those values instead.
"""

import argparse
import ast
import copy
import re
import sys
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import nbformat
from nbformat import NotebookNode

from .ahead import CHAPTERS_AT_ONCE, one_blas_thread
from .checks import NOTE
from .refresh import CHAPTERS, execute

WAYS = ("copied", "low", "high")

_HIDING_TAGS = {"remove-input", "remove-cell", "hide-input", "hide-cell"}
# A parameter's line, as in "H = 0.1  # the Hurst parameter; try 0.05 to 0.4".
_RANGE = re.compile(r"^(\w+) = .*#.*\btry (.+) to (.+)$", re.MULTILINE)
_NO_BOOKTOOLS = 'import sys; sys.modules["booktools"] = None'
_TABLE_RULE = re.compile(r"^\| :?---", re.MULTILINE)
_NOT_FINITE = re.compile(r"\b(nan|inf)\b")


class Range(NamedTuple):
    """The ends of a parameter's stated range, as Python source."""

    low: str
    high: str


def tags(cell: NotebookNode) -> set[str]:
    return set(cell.metadata.get("tags", []))


def is_visible(cell: NotebookNode) -> bool:
    """Whether this is a code cell, and the page shows its code."""
    return cell.cell_type == "code" and not tags(cell) & _HIDING_TAGS


def parameter_cell(notebook: NotebookNode) -> NotebookNode | None:
    return next((cell for cell in notebook.cells if "parameters" in tags(cell)), None)


def ranges(notebook: NotebookNode) -> dict[str, Range]:
    """Those that the comments in the cell of parameters state."""
    found = _RANGE.findall(parameter_cell(notebook).source)
    return {name: Range(low, high) for name, low, high in found}


def _printed(cell: NotebookNode, stream: str = "stdout") -> str:
    return "".join(o.text for o in cell.get("outputs", []) if o.get("name") == stream)


def _displayed(cell: NotebookNode, mime_type: str) -> list[str]:
    """What a cell displays in this type, apart from notes."""
    bundles = [output.get("data", {}) for output in cell.get("outputs", [])]
    return [
        data[mime_type] for data in bundles if mime_type in data and NOTE not in data
    ]


def _shown(cell: NotebookNode) -> str:
    """All that a cell shows as text."""
    values = [o.data["text/plain"] for o in cell.outputs if "execution_count" in o]
    return "".join([_printed(cell), *values, *_displayed(cell, "text/markdown")])


def _count_of_figures_and_tables(cell: NotebookNode) -> tuple[int, int]:
    tables = _TABLE_RULE.findall("\n".join(_displayed(cell, "text/markdown")))
    return len(_displayed(cell, "image/png")), len(tables)


def _rerun(
    path: Path, cells: list[NotebookNode]
) -> Iterator[tuple[NotebookNode, NotebookNode]]:
    """Execute these cells of a lesson. Yields each code cell as stored and as run."""
    stored = [cell for cell in cells if cell.cell_type == "code"]
    notebook = nbformat.v4.new_notebook(cells=copy.deepcopy(stored))
    execute(notebook, path.parent, allow_errors=True, env=one_blas_thread())
    yield from zip(stored, notebook.cells, strict=True)


def _errors_and_warnings(cell: NotebookNode) -> Iterator[str]:
    for output in cell.outputs:
        if output.output_type == "error":
            yield f"{output.ename}: {output.evalue}"
    if warning := _printed(cell, "stderr"):
        yield f"it warns: {warning.strip()}"


def _at(cell: NotebookNode, fault: str) -> str:
    return f"cell {cell.id} ({cell.source.splitlines()[0]}): {fault}"


def faults_when_copied(path: Path) -> list[str]:
    """What goes wrong for a reader who copies the cells that the page shows."""
    visible = [cell for cell in nbformat.read(path, 4).cells if is_visible(cell)]
    faults = []
    for stored, new in _rerun(
        path, [nbformat.v4.new_code_cell(_NO_BOOKTOOLS), *visible]
    ):
        faults += [_at(new, fault) for fault in _errors_and_warnings(new)]
        if _shown(new) != _shown(stored):
            faults.append(_at(new, f"prints {_shown(new)!r}, not {_shown(stored)!r}"))
    return faults


def faults_when_changed(path: Path, values: Mapping[str, str]) -> list[str]:
    """What goes wrong for a reader who sets these parameters, given as source."""
    notebook = nbformat.read(path, 4)
    cell = parameter_cell(notebook)
    names = {
        node.id for node in ast.walk(ast.parse(cell.source)) if hasattr(node, "id")
    }
    if unknown := values.keys() - names:
        raise ValueError(f"{path.name} has the parameters {names}, but not {unknown}")
    cell.source += "".join(f"\n{name} = {value}" for name, value in values.items())

    faults = []
    is_new = False
    for stored, new in _rerun(path, notebook.cells):
        faults += [_at(new, fault) for fault in _errors_and_warnings(new)]
        if _count_of_figures_and_tables(new) != _count_of_figures_and_tables(stored):
            faults.append(_at(new, "it has lost or gained a figure or a table"))
        if _NOT_FINITE.search(_shown(new)) and not _NOT_FINITE.search(_shown(stored)):
            faults.append(_at(new, f"it shows {_shown(new)!r}"))
        is_new |= is_visible(new) and _shown(new) != _shown(stored)
    return faults if is_new else [*faults, "no visible cell prints a new result"]


def faults(path: Path, way: str) -> list[str]:
    """What goes wrong when a lesson is run in one of the WAYS."""
    if way == "copied":
        return faults_when_copied(path)
    stated = ranges(nbformat.read(path, 4))
    ends = {name: getattr(ends, way) for name, ends in stated.items()}
    return faults_when_changed(path, ends)


def main() -> None:
    """Run the lessons that the command line names, or all. Exits with 1 on a fault."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--way", action="append", choices=WAYS)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    values = dict(assignment.split("=", 1) for assignment in options.set)

    def run(path: Path, way: str) -> bool:
        start = time.perf_counter()
        found = faults_when_changed(path, values) if values else faults(path, way)
        seconds = time.perf_counter() - start
        heading = f"{path.name}, {way}: {len(found)} faults in {seconds:.0f} s"
        print(heading, *found, sep="\n  ", flush=True)
        return not found

    paths = options.notebooks or sorted(CHAPTERS.glob("*.ipynb"))
    lessons = [path for path in paths if parameter_cell(nbformat.read(path, 4))]
    ways = [" ".join(options.set)] if values else options.way or WAYS
    with ThreadPoolExecutor(CHAPTERS_AT_ONCE) as pool:
        runs = [pool.submit(run, path, way) for path in lessons for way in ways]
    sys.exit(0 if runs and all(run.result() for run in runs) else 1)


if __name__ == "__main__":
    main()
