"""The operator of a model with one local block ``X`` and any global columns ``Z``.

At each point, let ``a`` be the local regression of the response ``z`` on ``X``, and let ``G`` hold
those of the columns of ``Z``. With the global coefficients ``gamma``, the local ones are::

    b = a - G gamma
    cov(b, gamma) = cov(a, gamma) - G cov(gamma)
    cov(b) = cov(a) - cov(b, gamma) G' - G cov(gamma, a)

``cov(a)`` is the sandwich covariance of `LocalRegression`. ``v`` stands for the IRLS weights.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from gwrkit._core.cholesky import diagonal_positions, unpack
from gwrkit._core.fitting import (
    Block,
    GlobalEquations,
    LocalFit,
    LocalRegression,
    SiteRegression,
    local_likelihood,
    smoother_of,
    weights_of,
    with_fallback,
)
from gwrkit._core.linear.base import TWICING_FIRST_BATCHES, TWICING_VECTORS
from gwrkit._core.linear.hat import row_squares
from gwrkit._core.linear.hutchinson import batch_width, hutchinson_vectors, variance_estimates
from gwrkit._core.linear.ordinary import OrdinaryFit
from gwrkit._core.linear.remembered import RememberedRegression
from gwrkit._core.sums import Weights, halves
from gwrkit._runtime import batch_length, spread
from gwrkit._support.typing import Array, Rows

#: The points whose covariance matrices one task works out, so that they stay in the cache.
_MOST_POINTS = 4096
#: Up to this many rows, the twiced variances are exact.
_MOST_EXACT_ROWS = 1000
#: The responses that go through the fit together, which is enough for fast matrix products.
_MOST_RESPONSES = 64
#: The exact algorithm takes this many times the Hutchinson vectors of the approximate one.
_MORE_IF_EXACT = 2.0


class DirectLinearFit(OrdinaryFit):
    """A GWR, or a mixed model with some local terms."""

    @property
    def _block(self) -> Block:
        return self.solution.local_blocks[0]

    # The fitted response.

    def at(self, points: Array) -> tuple[Array, Array]:
        model = self._model
        gamma = self.solution.gamma

        def evaluate(weights: Weights, _: Array) -> tuple[Array, Array]:
            local = model.fit_local(weights, gamma)
            return local.coef, local.singular

        local_coef, fell_back = with_fallback(self.problem, self._block, points, evaluate)
        return model.coefficients(local_coef, gamma), fell_back

    def at_few(self, points: Array) -> Array | None:
        local_coef = self._local_at_few(points)
        if local_coef is None:
            return None
        return self._model.coefficients(local_coef, self.solution.gamma)

    @cached_property
    def _local_at_few(self) -> Callable[[Array], Array | None]:
        """The function from a few points to their scaled local coefficients, or to None.

        It gives None for a singular fit, and always for a pooled or polynomial likelihood.
        """
        problem = self.problem
        model = self._model
        block = self._block
        gamma = self.solution.gamma
        if problem.is_linear:
            response = problem.response - model.Z @ gamma
            return RememberedRegression(problem, block, model.X, response, problem.w).at
        if block.is_pooled or block.degree:
            return lambda points: None
        smoother = smoother_of(problem, block)
        likelihood = model.likelihood(gamma)
        start = model.start[model.local_terms]

        def maximised(points: Array) -> Array | None:
            weights = Weights(smoother, block.bandwidth, points)
            local = local_likelihood(weights, likelihood, model.Z[:, :0], start, None)
            return None if local.singular.any() else local.coef

        return maximised

    def variances_at(self, points: Array, X: Array) -> Array:
        to_user = self._model.scaling.to_user
        design = X @ to_user  # which also holds for a contrast, whose intercept is not 1

        def evaluate(weights: Weights, rows: Array) -> tuple[Array, Array]:
            local = self._model.fit_local(weights, self._fit.gamma)
            return self._variances(local, design[rows], to_user), local.singular

        return with_fallback(self.problem, self._block, points, evaluate)[0]

    def _variances(self, local: LocalFit | None, design: Array, mixtures: Array) -> Array:
        assert local is not None
        p = len(self._model.local_terms)
        of_local = local.regression.covariance(self._score_variances, self._likelihood_meat(local))
        with_gamma = np.empty((len(design), p, 0))
        if self._model.global_terms:
            with_gamma = local.regression.coef((self._fit.influence * self._score_variances).T)

        def in_batch(rows: slice) -> Array:
            covariance = self._covariance(
                unpack(of_local[rows], p), with_gamma[rows], local.fit_of_global[rows]
            )
            of_mixtures = np.einsum("itk,tk->it", mixtures @ covariance, mixtures)
            along = np.einsum("ijk,ik->ij", covariance, design[rows])
            return np.column_stack([of_mixtures, np.einsum("ij,ij->i", along, design[rows])])

        most = batch_length(64 * design.shape[1] ** 2, _MOST_POINTS)
        return np.concatenate(
            list(spread(in_batch, halves(slice(0, len(design)), most), local=True))
        )

    def _likelihood_meat(self, local: LocalFit) -> Array | None:
        """Return the sandwich's ``X'W²VX``, with each point's IRLS weights from its local fit.

        That serves the classical errors of a local constant likelihood without global terms. Any
        other model gets None.
        """
        if self._model.global_terms or local.weights.smoother.degree:
            return None
        if local.at_nodes is None or not self.is_classical:
            return None
        return self._model.likelihood_meat(local, self._fit.gamma)

    def _covariance(self, alone: Array, with_gamma: Array, fit_of_global: Array) -> Array:
        """Return the covariances of the scaled coefficients, as (points, terms, terms).

        ``alone`` is ``cov(a)``, ``with_gamma`` is ``cov(a, gamma)``, ``fit_of_global`` is ``G'``.
        """
        model = self._model
        if not model.global_terms:
            return alone
        G = fit_of_global.transpose(0, 2, 1)
        between = with_gamma - G @ self._global_covariance
        local = alone - between @ fit_of_global - G @ with_gamma.transpose(0, 2, 1)
        of_gamma = np.broadcast_to(self._global_covariance, (len(G), G.shape[2], G.shape[2]))
        whole = np.block([[local, between], [between.transpose(0, 2, 1), of_gamma]])
        position = np.argsort(model.local_terms + model.global_terms)
        return whole[:, position][:, :, position]

    def _self_response(self) -> Array:
        model = self._model
        fit = self._fit
        assert fit.local is not None
        through_gamma = np.einsum("igp,gi->ip", fit.local.fit_of_global, fit.influence)
        response = np.empty(model.design.shape)
        response[:, model.global_terms] = fit.influence.T
        response[:, model.local_terms] = fit.local.self_response - through_gamma
        return response

    # Other responses.

    @cached_property
    def _regression(self) -> LocalRegression:
        """The local block's least squares at the rows, under the IRLS weights."""
        weights = weights_of(self.problem, self._block, keep=True)
        return LocalRegression.of(weights, self._model.X, self.v)

    @cached_property
    def _by_site(self) -> SiteRegression:
        """The local block's least squares, in which rows at one place may share a fit."""
        return SiteRegression(self._regression)

    @cached_property
    def _global_part(self) -> tuple[Array, GlobalEquations]:
        """``G``, as (fits, local terms, global terms), and the equations of gamma."""
        G, residuals = self._fit_locally(self._model.Z)
        return G, self._model.global_equations(residuals, self.v)

    @property
    def identified(self) -> bool:
        return not self._regression.unidentified.any()

    @property
    def of_row(self) -> Rows:
        return self._by_site.of_row

    @property
    def is_precise_at_rows(self) -> bool:
        return self.problem.is_linear

    def regression(self, block: Block, weights: Weights) -> LocalRegression:
        """Return the local regression. A likelihood's has each point's own IRLS weights.

        Where the classical errors take the rows' variances from that point's fit too, each
        coefficient is rescaled to have the same error under the rows' own variances.
        """
        if self.problem.is_linear:
            return super().regression(block, weights)
        local = self._model.fit_local(weights, self.solution.gamma)
        regression = local.regression
        if (meat := self._likelihood_meat(local)) is not None:
            diagonal = diagonal_positions(len(block.terms))
            classical, own = (
                regression.covariance(self.v, one)[:, diagonal] for one in (meat, None)
            )
            ratios = np.divide(
                classical, own, out=np.ones(own.shape), where=(own > 0) & (classical > 0)
            )
            regression.matrices[0] *= np.sqrt(ratios)[:, :, None]
        return regression

    def apply(self, Y: Array, twiced: bool = False) -> Array:
        return self._apply(Y, twiced)[0]

    def transposed(self, a: Array) -> Array:
        model = self._model
        regression = self._regression
        v = self.v[:, None]
        a = model.scaling.to_user.T @ a
        local = a[:, model.local_terms]
        weights = v * regression.transposed(local)
        if model.global_terms:
            # The global coefficients are fitted to the local block's residuals.
            G, equations = self._global_part
            of_gamma = a[:, model.global_terms].sum(axis=0)
            of_gamma -= np.einsum("ipg,ips->gs", G[self.of_row], local)
            of_residuals = equations.transposed(of_gamma)
            of_fitted = model.X[:, :, None] * of_residuals[:, None]
            weights += of_residuals - v * regression.transposed(of_fitted)
        return np.asarray(weights)

    def twiced_variances(self) -> Iterator[Array]:
        """Yield the exact variances of few rows, and else Hutchinson estimates.

        The control variate of those is the local block's plain fit.
        """
        problem = self.problem
        deviations = np.sqrt(self.noise / self.v)
        most = batch_length(32 * problem.X.size, _MOST_RESPONSES)
        # The cached parts are made before the threads share them.
        _ = self._by_site
        if self._model.global_terms:
            _ = self._global_part
        if problem.n <= _MOST_EXACT_ROWS:
            tasks = halves(slice(0, problem.n), most)
            yield np.sum(list(spread(self._squares_of_rows, tasks, deviations, local=True)), axis=0)
            return
        to_user = self._model.scaling.to_user[:, self._model.local_terms]
        covariance = unpack(self._regression.covariance(self.v * self.noise), to_user.shape[1])
        known = np.einsum("itk,tk->ti", to_user @ covariance, to_user)
        del covariance
        width = min(batch_width(problem.n), most)
        if not problem.algorithm.is_exact:
            deviations = deviations.astype(np.float32)
        vectors = TWICING_VECTORS * (problem.algorithm.accuracy or _MORE_IF_EXACT)

        def batches_needed(unexplained: Array) -> int:
            return int(np.ceil(vectors * unexplained[known.any(axis=1)].max() / width))

        sums_of = partial(self._batch_sums, width, deviations)
        identity = np.eye(len(known))  # the sums are in the user's units already
        for estimate in variance_estimates(
            sums_of, known, identity, TWICING_FIRST_BATCHES, batches_needed
        ):
            yield estimate.variances.T

    def _squares_of_rows(self, rows: slice, deviations: Array) -> Array:
        """Return what the noise of some rows adds to the twiced variances."""
        impulses = np.eye(self.problem.n, rows.stop - rows.start, -rows.start) * deviations[:, None]
        return row_squares(self.apply(impulses, twiced=True))[self.of_row]

    def _batch_sums(self, width: int, deviations: Array, batch: int) -> Array:
        """Return the sums of twiced², plain² and their product over a batch, as (3, terms, n)."""
        vectors = hutchinson_vectors(self.problem.algorithm.seed, batch, width, deviations)
        coef, plain = self._apply(vectors, twiced=True)
        products = np.einsum("itk,itk->it", coef, plain)
        return np.array([row_squares(coef).T, row_squares(plain).T, products.T])[:, :, self.of_row]

    def _apply(self, Y: Array, twiced: bool) -> tuple[Array, Array]:
        """Return the coefficients of the whole model, and the local block's plain fit ``a``.

        Both are in the user's units, as (fits, terms, responses).
        """
        model = self._model
        plain, residuals = self._fit_locally(Y)
        coef = np.zeros((len(plain), model.design.shape[1], Y.shape[1]), Y.dtype)
        self._add_fit(coef, plain, residuals)
        if twiced:
            self._add_fit(coef, *self._fit_locally(residuals))
        to_user = model.scaling.to_user  # whose entries may be beyond single precision
        return to_user @ coef, to_user[:, model.local_terms] @ plain

    def _add_fit(self, coef: Array, local: Array, residuals: Array) -> None:
        """Add ``b`` and ``gamma`` to ``coef``, given the ``local`` fit ``a`` and its residuals.

        The ``residuals`` are overwritten with those of the whole model.
        """
        if self._model.global_terms:
            G, equations = self._global_part
            gamma = equations.eliminate(residuals)
            coef[:, self._model.global_terms] += gamma
            local = local - G.astype(coef.dtype) @ gamma
        coef[:, self._model.local_terms] += local

    def _fit_locally(self, Y: Array) -> tuple[Array, Array]:
        """Return the local block's coefficients for some responses, and its residuals."""
        coef, fitted = self._by_site(Y * self.v.astype(Y.dtype)[:, None])
        return coef, Y - fitted
