"""A graph of neighbours from libpysal, as a matrix in the order of the user's rows."""

import re
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from gwrkit._input.row_labels import RowLabels
from gwrkit._support.messages import warn

_WHOLE = re.compile(r"\s*(-?\d+)(\.0*)?\s*")


def read_graph(graph: Any, labels: RowLabels, n: int) -> sparse.csr_array:
    """Return the weights of a ``Graph``, a ``W`` or a sparse matrix, without the diagonal."""
    matrix = graph if sparse.issparse(graph) else getattr(graph, "sparse", None)
    if not sparse.issparse(matrix):
        raise ValueError(
            f"graph must be a libpysal Graph or W, or a sparse matrix, not a "
            f"{type(graph).__name__}. For weights by distance, name a distance or a bandwidth."
        )
    weights = _off_diagonal(matrix)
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


def _off_diagonal(matrix: Any) -> sparse.csr_array:
    """Return a copy in which no row is its own neighbour, as each is in libpysal's kernels."""
    entries = sparse.coo_array(matrix)
    off = entries.row != entries.col
    kept = (entries.data[off].astype(float), (entries.row[off], entries.col[off]))
    return sparse.csr_array(kept, shape=entries.shape)


def _matched(ids: list[Any], index: list[Any]) -> list[int] | None:
    """Return the position in the graph of each row, or None if they pair by position."""
    counting = list(range(len(ids)))
    own, wanted = ids, index
    if _kind(ids) != _kind(index):  # a GAL or GWT file has only text
        own, wanted = _as_numbers(ids), _as_numbers(index)
    if own == wanted:
        return None
    if set(own) == set(wanted):
        if own != counting:
            position = {label: i for i, label in enumerate(own)}
            return [position[label] for label in wanted]
        doubt = (
            "The graph's ids count from 0, and the index of X holds the same numbers in another "
            "order, so the ids could be labels or positions. Build the graph from X with "
            "libpysal's Graph, or pass graph.sparse to pair the rows by position."
        )
        if set(ids) == set(index) or counting != ids:
            raise ValueError(doubt)
        warn(f"{doubt} Since the index is text and the ids are not, they are taken as positions.")
    if counting in (ids, index):  # one side has no labels
        return None
    known = set(own)
    missing = [label for label, key in zip(index, wanted, strict=True) if key not in known] or index
    kinds = f" The ids are {_kind(ids)}, and the index holds {_kind(index)}."
    raise ValueError(
        f"The graph's ids, such as {_shown(ids)}, are not the index of X, which has "
        f"{_shown(missing)}.{kinds * (_kind(ids) != _kind(index))} Build the graph from X, or pass "
        "graph.sparse to pair the rows by position."
    )


def _kind(labels: list[Any]) -> str:
    kinds = {
        "text" if issubclass(one, str) else "numbers" if issubclass(one, Real) else one.__name__
        for one in set(map(type, labels))
    }
    return " and ".join(sorted(kinds))


def _as_numbers(labels: list[Any]) -> list[Any]:
    """Read text such as "01001" as whole numbers, unless two labels would then be the same."""
    numbers = [
        int(found[1]) if isinstance(label, str) and (found := _WHOLE.fullmatch(label)) else label
        for label in labels
    ]
    return numbers if len(set(numbers)) == len(labels) else labels


def _shown(labels: list[Any]) -> str:
    """List the first few, with quotes only around text."""
    return ", ".join(repr(str(one)) if isinstance(one, str) else str(one) for one in labels[:3])
