"""A prediction as a sum of parts.

With ``m`` the features' means, ``b(s)`` the coefficients at the place ``s`` and ``B`` their
averages over the fitted rows, the linear predictor of a row with the features ``x`` is the sum of::

    baseline       m · B + Σ curve(j)(m(j))
    usual(j)       B(j) (x(j) - m(j)) + curve(j)(x(j)) - curve(j)(m(j))
    local(j)       (b(j)(s) - B(j)) (x(j) - m(j))
    location       m · (b(s) - B), and any part of the field that is in no coefficient

and of any offset, period and absorbed effects. The mean of those effects is part of the baseline.
"""

from typing import Any, NamedTuple

import numpy as np

from gwrkit._core.sums import spatial_order
from gwrkit._report.panels import predictor_name
from gwrkit._report.sites import RowsOnMap
from gwrkit._support.messages import counted
from gwrkit._support.typing import Array
from gwrkit._tables.table import Table
from gwrkit.inference._estimands import Estimands, Predicted
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._intervals import IDENTITY, Scale
from gwrkit.inference._prediction import Prediction, predictor_at
from gwrkit.inference._with_effects import with_effects
from gwrkit.inspection._estimates import Estimates, Subject
from gwrkit.inspection._reader import Reader
from gwrkit.inspection._units import Unit, Units


class Valuation(NamedTuple):
    """One row's parts, as a display needs them."""

    label: str  # of the row
    parts: dict[str, float]
    effects: Estimates | None  # of the features, if there are any
    total: Estimates  # the linear predictor
    shown: Unit  # the scale on which a reader thinks of that
    factor: Scale | None  # from a part to the ratio that it gives, if the parts multiply


class Contributions(Table):
    """The parts of each row's linear predictor, which add up to it.

    The table has these columns. `~gwrkit.plotting.ContributionDisplay` draws one row, and
    `~gwrkit.plotting.EstimateDisplay` maps any column.

    ``baseline``
        The prediction for a row with average features, averaged over the fitted places.
    ``location``
        What this place adds for such a row, with any field. In space and time, that is then.
    ``usual_`` and a feature's name
        What the feature's distance from its mean adds, at its average slope and along any curve.
        A category or a spline is one feature, and a product is a feature of its own.
    ``local_`` and a feature's name
        What it adds beyond that because of its slope at this place.
    ``effect_`` and an absorbed column's name
        The effect of the row's level, less the mean effect of the fitted rows.
    ``period``
        In a panel with shocks, what the row's period adds at its place, beyond any absorbed effect.
    ``offset``
        Any offset, and the log of any exposure.
    """

    def __init__(self, reader: Reader, X: Any, logged: bool = False) -> None:
        self._fitted = reader.fitted
        self._units = Units(reader, logged)
        self._features = reader.features
        rows = reader.rows(X)
        prediction = Prediction(self._fitted, rows)
        self._at = Predicted(rows, prediction.eta)
        self._on_map: RowsOnMap = reader.on_map(X, rows)
        self._unit = predictor_name(self._fitted)
        parts = _parts(self._fitted, self._features, self._at, prediction.coef)
        super().__init__(parts, f"Parts of {self._unit}")

    def to_frame(self) -> Any:
        """Convert the table to a data frame.

        Returns
        -------
        pandas.DataFrame
            It has the index of ``X``, and no column but the parts.
        """
        frame = super().to_frame()
        index = self._on_map.labels.pandas_index()
        return frame if index is None else frame.set_axis(index)

    def effects(self, row: int = 0, *, alpha: float = 0.05) -> Estimates:
        """Return the whole effect of each feature in one row, with its interval.

        Parameters
        ----------
        row : int, default=0
            The position of the row.
        alpha : float, default=0.05
            The share of the intervals that may miss the true effect.

        Returns
        -------
        Estimates
            Each feature's usual and local part together. That is the row's linear predictor, less
            what it would be with that feature at its mean.
        """
        problem = self._fitted.problem
        features = self._features
        if not features:
            raise ValueError("This model has no features, so no row has effects of any.")
        actual = self._at.rows.take(np.full(len(features), self._position(row)))
        average = actual._replace(design=actual.design.copy())
        for k, terms in enumerate(features.values()):
            average.design[k, terms] = problem.means[terms]
        wholes = np.array(
            [self[f"usual_{name}"][row] + self[f"local_{name}"][row] for name in features]
        )
        before, after = Predicted(average, np.zeros(len(wholes))), Predicted(actual, wholes)
        intervals = Estimands(self._fitted).change(before, after, 1.0, IDENTITY, IDENTITY)
        subject = Subject(f"effect on {self._unit}", 0.0, {"feature": list(features)})
        return Estimates(intervals, alpha, subject)

    def _position(self, row: Any) -> int:
        if (
            isinstance(row, bool)
            or not isinstance(row, int | np.integer)
            or not -len(self) <= row < len(self)
        ):
            raise ValueError(
                f"row must be a position among the {counted(len(self), 'row')}, counted from 0, "
                f"not {row!r}."
            )
        return int(row) % len(self)

    def _valuation(self, row: int, alpha: float) -> Valuation:
        """Return one row's parts, and the intervals of its features and of its total."""
        row = self._position(row)
        one = Predicted(self._at.rows.take(np.array([row])), self._at.eta[[row]])
        total = Estimates(
            Estimands(self._fitted).mean(one, IDENTITY), alpha, Subject(self._unit, None, {})
        )
        index = self._on_map.labels.index or [np.arange(len(self))]
        label = ", ".join(str(level[row]) for level in index)
        parts = {name: float(self[name][row]) for name in self.columns}
        effects = self.effects(row, alpha=alpha) if self._features else None
        return Valuation(label, parts, effects, total, self._units.natural, self._units.factor)


