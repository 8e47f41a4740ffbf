"""What the four estimators share: input, fitting, prediction and storage."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from gwrkit import families, kernels
from gwrkit._messages import counted, some_rows, warn
from gwrkit._runtime import counting, reserve, running
from gwrkit._table import Table
from gwrkit._typing import Array
from gwrkit.bandwidth import BandwidthSelector, ProfileSearch
from gwrkit.bandwidth._criteria import check_criterion
from gwrkit.core.ordering import restore, spatial_order
from gwrkit.core.prediction import coefficients_at
from gwrkit.core.problem import Block, Problem, identity
from gwrkit.core.search import Choice, checked_bandwidth
from gwrkit.core.solution import Solution
from gwrkit.distances import Distance, Global, _named
from gwrkit.estimators._checks import (
    check_choice,
    check_design,
    check_flag,
    check_number,
    check_places,
    is_listed,
)
from gwrkit.estimators._columns import Columns, as_response
from gwrkit.estimators._layout import Layout
from gwrkit.inference import Results, _storage
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._rows import RowLabels


class Solved(NamedTuple):
    """What an estimator's solver returns."""

    solution: Solution
    choices: list[Choice]  # one for each block that was asked for
    attributes: dict[str, Any]  # further fitted attributes


class BaseGWR(RegressorMixin, BaseEstimator, ABC):
    """An estimator turns its parameters into blocks, and names the solver for them."""

    #: ``algorithm="auto"`` is exact up to this many rows.
    _exact_rows: ClassVar[int] = 5000

    def __init__(
        self,
        *,
        coords: Any = None,
        kernel: Any = "bisquare",
        adaptive: Any = True,
        bandwidth: Any = "aicc",
        distance: Any = "euclidean",
        family: Any = "gaussian",
        offset: str | int | None = None,
        exposure: str | int | None = None,
        fit_intercept: bool = True,
        algorithm: str = "auto",
        accuracy: float = 1.0,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: Any = None,
    ) -> None:
        self.coords = coords
        self.kernel = kernel
        self.adaptive = adaptive
        self.bandwidth = bandwidth
        self.distance = distance
        self.family = family
        self.offset = offset
        self.exposure = exposure
        self.fit_intercept = fit_intercept
        self.algorithm = algorithm
        self.accuracy = accuracy
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @abstractmethod
    def _solve(self, problem: Problem, blocks: list[Block]) -> Solved:
        """Search and fit the blocks."""

    def _blocks(self, problem: Problem, crs: str | None) -> list[Block]:
        """Return the blocks that the parameters ask for: by default, one with every term."""
        for name in ("kernel", "adaptive", "bandwidth", "distance"):
            if is_listed(getattr(self, name)):
                raise ValueError(
                    f"{type(self).__name__} takes one {name} for all terms. To give one for each "
                    "term, use FlexibleBandwidthGWR or PSDMGWR."
                )
        distance, terms = _named.resolve(self.distance, crs), tuple(range(len(problem.names)))
        return [make_block(terms, distance, self.kernel, self.adaptive, self.bandwidth, problem.n)]

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model, searching whatever was not given.

        Parameters
        ----------
        X : array or data frame of shape (n, columns)
            The features, the coordinates, and any offset or exposure.
        y : array of shape (n,)
            The response. Its rows pair with those of ``X`` by position.
        """
        for name in [
            name for name in vars(self) if name.endswith("_") and not name.startswith("_")
        ]:
            delattr(self, name)
        self.__dict__.pop("_results", None)
        with running(self.n_jobs, self.verbose), counting(type(self).__name__):
            problem, blocks, layout, table = self._prepare(X, y)
            solved = self._solve(problem, blocks)
        problem.forget(solved.solution.blocks)
        stalled = problem.rows[solved.solution.stalled]
        if len(stalled):
            warn(
                f"The fit did not converge at {counted(len(stalled), 'place')} "
                f"({some_rows(stalled)}). The likelihood has no maximum where the counts nearby "
                "are all zero or a feature separates the classes. The estimates there are finite "
                "but unreliable: use a wider bandwidth, or make that feature global.",
                ConvergenceWarning,
            )
        margins = {j: _margin(choice) for choice in solved.choices for j in choice.block.terms}
        self._layout = layout
        self._results = Results(
            Fitted(
                problem,
                solved.solution,
                type(self).__name__,
                RowLabels.of(X, table.geometry),
                [margins.get(j) for j in range(len(problem.names))],
                self.n_jobs,
                self.verbose,
                layout.coord_names,
                str(getattr(y, "name", None) or "y"),
                [j for c in solved.choices if c.profile is not None for j in c.block.terms],
            )
        )
        self._publish(problem, solved)
        return self

    def _prepare(self, X: Any, y: Any) -> tuple[Problem, list[Block], Layout, Columns]:
        """Check the data and the settings, and put the rows in spatial order."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        table, intercept = Columns(X), check_flag("fit_intercept", self.fit_intercept)
        validate_data(self, X, skip_check_array=True)
        layout = Layout.of(table, self.coords, self.offset, self.exposure, intercept)
        n, p = table.n, len(layout.term_names)
        reserve(
            24.0 * n * (p + 3) ** 2,
            f"A fit of {p} terms at {n:,} rows",
            "Use fewer features or rows.",
        )
        design, points, offset = layout.design(table), layout.places(table), layout.offsets(table)
        response, family = as_response(y, n), clone(families._resolve(self.family))
        family.check(response)
        check_design(design, layout.term_names, intercept)

        algorithm = check_choice("algorithm", self.algorithm, ("auto", "exact", "approximate"))
        accuracy = float(check_number("accuracy", self.accuracy, 0.1))
        exact = algorithm == "exact" or (algorithm == "auto" and n <= self._exact_rows)
        # Sorting first makes the order, and so every random probe, independent of the user's.
        rows = np.lexsort((*design.T[-1:], response, *points.T))
        rows = rows[spatial_order(points[rows])]
        problem = Problem(
            design[rows],
            response[rows],
            offset[rows],
            points[rows],
            rows,
            layout.term_names,
            intercept,
            family,
            None if exact else accuracy,
            self._seed(),
        )
        blocks = self._blocks(problem, layout.crs)
        for distance in _distinct(blocks):
            check_places(distance, points, layout.coord_names)
        return problem, blocks, layout, table

    def _seed(self) -> int:
        state = self.random_state
        if state is None or isinstance(state, Integral):
            return int(check_number("random_state", state or 0, 0, whole=True))
        return int(check_random_state(state).randint(2**31 - 1))

    def _publish(self, problem: Problem, solved: Solved) -> None:
        """Set the fitted attributes."""
        coef = restore(solved.solution.coef, problem.rows)
        self.coef_ = coef[:, problem.intercept :]
        self.intercept_ = coef[:, 0] if problem.intercept else np.zeros(problem.n)
        self.term_names_ = list(problem.names)
        self.n_iter_ = solved.solution.n_iter
        self.algorithm_ = "exact" if problem.accuracy is None else "approximate"
        blocks = [choice.block for choice in solved.choices]
        counts = all(block.adaptive and not block.is_global for block in blocks)
        self.bandwidth_ = self._gather([int(b.width) if counts else b.width for b in blocks], True)
        self.distance_ = self._gather([block.distance for block in blocks])
        self.kernel_ = self._gather([block.kernel for block in blocks])
        self.bandwidth_profile_ = self._gather([choice.profile for choice in solved.choices])
        margins = [_margin(choice) for choice in solved.choices]
        self.distance_margin_ = self._gather([m[1] if m else np.nan for m in margins], True)
        self.distance_scores_ = self._gather([_rival_table(choice) for choice in solved.choices])
        self.__dict__.update(solved.attributes)

    def _gather(self, by_block: list[Any], numeric: bool = False) -> Any:
        """Return the attribute that holds a value for each block."""
        return by_block[0]

    def __sklearn_is_fitted__(self) -> bool:
        return "_results" in vars(self)

    @property
    def results_(self) -> Results:
        """Inference and diagnostics, each computed on first use."""
        check_is_fitted(self)
        return self._results

    def coef_at(self, X: Any) -> Array:
        """Return the coefficients at any places, as (rows, terms).

        Parameters
        ----------
        X : array, data frame or GeoSeries
            The columns of the fit, or just the coordinates.
        """
        check_is_fitted(self)
        with running(self.n_jobs, self.verbose):
            points = self._layout.bare_places(X)
            return self._coefficients(points, spatial_order(points))

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the mean response at any rows.

        A place with too few neighbours for its kernel gets a wider, adaptive one, and a warning
        gives the count of such places.

        Parameters
        ----------
        X : array or data frame
            The columns of the fit.
        return_std : bool, default=False
            Also return the standard deviation of a new observation.
        """
        fitted = self.results_._fitted
        with running(self.n_jobs, self.verbose):
            eta, design, points, order = self._linear_predictor(X)
            mean = fitted.problem.family.mean(eta)
            if not return_std:
                return mean
            uncertainty = restore(
                fitted.inference.predictor_variance(points[order], design[order]), order
            )
            noise = fitted.problem.family.variance(mean)
            return mean, np.sqrt(
                self.results_.sigma2 * noise * (1 + noise * np.maximum(uncertainty, 0))
            )

    def _linear_predictor(self, X: Any) -> tuple[Array, Array, Array, Array]:
        """Return the linear predictor, with the design, the places and their spatial order."""
        table, layout = Columns(X), self._layout
        validate_data(self, X, reset=False, skip_check_array=True)
        design, points, offsets = layout.design(table), layout.places(table), layout.offsets(table)
        order = spatial_order(points)
        eta = np.einsum("ij,ij->i", design, self._coefficients(points, order)) + offsets
        return eta, design, points, order

    def _coefficients(self, points: Array, order: Array) -> Array:
        fitted = self._results._fitted
        for distance in _distinct(fitted.solution.local_blocks):
            distance._check(points)
        coef, fell_back = coefficients_at(fitted.problem, fitted.solution, points[order])
        if fell_back.any():
            warn(
                f"At {counted(fell_back.sum(), 'place')} ({some_rows(order[fell_back])}) there are "
                "too few neighbours within the bandwidth to estimate every term, so a wider, "
                "adaptive kernel was used there."
            )
        return restore(coef, order)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson" or isinstance(
            self.family, families.Poisson
        )
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__(), format_version=_storage.FORMAT_VERSION)
        if "_layout" in state:
            state["_layout"] = _storage.plain(state["_layout"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        _storage.check_version(state)
        state = {key: value for key, value in state.items() if key != "format_version"}
        if "_layout" in state:
            state["_layout"] = Layout(**state["_layout"])
        super().__setstate__(state)


def make_block(
    terms: tuple[int, ...], distance: Distance, kernel: Any, adaptive: Any, bandwidth: Any, n: int
) -> Block:
    """Return the block for some settings as the user gave them."""
    adaptive = check_flag("adaptive", adaptive)
    if isinstance(bandwidth, str):
        bandwidth = ProfileSearch(bandwidth)
    if isinstance(bandwidth, BandwidthSelector):
        check_criterion(bandwidth.criterion)
    elif not isinstance(distance, Global):
        bandwidth = checked_bandwidth(bandwidth, adaptive, n)
        distance = Global() if bandwidth == np.inf else distance
    return Block(terms, distance, clone(kernels._resolve(kernel)), adaptive, bandwidth)


def _distinct(blocks: list[Block]) -> list[Distance]:
    return list({identity(block.distance): block.distance for block in blocks}.values())


def _margin(choice: Choice) -> tuple[str, float] | None:
    if not choice.rivals:
        return None
    (_, _, best), (runner_up, _, second), *_ = choice.rivals
    return runner_up._label(), 0.0 if second == best else second - best


def _rival_table(choice: Choice) -> Table | None:
    if not choice.rivals:
        return None
    distances, bandwidths, scores = zip(*choice.rivals, strict=True)
    labels = [distance._label() for distance in distances]
    return Table(
        {"distance": labels, "bandwidth": bandwidths, "score": scores}, "Candidate distances"
    )
