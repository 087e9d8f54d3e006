"""Imports run one way, and the book uses only public names."""

import ast
import re
from importlib.util import resolve_name

import nbformat
import pytest
from helpers import ROOT

import mvapprox as mv
from mvapprox._runtime.compiling import compiled_files

PACKAGE = ROOT / "mvapprox"
# From the top down, as the package's docstring lists them.
LINES = [line.strip().split(", ") for line in mv.__doc__.split("::")[1].strip().splitlines()]
HEIGHT = {name: -i for i, line in enumerate(LINES) for name in line}
MODELS = {"_finance.heston", "_finance.bergomi"}
WITHOUT_MODELS = {"_finance.calibration", "_finance.chains"}
SOURCES = {path: path.read_text(encoding="utf-8") for path in sorted(PACKAGE.rglob("*.py"))}


def imports(path, source):
    """The dotted names that a file imports from the package, within functions too."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        yield from (name for name in names if name.split(".")[0] == "mvapprox")


def part(dotted):
    """The line's entry that holds a dotted name, or None for the package's own top."""
    name = dotted.removeprefix("mvapprox.") + "."
    return next((entry for entry in HEIGHT if name.startswith(entry + ".")), None)


def forbidden(path, source):
    """What a file imports from its own line or above. Fits and chains may not import a model."""
    own = part(".".join(path.relative_to(ROOT).with_suffix("").parts))
    targets = {part(name) for name in imports(path, source)} - {own}
    found = {name for name in targets if name is None or HEIGHT[name] >= HEIGHT[own]}
    return found | (targets & MODELS if own in WITHOUT_MODELS else set())


def climbs(source):
    """Whether a relative import leaves its folder."""
    nodes = ast.walk(ast.parse(source))
    return any(isinstance(node, ast.ImportFrom) and node.level > 1 for node in nodes)


def test_no_import_runs_upward():
    tops = {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}
    assert not list(
        imports(PACKAGE / "_finance/__init__.py", SOURCES[PACKAGE / "_finance/__init__.py"])
    )
    for path in SOURCES.keys() - tops - {PACKAGE / "_finance/__init__.py"}:
        assert part(".".join(path.relative_to(ROOT).with_suffix("").parts)), f"{path} is on no line"
        assert not forbidden(path, SOURCES[path]), path


@pytest.mark.parametrize(
    ("folder", "line"),
    [
        ("_volterra", "from mvapprox._finance.options import black"),
        ("_volterra", "def f():\n    from mvapprox.paper import riccati"),
        ("_volterra", "from mvapprox import rules"),
        ("_volterra", "from mvapprox import RoughHeston"),
        ("_volterra", "import mvapprox"),
        ("_base", "from mvapprox._runtime import threads"),
        ("_finance/heston", "from mvapprox._finance.bergomi.model import RoughBergomi"),
        ("_finance/options", "from mvapprox._finance.model import Model"),
        ("_finance/calibration", "from mvapprox._finance.heston.model import RoughHeston"),
    ],
)
def test_an_upward_or_sideways_import_is_noticed(folder, line):
    assert forbidden(PACKAGE / folder / "new.py", line)


def test_no_scheme_of_rough_bergomi_imports_another():
    schemes = {"projected", "matched", "frozen"}
    for scheme in schemes:
        paths = list((PACKAGE / "_finance/bergomi" / scheme).glob("*.py"))
        used = {word for p in paths for name in imports(p, SOURCES[p]) for word in name.split(".")}
        assert used & schemes == {scheme}


def test_imports_across_folders_are_absolute():
    assert climbs("from .._base import checks")
    assert [path for path, source in SOURCES.items() if climbs(source)] == []


def test_each_folder_names_its_files():
    """Its docstring is the reader's guide, so a new file must appear there."""
    for guide in PACKAGE.glob("*/**/__init__.py"):
        for path in guide.parent.glob("*.py"):
            assert path == guide or f"`{path.stem}`" in SOURCES[guide], path


def test_the_cache_key_covers_all_that_is_compiled():
    """A file that compiles is in the key, and takes no constant from a file that is not."""
    keyed = {path.resolve() for path in compiled_files()}
    imported = {path: set(imports(path, source)) for path, source in SOURCES.items()}
    compiling = [path for path in SOURCES if any(".compiling." in name for name in imported[path])]
    assert compiling
    types = ("Array", "Bits", "Complex", "Indices", "Records")
    aliases = {f"mvapprox._base.checks.{name}" for name in types}
    for path in compiling:
        assert path.resolve() in keyed
        for name in imported[path] - aliases:
            assert ROOT.joinpath(*name.split(".")[:-1]).with_suffix(".py").resolve() in keyed


def test_the_book_imports_no_private_name():
    private = re.compile(r"\b(mv|mvapprox)(\.\w+)*(\.| import )_[a-z]")
    assert private.search("from mvapprox import _step") and private.search("mv.rules._search")
    for path in (ROOT / "chapters").rglob("*.py"):
        assert not private.search(path.read_text(encoding="utf-8")), path
    for path in (ROOT / "chapters").glob("*.ipynb"):
        assert not any(private.search(c.source) for c in nbformat.read(path, 4).cells), path
