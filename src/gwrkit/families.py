"""Response distributions. A row with the weight ``w`` has ``1 / w`` times the family's variance."""

from abc import ABC, abstractmethod
from copy import copy
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, gammaln, logit, xlogy
from sklearn.base import BaseEstimator

from gwrkit._support.messages import counted, lookup, some_rows, warn
from gwrkit._support.typing import Array

__all__ = ["Binomial", "Family", "Gaussian", "NegativeBinomial", "Poisson", "QuasiPoisson"]

#: A count may differ from a whole number by this share, as a rate times a population does.
_WHOLE = 1e-6
#: Weights are in doubt if they make the evidence this many times what the rows alone hold, or this
#: many times less. That turns a test at 5% into one at 11%.
_WEIGHT_INFLATION = 1.5


class Family(BaseEstimator, ABC):
    """Base class of the families: a one-parameter exponential family with its canonical link.

    A subclass defines the five abstract methods, each on arrays of any shape. Its dispersion is
    taken to be 1.
    """

    #: Under a canonical link, the likelihood's curvature does not depend on y.
    _canonical: ClassVar[bool] = True

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Return the mean response, which is the inverse of the link.

        Parameters
        ----------
        eta : ndarray
            The linear predictor.

        Returns
        -------
        ndarray
            The means, in the same shape.
        """

    @abstractmethod
    def link(self, mu: Array) -> Array:
        """Apply the link function.

        Parameters
        ----------
        mu : ndarray
            The means.

        Returns
        -------
        ndarray
            The linear predictor, in the same shape.
        """

    @abstractmethod
    def variance(self, mu: Array) -> Array:
        """Return the variance of the response at some means.

        Parameters
        ----------
        mu : ndarray
            The means.

        Returns
        -------
        ndarray
            The variances. Under a canonical link they are also the slopes of `mean`.
        """

    @abstractmethod
    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Return each row's share of the deviance.

        Parameters
        ----------
        y : ndarray
            The response.
        mu : ndarray
            The means.

        Returns
        -------
        ndarray
            The shares, which are zero where the two are equal.
        """

    @abstractmethod
    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Draw a response, for the bootstrap.

        Parameters
        ----------
        mu : ndarray
            The means.
        rng : numpy.random.Generator
            The source of the random numbers.

        Returns
        -------
        ndarray
            One draw for each mean.
        """

    def check(self, y: Array) -> None:
        """Raise a ``ValueError`` if the family cannot describe a response, and warn if in doubt.

        Parameters
        ----------
        y : ndarray
            The response.
        """

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        """Return minus the log-likelihood, give or take a function of ``y``."""
        return 0.5 * self.unit_deviance(y, mu)

    def _log_likelihood(self, y: Array, mu: Array, weights: Array) -> float:
        """Return the log-likelihood with its constants, or NaN if the family does not know it."""
        return np.nan

    def _score(self, y: Array, mu: Array) -> Array:
        """Return the slope of the log-likelihood in the linear predictor."""
        return y - mu

    def _information(self, mu: Array) -> Array:
        """Return the variance of `_score`, which is a row's working weight."""
        return self.variance(mu)

    def _curvature(self, y: Array, mu: Array) -> Array:
        """Return minus the slope of `_score`, whose mean is `_information`."""
        return self.variance(mu)

    def _check_weighted(self, y: Array, weights: Array) -> None:
        """Do as `check` does, for rows with weights."""
        self.check(y)

    def _sample_weighted(self, mu: Array, weights: Array, rng: np.random.Generator) -> Array:
        """Do as `sample` does, for rows with weights."""
        raise ValueError(
            f"{type(self).__name__} cannot draw responses for rows with weights, which the "
            "bootstrap needs. Use method='f'."
        )


class Gaussian(Family):
    """A continuous response, with the identity link and an estimated variance."""

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mu: Array) -> Array:
        return mu

    def variance(self, mu: Array) -> Array:
        return np.ones_like(mu)

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return rng.normal(mu)


