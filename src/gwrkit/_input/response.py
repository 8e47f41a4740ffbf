"""Reading ``y``, whose rows pair with those of ``X`` by position."""

from typing import Any

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from gwrkit._input.columns import as_numbers
from gwrkit._messages import counted, quoted, some_rows
from gwrkit._typing import Array


def as_response(y: Any, n: int) -> Array:
    """Return the response, whose rows pair with those of ``X`` by position."""
    if getattr(y, "ndim", 1) == 2 and hasattr(y, "iloc") and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if not hasattr(y, "iloc") or y.ndim != 1:
        y = column_or_1d(np.asarray(y), warn=True)
    if len(y) != n:
        raise ValueError(
            f"X has {counted(n, 'row')} but y has {len(y)}: inconsistent numbers of samples. "
            "They pair by position, so pass one value of y for each row."
        )
    return as_numbers(y, "y")


def read_labels(y: Any) -> tuple[Array, Array]:
    """Return the two labels of a classifier's ``y`` in sorted order, and each row's 0 or 1."""
    labels = column_or_1d(np.asarray(y), warn=True)
    missing = np.flatnonzero(
        y.isna() if hasattr(y, "isna") else [v is None or v != v for v in labels]
    )
    if len(missing):
        raise ValueError(
            f"y is missing (NaN) in {counted(len(missing), 'row')}: {some_rows(missing)}. "
            "Label or drop those rows."
        )
    if labels.dtype.kind == "O" and hasattr(y, "isna") and not isinstance(labels[0], str):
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