def contributions(model: Any, X: Any, *, logged: bool = False) -> Contributions:
    """Split each prediction into a baseline, the location, and each feature's effects.

    Parameters
    ----------
    model : fitted estimator
        Any of the regression estimators, or a classifier, a pipeline or a search that ends in one.
    X : array or data frame
        The rows to explain, as ``predict`` takes them. A data frame may have further columns.
    logged : bool, default=False
        Say that y is a natural log, so that a display can undo it. A formula says so itself.

    Returns
    -------
    Contributions
        The parts, which add up to the linear predictor.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(300, random_state=0, as_frame=True)
    >>> model = GWR(coords=["u", "v"]).fit(data.X, data.y)
    >>> parts = contributions(model, data.X).to_frame()
    >>> bool(np.allclose(parts.sum(axis=1), model.predict(data.X)))
    True
    """
    return Contributions(Reader(model), X, logged)


def _parts(
    fitted: Fitted, features: dict[str, list[int]], at: Predicted, coef: Array
) -> dict[str, Array]:
    problem, rows = fitted.problem, at.rows
    means = problem.means
    average = fitted.solution.coef.mean(axis=0)
    baseline = means @ average
    usual = average * (rows.design - means)
    for j in fitted.curved_terms:
        at_mean = fitted.curve_at(j, means[[j]])[0]
        usual[:, j] += fitted.curve_at(j, rows.design[:, j]) - at_mean
        baseline += at_mean
    varies = np.isin(np.arange(len(means)), fitted.varying_terms)
    local = varies * (coef - average) * (np.clip(rows.design, *fitted.feature_limits) - means)

    parts = {}
    for name, terms in features.items():
        parts[f"usual_{name}"] = usual[:, terms].sum(axis=1)
        parts[f"local_{name}"] = local[:, terms].sum(axis=1)
    if absorbing := with_effects(fitted):
        mean_effects = absorbing.effects_at(fitted.rows.levels).mean(axis=0)
        effects = absorbing.effects_at(rows.levels) - mean_effects
        parts |= {
            f"effect_{factor.name}": effects[:, k] for k, factor in enumerate(problem.factors)
        }
        baseline += mean_effects.sum()
    if rows.periods is not None:
        undated = rows._replace(periods=np.full(len(at.eta), -1))
        parts["period"] = at.eta - predictor_at(fitted, undated, coef, spatial_order(rows.places))
    if fitted.naming.offset_name or fitted.naming.exposure_name:
        parts["offset"] = rows.offset
    location = at.eta - baseline - sum(parts.values())
    return {"baseline": np.full(len(location), baseline), "location": location, **parts}
