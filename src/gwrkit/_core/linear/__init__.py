"""A fitted model as a linear map from its response to its coefficients.

`linear_fit` returns the `LinearFit` of any solution. Predictions, standard errors, bias corrections
and the errors of averages all ask that, and none needs to know how the model was solved.
"""

from gwrkit._core.linear.at_points import CoefficientsAt
from gwrkit._core.linear.backfitted import reserve_exact
from gwrkit._core.linear.base import LinearFit
from gwrkit._core.linear.block_solver import BlockSolver
from gwrkit._core.linear.choosing import linear_fit
from gwrkit._core.linear.hat import Hat, row_squares
from gwrkit._core.linear.propagation import MOST_EXACT, propagated, tabulated, tabulated_product

__all__ = [
    "MOST_EXACT",
    "BlockSolver",
    "CoefficientsAt",
    "Hat",
    "LinearFit",
    "linear_fit",
    "propagated",
    "reserve_exact",
    "row_squares",
    "tabulated",
    "tabulated_product",
]
