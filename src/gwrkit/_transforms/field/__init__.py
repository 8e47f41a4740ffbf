"""Errors that are the sum of a spatial field, an effect of each repeated place, and a nugget.

Two rows at the distance ``d`` have the covariance::

    scale * (field * exp(-d / range) + place * [same place] + [same row] / weight)

Rows with the same coordinates share a *location*, and all the work is done on the locations' means.
Each location is conditioned on a few near ones (Vecchia, 1988), so time and memory grow in
proportion to their number. `estimate_covariance` finds the parameters by REML, `Whitening` makes
the rows independent, and `Kriging` gives the field at any place. A panel has a field for each
period besides: see `PanelWhitening`.
"""

from gwrkit._transforms.field.covariance import Covariance
from gwrkit._transforms.field.innovations import vecchia_factor
from gwrkit._transforms.field.kriging import Kriging
from gwrkit._transforms.field.likelihood import Estimate, Nugget, estimate_covariance
from gwrkit._transforms.field.locations import CONDITIONING_SIZE, Locations, index_of, locations_of
from gwrkit._transforms.field.neighbours import nearest
from gwrkit._transforms.field.panel import (
    PanelWhitening,
    estimate_panel,
    estimate_shocks,
    panel_locations_of,
    within_places,
)
from gwrkit._transforms.field.panel_kriging import PanelKriging, ShockModel
from gwrkit._transforms.field.panel_locations import PanelLocations
from gwrkit._transforms.field.shocks import LEFT_OUT, KrigedShocks, Shocks, left_out_shocks
from gwrkit._transforms.field.signal_errors import SignalErrors
from gwrkit._transforms.field.whitening import Whitening

__all__ = [
    "CONDITIONING_SIZE",
    "LEFT_OUT",
    "Covariance",
    "Estimate",
    "KrigedShocks",
    "Kriging",
    "Locations",
    "Nugget",
    "PanelKriging",
    "PanelLocations",
    "PanelWhitening",
    "ShockModel",
    "Shocks",
    "SignalErrors",
    "Whitening",
    "estimate_covariance",
    "estimate_panel",
    "estimate_shocks",
    "index_of",
    "left_out_shocks",
    "locations_of",
    "nearest",
    "panel_locations_of",
    "vecchia_factor",
    "within_places",
]
