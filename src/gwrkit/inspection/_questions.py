"""Slopes, comparisons and predictions."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gwrkit._core.sums import Groups
from gwrkit._input import Columns, NewRows, check_share, read_average_weights, read_grouping
from gwrkit._support.messages import counted, each_warning_once
from gwrkit._transforms import factors_with_columns
from gwrkit.estimators._docstrings import with_entries
from gwrkit.inference._degenerate import describe_degeneracy
from gwrkit.inference._estimands import Estimands
from gwrkit.inference._intervals import Intervals
from gwrkit.inspection._estimates import Estimates, Subject
from gwrkit.inspection._reader import Reader
from gwrkit.inspection._steps import Step, Stepper
from gwrkit.inspection._units import Unit, Units

_shared = with_entries(
    model="""model : fitted estimator
    Any of the regression estimators, or a classifier, a pipeline or a search that ends in one.
X : array or data frame
    The rows to ask about, as ``predict`` takes them. A data frame may have further columns.""",
    by="""by : str, int, list of str, array or True, optional
    Average within groups: those of a column of ``X``, of several, or of a value for each row.
    That pairs with the rows by position.
    True averages all the rows. The default gives an estimate for each row.
weights : str, int or array, optional
    A column of ``X``, or a value for each row, that weights those averages.""",
    change="""scale : {"response", "link", "original", "ratio", "percent"}, default="response"
    What changes. ``"response"`` is what a regressor's ``predict`` gives, such as a count or a
    probability, and ``"link"`` is the linear predictor. ``"original"`` undoes the log of a logged
    response. ``"ratio"`` gives the rate ratio, the odds ratio or the ratio of a logged response,
    and ``"percent"`` is ``100 (ratio - 1)``. A group's ratio is its rows' geometric mean.""",
    rest="""logged : bool, default=False
    Say that y is a natural log. A formula such as ``log(price) ~ ...`` says so itself.
