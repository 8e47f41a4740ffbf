"""A fitted model: its statistics, its errors, and what the user calls its parts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from gwrkit._core.fitting import (
    Block,
    Robust,
    distinct,
    global_block,
    local_candidates,
    smoother_of,
    solve_direct,
)
from gwrkit._core.linear import Hat
from gwrkit._core.sums import Smoother
from gwrkit._input import NewRows, Products, ZeroWeightRows
from gwrkit._support.typing import Array
from gwrkit._transforms import Screening, place_factor, pseudo_observations, reweighted, screen
from gwrkit.distances import Distance, Global, _named
from gwrkit.inference._clustered import ClusteredErrors
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._error_model import ErrorModel
from gwrkit.inference._errors import Errors
from gwrkit.inference._geography import Geography
from gwrkit.inference._kept import Kept
from gwrkit.inference._local_fit import local_explained
from gwrkit.inference._local_noise import at_nearest
from gwrkit.inference._records import Naming, Searches, Settings
from gwrkit.inference._statistics import Statistics
from gwrkit.kernels import Bisquare

#: A global model has no kernel, so a row's neighbours are taken to be this many.
_NEIGHBOURS = 8
#: Up to this many places, a prediction would spend most of its time on preparing the fitted rows.
_FEW_PLACES = 64


@dataclass(eq=False)
class Fitted(Statistics):
    """Everything that a stored model holds, and what follows from it.

    This class is the fit of a problem that the core solved as it stands. The subclasses of
    `Wrapped` are those of transformed problems: with spatial errors, fixed effects or curves.
    """

    naming: Naming = field(default_factory=Naming)
    settings: Settings = field(default_factory=Settings)
    searches: Searches = field(default_factory=Searches)
    zero_weight: ZeroWeightRows | None = None
    products: Products | None = None

    def run_with(self, n_jobs: int | None, verbose: int) -> None:
        """Set the workers and the progress bars of all statistics that are yet to be computed."""
        self.n_jobs = n_jobs
        self.verbose = verbose
        # Reading `self.linear` would compute it, so it is looked up where it would be cached. One
        # that is made later copies these settings.
        linear = vars(self).get("linear")
        if linear is not None:
            linear.n_jobs = n_jobs
            linear.verbose = verbose

    # What a model that has no kernels changes.

    @property
    def has_kernels(self) -> bool:
        """Whether the coefficients come from kernel-weighted fits, as the blocks describe them."""
        return True

    def with_kernels(self, what: str) -> Self:
        """Return this fit, or raise an error that says that ``what`` needs kernels."""
        if not self.has_kernels:
            raise ValueError(
                f"{what} is for models with kernels and bandwidths, which {self.naming.title} does "
                "not have. Its summary gives the range of each surface, and its findings_ say "
                "which effects vary or are curved."
            )
        return self

    @property
    def varying_terms(self) -> list[int]:
        """The terms whose coefficients may differ from place to place."""
        return self.solution.local_terms

    @property
    def predictor_reads_places(self) -> bool:
        """Whether the `predictor` has a part that depends on the place and is in no coefficient."""
        return self.problem.has_shocks or (self.has_field and not self.problem.intercept)

    def local_explained(self) -> Array:
        """Return the share of the deviance that is explained around each row."""
        return local_explained(self.problem, self.solution, self.deviances)

    def scale_at(self, rows: NewRows) -> Array | float:
        """Return the scale of the noise at new rows, which under robust errors is the local one."""
        if self.errors.robust:
            return self.at_nearest(rows.places, self.errors.local_scale)
        return self.linear.scale

    def curve_at(self, j: int, x: Array) -> Array:
        """Return what the curve of one of the `curved_terms` adds to the predictor at ``x``."""
        raise NotImplementedError

    def effect(self, j: int, x: Array) -> tuple[Array, Array]:
        """Return that curve plus ``(x - mean x)`` times the average slope, and its error."""
        raise NotImplementedError

    @property
    def feature_limits(self) -> Array:
        """The range of each term, (2, terms), beyond which it follows only its average slope."""
        return np.repeat([[-np.inf], [np.inf]], len(self.problem.names), axis=1)

    # What a transformation of the problem changes. See `Wrapped`.

    def error_sources(self, contrast: Contrast) -> ErrorSources:
        """Return what the errors of a contrast of the `predictor` come from."""
        return ErrorSources(contrast)

    @property
    def working(self) -> "Fitted":
        """The fit of the problem that the core solved."""
        return self

    @property
    def has_field(self) -> bool:
        """Whether the errors have a spatial random field."""
        return False

    @property
    def intercept_holds_field(self) -> bool:
        """Whether that field is reported as part of the intercept, which then varies."""
        return False

    @property
    def intercept_is_absorbed(self) -> bool:
        """Whether fixed effects of the places stand for a local intercept."""
        problem = self.problem
        beside_shocks = problem.periods is not None and problem.periods.places_absorbed
        return problem.intercept and (beside_shocks or place_factor(problem) is not None)

    @property
    def error_model(self) -> ErrorModel | None:
        """The parts of the errors, or None if those are taken to be independent."""
        return None

    @property
    def laplace_penalty(self) -> float:
        """What Laplace's approximation adds to the deviance to integrate out a field, or 0."""
        return 0.0

    @property
    def curved_terms(self) -> list[int]:
        """The terms that have a spline beside their slope."""
        return []

    @property
    def curve_columns(self) -> list[int]:
        """The columns of those splines in the `working` fit."""
        return []

    @property
    def distances(self) -> list[Distance]:
        """The distances that a prediction measures."""
        return distinct(block.distance for block in self.solution.local_blocks)

    def coefficients_at(self, places: Array) -> tuple[Array, Array]:
        """Return the coefficients at places in spatial order, and where a kernel was widened."""
        if 0 < len(places) <= _FEW_PLACES:
            coef = self.operator.at_few(places)
            if coef is not None:
                return coef, np.zeros(len(places), dtype=bool)
        return self.operator.at(places)

    def from_working(self, coef: Array, errors: Array) -> tuple[Array, Array]:
        """Convert other estimates and standard errors from the `working` fit's terms to ours."""
        return coef, errors

    def global_estimates(self, at_means: bool) -> tuple[Array, Array]:
        """Return the estimates and standard errors, (terms,), which hold for the global terms.

        The intercept is that at the features' means if ``at_means``, and else at their zeros.
        """
        coef = self.solution.coef[0].copy()
        errors = self.errors.of_coef[0]
        if self.problem.intercept and at_means:
            coef[0] = coef @ self.problem.means
            errors[0] = self.errors.at_means[0]
        return coef, errors

    @property
    def errors_at_means(self) -> Array:
        """The standard error of each row's intercept, at the features' means."""
        return self.errors.at_means

    # Related fits.

    @cached_property
    def screening(self) -> Screening:
        """The global model with spatial errors and the curves that it needs.

        Its products are centred, so that its tests do not depend on the zeros of their factors.
        """
        distances = self.distances or local_candidates(self.problem, self.settings.given_distances)
        problem = self.problem
        if self.products and not self.products.centred:
            problem = replace(problem, X=problem.X @ self.products.matrix)
        with self.running():
            return screen(problem, distances or [self.most_local().distance])

    @cached_property
    def nested_global(self) -> "Fitted":
        """The regression in which every term is global, under this model's weights."""
        problem = self.problem
        title = "WLS" if problem.weighted else "OLS"
        if problem.robust:
            problem = replace(problem, robust=Robust(problem.robust.weights))
            title = "RLM"
        with self.running():
            solution = solve_direct(problem, global_block([]))
        return replace(
            self,
            problem=problem,
            solution=solution,
            naming=replace(self.naming, title=title if problem.is_linear else "GLM"),
            settings=replace(self.settings, by_term=False),
            searches=replace(self.searches, margins=[]),
        )

    @cached_property
    def ordinary(self) -> "Fitted":
        """The global regression on the same terms, with robust weights or a dispersion refitted."""
        nested = self.nested_global
        if not self.problem.is_reweighted:
            return nested
        with self.running():
            problem, solution = reweighted(nested.problem, nested.solution)
        return replace(nested, problem=problem, solution=solution)

    @cached_property
    def linear(self) -> "Fitted":
        """The fit, linear in its working response, that gives this one's errors and tests.

        For a robust fit it is least squares on the pseudo-observations, whose estimates vary as
        the robust ones do. Any other fit is linear already.
        """
        if not self.problem.robust:
            return self
        solution = self.solution.under_weights(self.problem.precisions)
        pseudo = pseudo_observations(self.problem, self.mu, self.enp)
        linear = replace(self, problem=pseudo, solution=solution)
        linear.kept = self.kept.setdefault(Kept.PSEUDO_OBSERVATIONS.key, {})
        return linear

    # What is near.

    @cached_property
    def geography(self) -> Geography:
        named = self.settings.given_distances + [block.distance for block in self.solution.blocks]
        return Geography(self.problem.coords, named, self.distances)

    def most_local(self) -> Block:
        """Return the block whose kernel defines which rows are near each other.

        That is the local block with the most effective parameters. A global model gets a kernel
        over a few nearest neighbours.
        """
        local = self.solution.local_blocks
        if len(local) > 1:
            return max(local, key=lambda block: self.hat.enp_by_term[block.terms[0]])
        if local:
            return local[0]
        crs = self.naming.labels.crs if self.naming.coord_names == ["x", "y"] else None
        euclidean = _named.resolve("euclidean", crs)
        searched = (b.distance for b in self.solution.blocks if not isinstance(b.distance, Global))
        distance = next(searched, euclidean)
        count = min(_NEIGHBOURS + 1, self.problem.n)
        return replace(global_block([]), distance=distance, adaptive=True, bandwidth=count)

    def around(self) -> Smoother:
        """Return an adaptive bisquare smoother for local means, in the `most_local` distance."""
        block = replace(self.most_local(), kernel=Bisquare(), adaptive=True, pooling=0.0)
        return smoother_of(self.problem, replace(block, terms=(0,), degree=0))

    def at_nearest(self, points: Array, values: Array) -> Array:
        """Return the values of the fitted row nearest to each point."""
        with self.running():
            return at_nearest(self.around(), points, values)

    # The coefficients.

    @property
    def uncentred_main_effects(self) -> list[int]:
        """The terms whose coefficients are the slopes where their partners in products are zero."""
        products = self.products
        return [] if products is None or products.centred else list(products.partners)

    @cached_property
    def errors(self) -> Errors:
        """The standard errors and their tests: classical, robust or clustered."""
        if self.linear.is_exact:  # so robust or clustered errors would measure the rounding
            return Errors(self.linear, False, self.around)
        kind = Errors if self.problem.clusters is None else ClusteredErrors
        return kind(self.linear, self.settings.cov_type == "robust", self.around)

    @property
    def hat(self) -> Hat:
        """The summaries of ``S``. Whitened rows take their robust variances from another pass."""
        if self.problem.whitened and self.settings.cov_type == "robust":
            return Hat(*self.keep(Kept.HAT, self.operator.traces))
        return super().hat

    @property
    def has_sandwich_errors(self) -> bool:
        """Whether the standard errors come from the residuals, and not from the family."""
        return self.settings.cov_type == "robust" or self.problem.clusters is not None

    @property
    def sigma2(self) -> float:
        """The scale parameter, for a row to which the user gave a weight of 1."""
        return self.linear.scale * self.weight_unit

    def test_levels(self, alpha: float) -> Array:
        """Return each term's test level: ``alpha`` over its effective number of tests.

        A global term makes one test, and a local one as many as it has effective parameters.
        Under one bandwidth, the terms that may vary share those equally.
        """
        tests = np.ones(len(self.problem.names))
        local = self.solution.local_terms
        n_free = max(len(self.problem.may_vary), 1)
        equal_share = (self.enp - len(tests) + n_free) / n_free
        tests[local] = self.hat.enp_by_term[local] if self.backfitted else equal_share
        return np.asarray(alpha / np.maximum(tests, 1.0))
