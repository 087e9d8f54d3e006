"""At the stored parameters each kind of check stops the tests and the build. At others, none."""

import shutil
import subprocess
import sys

import nbformat
import pytest
from booktools import ahead, checks, parameters, refresh, strict, tables
from helpers import ROOT
from nbclient.exceptions import CellExecutionError

# Each holds for x = 0.123, and not for 0.124.
KINDS = {
    "claim": "checks.claim('A', 'x is small', lambda x: x < 0.1235, ours=x, wrong=0.2)",
    "correction": "checks.correction('A', 'x is small', lambda x: x < 0.1235, ours=x, printed=0.2)",
    "table": "tables.compare('Table 1', 'x', ['N'], {'x': {1: x}}, {'x': {1: '0.123'}})",
    "typed": "checks.typed(x, '0.123', 'x')",
    "at_most": "checks.at_most(x - 1e-9, '0.123', 'x')",
    "at_least": "checks.at_least(x + 1e-9, '0.123', 'x')",
    "picture": "checks.expect(x < 0.1235, 'x lies below the line')",
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def run(monkeypatch):
    """Run a cell in a lesson that is stored with H = 0.1. Returns what the cell displays."""
    monkeypatch.setattr(parameters, "_lesson", parameters._lesson)  # restored afterwards

    def run(source, x, H=0.1):
        shown = []
        monkeypatch.setattr(checks, "display", lambda data, raw: shown.append(data))
        monkeypatch.setattr(tables, "display", lambda text: shown.append({"table": text.data}))
        variables = {"H": 0.1, "x": x, "checks": checks, "tables": tables}
        parameters.stored(variables, H=0.1)
        variables["H"] = H  # as when a reader runs only the cell of parameters again
        exec(source, variables)
        return shown

    return run


@each_kind
def test_at_the_stored_parameters_a_near_miss_raises_with_a_message(kind, run):
    assert not any(checks.NOTE in data for data in run(KINDS[kind], x=0.123))
    with pytest.raises(AssertionError, match=r"\bx\b"):
        run(KINDS[kind], x=0.124)


@each_kind
def test_at_other_parameters_it_shows_a_note_and_no_tick(kind, run):
    note, *others = run(KINDS[kind], x=0.124, H=0.2)
    text = note["text/markdown"]
    assert "parameters have changed" in text and "H = 0.2" in text and " x" in text.replace("*", "")
    assert "✓" not in text and checks.RECORD not in note
    assert others == [{"table": "| N | x |\n| ---: | ---: |\n| 1 | 0.124 |"}] * (kind == "table")


@pytest.mark.parametrize("kind", ["claim", "correction"])
def test_only_a_check_for_any_parameters_can_earn_its_mark_at_others(kind, run):
    general = KINDS[kind].removesuffix(")") + ", any_parameters=True)"

    def is_marked(source, x):
        (shown,) = run(source, x, H=0.2)
        return checks.RECORD in shown

    assert is_marked(general, x=0.123)
    assert not is_marked(general, x=0.124)
    assert not is_marked(general.replace("=0.2", "=0.1"), x=0.123)  # it rejects nothing
    assert not is_marked(KINDS[kind], x=0.123)


def test_work_for_the_stored_values_is_done_only_at_them(run):
    source = "if checks.applies('the 65th error'): {}[65]"
    with pytest.raises(KeyError):
        run(source, x=0)
    (note,) = run(source, x=0, H=0.1 + 1e-9)
    assert "the 65th error" in note["text/markdown"]


def write_lesson(path, check, x=0.123, H=0.1):
    """A lesson without output. Its check is in a cell that the page removes."""
    setup = "from booktools import checks, parameters, tables\nparameters.stored(globals(), H=0.1)"
    cells = [
        nbformat.v4.new_markdown_cell("# A lesson"),
        nbformat.v4.new_code_cell(f"H = {H}", metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(f"{setup}\nx = {x}\n{check}", metadata={"tags": ["remove-cell"]}),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def edit(path, old, new):
    """Change a notebook's code, and keep its stored output."""
    path.write_text(path.read_text(encoding="utf-8").replace(old, new, 1), encoding="utf-8")


def command(*words, folder):
    return subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)


@each_kind
def test_make_book_stops_at_a_failed_check(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONOPTIMIZE", "1" * (kind == "picture"))  # it removes assert statements
    lesson = write_lesson(tmp_path / "a.ipynb", KINDS[kind], x=0.124)
    with pytest.raises(CellExecutionError, match="AssertionError"):
        ahead.fill(tmp_path / "cache", [lesson])


def test_plain_pytest_fails_at_each_kind_of_check(tmp_path):
    """With the project's own settings. The checks pass first, and then x moves."""
    cells = [f"x = {x}\n{check}" for x in ("0.123", "0.123 + 0") for check in KINDS.values()]
    lesson = write_lesson(tmp_path / "a.ipynb", "")
    notebook = nbformat.read(lesson, 4)
    notebook.cells += map(nbformat.v4.new_code_cell, cells)
    nbformat.write(notebook, lesson)
    refresh.refresh(lesson)
    for _ in KINDS:
        edit(lesson, "0.123 + 0", "0.124")

    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    result = command("-m", "pytest", "a.ipynb", folder=tmp_path)
    assert f"{len(KINDS)} failed, {len(KINDS) + 2} passed" in result.stdout


@pytest.mark.parametrize(
    ("stored_H", "H", "x", "message"),
    [
        (0.1, 0.1, 0.123, None),
        (0.1, 0.1, 0.124, "This does not hold"),
        (0.1, 0.2, 0.123, "jupyter_execute/a.ipynb holds a note"),
        (0.2, 0.1, 0.123, "book/a.ipynb holds a note"),
    ],
    ids=["all is well", "a failed check", "changed parameters", "a stored note"],
)
def test_plain_jupyter_book_build_is_strict(stored_H, H, x, message, tmp_path):
    book = tmp_path / "book"
    for name in ("_config.yml", "chapters/references.bib", "chapters/templates/run-notebook.html"):
        (book / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, book / name)
    edit(book / "_config.yml", "    - booktools.downloads\n", "")  # there is no library to pack
    (book / "_toc.yml").write_text("format: jb-book\nroot: a\n")

    lesson = write_lesson(book / "a.ipynb", KINDS["claim"], H=stored_H)
    refresh.refresh(lesson)
    assert bool(strict.notes(lesson)) == (stored_H != 0.1)
    edit(lesson, f'"H = {stored_H}"', f'"H = {H}"')
    edit(lesson, "x = 0.123", f"x = {x}")

    build = "from jupyter_book.cli.main import main; main()"
    result = command("-c", build, "build", ".", folder=book)
    assert (result.returncode == 0) == (message is None), result.stderr
    assert (message or "") in (result.stdout + result.stderr).replace("\\", "/")


def test_a_kernel_starts_without_a_warning(tmp_path, capfd):
    refresh.refresh(write_lesson(tmp_path / "a.ipynb", ""))
    assert capfd.readouterr().err == ""
