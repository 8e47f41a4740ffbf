"""The steps that the four estimators share, as scikit-learn's methods."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gwrkit import _storage, families
from gwrkit._input import (
    Layout,
    Sample,
    check_choice,
    check_places,
    check_share,
    is_listed,
    read_new_weights,
    read_sample,
    scored_rows,
)
from gwrkit._runtime import counting, running
from gwrkit._support.typing import Array
from gwrkit.core.fitting import Block, Problem, distinct_distances
from gwrkit.distances import _named
from gwrkit.estimators._doubts import report_doubts
from gwrkit.estimators._global_model import may_be_global, report_if_worse, search_criterion
from gwrkit.estimators._outcome import Solved, fitted_attributes
from gwrkit.estimators._results import Results
from gwrkit.estimators._setup import (
    checked_robust,
    chosen_accuracy,
    make_block,
    make_problem,
    reserve_pooled,
    weight_unit,
)
from gwrkit.inference._against_global import shortfall
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._prediction import Prediction, coefficients
from gwrkit.transforms import search_in_rounds

#: Beyond this many rows, exact sums of wide kernels take many times as long as interpolated ones.
_EXACT_ROWS = 5000


class BaseGWR(RegressorMixin, BaseEstimator, ABC):
    """An estimator turns its parameters into blocks, and names the search for them."""

    _block_for_each_term: ClassVar[bool] = False
    _layout: Layout
    _results: Results

    def __init__(
        self,
        *,
        coords: Any = None,
        kernel: Any = "bisquare",
        adaptive: Any = True,
        bandwidth: Any = "aicc",
        pooling: Any = 0,
        distance: Any = "euclidean",
        family: Any = "gaussian",
        offset: str | int | None = None,
        exposure: str | int | None = None,
        categorical: Any = None,
        robust: bool = False,
        cov_type: str = "classical",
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
        self.pooling = pooling
        self.distance = distance
        self.family = family
        self.offset = offset
        self.exposure = exposure
        self.categorical = categorical
        self.robust = robust
        self.cov_type = cov_type
        self.fit_intercept = fit_intercept
        self.algorithm = algorithm
        self.accuracy = accuracy
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @abstractmethod
    def _solve(self, problem: Problem, blocks: list[Block]) -> Solved:
        """Search and fit the blocks."""

    @property
    def _exact_rows(self) -> int:
        """The most rows at which ``algorithm="auto"`` is exact."""
        return _EXACT_ROWS

    @property
    def _chooses_terms(self) -> bool:
        """Whether `_solve` has more to choose than its blocks leave open."""
        return False

    def _reaches_global(self, problem: Problem, blocks: list[Block]) -> bool:
        """Whether the global model is among those that `_solve` chooses from."""
        return self._chooses_terms or may_be_global(problem, blocks[0], tapering_counts=False)

    def _blocks(self, problem: Problem, crs: str | None) -> list[Block]:
        """Return the blocks that the parameters ask for: by default, one with every term."""
        for name in ("kernel", "adaptive", "bandwidth", "pooling", "distance"):
            if is_listed(getattr(self, name)):
                raise ValueError(
                    f"{type(self).__name__} takes one {name} for all terms. To give one for each "
                    "term, use FlexibleBandwidthGWR or PSDMGWR."
                )
        distance, terms = _named.resolve(self.distance, crs), tuple(range(len(problem.names)))
        settings = (self.kernel, self.adaptive, self.bandwidth, self.pooling)
        return [make_block(terms, distance, *settings, problem.n)]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, searching whatever was not given.

        Parameters
        ----------
        X : array or data frame of shape (n, columns)
            The features, the coordinates, and any offset or exposure.
        y : array of shape (n,)
            The response. Its rows pair with those of ``X`` by position.
        sample_weight : array of shape (n,), optional
            How precise each row is: its variance is the family's over its weight. For a binomial
            share, that is the number of trials. A row with a weight of 0 is left out of the fit,
            and gets the coefficients at its place. Scale survey weights ``w`` for counts or labels
            to ``w * w.sum() / (w**2).sum()``, and use ``cov_type="robust"``.

        Returns
        -------
        self
            The fitted estimator.
        """
        for name in [name for name in vars(self) if _is_fitted_attribute(name)]:
            delattr(self, name)
        with running(self.n_jobs, self.verbose), counting(type(self).__name__):
            sample, problem, blocks = self._prepare(X, y, sample_weight)
            problem, solved = self._solve_in_rounds(problem, blocks)
            fitted = self._fitted(sample, problem, solved)
            searched = self._reaches_global(problem, blocks)
            if searched and shortfall(fitted, search_criterion(problem, blocks)):
                problem = fitted.ordinary.problem
                solved = solved.made_global(fitted.ordinary.solution, problem.names)
                fitted = self._fitted(sample, problem, solved)
            if not sample.raw_offset:
                report_doubts(problem, solved.solution)
                report_if_worse(fitted, blocks)
        problem.forget(solved.solution.blocks)
        results = Results(fitted)
        attributes = fitted_attributes(problem, solved, results._rows.coef, fitted.by_term)
        self.__dict__.update(attributes, _layout=sample.layout, _results=results)
        return self

    def _fitted(self, sample: Sample, problem: Problem, solved: Solved) -> Fitted:
        return Fitted(
            problem,
            solved.solution,
            title=type(self).__name__,
            labels=sample.labels,
            margins=solved.runners_up,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            coord_names=sample.layout.coord_names,
            response_name=sample.response_name,
            searched=[j for j, profile in enumerate(solved.profiles) if profile is not None],
            profiles=solved.profiles,
            by_term=self._block_for_each_term,
            offset_name=sample.layout.name_of(sample.layout.offset),
            exposure_name=sample.layout.name_of(sample.layout.exposure),
            weight_unit=weight_unit(sample, problem.family),
            cov_type=self.cov_type.lower(),
            idle=sample.idle,
            references=sample.layout.references,
            last_kind=sample.layout.last_kind,
        )

    def _solve_in_rounds(self, problem: Problem, blocks: list[Block]) -> tuple[Problem, Solved]:
        """Search and fit, along with any robust weights or dispersion."""
        search = partial(self._solve, blocks=blocks)
        problem, solution, solved = search_in_rounds(problem, blocks, search, self._chooses_terms)
        return problem, solved._replace(solution=solution)

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Sample, Problem, list[Block]]:
        """Check the data and the settings, before any search."""
        family = clone(families._resolve(self.family))
        robust = checked_robust(self.robust, family)
        check_choice("cov_type", self.cov_type, ("classical", "robust"))
        sample = read_sample(self, X, y, sample_weight, family)
        few_rows = len(sample.used) <= self._exact_rows
        accuracy = chosen_accuracy(self.algorithm, self.accuracy, few_rows)
        problem = make_problem(sample, family, robust, accuracy, self.random_state)
        blocks = self._blocks(problem, sample.layout.crs)
        check_places(distinct_distances(blocks), sample.places, sample.layout)
        reserve_pooled(problem, blocks)
        return sample, problem, blocks

    def __sklearn_is_fitted__(self) -> bool:
        return "_results" in vars(self)

    @property
    def results_(self) -> Results:
        """The `~gwrkit.inference.Results`: standard errors, tests, diagnostics and exports."""
        check_is_fitted(self)
        self._results._fitted.run_with(self.n_jobs, self.verbose)
        return self._results

    def coef_at(self, X: Any) -> Array:
        """Return the coefficients at any places.

        Parameters
        ----------
        X : array, data frame or GeoSeries
            The columns of the fit, or just the coordinates.

        Returns
        -------
        ndarray of shape (rows, terms)
            The columns are in the order of ``term_names_``.
        """
        check_is_fitted(self)
        with running(self.n_jobs, self.verbose):
            return coefficients(self._results._fitted, self._layout.bare_places(X))

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return the mean response at any rows.

        A place with too few neighbours for its kernel gets a wider, adaptive one, and a warning
        gives the count of such places.

        Parameters
        ----------
        X : array or data frame
            The columns of the fit.
        return_std : bool, default=False
            Also return the standard deviation of a new observation of the mean weight. It takes
            the errors to have one variance, unless ``cov_type="robust"``. On real data,
            `predict_interval` is safer.

        Returns
        -------
        mean : ndarray of shape (rows,)
            The predicted value, count or probability.
        std : ndarray of shape (rows,)
            The standard deviation, if ``return_std`` is True.
        """
        with running(self.n_jobs, self.verbose):
            prediction = self._at(X)
            return (prediction.mean, prediction.std) if return_std else prediction.mean

    def predict_interval(self, X: Any, coverage: float = 0.9, sample_weight: Any = None) -> Array:
        """Return intervals that a new observation at each row falls in, with the chance given.

        They are calibrated on the fit's leave-one-out errors. So they are wider where those are
        larger, and lopsided if those are. For counts and labels their ends are whole numbers.

        Parameters
        ----------
        X : array or data frame
            The columns of the fit.
        coverage : float, default=0.9
            The share of new observations that the intervals should hold.
        sample_weight : array of shape (rows,), optional
            The weights of the new rows, on the scale of the fit's. A heavier row gets a narrower
            interval. Without them, the coverage is that over rows weighted like those of the fit.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and the upper ends, which belong to the interval.
        """
        coverage = check_share("coverage", coverage)
        with running(self.n_jobs, self.verbose):
            prediction = self._at(X)
            if sample_weight is not None:
                sample_weight = read_new_weights(sample_weight, len(prediction.eta))
            return prediction.interval(coverage, sample_weight)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the R² of the predictions.

        Parameters
        ----------
        X : array or data frame
            The rows to predict, with the columns of the fit.
        y : array of shape (rows,)
            Their observed responses.
        sample_weight : array of shape (rows,), optional
            As in `fit`, a row with a weight of 0 is left out, and its y may be missing.

        Returns
        -------
        float
            It is 1 for perfect predictions, and 0 for those no better than the mean of ``y``.
        """
        observed, predicted, weights = scored_rows(y, self.predict(X), sample_weight)
        return float(r2_score(observed, predicted, sample_weight=weights))

    def _at(self, X: Any) -> Prediction:
        return Prediction(self.results_._fitted, self._layout.new_rows(X, self))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        kind = families._NAMED.get(str(self.family).lower(), type(self.family))
        tags.target_tags.positive_only = issubclass(kind, families.Poisson)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack_estimator(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_storage.unpack_estimator(state))


def _is_fitted_attribute(name: str) -> bool:
    return name == "_results" or (name.endswith("_") and not name.startswith("_"))
