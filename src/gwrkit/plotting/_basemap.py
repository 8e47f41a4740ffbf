"""A base map under the data, from contextily's tiles or from a raster file."""

import os
from typing import Any

import numpy as np

from gwrkit._report.sites import Sites
from gwrkit._support.optional import require

#: A tile server that sends nothing for this many seconds has stalled. A tile takes well under one.
_TIMEOUT = 10.0
#: A file is resampled to this many cells an inch of the map, which is the resolution of print.
_CELLS_AN_INCH = 300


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
        if isinstance(source, str) and not source.startswith(("http://", "https://")):
            _add_file(ax, source, crs)
        else:
            contextily.add_basemap(
                ax, source=source, crs=crs, attribution=False, zorder=0, timeout=_TIMEOUT
            )
    except OSError as error:
        raise OSError(
            f"The basemap could not be read: {error}. Check the connection, or pass the path of a "
            "GeoTIFF as basemap."
        ) from error
    ax.set_aspect(aspect)
    return str(source.get("attribution", "")) if isinstance(source, dict) else ""


def _add_file(ax: Any, path: str, crs: str | None) -> None:
    """Draw a raster file where it lies in the frame, and leave the rest of the frame clear."""
    rasterio, frame = require("rasterio", "basemap"), ax.axis()
    west, east, south, north = frame
    side = _CELLS_AN_INCH * max(ax.bbox.size) / ax.figure.dpi
    sides = np.abs([east - west, north - south])
    width, height = np.ceil(side * sides / sides.max()).astype(int)
    with rasterio.open(path) as file:
        if not file.crs:
            raise ValueError(
                f"The basemap {path!r} has no CRS, so it cannot be placed. Give it one, as with "
                "gdal_edit -a_srs."
            )
        kinds = [kind.name for kind in file.colorinterp]
        palette = file.colormap(1) if kinds[0] == "palette" else None
        with require("rasterio.vrt", "basemap").WarpedVRT(
            file,
            crs=crs,
            transform=rasterio.transform.from_bounds(west, south, east, north, width, height),
            width=width,
            height=height,
            resampling=rasterio.enums.Resampling["nearest" if palette else "bilinear"],
            add_alpha="alpha" not in kinds,
        ) as warped:
            alpha = kinds.index("alpha") if "alpha" in kinds else len(kinds)
            bands = warped.read([1, 2, 3] if alpha >= 3 else [1])
            cover = warped.read(alpha + 1)
    if not cover.any():
        raise ValueError(
            f"The basemap {path!r} lies wholly outside the map. Check its CRS and that of the "
            "coordinates."
        )
    ax.imshow(_image(bands, cover, palette), extent=frame, interpolation="bilinear", zorder=0)
    ax.axis(frame)


def _image(bands: Any, cover: Any, palette: dict[int, Any] | None) -> Any:
    """Return one band's values, or colours, which are clear where the file has no ``cover``."""
    if palette:
        colours = np.array([palette[code] for code in sorted(palette)], dtype=np.uint8)
        return colours[bands[0]] * (cover > 0)[:, :, None]
    if len(bands) == 1:
        return np.ma.masked_array(bands[0], cover == 0)
    if bands.dtype != np.uint8:  # of which the brightest becomes white
        bands = np.nan_to_num(bands) * (cover > 0)
        bands = 255 * np.clip(bands / max(bands.max(), 1), 0, 1)
    return np.dstack([*bands, 255 * (cover / cover.max())]).round().astype(np.uint8)
