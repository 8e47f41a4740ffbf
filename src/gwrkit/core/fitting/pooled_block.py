"""The pooled local regression of one block of terms, at each of some points.

For counts and labels, each level's likelihood is replaced by a quadratic, taken at its maximum
under a light penalty. That gives sums like those of least squares, and one formula pools both.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwrkit._support.typing import EVERY_ROW, Array, Rows
from gwrkit.core.cholesky import cross_products, packed_size, unpack
from gwrkit.core.fitting.likelihood import Likelihood, Maxima, Ridge, maximise
from gwrkit.core.fitting.local_block import LocalFit, OwnRow
from gwrkit.core.fitting.pooling import LocalMaps, row_information
from gwrkit.core.sums import Ladder, Weights

#: The light penalty, in rows, unless the pooling is weaker. It is the same for all stronger
#: pooling, so that a search maximises each likelihood only once.
PILOT_STRENGTH = 1.0


class Pilot(NamedTuple):
    """What the quadratics of a likelihood are found from."""

    model: Likelihood
    centre: Array  # the global estimates, toward which the light penalty pulls
    variance: float  # of a typical row


class Quadratic(NamedTuple):
    """The quadratic of one level's likelihood."""

    sums: Array  # at each point: the packed X'WVX, X'WVZ and the working X'WVy, side by side
    maxima: Maxima  # at the nodes

    def own_share(self, weights: Weights, model: Likelihood, rows: Rows) -> Array:
        """Return what a row adds to ``X'WVy`` at its own place, as (rows, 2, terms).

        The first part is for a working response of 1, and the second for its actual one. A row's
        residual shrinks from level to level, so the final residual would understate its pull.
        """
        X = model.X[rows]
        own = np.einsum("ij,ij->i", X, weights.interpolate(self.maxima.coef))
        mu = model.family.mean(own + model.offset[rows])
        v = model.family._information(mu)
        parts = np.column_stack([v, v * own + model.family._score(model.y[rows], mu)])
        if model.w is not None:
            parts *= model.w[rows, None]
        return np.asarray(weights.smoother.peak * parts[:, :, None] * X[:, None])


def quadratic(weights: Weights, pilot: Pilot, Z: Array, strength: float) -> Quadratic:
    """Maximise the lightly penalised likelihood at each node, and return its quadratic there."""
    X, p = pilot.model.X, len(pilot.centre)
    rows = min(strength, PILOT_STRENGTH) * weights.smoother.peak
    ridge = Ridge(rows * row_information(X, pilot.variance), pilot.centre)
    crossed = cross_products(X, *Z.T)[:, packed_size(p) :]
    start = np.tile(pilot.centre, (len(weights.nodes), 1))
    model = replace(pilot.model, ridge=ridge)
    maxima = Maxima.of(weights.at_nodes(maximise, model, crossed, own=start), p)
    # At the penalised maximum, the likelihood's gradient balances the penalty's.
    gradient = ridge.penalty * (maxima.coef - ridge.centre)
    working = np.einsum("ipq,iq->ip", unpack(maxima.information, p), maxima.coef) + gradient
    sums = np.hstack([maxima.information, maxima.sums, working])
    return Quadratic(weights.interpolate(sums), maxima)


def pooled_least_squares(ladder: Ladder, X: Array, Z: Array, response: Array, w: Array) -> LocalFit:
    """Fit ``response``, and each column of ``Z``, at each point."""
    products = cross_products(X, *Z.T, response, w=w)
    return _pool(ladder, X, [level.sums(products) for level in ladder.levels], float(w.mean()))


def pooled_likelihood(ladder: Ladder, pilot: Pilot, Z: Array) -> LocalFit:
    """Fit a likelihood at each point."""
    X, levels = pilot.model.X, ladder.levels
    parts = [quadratic(level, pilot, Z, ladder.strength) for level in levels]
    fit = _pool(ladder, X, [part.sums for part in parts], pilot.variance)
    fit.at_nodes = parts[-1].maxima
    fit.stalled = ladder.interpolate(fit.at_nodes.stalled)[:, 0] != 0
    if fit.pooled is not None and fit.hat is not None:
        shares = [
            part.own_share(level, pilot.model, EVERY_ROW).transpose(0, 2, 1)
            for part, level in zip(parts, levels, strict=True)
        ]
        leverage, added = np.einsum("ip,ipr->ri", X, fit.pooled.combine(shares))
        fit.own_row = OwnRow(leverage, added - leverage * np.einsum("ij,ij->i", X, fit.coef))
    return fit


def _pool(ladder: Ladder, X: Array, sums: list[Array], variance: float) -> LocalFit:
    m, p, size = len(ladder.points), X.shape[1], packed_size(X.shape[1])
    maps = LocalMaps(ladder, X, [level[:, :size] for level in sums], variance)
    solved = maps.combine([level[:, size:].reshape(m, -1, p).transpose(0, 2, 1) for level in sums])
    at_rows = ladder.points is ladder.smoother.places.coords
    return LocalFit(
        weights=ladder,
        coef=solved[:, :, -1],
        information=sums[-1][:, :size],
        fit_of_global=solved[:, :, :-1].transpose(0, 2, 1),
        hat=maps.own_response() / ladder.smoother.peak if at_rows else None,
        unidentified=maps.unidentified,
        stalled=np.zeros(m, dtype=bool),
        pooled=maps,
    )
