"""A fit to whitened rows, with the kriged field added back to its intercept.

With ``z`` the working response without the offset, and ``w`` the IRLS weights, the model is::

    z(i) = x(i) · b(i) + f(i) + u(i) + e(i)

    cov(f(i), f(j)) = scale * field * exp(-distance(i, j) / range)
    var(u(i)) = scale * place
    var(e(i)) = scale / w(i)

Here ``f`` is a Gaussian random field, ``u`` a random effect that the rows of a place share, and
``e`` the nugget. The inner fit estimates the *trend* ``x · b`` from whitened rows, which for global
terms is generalised least squares. The *signal* ``f + u`` is then kriged from ``z - trend``. It is
reported as part of the intercept, or added to the predictor if there is no intercept.

For counts and labels, Laplace's approximation integrates the signal out of the likelihood.
"""

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._core.fitting import (
    Block,
    Clusters,
    DirectModel,
    Problem,
    RowInfluence,
    Solution,
    global_block,
    left_out_predictor,
    leverage_complement,
)
from gwrkit._core.linear import Hat
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit._transforms import (
    Covariance,
    Kriging,
    Locations,
    SignalErrors,
    WhitenedErrors,
    Whitening,
    index_of,
    locations_of,
    winsorised,
)
from gwrkit.distances import Distance
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._error_model import ErrorModel
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._kept import Kept
from gwrkit.inference._wrapped import Wrapped, facts_of, layer

#: A row whose predictor has gone beyond this, on a log or logit scale, has no finite one.
_RUNAWAY = 12.0
#: A row alone informs a term if its leverage in the ordinary regression is within this of 1.
_ALONE = 1e-6
#: The titles of global models, which become GLS or GLMM beside a field.
_GLOBAL_TITLES = ("OLS", "WLS", "RLM")


class Field(NamedTuple):
    """What the whitening was made from, and what kriging found. Arrays are by row."""

    distance: Distance
    covariance: Covariance
    working: Array  # the working response, without the offset
    weights: Array  # w: the covariance's scale over the variance of the row's nugget
    origin: Array  # what was taken off each column, and then off the response
    log_determinant: float  # of the errors' covariance, less that of the nugget alone
    values: Array = np.empty(0)  # the kriged field f
    of_place: Array = np.empty(0)  # the kriged effect u of the row's place
    unexplained: Array = np.empty(0)  # the nugget e: the residual from the trend, less f and u


class _KrigingErrors(NamedTuple):
    """The two sources of error in the signal plus any intercept, at some points."""

    variances: Array  # (points,): the kriging variance, over the scale
    gradient: Array  # (points, terms): the derivative by each inner coefficient


