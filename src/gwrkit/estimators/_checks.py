"""Checks of the design and the settings, made before any search."""

import re
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from gwrkit._messages import counted, quoted, suggest, warn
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


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a setting that must be one of some strings."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}, not {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return a setting that must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_number(name: str, value: Any, least: float, whole: bool = False) -> Any:
    """Return a setting that must be a finite number of at least ``least``."""
    if not isinstance(value, Integral if whole else Real) or not least <= float(value) < np.inf:
        raise ValueError(
            f"{name} must be a {'whole ' * whole}number of at least {least:g}, not {value!r}."
        )
    return value


def term_position(role: str, name: Any, terms: Sequence[str]) -> int:
    """Return the position of a term that a setting names."""
    if name not in terms:
        raise ValueError(f"{role} names {name!r}, which is not a term. {suggest(name, terms)}")
    return terms.index(name)


def is_listed(value: Any) -> bool:
    """Whether a setting holds one value for each term."""
    return isinstance(value, Mapping | list | tuple) or np.ndim(value) == 1


def per_term(role: str, value: Any, default: Any, terms: Sequence[str]) -> list[Any]:
    """Expand a setting given once, as a dict by name, or as a list in term order."""
    if hasattr(value, "items"):
        given = {term_position(role, name, terms): one for name, one in value.items()}
        return [given.get(j, default) for j in range(len(terms))]
    if not is_listed(value):
        return [value] * len(terms)
    if len(value) != len(terms):
        raise ValueError(
            f"{role} lists {counted(len(value), 'value')}, but the model has "
            f"{counted(len(terms), 'term')}: {quoted(terms)}. Give one for each, or a dict by name."
        )
    return list(value)
