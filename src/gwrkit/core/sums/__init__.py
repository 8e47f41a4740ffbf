"""Kernel-weighted sums of any columns, around any places. Nothing here knows of a response.

A local regression needs only sums of the form ``sum over j of w(i, j) z(j)``. `Weights` gives
them for one bandwidth, and `scan` for many at once. Both work on *patches*: dense blocks of
weights between a few nearby places and the rows around them. Under the approximate algorithm, a
wide kernel is summed only at the *nodes* of a grid, and interpolated between them.
"""

from gwrkit.core.sums.grid import gridded_from
from gwrkit.core.sums.ordering import halves, restore, spatial_order
from gwrkit.core.sums.patches import (
    USUAL_PATCH,
    Patch,
    adaptive_radii,
    dense,
    nearest_patches,
    take,
)
from gwrkit.core.sums.places import Places
from gwrkit.core.sums.scanning import all_sums, ranked_below, scan
from gwrkit.core.sums.smoother import Purpose, Smoother, Weighting
from gwrkit.core.sums.weights import Weights, cached_weights

__all__ = [
    "USUAL_PATCH",
    "Patch",
    "Places",
    "Purpose",
    "Smoother",
    "Weighting",
    "Weights",
    "adaptive_radii",
    "all_sums",
    "cached_weights",
    "dense",
    "gridded_from",
    "halves",
    "nearest_patches",
    "ranked_below",
    "restore",
    "scan",
    "spatial_order",
    "take",
]