@dataclass(eq=False, kw_only=True)
class WithField(Wrapped):
    """The inner fit is a Gaussian one to the whitened working response, with the same columns."""

    field: Field
    #: Another fit with the same problem and covariance, which stores the kriging errors of both.
    _shares_errors_with: "WithField | None" = dataclasses.field(
        default=None, init=False, repr=False
    )

    @classmethod
    def of(cls, inner: Fitted, whitened: WhitenedErrors) -> "WithField":
        """Wrap the fit of the ``whitened`` problem, and krige its residuals."""
        errors = whitened.errors
        whitening = errors.whitening.lasting
        field = Field(
            errors.distance,
            whitening.covariance,
            errors.working,
            whitening.w,
            errors.origin(whitened.center),
            errors.whitening.log_determinant,
        )
        fitted = cls._kriged(inner, errors.problem, field, whitening)
        # The whitening is not kept, so the cached global model is made now, while it is at hand.
        fitted.ordinary = fitted._around_fit(inner.ordinary, whitening)
        return fitted

    @classmethod
    def _kriged(
        cls, inner: Fitted, problem: Problem, field: Field, whitening: Whitening
    ) -> "WithField":
        """Return the fit whose trend is that of ``inner``, and whose signal is kriged around it.

        Wild residuals of a Gaussian model are winsorised first.
        """
        white = inner.solution
        origin = field.origin
        trend = np.einsum("ij,ij->i", problem.X - origin[:-1], white.coef) + origin[-1]
        errors = winsorised(problem, field.working - trend, field.distance)
        values, of_place = whitening.smooth(errors)
        unexplained = errors - values - of_place
        field = field._replace(values=values, of_place=of_place, unexplained=unexplained)

        eta = trend + values + of_place + problem.offset
        solution = Solution(
            blocks=_blocks_with_field(white.blocks, problem.intercept, field.distance),
            coef=_uncentred(white.coef, origin, values + of_place if problem.intercept else 0.0),
            not_converged=_runaway(problem, eta),
            center=bool(origin[:-1].any()) if white.local_terms else None,
            n_iter=white.n_iter,
        )
        title = inner.naming.title
        if title in _GLOBAL_TITLES:
            title = "GLS" if problem.is_linear else "GLMM"
        facts = facts_of(inner, naming=replace(inner.naming, title=title))
        return cls(problem=problem, solution=solution, inner=inner, field=field, **facts)

    @cached_property
    def ordinary(self) -> Fitted:
        """The global regression on the same terms, under the same covariance."""
        with self.running():
            return self._around_fit(self.inner.ordinary)

    def _around_fit(self, inner: Fitted, whitening: Whitening | None = None) -> "WithField":
        """Wrap another fit of the same whitened problem, with the signal kriged anew."""
        field = self.field
        if whitening is None:
            locations = locations_of(self.problem, field.distance)
            whitening = Whitening(locations, field.covariance, field.weights)
            self.problem.memo.cache.clear()  # of the neighbours, which are large
        other = self._kriged(inner, self.problem, field, whitening)
        other._shares_errors_with = self
        return other

    @property
    def has_field(self) -> bool:
        return True

    @property
    def intercept_holds_field(self) -> bool:
        return self.problem.intercept and self.field.covariance.signal > 0

    @property
    def distances(self) -> list[Distance]:
        return [self.field.distance, *self.inner.distances]

    @cached_property
    def _kriging(self) -> Kriging:
        field = self.field
        return Kriging(locations_of(self.problem, field.distance), field.covariance, field.weights)

    @property
    def noise_scale(self) -> float:
        """The covariance's scale. A Gaussian model estimates it from the whitened residuals."""
        return self.inner.linear.scale if self.problem.is_linear else self.field.covariance.scale

    @property
    def error_model(self) -> ErrorModel:
        return ErrorModel(self)

    # The fit and its criteria.

    @cached_property
    def eta(self) -> Array:
        eta = self.solution.predictor(self.problem)
        if self.problem.intercept:  # which holds the signal
            return eta
        return np.asarray(eta + (self.field.values + self.field.of_place))

    @cached_property
    def influence(self) -> RowInfluence:
        """Each row's leverage through the terms and the signal, and its score contribution.

        The terms fit the share ``t`` of a row's response, and kriging fits the share ``k`` of the
        residual, where ``k`` is the kriging variance over the nugget's. With ``a`` the leverage of
        any absorbed effects, the leverage is ``(1 - a) (1 - (1 - k) (1 - t))``.
        """
        by_field = self.field.weights * self._at_rows.variances
        absorbed = self.problem.absorbed.leverage_at()
        by_terms = self._kriging.shared_out(self.inner.terms_leverage)
        leverage = (1 - absorbed) * (1 - (1 - by_field) * leverage_complement(by_terms))
        contribution = (leverage + absorbed) * self.field.unexplained
        # A row that alone informs a term has no residual but for the error of the whitening.
        basis = np.linalg.qr(self.problem.standardised)[0]
        alone = np.square(basis).sum(axis=1) > 1 - _ALONE
        return RowInfluence(leverage, np.where(alone, 0.0, contribution))

    @property
    def left_out_eta(self) -> Array:
        """Each row's leave-one-out predictor.

        The leverage is not capped, since a field without a nugget rightly passes through every row.
        """
        problem = self.problem
        return left_out_predictor(
            problem.family, problem.y, self.eta, self.leverage, self.influence.contribution
        )

    def without(self, clusters: Clusters, rows: NewRows) -> Array:
        """Return the predictor of the fitted ``rows``, each from the fit without its cluster.

        The trend is refitted without the cluster. The signal in each fold of the clusters is kriged
        from the residuals of the other folds.
        """
        problem = self.problem
        field = self.field
        errors = (field.unexplained + field.values + field.of_place)[:, None]
        moves = self.inner.coef_without(clusters) - self.inner.solution.coef
        eta = self.predictor(rows, self.solution.coef) - field.values - field.of_place
        eta += np.einsum("ij,ij->i", rows.design - field.origin[:-1], moves)
        index = index_of(problem, field.distance)
        for fold in clusters.folds:
            others = np.flatnonzero(~fold)
            locations = Locations(field.distance, index.thinned(others), problem.has_shocks)
            kriging = Kriging(locations, field.covariance, field.weights[others])
            with self.running():
                eta[fold] += kriging.uncertainty(problem.coords[fold], errors[others])[1][:, 0]
        return eta

    @property
    def hat(self) -> Hat:
        """The hat matrix's summaries, with the signal's parameters in the intercept's.

        ``tr S'S`` is taken to be ``tr S``, so that the residuals have ``n - tr S`` df.
        """
        hat = self.inner.hat
        enp = self.enp
        by_term = hat.enp_by_term.copy()
        if self.problem.intercept:
            by_term[0] += enp - by_term.sum()
        return hat._replace(leverage=self.leverage, enp_by_term=by_term, square_trace=enp)

    @cached_property
    def scale(self) -> float:
        return self.noise_scale

    def criterion(self, name: str) -> float:
        """Return CV or GCV of the kriged predictions, or a criterion of the marginal likelihood."""
        if name in ("cv", "gcv"):
            return super().criterion(name)
        if self.problem.is_linear:
            return self.inner.criterion(name) + self.field.log_determinant
        return self.laplace_criterion(name)

    @property
    def log_likelihood(self) -> float:
        if self.problem.is_linear:
            return self.inner.log_likelihood - self.field.log_determinant / 2
        return super().log_likelihood - self.laplace_penalty / 2

    @property
    def laplace_penalty(self) -> float:
        """What Laplace's approximation adds to the deviance to integrate out the signal ``s``.

        That is ``s' G⁻¹ s + scale * log_determinant``, where ``scale * G`` is the covariance of
        ``s``. The kriging equations give ``G⁻¹ s = w e``, so nothing is inverted.
        """
        field = self.field
        penalty = float((field.weights * field.unexplained) @ (field.values + field.of_place))
        return penalty + field.covariance.scale * field.log_determinant

    # The coefficients.

    def coefficients_at(self, places: Array) -> tuple[Array, Array]:
        coef, fell_back = self.inner.coefficients_at(places)
        signal = self._signal(places) if self.problem.intercept else 0.0
        return _uncentred(coef, self.field.origin, signal), fell_back

    def predictor(self, rows: NewRows, coef: Array) -> Array:
        signal = 0.0 if self.problem.intercept else self._signal(rows.places)
        return np.asarray(super().predictor(rows, coef) + signal)

    def _signal(self, places: Array) -> Array:
        """Return the kriged field plus any known place's effect, at places in spatial order."""
        with self.running():
            return self._kriging.signal(places, self.field.values, self.field.of_place)

    @property
    def typical_error(self) -> float:
        """The median kriging standard error at the rows, with the coefficients taken as known."""
        return float(np.sqrt(self.noise_scale * np.median(self._at_rows.variances)))

    def errors_from(self, errors: Array) -> Array:
        return self._with_intercept(errors, *self._at_rows)

    def errors_at(self, rows: NewRows) -> Array:
        variances, gradient = self._uncertainty(rows.places)
        # The predictor's gradient in the inner coefficients is the signal's, plus the features.
        design = rows.design + gradient
        if self.problem.intercept:  # whose column the gradient holds already
            design[:, 0] = gradient[:, 0]
        errors = self.inner.errors.at(rows._replace(design=design))
        of_predictor = np.sqrt(errors[:, -1] ** 2 + self.noise_scale * variances)
        of_coef = self._with_intercept(errors[:, :-1], variances, gradient)
        return np.column_stack([of_coef, of_predictor])

    def error_sources(self, contrast: Contrast) -> ErrorSources:
        """Return the kriging errors, and those of the inner coefficients.

        A larger coefficient leaves smaller residuals, so it lowers the signal by its kriged column.
        """
        field = self.field
        origin = field.origin[:-1]
        design = contrast.rows.design - origin
        of_signal = contrast.by_group(contrast.places)
        roots = []
        if of_signal.nnz and field.covariance.signal > 0:
            signal = SignalErrors.of_field(
                self.problem, field.distance, field.covariance, field.weights, contrast.points
            )
            design -= signal.kriged(self.problem.X - origin)[contrast.places.of_row]
            roots.append(self.noise_scale**0.5 * signal.summed(of_signal).root)
        inner = contrast._replace(rows=contrast.rows._replace(design=design))
        return self.inner.error_sources(inner).plus(*roots)

    def from_working(self, coef: Array, errors: Array) -> tuple[Array, Array]:
        coef = coef.copy()
        if self.problem.intercept:
            moves = np.einsum("ij,ij->i", self._at_rows.gradient, coef - self.inner.solution.coef)
            coef[:, 0] = self.solution.coef[:, 0] + moves
        return coef, self.errors_from(errors)

    def global_estimates(self, at_means: bool) -> tuple[Array, Array]:
        """Return the global terms' estimates and errors. The intercept is without the signal."""
        coef, errors = self.inner.global_estimates(False)
        if self.problem.intercept:
            point = self.problem.means if at_means else 0.0
            row = point - self.field.origin[:-1]
            row[0] = 1.0
            coef[0] = self.field.origin[-1] + row @ coef
            errors = self._with_intercept(errors[None], np.zeros(1), row[None])[0]
        return coef, errors

    @property
    def errors_at_means(self) -> Array:
        variances, gradient = self._at_rows
        to_means = gradient + np.r_[0.0, self.problem.means[1:]]
        return self._with_intercept(self.inner.errors.of_coef, variances, to_means)[:, 0]

    def test_levels(self, alpha: float) -> Array:
        levels = self.inner.test_levels(alpha)
        if self.problem.intercept:
            levels[0] = alpha / max(self.hat.enp_by_term[0], 1.0)
        return levels

    @property
    def _at_rows(self) -> _KrigingErrors:
        """The kriging errors at the fitted rows, which do not depend on the coefficients."""
        keeper = self if self._shares_errors_with is None else self._shares_errors_with
        kept = keeper.keep(Kept.FIELD_ERRORS, lambda: self._uncertainty(self.problem.coords))
        return _KrigingErrors(*kept)

    def _uncertainty(self, points: Array) -> _KrigingErrors:
        """Return the kriging errors at points in spatial order.

        A larger coefficient leaves smaller residuals, so it lowers the signal by its kriged column.
        """
        origin = self.field.origin[:-1]
        variances, kriged = self._kriging.uncertainty(points, self.problem.X - origin)
        direct = np.zeros(len(origin))
        if self.problem.intercept:
            direct[0] = 1.0
        return _KrigingErrors(variances, direct - origin - kriged)

    def _with_intercept(self, errors: Array, variances: Array, gradient: Array) -> Array:
        """Return the inner standard errors, (points, terms), with the intercept's replaced.

        Its variance is ``g' V g + scale * variances``, for the ``gradient`` g. The covariance ``V``
        of the inner coefficients has their standard errors and the global model's correlations.
        """
        if not self.problem.intercept:
            return errors
        scaled = gradient * errors
        errors = errors.copy()
        of_terms = np.einsum("ij,ij->i", scaled @ self._correlations, scaled)
        errors[:, 0] = np.sqrt(np.maximum(of_terms, 0.0) + self.noise_scale * variances)
        return errors

    @cached_property
    def _correlations(self) -> Array:
        """The correlations of the coefficients in the global regression of the whitened rows."""
        with self.running():
            return self.inner.nested_global.errors.global_correlations


