"""A Sphinx extension that puts the source archive and two wheels in the built site.

One wheel is the library. The other holds this package, for a downloaded notebook.

The directive `downloads` links to all three. The directive `notebook-setup` gives the
command that installs both wheels, which also stands beside each download button. In a
page's text, `mvapprox-VERSION` becomes the name with the version.
"""

import html
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from docutils import nodes
from hatchling.builders.sdist import SdistBuilder
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.osutil import relative_uri

from mvapprox import __version__

from . import report

FOLDER = "downloads"
NAME = f"mvapprox-{__version__}"
ARCHIVE = f"{NAME}.tar.gz"
WHEEL = f"{NAME}-py3-none-any.whl"
BOOK_WHEEL = f"mvapprox_book-{__version__}-py3-none-any.whl"
PDF = f"{NAME}.pdf"

# The PDF is printed from the finished site. Until then, its link is inside a comment.
_BEFORE_PDF_LINK = "<!-- if there is a PDF: "
_AFTER_PDF_LINK = " :end of the PDF's link -->"

# The archive lists its own files here, since it has no git to ask.
_FILE_LIST = "SOURCES.txt"


def source_files(root: Path) -> list[str]:
    """The project's own files, relative to `root`."""
    if (root / ".git").exists():
        tracked = subprocess.check_output(["git", "ls-files", "-z"], cwd=root)
        names = os.fsdecode(tracked).split("\0")
    elif (root / _FILE_LIST).exists():
        names = (root / _FILE_LIST).read_text(encoding="utf-8").splitlines()
    else:  # a copy with no list, such as GitHub's zip: all that .gitignore allows
        allowed = SdistBuilder(str(root)).recurse_included_files()
        names = [Path(file.distribution_path).as_posix() for file in allowed]
    return sorted({name for name in names if (root / name).is_file()})


def _make_project_of_booktools(copy: Path) -> None:
    """Change a copy of the project, so that its wheel is that of this package."""
    package = copy / "chapters/booktools"
    shutil.copy(package / "wheel.toml", copy / "pyproject.toml")
    records = json.dumps(report.records_in(copy))
    (package / report.PACKED_RECORDS).write_text(records, encoding="utf-8")


def pack(root: Path, folder: Path) -> None:
    """Write the source archive and the wheels into `folder`. It needs no network."""
    names = source_files(root)
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(temporary)
        for name in names:
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(root / name, copy / name)
        (copy / _FILE_LIST).write_text("\n".join(names) + "\n", encoding="utf-8")

        build = [sys.executable, "-m", "hatchling", "build", "-d", folder.resolve()]
        subprocess.run(build, cwd=copy, stdout=subprocess.DEVNULL, check=True)

        _make_project_of_booktools(copy)
        build += ["--target", "wheel"]
        subprocess.run(build, cwd=copy, stdout=subprocess.DEVNULL, check=True)


def repository_url() -> str | None:
    """The repository's address, where GitHub Actions gives it."""
    server = os.environ.get("GITHUB_SERVER_URL")
    repository = os.environ.get("GITHUB_REPOSITORY")
    return f"{server.rstrip('/')}/{repository}" if server and repository else None


def show_pdf_links(site: Path) -> None:
    """Take the links to the PDF out of their comments, now that it exists."""
    for page in site.rglob("*.html"):
        text = page.read_text(encoding="utf-8")
        if _BEFORE_PDF_LINK in text:
            text = text.replace(_BEFORE_PDF_LINK, "").replace(_AFTER_PDF_LINK, "")
            page.write_text(text, encoding="utf-8")


def _link(page: str, name: str) -> str:
    """The HTML of a link from this page to a download."""
    address = relative_uri(page, f"{FOLDER}/{name}")
    return f'<a href="{address}" download>{name}</a>'


def _notebook_setup(page: str) -> str:
    """The HTML of the pip command. static/pip-command.js gives it the addresses."""
    return (
        '<div class="notebook-setup">'
        f'<div class="highlight"><pre>pip install {WHEEL} {BOOK_WHEEL}</pre></div>'
        f'<p class="wheels">Run it in a folder that holds {_link(page, WHEEL)} and '
        f"{_link(page, BOOK_WHEEL)}.</p></div>"
    )


class _NotebookSetup(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [nodes.raw("", _notebook_setup(self.env.docname), format="html")]


class _Downloads(SphinxDirective):
    """The list of what a reader can download."""

    def run(self) -> list[nodes.Node]:
        def item(name: str, description: str) -> str:
            return f"<li><p>{_link(self.env.docname, name)}: {description}</p></li>"

        items = [
            item(WHEEL, "the library alone, as a wheel for pip."),
            item(BOOK_WHEEL, "what a downloaded notebook needs beside the library."),
            item(ARCHIVE, "the source of the library, the notebooks and the tests."),
            _BEFORE_PDF_LINK + item(PDF, "the whole book, to print.") + _AFTER_PDF_LINK,
        ]
        if url := repository_url():
            link = f'<a class="reference external" href="{html.escape(url)}">'
            items.append(f"<li><p>{link}The repository</a>: the history.</p></li>")

        text = "\n".join(['<ul class="simple downloads">', *items, "</ul>"])
        return [nodes.raw("", text, format="html")]


def _insert_version(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("mvapprox-VERSION", NAME)


def _offer_setup(
    app: Sphinx, page: str, template: str, context: dict, doctree: object
) -> None:
    """On a notebook's page, fill in templates/run-notebook.html."""
    if context.get("page_source_suffix") == ".ipynb":
        context["notebook_setup"] = _notebook_setup(page)


def _pack_into_site(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        pack(Path(app.srcdir), Path(app.outdir) / FOLDER)


def setup(app: Sphinx) -> dict[str, bool]:
    """Sphinx calls this, as _config.yml lists the module among its extensions."""
    app.add_directive("downloads", _Downloads)
    app.add_directive("notebook-setup", _NotebookSetup)
    app.connect("html-page-context", _offer_setup)
    app.connect("source-read", _insert_version)
    app.connect("build-finished", _pack_into_site)
    return {"parallel_read_safe": True}
