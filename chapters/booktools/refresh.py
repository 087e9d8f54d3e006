"""Re-execute notebooks in place: `python -m booktools.refresh [notebook ...]`."""

import base64
import sys
import time
from collections.abc import Callable
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from traitlets.config import Config

CHAPTERS = Path(__file__).resolve().parents[1]

# A cell that takes longer is taken to hang. The margin is for slow and busy machines.
_SECONDS_PER_CELL = 900
# Without this, each kernel warns that it talks over TCP in plain text.
_ENCRYPTED = Config(KernelManager=Config(transport_encryption="auto"))


def code_cells(path: Path) -> list[NotebookNode]:
    """A notebook's code cells, with their stored output."""
    cells = nbformat.read(path, as_version=4).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def execute(
    notebook: NotebookNode,
    folder: Path,
    before_cell: Callable[[NotebookNode], None] = lambda cell: None,
    allow_errors: bool = False,
    **kernel_options: object,
) -> None:
    """Give this notebook fresh output, from a new kernel that works in `folder`."""
    client = NotebookClient(
        notebook,
        timeout=_SECONDS_PER_CELL,
        record_timing=False,
        allow_errors=allow_errors,
        config=_ENCRYPTED,
    )
    client.on_cell_execute = lambda cell, cell_index: before_cell(cell)
    client.execute(cwd=str(folder), **kernel_options)


def refresh(path: Path) -> float:
    """Execute one notebook, store its output, and return the seconds that it took."""
    start = time.perf_counter()
    notebook = nbformat.read(path, as_version=4)
    execute(notebook, path.parent)
    # Leave out Python's version, or the file would change from one machine to the next.
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)
    return time.perf_counter() - start


def save_readme_picture() -> None:
    """Copy the book's first figure to the file that the README shows."""
    cells = code_cells(CHAPTERS / "start.ipynb")
    outputs = [output for cell in cells for output in cell.outputs]
    figure = next(output for output in outputs if "image/png" in output.get("data", {}))
    png = base64.b64decode(figure.data["image/png"])
    (CHAPTERS / "static/idea.png").write_bytes(png)


def main(names: list[str]) -> None:
    """Refresh these notebooks, or all if none is named."""
    paths = [Path(name) for name in names] or sorted(CHAPTERS.glob("*.ipynb"))
    # The report reads the other chapters' stored output, so it goes last.
    for path in sorted(paths, key=lambda path: path.stem == "report"):
        print(f"{path.name}: {refresh(path):.1f} s", flush=True)
        if path.resolve() == CHAPTERS / "start.ipynb":
            save_readme_picture()


if __name__ == "__main__":
    main(sys.argv[1:])