alpha : float, default=0.05
    The share of the intervals that may miss the true value.""",
)
_HELD_CONSTANT = (
    "The model assumes that this effect is the same all over the map. So the estimates can differ "
    "only through the rows' own values, and are no test of whether it varies."
)
_PLAIN_EFFECTS = (
    "The errors of the absorbed effects take their rows as independent and alike, so they are not "
    "robust or clustered."
)
_NOT_CONVERGED = "The fit did not converge everywhere, so these figures are unreliable."


@_shared
def slopes(
    model: Any,
    X: Any,
    column: str | int,
    *,
    by: Any = None,
    weights: Any = None,
    step: Any = None,
    scale: str = "response",
    logged: bool = False,
    alpha: float = 0.05,
) -> Estimates:
    """Return how the prediction changes with one column, while the others stay as they are.

    By default that is the derivative of the prediction. It goes through every term that is made
    from the column: its log, its products, and any curve.

    Parameters
    ----------
    {model}
    column : str or int
        The name or the position of a column of ``X``.
    {by}
    step : float, "sd" or pair of values, optional
        Give the change over a whole step, and not the derivative. A number is added to each row's
        value, and ``"sd"`` adds the column's standard deviation in ``X``. A pair sets the column
        to the first and then to the second, which is how two levels of a category are compared.
        A category of just two levels needs none: the other is compared with its reference.
    {change}
    {rest}

    Returns
    -------
    Estimates
        The slopes, with their intervals.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(300, random_state=0, as_frame=True)
    >>> model = GWR(coords=["u", "v"]).fit(data.X, data.y)
    >>> halves = slopes(model, data.X, "x1", by=data.X["u"] > 0.5)
    >>> len(halves), len(halves.differences())
    (2, 1)
    """
    with each_warning_once():
        question = _Question(model, X, by, weights, alpha)
        return question.change(Stepper(question.reader, X, column).step(step), scale, logged)


@_shared
def comparisons(
    model: Any,
    X: Any,
    changed: Any,
    *,
    by: Any = None,
    weights: Any = None,
    scale: str = "response",
    logged: bool = False,
    alpha: float = 0.05,
) -> Estimates:
    """Return the prediction for some changed rows, less that for the rows as they were.

    Parameters
    ----------
    {model}
    changed : array or data frame
        The same rows in the same order, with other values in any columns, the coordinates too.
    {by}
    {change}
    {rest}

    Returns
    -------
    Estimates
        The changes, with their intervals.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(300, random_state=0, as_frame=True)
    >>> model = GWR(coords=["u", "v"]).fit(data.X, data.y)
    >>> row = data.X.head(1)
    >>> change = comparisons(model, row, row.assign(x1=row["x1"] + 1))
    >>> bool(np.isclose(change.estimate[0], model.coef_[0, 1]))
    True
    """
    with each_warning_once():
        question = _Question(model, X, by, weights, alpha)
        Columns(X).refuse_other_order(changed, "changed")
        before, after = question.rows, question.reader.rows(changed)
        if len(after.design) != len(before.design):
            raise ValueError(
                f"changed has {counted(len(after.design), 'row')}, and X has {len(before.design)}. "
                "They pair by position, so make changed from a copy of X."
            )
        return question.change(
            Step((X, changed), (before, after), 1.0, "for the changed rows"), scale, logged
        )


@_shared
def predictions(
    model: Any,
    X: Any,
    *,
    by: Any = None,
    weights: Any = None,
    scale: str = "response",
    logged: bool = False,
    alpha: float = 0.05,
) -> Estimates:
    """Return the mean response, with an interval for that mean.

    The interval leaves out the noise of a new observation, which ``predict_interval`` has.

    Parameters
    ----------
    {model}
    {by}
    scale : {"response", "link", "original", "rate", "relative_risk"}, default="response"
        ``"response"`` is what a regressor's ``predict`` gives, and ``"link"`` is the linear
        predictor. ``"original"`` undoes the log of a logged response. ``"rate"`` is a count over
        its exposure, and ``"relative_risk"`` is `~gwrkit.inference.Results.relative_risk`. For a
        group, each of those two is the ratio of its rows' totals.
    {rest}

    Returns
    -------
    Estimates
        The means, with their intervals.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(300, family="poisson", random_state=0)
    >>> model = GWR(family="poisson").fit(data.X, data.y)
    >>> risks = predictions(model, data.X, scale="relative_risk")
    >>> risks.exceeds(1.2).shape
    (300,)
    """
    with each_warning_once():
        question = _Question(model, X, by, weights, alpha)
        units = Units(question.reader, logged)
        return question.mean(*units.of_prediction(scale, question.rows.offset))


class _Question:
    """What the three questions share: the rows, their groups, and the table of the answers."""

    def __init__(self, model: Any, X: Any, by: Any, weights: Any, alpha: float) -> None:
        self._alpha = check_share("alpha", alpha)
        self._X = X
        self.reader = Reader(model)
        table = Columns(X)
        self._columns = table.names
        self._grouping = read_grouping(by, table)
        w = read_average_weights(weights, table, self._grouping)
        self._averaging: csr_array | None = None
        if self._grouping is not None:
            self._averaging = Groups(self._grouping.of_row).averaging(w)
        self.rows: NewRows = self.reader.rows(X)

    def change(self, step: Step, scale: str, logged: bool) -> Estimates:
        moves_exposure = not np.array_equal(step.rows[0].offset, step.rows[1].offset)
        unit = Units(self.reader, logged).of_change(scale, moves_exposure)
        before, after = self.reader.predicted(*step.rows)
        intervals = self._estimands(*step.tables).change(
            before, after, step.size, unit.of, unit.shown
        )
        is_held = len(intervals.centre) > 1 and self._is_held_constant(*step.rows)
        moves_levels = bool(np.any(before.rows.levels != after.rows.levels))
        notes = _HELD_CONSTANT * is_held, self._note_of_effects * moves_levels
        return self._answers(intervals, unit, step.words, notes)

    def _is_held_constant(self, before: NewRows, after: NewRows) -> bool:
        """Whether some terms change, all of them global, at the same places."""
        changed = np.flatnonzero((before.design != after.design).any(axis=0))
        is_local = np.isin(changed, self.reader.fitted.varying_terms)
        return (
            len(changed) > 0 and not is_local.any() and np.array_equal(before.places, after.places)
        )

    def mean(self, unit: Unit, per: Any) -> Estimates:
        (at,) = self.reader.predicted(self.rows)
        intervals = self._estimands(self._X).mean(at, unit.of, per)
        unit = unit._replace(words=f"predicted {unit.words}")
        return self._answers(intervals, unit, "", (self._note_of_effects,))

    @property
    def _note_of_effects(self) -> str:
        """What to say if the errors of some absorbed effects are not robust, as the others are."""
        fitted = self.reader.fitted
        has_means = len(factors_with_columns(fitted.problem)) < len(fitted.problem.factors)
        return _PLAIN_EFFECTS * (has_means and fitted.has_sandwich_errors)

    def _estimands(self, *tables: Any) -> Estimands:
        return Estimands(self.reader.fitted, self._averaging, self.reader.unseen(tables))

    def _answers(
        self, intervals: Intervals, unit: Unit, step: str, notes: tuple[str, ...]
    ) -> Estimates:
        grouping = self._grouping
        fitted = self.reader.fitted
        doubt = describe_degeneracy(fitted) or _NOT_CONVERGED * bool(
            fitted.solution.not_converged.any()
        )
        notes = tuple(filter(None, (unit.note, *notes, doubt)))
        keys = {} if grouping is None else grouping.keys
        rows = self.reader.on_map(self._X, self.rows)
        names = (self.reader.fitted.naming.response_name, *self._columns)
        subject = Subject(unit.words, unit.neutral, keys, rows, grouping, step, notes, names)
        return Estimates(intervals, self._alpha, subject)
