"""What a page shows is a whole program, and its parameters can be changed.

Most of this reads the code without running it. `make lessons` runs every lesson.
"""

import ast
import re
import sys

import nbformat
import pytest
from booktools import lessons
from cell_names import borrowed_names, names
from helpers import ROOT

NOTEBOOKS = sorted((ROOT / "chapters").glob("*.ipynb"))
WITHOUT_CODE = {"explorer", "report", "appendix-tables"}
WITHOUT_PARAMETERS = WITHOUT_CODE | {"start", "recipes"}
LESSONS = [path for path in NOTEBOOKS if path.stem not in WITHOUT_PARAMETERS]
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
