"""The weights of one bandwidth, as an operator that is never formed as a whole."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gwrkit._runtime import memory_budget, spread
from gwrkit._typing import EVERY_ROW, Array, Rows
from gwrkit.core.ordering import halves
from gwrkit.core.patches import Patch, take
from gwrkit.core.smoother import Smoother
from gwrkit.core.stencil import Stencil, exact_below


class Batch(NamedTuple):
    """The work of one task: some consecutive anchors."""

    targets: slice
    points: Array
    bandwidth: float
    own: Array | None  # a row of values for each anchor
    patches: list[Patch] | None  # their weights, if those were kept
    keep: bool


def batches(smoother: Smoother, rows: slice, bandwidth: float) -> list[slice]:
    """Split regression points into tasks short enough to share out evenly and to interrupt."""
    n, count = smoother.places.n, rows.stop - rows.start
    pairs: float = n
    if smoother.adaptive and smoother.places.has_tree:
        pairs = min(n, 3 * bandwidth * smoother.reach**2)
    elif smoother.interpolates:
        pairs = min(n, max(n * 300 / count, 1000)) if count else n
    most = min(max(count / 8, 3e5 / pairs), 3e7 / pairs, 4096)
    return halves(rows, max(int(most), 16)) if count else []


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
        return self.interpolate(self.at_anchors(_sum, Z, power))

    def at_anchors(
        self, work: Callable[..., Array], *shared: Any, own: Array | None = None
    ) -> Array:
        """Stack ``work(patch, own rows, *shared)`` over all patches. It gives a row per target."""
        self._settle()
        return np.concatenate(list(self._run(_stack, self._batches, own, work, *shared)))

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
        for rows, part in self._run(_scatter, self._batches, own, len(total)):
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
                patch._replace(values=patch.values.astype(np.float32)) for patch in patches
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
            sums = np.concatenate([sums, *self._run(_stack, fresh, None, _sum, both, 1)])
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
                self.nbytes += sum(_size(patch.values) for patch in kept[start])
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
        tasks = _Tasks(lambda group: self._batch(group, own), groups)
        smoother = self.smoother
        results = spread(
            _work,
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
                self.nbytes += sum(_size(patch.values) for patch in patches)
            yield result

    def _batch(self, group: list[slice], own: Array | None) -> Batch:
        targets = slice(group[0].start, group[-1].stop)
        patches = self._kept.get(targets.start)
        if len(group) > 1:
            patches = [patch for part in group for patch in self._kept[part.start]]
        keep = patches is None and self.nbytes < self._allowance
        rows = None if own is None else own[targets]
        return Batch(targets, self._anchors[targets], self.bandwidth, rows, patches, keep)


class _Tasks(list[Any]):
    """Tasks that are made as they are handed out, so that each sees the memory used so far."""

    def __init__(self, make: Callable[[Any], Batch], items: Iterable[Any]) -> None:
        super().__init__(items)
        self._make = make

    def __iter__(self) -> Iterator[Batch]:
        return map(self._make, super().__iter__())


def _work(
    batch: Batch, places: Any, scheme: Any, gather: Callable[..., Any], *shared: Any
) -> tuple[Any, list[Patch] | None]:
    patches: Iterable[Patch] | None = batch.patches
    if patches is None:
        patches = _patches(Smoother(places, *scheme), batch)
    kept = [_compressed(patch) for patch in patches] if batch.keep else None
    return gather(patches if kept is None else kept, batch.own, *shared), kept


def _patches(smoother: Smoother, batch: Batch) -> Iterator[Patch]:
    everything = slice(0, len(batch.points))
    if smoother.places.is_global:
        yield Patch(everything, EVERY_ROW, np.ones((1, smoother.places.n)))
        return
    for _, patch in smoother.weight_patches(batch.points, everything, np.array([batch.bandwidth])):
        yield patch


def _compressed(patch: Patch) -> Patch:
    """Return a patch that is nearly all zeros in sparse form."""
    if patch.values.size < 2**15 or np.count_nonzero(patch.values) > 0.08 * patch.values.size:
        return patch
    return patch._replace(values=csr_array(patch.values))


def _size(values: Any) -> int:
    return int(values.nbytes if isinstance(values, np.ndarray) else 12 * values.nnz)


def dense(patch: Patch) -> Array:
    """Return the weights of a patch as a plain array."""
    values: Any = patch.values
    return np.asarray(values if isinstance(values, np.ndarray) else values.toarray())


def _stack(patches: Iterable[Patch], own: Array | None, work: Any, *shared: Any) -> Array:
    return np.concatenate(
        [work(patch, None if own is None else own[patch.targets], *shared) for patch in patches]
    )


def _sum(patch: Patch, own: None, Z: Array, power: int) -> Array:
    weights = patch.values if power == 1 else patch.values**power
    return np.asarray(weights.astype(Z.dtype, copy=False) @ take(Z, patch.sources))


def _scatter(patches: Iterable[Patch], own: Array, n: int) -> tuple[Rows, Array]:
    total, touched = np.zeros((n, own.shape[1])), np.zeros(n, dtype=bool)
    for patch in patches:
        total[patch.sources] += patch.values.T @ own[patch.targets]
        touched[patch.sources] = True
    rows = np.flatnonzero(touched)
    return rows, total[rows]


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
