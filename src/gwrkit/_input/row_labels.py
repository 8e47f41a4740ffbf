"""The labels of the user's rows, which tables of results get back."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from gwrkit._input.values import defines
from gwrkit._support.optional import require
from gwrkit._support.typing import Array


@dataclass(frozen=True)
class RowLabels:
    """An index and a geometry, as plain arrays so that stored models outlive pandas versions.

    The lists have an entry for each level of the index.
    """

    index: list[Array] | None = None
    index_names: list[Any] | None = None
    index_zones: list[Any] | None = None  # a time zone's name, or the zone itself
    geometry: Array | None = None  # well-known binary
    crs: str | None = None
    index_types: list[dict[str, Any]] | None = None  # what NumPy cannot hold of a level's dtype
    multi_index: bool = False  # needed only to tell one of a single level

    @classmethod
    def of(cls, X: Any, geometry: Any) -> "RowLabels":
        """Return the labels of a user's table."""
        if not defines(X, "iloc"):
            return cls()
        # Without names, since pandas takes the number of a level for its name if it can.
        index = X.index.set_names([None] * X.index.nlevels)
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        zones = [getattr(level.dtype, "tz", None) for level in levels]
        plain = [
            level.tz_convert(None) if zone else level
            for level, zone in zip(levels, zones, strict=True)
        ]
        return cls(
            index=[level.to_numpy(copy=True) for level in plain],
            index_names=list(X.index.names),
            index_zones=list(map(_zone_of, zones)),
            geometry=None if geometry is None else geometry.to_wkb().to_numpy(dtype=object),
            crs=None if geometry is None or geometry.crs is None else geometry.crs.to_wkt(),
            index_types=list(map(_type_of, plain)),
            multi_index=defines(index, "levels"),
        )

    def shapes(self) -> Any:
        """Return the geometry as shapely objects, or None."""
        return None if self.geometry is None else require("shapely", "geo").from_wkb(self.geometry)

    def pandas_index(self) -> Any:
        """Return the index, or None if the rows had none."""
        if not (self.index and self.index_zones):
            return None
        types = self.index_types or [{}] * len(self.index)
        levels = list(map(_level, self.index, self.index_zones, types))
        several = self.multi_index or len(levels) > 1
        index = require("pandas", "pandas").MultiIndex.from_arrays(levels) if several else levels[0]
        return index.set_names(self.index_names)

    def frame(self, columns: Mapping[str, Array]) -> Any:
        """Return a DataFrame, or a GeoDataFrame if there is a geometry."""
        frame = require("pandas", "pandas").DataFrame(dict(columns))
        if self.geometry is not None:
            geopandas = require("geopandas", "geo")
            frame = geopandas.GeoDataFrame(frame, geometry=self.shapes(), crs=self.crs)
        if (index := self.pandas_index()) is not None:
            frame.index = index
        return frame


def _zone_of(zone: Any) -> Any:
    """Return a time zone's name if pandas makes the same zone of it, and else the zone."""
    return zone.key if isinstance(zone, ZoneInfo) and zone.key else zone


def _type_of(level: Any) -> dict[str, Any]:
    dtype = level.dtype
    if hasattr(dtype, "categories"):
        return {"categories": dtype.categories.to_numpy(), "ordered": dtype.ordered}
    return {"dtype": str(dtype)}


def _level(values: Array, zone: Any, kind: dict[str, Any]) -> Any:
    """Rebuild one level of an index, as far as this version of pandas knows its type."""
    pandas = require("pandas", "pandas")
    if "categories" in kind:
        return pandas.CategoricalIndex(values, **kind)
    level = pandas.Index(values, tupleize_cols=False)
    if kind.get("dtype", "str") != "str":  # which pandas 2 does not have, and pandas 3 infers
        with suppress(TypeError, ValueError, NotImplementedError):
            level = level.astype(kind["dtype"])
    if isinstance(zone, str) and zone.startswith("tzfile('"):  # as format 1 wrote dateutil's
        zone = "dateutil/" + zone.split("'")[1].rpartition("zoneinfo/")[2]
    return level.tz_localize("UTC").tz_convert(zone) if zone else level
