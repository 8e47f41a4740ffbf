"""The data of a fit, read and checked."""

from typing import Any, NamedTuple

from sklearn.base import BaseEstimator

from gwrkit._input.columns import Columns
from gwrkit._input.design import check_design
from gwrkit._input.layout import Layout
from gwrkit._input.response import read_response, response_name
from gwrkit._input.row_labels import RowLabels
from gwrkit._input.settings import check_flag
from gwrkit._runtime import reserve
from gwrkit._typing import Array
from gwrkit.families import Family


class Sample(NamedTuple):
    """Finite float64 arrays, in the user's row order, and what the user calls them."""

    design: Array  # (n, terms), with the intercept's column first if there is one
    places: Array
    offset: Array
    y: Array
    layout: Layout
    labels: RowLabels
    response_name: str


def read_sample(estimator: BaseEstimator, X: Any, y: Any, family: Family) -> Sample:
    """Read the arguments of ``fit``, by the estimator's parameters that name columns.

    As scikit-learn asks, this sets the estimator's ``n_features_in_`` and ``feature_names_in_``.
    """
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    table, intercept = Columns(X), check_flag("fit_intercept", estimator.fit_intercept)
    table.register(estimator, reset=True)
    layout = Layout.of(table, estimator.coords, estimator.offset, estimator.exposure, intercept)
    n, p = table.n, len(layout.term_names)
    # A fit holds some six copies of each row's cross products, which are half of a square.
    reserve(
        24.0 * n * (p + 3) ** 2, f"A fit of {p} terms at {n:,} rows", "Use fewer features or rows."
    )
    design, places, offset = layout.design(table), layout.places(table), layout.offsets(table)
    response = read_response(y, n)
    family.check(response)
    check_design(design, layout.term_names, intercept)
    labels = RowLabels.of(X, table.geometry)
    return Sample(design, places, offset, response, layout, labels, response_name(y))


def register_columns(estimator: BaseEstimator, X: Any) -> None:
    """Set ``n_features_in_`` and ``feature_names_in_`` on an estimator that wraps another."""
    Columns(X).register(estimator, reset=True)
