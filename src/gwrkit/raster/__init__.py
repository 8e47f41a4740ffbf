"""Rasters in and out, as xarray's objects. These functions need the ``raster`` extra.

A raster's variables are its *layers*. A cell has no data if any layer that is read has none there,
and the results have NaN in its place. A raster that is chunked with Dask gives one that is lazy.
"""

from gwrkit.raster._downscaling import downscale
from gwrkit.raster._predicting import coefficients, predict
from gwrkit.raster._sampling import sample

__all__ = ["coefficients", "downscale", "predict", "sample"]
