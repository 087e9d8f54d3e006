"""The source archive and the wheels hold the project's own files, and the site links to them."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile

import pytest
from booktools import downloads, report
from booktools.refresh import code_cells
from bs4 import BeautifulSoup
from helpers import ROOT, python
from sphinx.application import Sphinx

OWN = [
    ".ci/run",
    ".gitignore",
    "README.md",
    "_toc.yml",
    "chapters/booktools/checks.py",
    "chapters/booktools/pdf.py",
    "chapters/booktools/wheel.toml",
    "chapters/my notes.md",
    "mvapprox/_base/version.py",
    "pyproject.toml",
]
IGNORED = ["_build/html/index.html", ".venv/ready", "mvapprox/__pycache__/a.pyc"]
UNTRACKED = ["secret.txt", "mvapprox/scratch.py"]


def write(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if name in OWN and (ROOT / name).exists():
            shutil.copy(ROOT / name, root / name)
        else:
            (root / name).write_text("text")


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A small copy of the project, with no repository yet."""
    for name in [name for name in os.environ if name.startswith(("GIT_", "GITHUB_"))]:
        monkeypatch.delenv(name)
    write(tmp_path / "my project", OWN + IGNORED)
    return tmp_path / "my project"


def files_in(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name for name in archive.namelist() if ".dist-info/" not in name}


def packed(root, folder):
    """The files in the archive, in the library's wheel, and in the book's."""
    downloads.pack(root, folder)
    with tarfile.open(folder / downloads.ARCHIVE) as archive:
        sources = {name.removeprefix(f"{downloads.NAME}/") for name in archive.getnames()}
    return sources, files_in(folder / downloads.WHEEL), files_in(folder / downloads.BOOK_WHEEL)


EXPECTED = (
    {*OWN, "PKG-INFO", "SOURCES.txt"},
    {"mvapprox/_base/version.py"},
    {"booktools/checks.py", "booktools/records.json"},
)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_checkout_and_then_its_archive_pack_only_the_tracked_files(project, tmp_path):
    write(project, ["deleted.txt"])
    subprocess.run(["git", "init", "--quiet"], cwd=project, check=True)
    subprocess.run(["git", "add", "."], cwd=project, check=True)
    (project / "deleted.txt").unlink()
    write(project, UNTRACKED)
    assert packed(project, tmp_path / "first") == EXPECTED

    first = tmp_path / "first" / downloads.ARCHIVE
    subprocess.run(["tar", "-xzf", first], cwd=project, check=True)
    unpacked = project / downloads.NAME  # the repository around it is not its own
    assert os.access(unpacked / ".ci/run", os.X_OK)
    write(unpacked, IGNORED + UNTRACKED)
    assert packed(unpacked, tmp_path / "second") == EXPECTED
    assert (tmp_path / "second" / downloads.ARCHIVE).read_bytes() == first.read_bytes()


def test_a_copy_with_no_list_of_files_packs_what_gitignore_allows(project, tmp_path):
    assert packed(project, tmp_path / "out") == EXPECTED


@pytest.mark.parametrize("on_github", [False, True])
def test_the_page_links_only_to_what_exists(on_github, project, tmp_path, monkeypatch):
    if on_github:
        monkeypatch.setenv("GITHUB_SERVER_URL", "https://example.invalid")
        monkeypatch.setenv("GITHUB_REPOSITORY", "owner/name")
    (project / "chapters/get.rst").write_text("Get\n===\n\n.. downloads::\n\ncd mvapprox-VERSION")
    site = tmp_path / "site"
    config = {"extensions": ["booktools.downloads"], "root_doc": "chapters/get"}
    Sphinx(project, None, site, tmp_path / "trees", "html", config, status=None).build()

    def page():
        text = (site / "chapters/get.html").read_text(encoding="utf-8")
        return BeautifulSoup(text, "html.parser")

    def links():
        return [link["href"] for link in page().select("ul.downloads a")]

    names = [downloads.WHEEL, downloads.BOOK_WHEEL, downloads.ARCHIVE]
    files = [f"../downloads/{name}" for name in names]
    repository = ["https://example.invalid/owner/name"] * on_github
    assert links() == files + repository
    assert all((site / "chapters" / name).is_file() for name in files)
    assert f"cd {downloads.NAME}" in page().text

    downloads.show_pdf_links(site)
    assert links() == [*files, f"../downloads/{downloads.PDF}", *repository]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """A folder with the contents of the real book's wheel."""
    folder = tmp_path_factory.mktemp("wheel")
    downloads.pack(ROOT, folder)
    shutil.unpack_archive(folder / downloads.BOOK_WHEEL, folder / "site-packages", "zip")
    return folder / "site-packages"


def test_the_books_wheel_brings_all_that_a_notebook_imports(unpacked):
    sources = [path.read_text(encoding="utf-8") for path in unpacked.rglob("*.py")]
    for notebook in (ROOT / "chapters").glob("*.ipynb"):
        sources += [cell.source for cell in code_cells(notebook)]

    imported = set()
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = ".".join(filter(None, ["booktools" * node.level, node.module]))
            imported |= {f"{module}.{alias.name}" for alias in node.names}

    projects = [ROOT / "pyproject.toml", ROOT / "chapters/booktools/wheel.toml"]
    tables = [tomllib.loads(path.read_text(encoding="utf-8"))["project"] for path in projects]
    required = {re.match(r"\w+", line)[0] for table in tables for line in table["dependencies"]}
    with_jupyterlab = {"IPython", "nbformat"}
    packages = {name.split(".")[0] for name in imported} - sys.stdlib_module_names
    assert packages <= required | with_jupyterlab | {"mvapprox", "booktools"}

    ours = {name.split(".")[1] for name in imported if name.startswith("booktools.")}
    assert ours - {"Array"} <= {path.stem for path in unpacked.glob("booktools/*.py")}


def test_the_report_finds_the_chapters_records_in_the_wheel(unpacked):
    program = "from booktools import report; print(report.__file__, ascii(report.records()))"
    printed = python("-c", program, cwd=unpacked)
    assert printed == f"{unpacked / 'booktools/report.py'} {dict(report.records())!a}\n"
