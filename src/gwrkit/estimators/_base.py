"""The steps that the four estimators share, as scikit-learn's methods."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gwrkit import families
from gwrkit._input import Layout, Sample, check_places, check_share, is_listed, read_sample
from gwrkit._runtime import counting, running
from gwrkit._typing import Array
from gwrkit.core.fitting import Block, Problem, distinct_distances
from gwrkit.distances import _named
from gwrkit.estimators._outcome import Solved, fitted_attributes, report_stalled
from gwrkit.estimators._setup import chosen_accuracy, make_block, make_problem, reserve_pooled
from gwrkit.inference import Results, _storage
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._prediction import Prediction, coefficients


class BaseGWR(RegressorMixin, BaseEstimator, ABC):
    """An estimator turns its parameters into blocks, and names the search for them."""

    #: ``algorithm="auto"`` is exact up to this many rows.
    _exact_rows: ClassVar[int] = 5000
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
        for name in ("kernel", "adaptive", "bandwidth", "pooling", "distance"):
            if is_listed(getattr(self, name)):
                raise ValueError(
                    f"{type(self).__name__} takes one {name} for all terms. To give one for each "
                    "term, use FlexibleBandwidthGWR or PSDMGWR."
                )
        distance, terms = _named.resolve(self.distance, crs), tuple(range(len(problem.names)))
        settings = (self.kernel, self.adaptive, self.bandwidth, self.pooling)
        return [make_block(terms, distance, *settings, problem.n)]

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model, searching whatever was not given.

        Parameters
        ----------
        X : array or data frame of shape (n, columns)
            The features, the coordinates, and any offset or exposure.
        y : array of shape (n,)
            The response. Its rows pair with those of ``X`` by position.
        """
        for name in [name for name in vars(self) if _is_fitted_attribute(name)]:
            delattr(self, name)
        with running(self.n_jobs, self.verbose), counting(type(self).__name__):
            sample, problem, blocks = self._prepare(X, y)
            solved = self._solve(problem, blocks)
        problem.forget(solved.solution.blocks)
        report_stalled(problem, solved.solution)
        fitted = Fitted(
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
        )
        self._layout, self._results = sample.layout, Results(fitted)
        self.__dict__.update(fitted_attributes(problem, solved, self._block_for_each_term))
        return self

    def _prepare(self, X: Any, y: Any) -> tuple[Sample, Problem, list[Block]]:
        """Check the data and the settings, before any search."""
        family = clone(families._resolve(self.family))
        sample = read_sample(self, X, y, family)
        accuracy = chosen_accuracy(self.algorithm, self.accuracy, len(sample.y) <= self._exact_rows)
        problem = make_problem(sample, family, accuracy, self.random_state)
        blocks = self._blocks(problem, sample.layout.crs)
        check_places(distinct_distances(blocks), sample.places, sample.layout)
        reserve_pooled(problem, blocks)
        return sample, problem, blocks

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
            Also return the standard deviation of a new observation, if the errors are normal and
            have one variance. On real data, `predict_interval` is safer.
        """
        with running(self.n_jobs, self.verbose):
            prediction = self._at(X)
            return (prediction.mean, prediction.std) if return_std else prediction.mean

    def predict_interval(self, X: Any, coverage: float = 0.9) -> Array:
        """Return intervals that a new observation at each row falls in, with the chance given.

        They are calibrated on the fit's leave-one-out errors. So they are wider where those are
        larger, and lopsided if those are. For counts and labels their ends are whole numbers.

        Parameters
        ----------
        X : array or data frame
            The columns of the fit.
        coverage : float, default=0.9
            The share of new observations that the intervals should hold.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and the upper ends, which belong to the interval.
        """
        coverage = check_share("coverage", coverage)
        with running(self.n_jobs, self.verbose):
            return self._at(X).interval(self.results_._calibration, coverage)

    def _at(self, X: Any) -> Prediction:
        return Prediction(self.results_._fitted, self._layout.new_rows(X, self))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        named = isinstance(self.family, str) and self.family.lower() == "poisson"
        tags.target_tags.positive_only = named or isinstance(self.family, families.Poisson)
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return _storage.pack_estimator(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_storage.unpack_estimator(state))


def _is_fitted_attribute(name: str) -> bool:
    return name == "_results" or (name.endswith("_") and not name.startswith("_"))
