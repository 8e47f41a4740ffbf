"""The variable that holds a layer's CRS, which CF's conventions call its grid mapping.

rioxarray finds it only if it is a coordinate of the layer, and the layer names it. But a plain
``open_dataset`` makes it a variable beside the layers, and arithmetic can drop the name.
"""

from typing import Any

from gwrkit._support.optional import require

#: A variable with one of these attributes describes a CRS.
_OF_A_CRS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}


def crs_of(layer: Any, raster: Any) -> str | None:
    """Return the CRS of one of a raster's layers as WKT, or None if it has none that is legible."""
    if layer.rio.crs:
        return str(layer.rio.crs.to_wkt())
    variables = {**getattr(raster, "variables", {}), **layer.coords.variables}
    found = [name for name, variable in variables.items() if _OF_A_CRS & set(variable.attrs)]
    if (named := _named(layer)) in found:
        found = [named]
    # rioxarray reads the description if it is where rioxarray itself would have put it.
    carrier = require("xarray", "raster").DataArray(0)
    if len(found) == 1:
        carrier.coords["spatial_ref"] = (), 0, variables[found[0]].attrs
    elif not found and "crs" in getattr(raster, "attrs", {}):
        carrier.attrs["crs"] = raster.attrs["crs"]
    try:
        return str(carrier.rio.crs.to_wkt()) if carrier.rio.crs else None
    except (ValueError, require("pyproj", "raster").exceptions.CRSError):
        return None


def _named(layer: Any) -> str | None:
    """Return the name that a layer gives for its grid mapping: the first, if it lists several."""
    named = layer.encoding.get("grid_mapping", layer.attrs.get("grid_mapping"))
    return None if named is None else str(named).partition(":")[0].strip()
