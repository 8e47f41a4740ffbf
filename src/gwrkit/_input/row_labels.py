"""The labels of the user's rows, which tables of results get back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gwrkit._optional import require
from gwrkit._typing import Array


@dataclass(frozen=True)
class RowLabels:
    """An index and a geometry, as plain arrays so that stored models outlive pandas versions."""

    index: list[Array] | None = None  # one array for each level
    index_names: list[Any] | None = None
    index_zones: list[str | None] | None = None  # the time zone of each level
    geometry: Array | None = None  # well-known binary
    crs: str | None = None

    @classmethod
    def of(cls, X: Any, geometry: Any) -> "RowLabels":
        """Return the labels of a user's table."""
        if not hasattr(getattr(X, "index", None), "nlevels"):
            return cls()
        levels = [X.index.get_level_values(i) for i in range(X.index.nlevels)]
        zones = [getattr(level, "tz", None) for level in levels]
        plain = [
            level.tz_convert(None) if zone else level
            for level, zone in zip(levels, zones, strict=True)
        ]
        return cls(
            [level.to_numpy(copy=True) for level in plain],
            list(X.index.names),
            [str(zone) if zone else None for zone in zones],
            None if geometry is None else geometry.to_wkb().to_numpy(dtype=object),
            None if geometry is None or geometry.crs is None else geometry.crs.to_wkt(),
        )

    def shapes(self) -> Any:
        """Return the geometry as shapely objects, or None."""
        return None if self.geometry is None else require("shapely", "geo").from_wkb(self.geometry)

    def frame(self, columns: Mapping[str, Array]) -> Any:
        """Return a DataFrame, or a GeoDataFrame if there is a geometry."""
        pandas = require("pandas", "pandas")
        frame = pandas.DataFrame(dict(columns))
        if self.geometry is not None:
            geopandas = require("geopandas", "geo")
            frame = geopandas.GeoDataFrame(frame, geometry=self.shapes(), crs=self.crs)
        if self.index and self.index_names and self.index_zones:
            levels = [
                pandas.Index(values, name=name).tz_localize("UTC").tz_convert(zone)
                if zone
                else pandas.Index(values, name=name)
                for values, name, zone in zip(
                    self.index, self.index_names, self.index_zones, strict=True
                )
            ]
            frame.index = levels[0] if len(levels) == 1 else pandas.MultiIndex.from_arrays(levels)
        return frame
