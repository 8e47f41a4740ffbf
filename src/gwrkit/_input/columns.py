"""Reading the columns of arrays and data frames as float64, with errors that name them."""

import datetime
from collections import Counter
from typing import Any

import numpy as np
from sklearn.utils import check_array

from gwrkit._messages import counted, quoted, some_rows
from gwrkit._typing import Array


class Columns:
    """A user's table: a NumPy array or its like, or a pandas, polars or Arrow frame.

    Attributes
    ----------
    names : list of str
        The column names, or ``x0``, ``x1``, ... if they are not all strings.
    geometry : GeoSeries or None
        A GeoDataFrame's active geometry, whose column is at ``geometry_position``.
    """

    def __init__(self, X: Any) -> None:
        self._frame: Any = None
        self.geometry: Any = None
        self.geometry_position: int | None = None
        labels = (
            getattr(X, "column_names", None)
            if hasattr(X, "num_rows")
            else getattr(X, "columns", None)
        )
        if labels is None:
            if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
                X = np.array(X, dtype=object)
            self._array = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
            self.n, width = self._array.shape
            labels = range(width)
        else:
            self._frame, self.n = X, len(X)
        labels = list(labels)
        if self.n == 0:
            raise ValueError("X has no rows.")
        self.named = all(isinstance(label, str) for label in labels)
        self.names = [str(label) if self.named else f"x{j}" for j, label in enumerate(labels)]
        repeated = [name for name, count in Counter(self.names).items() if count > 1]
        if repeated:
            raise ValueError(
                f"X has more than one column named {quoted(repeated)}. Rename or drop one."
            )
        if getattr(X, "active_geometry_name", None) in labels and hasattr(
            X, "active_geometry_name"
        ):
            self.geometry, self.geometry_position = X.geometry, labels.index(X.active_geometry_name)

    def numbers(self, position: int, may_be_time: bool = False) -> Array:
        """Return a column. Datetimes, where they are allowed, become days since 1970."""
        if self._frame is None:
            column = self._array[:, position]
        elif hasattr(self._frame, "iloc"):
            column = self._frame.iloc[:, position]
        else:
            column = self._frame[self.names[position]]
        return as_numbers(column, f"Column {self.names[position]!r}", may_be_time)


def as_numbers(column: Any, label: str, may_be_time: bool = False) -> Array:
    """Return a finite float64 copy of one column."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if kind.startswith(("categor", "enum", "dictionary")):
        raise ValueError(
            f"{label} is categorical (such as {np.asarray(column)[:1].tolist()[0]!r}). Encode it "
            "as indicators, leaving one out: pandas.get_dummies(..., drop_first=True) or "
            "OneHotEncoder(drop='first')."
        )
    if kind.startswith("geometry"):
        raise ValueError(f"{label} holds geometries, but is not the active geometry. Drop it.")
    if hasattr(column, "iloc") and getattr(getattr(column, "dt", None), "tz", None) is not None:
        column = column.dt.tz_convert(None)
    values = np.asarray(column)
    if values.dtype.kind == "O" and hasattr(column, "isna"):
        values = np.where(column.isna(), np.array(None), values)
    if values.dtype.kind == "O" and any(isinstance(value, datetime.date) for value in values):
        values = values.astype("datetime64[us]")
    if values.dtype.kind in "Mm":
        if not may_be_time:
            raise ValueError(
                f"{label} holds dates or durations (such as {values[0]}). Turn it into a number, "
                "or list it last in coords and use the SpaceTime distance."
            )
        elapsed = values - np.datetime64("1970-01-01") if values.dtype.kind == "M" else values
        values = elapsed / np.timedelta64(1, "D")
    if values.dtype.kind in "OUST":
        _refuse_text(values, label)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {label} holds complex numbers.")
    numbers = values.astype(np.float64)
    bad = np.flatnonzero(~np.isfinite(numbers))
    if len(bad):
        what = (
            "missing (NaN)" if np.isnan(numbers[bad]).all() else "infinite (inf) or missing (NaN)"
        )
        raise ValueError(
            f"{label} is {what} in {counted(len(bad), 'row')}: {some_rows(bad)}. Fill in those "
            "values or drop those rows; gwrkit never drops a row itself."
        )
    return np.asarray(numbers)


def _refuse_text(values: Array, label: str) -> None:
    texts = [value for value in values.tolist() if isinstance(value, str | bytes)]
    if texts:
        sample = next((text for text in texts if not _reads_as_number(text)), texts[0])
        raise ValueError(
            f"{label} holds text (such as {sample!r}) in {counted(len(texts), 'row')}. If these "
            "are numbers, convert them, as with pandas.to_numeric or read_csv(decimal=',', "
            "thousands=' '). If they are categories, encode them as indicators."
        )


def _reads_as_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
