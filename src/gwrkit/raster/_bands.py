"""The attributes of a layer that is one band of a file with several.

If the bands differ in their packing, rioxarray lists all their ``scales`` and ``offsets``, and each
band that is selected keeps the whole lists.
"""

from typing import Any

import numpy as np

from gwrkit._support.messages import warn
from gwrkit.raster._coding import Coding

BY_BAND = (
    "Open the file with rioxarray.open_rasterio(path, band_as_variable=True), which makes each "
    "band a layer with its own scale and mark of no data."
)
#: The attribute that lists a number for every band, and the one that holds it for a single band.
_LISTS = {"scales": "scale_factor", "offsets": "add_offset"}


def band_attributes(layer: Any, name: str, raster: Any) -> dict[str, Any]:
    """Return the attributes of one of a raster's layers, with its own band's scale and offset."""
    attrs = dict(layer.attrs)
    if layer.dtype.kind not in "iuf":
        return attrs
    was_split = _was_split(layer, name, raster)
    if was_split:
        attrs = dict(raster.attrs)
    for listed, single in _LISTS.items():
        if listed not in attrs or single in attrs:
            continue
        numbers = np.ravel(attrs[listed])
        if len(set(numbers)) == 1:
            attrs[single] = numbers[0]
            continue
        band = name if was_split else _selected_band(layer, name, raster)
        if band not in [str(number + 1) for number in range(len(numbers))]:
            raise ValueError(
                f"Layer {name!r} comes from a file whose bands have different {listed}, and does "
                f"not tell which band it is. {BY_BAND} If its values are not packed, remove its "
                "attributes with drop_attrs(deep=False)."
            )
        attrs[single] = numbers[int(band) - 1]
    return attrs


def _was_split(layer: Any, name: str, raster: Any) -> bool:
    """Whether ``to_dataset("band")`` has moved a layer's attributes to the Dataset."""
    if layer.attrs or layer.ndim < 2 or not hasattr(raster, "data_vars"):
        return False
    if "scale_factor" in layer.encoding or "scales" in layer.encoding:  # which was unpacked
        return False
    if "rasterio_dtype" in layer.encoding:
        return True
    has_coding = Coding.of(layer, raster.attrs) != Coding.of(layer, {})
    if has_coding or not _LISTS.keys().isdisjoint(raster.attrs):
        warn(
            f"The Dataset has a scale or a mark of no data among its attributes, as "
            f"to_dataset('band') leaves them, but its layer {name!r} has none and is read as it "
            f"is. {BY_BAND}"
        )
    return False


def _selected_band(layer: Any, name: str, raster: Any) -> str | None:
    """Return the number in a layer's ``band`` coordinate, as text, unless it may be another's.

    A Dataset has one such coordinate for all its layers, which is that of the first.
    """
    if "band" not in layer.coords:
        return None
    band = str(layer["band"].item())
    if "band" in layer.dims or not hasattr(raster, "data_vars"):
        return band
    others = [other for key, other in raster.data_vars.items() if str(key) != name]
    if any(not _LISTS.keys().isdisjoint(other.attrs) for other in others):
        return None
    if band == "1" and any("source" in other.encoding for other in others):
        warn(
            f"Layer {name!r} is unpacked as band 1 of its file, but a Dataset keeps only one band "
            f"number for all its layers, which may be that of another file. {BY_BAND}"
        )
    return band
