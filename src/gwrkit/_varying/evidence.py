"""The posterior of each part's prior and size, from the marginal likelihood.

The whitened rows follow ``y = X β + Σ Z(k) u(k) + noise`` with a flat prior on ``β``. Part ``k``
has ``u(k) ~ N(0, size² R R')``, for one of its roots ``R`` and one of the `SIZES`. Both the noise
and the sizes are in units of the scale's root. Let ``S``, ``s`` and ``q`` be the cross products of
``Z(k)`` with itself, of it with ``y``, and of ``y`` with itself, once ``β`` and the other parts are
integrated out. With ``A = R'S R`` and ``b = R's``, the marginal likelihood has::

    -2 ln L = df ln(scale) + rss / scale + ln |I + size² A|,    rss = q - b'(A + I / size²)⁻¹ b

That is worked out on the whole grid, so nothing is optimised. The parts take turns, and each holds
one covariance meanwhile, which stands for its posterior.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dsytrd
from scipy.special import logsumexp

from gwrkit._runtime import tick
from gwrkit._support.arrays import side_by_side
from gwrkit._support.typing import Array
from gwrkit._varying.design import Design, Prior
from gwrkit._varying.nodes import covariance_root

#: A part's standard deviation over the rows, over that of the errors. Each is 17% above the last.
SIZES = np.r_[0.0, np.geomspace(0.003, 300, 75)]
#: The prior chance that a part is absent, ...
CHANCE_OF_NONE = 0.3
#: ... and the median of its half-Cauchy size otherwise.
TYPICAL_SIZE = 0.3
#: The data say nothing of a direction whose variance is less than this share of its noise's.
_NEGLIGIBLE = 0.02
#: A prior with less than this posterior chance adds nothing to the mean covariance.
_NO_CHANCE = 1e-6
#: The sweeps end when no part's posterior moves by more than this in total variation, ...
_SETTLED = 0.2
#: ... or after this many.
_MOST_SWEEPS = 3
#: This share of a cross product is rounding.
_ROUNDING = 1e-12


def _log_prior_of_sizes() -> Array:
    mass = np.gradient(SIZES[1:]) / (1 + np.square(SIZES[1:] / TYPICAL_SIZE))
    return np.asarray(np.log(np.r_[CHANCE_OF_NONE, (1 - CHANCE_OF_NONE) * mass / mass.sum()]))


def chance_of_none(chances: Array) -> float:
    """Return the posterior chance that a part is absent."""
    return float(chances[:, 0].sum())


def mean_size(chances: Array) -> float:
    """Return the posterior mean of a part's size."""
    return float(chances.sum(axis=0) @ SIZES)


class Noise(NamedTuple):
    """What is known of the whitened rows' noise."""

    n_rows: float  # less any absorbed degrees of freedom
    #: The standard deviation of a typical row's error before whitening, over the scale's root.
    unit: float = 1.0
    least_scale: float = 0.0
    most_scale: float = np.inf


class Normal(NamedTuple):
    """The posterior of all the coefficients, given each part's covariance."""

    roots: list[Array]  # of those covariances
    factor: Array  # the lower Cholesky factor of the precision of the roots' coefficients
    scores: Array  # that factor's inverse, times the cross products with y
    scale: float
    log_likelihood: float


