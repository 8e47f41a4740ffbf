"""Wording shared by errors and warnings."""

import difflib
import functools
import inspect
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

#: A warning never blames these files. A cached property is called from ``functools``.
_OWN_FILES = (os.path.dirname(os.path.dirname(__file__)), functools.__file__)


_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


@contextmanager
def quiet() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Hold back the warnings of fits that are only trials, in the list that this yields.

    If an error ends the trials, the warnings are given after all, since they may name its cause.
    """
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    failed = True
    try:
        yield held
        failed = False
    finally:
        _HELD.reset(token)
        for message, category in held if failed else ():
            warn(message, category)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Give each warning only once, at the end of work that reads the same rows several times."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
        for message, category in dict.fromkeys(held):
            warn(message, category)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and blame the first caller outside this package."""
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_FILES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "3 rows"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def some_rows(positions: Any, most: int = 5) -> str:
    """List the first few row positions, counted from 0."""
    rows = np.sort(np.asarray(positions).ravel())
    listed = ", ".join(str(row) for row in rows[:most])
    rest = f" and {len(rows) - most} more" if len(rows) > most else ""
    return f"row{'' if len(rows) == 1 else 's'} {listed}{rest}"


def quoted(names: Iterable[Any]) -> str:
    """List names, each in quotes."""
    return ", ".join(repr(str(name)) for name in names)


def separator_hint(header: str) -> str:
    """Return a sentence if a column's name is the whole header line of a file, and else ""."""
    for separator in (";", "\t", "|", ",", " "):
        if header.count(separator) >= 2:  # two coordinates and something to fit
            return (
                f"The column {header!r} seems to hold several. Read the file with its separator, "
                f"as in read_csv(..., sep={separator!r})."
            )
    return ""


def suggest(name: Any, known: Sequence[str]) -> str:
    """Return a sentence with the known names that are close to ``name``, or with all of them.

    If ``name`` is within the header of a file that was not split into columns, it says that.
    """

    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).rpartition("__")[2].strip().lower()

    wanted = plain(str(name))
    for other in known:
        # Commas and spaces are common within a name, so they count only in a lone column.
        separators = r"[;\t|,\s]" if len(known) == 1 else r"[;\t|]"
        parts = [plain(part).strip("\"'") for part in re.split(separators, other)]
        if wanted in parts and (hint := separator_hint(other)):
            return hint
    near = difflib.get_close_matches(wanted, [plain(other) for other in known])
    close = [other for other in known if plain(other) == wanted]
    close = close or [other for other in known if plain(other) in near]
    if close:
        return f"Close names: {quoted(close)}."
    return f"Choose from {quoted(known[:30])}{', ...' if len(known) > 30 else ''}."


def lookup(role: str, value: Any, named: Mapping[str, Any], base: type[T]) -> T:
    """Return the pluggable part that ``value`` is, or that it names in any letter case."""
    if isinstance(value, base):
        return value
    if isinstance(value, str):
        if value.lower() in named:
            return named[value.lower()]()
        raise ValueError(f"Unknown {role} {value!r}. {suggest(value, list(named))}")
    raise ValueError(
        f"{role} must be one of {quoted(named)} or a {base.__name__} instance, not {value!r}."
    )
