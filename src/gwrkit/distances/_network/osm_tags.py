"""The tags of OpenStreetMap, as different programs lay them out in a table.

pyrosm and OSMnx give a tag a column. OSMnx lists the values of the ways that it merged into an
edge. pyrosm keeps rarer tags as JSON in ``tags``, and GDAL most of them in ``other_tags``.
Geofabrik's shapefiles call the class ``fclass``, and abbreviate yes and no. Any shapefile cuts
names to ten letters, and text to 254.
"""

import ast
import json
import re
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from gwrkit._support.typing import Array

#: The values of one tag of one way, in lower case. A way without the tag has none.
Values: TypeAlias = tuple[str, ...]

NO = ("no", "false", "0", "f")

_BUNDLES = ("tags", "other_tags", "all_tags")
_SHAPEFILE_LETTERS = 10
#: A list that went through a file is text: "['a', 'b']", "['a' 'b']", or GDAL's "(2:a,b)".
_LIST = re.compile(r"\[(.*)\]|\(\d+:(.*)\)", re.DOTALL)
_BETWEEN_ITEMS = re.compile(r",|'\s+'")
#: A missing value that was turned into text. In lower case, "none" is a speed limit.
_MISSING = ("", "nan", "NaN", "None", "<NA>", "null", "NULL")
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"(?:=>|: ?)"((?:[^"\\]|\\.)*)"')
_SPEED = re.compile(r"(\d+(?:\.\d+)?) *(km/h|kmh|kph|mph|knots)?")
_ZONE = re.compile(r"zone:?(\d+)$")
_KM_AN_HOUR = {"mph": 1.609344, "knots": 1.852}
#: The usual km/h of the limits that are given by name, such as "FI:urban".
_NAMED_LIMITS = {
    "walk": 6.0,
    "living_street": 15.0,
    "bicycle_road": 30.0,
    "urban": 50.0,
    "nsl_restricted": 48.0,
    "rural": 80.0,
    "nsl_single": 97.0,
    "trunk": 100.0,
    "nsl_dual": 113.0,
    "motorway": 120.0,
    "none": 130.0,
}
#: These say that there is no fixed limit to read. Geofabrik writes a missing one as 0.
_NO_LIMIT_GIVEN = ("0", "signals", "variable", "default", "unknown")


class Tags:
    """The tags of a table of ways. ``tags[key]`` has the `Values` of each way."""

    def __init__(self, ways: Any) -> None:
        self._ways = ways
        self._columns = {str(name).lower(): name for name in ways.columns}
        self._columns |= {name: name for name in ways.columns if isinstance(name, str)}
        self.from_geofabrik = "fclass" in self._columns
        bundles = [ways[self._columns[name]] for name in _BUNDLES if name in self._columns]
        names = {*self._columns, *ways.index.names}
        is_graph = "osmid" in names and ("reversed" in names or {"u", "v"} <= names)
        self.from_osmnx = is_graph and not bundles  # pyrosm's graphs keep their tags
        self._bundles = [list(map(_unbundled, bundle)) for bundle in bundles]
        #: The ways whose bundle of tags was cut off.
        self.cut_short = np.zeros(len(ways), dtype=bool)
        for bundle in bundles:
            self.cut_short |= np.array(list(map(_is_cut_short, bundle)), dtype=bool)

    def __getitem__(self, key: str) -> list[Values]:
        values = self.unsplit(key)
        parts = {own: split(own) for own in set(values)}
        return [parts[own] for own in values]

    def unsplit(self, key: str) -> list[Values]:
        """Return the values of each way, with those such as "a;b" still whole."""
        column = self._column(key)
        if column is None and key == "highway":
            column = self._column("fclass")
        values = list(map(_values, [None] * len(self._ways) if column is None else column))
        for bundles in self._bundles:
            values = [
                own or _values(tags.get(key)) for own, tags in zip(values, bundles, strict=True)
            ]
        return values

    def has_column(self, key: str) -> bool:
        return self._column(key) is not None

    def _column(self, key: str) -> Any:
        plain = key.replace(":", "_")
        for name in (key, plain, key[:_SHAPEFILE_LETTERS], plain[:_SHAPEFILE_LETTERS]):
            if name in self._columns:
                return self._ways[self._columns[name]]
        return None


def has(tag: list[Values], *wanted: str) -> Array:
    """Return the ways that have any of some values."""
    return np.array([any(value in wanted for value in values) for values in tag], dtype=bool)


def split(values: Values) -> Values:
    """Return the parts of values such as "a;b"."""
    parts = (part.strip() for value in values for part in re.split("[;|]", value))
    return tuple(filter(None, parts))


def _unbundled(bundle: Any) -> dict[str, Any]:
    if isinstance(bundle, str) and bundle.startswith("{"):
        with suppress(ValueError):
            bundle = json.loads(bundle)
    if isinstance(bundle, str) and bundle.startswith("{'"):  # a dict that was turned into text
        with suppress(ValueError, SyntaxError):
            bundle = ast.literal_eval(bundle)
    if isinstance(bundle, str):
        return dict(_PAIR.findall(bundle))
    return bundle if isinstance(bundle, dict) else {}


def _is_cut_short(bundle: Any) -> bool:
    if not isinstance(bundle, str):
        return False
    if bundle.startswith("{"):
        return not bundle.rstrip().endswith("}")
    return bundle.startswith('"') and (
        bundle.endswith(",") or bool(_PAIR.sub("", bundle).strip(", "))
    )


def _values(cell: Any) -> Values:
    if cell is None:
        return ()
    if isinstance(cell, str):
        listed = _LIST.fullmatch(cell)
        items = _BETWEEN_ITEMS.split(listed[1] or listed[2] or "") if listed else [cell]
        return tuple(v.lower() for item in items if (v := item.strip(" '\"")) not in _MISSING)
    if isinstance(cell, bool | np.bool_):
        return ("yes" if cell else "no",)
    if isinstance(cell, int | float | np.number):
        return () if cell != cell else (f"{cell:g}",)
    if isinstance(cell, list | tuple | set | np.ndarray):
        return tuple(value for item in cell for value in _values(item))
    return ()  # pandas' NA


def speed_limit(values: Values) -> float | None:
    """Return the mean of some limits in km/h: NaN if none is given, and None if unreadable."""
    given = [value for value in values if value not in _NO_LIMIT_GIVEN]
    limits = [limit for value in given if (limit := _limit(value))]
    return float(np.mean(limits)) if limits else None if given else np.nan


def _limit(value: str) -> float | None:
    if number := _SPEED.fullmatch(value):
        return float(number[1]) * _KM_AN_HOUR.get(number[2], 1.0)
    if zone := _ZONE.search(value):
        return float(zone[1]) * (_KM_AN_HOUR["mph"] if value.startswith(("gb:", "uk:")) else 1.0)
    return _NAMED_LIMITS.get(value.rpartition(":")[2])
