"""A graph of neighbours from libpysal, as a matrix in the order of the user's rows."""

from typing import Any

import numpy as np
from scipy import sparse

from gwrkit._input.row_labels import RowLabels
from gwrkit._messages import quoted


def read_graph(graph: Any, labels: RowLabels, n: int) -> sparse.csr_array:
    """Return the weights of a ``Graph``, a ``W`` or a sparse matrix."""
    matrix = graph if sparse.issparse(graph) else getattr(graph, "sparse", None)
    if not sparse.issparse(matrix):
        raise ValueError(
            f"graph must be a libpysal Graph or W, or a sparse matrix, not a "
            f"{type(graph).__name__}. For weights by distance, name a distance or a bandwidth."
        )
    weights = sparse.csr_array(matrix, dtype=float)
    if weights.shape != (n, n):
        raise ValueError(
            f"The graph has the shape {weights.shape}, but the model was given {n} rows. Build it "
            "from the same rows."
        )
    if not (np.isfinite(weights.data) & (weights.data >= 0)).all():
        raise ValueError("The graph has negative or missing weights. Correct those.")
    ids = getattr(graph, "unique_ids", getattr(graph, "id_order", None))
    if ids is None or labels.index is None:
        return weights
    order = _matched(list(ids), list(labels.pandas_index()))
    return weights if order is None else weights[order][:, order]


def _matched(ids: list[Any], index: list[Any]) -> list[int] | None:
    """Return the position in the graph of each row, or None if they pair by position."""
    counting = list(range(len(ids)))
    if ids == index:
        return None
    if set(ids) == set(index):
        if ids == counting:
            raise ValueError(
                "The graph's ids count from 0, and the index of X holds the same numbers in "
                "another order, so the ids could be labels or positions. Build the graph from X "
                "with libpysal's Graph, or pass graph.sparse to pair the rows by position."
            )
        position = {label: i for i, label in enumerate(ids)}
        return [position[label] for label in index]
    if counting in (ids, index):  # one side has no labels
        return None
    known = set(ids)
    missing = [label for label in index if label not in known] or index
    raise ValueError(
        f"The graph's ids, such as {quoted(ids[:3])}, are not the index of X, which has "
        f"{quoted(missing[:3])}. Build the graph from X, or pass graph.sparse to pair the rows by "
        "position."
    )
