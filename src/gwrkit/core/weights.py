"""The weights of one bandwidth, as an operator that is never formed as a whole."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gwrkit._runtime import memory_budget, spread
from gwrkit._typing import Array
from gwrkit.core.batches import (
    Batch,
    LazyBatches,
    batches,
    kernel_sum,
    patch_bytes,
    run_batch,
    scatter,
    stack,
)
from gwrkit.core.patches import Patch
from gwrkit.core.smoother import Smoother
from gwrkit.core.stencil import Stencil, exact_below


class Weights:
    """The weights of the fitted rows around some points.

    The weights are made patch by patch whenever they are used, unless ``keep`` is set; then as
    many patches as the memory budget allows are kept for the next use.
    """

    def __init__(
        self, smoother: Smoother, bandwidth: float, points: Array | None = None, keep: bool = False
    ) -> None:
        self.smoother, self.bandwidth = smoother, float(bandwidth)
        self.points = smoother.places.coords if points is None else points
        self.nbytes = 0
        self._allowance = memory_budget() / 2 if keep else 0.0
        self._kept: dict[int, list[Patch]] = {}
        self._anchors = self.points
        self._stencil: Stencil | None = None  # only until its grid has been refined
        self._interpolation: Any = None
        narrow = smoother.adaptive and bandwidth < exact_below(smoother)
        if smoother.places.is_global:
            self._anchors = self.points[:1]
            self._interpolation = np.ones((len(self.points), 1))
        elif smoother.interpolates and not narrow:
            self._stencil = Stencil(smoother, self.bandwidth, self.points)
            self._anchors = self._stencil.anchors
        self._batches = batches(smoother, slice(0, len(self._anchors)), self.bandwidth)

    @property
    def n_anchors(self) -> int:
        """The number of places at which the sums are exact."""
        self._settle()
        return len(self._anchors)

    def sums(self, Z: Array, power: int = 1) -> Array:
        """Return ``sum(w ** power * Z)`` over the fitted rows, at each point."""
        if self._stencil is not None and power == 1:
            return self.interpolate(self._refine(Z))
        return self.interpolate(self.at_anchors(kernel_sum, Z, power))

    def at_anchors(
        self, work: Callable[..., Array], *shared: Any, own: Array | None = None
    ) -> Array:
        """Stack ``work(patch, own rows, *shared)`` over all patches. It gives a row per target."""
        self._settle()
        return np.concatenate(list(self._run(stack, self._batches, own, work, *shared)))

    def interpolate(self, values: Array) -> Array:
        """Turn a row of values for each anchor into one for each point."""
        if self._interpolation is None:
            return values
        return np.asarray(self._interpolation @ values, dtype=values.dtype)

    def transposed(self, M: Array) -> Array:
        """Return ``sum(w * M)`` over the points, at each fitted row."""
        self._settle()
        own = M if self._interpolation is None else self._interpolation.T @ M
        total = np.zeros((self.smoother.places.n, M.shape[1]))
        for rows, part in self._run(scatter, self._batches, own, len(total)):
            total[rows] += part
        return total

    def release(self, above: float = 2**26) -> None:
        """Stop keeping patches, and drop those kept if they take more bytes than ``above``."""
        self._allowance = 0.0
        if self.nbytes > above:
            self._kept, self.nbytes = {}, 0

    def to_single(self) -> None:
        """Turn the kept patches to single precision, in which products take half the time."""
        self._settle()
        self.release(above=np.inf)
        for patches in self._kept.values():
            patches[:] = [
                patch._replace(values=patch.values.astype(np.float32, copy=False))
                for patch in patches
            ]
        if self._interpolation is not None:
            self._interpolation = self._interpolation.astype(np.float32)

    def _settle(self) -> None:
        if self._stencil is not None:
            self._refine(np.empty((self.smoother.places.n, 0)))

    def _refine(self, Z: Array) -> Array:
        """Sum ``Z`` at the anchors, adding anchors until the guard sums are smooth."""
        stencil = self._stencil
        assert stencil is not None
        both, width = np.hstack([Z, stencil.guard]), Z.shape[1]
        sums, fresh = np.empty((0, both.shape[1])), self._batches
        while True:
            sums = np.concatenate([sums, *self._run(stack, fresh, None, kernel_sum, both, 1)])
            if not stencil.refine(sums[:, width:]):
                break
            self._anchors = stencil.anchors
            fresh = batches(self.smoother, slice(len(sums), len(self._anchors)), self.bandwidth)
            self._batches = self._batches + fresh
        matrix = stencil.matrix()
        used = np.bincount(matrix.indices, minlength=len(sums)) > 0
        position = self._drop_anchors(used)
        entries = (matrix.data, position[matrix.indices].astype(np.int32), matrix.indptr)
        self._stencil = None
        self._interpolation = csr_array(entries, shape=(matrix.shape[0], len(self._anchors)))
        self.nbytes += 12 * matrix.nnz
        return np.ascontiguousarray(sums[used, :width], dtype=Z.dtype)

    def _drop_anchors(self, used: Array) -> Array:
        """Drop the anchors that only served as tests; return the new position of each old one."""
        position = np.concatenate([[0], np.cumsum(used)])
        self._anchors, kept, parts, self.nbytes = self._anchors[used], {}, [], 0
        for part in self._batches:
            start, stop = int(position[part.start]), int(position[part.stop])
            if start == stop:
                continue
            parts.append(slice(start, stop))
            if part.start in self._kept:
                own = position[part.start : part.stop + 1] - start
                kept[start] = [
                    Patch(slice(own[rows.start], own[rows.stop]), sources, values[used[part][rows]])
                    for rows, sources, values in self._kept.pop(part.start)
                    if own[rows.start] < own[rows.stop]
                ]
                self.nbytes += sum(patch_bytes(patch.values) for patch in kept[start])
        self._batches, self._kept = parts, kept
        return position

    def _run(
        self, gather: Callable[..., Any], parts: list[slice], own: Array | None, *shared: Any
    ) -> Iterator[Any]:
        all_kept = all(part.start in self._kept for part in parts)
        if all_kept and own is None and len(parts) > 4 and self.nbytes < 2**26:
            middle = len(parts) // 2  # tasks this light are not worth handing over one by one
            groups = [parts[:middle], parts[middle:]] if self.nbytes > 2**22 else [parts]
        else:
            groups = [[part] for part in parts]
        tasks = LazyBatches(lambda group: self._batch(group, own), groups)
        smoother = self.smoother
        results = spread(
            run_batch,
            tasks,
            smoother.places,
            (smoother.kernel, smoother.adaptive, smoother.n_terms),
            gather,
            *shared,
            local=all_kept,
            label="Local fits",
        )
        for group, (result, patches) in zip(groups, results, strict=True):
            if patches is not None:
                self._kept[group[0].start] = patches
                self.nbytes += sum(patch_bytes(patch.values) for patch in patches)
            yield result

    def _batch(self, group: list[slice], own: Array | None) -> Batch:
        targets = slice(group[0].start, group[-1].stop)
        patches = self._kept.get(targets.start)
        if len(group) > 1:
            patches = [patch for part in group for patch in self._kept[part.start]]
        keep = patches is None and self.nbytes < self._allowance
        rows = None if own is None else own[targets]
        return Batch(targets, self._anchors[targets], self.bandwidth, rows, patches, keep)


def shared_weights(smoother: Smoother, bandwidth: float) -> Weights:
    """Return weights at the fitted rows that keep their patches, reusing any in the cache."""
    found: Weights | None = smoother.places.cache.get(_key(smoother, bandwidth))
    return found or Weights(smoother, bandwidth, keep=True)


def remember(weights: Weights) -> None:
    """Offer weights that have been used to later calls of ``shared_weights``."""
    smoother = weights.smoother
    smoother.places.cache.put(_key(smoother, weights.bandwidth), weights, weights.nbytes)


def _key(smoother: Smoother, bandwidth: float) -> tuple[Any, ...]:
    parts = id(smoother.places), id(smoother.kernel)
    guard = None if smoother.guard is None else smoother.guard[:8].tobytes()
    return (
        "weights",
        *parts,
        guard,
        smoother.n_terms,
        smoother.adaptive,
        smoother.rough,
        smoother.checked,
        float(bandwidth),
    )
