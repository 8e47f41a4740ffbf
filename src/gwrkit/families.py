"""Response distributions, each with its canonical link."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import expit, logit, xlogy
from sklearn.base import BaseEstimator

from gwrkit._messages import counted, lookup, some_rows, warn
from gwrkit._typing import Array

__all__ = ["Binomial", "Family", "Gaussian", "Poisson"]

#: A count may differ from a whole number by this share, as a rate times a population does.
_WHOLE = 1e-6


class Family(BaseEstimator, ABC):
    """Base class of the families: a one-parameter exponential family with its canonical link.

    A subclass defines the five abstract methods, each on arrays of any shape. Its dispersion is
    taken to be 1.
    """

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Return the mean response at the linear predictor ``eta``."""

    @abstractmethod
    def link(self, mu: Array) -> Array:
        """Return the linear predictor at the mean ``mu``."""

    @abstractmethod
    def variance(self, mu: Array) -> Array:
        """Return the variance at the mean ``mu``, which is also the slope of ``mean``."""

    @abstractmethod
    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Return each row's share of the deviance."""

    @abstractmethod
    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        """Draw a response with the mean ``mu``, for the bootstrap."""

    def check(self, y: Array) -> None:
        """Raise a ``ValueError`` if the family cannot describe ``y``. Warn if that is in doubt."""

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        """Return minus the log-likelihood, give or take a function of ``y``."""
        return 0.5 * self.unit_deviance(y, mu)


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
    """Counts, with the log link."""

    def mean(self, eta: Array) -> Array:
        bounded = np.clip(eta, -200.0, 200.0)
        return np.exp(bounded)

    def link(self, mu: Array) -> Array:
        return np.log(np.maximum(mu, 1e-12))

    def variance(self, mu: Array) -> Array:
        return mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return np.maximum(2 * (xlogy(y, y / mu) - y + mu), 0.0)

    def sample(self, mu: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(mu).astype(float)

    def check(self, y: Array) -> None:
        _refuse(y, y < 0, "A Poisson model needs counts of zero or more, but y is negative")
        if len(fractions := _fractions(y)):
            warn(
                f"A Poisson model takes counts, but y is not a whole number in "
                f"{counted(len(fractions), 'row')} (such as {y[fractions[0]]:g}). For rates, its "
                "standard errors and criteria mean nothing. Pass the counts as y, and name the "
                "column of the population or the expected count in exposure."
            )

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        return mu - y * eta


class Binomial(Family):
    """Outcomes of 0 or 1, or shares between them, with the logit link."""

    def mean(self, eta: Array) -> Array:
        # The bound keeps the mean strictly between 0 and 1 in floating point.
        odds = np.exp(np.clip(eta, -36.0, 36.0))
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

    def _loss(self, y: Array, eta: Array, mu: Array) -> Array:
        # log(1 + exp(eta)), from the mean that is already at hand.
        return np.maximum(eta, 0.0) - np.log(np.maximum(mu, 1.0 - mu)) - y * eta


def _fractions(y: Array) -> Array:
    """Return the rows that are not whole numbers, if they are most of those other than zero."""
    rows = np.flatnonzero(np.abs(y - np.round(y)) > _WHOLE * np.abs(y))
    return rows if 2 * len(rows) > np.count_nonzero(y) else rows[:0]


def _refuse(y: Array, bad: Array, problem: str) -> None:
    rows = np.flatnonzero(bad)
    if len(rows):
        raise ValueError(
            f"{problem} in {counted(len(rows), 'row')}: {some_rows(rows)} (such as "
            f"{y[rows[0]]:g}). Correct or remove those rows."
        )


_NAMED = {"gaussian": Gaussian, "poisson": Poisson, "binomial": Binomial}


def _resolve(family: Any) -> Family:
    return lookup("family", family, _NAMED, Family)  # type: ignore[type-abstract]
