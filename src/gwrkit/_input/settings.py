"""Checks of the settings that a user passes."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from gwrkit._support.messages import quoted

#: A share of the rows that should be a whole count may fall short of it by rounding.
_ROUNDING = 1e-9


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a setting that must be one of some strings, in any letter case."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}, not {value!r}.")
    return value.lower()


def check_flag(name: str, value: Any) -> bool:
    """Return a setting that must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def centres_products(center: Any) -> bool:
    """Whether the setting ``center`` asks for the factors of products to be centred too."""
    return isinstance(center, str) and center.lower() == "products"


def check_center(center: Any) -> bool:
    """Return whether the setting ``center`` asks for centred features, or raise."""
    if not (centres_products(center) or isinstance(center, bool | np.bool_)):
        raise ValueError(f"center must be True or False, or 'products', not {center!r}.")
    return bool(center)


def check_number(name: str, value: Any, least: float, whole: bool = False) -> Any:
    """Return a setting that must be a finite number of at least ``least``."""
    if not isinstance(value, Integral if whole else Real) or not least <= float(value) < np.inf:
        raise ValueError(
            f"{name} must be a {'whole ' * whole}number of at least {least:g}, not {value!r}."
        )
    return value


def is_listed(value: Any) -> bool:
    """Whether a setting holds one value for each term."""
    return isinstance(value, Mapping | list | tuple) or np.ndim(value) == 1


def _neighbour_count(bandwidth: float, n: int) -> float:
    """Return an adaptive bandwidth as a count. A number below 1 is a share of the rows."""
    return float(np.floor((bandwidth * n if bandwidth < 1 else bandwidth) + _ROUNDING))


def _is_whole_share(bandwidth: Any) -> bool:
    """Whether a bandwidth is the float 1.0. As in scikit-learn, the integer 1 is a count."""
    return not isinstance(bandwidth, Integral) and bool(bandwidth == 1)


def checked_bandwidth(bandwidth: Any, adaptive: bool, n: int) -> float:
    """Return a bandwidth that the user gave as a count or a radius, or raise."""
    if isinstance(bandwidth, bool) or not isinstance(bandwidth, Real) or not float(bandwidth) > 0:
        raise ValueError(
            f"bandwidth must be a number above 0, the name of a criterion or a selector, not "
            f"{bandwidth!r}."
        )
    if not adaptive or bandwidth == np.inf:
        return float(bandwidth)
    count = n if _is_whole_share(bandwidth) else _neighbour_count(float(bandwidth), n)
    if not 2 <= count <= n:
        raise ValueError(
            f"An adaptive bandwidth counts neighbours, from 2 to the {n} rows, and a float up to "
            f"1.0 is a share of the rows. But bandwidth={bandwidth!r} gives {count:.0f}. If it is "
            "a distance, pass adaptive=False."
        )
    return float(count)


def checked_bounds(bounds: Any, adaptive: bool, n: int) -> tuple[float | None, float | None]:
    """Return the bounds that the user gave a search as counts or radii, or raise."""
    if bounds is None:
        return None, None

    def usable(bound: Any) -> bool:
        return bound is None or (isinstance(bound, Real) and 0 < float(bound) < np.inf)

    def read(bound: Any) -> float | None:
        if bound is None:
            return None
        return max(_neighbour_count(bound, n), 1.0) if adaptive else float(bound)

    if np.shape(bounds) != (2,) or not all(map(usable, bounds)):
        raise ValueError(f"bounds must be two positive numbers or None, not {bounds!r}.")
    low, high = map(read, bounds)
    if adaptive and _is_whole_share(bounds[1]):
        high = float(n)
    if low is not None and high is not None and low > high:
        raise ValueError(f"bounds must give the lower bandwidth first, not {bounds!r}.")
    return low, high


def checked_degree(degree: Any) -> int | Literal["auto"]:
    """Return the degree that the user gave, or raise."""
    if isinstance(degree, str) and degree.lower() == "auto":
        return "auto"
    if isinstance(degree, bool) or not isinstance(degree, Real) or degree not in (0, 1, 2):
        raise ValueError(
            "degree must be 0 for a local constant, 1 for a plane, 2 for a quadratic or 'auto', "
            f"not {degree!r}."
        )
    return int(float(degree))


def checked_pooling(pooling: Any) -> float | Literal["auto"]:
    """Return the pooling that the user gave, or raise."""
    if isinstance(pooling, str) and pooling.lower() == "auto":
        return "auto"
    if (
        isinstance(pooling, bool)
        or not isinstance(pooling, Real)
        or not 0 <= float(pooling) < np.inf
    ):
        raise ValueError(
            f"pooling must be 'auto', or a number of rows of 0 or more, not {pooling!r}."
        )
    return float(pooling)


def check_share(name: str, value: Any) -> float:
    """Return a setting that must be a probability, other than 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")
    return float(value)
