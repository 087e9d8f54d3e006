"""Re-execute notebooks in place: `python -m booktools.refresh [notebook ...]`."""

import base64
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

CHAPTERS = Path(__file__).resolve().parents[1]


def execute(path, **kernel_options):
    """The notebook with fresh output. Its file stays as it is."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=900, record_timing=False)
    return client.execute(cwd=str(path.parent), **kernel_options)


def refresh(path):
    """Execute one notebook, store its output, and return the seconds that it took."""
    start = time.perf_counter()
    notebook = execute(path)
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, path)
    return time.perf_counter() - start


def save_readme_picture():
    cells = nbformat.read(CHAPTERS / "start.ipynb", as_version=4).cells
    figure = next(cell for cell in cells if cell.cell_type == "code").outputs[0]
    (CHAPTERS / "static/idea.png").write_bytes(
        base64.b64decode(figure.data["image/png"])
    )


if __name__ == "__main__":
    paths = [Path(name) for name in sys.argv[1:]] or sorted(CHAPTERS.glob("*.ipynb"))
    # The report reads the other chapters' stored output, so it goes last.
    for path in sorted(paths, key=lambda path: path.stem == "report"):
        print(f"{path.name}: {refresh(path):.1f} s", flush=True)
    save_readme_picture()
