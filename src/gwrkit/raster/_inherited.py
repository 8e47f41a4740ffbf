"""Whether a layer's attributes still describe its values.

xarray keeps attributes through arithmetic and comparisons. So a layer that was unpacked by hand
still has the ``scale_factor`` of its file, and an indicator has the ``_FillValue`` of the classes
that it was made from. Such steps do drop the layer's encoding, which shows that it is not as read.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gwrkit._support.messages import warn
from gwrkit._support.typing import Array
from gwrkit.raster._coding import DROP_ATTRIBUTES, Coding, stored_type

#: This many values show whether a layer holds whole numbers, or multiples of its scale.
_ENOUGH_VALUES = 4096
#: Fewer distinct values than this could be multiples of the scale by chance.
_FEWEST_DISTINCT = 8
#: Single precision puts a number of 16 bits within this share of a step of where it belongs.
_STEP_ROUNDING = 0.05


class _Seen(NamedTuple):
    """What some of a layer's cells hold beside its marks, and whether any has a mark of 0 or 1."""

    values: Array
    low: float
    high: float
    marked: bool

    @property
    def within_one(self) -> bool:
        """Whether they could be those of an indicator, a share or a normalised difference."""
        return -1 <= self.low <= self.high <= 1


def checked_coding(
    coding: Coding, layer: Any, name: str, windows: Iterable[Any], is_mask: bool
) -> Coding:
    """Return a coding without the parts that the layer's values contradict, and warn of those.

    ``windows`` yields the stored values piece by piece, and is read only as far as need be. A layer
    that ``is_mask`` is read only for where it has data.
    """
    is_as_read = stored_type(layer) is not None
    if layer.dtype.kind not in "iuf" or (is_as_read and layer.chunks):
        return coding
    low, high = coding.valid
    doubts_packing = coding.is_packed or low > 0 or high < 1
    if is_as_read:  # arithmetic in place keeps the encoding
        doubts_packing = coding.expects_whole_numbers
    doubts_marks = 0 in coding.marks or 1 in coding.marks
    if not (doubts_packing or doubts_marks):
        return coding
    seen = _scan(coding, windows)
    is_scaled = coding.is_packed and _is_scaled(seen.values, coding.scale)
    if doubts_packing and (is_scaled or seen.within_one or _is_outside(seen.values, coding)):
        warn(
            f"Layer {name!r} has the attributes of packed whole numbers (scale_factor="
            f"{coding.scale:g}, add_offset={coding.offset:g}), which its values contradict, so "
            "they are read as they are. xarray keeps attributes through arithmetic. Open the file "
            "with mask_and_scale=True before you compute with it, which also keeps its cells of no "
            f"data out of the result, or {DROP_ATTRIBUTES}."
        )
        coding = Coding(coding.marks, unsigned=coding.unsigned)
    if not seen.marked or is_scaled or (is_as_read and is_mask):
        return coding
    return _checked_marks(coding, seen, name, keep=is_as_read or is_mask)


def _checked_marks(coding: Coding, seen: _Seen, name: str, keep: bool) -> Coding:
    """Drop a mark of 0 or 1 where that is plainly a value, and warn where it may be one."""
    is_indicator = seen.low == seen.high
    is_empty = len(seen.values) == 0
    if not (is_indicator or is_empty or seen.within_one):
        return coding
    mark = 0 if 0 in coding.marks else 1
    doubt = (
        f"Layer {name!r} marks {mark} as no data, but its values look like those of an indicator, "
        "a share or a ratio, which keeps the attributes of the layer that it was made from."
    )
    is_share_or_ratio = seen.high == 1 or seen.low < 0
    if keep or is_empty or not (is_indicator or is_share_or_ratio):
        warn(f"{doubt} Its cells of {mark} get no data. If that is a value, {DROP_ATTRIBUTES}.")
        return coding
    warn(
        f"{doubt} So {mark} is read as a value. To confirm that, {DROP_ATTRIBUTES}. If those cells "
        f"have no data, mask them with where(layer != {mark})."
    )
    return coding._replace(marks=tuple(other for other in coding.marks if other not in (0, 1)))


def _scan(coding: Coding, windows: Iterable[Any]) -> _Seen:
    """Read windows until their values vary and pass 1 in size, which no others could undo."""
    small_marks = [mark for mark in coding.marks if mark in (0, 1)]
    other_marks = tuple(mark for mark in coding.marks if mark not in small_marks)
    seen = _Seen(np.empty(0), np.inf, -np.inf, False)
    for window in windows:
        values = Coding(other_marks, unsigned=coding.unsigned).decoded(window)
        marked = np.isin(values, small_marks)
        values = values[~marked & ~np.isnan(values)]
        spread = values[:: 1 + len(values) // _ENOUGH_VALUES]
        seen = _Seen(
            np.concatenate([seen.values, spread])[:_ENOUGH_VALUES],
            values.min(initial=seen.low),
            values.max(initial=seen.high),
            seen.marked or bool(marked.any()),
        )
        if seen.low < seen.high and not seen.within_one and len(seen.values) >= _FEWEST_DISTINCT:
            break
    return seen


def _is_scaled(values: Array, scale: float) -> bool:
    """Whether some values have fractions, and lie whole steps of the scale apart and no wider."""
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_DISTINCT or (distinct % 1 == 0).all() or scale == 0:
        return False
    steps = np.diff(distinct) / abs(scale)
    steps = steps[steps < 2**31]  # a wider gap is that to an unmarked code
    whole = np.round(steps).astype(np.int64)
    return bool(np.allclose(steps, whole, 0, _STEP_ROUNDING) and np.gcd.reduce(whole) == 1)


def _is_outside(values: Array, coding: Coding) -> bool:
    """Whether some values have fractions, and none lies in the valid range of the packed ones."""
    low, high = coding.valid
    inside = (values >= low) & (values <= high)
    return bool((values % 1 != 0).any() and low < high and not inside.any())
