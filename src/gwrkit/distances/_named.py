"""Distances by name."""

from functools import partial
from typing import Any

from sklearn.base import clone

from gwrkit._support.messages import lookup
from gwrkit._support.optional import require
from gwrkit.distances._base import Distance
from gwrkit.distances._metrics import Euclidean, Global, GreatCircle, Minkowski

_NAMED = {
    "euclidean": Euclidean,
    "manhattan": partial(Minkowski, p=1.0),
    "great_circle": GreatCircle,
    "global": Global,
}


def resolve(distance: Any, crs: str | None = None) -> Distance:
    """Return a copy of the distance that is given or named, for places in ``crs`` if known.

    The name ``"euclidean"`` is every estimator's default, so in a geographic CRS it stands for
    the great circle. ``Euclidean()`` is always taken at its word.
    """
    default = isinstance(distance, str) and distance.lower() == "euclidean"
    if default and crs is not None and require("pyproj", "geo").CRS(crs).is_geographic:
        distance = GreatCircle()
    resolved: Distance = clone(lookup("distance", distance, _NAMED, Distance))  # type: ignore[type-abstract]
    return resolved if crs is None else resolved._in_crs(crs)
