"""Kernel-weighted sums of any columns, around any places. Nothing here knows of a response.

A local regression needs only sums of the form ``sum over j of w(i, j) z(j)``. `Weights` gives
them for one bandwidth, and `scan` for many at once. Both work on *patches*: dense blocks of
weights between a few nearby places and the rows around them. Under the approximate algorithm, a
wide kernel is summed only at some *nodes*, and interpolated between them: in a plane those of a
grid, and else landmarks among the rows. Searches, sweeps and probes can do with less, and take the
kernel between small *bins* of rows. Rows that repeat a place, as in a panel, are first added up by
*site*.
"""

from gwrkit.core.sums.bins import Bins, bins_at, level_limits
from gwrkit.core.sums.chart import Chart
from gwrkit.core.sums.groups import Groups
from gwrkit.core.sums.ladder import Ladder, descent, product_sums, rung, shared_rung
from gwrkit.core.sums.ordering import halves, restore, spatial_order
from gwrkit.core.sums.patches import PATCH_SURPLUS, Patch, nearest_patches, weighted_only
from gwrkit.core.sums.places import Places
from gwrkit.core.sums.powers import SQUARED_RADIUS, Monomials, by_row, monomials
from gwrkit.core.sums.remembered import RememberedSums
from gwrkit.core.sums.scanning import all_sums, cached_parts, ranked_below, sampled_rows, scan
from gwrkit.core.sums.shells import ShellMoments, has_shells
from gwrkit.core.sums.smoother import Purpose, Smoother, Weighting
from gwrkit.core.sums.table import tabled_weights
from gwrkit.core.sums.weights import Weights, cached_weights
from gwrkit.core.sums.widths import gridded_from, screened_from

__all__ = [
    "PATCH_SURPLUS",
    "SQUARED_RADIUS",
    "Bins",
    "Chart",
    "Groups",
    "Ladder",
    "Monomials",
    "Patch",
    "Places",
    "Purpose",
    "RememberedSums",
    "ShellMoments",
    "Smoother",
    "Weighting",
    "Weights",
    "all_sums",
    "bins_at",
    "by_row",
    "cached_parts",
    "cached_weights",
    "descent",
    "gridded_from",
    "halves",
    "has_shells",
    "level_limits",
    "monomials",
    "nearest_patches",
    "product_sums",
    "ranked_below",
    "restore",
    "rung",
    "sampled_rows",
    "scan",
    "screened_from",
    "shared_rung",
    "spatial_order",
    "tabled_weights",
    "weighted_only",
]
