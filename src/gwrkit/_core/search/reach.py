"""Kernels in space and time whose reach in time is given.

The *scale* of a `SpaceTime` distance is the length in space that one unit of time is worth, so::

    radius = scale * reach

A search of the scale therefore sets the bandwidth, and a given bandwidth sets the scale. An
adaptive kernel has that reach at a typical row.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from gwrkit._core.fitting import (
    Block,
    Problem,
    distance_candidates,
    places_key,
    show_bandwidth,
    smoother_of,
)
from gwrkit._core.search.request import BlockRequest
from gwrkit._support.arrays import evenly
from gwrkit._support.typing import Array
from gwrkit.bandwidth import ProfileSearch
from gwrkit.distances import Distance, SpaceTime

#: A typical row is the median of about this many. It is prime, so that it fits no panel's period.
_SAMPLE = 251
#: A scale is found to this share of itself.
_PRECISION = 1e-3
#: It is bracketed by these multiples of the least and the greatest candidate scale.
_BEYOND = np.array([1e-3, 1e3])
#: A bandwidth that is given beside a scale and a reach may differ from theirs by this share.
_AGREEMENT = 0.02


def typical_radius(problem: Problem, block: Block) -> float:
    """Return the radius of a block's kernel: for a count of neighbours, the median over rows."""
    if block.is_global:
        return np.inf
    if not block.adaptive:
        return block.bandwidth
    places = smoother_of(problem, block).places
    return float(np.median(places.radii(_sample(problem), block.bandwidth)))


def has_reach(problem: Problem, distance: Distance) -> bool:
    """Whether a reach in time is given for any of the candidates of a distance."""
    return any(_radius(candidate) for candidate in distance_candidates(problem, distance))


def at_reach(problem: Problem, request: BlockRequest) -> BlockRequest:
    """Return a request of one distance, with its search replaced by the bandwidth of any reach."""
    radius = _radius(request.distance)
    if radius is None or request.selector is None:
        return request
    if not request.adaptive:
        return replace(request, bandwidth=radius)
    places = smoother_of(problem, request.provisional).places
    count = np.median(places.counts_within(_sample(problem), radius))
    return replace(request, bandwidth=float(np.clip(np.round(count), 2, problem.n)))


def with_scale(problem: Problem, request: BlockRequest) -> BlockRequest:
    """Return a request with the scale that its given bandwidth and its reach in time imply.

    For a count of neighbours the radius depends on the scale, so Brent's method solves
    ``typical radius = scale * reach``. A request that lacks either is returned as it is.
    """
    distance = request.distance
    if request.selector is not None or request.is_global:
        return request
    if not has_reach(problem, distance):
        return request
    bandwidth = request.provisional.bandwidth
    candidates = distance_candidates(problem, distance)
    searched = isinstance(distance, SpaceTime) and isinstance(distance.scale, str)
    if len(candidates) == 1 and _agrees(problem, replace(request, distance=candidates[0])):
        return request
    if not isinstance(distance, SpaceTime) or not searched or not distance._has_one_space():
        raise ValueError(
            f"A reach in time and a bandwidth of {show_bandwidth(bandwidth, request.adaptive)} "
            "together fix the scale of one distance. Leave SpaceTime's scale at 'auto', with one "
            "distance in space, or let the bandwidth be searched."
        )

    def at(scale: float) -> BlockRequest:
        return replace(request, distance=distance._with(distance.space, float(scale)))

    def excess(log_scale: float) -> float:
        """Return the log of the reach that the kernel has at a scale, over the given reach."""
        scaled = at(np.exp(log_scale))
        radius = typical_radius(problem, scaled.provisional)
        del problem.memo.places[places_key(problem, scaled.distance)]
        return float(np.log(radius / distance._span) - log_scale)

    if not request.adaptive:
        return at(bandwidth / distance._span)
    scales = [candidate.scale for candidate in candidates if isinstance(candidate, SpaceTime)]
    ends = np.log(_BEYOND * [min(scales), max(scales)])
    if not excess(ends[0]) > 0 > excess(ends[1]):
        raise ValueError(
            f"No scale lets {show_bandwidth(bandwidth, True)} reach {distance.reach!r} in time: "
            "at any, they reach further. Give fewer neighbours or a longer reach, or let the "
            "bandwidth be searched."
        )
    return at(np.exp(brentq(excess, *ends, xtol=_PRECISION)))


def _agrees(problem: Problem, request: BlockRequest) -> bool:
    """Whether a bandwidth is the one that its distance implies, as a fitted model's is."""
    given = request.provisional
    implied = at_reach(problem, replace(request, bandwidth=ProfileSearch())).provisional
    if np.isclose(implied.bandwidth, given.bandwidth, rtol=_AGREEMENT, atol=0):
        return True
    radius = _radius(request.distance) or 0.0
    return bool(np.isclose(typical_radius(problem, given), radius, rtol=_AGREEMENT, atol=0))


def _radius(distance: Distance) -> float | None:
    """Return ``scale * reach``, or None if a distance has no reach in time."""
    if isinstance(distance, SpaceTime) and distance.reach is not None:
        return float(distance.scale * distance._span)
    return None


def _sample(problem: Problem) -> Array:
    """Return the coordinates of an evenly spaced sample of the rows."""
    return evenly(problem.coords, _SAMPLE)
