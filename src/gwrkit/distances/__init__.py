"""Distances between places, which decide what is near in a local fit."""

from gwrkit.distances._anisotropic import Anisotropic
from gwrkit.distances._base import Distance
from gwrkit.distances._best_of import BestOf
from gwrkit.distances._metrics import (
    Euclidean,
    Global,
    GreatCircle,
    Minkowski,
    minkowski_candidates,
)
from gwrkit.distances._network.distances import NetworkDistance, TravelTime
from gwrkit.distances._network.roads import RoadNetwork
from gwrkit.distances._network.summary import NetworkSummary
from gwrkit.distances._precomputed import Precomputed
from gwrkit.distances._space_time import SpaceTime

__all__ = [
    "Anisotropic",
    "BestOf",
    "Distance",
    "Euclidean",
    "Global",
    "GreatCircle",
    "Minkowski",
    "NetworkDistance",
    "NetworkSummary",
    "Precomputed",
    "RoadNetwork",
    "SpaceTime",
    "TravelTime",
    "minkowski_candidates",
]
