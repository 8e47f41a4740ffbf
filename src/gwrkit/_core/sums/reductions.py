"""The jobs that turn the weights of one batch of points into sums.

A job is called as ``job(patches, per_node, *shared)``. Each *patch* is a dense block of the weights
``w(i, j)``, from some of the batch's points ``i``, its targets, to the rows ``j`` around them, its
sources. ``per_node`` is None, or has a row of values for each point of the batch.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gwrkit._core.sums.groups import Groups
from gwrkit._core.sums.ordering import halves
from gwrkit._core.sums.patches import Patch, most_targets
from gwrkit._support.arrays import take
from gwrkit._support.typing import Array


def stack(
    patches: Iterable[Patch], per_node: Array | None, work: Callable[..., Array], *shared: Any
) -> Array:
    """Concatenate ``work(patch, per_node[patch.targets], *shared)`` over the patches."""
    if per_node is None:
        return np.concatenate([work(patch, None, *shared) for patch in patches])
    return np.concatenate([work(patch, per_node[patch.targets], *shared) for patch in patches])


def by_rows(
    patches: Iterable[Patch],
    per_node: Array | None,
    sites: Groups,
    job: Callable[..., Array],
    *shared: Any,
) -> Array:
    """Run a job that needs a weight for every row, on patches whose sources are sites.

    A *site* is a place that several rows share. Its weight is repeated for each of those rows.
    """

    def widened() -> Iterator[Patch]:
        for targets, sources, values in patches:
            rows = sites.rows_of(sources)
            sizes = sites.sizes[sources]
            for part in halves(slice(0, len(values)), most_targets(len(rows))):
                moved = slice(targets.start + part.start, targets.start + part.stop)
                yield Patch(moved, rows, np.repeat(values[part], sizes, axis=1))

    return job(widened(), per_node, *shared)


def kernel_sum(patch: Patch, per_target: None, Z: Array, power: int) -> Array:
    """Return ``Σ_j w(i, j) ** power * Z[j]`` for one patch, as (targets, columns)."""
    weights = patch.values if power == 1 else patch.values**power
    return np.asarray(weights.astype(Z.dtype, copy=False) @ take(Z, patch.sources))


def scatter(patches: Iterable[Patch], per_node: Array, n: int) -> tuple[tuple[Array, ...], Array]:
    """Apply the transposed weights, among ``n`` rows in all.

    Returns the index of the rows ``j`` that the patches reach and of the columns that are not all
    zero, and ``Σ_i w(i, j) * per_node[i]`` at that index.
    """
    columns = np.flatnonzero(per_node.any(axis=0))
    per_node = per_node.take(columns, axis=1)
    total = np.zeros((n, len(columns)))
    touched = np.zeros(n, dtype=bool)
    for patch in patches:
        total[patch.sources] += patch.values.T @ per_node[patch.targets]
        touched[patch.sources] = True
    rows = np.flatnonzero(touched)
    return np.ix_(rows, columns), total[rows]
