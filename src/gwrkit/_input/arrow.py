"""Arrow's columns, some of which NumPy misreads or cannot read."""

from typing import Any

import numpy as np

from gwrkit._support.typing import Array


def arrow_column(column: Any) -> Any:
    """Return Arrow's array or chunked array, also from inside a pandas series, and else None."""
    if hasattr(type(column), "iloc"):
        held = hasattr(column.dtype, "pyarrow_dtype")
        return column.array.__arrow_array__() if held else None
    is_arrow = hasattr(type(column), "to_pylist") and hasattr(type(column), "type")
    return column if is_arrow else None


def arrow_values(column: Any) -> Array:
    """Return the values, with None, NaN or NaT for each null."""
    if hasattr(column.type, "index_type"):
        parts = [_decoded(chunk) for chunk in _chunks(column) if len(chunk)]
        return np.concatenate(parts) if parts else np.empty(0)
    try:
        return np.asarray(column)
    except NotImplementedError:  # string views in older releases, and run-end encoding
        return np.array(column.to_pylist(), dtype=object)


def arrow_order(column: Any) -> list[Any]:
    """Return the levels of an ordered dictionary, and else none."""
    if not getattr(column.type, "ordered", False):
        return []
    levels = (level for chunk in _chunks(column) for level in chunk.dictionary.to_pylist())
    return list(dict.fromkeys(levels))


def _chunks(column: Any) -> list[Any]:
    return list(getattr(column, "chunks", [column]))


def _decoded(chunk: Any) -> Array:
    """Look up a dictionary's values, which each chunk has for itself.

    Arrow's conversion of chunks gives a null one of the values, and its cast fails on the string
    views that polars makes.
    """
    values = arrow_values(chunk.dictionary)
    if not chunk.indices.null_count:
        return np.asarray(values[np.asarray(chunk.indices)])
    positions = np.asarray(chunk.indices.cast("int64").fill_null(len(values)))
    return np.asarray(np.append(values.astype(object), np.array([None]))[positions])
