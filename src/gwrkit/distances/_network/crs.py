"""The plane in which a network is measured."""

from functools import lru_cache
from typing import Any

import numpy as np

from gwrkit._support.messages import warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._metrics import degrees_per_unit

#: A projection is used as it is if its lengths are within this share of those on the ground.
#: National grids and UTM are well within it, and Web Mercator only at the equator.
_MOST_DISTORTION = 0.01
#: The distortion is measured at about this many vertices, over steps of this many metres.
_SAMPLE, _STEP = 50, 100.0
#: Between two vertices of a road there is less than this many degrees, which is some 5 km.
_LONGEST_STEP_IN_DEGREES = 0.05


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    return require("pyproj", "geo").Transformer.from_crs(source, target, always_xy=True)


def convert(points: Array, source: str | None, target: str | None) -> Array:
    """Return points in another CRS, if both are known."""
    if source is None or target is None or source == target:
        return points
    return np.column_stack(_transformer(source, target).transform(*points.T.tolist()))


def as_wkt(crs: Any) -> str | None:
    """Return anything that pyproj reads as a CRS, as text."""
    if isinstance(crs, str | int):
        return _named_as_wkt(crs)
    return None if crs is None else str(require("pyproj", "geo").CRS(crs).to_wkt())


@lru_cache(maxsize=16)
def _named_as_wkt(crs: str | int) -> str:
    return str(require("pyproj", "geo").CRS(crs).to_wkt())


def ground_plane(crs: str | None, vertices: Array) -> tuple[str | None, float]:
    """Return a CRS whose lengths are those on the ground, and the metres in its unit."""
    if crs is None:
        _report_degrees(vertices)
        return None, 1.0
    parsed = require("pyproj", "geo").CRS(crs)
    if not parsed.is_geographic:
        metres = float(parsed.axis_info[0].unit_conversion_factor)
        if not (parsed.is_projected and _is_distorted(crs, vertices, metres)):
            return crs, metres
    elif degrees_per_unit(crs) == 1:
        return _centred_on(vertices), 1.0
    return _centred_on(convert(vertices, crs, as_wkt(4326))), 1.0


def _centred_on(degrees: Array) -> str | None:
    longitude = np.degrees(np.angle(np.exp(1j * np.radians(degrees[:, 0])).mean()))
    return as_wkt(f"+proj=aeqd +lon_0={longitude} +lat_0={degrees[:, 1].mean()} +datum=WGS84")


def _is_distorted(crs: str, vertices: Array, metres: float) -> bool:
    parsed, sample = require("pyproj", "geo").CRS(crs), vertices[:: -(-len(vertices) // _SAMPLE)]
    steps = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.8]]) * _STEP / metres
    geodetic = parsed.geodetic_crs.to_wkt()
    start, *ends = (
        convert(sample + step, crs, geodetic) * degrees_per_unit(geodetic) for step in steps
    )
    ground = np.array(
        [parsed.get_geod().inv(*start.T.tolist(), *end.T.tolist())[2] for end in ends]
    )
    return bool((np.abs(ground / _STEP - 1) > _MOST_DISTORTION).any())


def _report_degrees(vertices: Array) -> None:
    """Warn if coordinates are in the range of degrees, far from zero, and close together."""
    sizes, steps = np.abs(vertices).max(axis=0), np.hypot(*np.diff(vertices, axis=0).T)
    far = sizes.max() > 2 * np.ptp(vertices, axis=0).max()
    if (
        far
        and (sizes <= [180, 90]).all()
        and steps.any()
        and np.median(steps[steps > 0]) < _LONGEST_STEP_IN_DEGREES
    ):
        warn(
            f"The roads have no CRS, so their coordinates are taken as metres, but they look like "
            f"degrees of longitude and latitude (such as {vertices[0, 0]:g}, {vertices[0, 1]:g}). "
            "If they are, pass crs=4326."
        )
