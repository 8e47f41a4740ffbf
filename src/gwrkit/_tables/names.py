"""The reader's names for columns, within the terms that a formula makes of those.

A term is read from left to right as *operands*, with brackets and operators between them. A name
counts only if it is a whole operand. A formula's terms have spaces around their operators, so
``area - lot`` has two operands, and ``area-lot`` is one column.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, Self

_SIGN = r"(?:\*\*|//|[<>=!]=|<<|>>|[-+*/%<>&|^~@])"
#: An operator in a term, and in a whole formula as the user typed it.
_IN_TERM, _IN_FORMULA = rf" {_SIGN} |\*\*", rf"\s*(?:%in%|{_SIGN}|:)\s*"
_LEVEL = r"\[(?P<level>.*?)\](?=:|$)"
_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
#: What follows a column whose method is called, as in ``area.abs()`` or ``date.dt.year``.
_METHOD = r"\.(?:dt|str|cat)\.|\.\w+\("
#: The brackets in a column's own name, as in ``size (area)``.
_ASIDE = r"(?<=\w) \([^()]*\)"
#: Joins the factors of a product, since a colon sets off a level.
_TIMES = " \N{MULTIPLICATION SIGN} "


class Listed(str):
    """Several terms in one cell, which reads as their names with commas between them."""

    __slots__ = ("terms",)
    terms: list[str]

    @classmethod
    def of(cls, terms: Iterable[str]) -> Self:
        listed = cls(", ".join(own := list(terms)))
        listed.terms = own
        return listed


def renamed(term: str, names: Mapping[Any, Any]) -> str:
    """Return a term with the reader's name for all of it, or else for each part that has one.

    The name of a category serves for each of its levels, whose own text is left as it is.
    """
    given = {str(key): str(name) for key, name in names.items()}
    if term in given:
        return given[term]
    if isinstance(term, Listed):
        return ", ".join(renamed(one, given) for one in term.terms)
    keys = sorted((key for key in given if key and key in term), key=len, reverse=True)
    pieces = list(_pieces(term, {key: given[key] for key in keys})) if keys else []
    return "".join(text for text, _ in pieces) if any(named for _, named in pieces) else term


def renamed_within(text: str, names: Mapping[Any, Any], terms: Iterable[str]) -> str:
    """Return some words, in which each of the ``terms`` is `renamed` as a whole.

    A key of ``names`` that stands outside those terms is replaced too, unless it is a function.
    """
    wholes = sorted({*terms, *map(str, names)} - {""}, key=len, reverse=True)
    pattern = rf"(?<!\w)(?:{'|'.join(map(re.escape, wholes))})(?![\w(])"
    return re.sub(pattern, lambda term: renamed(term[0], names), text) if names and wholes else text


def _pieces(term: str, names: Mapping[str, str]) -> Iterator[tuple[str, bool]]:
    """Yield a term piece by piece as a reader sees it, and whether each is one of the ``names``."""
    is_formula = re.search(r"^~|[\w)`]\s*~", re.sub(_LEVEL, "", term)) is not None
    spelt = {form: name for key, name in names.items() for form in _spellings(key, is_formula)}
    at = depth = 0
    while at < len(term):
        ending, other = _grammar(is_formula, in_code=depth > 0 or is_formula)
        for written, name in spelt.items():
            if term.startswith(written, at) and (end := ending.match(term, at + len(written))):
                level = end.groupdict().get("level")
                yield name if level is None else f"{name}: {level}", True
                at = end.end()
                break
        else:
            piece = other.match(term, at)
            assert piece is not None
            depth = max(depth + (piece[0] == "(") - (piece[0] == ")"), 0)
            yield _TIMES if piece[0] == ":" and not (depth or is_formula) else piece[0], False
            at = piece.end()


def _spellings(key: str, is_formula: bool) -> list[str]:
    """Return the ways to write a column as an operand. A term needs no ``C`` beside its level."""
    return [key, f"`{key}`"] + [f"C({key})"] * (not is_formula)


@cache
def _grammar(is_formula: bool, in_code: bool) -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return the patterns of what ends an operand, and of the next piece that has no name."""
    between = _IN_FORMULA if is_formula else _IN_TERM
    if in_code:
        between += r"|\s*[,)\[\]{}]\s*" if is_formula else r"|, ?|[)\[\]]"
        ending, skipped = rf"(?={between}|{_METHOD}|\s*$)", rf"{_STRING}|`[^`]*`|=|[(]"
        stop = rf"{between}|[(=]"
    else:
        between += r"|:(?! )"
        ending, skipped = rf"{_LEVEL}|(?={between}|{_METHOD}|$)", rf"{_LEVEL}|`[^`]*`|[(]"
        stop = rf"{between}|[(\[]"
    operand = rf".(?:{_ASIDE}|(?!{stop}).)*"
    other = rf"[)]|{skipped}|{between}|[-~ ]|{operand}"
    return re.compile(ending, re.DOTALL), re.compile(other, re.DOTALL)