class Poisson(Family):
    """Counts, with the log link. With weights, y may be a count over its weight: a rate."""

    _name: ClassVar[str] = "Poisson"

    def mean(self, eta: Array) -> Array:
        return _bounded_exp(eta, 200.0)

    def link(self, mu: Array) -> Array:
        return np.log(np.maximum(mu, 1e-12))

    def variance(self, mu: Array) -> Array:
        return mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return np.maximum(2 * (xlogy(y, y / mu) - y + mu), 0.0)

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(mu).astype(float)

    def check(self, y: Array) -> None:
        self._refuse_negative(y)
        if len(fractions := _fractions(y)):
            warn(
                f"A {self._name} model takes counts, but y is not a whole number in "
                f"{counted(len(fractions), 'row')} (such as {y[fractions[0]]:g}). For rates, its "
                "standard errors and criteria mean nothing. Pass the counts as y, and name the "
                "column of the population or the expected count in exposure."
            )

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        return mu - y * eta

    def _log_likelihood(self, y: Array, mu: Array, weights: Array) -> float:
        counts, means = y * weights, mu * weights
        return float(np.sum(xlogy(counts, means) - means - gammaln(counts + 1)))

    def _check_weighted(self, y: Array, weights: Array) -> None:
        self._refuse_negative(y)
        if len(_fractions(y * weights)):
            self.check(y)
        if (y == np.round(y)).all() and not isinstance(self, QuasiPoisson):
            _report_survey_weights(weights, "a whole count", "cases with that mean count")

    def _refuse_negative(self, y: Array) -> None:
        _refuse(y, y < 0, f"A {self._name} model needs counts of zero or more, but y is negative")

    def _sample_weighted(self, mu: Array, weights: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(mu * weights) / weights)


class _Overdispersed(Poisson):
    """Counts that vary more than Poisson's, by a dispersion that is given or else estimated."""

    #: The dispersion at which the family is Poisson's.
    _neutral: ClassVar[float]

    def __init__(self, dispersion: float | None = None) -> None:
        self.dispersion = dispersion

    @property
    def _value(self) -> float:
        """The dispersion: as given, as last estimated, or else Poisson's."""
        known = getattr(self, "dispersion_", self.dispersion)
        return self._neutral if known is None else float(known)

    def _at(self, dispersion: float) -> Self:
        """Return the family with an estimate of its dispersion."""
        estimated = copy(self)
        estimated.dispersion_ = dispersion
        return estimated

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return self._sample_weighted(mu, np.ones_like(mu), rng)

    def _sample_weighted(self, mu: Array, weights: Array, rng: np.random.Generator) -> Array:
        """Draw Poisson counts whose means are gamma variates."""
        excess = self._variance_ratio(mu) - 1
        if (excess > 0).all():
            mu = rng.gamma(mu * weights / excess, excess / weights)
        return super()._sample_weighted(mu, weights, rng)

    @abstractmethod
    def _variance_ratio(self, mu: Array) -> Array:
        """Return the variance of a count over its mean."""

    def _check_dispersion(self) -> None:
        given = self.dispersion
        if given is not None and not (isinstance(given, Real) and 0 < float(given) < np.inf):
            raise ValueError(
                f"dispersion must be a number above 0, or None to estimate it, not {given!r}."
            )


class QuasiPoisson(_Overdispersed):
    """Counts whose variance is ``dispersion`` times their mean, with the log link.

    At a given bandwidth the estimates are Poisson's. The errors and the search allow for the
    dispersion.

    Parameters
    ----------
    dispersion : float, optional
        The default is to estimate it. The estimate is the model's ``results_.dispersion``.
    """

    _name = "quasi-Poisson"
    _neutral = 1.0

    def check(self, y: Array) -> None:
        # The dispersion takes up the unit of y, so it need not be a whole number.
        self._refuse_negative(y)

    def _log_likelihood(self, y: Array, mu: Array, weights: Array) -> float:
        return np.nan  # no distribution has just this mean and variance

    def _variance_ratio(self, mu: Array) -> Array:
        return np.full_like(mu, self._value)


class NegativeBinomial(_Overdispersed):
    """Counts whose variance is ``mu + dispersion * mu²``, with the log link.

    Parameters
    ----------
    dispersion : float, optional
        The default is to estimate it. The estimate is the model's ``results_.dispersion``.
    """

    _canonical = False
    _name = "negative binomial"
    _neutral = 0.0

    def variance(self, mu: Array) -> Array:
        return np.asarray(mu * self._variance_ratio(mu))

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        if not (alpha := self._value):
            return super().unit_deviance(y, mu)
        gap = np.log1p(alpha * y) - np.log1p(alpha * mu)
        return np.maximum(2 * (xlogy(y, y / mu) - (y + 1 / alpha) * gap), 0.0)

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        if not (alpha := self._value):
            return super()._loss(y, eta, mu)
        return np.asarray((y + 1 / alpha) * np.log1p(alpha * mu) - y * eta)

    def _log_likelihood(self, y: Array, mu: Array, weights: Array) -> float:
        shortfall = float(weights @ self.unit_deviance(y, mu)) + self._saturated_gap(y, weights)
        return super()._log_likelihood(y, y, weights) - shortfall / 2

    def _score(self, y: Array, mu: Array) -> Array:
        score = y - mu
        score /= self._variance_ratio(mu)
        return score

    def _information(self, mu: Array) -> Array:
        return np.asarray(mu / self._variance_ratio(mu))

    def _curvature(self, y: Array, mu: Array) -> Array:
        ratio = self._variance_ratio(mu)
        curvature = mu / ratio
        curvature /= ratio
        curvature *= self._variance_ratio(y)
        return curvature

    def _variance_ratio(self, mu: Array) -> Array:
        ratio = self._value * mu
        ratio += 1.0
        return ratio

    def _saturated_gap(self, y: Array, weights: Array) -> float:
        """Return what must be added to the deviance, to compare it with Poisson's."""
        if not self._value:
            return 0.0
        count, size = y * weights, weights / self._value
        gap = gammaln(size) - gammaln(count + size) - count
        gap += count * np.log(count + size) + size * np.log1p(count / size)
        return float(2 * gap.sum())


