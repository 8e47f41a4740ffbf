"""Distances between places, which decide what is near in a local fit."""

from gwrkit.distances._base import Distance
from gwrkit.distances._metrics import (
    Euclidean,
    Global,
    GreatCircle,
    Minkowski,
    minkowski_candidates,
)
from gwrkit.distances._precomputed import Precomputed

__all__ = [
    "Distance",
    "Euclidean",
    "Global",
    "GreatCircle",
    "Minkowski",
    "Precomputed",
    "minkowski_candidates",
]
