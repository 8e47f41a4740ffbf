"""Reading ``y`` and the sample weights, whose rows pair with those of ``X`` by position."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from gwrkit._input.values import defines, plain_values, read_column
from gwrkit._messages import counted, quoted, some_rows
from gwrkit._typing import Array


def read_response(y: Any, n: int, used: Array) -> Array:
    """Return the response of a regression with ``n`` rows. It may be missing in those not used."""
    column = _one_column(y)
    if len(column) != n:
        raise ValueError(
            f"X has {counted(n, 'row')} but y has {len(column)}: inconsistent numbers of samples. "
            "They pair by position, so pass one value of y for each row."
        )
    if len(used) == n:
        return read_column(column, "y").values
    # A share of no trials is 0 / 0. Such rows are checked as copies of one that is used.
    idle, stand_ins = np.setdiff1d(np.arange(n), used), np.arange(n)
    stand_ins[idle] = used[0]
    values = read_column(column.take(stand_ins), "y").values.copy()
    given = plain_values(column.take(idle)).tolist()
    values[idle] = [value if isinstance(value, Real) else np.nan for value in given]
    return np.where(np.isfinite(values), values, np.nan)


def read_weights(sample_weight: Any, n: int) -> Array:
    """Return the weights of ``n`` rows. One number is the weight of every row."""
    column = sample_weight
    if not (defines(column, "iloc") or np.ma.isMaskedArray(column)):
        column = np.asarray(column)
    if column.ndim == 0:
        if not isinstance(column.item(), Real):
            raise ValueError(
                f"sample_weight takes the weights themselves, not {sample_weight!r}. Pass the "
                "column, such as table['population'], and leave it out of X."
            )
        column = np.full(n, column)
    if (shape := column.shape) not in ((n,), (n, 1)):
        raise ValueError(
            f"X has {counted(n, 'row')} but sample_weight has the shape {shape}. They pair by "
            "position, so pass one weight for each row."
        )
    column = column if defines(column, "iloc") else column.ravel()
    # A population of 9,999 is no code for "no data", and a negative code is refused below.
    weights = read_column(_one_column(column), "sample_weight", codes=False).values
    if len(negative := np.flatnonzero(weights < 0)):
        raise ValueError(
            f"sample_weight is negative in {counted(len(negative), 'row')}: {some_rows(negative)} "
            f"(such as {weights[negative[0]]:g}). Correct those weights, or set them to 0 to leave "
            "the rows out."
        )
    if not weights.any():
        raise ValueError(
            f"sample_weight is zero in all {counted(n, 'row')} ({some_rows(np.arange(n))}), so "
            "there is nothing to fit. Give the rows that count a weight above zero."
        )
    return weights


def read_new_weights(sample_weight: Any, n: int) -> Array:
    """Return the weights of ``n`` rows that are to be predicted."""
    weights = read_weights(sample_weight, n)
    if len(zero := np.flatnonzero(weights == 0)):
        raise ValueError(
            f"sample_weight is zero in {counted(len(zero), 'row')}: {some_rows(zero)}. Such a row "
            "could have any value, so it has no interval. Leave those rows out."
        )
    return weights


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