class Binomial(Family):
    """Outcomes of 0 or 1, or shares of as many trials as their weights, with the logit link."""

    def mean(self, eta: Array) -> Array:
        # The bound keeps the mean strictly between 0 and 1 in floating point.
        odds = _bounded_exp(eta, 36.0)
        odds /= 1.0 + odds
        return odds

    def link(self, mu: Array) -> Array:
        return logit(np.clip(mu, expit(-36.0), expit(36.0)))

    def variance(self, mu: Array) -> Array:
        variance = 1.0 - mu
        variance *= mu
        return variance

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return np.maximum(2 * (xlogy(y, y / mu) + xlogy(1 - y, (1 - y) / (1 - mu))), 0.0)

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(1, mu).astype(float)

    def check(self, y: Array) -> None:
        _refuse(
            y,
            (y < 0) | (y > 1),
            "A binomial model needs y between 0 and 1 (GWRClassifier takes any two labels), "
            "but y is outside that range",
        )

    def _check_weighted(self, y: Array, weights: Array) -> None:
        self.check(y)
        if np.isin(y, (0, 1)).all():
            _report_survey_weights(weights, "a label of 0 or 1", "trials, all with that outcome")

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        # log(1 + exp(eta)), from the mean that is already at hand.
        return np.maximum(eta, 0.0) - np.log(np.maximum(mu, 1.0 - mu)) - y * eta

    def _log_likelihood(self, y: Array, mu: Array, weights: Array) -> float:
        hits, misses = weights * y, weights * (1 - y)
        ways = gammaln(weights + 1) - gammaln(hits + 1) - gammaln(misses + 1)
        return float(np.sum(ways + xlogy(hits, mu) + xlogy(misses, 1 - mu)))

    def _sample_weighted(self, mu: Array, weights: Array, rng: np.random.Generator) -> Array:
        trials = np.maximum(np.round(weights), 1).astype(np.int64)
        return np.asarray(rng.binomial(trials, mu) / trials)


def _bounded_exp(eta: Array, bound: float) -> Array:
    """Return ``exp``, within a bound on its exponent. Looking first is quicker than clipping."""
    within = np.size(eta) and -bound <= np.min(eta) and np.max(eta) <= bound
    return np.asarray(np.exp(eta if within else np.clip(eta, -bound, bound)))


def _fractions(y: Array) -> Array:
    """Return the rows that are not whole numbers, if they are most of those other than zero."""
    rows = np.flatnonzero(np.abs(y - np.round(y)) > _WHOLE * np.abs(y))
    return rows if 2 * len(rows) > np.count_nonzero(y) else rows[:0]


def _report_survey_weights(weights: Array, response: str, reading: str) -> None:
    """Warn of weights that may say whom a row stands for, where they are read as a count."""
    shares = weights / weights.max()
    inflation = float(weights.max() * (shares @ shares) / shares.sum())
    if not 1 / _WEIGHT_INFLATION <= inflation <= _WEIGHT_INFLATION:
        warn(
            f"Every y is {response}, and sample_weight is read as the number of {reading}. That is "
            "right if a row stands for so many observed cases. If these are survey weights, it "
            f"makes the standard errors about {inflation**-0.5:.2g} times what they should be, and "
            "misleads the search. Then pass sample_weight=w * w.sum() / (w**2).sum(), and use "
            "cov_type='robust'."
        )


def _refuse(y: Array, bad: Array, problem: str) -> None:
    rows = np.flatnonzero(bad)
    if len(rows):
        raise ValueError(
            f"{problem} in {counted(len(rows), 'row')}: {some_rows(rows)} (such as "
            f"{y[rows[0]]:g}). Correct or remove those rows."
        )


_NAMED = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "quasipoisson": QuasiPoisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
}


def _resolve(family: Any) -> Family:
    resolved = lookup("family", family, _NAMED, Family)  # type: ignore[type-abstract]
    if isinstance(resolved, _Overdispersed):
        resolved._check_dispersion()
    return resolved
