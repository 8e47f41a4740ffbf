"""Which columns of ``X`` are coordinates, features and offsets."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from gwrkit._input.columns import Columns
from gwrkit._messages import counted, quoted, some_rows, suggest, warn
from gwrkit._optional import require
from gwrkit._typing import Array


class NewRows(NamedTuple):
    """The columns of a table at which a model predicts."""

    design: Array
    places: Array
    offset: Array


@dataclass(frozen=True)
class Layout:
    """The role of each column, by position."""

    names: list[str]
    named: bool
    coords: list[int]
    features: list[int]
    offset: int | None
    exposure: int | None
    geometry: int | None  # the position of the geometry, if it is among the coordinates
    crs: str | None
    intercept: bool

    @classmethod
    def of(
        cls, table: Columns, coords: Any, offset: Any, exposure: Any, intercept: bool
    ) -> "Layout":
        """Work out the layout from an estimator's parameters."""
        places = _coordinate_positions(table, coords)
        extra = [
            None if key is None else _position(table, key, role)
            for key, role in ((offset, "offset"), (exposure, "exposure"))
        ]
        taken = places + [position for position in extra if position is not None]
        twice = {table.names[position] for position in taken if taken.count(position) > 1}
        if twice:
            raise ValueError(f"{quoted(twice)} is used twice among coords, offset and exposure.")
        features = [
            j for j in range(len(table.names)) if j not in (*taken, table.geometry_position)
        ]
        if intercept and "intercept" in [table.names[j] for j in features]:
            raise ValueError(
                "X has a column named 'intercept', which is the name of the constant term. Rename "
                "it or, if it is a column of ones, drop it."
            )
        if not features and not intercept:
            raise ValueError("The model has no terms: X has no features, and fit_intercept=False.")
        geometry = table.geometry_position if table.geometry_position in places else None
        crs = (
            None if geometry is None or table.geometry.crs is None else table.geometry.crs.to_wkt()
        )
        return cls(
            table.names, table.named, places, features, extra[0], extra[1], geometry, crs, intercept
        )

    @property
    def term_names(self) -> list[str]:
        return ["intercept"] * self.intercept + [self.names[j] for j in self.features]

    @property
    def coord_names(self) -> list[str]:
        """The name of each coordinate. A geometry gives two."""
        return [
            name
            for j in self.coords
            for name in (("x", "y") if j == self.geometry else (self.names[j],))
        ]

    def design(self, table: Columns) -> Array:
        """Return the columns of the terms."""
        return np.column_stack(
            [np.ones(table.n)] * self.intercept + list(map(table.numbers, self.features))
        )

    def offsets(self, table: Columns) -> Array:
        """Return what is added to the linear predictor."""
        total = np.zeros(table.n) if self.offset is None else table.numbers(self.offset)
        if self.exposure is None:
            return total
        exposure = table.numbers(self.exposure)
        bad = np.flatnonzero(exposure <= 0)
        if len(bad):
            raise ValueError(
                f"The exposure {self.names[self.exposure]!r} must be above 0, but is not in "
                f"{counted(len(bad), 'row')}: {some_rows(bad)}. A row with no exposure says "
                "nothing about the rate, so drop those rows."
            )
        return np.asarray(total + np.log(exposure))

    def places(self, table: Columns, positions: list[int] | None = None) -> Array:
        """Return the coordinates, from their own columns unless ``positions`` gives others."""
        columns = []
        for own, position in zip(self.coords, positions or self.coords, strict=True):
            if own == self.geometry:
                columns.append(self._centroids(table.geometry))
            else:
                columns.append(table.numbers(position, may_be_time=own == self.coords[-1]))
        return np.column_stack(columns)

    def new_rows(self, X: Any, estimator: BaseEstimator) -> NewRows:
        """Read a table that has the columns that the estimator was fitted on."""
        table = Columns(X)
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return NewRows(self.design(table), self.places(table), self.offsets(table))

    def bare_places(self, X: Any) -> Array:
        """Return the coordinates from all of the columns, or from just the coordinates."""
        table = Columns(X.to_frame() if hasattr(X, "geom_type") and X.ndim == 1 else X)
        width, count = len(table.names), len(self.coord_names)
        if self.geometry is not None and table.geometry is None and width == count:
            return np.column_stack(
                [table.numbers(j, may_be_time=j == width - 1) for j in range(width)]
            )
        if table.named and self.named:
            positions = [
                j if j == self.geometry else _position(table, self.names[j], "coords")
                for j in self.coords
            ]
            return self.places(table, positions)
        if width not in (len(self.names), len(self.coords)):
            raise ValueError(
                f"X has {counted(width, 'column')}. Pass the {len(self.names)} that the model was "
                f"fitted on, or just its {counted(count, 'coordinate')}."
            )
        return self.places(table, None if width == len(self.names) else list(range(width)))

    def _centroids(self, geometry: Any) -> Array:
        if geometry is None:
            raise ValueError(
                "The model was fitted on a GeoDataFrame's geometry, so X needs one too."
            )
        bad = np.flatnonzero(np.asarray(geometry.isna()) | np.asarray(geometry.is_empty))
        if len(bad) == 0:
            shapely = require("shapely", "geo")
            if self.crs is not None and geometry.crs is not None and geometry.crs != self.crs:
                geometry = geometry.to_crs(self.crs)
            elif self.crs is not None and geometry.crs is None:
                warn("The geometry has no CRS, so it is taken to be that of the fit.")
            points = shapely.get_coordinates(shapely.centroid(np.asarray(geometry)))
            bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
        if len(bad):
            raise ValueError(
                f"The geometry is missing, empty or not finite in {counted(len(bad), 'row')}: "
                f"{some_rows(bad)}. Fill in those geometries or drop those rows."
            )
        return np.asarray(points)


def _coordinate_positions(table: Columns, coords: Any) -> list[int]:
    if coords is not None:
        keys: Any = [coords] if isinstance(coords, str | Integral) else coords
        if np.ndim(keys) != 1 or len(keys) == 0:
            raise ValueError(
                "coords must list the names or positions of columns of X, such as ['X', 'Y']. "
                "Put the coordinates themselves into X."
            )
        return [_position(table, key, "coords") for key in keys]
    if table.geometry_position is not None:
        return [table.geometry_position]
    width = len(table.names)
    if width < 2:
        raise ValueError(
            f"X has {width} feature(s), but its last two columns must be the coordinates. Add "
            "them, or name the coordinate columns in coords."
        )
    if table.named:
        warn(
            f"coords was not given, so the last two columns, {quoted(table.names[-2:])}, are taken "
            "as the coordinates. Pass coords=[...] to confirm that, or to name others."
        )
    return [width - 2, width - 1]


def _position(table: Columns, key: Any, role: str) -> int:
    width = len(table.names)
    if isinstance(key, Integral) and not isinstance(key, bool):
        if not -width <= int(key) < width:
            raise ValueError(
                f"{role} refers to position {key}, but X has {counted(width, 'column')}."
            )
        return int(key) % width
    if not isinstance(key, str):
        raise ValueError(
            f"{role} takes the name or position of a column of X, not a {type(key).__name__}. "
            "Put the values into X."
        )
    if key not in table.names:
        hint = (
            suggest(key, table.names)
            if table.named
            else "X has no column names: give positions or, in a pipeline, call "
            "set_output(transform='pandas')."
        )
        raise ValueError(f"{role} names {key!r}, which is not a column of X. {hint}")
    return table.names.index(key)
