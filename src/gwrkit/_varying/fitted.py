"""A fit of random surfaces, as the `Fitted` model that reports, maps and predictions question."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gwrkit._core.fitting import (
    Block,
    Clusters,
    RowInfluence,
    Scaling,
    distinct,
    global_block,
    left_out_predictor,
    leverage_complement,
    solve_direct,
)
from gwrkit._core.linear import Hat
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit._varying.design import Inputs, in_batches
from gwrkit._varying.embedding import Embedding
from gwrkit._varying.errors import Signal, SpatialNoise
from gwrkit._varying.noise import NoiseSize
from gwrkit._varying.posterior import Posterior
from gwrkit._varying.sources import error_sources
from gwrkit._varying.trend import Response, Trend
from gwrkit._varying.uncertainty import PosteriorErrors, periods_of, root_mean_square
from gwrkit.distances import Distance
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._error_model import ErrorModel
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._local_fit import local_explained
from gwrkit.kernels import Bisquare

#: A local R² is that of this many nearest rows, since the model has no kernel of its own.
_LOCAL_ROWS = 100


class AtRows(NamedTuple):
    """What the fit found at its own rows."""

    trend: Array
    signal: Signal
    leverage: Array


@dataclass(eq=False, kw_only=True)
class SurfaceFit(Fitted):
    """Its solution holds the coefficients at the rows, and each term's likeliest distance."""

    embeddings: list[Embedding]
    posterior: Posterior
    response: Response
    noise_size: NoiseSize | None
    at_rows: AtRows
    max_nodes: int
    capped: list[int]  # the terms whose surfaces a limit on the nodes leaves too coarse

    # What kind of model it is.

    @property
    def has_kernels(self) -> bool:
        return False

    @property
    def varying_terms(self) -> list[int]:
        return [surface.term for surface in self.posterior.design.surfaces.values()]

    @property
    def curved_terms(self) -> list[int]:
        return [spline.curve.term for spline in self.posterior.design.splines.values()]

    @property
    def has_field(self) -> bool:
        return True

    @property
    def intercept_holds_field(self) -> bool:
        return self.problem.intercept

    @property
    def predictor_reads_places(self) -> bool:
        return True

    @property
    def distances(self) -> list[Distance]:
        return distinct([*(own.distance for own in self.embeddings), self.field.distance])

    @property
    def field(self) -> SpatialNoise:
        return self.response.errors

    @property
    def noise_scale(self) -> float:
        """The scale of the errors' covariance, for a row whose size is typical."""
        return self.posterior.scale

    @property
    def error_model(self) -> ErrorModel:
        return ErrorModel(self, self.field.shocks)

    def most_local(self) -> Block:
        return replace(super().most_local(), distance=self.field.distance)

    @cached_property
    def nested_global(self) -> Fitted:
        """The ordinary regression on the same terms, with independent errors."""
        problem = replace(self.problem, periods=None)
        with self.running():
            solution = solve_direct(problem, global_block([]))
        title = ("WLS" if problem.weighted else "OLS") if problem.is_linear else "GLM"
        shared: dict[str, Any] = {
            name: getattr(self, name)
            for name in ("n_jobs", "verbose", "weight_unit", "settings", "zero_weight", "products")
        }
        return Fitted(problem, solution, naming=replace(self.naming, title=title), **shared)

    # The predictor.

    @cached_property
    def scaling(self) -> Scaling:
        return self.problem.scaling(self.problem.means)

    def inputs(self, rows: NewRows) -> Inputs:
        """Return what the columns of some rows are made from."""
        groups = periods_of(rows)[:, None]
        places = tuple(embedding(rows.places) for embedding in self.embeddings)
        return Inputs(self.scaling.apply(rows.design), places, groups)

    def sizes(self, inputs: Inputs) -> Array:
        """Return the size of the errors at some rows."""
        return np.ones(len(inputs.X)) if self.noise_size is None else self.noise_size(inputs)

    @cached_property
    def eta(self) -> Array:
        trend, signal, _ = self.at_rows
        return np.asarray(trend + self.field.sizes * signal.total + self.problem.offset)

    def coefficients_at(self, places: Array) -> tuple[Array, Array]:
        coef = np.empty((0, len(self.problem.names)))
        if len(places):
            n = len(places)
            inputs = self.inputs(NewRows(np.zeros((n, coef.shape[1])), places, np.zeros(n)))
            coef = self.coefficients_of(inputs, self.field.lasting_at(places, self.at_rows.signal))
        return coef, np.zeros(len(places), dtype=bool)

    def coefficients_of(self, inputs: Inputs, lasting: Array) -> Array:
        """Return the coefficients in the user's units, with the ``lasting`` signal in the first."""
        design, mean = self.posterior.design, self.posterior.coef[:, None]
        coef = in_batches(lambda batch: design.coefficients(batch, mean)[:, :, 0], inputs)
        if self.problem.intercept:
            coef[:, 0] += lasting
        return np.asarray(coef @ self.scaling.to_user.T)

    def predictor(self, rows: NewRows, coef: Array) -> Array:
        """Return the linear predictor. The curves and the signal's size are in no coefficient."""
        eta = np.full(len(rows.places), np.nan)
        known = np.flatnonzero(np.isfinite(rows.places).all(axis=1))
        if len(known):
            rows = rows.take(known)
            with self.running():
                inputs = self.inputs(rows)
                trend = self.posterior.design.times(inputs, self.posterior.coef)
                signal = self.field.signal_at(rows.places, periods_of(rows), self.at_rows.signal)
                eta[known] = trend + self.sizes(inputs) * signal + rows.offset
        return eta

    # Leaving rows out.

    @property
    def influence(self) -> RowInfluence:
        return RowInfluence(self.at_rows.leverage)

    @property
    def left_out_eta(self) -> Array:
        problem = self.problem
        return left_out_predictor(problem.family, problem.y, self.eta, self.leverage, None)

    def without(self, clusters: Clusters, rows: NewRows) -> Array:
        """Return the predictor of the fitted ``rows``, from refits that each lack some clusters.

        The parts' posteriors and the errors' covariance stay as they are.
        """
        design, eta = self.posterior.design, np.empty(self.problem.n)
        with self.running():
            fitted_inputs = self.inputs(self.rows)
            for fold in clusters.folds:
                response = self.response._replace(errors=self.field.without(fold))
                trend = Trend(
                    design, fitted_inputs, response, self.posterior.chances, reweigh=False
                )
                left_out = rows.take(np.flatnonzero(fold))
                signal = response.errors.signal_at(
                    left_out.places, periods_of(left_out), trend.signal
                )
                eta[fold] = design.times(self.inputs(left_out), trend.coef)
                eta[fold] += self.field.sizes[fold] * signal
        return np.asarray(eta + rows.offset)

    @property
    def hat(self) -> Hat:
        """The leverages and each term's parameters. The intercept has those of the errors too."""
        design = self.posterior.design
        by_term = np.ones(design.n_terms)
        for k, surface in design.surfaces.items():
            by_term[surface.term] += self.posterior.enp[k]
        for k, spline in design.splines.items():
            by_term[spline.curve.term] += self.posterior.enp[k]
        if self.problem.intercept:
            by_term[0] += self.enp - by_term.sum()
        return Hat(np.empty(0), self.leverage, by_term, self.enp, np.empty(0))

    def test_levels(self, alpha: float) -> Array:
        tests = np.ones(len(self.problem.names))
        tests[self.varying_terms] = self.hat.enp_by_term[self.varying_terms]
        return np.asarray(alpha / np.maximum(tests, 1.0))

    def local_explained(self) -> Array:
        count = min(_LOCAL_ROWS, self.problem.n)
        block = replace(self.most_local(), terms=(0,), kernel=Bisquare(), bandwidth=count)
        return local_explained(self.problem, replace(self.solution, blocks=[block]), self.deviances)

    # Uncertainty.

    @cached_property
    def errors(self) -> PosteriorErrors:
        return PosteriorErrors(self)

    def global_estimates(self, at_means: bool) -> tuple[Array, Array]:
        """Return each coefficient's average over the rows, and its standard error."""
        combinations = self.scaling.to_user
        estimates = self.solution.coef.mean(axis=0)
        if at_means and self.problem.intercept:
            combinations[0] = self.problem.means @ combinations
            estimates[0] = estimates @ self.problem.means
        deviations = combinations @ self.posterior.deviations[: len(estimates)]
        return estimates, root_mean_square(deviations)

    def scale_at(self, rows: NewRows) -> Array | float:
        if self.noise_size is None:
            return self.scale
        squares = np.square(self.pearson_residuals / self.field.sizes)
        typical = squares.sum() / leverage_complement(self.leverage).sum()
        with self.running():
            return np.asarray(typical * np.square(self.sizes(self.inputs(rows))))

    def error_sources(self, contrast: Contrast) -> ErrorSources:
        return error_sources(self, contrast)

    # The terms' effects.

    @property
    def feature_limits(self) -> Array:
        limits = super().feature_limits
        for surface in self.posterior.design.surfaces.values():
            limits[:, surface.term] = surface.limits
        return np.asarray(limits * self.scaling.scale + self.scaling.shift)

    def curve_at(self, j: int, x: Array) -> Array:
        basis, own = self._spline_at(j, x)
        return np.asarray(basis @ self.posterior.coef[own])

    def effect(self, j: int, x: Array) -> tuple[Array, Array]:
        basis, of_spline = self._spline_at(j, x)
        columns = np.column_stack([(x - self.problem.means[j]) / self.scaling.scale[j], basis])
        own = np.r_[j, of_spline]
        errors = root_mean_square(columns @ self.posterior.deviations[own])
        return columns @ self.posterior.coef[own], errors

    def _spline_at(self, j: int, x: Array) -> tuple[Array, slice]:
        """Return the basis of term ``j``'s curve at ``x``, and its columns in the design."""
        design = self.posterior.design
        k = next(k for k, spline in design.splines.items() if spline.curve.term == j)
        scaled = (x - self.scaling.shift[j]) / self.scaling.scale[j]
        return design.splines[k].curve.basis_at(scaled), design.positions[k]
