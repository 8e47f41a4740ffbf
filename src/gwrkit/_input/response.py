"""Reading ``y``, whose rows pair with those of ``X`` by position."""

from typing import Any

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from gwrkit._input.values import defines, plain_values, read_column
from gwrkit._messages import counted, quoted, some_rows
from gwrkit._typing import Array


def read_response(y: Any, n: int) -> Array:
    """Return the response of a regression with ``n`` rows."""
    column = _one_column(y)
    if len(column) != n:
        raise ValueError(
            f"X has {counted(n, 'row')} but y has {len(column)}: inconsistent numbers of samples. "
            "They pair by position, so pass one value of y for each row."
        )
    return read_column(column, "y").values


def response_name(y: Any) -> str:
    """Return the name of a series, or of a table's only column, and else ``"y"``."""
    name = y.name if defines(y, "name") else None
    if defines(y, "columns") and isinstance(y.columns[0], str):
        name = y.columns[0]
    return str(name or "y")


def read_labels(y: Any) -> tuple[Array, Array]:
    """Return the two labels of a classifier's ``y`` in sorted order, and each row's 0 or 1."""
    labels = plain_values(_one_column(y))
    missing = np.flatnonzero([label is None or label != label for label in labels])
    if len(missing):
        raise ValueError(
            f"y is missing (NaN) in {counted(len(missing), 'row')}: {some_rows(missing)}. "
            "Label or drop those rows."
        )
    if labels.dtype.kind == "O" and defines(y, "isna") and not isinstance(labels[0], str):
        labels = np.array(labels.tolist())  # a nullable column of integers or booleans
    check_classification_targets(labels)
    classes, outcomes = np.unique(labels, return_inverse=True)
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} labels, such as "
            f"{quoted(classes[:5])}: merge some, or wrap this in OneVsRestClassifier."
        )
    if len(classes) == 1:
        raise ValueError(f"y has only one class, {quoted(classes)}, and a classifier needs two.")
    return classes, outcomes


def _one_column(y: Any) -> Any:
    """Return a pandas series, or a one-dimensional array that keeps any mask."""
    if defines(y, "iloc") and y.shape[1:] in ((), (1,)):
        return y if y.ndim == 1 else y.iloc[:, 0]
    column = column_or_1d(np.asarray(y), warn=True)
    if np.ma.isMaskedArray(y):
        return np.ma.array(column, mask=np.ma.getmaskarray(y).ravel())
    return column
