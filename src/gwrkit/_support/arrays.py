"""Small operations on rows that the indexes and the sums both need."""

import numpy as np

from gwrkit._support.typing import Array, Rows


def take(values: Array, rows: Rows) -> Array:
    """Return some rows of an array. ``take`` is several times faster than indexing."""
    return values.take(rows, axis=0) if isinstance(rows, np.ndarray) else values[rows]


def halved_edges(n: int, times: int) -> Array:
    """Return the edges of the runs that halving makes of ``n`` rows."""
    edges = np.array([0, n])
    for _ in range(times):
        edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)
    return edges
