"""A base map under the data, from contextily."""

import os
from typing import Any

from gwrkit._report.sites import Sites
from gwrkit._support.optional import require


def check_basemap(sites: Sites) -> None:
    """Refuse a base map that cannot be placed, before any figure is opened."""
    require("contextily", "basemap")
    if sites.located(None).crs is None:
        raise ValueError(
            "A basemap needs to know the CRS of the coordinates, and this model's have none. Pass "
            "it, as in crs='EPSG:27700', or fit the model on a GeoDataFrame."
        )
    if sites.window is not None:
        raise ValueError(
            "A basemap cannot be drawn across 180°. Fit the model on a GeoDataFrame in a projected "
            "CRS for that region."
        )


def add_basemap(ax: Any, sites: Sites, source: Any) -> str:
    """Draw a base map in the frame that the axes have, and return the credit that it asks for."""
    contextily, aspect = require("contextily", "basemap"), ax.get_aspect()
    if source is True:
        source = contextily.providers.OpenStreetMap.HOT
    elif isinstance(source, os.PathLike):
        source = os.fspath(source)
    elif isinstance(source, str) and "/" not in source and not os.path.exists(source):
        source = contextily.providers.query_name(source)
    try:
        crs = sites.located(None).crs
        contextily.add_basemap(ax, source=source, crs=crs, attribution=False, zorder=0)
    except OSError as error:
        raise OSError(
            f"The basemap could not be read: {error}. Check the connection, or pass the path of a "
            "GeoTIFF as basemap."
        ) from error
    ax.set_aspect(aspect)
    return str(source.get("attribution", "")) if isinstance(source, dict) else ""
