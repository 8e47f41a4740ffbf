"""The warning for numbers that stand for "no data" in rasters and surveys."""

import numpy as np

from gwrkit._messages import counted, some_rows, warn
from gwrkit._typing import Array

_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_INTEGER_LIMITS = (-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
_NETCDF = (1e20, 9.96921e36)
#: Codes are compared in single precision, in which rasters hold them.
_CODES = np.array([*_NINES, *np.negative(_NINES), *_INTEGER_LIMITS, *_NETCDF], dtype=np.float32)
#: Everything from about the largest single-precision number on is a code.
_HUGE = 3.3e38
#: From this code down, a value is suspect even with few others to compare it with.
_PLAINLY_A_CODE = -9999
#: This many other values show what the column's range is.
_ENOUGH_OTHERS = 20
#: A code within that range must be this many times as frequent as any other value.
_FREQUENT = 3


def report_no_data(values: Array, label: str) -> None:
    """Warn of each usual code that the column holds, if it stands apart from the other values."""
    sizes = np.abs(values)
    if sizes.max() < min(_NINES):
        return
    coded = (sizes >= _HUGE) | np.isin(np.clip(values, -_HUGE, _HUGE).astype(np.float32), _CODES)
    for code in np.unique(values[coded]).tolist()[: len(_CODES)]:
        rows = np.flatnonzero(values == code)
        if _stands_apart(code, len(rows), values[~coded]):
            warn(
                f"{label} is {code:.8g} in {counted(len(rows), 'row')} ({some_rows(rows)}), which "
                "is a usual no-data code, but is read as a number. If those values are missing, "
                "fill them in or drop those rows."
            )


def _stands_apart(code: float, count: int, others: Array) -> bool:
    if len(others) < _ENOUGH_OTHERS and _PLAINLY_A_CODE < code < min(_NETCDF):
        return False
    if len(others) == 0:
        return True
    low, high = others.min(), others.max()
    if code < 0 <= low or max(low - code, code - high) > max(high - low, abs(code) / 2):
        return True
    return code < 0 and count >= _FREQUENT * np.unique(others, return_counts=True)[1].max()
