"""The global names that notebook cells bind and read, found without running them."""

import ast
import builtins
import symtable
from typing import NamedTuple

from booktools.lessons import is_visible


class Binding(NamedTuple):
    """What a cell binds to a name."""

    module: str | None = None  # where it is imported from, if it is
    reads: frozenset[str] = frozenset()  # the global names that it reads when it is called


class Names(NamedTuple):
    """Those of one cell."""

    bound: dict[str, Binding]
    read_now: set[str]  # as the cell runs, and before it has bound them
    read: set[str]  # anywhere, also inside its functions


def _globals_in(scope):
    """The symbols of this scope and of those inside it that are global."""
    found = [symbol for symbol in scope.get_symbols() if symbol.is_global()]
    return found + [symbol for inner in scope.get_children() for symbol in _globals_in(inner)]


class _AsGenerators(ast.NodeTransformer):
    """From Python 3.12 on, only this kind of comprehension has a symbol table of its own."""

    def visit_ListComp(self, node):
        return self.generic_visit(ast.GeneratorExp(node.elt, node.generators))

    visit_SetComp = visit_ListComp

    def visit_DictComp(self, node):
        pair = ast.Tuple([node.key, node.value], ast.Load())
        return self.generic_visit(ast.GeneratorExp(pair, node.generators))


def names(source):
    found = Names(bound={}, read_now=set(), read=set())
    for statement in _AsGenerators().visit(ast.parse(source)).body:
        symbols = _globals_in(symtable.symtable(ast.unparse(statement), "cell", "exec"))
        bound = {s.get_name() for s in symbols if s.is_assigned() or s.is_imported()}
        read = {s.get_name() for s in symbols if s.is_referenced()}
        if isinstance(statement, ast.AugAssign):
            read |= bound
        elif hasattr(statement, "body"):  # a loop, say, reads the names that it binds
            read -= bound

        found.read.update(read)
        binding = Binding()
        if isinstance(statement, ast.Import | ast.ImportFrom):
            binding = Binding(module=getattr(statement, "module", ""))
        elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
            binding = Binding(reads=frozenset(read))
        else:
            found.read_now.update(read - found.bound.keys())
        found.bound.update(dict.fromkeys(bound, binding))
    return found


def _with_indirect(read, bindings):
    """These names, and all that are read by calling them."""
    more = read.union(*(bindings[name].reads for name in read & bindings.keys()))
    return read if more == read else _with_indirect(more, bindings)


def _rebound(found, in_view):
    """The names to which a cell gives a new value. Importing one again does not."""
    return {
        name
        for name, binding in found.bound.items()
        if binding.module is None or in_view.get(name) != binding
    }


def borrowed_names(cells):
    """The names that a visible cell takes from a hidden one, another solution, or nowhere.

    That includes a visible name which a hidden cell has rebound since. The page would then
    show results that its own code does not give.
    """
    borrowed = set()
    in_view = dict.fromkeys(dir(builtins), Binding())  # those whose latest value a reader has
    solution_binds = set()
    for cell in cells:
        lost = set()
        if cell.cell_type == "markdown":
            if "{solution-end}" in cell.source:
                lost = solution_binds
            if "{solution-start}" in cell.source:
                solution_binds = set()
        elif is_visible(cell):
            found = names(cell.source)
            borrowed |= found.read_now - in_view.keys()
            solution_binds |= _rebound(found, in_view)
            in_view |= found.bound
            borrowed |= _with_indirect(found.read, in_view) - in_view.keys()
        else:
            lost = _rebound(names(cell.source), in_view)
        in_view = {name: binding for name, binding in in_view.items() if name not in lost}
    return borrowed
