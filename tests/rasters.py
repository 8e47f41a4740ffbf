"""Small rasters with known relations between their layers."""

import geopandas as gpd
import numpy as np
import rioxarray  # noqa: F401 (which gives xarray its rio)
import xarray as xr

from gwrkit import raster

UTM, WEST, SOUTH, SIDE = "EPSG:32633", 480_000.0, 5_500_000.0, 40_000.0


def centres(count, start=0.0, side=1.0):
    return start + side * (np.arange(count) + 0.5) / count


def features(height=60, width=80, seed=0, crs=UTM):
    """Return two rough layers on a square, with north up."""
    rng, coords = (
        np.random.default_rng(seed),
        {"y": centres(height, SOUTH, SIDE)[::-1], "x": centres(width, WEST, SIDE)},
    )
    v, u = np.meshgrid(centres(height)[::-1], centres(width), indexing="ij")
    noise = rng.normal(size=(2, height, width))
    layers = {"a": 100 + np.sin(23 * u + 9 * v) + np.cos(31 * v * u) + noise[0] / 2, "b": noise[1]}
    layers = xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()}, coords)
    return layers.rio.write_crs(crs) if crs else layers


def signal(layers):
    u, v = (layers.x - WEST) / SIDE, (layers.y - SOUTH) / SIDE
    return (2 * np.sin(5 * u) * np.cos(3 * v) * (layers.a - 100) + layers.b + 2 * v).transpose(
        "y", "x"
    )


def stations(layers, n=150, seed=0):
    """Return a GeoDataFrame of the features at some places, and a response."""
    rng = np.random.default_rng(seed)
    places = np.array([WEST, SOUTH]) + SIDE * rng.uniform(size=(n, 2))
    table = raster.sample(layers.assign(y_=signal(layers)), places, crs=UTM)
    return table, table.pop("y_").rename("rain") + 0.3 * rng.normal(size=n)


def flattened(layers):
    """Return every cell as a row of a GeoDataFrame."""
    frame = layers.drop_vars("spatial_ref").to_dataframe(["y", "x"]).reset_index()
    points = gpd.points_from_xy(frame.pop("x"), frame.pop("y"))
    return gpd.GeoDataFrame(frame, geometry=points, crs=layers.rio.crs)
