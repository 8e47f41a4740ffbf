"""A raster's values at the places of a table."""

from dataclasses import replace
from typing import Any

import numpy as np

from gwrkit._input import read_places
from gwrkit._support.messages import counted, quoted, some_rows, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._network.crs import as_wkt
from gwrkit.raster._coding import has_data
from gwrkit.raster._layers import Layers, check_not_striped

#: The side of the square of cells around a place without data, in which stripes are looked for.
_AROUND = 16


def sample(features: Any, places: Any, *, coords: Any = None, crs: Any = None) -> Any:
    """Return a table of each layer's value in the cell that each place lies in.

    A place that is outside the raster, or in a cell with no data, keeps its row and gets NaN. A
    warning says which those are. Of a chunked raster, only the chunks with places are read.

    Parameters
    ----------
    features : xarray.Dataset
        The layers to read.
    places : GeoDataFrame, GeoSeries, data frame or array
        A geometry is converted to the raster's CRS, and a shape is read at its centroid.
    coords : list of str or int, optional
        The two columns of ``places`` that hold x and y, in that order unless their names say
        otherwise. The default is a geometry, or else the columns that are named as the raster's
        dimensions, as longitude and latitude or as x and y, or else the last two.
    crs : optional
        The CRS of those columns, as pyproj reads it. The default is the raster's.

    Returns
    -------
    DataFrame or GeoDataFrame
        It has the index of ``places``, a column for each layer, and then the geometry or the two
        coordinates. So it can be fitted as it is. With ``crs``, the coordinates become a geometry.
        A layer of booleans gives booleans, unless some place has no value.
    """
    layers = Layers.of(features, "features")
    grid, given = layers.grid, read_places(places, coords, layers.grid.dims[::-1])
    labels, points = given.labels, given.points
    if given.crs and crs is not None:
        raise ValueError(
            "crs is for plain coordinates, and this geometry has its own. Leave it out."
        )
    source = given.crs or as_wkt(crs)
    if source and grid.crs is None:
        warn("The raster has no CRS, so it is taken to be that of the places.")
    positions = grid.positions(points, source)
    if not (inside := np.isfinite(positions[0])).any():
        (left, right), (low, high) = (np.sort(axis.centres[[0, -1]]) for axis in (grid.x, grid.y))
        raise ValueError(
            f"No place lies on the raster, whose x runs from {left:g} to {right:g} and y from "
            f"{low:g} to {high:g}. The first is ({points[0, 0]:g}, {points[0, 1]:g}). Check that x "
            "comes first, and if the places are in another CRS, pass crs=."
        )
    if len(outside := np.flatnonzero(~inside)):
        warn(
            f"Outside the raster: {counted(len(outside), 'place')} ({some_rows(outside)}), where "
            "every layer is NaN."
        )
    cells, columns = positions[:, inside].astype(np.intp), {}
    for name, values in layers.at(*cells).items():
        columns[name] = _with_gaps(values, inside)
        if len(empty := np.flatnonzero(~has_data(values))):
            check_not_striped(name, _present_around(layers, name, cells[:, empty[0]]))
            rows = np.flatnonzero(inside)[empty]
            warn(
                f"Layer {name!r} has no data at {counted(len(rows), 'place')} ({some_rows(rows)}), "
                "where it is NaN. Drop those rows before a fit, or fill them in."
            )
    if crs is not None:
        shapely = require("shapely", "raster")
        shapes = shapely.to_wkb(shapely.points(points)) if given.columns else labels.geometry
        labels = replace(labels, geometry=shapes, crs=source)
    elif given.columns is not None:
        if twice := set(given.columns) & set(columns):
            raise ValueError(f"{quoted(twice)} is both a layer and a coordinate. Rename one.")
        labels, columns = replace(labels, geometry=None), columns | given.columns
    return labels.frame(columns)


def _with_gaps(values: Array, inside: Array) -> Array:
    """Return the values of the places inside among NaN for the others, which no boolean holds."""
    if inside.all():
        return values
    column = np.full(len(inside), np.nan, float if values.dtype.kind == "b" else values.dtype)
    column[inside] = values
    return column


def _present_around(layers: Layers, name: str, cell: Array) -> Array:
    i, j = np.maximum(cell - _AROUND // 2, 0)
    stored = layers.arrays[name][i : i + _AROUND, j : j + _AROUND]
    return has_data(layers.codings[name].decoded(stored))
