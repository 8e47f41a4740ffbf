"""Coefficient surfaces as a GeoTIFF."""

from pathlib import Path
from typing import Any

import numpy as np

from gwrkit._export.drafts import draft_folder, unfinished
from gwrkit._export.replacing import Plan, present, replace
from gwrkit._report.sites import Sites
from gwrkit._report.surface import SurfaceArea, coefficient_grid
from gwrkit._runtime import reserve
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.inference._fitted import Fitted

#: By default the longer side of a raster has this many cells.
_CELLS_A_SIDE = 200
#: About what one cell takes while it is worked out, and each of its terms.
_BYTES_A_CELL, _BYTES_A_TERM = 200, 40
#: What a GIS adds to a raster's name for its statistics, CRS, overviews, mask and table of values.
#: It would show those of an earlier raster in the place of the new one's.
_SIDE_FILES = (
    ".aux.xml",
    ".aux",
    ".ovr",
    ".ovr.aux.xml",
    ".msk",
    ".msk.ovr",
    ".vat.dbf",
    ".vat.cpg",
)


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
    names = tuple(fitted.problem.names[j] for j in terms)
    with draft_folder(path) as folder:
        draft, transform = folder / "draft.tif", rasterio.Affine(size, 0.0, west, 0.0, -size, north)
        _write_draft(draft, bands, names, crs=sites.crs, transform=transform)

        def side_files(main: Path) -> Plan:
            world_files = present(main.with_suffix(""), [".tfw"]) if main.exists() else []
            plan: Plan = dict.fromkeys(present(main, _SIDE_FILES) + world_files)
            # GDAL puts a CRS that a GeoTIFF cannot express in a side file.
            return plan | {Path(f"{main}.aux.xml"): file for file in folder.glob("*.aux.xml")}

        replace(path, draft, side_files)


def _write_draft(draft: Path, bands: Array, names: tuple[str, ...], **place: Any) -> None:
    """Write the bands, and check that they arrived."""
    rasterio, (count, height, width) = require("rasterio", "export"), bands.shape
    try:
        with rasterio.open(
            draft,
            "w",
            driver="GTiff",
            width=width,
            height=height,
            count=count,
            dtype="float64",
            nodata=np.nan,
            compress="deflate",
            **place,
        ) as raster:
            raster.write(bands)
            raster.descriptions = names
        with rasterio.open(draft) as raster:
            whole = np.array_equal(raster.read(), bands, equal_nan=True)
            whole &= bool(raster.crs) == bool(place["crs"])
    except rasterio.errors.RasterioIOError as error:
        raise unfinished(draft, error) from error
    if not whole:
        raise unfinished(draft)
