"""One column as finite float64 numbers."""

import datetime
from contextlib import suppress
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from gwrkit._input.arrow import arrow_column, arrow_values
from gwrkit._input.missing import refuse_empty
from gwrkit._input.no_data import refuse_overflowing_codes, report_no_data
from gwrkit._input.text import refuse_text
from gwrkit._support.messages import counted, some_rows
from gwrkit._support.typing import Array

Kind: TypeAlias = Literal["numbers", "dates", "durations"]


class Column(NamedTuple):
    """Dates are days since 1970, and durations are days."""

    values: Array
    kind: Kind

    def of_kind(self, fitted: Kind | None, label: str) -> Array:
        """Return the values. Refuse a year such as 2020 if the fit had dates, and the reverse."""
        if fitted not in (None, self.kind):
            raise ValueError(
                f"{label} holds {self.kind}, but the model was fitted on {fitted} there, "
                f"and the two do not count from the same zero or in the same unit. Convert it to "
                f"{fitted} like those of the fit."
            )
        return self.values


def read_moment(time: Any, fitted: Kind | None) -> float:
    """Return one time as a fit holds it."""
    if isinstance(time, str) and fitted == "dates":
        with suppress(ValueError):
            time = np.datetime64(time)
    column = read_column(np.array([time]), "time", may_be_time=True)
    return float(column.of_kind(fitted, "time")[0])


def as_given(values: Array, kind: Kind | None) -> Array:
    """Turn days back into the dates or durations that they were, to the millisecond."""
    if kind not in ("dates", "durations"):
        return values
    elapsed = np.round(values * 86_400_000).astype(np.int64).astype("timedelta64[ms]")
    return np.datetime64("1970-01-01") + elapsed if kind == "dates" else elapsed


def defines(value: Any, attribute: str) -> bool:
    """Whether a value's class has an attribute. ``hasattr`` also finds columns and row labels."""
    return hasattr(type(value), attribute)


def read_column(column: Any, label: str, may_be_time: bool = False, codes: bool = True) -> Column:
    """Return a copy of a column, or raise an error that calls it ``label``.

    With ``codes``, it warns of numbers that seem to stand for "no data".
    """
    _refuse_other_types(column, label)
    values = plain_values(column)
    refuse_empty(values, label)
    if values.dtype.kind in "OUST":
        refuse_text(values, label)
    values = with_numpy_times(values, label)
    kind: Kind = "numbers"
    if values.dtype.kind in "Mm":
        if not may_be_time:
            raise ValueError(
                f"{label} holds dates or durations (such as {values[0]}). Turn it into a number, "
                "or list it last in coords and use the SpaceTime distance."
            )
        kind = "dates" if values.dtype.kind == "M" else "durations"
        elapsed = values - np.datetime64("1970-01-01") if kind == "dates" else values
        values = elapsed / np.timedelta64(1, "D")
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {label} holds complex numbers.")
    numbers = values.astype(np.float64)
    _refuse_missing(numbers, label, masked=np.ma.isMaskedArray(column))
    refuse_overflowing_codes(numbers, label)
    if kind == "numbers" and codes:
        report_no_data(numbers, label)
    return Column(numbers, kind)


def plain_values(column: Any) -> Array:
    """Return a column as a NumPy array, with None, NaN or NaT where a value is missing."""
    if np.ma.isMaskedArray(column) and np.ma.is_masked(column):
        return np.where(np.ma.getmaskarray(column), np.array(None), column.data.astype(object))
    if (arrow := arrow_column(column)) is not None:
        return arrow_values(arrow)
    if not defines(column, "iloc"):
        return np.asarray(column)
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)
    elif str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()  # each period stands for its start
    values = np.asarray(column)
    return np.where(column.isna(), np.array(None), values) if values.dtype.kind == "O" else values


def is_categorical(column: Any) -> bool:
    """Whether a column has a category dtype of pandas, polars or Arrow."""
    return _type_name(column).startswith(("categor", "enum", "dictionary"))


def _type_name(column: Any) -> str:
    return str(column.dtype if defines(column, "dtype") else getattr(column, "type", "")).lower()


def _refuse_other_types(column: Any, label: str) -> None:
    if is_categorical(column):
        raise ValueError(
            f"{label} is categorical (such as {plain_values(column)[:1].tolist()[0]!r}), but must "
            "hold numbers here. Convert it or, to predict labels, use GWRClassifier."
        )
    if _type_name(column).startswith("geometry"):
        raise ValueError(f"{label} holds geometries, but is not the active geometry. Drop it.")


def with_numpy_times(values: Array, label: str) -> Array:
    """Return an array of Python's or pandas' dates, periods or durations as NumPy's."""
    types = set(map(type, values if values.dtype.kind == "O" else ())) - {type(None)}
    periods = {one for one in types if hasattr(one, "to_timestamp")}
    dates = periods | {one for one in types if issubclass(one, datetime.date | np.datetime64)}
    durations = {one for one in types if issubclass(one, datetime.timedelta | np.timedelta64)}
    times = dates or durations
    if not times:
        return values
    other = np.flatnonzero([v is not None and v == v and type(v) not in times for v in values])
    if len(other):
        raise ValueError(
            f"{label} mixes {'dates' if dates else 'durations'} with other values (such as "
            f"{values[other[0]]!r}) in {counted(len(other), 'row')}: {some_rows(other)}. Convert "
            "those too."
        )
    starts = [v.to_timestamp() if type(v) in periods else v if v == v else None for v in values]
    return np.array(starts, dtype=object).astype("datetime64[us]" if dates else "timedelta64[us]")


def _refuse_missing(numbers: Array, label: str, masked: bool) -> None:
    bad = np.flatnonzero(~np.isfinite(numbers))
    if len(bad):
        what = "missing (NaN) or masked" if masked else "missing (NaN)"
        if np.isinf(numbers[bad]).any():
            what = f"infinite (inf) or {what}"
        raise ValueError(
            f"{label} is {what} in {counted(len(bad), 'row')}: {some_rows(bad)}. Fill in those "
            "values or drop those rows; gwrkit never drops a row itself."
        )
