"""The choice of a file's format by its suffix."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from gwrkit._export.geopackage import write_geopackage
from gwrkit._export.raster import write_geotiff
from gwrkit._export.replacing import check_replaceable, replace
from gwrkit._export.shapefile import write_shapefile
from gwrkit._export.tables import as_csv, as_geoparquet
from gwrkit._report.sites import OnMap, Sites
from gwrkit._support.messages import quoted, warn
from gwrkit._support.typing import Array, Rows
from gwrkit.inference._fitted import Fitted

_FORMATS = {
    ".gpkg": "GeoPackage",
    ".parquet": "GeoParquet",
    ".geoparquet": "GeoParquet",
    ".shp": "Shapefile",
    ".csv": "CSV file",
}
_RASTER_FORMATS = {".tif": "GeoTIFF", ".tiff": "GeoTIFF"}
#: The options that only one format has.
_OWN_OPTIONS = {"GeoPackage": ("layer",), "GeoTIFF": ("cell_size", "reach", "boundary", "time")}


def write_file(
    fitted: Fitted,
    places: Array,
    rows: Rows,
    frame: Callable[[], Any],
    path: Path,
    terms: list[int],
    crs: Any,
    **options: Any,
) -> None:
    """Write the table that ``frame`` makes of some ``rows``, or the surfaces of some terms."""
    given = {name: value for name, value in options.items() if value is not None}
    on_map = OnMap.of(fitted)
    form = _checked_format(path, _FORMATS | _RASTER_FORMATS, given)
    if form != "GeoTIFF":
        return _write_as(
            form,
            path,
            frame,
            lambda: Sites.of_rows(on_map, places).take(rows),
            crs,
            given.get("layer"),
        )
    sites = _located(Sites.of_coordinates(on_map, places), crs, path).take(rows)
    write_geotiff(fitted, sites, path, terms, **given)


def write_table(
    path: Path, frame: Callable[[], Any], sites: Callable[[], Sites], crs: Any, layer: str | None
) -> None:
    """Write the table that ``frame`` makes, with the shapes of its ``sites`` unless it is a CSV."""
    form = _checked_format(path, _FORMATS, {} if layer is None else {"layer": layer})
    _write_as(form, path, frame, sites, crs, layer)


def _write_as(
    form: str,
    path: Path,
    frame: Callable[[], Any],
    sites: Callable[[], Sites],
    crs: Any,
    layer: str | None,
) -> None:
    """Write a table in a format that has been checked."""
    if form == "CSV file":
        if crs is not None:
            raise ValueError("A CSV file cannot hold a crs. Leave that out, or write a .gpkg.")
        return replace(path, as_csv(frame(), path.name))
    located = _located(sites(), crs, path)
    if form == "GeoPackage":
        write_geopackage(frame(), located, path, layer)
    elif form == "GeoParquet":
        replace(path, as_geoparquet(frame(), located))
    else:
        write_shapefile(frame(), located, path)


def _checked_format(path: Path, formats: dict[str, str], options: dict[str, Any]) -> str:
    """Return the format of a file, if it has a use for the options and can be written."""
    if (form := formats.get(path.suffix.lower())) is None:
        raise ValueError(
            f"The format follows the suffix, which must be one of {quoted(formats)}, but the "
            f"file is named {path.name!r}. For other formats, write to_frame() with geopandas."
        )
    if unused := sorted(set(options) - set(_OWN_OPTIONS.get(form, ()))):
        raise ValueError(f"A {form} has no use for {quoted(unused)}. Leave that out.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r}. Make it first.")
    check_replaceable(path)
    return form


def _located(sites: Sites, crs: Any, path: Path) -> Sites:
    """Return the sites in their CRS, or warn that they have none.

    That comes before the write, since a filter may turn a warning into an error.
    """
    sites = sites.located(crs)
    if sites.crs is None:
        warn(
            f"{path.name} has no CRS, because the model's coordinates have none, so a GIS cannot "
            "place it on other layers. If you know theirs, pass it, as in crs='EPSG:27700'."
        )
    return sites
