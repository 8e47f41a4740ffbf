"""The tasks that workers run on a set of weights: make some patches, and reduce them."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gwrkit._typing import EVERY_ROW, Array, Rows
from gwrkit.core.ordering import halves
from gwrkit.core.patches import Patch, take
from gwrkit.core.smoother import Smoother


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


class LazyBatches(list[Any]):
    """Tasks that are made as they are handed out, so that each sees the memory used so far."""

    def __init__(self, make: Callable[[Any], Batch], items: Iterable[Any]) -> None:
        super().__init__(items)
        self._make = make

    def __iter__(self) -> Iterator[Batch]:
        return map(self._make, super().__iter__())


def run_batch(
    batch: Batch, places: Any, scheme: Any, gather: Callable[..., Any], *shared: Any
) -> tuple[Any, list[Patch] | None]:
    """Return ``gather`` of a batch's patches, and the patches too if they are to be kept."""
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
    # A multiscale model keeps weights for every term. Rounding them is one more small
    # approximation, which halves their memory; sums are still taken in the response's precision.
    single = (
        smoother.places.accuracy is not None and smoother.n_terms == 1 and smoother.kernel.compact
    )
    for _, patch in smoother.weight_patches(batch.points, everything, np.array([batch.bandwidth])):
        yield patch._replace(values=patch.values.astype(np.float32)) if single else patch


def _compressed(patch: Patch) -> Patch:
    """Return a patch that is nearly all zeros in sparse form."""
    if patch.values.size < 2**15 or np.count_nonzero(patch.values) > 0.08 * patch.values.size:
        return patch
    return patch._replace(values=csr_array(patch.values))


def patch_bytes(values: Any) -> int:
    return int(values.nbytes if isinstance(values, np.ndarray) else 12 * values.nnz)


def dense(patch: Patch) -> Array:
    """Return the weights of a patch as a plain array."""
    values: Any = patch.values
    return np.asarray(values if isinstance(values, np.ndarray) else values.toarray())


def stack(patches: Iterable[Patch], own: Array | None, work: Any, *shared: Any) -> Array:
    """Stack the rows that ``work`` gives for each patch."""
    return np.concatenate(
        [work(patch, None if own is None else own[patch.targets], *shared) for patch in patches]
    )


def kernel_sum(patch: Patch, own: None, Z: Array, power: int) -> Array:
    weights = patch.values if power == 1 else patch.values**power
    return np.asarray(weights.astype(Z.dtype, copy=False) @ take(Z, patch.sources))


def scatter(patches: Iterable[Patch], own: Array, n: int) -> tuple[Rows, Array]:
    """Return the fitted rows that the patches reach, and the weighted sums of ``own`` there."""
    total, touched = np.zeros((n, own.shape[1])), np.zeros(n, dtype=bool)
    for patch in patches:
        total[patch.sources] += patch.values.T @ own[patch.targets]
        touched[patch.sources] = True
    rows = np.flatnonzero(touched)
    return rows, total[rows]
