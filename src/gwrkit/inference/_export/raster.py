"""Coefficient surfaces as a GeoTIFF."""

from pathlib import Path
from typing import Any

import numpy as np

from gwrkit._optional import require
from gwrkit._runtime import reserve
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._sites import Sites
from gwrkit.inference._surface import SurfaceArea, coefficient_grid

#: By default the longer side of a raster has this many cells.
_CELLS_A_SIDE = 200
#: About what one cell takes while it is worked out, and each of its terms.
_BYTES_A_CELL, _BYTES_A_TERM = 200, 40


def write_geotiff(
    fitted: Fitted,
    sites: Sites,
    path: Path,
    terms: list[int],
    cell_size: float | None = None,
    reach: float | None = None,
    boundary: Any = None,
    time: Any = None,
) -> None:
    """Write a band for each term, on square cells with north up."""
    rasterio, area = require("rasterio", "export"), SurfaceArea(sites, reach, boundary)
    (west, _), (_, north) = corners = area.corners
    sides = np.ptp(corners, axis=0)
    size = sides.max() / _CELLS_A_SIDE if cell_size is None else cell_size
    if not (isinstance(size, int | float | np.number) and 0 < size < sides.max()):
        raise ValueError(
            f"cell_size must be above 0 and below the map's extent of {sides.max():g}, in the unit "
            f"of the coordinates, not {cell_size!r}."
        )
    width, height = (max(int(np.ceil(side / size - 1e-9)), 2) for side in sides)
    reserve(
        float(width) * height * (_BYTES_A_CELL + _BYTES_A_TERM * len(fitted.problem.names)),
        f"A raster of {width:,} by {height:,} cells",
        "Give a larger cell_size, in the unit of the coordinates.",
    )
    x, y = west + size * (np.arange(width) + 0.5), north - size * (np.arange(height) + 0.5)
    bands = np.moveaxis(coefficient_grid(fitted, area, x, y, time)[:, :, terms], 2, 0)
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=width,
        height=height,
        count=len(terms),
        dtype="float64",
        crs=sites.crs,
        transform=rasterio.Affine(size, 0.0, west, 0.0, -size, north),
        nodata=np.nan,
        compress="deflate",
    ) as raster:
        raster.write(bands)
        raster.descriptions = tuple(fitted.problem.names[j] for j in terms)
