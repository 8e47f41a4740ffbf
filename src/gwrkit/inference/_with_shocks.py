"""A fit to a panel, with the kriged shock of each period added to its predictor.

The inner fit has the trend and whatever lasts at a place. With ``r`` for the residuals of its
working response, the model goes on as::

    r(i) = g(period(i), place(i)) + e(i)

The *shock* ``g`` is a field that is drawn afresh in each period, and ``e`` is the nugget. A shock
is kriged from the residuals of its period. It is in no coefficient, so maps show only what lasts. A
period that the fit has not seen gets a shock of 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwrkit._core.fitting import Clusters, RowInfluence, leverage_complement
from gwrkit._core.linear import Hat
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit._transforms import (
    KrigedShocks,
    PanelKriging,
    PanelLocations,
    PanelWhitening,
    ShockModel,
    Shocks,
    WhitenedErrors,
    left_out_shocks,
    panel_locations_of,
)
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._error_model import ErrorModel
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._shock_errors import ShockErrors
from gwrkit.inference._with_columns import WithColumns
from gwrkit.inference._with_field import WithField
from gwrkit.inference._wrapped import facts_of, layer


@dataclass(eq=False, kw_only=True)
class WithShocks(WithColumns):
    """The inner fit has the same problem and the same coefficients. No column is added."""

    inner: WithField
    model: ShockModel
    kriged: KrigedShocks

    @classmethod
    def of(cls, inner: WithField, whitening: PanelWhitening) -> "WithShocks":
        """Wrap a fit of all that lasts, and krige the shocks from its residuals."""
        shocks = whitening.shocks
        model = ShockModel.of(whitening)
        fitted = cls._kriged(inner, model, shocks)
        # The shocks' factor is not kept, so the global model is made now, while it is at hand.
        fitted.ordinary = cls._kriged(inner.ordinary, model, shocks)
        return fitted

    @classmethod
    def _kriged(cls, inner: Fitted, model: ShockModel, shocks: Shocks) -> "WithShocks":
        assert isinstance(inner, WithField)
        return cls(
            problem=inner.problem,
            solution=inner.solution,
            inner=inner,
            model=model,
            kriged=shocks.smooth(_residuals(inner)),
            **facts_of(inner),
        )

    @cached_property
    def ordinary(self) -> Fitted:
        """The global regression on the same terms, under the same covariance."""
        with self.running():
            return self._kriged(self.inner.ordinary, self.model, self._shocks)

    @property
    def _shocks(self) -> Shocks:
        return Shocks(self._locations, self.model.covariance, self.model.weights)

    @property
    def _locations(self) -> PanelLocations:
        return panel_locations_of(self.problem, self.inner.field.distance)

    @property
    def error_model(self) -> ErrorModel:
        return ErrorModel(self.inner, self.model)

    def inner_rows(self, rows: NewRows) -> NewRows:
        return rows

    # The predictor.

    def predictor(self, rows: NewRows, coef: Array) -> Array:
        return np.asarray(self.inner.predictor(rows, coef) + self._shocks_at(rows))

    def _shocks_at(self, rows: NewRows) -> Array:
        """Return the kriged shock of each row, which is 0 if its period is not known."""
        if rows.periods is None:
            return np.zeros(len(rows.design))
        with self.running():
            return self._kriging.shocks(rows.places, rows.periods, self.kriged)

    @property
    def _kriging(self) -> PanelKriging:
        return PanelKriging(self.problem, self.inner.field.distance, self.model)

    def errors_at(self, rows: NewRows) -> Array:
        """Return the standard errors at new rows: of each coefficient, then of the predictor.

        The predictor's variance gains the kriging variance of the row's shock.
        """
        errors = super().errors_at(rows)
        variances = np.full(len(errors), self.model.variance)
        if rows.periods is not None:
            variances = self._kriging.variances(rows.places, rows.periods)
        errors[:, -1] = np.sqrt(np.square(errors[:, -1]) + self.inner.noise_scale * variances)
        return errors

    def error_sources(self, contrast: Contrast) -> ErrorSources:
        inner = self.inner
        shocks = ShockErrors(
            self.problem, self.rows, inner.field.distance, self.model, inner.noise_scale
        )
        return shocks.around(inner.error_sources, contrast)

    def without(self, clusters: Clusters, rows: NewRows) -> Array:
        """Return the predictor of the fitted ``rows``, each from the fit without its cluster.

        Its shock is kriged from the other clusters. Leaving it out moves the coefficients, and so
        those clusters' residuals too: a move then acts only on the part of a column that the
        others' columns do not predict.
        """
        if rows.periods is None or (rows.periods < 0).all():
            return self.inner.without(clusters, rows)
        X = self.problem.X
        sites = self._locations.sites
        within = X - (sites.averaging(self.problem.w) @ X)[sites.of_row]
        with self.running():
            kriged = self._shocks.kriged_without(
                np.column_stack([within, _residuals(self.inner)]), clusters
            )
        columns, shocks = kriged[:, :-1], kriged[:, -1]
        eta = self.inner.without(clusters, rows._replace(design=rows.design - columns))
        return np.asarray(eta + np.einsum("ij,ij->i", columns, self.solution.coef) + shocks)

    # The fit and its criteria.

    @property
    def lasting_move(self) -> Array:
        """What leaving out a row adds to its inner predictor: ``-r h / (1 - h)`` at leverage h."""
        leverage = self.inner.leverage
        return np.asarray(-_residuals(self.inner) * leverage / leverage_complement(leverage))

    @property
    def left_out_eta(self) -> Array:
        """Each row's leave-one-out predictor: the inner one, and the shock that the others give."""
        shocks = left_out_shocks(_residuals(self.inner), self.kriged.total, self.kriged.leverage)
        return np.asarray(self.inner.eta + self.lasting_move + shocks)

    @cached_property
    def influence(self) -> RowInfluence:
        """Each row's leverage, and the score contribution that gives its `left_out_eta`.

        The inner fit takes the share ``h`` of a row's response, and the shock the share ``k`` of
        what is left. So the leverage is ``1 - (1 - h) (1 - k)``, with that of any fixed effects.
        """
        whole = 1 - (1 - self.inner.leverage) * (1 - self.kriged.leverage)
        contribution = (self.eta - self.left_out_eta) * leverage_complement(whole)
        return RowInfluence(whole - self.problem.absorbed.leverage_at(), contribution)

    @property
    def hat(self) -> Hat:
        """The inner hat matrix's summaries, with the shocks' parameters in the intercept's."""
        hat = self.inner.hat
        by_term = hat.enp_by_term.copy()
        if self.problem.intercept:
            by_term[0] += self.enp - by_term.sum()
        return hat._replace(leverage=self.leverage, enp_by_term=by_term, square_trace=self.enp)

    @cached_property
    def scale(self) -> float:
        return self.inner.noise_scale

    def criterion(self, name: str) -> float:
        """Return CV or GCV of the kriged predictions, or a criterion of the marginal likelihood."""
        if name in ("cv", "gcv"):
            return super().criterion(name)
        if self.problem.is_linear:
            return self.inner.criterion(name)
        return self.laplace_criterion(name)

    @property
    def log_likelihood(self) -> float:
        if self.problem.is_linear:
            return self.inner.log_likelihood
        return super().log_likelihood - self.laplace_penalty / 2

    @property
    def laplace_penalty(self) -> float:
        """The inner penalty, plus the shocks' ``g' G⁻¹ g``, in which ``G⁻¹ g = w e``."""
        shocks = self.kriged.total
        nuggets = _residuals(self.inner) - shocks
        return self.inner.laplace_penalty + float((self.model.weights * nuggets) @ shocks)


def _residuals(lasting: WithField) -> Array:
    """Return the working response less the trend and all that lasts."""
    return np.asarray(lasting.field.working + lasting.problem.offset - lasting.eta)


def with_spatial_errors(inner: Fitted, whitened: WhitenedErrors) -> Fitted:
    """Wrap the fit of a whitened problem in its field, and in any shocks."""
    fitted = WithField.of(inner, whitened)
    whitening = whitened.errors.whitening
    return WithShocks.of(fitted, whitening) if isinstance(whitening, PanelWhitening) else fitted


def shocks_of(fitted: Fitted) -> WithShocks | None:
    """Return the part of a fit that has its shocks, if any."""
    return layer(fitted, WithShocks)
