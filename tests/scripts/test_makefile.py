"""Awkward paths in the Makefile, on a copy of it with stand-ins for Python and Jupyter Book.

`make site` removes a folder. Each OUT below stays inside tmp_path even if it is left unquoted.
"""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which("make"), reason="needs make and a POSIX shell"
)

JUPYTER_BOOK = """#!/bin/sh
printf '%s\\n' "$@" > arguments
"""
# It answers the Makefile's question for its real path, and makes an environment of itself.
PYTHON = """#!/bin/sh
case "$2" in
  *realpath*) printf '%s\\n' "$0" ;;
  venv) mkdir -p .venv/bin && cp "$0" .venv/bin/python && printf '%s' "$0" > made-by ;;
esac
"""


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.chmod(0o755)
    return path


@pytest.fixture
def checkout(tmp_path):
    """Its environment is ready, and its parent serves as the home folder."""
    folder = tmp_path / "it's my checkout"
    for name in ("requirements.txt", "pyproject.toml", ".venv/ready"):
        write(folder / name)
    write(folder / ".venv/bin/jupyter-book", JUPYTER_BOOK)
    write(folder / "_config.yml", "execute_notebooks: force\n")
    shutil.copy(ROOT / "Makefile", folder)
    return folder


def make(checkout, *words, **variables):
    env = {"PATH": os.environ["PATH"], "HOME": checkout.parent} | variables
    return subprocess.run(["make", *words], cwd=checkout, env=env, capture_output=True, text=True)


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "out",
    ["plain", "my site", "../my site", "it's", 'a"b"', "-site", "my$x", "m*", "a;b", "~/my site"],
)
def test_site_replaces_its_own_folder_and_nothing_else(out, checkout, tmp_path):
    folder = (tmp_path / out[2:] if out.startswith("~/") else checkout / out).resolve()
    for neighbour in (checkout, checkout / "my", tmp_path / "my", checkout / "site"):
        write(neighbour / "_build/precious")
    write(folder / "precious")
    others = files_in(tmp_path)
    write(folder / "_build/stale")

    result = make(checkout, "site", f"OUT={out}")

    assert result.returncode == 0, result.stderr
    config = folder / "_build/stored.yml"
    assert files_in(tmp_path) == others | {config, checkout / "arguments"}
    assert config.read_text(encoding="utf-8") == 'execute_notebooks: "off"\n'
    arguments = (checkout / "arguments").read_text(encoding="utf-8")
    *_, given_config, option, given_folder = arguments.splitlines()
    assert option == "--path-output" and not given_folder.startswith("-")
    assert (checkout / given_config).resolve() == config
    assert (checkout / given_folder).resolve() == folder


@pytest.mark.parametrize("options", [[], ["--environment-overrides"]])
def test_out_is_not_taken_from_the_environment(options, checkout):
    precious = write(checkout / "other/_build/precious")
    assert make(checkout, *options, "site", OUT="other").returncode == 0
    assert precious.exists() and (checkout / "_build/stored.yml").exists()


@pytest.mark.parametrize("out", ["", " "])
def test_an_empty_out_is_refused(out, checkout):
    """A dry run, since a Makefile that accepted it would remove /_build."""
    result = make(checkout, "--dry-run", "site", f"OUT={out}")
    assert result.returncode != 0 and "OUT must name a folder" in result.stderr
    assert "rm " not in result.stdout


@pytest.mark.parametrize("name", ["my python", "it's", 'a"b"', "a$x"])
@pytest.mark.parametrize("tilde", [False, True])
def test_python_may_have_any_path(name, tilde, checkout, tmp_path):
    python = write(tmp_path / name / "python3", PYTHON)
    result = make(checkout, "env", f"PYTHON={'~' if tilde else tmp_path}/{name}/python3")
    assert result.returncode == 0, result.stderr
    assert (checkout / "made-by").read_text(encoding="utf-8") == str(python)


@pytest.mark.parametrize(
    ("minor", "is_allowed"), [(10, False), (11, True), (14, True), (15, False)]
)
def test_a_python_without_wheels_is_refused_before_pip_starts(minor, is_allowed, checkout):
    """The stand-in gives the Makefile's question to the real Python, with another version."""
    pretend = f'"import sys; sys.version_info = (3, {minor}, 0); $2"'
    asked = f'  *version_info*) exec "{sys.executable}" -c {pretend} ;;\nesac'
    python = write(checkout / "python3", PYTHON.replace("esac", asked))
    result = make(checkout, "env", f"PYTHON={python}")
    assert (result.returncode == 0) == (checkout / "made-by").exists() == is_allowed
    assert ("Python 3.11 to 3.14" in result.stderr) != is_allowed


@pytest.fixture
def calls(checkout):
    """The commands that the environment's programs were given, each as a list of words."""
    recorder = '#!/bin/sh\n(IFS="|"; printf "%s\\n" "${0##*/}|$*") >> calls\n'
    for name in ("python", "jupyter-book", "jupyter-lab"):
        write(checkout / ".venv/bin" / name, recorder)
    write(checkout / "requirements-lab.txt")

    def read():
        lines = (checkout / "calls").read_text(encoding="utf-8").splitlines()
        return [line.split("|") for line in lines]

    return read


@pytest.mark.parametrize(
    ("goals", "config"),
    [(["pdf"], "stored.yml"), (["book", "pdf"], "cached.yml"), (["pdf", "book"], "cached.yml")],
)
def test_pdf_prints_the_one_site_that_was_just_built(goals, config, checkout, calls):
    assert make(checkout, *goals, "OUT=it's a $ite").returncode == 0
    *before, build, printing = calls()
    executing = ["python", "-m", "booktools.ahead", "it's a $ite/_build/.jupyter_cache"]
    assert before == [executing] * ("book" in goals)
    assert build[-3:] == [f"it's a $ite/_build/{config}", "--path-output", "it's a $ite/"]
    assert printing == ["python", "-m", "booktools.pdf", "it's a $ite/_build/html"]


def test_jupyterlab_is_installed_once_and_only_for_lab(checkout, calls):
    for goal in ("site", "lab", "lab"):
        assert make(checkout, goal, "LAB_OPTIONS=--no-browser").returncode == 0
    _, install, *starts = calls()
    assert install[-2:] == ["-r", "requirements-lab.txt"]
    assert starts == [["jupyter-lab", "--no-browser", "chapters/start.ipynb"]] * 2


def test_refresh_takes_awkward_names_and_patterns(checkout, calls):
    write(checkout / "rough-1.ipynb")
    assert make(checkout, "refresh", "NOTEBOOKS=it's.ipynb a;$b.ipynb rough-*").returncode == 0
    assert calls()[0][3:] == ["it's.ipynb", "a;$b.ipynb", "rough-1.ipynb"]
