"""The table of results by row, as GeoPackage, GeoParquet, Shapefile or CSV."""

import csv
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gwrkit._messages import counted, quoted, warn
from gwrkit._optional import require
from gwrkit.inference._export.field_names import distinct, for_shapefile
from gwrkit.inference._sites import Sites

#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
#: The most fields that programs read from a Shapefile.
_SHAPEFILE_FIELDS = 255
#: A Shapefile keeps 15 decimals, so numbers below this have fewer than six digits.
_SHAPEFILE_SMALL = 1e-9


def write_geopackage(frame: Any, sites: Sites, path: Path, layer: str | None) -> None:
    """Write one layer, and keep the file's others."""
    table = _plain(frame, reserved=("fid", "geom"))
    _through_gdal(table, sites, path, driver="GPKG", layer=layer or path.stem)


def write_geoparquet(frame: Any, sites: Sites, path: Path) -> None:
    require("pyarrow", "export")
    _with_geometry(_plain(frame), sites).to_parquet(path, index=False)


def write_shapefile(frame: Any, sites: Sites, path: Path) -> None:
    """Write the Shapefile, and beside it the full name of each field."""
    table = _as_numbers_and_text(_plain(frame, announce=False))
    if len(table.columns) > _SHAPEFILE_FIELDS:
        raise ValueError(
            f"A Shapefile holds {_SHAPEFILE_FIELDS} fields, and these results have "
            f"{len(table.columns)}. Choose some terms, or write a GeoPackage (.gpkg)."
        )
    if len(set(require("shapely", "geo").get_dimensions(np.asarray(sites.geometry())))) > 1:
        raise ValueError(
            "A Shapefile holds only points, only lines or only polygons, and this geometry mixes "
            "them. Write a GeoPackage (.gpkg)."
        )
    sizes = table.filter(regex="^(coef|se)_").select_dtypes("number").abs().max()
    if len(small := sizes.index[(sizes > 0) & (sizes < _SHAPEFILE_SMALL)]):
        warn(
            f"A Shapefile keeps 15 decimals, so {quoted(small)} lose most or all of their digits. "
            "Give that feature a larger unit, or write a GeoPackage (.gpkg)."
        )
    names = {"field": for_shapefile(table.columns), "name": list(table.columns)}
    _through_gdal(table.set_axis(names["field"], axis=1), sites, path, driver="ESRI Shapefile")
    write_csv(type(table)(names), path.with_name(f"{path.stem}_fields.csv"))


def write_csv(frame: Any, path: Path) -> None:
    """Write the table without its geometry. Text that would be a formula gets an apostrophe."""
    table, changed = _as_numbers_and_text(_plain(frame)), 0
    for name in table.select_dtypes(exclude="number"):
        changed += int(table[name].str.match(_FORMULA, na=False).sum())
        table[name] = table[name].str.replace(_FORMULA, r"'\1", regex=True)
    changed += int(table.columns.str.match(_FORMULA).sum())
    table.columns = table.columns.str.replace(_FORMULA, r"'\1", regex=True)
    if changed:
        warn(
            f"A spreadsheet would run {counted(changed, 'cell')} of text in {path.name} as a "
            "formula, so an apostrophe was put before each. A GeoPackage keeps text as it is."
        )
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    # Excel needs the byte-order mark to read anything but ASCII as UTF-8.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _plain(frame: Any, reserved: tuple[str, ...] = (), announce: bool = True) -> Any:
    """Return a DataFrame whose first columns are the index, unless that only counts the rows."""
    pandas, index = require("pandas", "pandas"), frame.index
    names = [name for name in frame.columns if name != "geometry"]
    columns, own = [frame[name].reset_index(drop=True) for name in names], len(names)
    if index.names != [None] or not index.equals(pandas.RangeIndex(len(index))):
        unnamed = index.set_names([None] * index.nlevels)
        columns += [pandas.Series(unnamed.get_level_values(i)) for i in range(index.nlevels)]
        names += ["index" if name is None else str(name) for name in index.names]
    fields = distinct(names, ("geometry", *reserved))
    renamed = [(name, field) for name, field in zip(names, fields, strict=True) if name != field]
    if announce and (renamed := [pair for pair in renamed if pair[0] != "index"]):
        before, after = zip(*renamed, strict=True)
        warn(
            f"The file cannot tell {quoted(before)} from other names in it, so they are written as "
            f"{quoted(after)}."
        )
    table = pandas.DataFrame(dict(zip(fields, map(_storable, columns), strict=True)))
    return table[fields[own:] + fields[:own]]


def _storable(column: Any) -> Any:
    """Return a column as numbers, dates or text. Durations are in days."""
    if hasattr(column.dtype, "categories"):
        column = column.astype(object).infer_objects()
    if column.dtype.kind == "m":
        return column / np.timedelta64(1, "D")
    return column if column.dtype.kind in "biufM" else _as_text(column)


def _as_text(column: Any) -> Any:
    return column.astype(object).map(str, na_action="ignore").astype(object)


def _as_numbers_and_text(table: Any) -> Any:
    """Write true and false as 1 and 0, and dates as text, for the formats that have no others."""
    flags = {name: table[name].astype(int) for name in table if table[name].dtype == bool}
    dates = {name: _as_text(table[name]) for name in table if table[name].dtype.kind == "M"}
    return type(table)({name: (flags | dates).get(name, table[name]) for name in table})


def _with_geometry(table: Any, sites: Sites) -> Any:
    return require("geopandas", "geo").GeoDataFrame(table, geometry=sites.geometry())


def _through_gdal(table: Any, sites: Sites, path: Path, **options: Any) -> None:
    require("pyogrio", "export")
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "'crs' was not provided"
        )  # the caller says how to give it
        _with_geometry(table, sites).to_file(path, engine="pyogrio", index=False, **options)
