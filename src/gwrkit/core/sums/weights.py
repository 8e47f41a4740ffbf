"""The weights of one bandwidth, as an operator that is never formed as a whole."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from gwrkit._runtime import memory_budget
from gwrkit._typing import Array
from gwrkit.core.sums.batches import Batches
from gwrkit.core.sums.interpolation import Interpolation
from gwrkit.core.sums.kept import KeptPatches
from gwrkit.core.sums.projection import Projection, projection_depth
from gwrkit.core.sums.reductions import kernel_sum, scatter, stack
from gwrkit.core.sums.smoother import Smoother

#: A fitted model holds on to patches of up to these bytes, which spare inference a pass.
_HELD_AFTER_FIT = 2**26
#: Compressed weights hold on to the patches themselves up to these bytes.
_HELD_BESIDE_PROJECTION = 2**25


class Weights:
    """The matrix ``w(i, j)`` of the weights of the fitted rows ``j`` around some points ``i``.

    It only joins its parts. The `Smoother` makes patches of weights, `Batches` hands them to the
    workers, `KeptPatches` holds those that will be used again, and `Interpolation` goes from the
    nodes, where the sums are taken, to the points.

    Parameters
    ----------
    points : array, optional
        The default is the fitted rows' own places.
    keep : bool, default=False
        Keep as many patches as half of the memory budget holds, and do not make them again.
    """

    def __init__(
        self, smoother: Smoother, bandwidth: float, points: Array | None = None, keep: bool = False
    ) -> None:
        self.smoother, self.bandwidth = smoother, float(bandwidth)
        self.points = smoother.places.coords if points is None else points
        self._kept = KeptPatches(memory_budget() / 2 if keep else 0.0)
        self._batches = Batches(smoother, self.bandwidth, self._kept)
        self._interpolation = Interpolation(smoother, self.bandwidth, self.points, self._batches)
        self._projection: Projection | None = None

    @property
    def nbytes(self) -> int:
        projected = self._projection.nbytes if self._projection else 0
        return self._kept.nbytes + self._interpolation.nbytes + projected

    @property
    def nodes(self) -> Array:
        """The places at which the sums are exact."""
        self._interpolation.finish()
        return self._batches.nodes

    @cached_property
    def radii(self) -> Array:
        """The radius of an adaptive kernel at each point."""
        return self.smoother.places.radii(self.points, self.bandwidth)

    def sums(self, Z: Array, power: int = 1) -> Array:
        """Return ``sum(w ** power * Z)`` over the fitted rows, at each point."""
        if power == 1 and self._projection:
            return self.interpolate(self._projection.sums(Z))
        if power == 1 and not self._interpolation.is_final:
            return self.interpolate(self._interpolation.refine(Z))
        return self.interpolate(self.at_nodes(kernel_sum, Z, power))

    def at_nodes(self, work: Callable[..., Array], *shared: Any, own: Array | None = None) -> Array:
        """Stack ``work(patch, own rows, *shared)`` over all patches. It gives a row per target."""
        self._interpolation.finish()
        return np.concatenate(list(self._batches.run(stack, work, *shared, own=own)))

    def interpolate(self, values: Array) -> Array:
        """Turn a row of values for each node into one for each point."""
        return self._interpolation.to_points(values)

    def transposed(self, M: Array) -> Array:
        """Return ``sum(w * M)`` over the points, at each fitted row."""
        self._interpolation.finish()
        n, own = self.smoother.places.n, self._interpolation.to_nodes(M)
        total = np.zeros((n, M.shape[1]))
        for rows, part in self._batches.run(scatter, n, own=own):
            total[rows] += part
        return total

    @property
    def is_compressed(self) -> bool:
        return self._projection is not None

    def compress(self, squares: Array) -> Self:
        """Take later sums through a `Projection`, if the kernel is wide enough to gain by that.

        They must be sums of ``x`` times something, where ``squares`` is about the weighted ``x²``.
        """
        if self._projection is None:
            depth = projection_depth(self.smoother, self.bandwidth)
            if depth is not None:
                self._kept.limit(_HELD_AFTER_FIT)
                self._interpolation.finish()
                self._kept.close(most=np.inf)
                self._projection = Projection(self.smoother, self._batches, depth, squares)
                self._kept.close(most=_HELD_BESIDE_PROJECTION)
        return self

    def uncompressed(self) -> Self:
        """Return the same weights without the projection, as a prediction has them."""
        plain = copy(self)
        plain._projection = None
        return plain

    def release(self) -> None:
        """Stop keeping patches, and drop those that were kept unless they are few."""
        self._kept.close(most=_HELD_AFTER_FIT)

    def to_single(self) -> None:
        """Turn to single precision, in which products take half the time."""
        self._interpolation.finish()
        self._kept.to_single()
        self._interpolation.to_single()
        if self._projection:
            self._projection.to_single()


@contextmanager
def cached_weights(smoother: Smoother, bandwidth: float) -> Iterator[Weights]:
    """Lend weights at the fitted rows from the cache. They go back once their size is known."""
    cache, key = smoother.places.cache, ("weights", smoother.key, float(bandwidth))
    weights: Weights = cache.get(key) or Weights(smoother, bandwidth, keep=True)
    yield weights
    cache.put(key, weights, weights.nbytes)
