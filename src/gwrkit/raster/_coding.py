"""How a layer's numbers are stored: its marks of no data, and its packing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gwrkit._support.optional import require
from gwrkit._support.typing import Array

DROP_ATTRIBUTES = "remove the attributes with drop_attrs(deep=False)"
#: The attributes in which netCDF, GDAL and xarray name a value that stands for no data.
_MARKS = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
#: The attributes that a reader moves to the encoding when it unpacks, with their idle values.
_PACKING = {"scale_factor": 1, "add_offset": 0, "scales": 1, "offsets": 0}


class Coding(NamedTuple):
    """What is still to be undone. What a reader has undone, it moved to the layer's encoding."""

    marks: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False
    expects_whole_numbers: bool = False  # in floats that were packed as integers

    @classmethod
    def of(cls, layer: Any, attrs: Mapping[str, Any]) -> "Coding":
        if layer.dtype.kind == "b":  # a comparison keeps the attributes of what was compared
            return cls()
        encoding = layer.encoding
        given: list[Any] = [attrs.get(name) for name in _MARKS]
        if all(np.all(np.equal(encoding.get(name, idle), idle)) for name, idle in _PACKING.items()):
            given += [encoding.get(name) for name in _MARKS]
        marks = [float(v) for own in given for v in np.ravel(own) if _is_number(v)]
        ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
        valid = attrs.get("valid_range", ends)
        if isinstance(valid, str):  # as GDAL passes it on from an HDF file
            valid = valid.strip("{}[]()").replace(",", " ").split()
        scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
        # That range is of the packed values, and a reader that unpacks them leaves it in place.
        packed = layer.dtype.kind in "iu" or (scale, offset) != (1, 0)
        low, high = map(float, valid) if packed else (-np.inf, np.inf)
        unsigned = str(attrs.get("_Unsigned")).lower() == "true"
        stored = stored_type(layer)
        from_integers = layer.dtype.kind == "f" and (stored is None or "int" in stored)
        return cls(tuple(marks), (low, high), scale, offset, unsigned, packed and from_integers)

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def decoded(self, stored: Any) -> Array:
        """Return the values as floats, with NaN for no data.

        Text stays as it is, and so do booleans of which none is missing.
        """
        stored = stored.compute() if hasattr(stored, "compute") else stored
        raw, missing = np.ma.getdata(stored), np.ma.getmaskarray(stored)
        if raw.dtype.kind not in "biuf":
            return np.where(missing, None, raw)  # type: ignore[call-overload]
        if raw.dtype.kind == "b" and not missing.any():
            return np.asarray(raw)
        if raw.dtype.kind == "f":
            missing = missing | np.isinf(raw)
        with np.errstate(over="ignore"):
            for mark in self.marks:
                as_stored = raw.dtype.type(mark) if raw.dtype.kind == "f" else mark
                missing = missing | (raw == as_stored)
        if self.unsigned and raw.dtype.kind == "i":
            raw = raw.astype(f"u{raw.itemsize}")
        values = raw.astype(float)
        if self.valid[0] < self.valid[1] and np.isfinite(self.valid).any():
            missing = missing | (values < self.valid[0]) | (values > self.valid[1])
        values[missing] = np.nan
        if self.is_packed:
            values *= self.scale
            values += self.offset
        return np.asarray(values)

    def packed(self, values: Array) -> Array:
        """Return decoded values as the numbers that were stored."""
        if not self.is_packed or self.scale == 0:
            return values
        stored = (values - self.offset) / self.scale
        whole = np.round(stored)
        return np.where(np.isclose(stored, whole, 1e-12, 1e-6), whole, stored)


def stored_type(layer: Any) -> str | None:
    """Return the type of a layer's numbers in its file, or None if it is not as it was read."""
    stored = layer.encoding.get("rasterio_dtype", layer.encoding.get("dtype"))
    return None if stored is None else str(stored)


def has_data(values: Array) -> Array:
    """Return where some decoded values are not missing."""
    return np.asarray(require("pandas", "raster").notna(values))


def _is_number(value: Any) -> bool:
    try:
        return not np.isnan(float(value))
    except (TypeError, ValueError):
        return False
