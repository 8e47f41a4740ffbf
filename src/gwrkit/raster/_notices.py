"""The warnings of work that goes window by window, each given once for the whole raster."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from gwrkit._input import far_repeats, usual_codes
from gwrkit._support.messages import warn
from gwrkit._support.typing import Array
from gwrkit.raster._coding import DROP_ATTRIBUTES, Coding

#: This many cells stand for a window, as a table's column would.
_SAMPLE = 8192
#: A value at either end that is sampled less often than this is taken from all the cells.
_FEWEST_SAMPLED = 3
#: A chunk is judged together with those just before it, since it may hold nothing but a code.
_RECENT_CHUNKS = 8
#: A packed number that is this far from a whole one has a fraction, and not just rounding.
_FRACTION = 1e-3


class Notices:
    """What has been said of some layers. All the chunks that one process works on share it."""

    def __init__(self, codings: dict[str, Coding]) -> None:
        self._codings = codings  # of the layers whose numbers are checked
        self._recent = {name: deque[Array](maxlen=_RECENT_CHUNKS) for name in codings}
        self._said: dict[str, object] = {}

    def checks(self, name: str) -> bool:
        return name in self._codings

    def give(self, messages: Iterable[tuple[str, type[Warning]]]) -> None:
        """Give each warning that is new. Those that differ only in their examples are one."""
        for message, category in messages:
            if self._is_new(message.partition(", such as")[0]):
                warn(message, category)

    def check_values(self, name: str, values: Array, stored: Array | None = None) -> None:
        """Warn of unmarked no-data codes, and of fractions, among a layer's decoded values.

        ``stored`` is all that was read of the layer, if that is at hand to count the codes in.
        """
        if not self.checks(name) or values.dtype.kind != "f" or len(values) == 0:
            return
        coding = self._codings[name]
        values = coding.packed(values)
        self._recent[name].append(values)
        pooled = np.concatenate(list(self._recent[name]))
        usual = usual_codes(pooled)
        for code in usual + far_repeats(pooled[~np.isin(pooled, usual)]):
            if self._is_new(f"{name!r} has {code}"):
                _report_code(name, code, code in usual, stored)
        if coding.expects_whole_numbers:
            has_fractions = (np.abs(values - np.round(values)) > _FRACTION).any()
            if has_fractions and self._is_new(f"{name!r} has fractions"):
                _report_fractions(name, coding)

    def _is_new(self, subject: str) -> bool:
        """Record a subject. Of several threads that do so at once, it is new to only one."""
        claim = object()
        return self._said.setdefault(subject, claim) is claim


def representative(values: Array) -> Array:
    """Return an even sample of some values, together with all those in their two far tails."""
    if len(values) <= _SAMPLE or values.dtype.kind != "f":
        return values[:_SAMPLE].copy()
    sample = np.sort(values[np.linspace(0, len(values) - 1, _SAMPLE).astype(np.intp)])
    low, high = sample[_FEWEST_SAMPLED - 1], sample[-_FEWEST_SAMPLED]
    middle = sample[(sample >= low) & (sample <= high)]
    return np.concatenate([middle, values[(values < low) | (values > high)]])


def is_about_codes(message: str) -> bool:
    """Whether a warning is a table's of a no-data code, which the layers' own check has given."""
    return "no-data code" in message


def _report_code(name: str, code: float, is_usual: bool, stored: Array | None) -> None:
    count = 0 if stored is None else np.count_nonzero(stored == code)
    how_many = f" ({count:,} of those read)" if count else ""
    reason = (
        "is a usual no-data code"
        if is_usual
        else "lies far outside its other values like a no-data code"
    )
    warn(
        f"Layer {name!r} has cells of {code:.10g}{how_many}, which {reason}, but is read as a "
        "number. If those cells have no data, mark it with rio.write_nodata, or mask them with "
        "where."
    )


def _report_fractions(name: str, coding: Coding) -> None:
    warn(
        f"Layer {name!r} has the attributes of packed whole numbers (scale_factor="
        f"{coding.scale:g}, add_offset={coding.offset:g}), which its fractions contradict. It is "
        "unpacked all the same, as is right for an average of packed values. If it was scaled "
        f"before, {DROP_ATTRIBUTES}, since xarray keeps them through arithmetic. A file that is "
        "opened with mask_and_scale=True needs neither."
    )
