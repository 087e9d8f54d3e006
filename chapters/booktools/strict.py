"""A Sphinx extension that stops the build if a check has shown a note.

A note means that a lesson's parameters are not those of its text, so that its checks
were left out. We look at the stored output, which a reader downloads, and at the output
that the build has just computed. A cell that the page removes is read too.
"""

from pathlib import Path

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.errors import SphinxError

from .checks import NOTE


class UncheckedError(SphinxError):
    category = "A chapter was not checked"


def notes(path: Path) -> list[str]:
    """The text of each note in a notebook's output."""
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return [o.data[NOTE]["text"] for o in outputs if NOTE in o.get("data", {})]


def _refuse_notes(app: Sphinx, doctree: nodes.document) -> None:
    stored = Path(app.env.doc2path(app.env.docname))
    if stored.suffix != ".ipynb":
        return
    computed = Path(app.env.mystnb_config.output_folder, f"{app.env.docname}.ipynb")
    for path in (stored, computed):
        if found := notes(path):
            raise UncheckedError(f"{path} holds a note: {found[0]}")


def setup(app: Sphinx) -> dict[str, bool]:
    """Sphinx calls this, as _config.yml lists the module among its extensions."""
    app.connect("doctree-read", _refuse_notes)
    return {"parallel_read_safe": True}
