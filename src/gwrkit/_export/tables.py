"""The table of results by row in the types that files hold, and as GeoParquet or CSV."""

import csv
import io
from typing import Any

import numpy as np

from gwrkit._export.field_names import distinct
from gwrkit._report.sites import Sites
from gwrkit._support.messages import counted, quoted, warn
from gwrkit._support.optional import require

#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
#: The lowest and the highest whole number that GDAL can write as a number.
_WHOLE_NUMBERS = (-(2**63), 2**63 - 1)


def as_geoparquet(frame: Any, sites: Sites) -> bytes:
    """Return the bytes of the file. Given a path, pyarrow might take it for an address."""
    require("pyarrow", "export")
    with_geometry(plain(frame), sites).to_parquet(buffer := io.BytesIO(), index=False)
    return buffer.getvalue()


def as_csv(frame: Any, file_name: str) -> bytes:
    """Return the table without its geometry. Text that would be a formula gets an apostrophe."""
    table, changed = as_numbers_and_text(plain(frame)), 0
    for name in table.select_dtypes(exclude="number"):
        changed += int(table[name].str.match(_FORMULA, na=False).sum())
        table[name] = table[name].str.replace(_FORMULA, r"'\1", regex=True)
    changed += int(table.columns.str.match(_FORMULA).sum())
    table.columns = table.columns.str.replace(_FORMULA, r"'\1", regex=True)
    if changed:
        warn(
            f"A spreadsheet would run {counted(changed, 'cell')} of text in {file_name} as a "
            "formula, so an apostrophe was put before each. A GeoPackage keeps text as it is."
        )
    text = table.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    # Excel needs the byte-order mark to read anything but ASCII as UTF-8.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def plain(frame: Any, reserved: tuple[str, ...] = (), announce: bool = True) -> Any:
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
    if column.dtype.kind == "b" and column.dtype != bool:  # which GDAL's writer takes for text
        return column.astype(object).astype("boolean")
    if column.dtype.kind == "m":
        return column / np.timedelta64(1, "D")
    return column if column.dtype.kind in "biufM" else _as_text(column)


def _as_text(column: Any) -> Any:
    return column.astype(object).map(str, na_action="ignore").astype(object)


def as_numbers_and_text(table: Any) -> Any:
    """Write true and false as 1 and 0, and dates as text, for the formats that have no others."""
    flags = {name: table[name].astype("Int64") for name in table if table[name].dtype.kind == "b"}
    dates = {name: _as_text(table[name]) for name in table if table[name].dtype.kind == "M"}
    return type(table)({name: (flags | dates).get(name, table[name]) for name in table})


def for_gdal(table: Any, limits: tuple[int, int] = _WHOLE_NUMBERS) -> Any:
    """Write a column of whole numbers as text if some are beyond the limits, to keep each digit."""
    table = table.copy(deep=False)
    for name in table:
        values = table[name].dropna() if table[name].dtype.kind in "iu" else ()
        if len(values) and not limits[0] <= int(np.min(values)) <= int(np.max(values)) <= limits[1]:
            table[name] = _as_text(table[name])
    return table


def with_geometry(table: Any, sites: Sites) -> Any:
    return require("geopandas", "geo").GeoDataFrame(table, geometry=sites.geometry())
