"""Models of one local block ``X`` and one global block ``Z``, either of which may be empty.

The predictor at row ``i`` is ``x(i)' b(i) + z(i)' gamma``. For a given ``gamma``, ``b`` is the
local regression of ``y - Z gamma`` on ``X``. With ``S`` its hat matrix, ``R = I - S`` and the row
weights ``V``, the global coefficients are::

    gamma = (L'VRZ)⁻¹ L'VRy

``L = Z`` gives the limit of back-fitting (Brunsdon, Fotheringham and Charlton, 1999), and
``L = RZ`` the two-step method (Fotheringham, Brunsdon and Charlton, 2002). For counts and labels,
``V`` holds the IRLS weights, and the equation gives a step of Newton's method for ``gamma``.

Beside a local intercept, a constant added to ``Z`` leaves ``RZ`` unchanged, but not ``L = Z``.
Beside a global intercept, a constant added to a local feature changes what varies. So unless the
features are centred, the model depends on where their zeros lie.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._core.cholesky import SINGULAR, SINGULAR_IN_SEARCH
from gwrkit._core.fitting.global_equations import GlobalEquations
from gwrkit._core.fitting.irls import weights_and_scores
from gwrkit._core.fitting.likelihood import (
    PRECISE,
    ROUGH,
    Likelihood,
    global_fit,
    likelihood_of,
    plain_start,
    squared_information,
)
from gwrkit._core.fitting.local_fit import (
    LocalFit,
    RowInfluence,
    local_least_squares,
    local_likelihood,
)
from gwrkit._core.fitting.local_regression import is_plain
from gwrkit._core.fitting.problem import Problem
from gwrkit._core.fitting.quadratic_likelihood import Pilot, quadratic_fit
from gwrkit._core.sums import Weights
from gwrkit._support.typing import Array

#: Newton's method needs about five steps for the global block. This many allows for halving.
_MOST_GLOBAL_STEPS = 30
#: A step this short is the last. The local block follows it linearly, and is not fitted again.
_LAST_STEP = 1e-8
#: The same in a search, which only ranks the fits.
_LAST_STEP_IN_SEARCH = 5e-3
#: No step moves a scaled coefficient by more than this, which keeps the means finite.
_LONGEST_STEP = 2.0


class Mixing(NamedTuple):
    """How the global block is fitted beside the local one."""

    two_step: bool = False  # whether L is RZ, rather than Z
    #: Whether the features are measured from their means. A GWR has no such setting, and so None.
    center: bool | None = None


@dataclass
class DirectFit:
    """Both blocks fitted at the rows. Units are scaled."""

    local: LocalFit | None
    gamma: Array
    eta: Array  # the linear predictor; for a Gaussian model, less the offset and the response mean
    leverage: Array
    influence: Array  # (global terms, n): the change in gamma for a change in the weighted y
    not_converged: Array  # the rows at which the likelihood has no maximum
    confounded: bool = False  # the local block can reproduce a global term
    contribution: Array | None = None  # of each row's score to its predictor: see `RowInfluence`

    @property
    def unidentified(self) -> bool:
        """Whether some local fit is singular."""
        return self.local is not None and bool(self.local.unidentified.any())


class DirectModel:
    """A model with one local and one global block, which it fits under any kernel weights.

    ``design`` holds all the columns in the solvers' units, ``X`` the local ones and ``Z`` the
    global ones. A method that is told it is ``searching`` converges less closely, and is stricter
    about singular fits.
    """

    def __init__(
        self, problem: Problem, local_terms: Sequence[int], mixing: Mixing | None = None
    ) -> None:
        self.problem = problem
        self.mixing = Mixing() if mixing is None else mixing
        if problem.absorbed.centre is not None:
            self.mixing = self.mixing._replace(center=True)
        self.local_terms = list(local_terms)
        self.global_terms = [j for j in range(len(problem.names)) if j not in local_terms]
        # Medians leave an indicator at zero, so that a few faint rows still identify it. No such
        # shift changes the model, except that of a local feature beside a global intercept.
        shift = problem.medians.copy()
        if 0 not in self.local_terms:
            shift[self.local_terms] = self.origin[self.local_terms]
        self.scaling = problem.scaling(shift)
        self.design = self.scaling.apply(problem.X)
        self.X = np.ascontiguousarray(self.design[:, self.local_terms])
        self.Z = np.ascontiguousarray(self.design[:, self.global_terms])

    @cached_property
    def origin(self) -> Array:
        """The point from which the model measures the terms: the features' means, or zero."""
        problem = self.problem
        origin = np.zeros(len(problem.names))
        if self.mixing.center and problem.intercept:
            origin[1:] = problem.means[1:]
        return origin

    @cached_property
    def backfitted_columns(self) -> Array:
        """The ``L`` of back-fitting: ``Z``, measured from `origin` if the intercept is local."""
        if 0 not in self.local_terms:
            return self.Z
        lift = (self.scaling.shift - self.origin) / self.scaling.scale
        return np.asarray(self.Z + lift[self.global_terms])

    @cached_property
    def _ordinary(self) -> tuple[Array, bool]:
        """The coefficients with every term global, and whether they converged."""
        problem = self.problem
        if problem.is_linear:
            root = np.sqrt(problem.w)
            weighted = self.design * root[:, None]
            coef = np.linalg.lstsq(weighted, problem.response * root, rcond=None)[0]
            return coef, True
        return global_fit(likelihood_of(problem, self.design))

    @cached_property
    def start(self) -> Array:
        """The first coefficients: the global fit's if it converged, and else a constant mean's."""
        coef, converged = self._ordinary
        return coef if converged else plain_start(likelihood_of(self.problem, self.design))

    def likelihood(self, gamma: Array, searching: bool = False) -> Likelihood:
        """Return the likelihood of the local block, with ``Z gamma`` added to its offset."""
        problem = self.problem
        tolerances = (ROUGH, SINGULAR_IN_SEARCH) if searching else (PRECISE, SINGULAR)
        offset = problem.offset + self.Z @ gamma
        return Likelihood(
            problem.family, self.X, problem.y, offset, problem.sample_weights, *tolerances
        )

    def fit_local(
        self, weights: Weights, gamma: Array, warm: Array | None = None, searching: bool = False
    ) -> LocalFit:
        """Fit the local block at the points of ``weights``, at given global coefficients."""
        if self.problem.is_linear:
            response = self.problem.response - self.Z @ gamma
            tolerance = SINGULAR_IN_SEARCH if searching else SINGULAR
            return local_least_squares(weights, self.X, self.Z, response, self.problem.w, tolerance)
        if not is_plain(weights):
            return quadratic_fit(weights, self.pilot(gamma, searching), self.Z, warm)
        model = self.likelihood(gamma, searching)
        return local_likelihood(weights, model, self.Z, self.start[self.local_terms], warm)

    def likelihood_meat(self, local: LocalFit, gamma: Array) -> Array:
        """Return the packed ``X'W²VX`` at each point, which is the meat of the sandwich covariance.

        ``W`` holds the kernel's weights, and ``V`` the IRLS weights under that point's fit.
        """
        assert local.at_nodes is not None
        model = self.likelihood(gamma)
        weights = local.weights
        return weights.interpolate(
            weights.at_nodes(squared_information, model, per_node=local.at_nodes.coef)
        )

    def pilot(self, gamma: Array, searching: bool = False) -> Pilot:
        """Return what a pooled or polynomial likelihood needs, at the given global coefficients."""
        irls_weights, _ = self.working(self.design @ self.start + self.problem.offset)
        centre = self.start[self.local_terms]
        return Pilot(self.likelihood(gamma, searching), centre, float(irls_weights.mean()))

    def fit(
        self, weights: Weights | None, warm: DirectFit | None = None, searching: bool = False
    ) -> DirectFit:
        """Fit both blocks at the rows. The caller must check ``unidentified`` and ``confounded``.

        The local block is fitted at the present ``gamma``, which then takes a Newton step, and so
        on in turn. Without ``weights`` every term is global. ``warm`` is a similar fit, from which
        a likelihood's iterations start.
        """
        if weights is None:
            return self._fit_global()
        gamma, start = self._starting_values(warm)
        last_step = _LAST_STEP_IN_SEARCH if searching else _LAST_STEP
        if self.problem.is_linear:  # one step from anywhere is exact
            last_step = np.inf
        damper = _Damper()
        for remaining in reversed(range(_MOST_GLOBAL_STEPS)):
            local = self.fit_local(weights, gamma, start, searching)
            fit = self._with_gamma_held(local, gamma)
            if not self.global_terms or fit.unidentified:
                return fit
            v, scores = self.working(fit.eta)
            fitted = np.einsum("igp,ip->ig", local.fit_of_global, self.X)  # S Z
            equations = self.global_equations(self.Z - fitted, v)
            if equations.confounded:
                fit.confounded = True
                return fit
            step = equations.step(scores)
            size = float(np.abs(step).max())
            if size < last_step:
                local.coef = local.coef - np.einsum("igp,g->ip", local.fit_of_global, step)
                fit.gamma = gamma + step
                fit.eta = fit.eta + equations.residuals @ step
                break
            if not remaining:
                fit.not_converged = local.not_converged | (size > ROUGH)
                break
            gamma = gamma + damper.shorten(step)
            start = self._next_start(local, gamma - fit.gamma)
        self._add_influence(fit, local, equations, scores)
        return fit

    def _starting_values(self, warm: DirectFit | None) -> tuple[Array, Array | None]:
        """Return the first ``gamma``, and any first local coefficients at the nodes."""
        if self.problem.is_linear:
            return np.zeros(len(self.global_terms)), None
        if warm is not None and warm.local is not None:
            return warm.gamma, warm.local.warm_start
        return self.start[self.global_terms], None

    def global_equations(self, residuals: Array, v: Array) -> GlobalEquations:
        """Return the equations of ``gamma``, for ``residuals = RZ`` and the row weights ``v``."""
        left = residuals if self.mixing.two_step else self.backfitted_columns
        return GlobalEquations(left, residuals, v)

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Return the IRLS weights and the rows' weighted scores at a linear predictor."""
        return weights_and_scores(self.problem, self.problem.family.mean(eta))

    def coefficients(self, local_coef: Array, gamma: Array) -> Array:
        """Return both blocks' coefficients as (points, terms), in the user's order and units."""
        coef = np.empty((len(local_coef), len(self.problem.names)))
        coef[:, self.local_terms] = local_coef
        coef[:, self.global_terms] = gamma
        coef = coef @ self.scaling.to_user.T
        coef[:, 0] += self.problem.response_mean
        return coef

    def _global_predictor(self, gamma: Array) -> Array:
        """Return the part of the linear predictor that the local block does not fit."""
        return np.asarray(self.Z @ gamma + self.problem.predictor_offset)

    def _fit_global(self) -> DirectFit:
        """Return the fit without a local block, whose leverages are ``v z'(Z'VZ)⁻¹z``."""
        gamma, converged = self._ordinary
        eta = self._global_predictor(gamma)
        v, _ = self.working(eta)
        influence = np.linalg.pinv((self.Z.T * v) @ self.Z, hermitian=True) @ self.Z.T
        leverage = v * np.einsum("ig,gi->i", self.Z, influence)
        return DirectFit(None, gamma, eta, leverage, influence, np.full(len(eta), not converged))

    def _with_gamma_held(self, local: LocalFit, gamma: Array) -> DirectFit:
        """Return the fit as it would be if the global coefficients were known."""
        assert local.self_response is not None
        eta = self._global_predictor(gamma) + np.einsum("ij,ij->i", local.coef, self.X)
        influence = local.influence
        if influence is None:
            v = self.working(eta)[0]
            influence = RowInfluence(v * np.einsum("ij,ij->i", local.self_response, self.X))
        return DirectFit(
            local,
            gamma,
            eta,
            influence.leverage,
            np.empty((0, len(eta))),
            local.not_converged,
            contribution=influence.contribution,
        )

    def _next_start(self, local: LocalFit, step: Array) -> Array | None:
        """Return the first local coefficients for the fit after a ``step`` of ``gamma``.

        They are the last ones, which follow the step linearly if the nodes are the rows.
        """
        start = local.warm_start
        if (
            start is None
            or local.weights.smoother.interpolates
            or local.weights.nodes is not self.problem.coords
        ):
            return start
        return np.asarray(start - np.einsum("igp,g->ip", local.fit_of_global, step))

    def _add_influence(
        self, fit: DirectFit, local: LocalFit, equations: GlobalEquations, scores: Array
    ) -> None:
        """Set the derivative of ``gamma`` by each weighted y, and add its effect to the leverages.

        That derivative is ``(L'VRZ)⁻¹ L'VR V⁻¹``, and ``gamma`` moves the predictor through ``RZ``.
        """
        left = equations.left
        v = equations.v
        smoothed = local.regression.transposed(self.X[:, :, None] * (left * v[:, None])[:, None])
        fit.influence = equations.inverse @ (left - smoothed).T
        through_gamma = np.einsum("ig,gi->i", equations.residuals, fit.influence)
        fit.leverage = fit.leverage + v * through_gamma
        if fit.contribution is not None:
            fit.contribution = fit.contribution + scores * through_gamma


class _Damper:
    """Limits the length of Newton's steps for ``gamma``, and backtracks where they grow."""

    def __init__(self) -> None:
        self._taken: Array = np.zeros(1)
        self._proposed = np.inf

    def shorten(self, step: Array) -> Array:
        """Return Newton's step, cut to `_LONGEST_STEP`, or a step back if it has over doubled."""
        size = float(np.abs(step).max())
        if size > 2 * self._proposed:  # the last step went too far, so go half of it back
            self._taken = self._taken / 2
            return -self._taken
        self._taken = step / max(size / _LONGEST_STEP, 1.0)
        self._proposed = size
        return self._taken
