"""Small operations on the rows and columns of arrays."""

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


def evenly(rows: Array, count: int) -> Array:
    """Return at most ``count`` of some rows, at even steps from the first to the last."""
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)])


def side_by_side(widths: list[int], first: int = 0) -> list[slice]:
    """Return the positions of some blocks of columns that follow each other."""
    stops = first + np.cumsum(widths, dtype=int)
    return [slice(int(stop) - width, int(stop)) for width, stop in zip(widths, stops, strict=True)]
