"""The table of results as a Shapefile, which is several files."""

from itertools import count
from os.path import lexists
from pathlib import Path
from typing import Any

import numpy as np

from gwrkit._export.drafts import draft_folder, unfinished, write_layer
from gwrkit._export.field_names import for_shapefile
from gwrkit._export.replacing import Plan, present, replace
from gwrkit._export.tables import (
    as_csv,
    as_numbers_and_text,
    for_gdal,
    plain,
    with_geometry,
)
from gwrkit._report.sites import Sites
from gwrkit._support.messages import quoted, warn
from gwrkit._support.optional import require

#: The most fields that programs read from a Shapefile.
_MOST_FIELDS = 255
#: A Shapefile keeps 15 decimals, so numbers below this have fewer than six digits.
_SMALL = 1e-9
#: GDAL reads a field of more than 18 characters as floating point, which drops digits.
_WHOLE_NUMBERS = (-(10**17) + 1, 10**18 - 1)
#: The files that make up a Shapefile, and the indexes that GDAL, QGIS and ArcGIS add to them.
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qpj")
_INDEXES = (".qix", ".sbn", ".sbx", ".fbn", ".fbx", ".ain", ".aih", ".ixs", ".mxs", ".idm", ".ind")
#: Every list of fields that gwrkit has written has this first line, and this line among the rest.
_KEY_HEADER, _KEY_LINE = b'"field","name"\n', b'"fitted","fitted"\n'


def write_shapefile(frame: Any, sites: Sites, path: Path) -> None:
    """Write the Shapefile, and beside it the full name of each field."""
    if path.suffix not in (".shp", ".SHP"):
        raise ValueError(f"A GIS cannot open a Shapefile named {path.name!r}. End it in '.shp'.")
    table = as_numbers_and_text(for_gdal(plain(frame, announce=False), _WHOLE_NUMBERS))
    _check_fits(table, sites)
    names = {"field": for_shapefile(table.columns), "name": list(table.columns)}
    key = as_csv(type(table)(names), f"{path.stem}_fields.csv")
    table = with_geometry(table.set_axis(names["field"], axis=1), sites)
    # Points and multipoints are two kinds of Shapefile, and only the second holds both.
    promote = bool((table.geom_type == "MultiPoint").any()) or None
    with draft_folder(path) as folder:
        draft = folder / "draft.shp"
        write_layer(table, draft, driver="ESRI Shapefile", promote_to_multi=promote)
        parts = {file.suffix: file for file in folder.iterdir() if file != draft}
        if not all(file.stat().st_size for file in parts.values()):
            raise unfinished(draft)

        def side_files(main: Path) -> Plan:
            cased = str.upper if main.suffix.isupper() else str.lower
            plan: Plan = dict.fromkeys(_old_parts(main))
            plan |= {main.with_suffix(cased(suffix)): file for suffix, file in parts.items()}
            return plan | {_key_path(main): key}

        replace(path, draft, side_files)


def _check_fits(table: Any, sites: Sites) -> None:
    if len(table.columns) > _MOST_FIELDS:
        raise ValueError(
            f"A Shapefile holds {_MOST_FIELDS} fields, and these results have "
            f"{len(table.columns)}. Choose some terms, or write a GeoPackage (.gpkg)."
        )
    shapes = sites.geometry()
    dimensions = require("shapely", "geo").get_dimensions(np.asarray(shapes))
    if len(set(dimensions)) > 1 or (shapes.geom_type == "GeometryCollection").any():
        raise ValueError(
            "A Shapefile holds only points, only lines or only polygons, and this geometry mixes "
            "them or has collections. Write a GeoPackage (.gpkg)."
        )
    sizes = table.filter(regex="^(coef|se)_").select_dtypes("number").abs().max()
    if len(small := sizes.index[(sizes > 0) & (sizes < _SMALL)]):
        warn(
            f"A Shapefile keeps 15 decimals, so {quoted(small)} lose most or all of their digits. "
            "Give that feature a larger unit, or write a GeoPackage (.gpkg)."
        )


def _old_parts(main: Path) -> list[Path]:
    """Return the side files of an earlier Shapefile, and raise if they are not those of one."""
    stem = main.with_suffix("")
    if not present(stem, (".shp", ".shx")) and (others := present(stem, (".dbf", ".prj"))):
        raise FileExistsError(
            f"Writing {main.name} would replace {quoted(file.name for file in others)}, which no "
            "Shapefile owns and which may be other work. Remove that, or choose another name."
        )
    return present(stem, _PARTS + _INDEXES)


def _key_path(main: Path) -> Path:
    """Return a name for the list of fields that none of the user's own files has."""
    names = (f"{main.stem}_fields{f'_{i}' * (i > 1)}.csv" for i in count(1))
    path = next(path for path in map(main.with_name, names) if not lexists(path) or _is_key(path))
    if path.name != (usual := f"{main.stem}_fields.csv"):
        warn(
            f"{usual} is not a list of fields as gwrkit writes it, so it is kept. The full names "
            f"of the fields of {main.name} are in {path.name}."
        )
    return path


def _is_key(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline().removeprefix(b"\xef\xbb\xbf") == _KEY_HEADER and _KEY_LINE in file
