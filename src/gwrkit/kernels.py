"""Kernels: how a row's weight falls with its distance from the regression point."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from gwrkit._support.messages import lookup
from gwrkit._support.typing import Array

__all__ = [
    "Bisquare",
    "Boxcar",
    "Exponential",
    "Gaussian",
    "Kernel",
    "Tricube",
    "TruncatedGaussian",
]

# Rows that tie with the radius must fall on one side of a step, whatever the rounding.
_TIE = 1e-9
# The exponent below which the square of a weight would be subnormal, which is slow.
_LEAST_EXPONENT = -340.0


class Kernel(BaseEstimator, ABC):
    """Base class of the kernels. A subclass defines ``__call__``.

    Attributes
    ----------
    compact : bool
        Set it to True if the weight is zero beyond ``u = 1``. Only the rows within the radius
        are then visited.

    Examples
    --------
    >>> class Triangle(Kernel):
    ...     compact = True
    ...     def __call__(self, u):
    ...         return np.maximum(1 - u, 0)
    >>> Triangle()(np.array([0.0, 0.5, 2.0]))
    array([1. , 0.5, 0. ])
    """

    compact: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, u: Array) -> Array:
        """Return the weights at some distances.

        Parameters
        ----------
        u : ndarray
            The distances as shares of the radius. It has any shape, may hold infinity, and must be
            left unchanged.

        Returns
        -------
        ndarray
            The weights, in the same shape.
        """


class Gaussian(Kernel):
    """The bell curve ``exp(-u² / 2)``, which gives every row some weight."""

    def __call__(self, u: Array) -> Array:
        exponent = np.square(u, dtype=float)
        exponent *= -0.5
        return _decay(exponent)


class Exponential(Kernel):
    """The weight ``exp(-u)``, which has a sharp peak and a long tail."""

    def __call__(self, u: Array) -> Array:
        return _decay(np.negative(u, dtype=float))


class Bisquare(Kernel):
    """The weight ``(1 - u²)²`` for ``u < 1``, and zero beyond."""

    compact = True

    def __call__(self, u: Array) -> Array:
        weights = np.minimum(u, 1.0)
        weights *= weights
        weights -= 1.0
        weights *= weights
        return weights


class Tricube(Kernel):
    """The weight ``(1 - u³)³`` for ``u < 1``, and zero beyond."""

    compact = True

    def __call__(self, u: Array) -> Array:
        inside = np.minimum(u, 1.0)
        rest = 1.0 - inside * inside * inside
        return rest * rest * rest


class Boxcar(Kernel):
    """A weight of one for ``u <= 1``, and zero beyond."""

    compact = True

    def __call__(self, u: Array) -> Array:
        return np.less_equal(u, 1.0 + _TIE).astype(float)


class TruncatedGaussian(Kernel):
    """The weight ``exp(-u² / 2)`` for ``u < 1``, and zero beyond, as in Lu et al. (2011)."""

    compact = True

    def __call__(self, u: Array) -> Array:
        return Gaussian()(u) * np.less(u, 1.0 - _TIE)


def _decay(exponent: Array) -> Array:
    """Return ``exp``, flushed to zero before products of weights turn subnormal and slow."""
    if np.size(exponent) and np.min(exponent) < _LEAST_EXPONENT:
        return np.exp(np.maximum(exponent, _LEAST_EXPONENT)) * (exponent > _LEAST_EXPONENT)
    return np.exp(exponent)


_NAMED = {
    "gaussian": Gaussian,
    "exponential": Exponential,
    "bisquare": Bisquare,
    "tricube": Tricube,
    "boxcar": Boxcar,
    "truncated_gaussian": TruncatedGaussian,
}


def _resolve(kernel: Any) -> Kernel:
    return lookup("kernel", kernel, _NAMED, Kernel)  # type: ignore[type-abstract]


class _Polynomial(NamedTuple):
    """A weight that inside the radius is ``sum(coefficients[t] * u ** (exponent * t))``."""

    exponent: int
    coefficients: tuple[float, ...]


def _polynomial(kernel: Kernel) -> _Polynomial | None:
    """Return the kernel as a polynomial, if it is one."""
    if type(kernel) is Bisquare:
        return _Polynomial(2, (1.0, -2.0, 1.0))
    if type(kernel) is Tricube:
        return _Polynomial(3, (1.0, -3.0, 3.0, -1.0))
    return None


class _Exponent(NamedTuple):
    """A weight that is ``exp(-rate * u ** power)``."""

    power: int
    rate: float


def _exponent(kernel: Kernel) -> _Exponent | None:
    """Return the kernel's exponent, if it is an exponential."""
    return {Gaussian: _Exponent(2, 0.5), Exponential: _Exponent(1, 1.0)}.get(type(kernel))


def _reach(kernel: Kernel, negligible: float) -> float:
    """Return the ``u`` beyond which every weight is at most ``negligible`` times the peak."""
    if kernel.compact:
        return 1.0 + 2 * _TIE
    if negligible == 0:
        return np.inf
    u = np.linspace(0.0, 50.0, 1001)
    weights = kernel(u)
    last = np.flatnonzero(weights > negligible * weights.max())[-1]
    return float(u[last + 1]) if last + 1 < len(u) else np.inf


def _is_smooth(kernel: Kernel) -> bool:
    """Whether the weight has no step, so that its sums can be interpolated between places."""
    weights = kernel(np.linspace(0.0, 10.0, 10001))
    return bool(np.abs(np.diff(weights)).max() < 0.01 * weights.max())


def _half_width(kernel: Kernel) -> float:
    """Return the ``u`` at which the weight has fallen to half of its peak."""
    u = np.linspace(0.0, 10.0, 10001)
    weights = kernel(u)
    return float(u[np.flatnonzero(weights >= weights.max() / 2)[-1]])