class Evidence:
    """The marginal likelihood of a design, and the posteriors that follow from it.

    ``chances`` has each part's posterior to start from, as (priors, sizes). Without them, a part
    is left out until it is first weighed.
    """

    def __init__(
        self, design: Design, products: Array, noise: Noise, chances: list[Array] | None
    ) -> None:
        self.design = design
        self._noise = noise
        p = design.n_terms
        self._df = max(noise.n_rows - p, 1)
        # The terms are eliminated first, which leaves the cross products of their residuals.
        of_terms = products[:p, :p] + _ROUNDING * np.diag(products.diagonal()[:p] + _ROUNDING)
        self._terms_factor = cholesky(of_terms, lower=True)
        self._with_terms = solve_triangular(self._terms_factor, products[:p, p:], lower=True)
        self._products = products[p:, p:] - self._with_terms.T @ self._with_terms
        self._positions = side_by_side([part.width for part in design.parts])
        self._least_rss = max(_ROUNDING * products[-1, -1], np.finfo(float).tiny ** 0.5)
        self._priors = [part.priors for part in design.parts]
        self._chances = dict(enumerate(chances or []))
        self._held = [self._mean_root(k) for k in range(len(design.parts))]
        self._across = [self._rows_of(k, root) for k, root in enumerate(self._held)]

    def settle(self, most_sweeps: int = _MOST_SWEEPS) -> list[Array]:
        """Weigh the parts in turn, until their posteriors stay about as they are. Return those."""
        for _ in range(most_sweeps):
            if max(map(self._weigh, range(len(self._held))), default=0.0) < _SETTLED:
                break
        return list(self._chances.values())

    def _weigh(self, k: int) -> float:
        """Find one part's posterior beside the others, and return by how much that moved."""
        tick()
        others = [root[:, : 0 if j == k else None] for j, root in enumerate(self._held)]
        across = np.vstack(
            [rows[: root.shape[1]] for rows, root in zip(self._across, others, strict=True)]
        )
        own = np.r_[self._positions[k], -1]
        explained = _solved(self._factor(others, across), across[:, own])
        left = self._products[np.ix_(own, own)] - explained.T @ explained
        log_posterior = self._log_likelihoods(left, self._priors[k]) + _log_prior_of_sizes()
        before = self._chances.get(k)
        self._chances[k] = chances = np.exp(log_posterior - logsumexp(log_posterior))
        self._held[k] = self._mean_root(k)
        self._across[k] = self._rows_of(k, self._held[k])
        return 1.0 if before is None else float(np.abs(chances - before).sum() / 2)

    def _log_likelihoods(self, left: Array, priors: list[Prior]) -> Array:
        """Return ``ln L`` for each prior and size, from the cross products ``S``, ``s`` and ``q``.

        Householder's reflections make ``A`` tridiagonal and take ``b`` to the first axis. The
        pivots of ``I + size² A``, from the last to the first, then give both terms for all sizes.
        """
        rank = max(max(prior.root.shape[1] for prior in priors), 1)
        diagonals, squares = np.zeros((2, rank + 1, len(priors), 1))
        for i, (columns, root) in enumerate(priors):
            if r := root.shape[1]:
                bordered = np.zeros((r + 1, r + 1), order="F")
                bordered[1:, 0] = left[-1, columns] @ root
                bordered[1:, 1:] = root.T @ (left[columns, columns] @ root)
                _, diagonal, beside, *_ = dsytrd(
                    bordered, lower=True, lwork=32 * r, overwrite_a=True
                )
                diagonals[:r, i, 0] = diagonal[1:]
                squares[:r, i, 0] = np.square(beside)  # the first is b'b
        variances = np.square(self._noise.unit * SIZES)
        pivots = np.ones((rank + 1, len(priors), len(SIZES)))
        for j in reversed(range(rank)):
            pivot = 1 + variances * (diagonals[j] - variances * squares[j + 1] / pivots[j + 1])
            np.maximum(pivot, 1.0, out=pivots[j])
        rss = left[-1, -1] - variances * squares[0] / pivots[0]
        return np.asarray(-(self._deviance(rss)[0] + np.log(pivots).sum(axis=0)) / 2)

    def _deviance(self, rss: Array) -> tuple[Array, Array]:
        """Return ``df ln(scale) + rss / scale`` at the best scale that is allowed, and that."""
        rss = np.maximum(rss, self._least_rss)
        scale = np.clip(rss / self._df, self._noise.least_scale, self._noise.most_scale)
        return self._df * np.log(scale) + rss / scale, scale

    def _mean_root(self, k: int) -> Array:
        """Return a root of a part's posterior mean covariance, scaled to its posterior mean size.

        Shrinkage is concave in the variance, so the mean variance would shrink too little.
        """
        covariance = np.zeros((self.design.parts[k].width,) * 2)
        if (chances := self._chances.get(k)) is not None:
            shares = chances @ np.square(SIZES)
            size = self._noise.unit * mean_size(chances)
            variances = size**2 * shares / max(shares.sum(), np.finfo(float).tiny)
            for (columns, root), own, variance in zip(
                self._priors[k], chances, variances, strict=True
            ):
                if own.sum() > _NO_CHANCE:
                    covariance[columns, columns] += variance * (root @ root.T)
        information = self._products.diagonal()[self._positions[k]].sum()
        root = covariance_root(covariance, _NEGLIGIBLE / max(information, _ROUNDING))
        return np.asarray(root[:, self._is_informed(k, root)])

    def information(self, k: int) -> float:
        """Return the whitened sum of squares that a part has at its posterior mean size.

        It is that of a surface which is as rough as its nodes allow, in units of the scale.
        """
        size = self._noise.unit * mean_size(self._chances[k])
        return float(size**2 * self._products.diagonal()[self._positions[k]].sum())

    def _is_informed(self, k: int, root: Array) -> Array:
        """Return which columns of a part's root the data say anything of."""
        ratios = self._products.diagonal()[self._positions[k]] @ np.square(root)
        return np.asarray(ratios > _NEGLIGIBLE)

    def _rows_of(self, k: int, root: Array) -> Array:
        """Return the cross products of ``Z(k) root`` with all the parts' columns and with y."""
        return np.asarray(root.T @ self._products[self._positions[k]])

    def _factor(self, roots: list[Array], across: Array) -> Array:
        """Return the Cholesky factor of ``I + R'Z'Z R``, given ``across = R'Z'[Z, y]``."""
        precision = self._times_roots(across, roots)
        precision[np.diag_indices_from(precision)] += 1 + _ROUNDING * precision.diagonal().sum()
        return np.linalg.cholesky(precision)

    def _times_roots(self, across: Array, roots: list[Array]) -> Array:
        parts = zip(self._positions, roots, strict=True)
        return np.hstack([across[:, :0], *(across[:, own] @ root for own, root in parts)])

    # The coefficients.

    def normal(self, roots: list[Array] | None = None) -> Normal:
        """Return the posterior under some roots, or by default those that the parts hold."""
        roots = list(self._held) if roots is None else roots
        across = np.vstack([self._products[:0], *map(self._rows_of, range(len(roots)), roots)])
        factor = self._factor(roots, across)
        scores = _solved(factor, across[:, -1])
        deviance, scale = self._deviance(self._products[-1, -1] - scores @ scores)
        log_likelihood = -deviance / 2 - np.log(factor.diagonal()).sum()
        return Normal(roots, factor, scores, float(scale), float(log_likelihood))

    def mean(self, normal: Normal) -> Array:
        """Return the posterior mean of the terms' coefficients, and then of the parts'."""
        of_parts = self._of_parts(normal, _solved(normal.factor, normal.scores[:, None], "T"))
        return self._with_terms_given(of_parts, self._with_terms[:, -1:])[:, 0]

    def deviations(self, normal: Normal, standard: Array) -> Array:
        """Return draws less their mean, from ``standard`` normal values, as (columns, draws).

        The identity matrix gives a root of the posterior covariance. A part uses the first of its
        rows, so a change in one part's rank does not give the others new random numbers.
        """
        standard = np.sqrt(normal.scale) * standard
        of_terms = standard[: self.design.n_terms]
        parts = zip(self.design.positions, normal.roots, strict=True)
        of_roots = np.vstack([standard[:0], *(standard[own][: R.shape[1]] for own, R in parts)])
        of_parts = self._of_parts(normal, _solved(normal.factor, of_roots, "T"))
        return self._with_terms_given(of_parts, of_terms)

    def _of_parts(self, normal: Normal, of_roots: Array) -> Array:
        ranks = side_by_side([root.shape[1] for root in normal.roots])
        parts = zip(normal.roots, ranks, strict=True)
        return np.vstack([of_roots[:0], *(root @ of_roots[own] for root, own in parts)])

    def _with_terms_given(self, of_parts: Array, scores: Array) -> Array:
        of_terms = _solved(self._terms_factor, scores - self._with_terms[:, :-1] @ of_parts, "T")
        return np.vstack([of_terms, of_parts])

    def effective_parameters(self, normal: Normal) -> Array:
        """Return each part's effective number of parameters, ``tr(I - posterior / prior)``."""
        left = np.square(_solved(normal.factor, np.eye(len(normal.factor)))).sum(axis=0)
        ranks = side_by_side([root.shape[1] for root in normal.roots])
        return np.array([(1 - left[own]).sum() for own in ranks])

    def leading_directions(self, normal: Normal, count: int) -> tuple[Array, Array]:
        """Return the ``count`` directions of the parts' prior of which the data say the most.

        They are columns of coefficients with the prior ``N(0, 1)``, in units of the errors'
        standard deviation. Their posterior means are returned too.
        """
        values, vectors = np.linalg.eigh(normal.factor @ normal.factor.T)
        vectors = vectors[:, ::-1][:, : min(count, np.count_nonzero(values > 1 + _NEGLIGIBLE))]
        of_parts = self._of_parts(normal, vectors) / self._noise.unit
        means = self._noise.unit * _solved(normal.factor, normal.scores, "T") @ vectors
        return np.vstack([np.zeros((self.design.n_terms, len(means))), of_parts]), means

    def draws(self, n_priors: int, each: int, rng: np.random.Generator) -> Array:
        """Return joint draws of the coefficients, ``each`` under ``n_priors`` draws of the priors.

        A part's priors and sizes are a stratified sample, in random order. Its prior is first
        multiplied by ``size / (size + 0.3)``, so that no draw rests on the part's being absent or
        nearly so. A faint surface would otherwise lie outside its intervals too often.
        """
        drawn = [self._drawn_roots(k, n_priors, rng) for k in range(len(self._held))]
        draws = []
        for i in range(n_priors):
            tick()
            roots = [own[i] for own in drawn]
            informed = list(map(self._is_informed, range(len(roots)), roots))
            normal = self.normal([R[:, own] for R, own in zip(roots, informed, strict=True)])
            standard = rng.normal(size=(self.design.width, each))
            found = self.mean(normal)[:, None] + self.deviations(normal, standard)
            # The other directions keep their prior, and take the random numbers that are left.
            for part, root, own in zip(self.design.positions, roots, informed, strict=True):
                left = standard[part][np.count_nonzero(own) : len(own)]
                found[part] += np.sqrt(normal.scale) * root[:, ~own] @ left
            draws.append(found)
        return np.hstack(draws)

    def _drawn_roots(self, k: int, count: int, rng: np.random.Generator) -> list[Array]:
        chances = self._chances[k] * SIZES / (SIZES + TYPICAL_SIZE)
        chances /= chances.sum()
        quantiles = (rng.permutation(count) + 0.5) / count
        cells = np.searchsorted(np.cumsum(chances.T), quantiles)  # in the order of the sizes
        roots = []
        for size, prior in zip(*np.unravel_index(cells, chances.T.shape), strict=True):
            columns, root = self._priors[k][prior]
            roots.append(np.zeros((self.design.parts[k].width, root.shape[1])))
            roots[-1][columns] = self._noise.unit * SIZES[size] * root
        return roots


def _solved(factor: Array, values: Array, trans: str = "N") -> Array:
    """Return ``factor⁻¹ values``, or with "T" that of its transpose, also if it has no rows."""
    if len(factor) == 0:
        return values
    return np.asarray(solve_triangular(factor, values, trans, lower=True, check_finite=False))