def _runaway(problem: Problem, eta: Array) -> Array:
    """Return whether each row's predictor is diverging toward a limit of the family's range.

    A row with extreme features has a large predictor in the ordinary regression too, where it
    converges. So a row counts only if it is also far from that regression's predictor.
    """
    far = (problem.family.variance(problem.y) == 0) & (np.abs(eta) > _RUNAWAY)
    if far.any():
        model = DirectModel(problem, [])
        far &= np.abs(eta - problem.offset - model.design @ model.start) > _RUNAWAY / 2
    return np.asarray(far)


def _blocks_with_field(blocks: list[Block], intercept: bool, distance: Distance) -> list[Block]:
    """Return the blocks with a first one for the field, to which any intercept moves.

    That block keeps the field's distance, from which maps learn what the coordinates are.
    """
    moved = (0,) if intercept else ()
    found = [replace(global_block(moved), distance=distance)]
    for block in blocks:
        terms = tuple(j for j in block.terms if j not in moved)
        if terms:
            found.append(replace(block, terms=terms))
    return found


def _uncentred(coef: Array, origin: Array, signal: Array | float) -> Array:
    """Return the coefficients with the intercept at the features' zeros, and the signal in it."""
    coef = coef.copy()
    coef[:, 0] += origin[-1] - coef @ origin[:-1] + signal
    return coef


def with_field(fitted: Fitted) -> WithField | None:
    """Return the part of a fit that has its spatial errors, if any."""
    return layer(fitted, WithField)
