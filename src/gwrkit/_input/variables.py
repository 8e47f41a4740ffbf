"""A table of variables and their places, without a response."""

from typing import Any, NamedTuple

from sklearn.base import BaseEstimator

from gwrkit._input.columns import Columns
from gwrkit._input.layout import Layout
from gwrkit._input.row_labels import RowLabels
from gwrkit._support.messages import warn
from gwrkit._support.typing import Array


class Variables(NamedTuple):
    """Float64 arrays, in the user's row order, and what the user calls them."""

    values: Array
    places: Array
    layout: Layout
    labels: RowLabels


def read_variables(estimator: BaseEstimator, X: Any) -> Variables:
    """Read the argument of a ``fit`` that takes every column but the coordinates as a number."""
    table = Columns(X)
    table.register(estimator, reset=True)
    layout = Layout.of(table, estimator.coords, None, None, False, may_be_empty=True)
    for j in filter(table.has_category_dtype, layout.features):
        raise ValueError(
            f"{table.label(j)} holds categories, which have no mean or variance. Drop it, or give "
            "each level a column of 0 and 1, as pandas.get_dummies does."
        )
    values, places = layout.design(table), layout.places(table)
    if table.n < 2:
        raise ValueError("X has 1 sample, and a local summary needs at least two rows.")
    if not layout.features:
        warn("X has no columns beside the coordinates, so there is nothing to summarise.")
    return Variables(values, places, layout, RowLabels.of(X, table.geometry))
