"""Names of columns that a file format can hold, and can tell apart."""

import re
from collections.abc import Iterable

#: The bytes in the name of a Shapefile's field.
_SHAPEFILE_BYTES = 10
#: Shorter beginnings leave more of those bytes to the term.
_ABBREVIATIONS = {"significant_": "sig_", "lower_": "lo_", "upper_": "up_", "coord_": "at_"}


def distinct(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Number the names that equal an earlier or a reserved one, but for letter case."""
    return _numbered(list(names), {name.casefold() for name in reserved}, None)


def for_shapefile(names: Iterable[str]) -> list[str]:
    """Return names of at most ten bytes, of letters, digits and underscores."""
    short = []
    for name in names:
        start = next((start for start in _ABBREVIATIONS if name.startswith(start)), "")
        name = _ABBREVIATIONS.get(start, "") + name.removeprefix(start)
        short.append(_cut(re.sub(r"\W+", "_", name) or "_", _SHAPEFILE_BYTES))
    return _numbered(short, {"geometry"}, _SHAPEFILE_BYTES)


def _numbered(names: list[str], taken: set[str], most: int | None) -> list[str]:
    wanted, chosen = {name.casefold() for name in names}, []
    for name in names:
        candidate, number = name, 1
        # A numbered name must not be one that a later column has by right.
        while candidate.casefold() in taken or (number > 1 and candidate.casefold() in wanted):
            number += 1
            ending = f"_{number}"
            candidate = (name if most is None else _cut(name, most - len(ending))) + ending
        taken.add(candidate.casefold())
        chosen.append(candidate)
    return chosen


def _cut(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")
