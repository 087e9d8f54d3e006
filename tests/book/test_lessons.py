"""What a page shows is a whole program, and its parameters can be changed.

Most of this reads the code without running it. `make lessons` runs every lesson.
"""

import ast
import re
import sys

import nbformat
import pytest
from booktools import lessons
from booktools.refresh import refresh
from cell_names import borrowed_names, names
from helpers import ROOT

NOTEBOOKS = sorted((ROOT / "chapters").glob("*.ipynb"))
WITHOUT_CODE = {"explorer", "report", "appendix-tables"}
WITHOUT_PARAMETERS = WITHOUT_CODE | {"start", "recipes"}
LESSONS = [path for path in NOTEBOOKS if path.stem not in WITHOUT_PARAMETERS]
QUICKEST = ["primer", "gaussian-quadrature", "theorem-bounds"]
ALWAYS_ALLOWED = {"mvapprox", "numpy", "scipy", "matplotlib", "mpmath", *sys.stdlib_module_names}


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def code(path, only=lambda cell: True):
    return [c for c in nbformat.read(path, 4).cells if c.cell_type == "code" and only(c)]


def from_parameters(path):
    """The code cells, from that of the parameters on."""
    cells = code(path)
    return cells[["parameters" in lessons.tags(cell) for cell in cells].index(True) :]


def nodes(cells, kind):
    trees = [ast.parse(cell.source) for cell in cells]
    return [node for tree in trees for node in ast.walk(tree) if isinstance(node, kind)]


@each(NOTEBOOKS)
class TestEveryNotebook:
    def test_a_visible_cell_needs_no_hidden_one(self, path):
        assert borrowed_names(nbformat.read(path, 4).cells) == set()

    def test_visible_cells_import_only_the_packages_that_the_page_names(self, path):
        visible = code(path, lessons.is_visible)
        modules = [alias.name for node in nodes(visible, ast.Import) for alias in node.names]
        modules += [node.module for node in nodes(visible, ast.ImportFrom)]
        packages = {module.split(".")[0] for module in modules} - ALWAYS_ALLOWED

        opening = nbformat.read(path, 4).cells[0].source.split("\n## ")[0]
        named = " ".join(re.findall(r"`pip install ([^`]+)`", opening)).split()
        assert packages <= set(named) - {"booktools"}

    def test_visible_cells_use_nothing_private(self, path):
        attributes = nodes(code(path, lessons.is_visible), ast.Attribute)
        assert not [node.attr for node in attributes if re.match("_[a-z]", node.attr)]

    def test_every_assertion_is_a_check(self, path):
        """A bare one would stop a reader who changes a parameter, and `python -O` drops it."""
        assert [ast.unparse(node) for node in nodes(code(path), ast.Assert)] == []

    def test_a_page_that_is_no_lesson_shows_no_code(self, path):
        assert bool(code(path, lessons.is_visible)) == (path.stem not in WITHOUT_CODE)


@each(LESSONS)
class TestEveryLesson:
    def test_the_first_code_in_view_is_the_one_cell_of_parameters(self, path):
        tagged = code(path, lambda cell: "parameters" in lessons.tags(cell))
        assert tagged == code(path, lessons.is_visible)[:1]

    def test_each_parameter_is_explained_and_has_a_plain_value(self, path):
        source = from_parameters(path)[0].source
        for line in filter(None, source.splitlines()):
            assert re.fullmatch(r"(\w+ = [^#]+  )?# .+", line), line
        assert not names(source).read_now

    def test_each_stated_range_holds_the_stored_value(self, path):
        values = {}
        exec(from_parameters(path)[0].source, values)
        stated = lessons.ranges(nbformat.read(path, 4))
        assert stated and ("H" in stated or "H" not in values)
        for name, ends in stated.items():
            assert eval(ends.low) <= values[name] <= eval(ends.high), name

    def test_the_checks_know_every_parameter(self, path):
        values = {}
        exec(from_parameters(path)[0].source, {}, values)
        calls = nodes(from_parameters(path)[1:2], ast.Call)
        (call,) = [call for call in calls if ast.unparse(call.func) == "parameters.stored"]
        assert {word.arg: eval(ast.unparse(word.value)) for word in call.keywords} == values

    def test_each_parameter_is_used_and_never_rebound(self, path):
        others = code(path, lambda cell: "parameters" not in lessons.tags(cell))
        others = [names(cell.source) for cell in others]
        for name in names(from_parameters(path)[0].source).bound:
            assert not any(name in cell.bound for cell in others), f"{name} is rebound"
            assert any(name in cell.read for cell in others), f"{name} is not used"


@pytest.mark.parametrize("way", lessons.WAYS)
@pytest.mark.parametrize("name", QUICKEST)
@pytest.mark.slow
def test_a_lesson_runs_when_it_is_copied_or_changed(name, way):
    assert lessons.faults(ROOT / f"chapters/{name}.ipynb", way) == []


def cells(*sources):
    """Cells from text. A hidden one starts with "hidden: ", and a brace starts Markdown."""

    def cell(source):
        if source.startswith("{"):
            return nbformat.v4.new_markdown_cell(source)
        tags = ["remove-input"] * source.startswith("hidden: ") + ["parameters"] * ("try" in source)
        return nbformat.v4.new_code_cell(source.removeprefix("hidden: "), metadata={"tags": tags})

    return [cell(source) for source in sources]


SOLUTION = ["{solution-start}", "a = 1", "{solution-end}"]


@pytest.mark.parametrize(
    ("sources", "borrowed"),
    [
        (["a = 1", "hidden: b = a", "print([b for b in [a]])"], ""),
        (["import re", "hidden: import re", "re"], ""),
        (["hidden: a = 1", "a = 2\nprint(a)"], ""),
        (["hidden: a = 1", "a += 1"], "a"),
        (["hidden: import re", "re"], "re"),
        (["hidden: a = 1", "def f():\n    return a"], "a"),
        (["a = 1", "hidden: for a in [2]: pass", "print(a)"], "a"),
        (["a = 1\ndef f(): return a\ndef g(): return f()", "hidden: a = 2", "g()"], "a"),
        ([*SOLUTION, "{solution-start}", "print(a)"], "a"),
    ],
)
def test_each_way_to_borrow_a_name_is_found(sources, borrowed):
    assert borrowed_names(cells(*sources)) == set(borrowed.split())


def test_each_fault_of_a_run_is_found(tmp_path):
    path = tmp_path / "a.ipynb"
    sources = [
        "H = 0.1  # try 0.05 to 0.4",
        "values = [1]",
        "hidden: values.append(2)",
        "print(values)",
        "import booktools",
        "hidden: print({0.1: 1}[H])",
        "hidden: if H < 0.2: display({'image/png': ''}, raw=True)",
        "hidden: print(1 if H < 0.2 else float('nan'))",
        "hidden: if H > 0.2: import warnings; warnings.warn('rough')",
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells(*sources)), path)
    refresh(path)

    for way, faults in {
        "copied": [r"prints '\[1\]", "booktools"],
        "high": ["KeyError", "figure", "nan", "warns", "no visible cell prints a new result"],
    }.items():
        for fault, found in zip(faults, lessons.faults(path, way), strict=True):
            assert re.search(fault, found)
