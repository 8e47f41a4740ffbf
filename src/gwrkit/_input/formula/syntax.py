"""One factor of a formula, such as ``log(area)``, as it is written.

Only the formula's own text is run. A column reaches that code under a made-up name, so whatever it
is called, it can neither be run nor hide a function.
"""

import ast
from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

from gwrkit._input.formula.advice import check_code, refuse_unreadable
from gwrkit._input.formula.functions import TYPES, called
from gwrkit._input.formula.scanning import as_python, column_named


class Factor(NamedTuple):
    """A column, or some code in which ``_0``, ``_1`` and so on stand for its ``columns``."""

    name: str
    code: str | None
    columns: tuple[str, ...]
    coding: str | None = None  # of a factor in ``C``: the code of a dict of its other arguments

    @classmethod
    def of_column(cls, name: str, coding: str | None = None) -> "Factor":
        return cls(name, None, (name,), coding)

    @classmethod
    def parsed(cls, source: str, known: Sequence[str]) -> "Factor":
        """Read a factor. Its columns may include names that are not ``known``."""
        try:
            tree = ast.parse(as_python(source, known), mode="eval").body
        except SyntaxError as error:
            refuse_unreadable(source, error)
        check_code(tree, source, known)
        coding = None
        if isinstance(tree, ast.Call) and called(tree) == "C":
            coding = _coding(tree)
            tree = tree.args[0]
        elif called(tree) == "hashed":  # whose numbers only name its bins
            coding = "{}"
        renamer = _Renamer(known)
        tree, columns = renamer.visit(tree), renamer.columns
        if not columns:
            raise ValueError(f"The formula's {source!r} uses no column of the table. Take it out.")
        if isinstance(tree, ast.Name):
            return cls.of_column(columns[0], coding)
        return cls(_name(tree, columns), ast.unparse(tree), tuple(columns), coding)


def alias(position: int) -> str:
    """Return the variable that stands for one of a factor's columns."""
    return f"_{position}"


def _coding(node: ast.Call) -> str:
    given = dict(zip(["contrasts", "third argument"], node.args[1:], strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    return ast.unparse(ast.Dict([ast.Constant(key) for key in given], list(given.values())))


def _name(tree: ast.expr, columns: list[str]) -> str:
    """Return some code with the names of its columns in place of their variables."""
    names = {alias(i): column for i, column in enumerate(columns)}
    tree = deepcopy(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return ast.unparse(tree)


class _Renamer(ast.NodeTransformer):
    """Replaces each column in some code by its variable."""

    def __init__(self, known: Sequence[str]) -> None:
        self._known = known
        self.columns: list[str] = []

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = called(node)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._alias(str(node.args[0].value))
        if name is None:
            return self.generic_visit(node)
        node.args = list(map(self.visit, node.args))
        node.keywords = list(map(self.visit, node.keywords))
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        is_numpy = isinstance(node.value, ast.Name) and node.value.id == "np"
        return node if is_numpy else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id in TYPES and node.id not in self._known else self._alias(node.id)

    def _alias(self, name: str) -> ast.Name:
        name = column_named(name, self._known) or name
        if name not in self.columns:
            self.columns.append(name)
        return ast.Name(alias(self.columns.index(name)))
