"""The weights of one bandwidth, as an operator that is never formed as a whole."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from gwrkit._runtime import memory_budget
from gwrkit._support.typing import Array
from gwrkit.core.sums.batches import Batches
from gwrkit.core.sums.compressed import Compressed, is_compressible
from gwrkit.core.sums.interpolation import Interpolation
from gwrkit.core.sums.kept import KeptPatches
from gwrkit.core.sums.patches import PATCH_SURPLUS, Patch
from gwrkit.core.sums.reductions import kernel_sum, scatter, stack
from gwrkit.core.sums.smoother import Smoother
from gwrkit.core.sums.stacks import Stack, Stacks, stacked

#: A fitted model holds on to patches of up to these bytes, which spare inference a pass.
_HELD_AFTER_FIT = 2**26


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
        self._compressed: Compressed | None = None
        self._stacks: Stacks | None = None

    @property
    def nbytes(self) -> int:
        compact = sum(form.nbytes for form in (self._compressed, self._stacks) if form)
        return self._kept.nbytes + self._interpolation.nbytes + compact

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
        if self._compressed:
            return self._compressed.sums(Z, power)
        if self._stacks:
            return self.interpolate(self._stacks.sums(Z, power))
        if power == 1 and not self._interpolation.is_final:
            return self.interpolate(self._interpolation.refine(Z))
        return self.interpolate(self.at_nodes(kernel_sum, Z, power))

    def at_nodes(self, work: Callable[..., Array], *shared: Any, own: Array | None = None) -> Array:
        """Stack ``work(patch, own rows, *shared)`` over all patches. It gives a row per target."""
        return self.by_batch(stack, work, *shared, own=own)

    def by_batch(self, job: Callable[..., Array], *shared: Any, own: Array | None = None) -> Array:
        """Do as `at_nodes` does, with a ``job`` that takes all the patches of a batch."""
        self._interpolation.finish()
        return np.concatenate(list(self._batches.run(job, *shared, own=own)))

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
        return self._compressed is not None

    def compress(self, squares: Array) -> Self:
        """Prepare approximate weights for many sums: `Compressed` if wide, and else in `Stacks`.

        They must be sums of ``x`` times something, where ``squares`` is about the weighted ``x²``.
        """
        smoother = self.smoother
        if self._compressed or self._stacks or smoother.places.accuracy is None:
            return self
        if is_compressible(smoother, self.bandwidth):
            self._kept.close(most=0)
            self._compressed = Compressed(self.smoother, self.bandwidth, squares)
        elif smoother.adaptive and smoother.kernel.compact and not smoother.places.is_global:
            self._stack()
        return self

    def _stack(self) -> None:
        """Keep the weights in stacks in place of patches, if they fit in half of the budget."""
        nodes = len(self.nodes)
        if 4 * PATCH_SURPLUS * nodes * self.bandwidth < memory_budget() / 2:
            self._kept.close(most=np.inf)
            parts = self._batches.run(_stacks_of, own=np.arange(nodes), local=True)
            self._stacks = Stacks(list(chain.from_iterable(parts)), nodes)
            self._kept.close(most=0)

    def uncompressed(self) -> Self:
        """Return the same weights without the compression, as a prediction has them."""
        plain = copy(self)
        plain._compressed = None
        return plain

    def release(self) -> None:
        """Stop keeping patches, and drop those that were kept unless they are few."""
        self._kept.close(most=_HELD_AFTER_FIT)

    def to_single(self) -> None:
        """Turn to single precision, in which products take half the time."""
        if self._compressed:
            self._compressed.to_single()
            return
        self._interpolation.finish()
        self._kept.to_single()
        self._interpolation.to_single()


def _stacks_of(patches: Iterable[Patch], nodes: Array) -> list[Stack]:
    def moved(rows: slice) -> slice:
        return slice(nodes[0] + rows.start, nodes[0] + rows.stop)

    return stacked(patch._replace(targets=moved(patch.targets)) for patch in patches)


@contextmanager
def cached_weights(smoother: Smoother, bandwidth: float) -> Iterator[Weights]:
    """Lend weights at the fitted rows from the cache. They go back once their size is known."""
    cache, key = smoother.places.cache, ("weights", smoother.key, float(bandwidth))
    weights: Weights = cache.get(key) or Weights(smoother, bandwidth, keep=True)
    yield weights
    cache.put(key, weights, weights.nbytes)
