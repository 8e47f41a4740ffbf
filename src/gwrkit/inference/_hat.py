"""What inference needs to know of the linear map from the response to the fit."""

from dataclasses import dataclass

from gwrkit._typing import Array


@dataclass
class Hat:
    """Summaries of the hat matrix ``S`` and of the maps to the coefficients."""

    variances: Array  # (n, terms): of the coefficients, for a response of unit dispersion
    leverage: Array  # the diagonal of S
    enp_by_term: Array
    square_trace: float  # tr S'S, weighted by the variances for counts and labels
