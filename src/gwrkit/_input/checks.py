"""Checks of the design and the places, made before any search."""

import re
from collections.abc import Sequence

import numpy as np

from gwrkit._messages import counted, quoted, warn
from gwrkit._typing import Array
from gwrkit.distances import Distance, Euclidean, GreatCircle, Minkowski

_LONGITUDE = re.compile(r"(.*[^a-z])?(lon|lng|long|longitud|longitude)([^a-z].*)?")
_LATITUDE = re.compile(r"(.*[^a-z])?(lat|latitud|latitude)([^a-z].*)?")


def check_design(X: Array, names: Sequence[str], intercept: bool) -> None:
    """Raise if not even a global regression could be fitted."""
    n, p = X.shape
    if n <= p:
        raise ValueError(
            f"X has {counted(n, 'row')} (n_samples={n}) for {counted(p, 'term')}. A fit needs more "
            "rows than terms: add rows or drop features."
        )
    features, names = X[:, intercept:], names[intercept:]
    size = np.abs(features).max(axis=0)
    flat = np.ptp(features, axis=0) <= 1e-14 * size if intercept else size == 0
    if flat.any():
        raise ValueError(
            f"Constant in every row: {quoted(np.array(names)[flat])}. Such a column "
            f"{'repeats the intercept' if intercept else 'is zero and has no effect'}, so drop it."
        )
    scaled = (features - features.mean(axis=0) * intercept) / size
    scaled /= np.linalg.norm(scaled, axis=0)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    involved = (np.abs(vectors[:, values < 1e-9]) > 1e-4).any(axis=1)
    if involved.any():
        raise ValueError(
            f"The columns {quoted(np.array(names)[involved])} are collinear"
            f"{', given the intercept' * intercept}: one of them is a combination of the others. "
            "Drop a repeated column, or one of a full set of one-hot columns."
        )


def check_places(distance: Distance, points: Array, names: Sequence[str]) -> None:
    """Raise or warn if the coordinates do not suit a distance."""
    wanted = distance._n_coords()
    if wanted not in (None, points.shape[1]):
        raise ValueError(
            f"{type(distance).__name__} reads {counted(wanted or 0, 'coordinate column')}, but "
            f"coords gives {points.shape[1]}: {quoted(names)}. List the right ones in coords."
        )
    distance._check(points)
    roles = [
        "lon"
        if _LONGITUDE.fullmatch(name.lower())
        else "lat"
        if _LATITUDE.fullmatch(name.lower())
        else ""
        for name in names
    ]
    if isinstance(distance, Euclidean | Minkowski) and {"lon", "lat"} <= set(roles):
        warn(
            f"The coordinates {quoted(names)} look like longitude and latitude, but the distance "
            "is Euclidean or Minkowski, which stretches them unequally. Use "
            "distance='great_circle' with longitude first, or project them."
        )
    if isinstance(distance, GreatCircle) and roles == ["lat", "lon"]:
        warn(f"GreatCircle reads longitude and then latitude, so {quoted(names)} may be swapped.")
