"""Weighted likelihoods, maximised by Newton's method for a patch of places at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwrkit._typing import EVERY_ROW, Array
from gwrkit.core.batches import dense
from gwrkit.core.patches import Patch, take
from gwrkit.core.solve import SINGULAR, Cholesky, cross_products, packed_size, unpack
from gwrkit.families import Family

#: A fit without a maximum moves about one unit a step, so this also bounds its estimates.
_MOST_STEPS = 25
_MOST_STEPS_IN_SEARCH = 14  # where a fit starts from that of a similar bandwidth
_MOST_HALVINGS = 30
#: A step is checked against the likelihood if it moves the predictor by more than this, squared.
_SAFE_STEP = 0.1

PRECISE = 1e-7
ROUGH = 3e-4


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A generalised linear model, to be fitted under many sets of weights."""

    family: Family
    X: Array
    y: Array
    offset: Array
    tol: float = PRECISE
    singular: float = SINGULAR

    def __sizeof__(self) -> int:
        return self.X.nbytes + 2 * self.y.nbytes

    @cached_property
    def products(self) -> Array:
        return cross_products(self.X)


def maximise(patch: Patch, start: Array, model: Likelihood, Z: Array) -> Array:
    """Fit the model at each target.

    Returns a row for each: the coefficients, which of them are unidentified, whether the fit
    stalled, the packed information matrix, and the sums of ``Z`` under the final weights.
    """
    weights, family, p = dense(patch), model.family, model.X.shape[1]
    X, y, offset, products = (
        take(values, patch.sources) for values in (model.X, model.y, model.offset, model.products)
    )
    products = np.hstack([products, take(Z, patch.sources)]) if Z.shape[1] else products
    size = packed_size(p)
    factors = Cholesky((weights @ products[:, :size]).T.copy(), p, model.singular)
    coef, sums = start.copy(), np.zeros((len(start), products.shape[1]))
    active, shifted = np.flatnonzero(~factors.singular), offset.any()
    for _ in range(_MOST_STEPS if model.tol < ROUGH else _MOST_STEPS_IN_SEARCH):
        if len(active) == 0:
            break
        w = weights if len(active) == len(weights) else weights[active]
        eta = coef[active] @ X.T
        if shifted:
            eta += offset
        mu = family.mean(eta)
        tilted = family.variance(mu) * w
        sums[active] = tilted @ products
        residuals = y - mu
        residuals *= w
        gradient = residuals @ X
        step = _newton(unpack(sums[active, :size], p), gradient)
        bold = np.flatnonzero((step * gradient).sum(axis=1) > _SAFE_STEP * tilted.sum(axis=1))
        moving = np.abs(step).max(axis=1) > model.tol
        if len(bold):
            step[bold] *= _step_lengths(family, y, w[bold], eta[bold], mu[bold], step[bold] @ X.T)
        coef[active] += step
        active = active[moving]
    stalled = np.zeros(len(coef))
    stalled[active] = 1.0
    diagonal = np.cumsum(np.arange(1, p + 1)) - 1
    sums[np.ix_(active, diagonal)] *= 1 + 1e-10  # keeps their standard errors finite
    return np.column_stack([coef, factors.unidentified.T, stalled, sums])


def _newton(information: Array, gradient: Array) -> Array:
    j = np.arange(gradient.shape[1])
    information[:, j, j] = information[:, j, j] * (1 + 1e-13) + 1e-250
    step = np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
    return np.asarray(step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 1e3, 1.0))


def _step_lengths(family: Family, y: Array, w: Array, eta: Array, mu: Array, move: Array) -> Array:
    """Halve each step until it does not lower the likelihood."""
    before = np.einsum("ij,ij->i", w, family._loss(y, eta, mu))
    lengths, worse = np.ones((len(w), 1)), np.arange(len(w))
    for _ in range(_MOST_HALVINGS):
        moved = eta[worse] + lengths[worse] * move[worse]
        after = np.einsum("ij,ij->i", w[worse], family._loss(y, moved, family.mean(moved)))
        worse = worse[~(after <= before[worse] + 1e-12 * np.abs(before[worse]))]
        if len(worse) == 0:
            break
        lengths[worse] /= 2
    return lengths


def squared_information(patch: Patch, coef: Array, model: Likelihood) -> Array:
    """Return ``sum(w² v x x')``, with the variances ``v`` of each target's own fit."""
    mu = _local_means(patch, coef, model)
    tilted = model.family.variance(mu) * dense(patch) ** 2
    return np.asarray(tilted @ take(model.products, patch.sources))


def null_deviance(patch: Patch, start: Array, model: Likelihood) -> Array:
    """Return the weighted deviance of each target's own fit."""
    coef = maximise(patch, start, model, model.X[:, :0])[:, : model.X.shape[1]]
    mu = _local_means(patch, coef, model)
    deviances = model.family.unit_deviance(take(model.y, patch.sources), mu)
    return np.asarray((dense(patch) * deviances).sum(axis=1, keepdims=True))


def _local_means(patch: Patch, coef: Array, model: Likelihood) -> Array:
    eta = coef @ take(model.X, patch.sources).T + take(model.offset, patch.sources)
    return model.family.mean(eta)


def plain_start(model: Likelihood) -> Array:
    """Return the coefficients that come closest to predicting the overall mean everywhere."""
    typical = model.family.link(np.array([model.y.mean()]))[0] - model.offset.mean()
    return np.asarray(np.linalg.lstsq(model.X, np.full(len(model.y), typical), rcond=None)[0])


def global_fit(model: Likelihood) -> tuple[Array, bool]:
    """Return the ordinary, unweighted estimates, and whether they converged."""
    everyone, p = Patch(slice(0, 1), EVERY_ROW, np.ones((1, len(model.y)))), model.X.shape[1]
    fit = maximise(everyone, plain_start(model)[None], model, model.X[:, :0])[0]
    return fit[:p], not fit[2 * p]
