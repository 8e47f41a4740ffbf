"""A table that is read only for its places on a map."""

from typing import Any, NamedTuple

import numpy as np

from gwrkit._input.columns import Columns
from gwrkit._input.coordinate_names import find_axes, north_first
from gwrkit._input.layout import Layout
from gwrkit._input.row_labels import RowLabels
from gwrkit._input.values import defines
from gwrkit._support.messages import quoted
from gwrkit._support.typing import Array


class GivenPlaces(NamedTuple):
    """Points with x first, and the ``columns`` that held them unless a geometry did."""

    points: Array
    crs: str | None
    columns: dict[str, Array] | None
    labels: RowLabels


def read_places(X: Any, coords: Any, usual: tuple[str, str]) -> GivenPlaces:
    """Read a geometry, or else two columns. By default those have the ``usual`` names."""
    X = X.to_frame("geometry") if defines(X, "geom_type") and X.ndim == 1 else X
    table = Columns(X)
    if coords is None and table.geometry is None:
        if set(usual) <= set(table.names):
            coords = list(usual)
        elif named := find_axes(table.names):
            coords = named
        elif len(table.names) == 2:
            coords = [0, 1]
    layout = Layout.of(table, coords, None, None, False, may_be_empty=True)
    if len(names := layout.coord_names) != 2:
        raise ValueError(f"A place on a raster has two coordinates, not {quoted(names)}.")
    points, columns = layout.places(table), None
    if layout.geometry is None:
        columns = dict(zip(names if table.named else usual, points.T, strict=True))
    if north_first(names, usual):
        points = np.ascontiguousarray(points[:, ::-1])
    return GivenPlaces(points, layout.crs, columns, RowLabels.of(X, table.geometry))
