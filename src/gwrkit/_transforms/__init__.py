"""Changes to a problem that the core need not know about: a problem in, a problem out.

Each is a `Transformation`, which `search_beside` settles in turn with the core's fit:

- `RowWeights` estimates robust weights or a dispersion;
- `FixedEffects` absorbs the effects of factors;
- `WhitenedErrors` makes rows with spatial errors independent.

Curves are only more global columns, from `with_curves`. `screen` finds both the errors and the
curves of the global model.
"""

from gwrkit._transforms.alternation import Alternation, Stopping, Transformation, search_beside
from gwrkit._transforms.curves import (
    Curve,
    candidate_curve,
    curve_p_value,
    new_directions,
    orthogonalised,
    raw_curve,
    spline_bases,
    spline_columns,
    with_curves,
)
from gwrkit._transforms.dispersion import with_dispersion
from gwrkit._transforms.factors import (
    check_not_absorbed,
    factors_with_columns,
    place_factor,
    with_factor_extents,
)
from gwrkit._transforms.field import (
    LEFT_OUT,
    Covariance,
    KrigedShocks,
    Kriging,
    Locations,
    Nugget,
    PanelKriging,
    PanelLocations,
    PanelWhitening,
    ShockModel,
    Shocks,
    SignalErrors,
    Whitening,
    estimate_covariance,
    estimate_panel,
    index_of,
    left_out_shocks,
    locations_of,
    nearest,
    panel_locations_of,
    vecchia_factor,
)
from gwrkit._transforms.field_distance import likeliest_distance
from gwrkit._transforms.fixed_effects import LONGEST_STEP, FixedEffects, Shift, without_counts
from gwrkit._transforms.periods import (
    are_periods,
    is_panel,
    period_factor,
    places_of_rows,
    shock_correlation,
    with_shocks,
)
from gwrkit._transforms.projection import Projection
from gwrkit._transforms.reweighting import RowWeights, piloted, reweighted
from gwrkit._transforms.robust import (
    FAINT,
    gross_error_limit,
    has_collapsed,
    pseudo_observations,
    with_first_weights,
)
from gwrkit._transforms.screening import CURVE_IS_KEPT, Screening, screen
from gwrkit._transforms.spatial_errors import (
    SpatialErrors,
    check_rows,
    describe_one_outcome,
    has_rows_to_spare,
    linearised,
)
from gwrkit._transforms.whitened_errors import WhitenedErrors
from gwrkit._transforms.winsorising import winsorised

__all__ = [
    "CURVE_IS_KEPT",
    "FAINT",
    "LEFT_OUT",
    "LONGEST_STEP",
    "Alternation",
    "Covariance",
    "Curve",
    "FixedEffects",
    "KrigedShocks",
    "Kriging",
    "Locations",
    "Nugget",
    "PanelKriging",
    "PanelLocations",
    "PanelWhitening",
    "Projection",
    "RowWeights",
    "Screening",
    "Shift",
    "ShockModel",
    "Shocks",
    "SignalErrors",
    "SpatialErrors",
    "Stopping",
    "Transformation",
    "WhitenedErrors",
    "Whitening",
    "are_periods",
    "candidate_curve",
    "check_not_absorbed",
    "check_rows",
    "curve_p_value",
    "describe_one_outcome",
    "estimate_covariance",
    "estimate_panel",
    "factors_with_columns",
    "gross_error_limit",
    "has_collapsed",
    "has_rows_to_spare",
    "index_of",
    "is_panel",
    "left_out_shocks",
    "likeliest_distance",
    "linearised",
    "locations_of",
    "nearest",
    "new_directions",
    "orthogonalised",
    "panel_locations_of",
    "period_factor",
    "piloted",
    "place_factor",
    "places_of_rows",
    "pseudo_observations",
    "raw_curve",
    "reweighted",
    "screen",
    "search_beside",
    "shock_correlation",
    "spline_bases",
    "spline_columns",
    "vecchia_factor",
    "winsorised",
    "with_curves",
    "with_dispersion",
    "with_factor_extents",
    "with_first_weights",
    "with_shocks",
    "without_counts",
]
