"""Values that are missing, and columns that have no others."""

from typing import Any

import numpy as np

from gwrkit._support.messages import counted
from gwrkit._support.typing import Array


def is_missing(values: Array) -> Array:
    """Return whether each value is None, NaN or NaT."""
    if values.dtype.kind != "O":
        return np.asarray(values != values)
    return np.fromiter(map(_is_missing, values), bool, len(values))


def refuse_empty(values: Array, label: str) -> None:
    """Raise if every row is missing or blank, since to drop those rows would then be no remedy."""
    if len(values) > 1 and all(map(_is_empty, values)):
        raise ValueError(
            f"{label} is empty: it is missing (NaN) or blank in all {counted(len(values), 'row')}. "
            "Check how it was read, joined or converted."
            + " If it has no values to give, drop the column and fit without it."
            * label.startswith("Column")
        )


def _is_missing(value: Any) -> bool:
    same = value == value  # which for pandas' NA is NA itself
    return value is None or (not same if isinstance(same, bool | np.bool_) else same is value)


def _is_empty(value: Any) -> bool:
    return not value.strip() if isinstance(value, str | bytes) else _is_missing(value)
