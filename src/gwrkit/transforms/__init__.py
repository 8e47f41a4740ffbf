"""Changes to a problem that the core need not know about: a problem in, a problem out.

Robust weights and a dispersion both say how much each row counts. `search_in_rounds` estimates
them from a fit, puts them into the problem, and has the core search and fit that.
"""

from gwrkit.transforms.dispersion import LEAST_DISPERSION, pearson_ratio, pearson_squares
from gwrkit.transforms.reweighting import reweighted
from gwrkit.transforms.robust import (
    FAINT,
    gross_error_limit,
    pseudo_observations,
    with_first_weights,
)
from gwrkit.transforms.rounds import piloted, search_in_rounds

__all__ = [
    "FAINT",
    "LEAST_DISPERSION",
    "gross_error_limit",
    "pearson_ratio",
    "pearson_squares",
    "piloted",
    "pseudo_observations",
    "reweighted",
    "search_in_rounds",
    "with_first_weights",
]
