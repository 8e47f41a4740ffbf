"""The tags of OpenStreetMap, as different programs lay them out in a table.

pyrosm and OSMnx give a tag a column. OSMnx lists the values of the ways that it merged into an
edge. pyrosm keeps rarer tags as JSON in ``tags``, and GDAL most of them in ``other_tags``.
Geofabrik's shapefiles call the class ``fclass``, and abbreviate yes and no.
"""

import json
import re
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

#: The values of one tag of one way, in lower case. A way without the tag has none.
Values: TypeAlias = tuple[str, ...]

_BUNDLES = ("tags", "other_tags")
_GDAL_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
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
        self._ways, self.from_geofabrik = ways, "highway" not in ways and "fclass" in ways
        self._bundles = [list(map(_unbundled, ways[name])) for name in _BUNDLES if name in ways]

    def __getitem__(self, key: str) -> list[Values]:
        column = "fclass" if key == "highway" and self.from_geofabrik else key
        # A shapefile cuts names to ten letters.
        names = [
            name for name in (column, column.replace(":", "_"), column[:10]) if name in self._ways
        ]
        values = list(map(_values, self._ways[names[0]] if names else [None] * len(self._ways)))
        for bundles in self._bundles:
            values = [
                own or _values(tags.get(key)) for own, tags in zip(values, bundles, strict=True)
            ]
        return values


def _unbundled(bundle: Any) -> dict[str, Any]:
    if isinstance(bundle, str) and bundle.startswith("{"):
        with suppress(ValueError):
            bundle = json.loads(bundle)
    if isinstance(bundle, str):
        return dict(_GDAL_PAIR.findall(bundle))
    return bundle if isinstance(bundle, dict) else {}


def _values(cell: Any) -> Values:
    if cell is None:
        return ()
    if isinstance(cell, str):
        # A list that went through a file is text, such as "['30', '50']".
        parts = cell[1:-1].split(",") if cell.startswith("[") else re.split("[;|]", cell)
        return tuple(v for part in parts if (v := part.strip(" '\"").lower()) not in ("", "nan"))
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
