"""The data of a fit, and the blocks that a model is made of."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from gwrkit._cache import Cache
from gwrkit._runtime import memory_budget
from gwrkit._typing import Array
from gwrkit.bandwidth import BandwidthSelector
from gwrkit.core.places import Places
from gwrkit.core.smoother import Smoother
from gwrkit.distances import Distance, Global
from gwrkit.families import Family, Gaussian
from gwrkit.kernels import Boxcar, Kernel


@dataclass(frozen=True)
class Block:
    """Some terms that share a distance, a kernel and a bandwidth, or a search for one."""

    terms: tuple[int, ...]
    distance: Distance
    kernel: Kernel
    adaptive: bool
    bandwidth: float | BandwidthSelector

    @property
    def is_global(self) -> bool:
        return isinstance(self.distance, Global)

    @property
    def width(self) -> float:
        """The bandwidth of a block whose search is over."""
        assert not isinstance(self.bandwidth, BandwidthSelector)
        return self.bandwidth


def global_block(terms: Sequence[int]) -> Block:
    """Return a block in which each term has one coefficient."""
    return Block(tuple(terms), Global(), Boxcar(), False, np.inf)


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows of a fit in spatial order. Copies made by ``replace`` share the caches.

    Attributes
    ----------
    X : array of shape (n, terms)
        The design in the user's units, with the intercept's column first if there is one.
    rows : array of shape (n,)
        Each row's position in the user's data.
    accuracy : float or None
        None for the exact algorithm.
    """

    X: Array
    y: Array
    offset: Array
    coords: Array
    rows: Array
    names: list[str]
    intercept: bool
    family: Family
    accuracy: float | None
    seed: int
    cache: Cache = field(default_factory=lambda: Cache(memory_budget() / 2))
    known: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def gaussian(self) -> bool:
        return isinstance(self.family, Gaussian)

    @cached_property
    def level(self) -> float:
        """What is taken off a Gaussian response, so that a large mean costs no precision."""
        return float(np.mean(self.y - self.offset)) if self.gaussian and self.intercept else 0.0

    @cached_property
    def response(self) -> Array:
        """What the terms are fitted to."""
        return self.y - self.offset - self.level if self.gaussian else self.y

    @cached_property
    def least_deviance(self) -> float:
        """A deviance that is mere rounding. Flooring at it makes perfect fits tie."""
        return max(1e-22 * float(self.response @ self.response), 1e-200)

    @cached_property
    def _guard(self) -> Array:
        X = Scaling.of(self, np.median(self.X, axis=0)).apply(self.X)
        y = self.y - self.offset * self.gaussian
        residuals = y - X @ np.linalg.lstsq(X, y, rcond=None)[0]
        noise = max(float(residuals.std()), 1e-8 * float(y.std()), 1e-300)
        return np.stack([X * X, X * (residuals / noise)[:, None]], axis=1)

    def candidates(self, distance: Distance) -> list[Distance]:
        """Return the distances that a fit chooses between."""
        key = ("candidates", identity(distance))
        if key not in self.known:
            self.known[key] = distance._candidates(self.coords)
        return list(self.known[key])

    def smoother(self, block: Block) -> Smoother:
        """Return the smoother of a block. Equal distances share their neighbours and caches."""
        key = identity(block.distance)
        if key not in self.known:
            self.known[key] = Places(block.distance, self.coords, self.cache, self.accuracy)
        kernel = self.known.setdefault(identity(block.kernel), block.kernel)
        guard = (
            None if self.accuracy is None else self._guard[:, :, block.terms].reshape(self.n, -1)
        )
        return Smoother(self.known[key], kernel, block.adaptive, len(block.terms), guard)

    def forget(self, but: Sequence[Block]) -> None:
        """Free what a search has cached, but for the search trees of some blocks."""
        self.cache.clear()
        wanted = {identity(block.distance) for block in but}
        for key in set(self.known) - wanted:
            del self.known[key]

    def with_terms(self, terms: Sequence[int]) -> "Problem":
        """Return the problem with only some of its terms, in rising order."""
        return replace(
            self,
            X=self.X[:, list(terms)],
            names=[self.names[term] for term in terms],
            intercept=self.intercept and 0 in terms,
        )


def identity(part: Any) -> Hashable:
    """Return a key that is equal for pluggable parts with equal parameters."""
    if isinstance(part, BaseEstimator):
        parameters = part.get_params(deep=False).values()
        return (type(part), *map(identity, parameters))
    if isinstance(part, list | tuple) and len(part) < 100:
        return tuple(map(identity, part))
    return part if isinstance(part, str | int | float | None) else _Same(part)


class _Same:
    """A key that stands for one object, and keeps it alive so that its id is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value


@dataclass(frozen=True)
class Scaling:
    """The change of units that the solvers work in: ``(x - shift) / scale``."""

    shift: Array
    scale: Array

    @classmethod
    def of(cls, problem: Problem, shift: Array) -> "Scaling":
        """Return the scaling with the given shifts, which apply only beside an intercept."""
        shift = shift * problem.intercept
        shift[: problem.intercept] = 0.0
        centred = problem.X - shift
        largest = np.maximum(np.abs(centred).max(axis=0), 1e-300)
        return cls(shift, largest * np.sqrt(np.mean(np.square(centred / largest), axis=0)))

    def apply(self, X: Array) -> Array:
        return np.asarray((X - self.shift) / self.scale)

    @property
    def to_user(self) -> Array:
        """The matrix that turns coefficients into the user's units."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.shift / self.scale
        return matrix
