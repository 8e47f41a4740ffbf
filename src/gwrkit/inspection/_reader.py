"""From a user's table to the rows of a fit, through any pipeline, search or classifier."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gwrkit._input import Columns, Layout, Logarithm, NewRows, RowLabels, logarithm_in, with_only
from gwrkit._report.sites import OnMap, RowsOnMap
from gwrkit._support.typing import Array
from gwrkit.inference._estimands import Predicted
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._prediction import predictors
from gwrkit.selection._compare import estimator_of


class Reader:
    """Reads tables as the ``predict`` of a fitted model does."""

    def __init__(self, model: Any) -> None:
        self._estimator = estimator_of(model)
        self._pipelines = _pipelines_in(model)
        self.fitted: Fitted = self._estimator.results_._fitted
        self._layout: Layout = self._estimator._layout

    @property
    def layout(self) -> Layout | None:
        """The roles of the user's columns, which are not known if a pipeline transforms them."""
        return None if self._pipelines else self._layout

    @property
    def features(self) -> dict[str, list[int]]:
        """The terms of each feature."""
        return self._layout.feature_terms

    @property
    def logarithm(self) -> Logarithm | None:
        """What the response is the log of, if the formula says so."""
        formula = self._layout.formula
        return (
            None if formula is None or formula.response is None else logarithm_in(formula.response)
        )

    def _as_given(self, X: Any) -> Any:
        """Return the table that the estimator is given, without any columns that its fit lacked."""
        for steps in self._pipelines:
            if hasattr(steps, "feature_names_in_"):
                X = with_only(X, steps.feature_names_in_)
            X = steps.transform(X)
        layout = self._layout
        return with_only(X, layout.names) if layout.named and layout.formula is None else X

    def rows(self, X: Any) -> NewRows:
        """Return the design, the places and the offset of a table."""
        return self._layout.new_rows(self._as_given(X), self._estimator)

    def predicted(self, *all_rows: NewRows) -> list[Predicted]:
        """Return each set of rows with its linear predictor."""
        return list(map(Predicted, all_rows, predictors(self.fitted, all_rows)))

    def unseen(self, tables: Sequence[Any]) -> Array | None:
        """Return numbers for the absorbed levels and the periods of some tables' rows, in turn."""
        layout = self._layout
        if not layout.absorbed and layout.period is None:
            return None
        return layout.group_numbers([self._as_given(X) for X in tables])

    def on_map(self, X: Any, rows: NewRows) -> RowsOnMap:
        """Return the labels and the places of a table's rows."""
        labels = RowLabels.of(X, Columns(X).geometry)
        fitted_places = self._estimator.results_._rows.places
        return RowsOnMap(labels, rows.places, OnMap.of(self.fitted), fitted_places)

    def movement(self, before: NewRows, after: NewRows) -> Array:
        """Return how far apart two sets of rows are, in standard deviations of the fitted terms."""
        spreads = self.fitted.problem.X.std(axis=0)
        moves = np.abs(after.design - before.design) / np.where(spreads > 0, spreads, np.inf)
        offset_spread = self.fitted.problem.offset.std() or 1.0
        return np.maximum(moves.max(axis=1), np.abs(after.offset - before.offset) / offset_spread)


def _pipelines_in(model: Any) -> list[Any]:
    """Return the transforming steps of each pipeline that a model ends in, the outermost first."""
    for wrapped in ("best_estimator_", "estimator_"):
        if hasattr(model, wrapped):
            return _pipelines_in(getattr(model, wrapped))
    if not hasattr(model, "steps"):
        return []
    return [model[:-1]] * (len(model) > 1) + _pipelines_in(model[-1])
