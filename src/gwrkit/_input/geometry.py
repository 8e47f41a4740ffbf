"""The places of a GeoDataFrame."""

from typing import Any

import numpy as np

from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._metrics import degrees_per_unit


def centroids(geometry: Any, crs: str | None) -> Array:
    """Return the points, or the centroids of the shapes, in the CRS of the fit."""
    if geometry is None:
        raise ValueError("The model was fitted on a GeoDataFrame's geometry, so X needs one too.")
    bad = np.flatnonzero(np.asarray(geometry.isna()) | np.asarray(geometry.is_empty))
    if len(bad) == 0:
        shapely = require("shapely", "geo")
        if crs is not None and geometry.crs is not None and geometry.crs != crs:
            geometry = geometry.to_crs(crs)
        elif crs is not None and geometry.crs is None:
            warn("The geometry has no CRS, so it is taken to be that of the fit.")
        points = shapely.get_coordinates(shapely.centroid(_in_one_piece(geometry)))
        bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(bad):
        raise ValueError(
            f"The geometry is missing, empty or not finite in {counted(len(bad), 'row')}: "
            f"{some_rows(bad)}. Fill in those geometries or drop those rows."
        )
    return np.asarray(points)


def _in_one_piece(geometry: Any) -> Array:
    """Return the shapes, with those that are cut at 180° joined again east of it."""
    shapely, shapes = require("shapely", "geo"), np.array(geometry, dtype=object)
    if geometry.crs is None or not geometry.crs.is_geographic:
        return shapes
    turn = 360 / degrees_per_unit(geometry.crs)
    west, _, east, _ = shapely.bounds(shapes).T
    for row in np.flatnonzero(east - west > turn / 2):
        joined = shapely.transform(shapes[row], lambda xy: xy + (xy[:, :1] < 0) * [turn, 0])
        if np.ptp(shapely.get_coordinates(joined)[:, 0]) < turn / 2:
            shapes[row] = joined
    return shapes
