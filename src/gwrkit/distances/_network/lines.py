"""Road lines as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gwrkit._support.optional import require
from gwrkit._support.typing import Array

#: Two vertices are by default one junction if they are this many metres apart ...
_TOLERANCE = 1e-3
#: ... and this share of the network's extent, which matters where the unit is not known.
_RELATIVE_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines from junction to junction. Costs are (lines, 2): along, and against, each line.

    A direction that may not be travelled costs infinity.
    """

    vertices: Array
    counts: Array  # of each line's vertices
    ends: Array  # (lines, 2): the nodes that each line joins
    lengths: Array
    times: Array | None  # seconds
    crs: str | None  # of the lines as they were given
    planar_crs: str | None  # of the vertices
    rounding: float = 0.0  # a place that joins a line this near to its end joins the junction
    enterable: Array | None = None  # the lines that a place may join, if not all

    @cached_property
    def drawn(self) -> Array:
        """The length of each line's course."""
        return drawn_lengths(self.vertices, self.counts)

    @cached_property
    def shapes(self) -> Any:
        """The lines as an array of shapely LineStrings."""
        owners = np.repeat(np.arange(len(self.counts)), self.counts)
        return require("shapely", "network").linestrings(self.vertices, indices=owners)


def drawn_lengths(vertices: Array, counts: Array) -> Array:
    """Return the lengths of lines whose vertices are laid end to end."""
    starts = np.cumsum(counts) - counts
    steps = np.append(np.hypot(*np.diff(vertices, axis=0).T), 0.0)
    steps[starts - 1] = 0.0
    return np.asarray(np.add.reduceat(steps, starts))


def usual_tolerance(vertices: Array, metres: float) -> float:
    """Return a distance that is more than any rounding, and less than any real gap."""
    return min(
        _TOLERANCE / metres, _RELATIVE_TOLERANCE * float(np.hypot(*np.ptp(vertices, axis=0)))
    )


def junction_rounding(vertices: Array, metres: float) -> float:
    """Return `Lines.rounding`. It moves a place, so it is smaller than the tolerance."""
    return usual_tolerance(vertices, metres) / 10


def by_direction(costs: Array, closed: Array) -> Array:
    """Return a cost for each direction of each line."""
    return np.where(closed, np.inf, costs[:, None])


def merged(lines: Lines) -> Lines:
    """Merge lines that follow one course, keeping the cheapest in each direction.

    A two-way street that came as two one-way lines must be one line, or a place that joined one
    of the two could leave in one direction only.
    """
    vertices, counts, ends, drawn = lines.vertices, lines.counts, lines.ends, lines.drawn
    starts = np.cumsum(counts) - counts
    second, second_last = vertices[starts + 1] @ [1, 1j], vertices[starts + counts - 2] @ [1, 1j]
    flipped = np.where(ends[:, 0] == ends[:, 1], second > second_last, ends[:, 0] > ends[:, 1])
    scale = max(float(np.ptp(vertices, axis=0).max()), 1e-300) * 1e-9
    middles = np.add.reduceat(vertices - vertices.min(axis=0), starts) / counts[:, None]
    keys = np.column_stack(
        [np.sort(ends, axis=1), np.round(np.column_stack([drawn, middles]) / scale)]
    )
    order = np.lexsort(keys.T[::-1])
    first = np.flatnonzero(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    # A line of no length between two nodes of a graph still joins them.
    useful = ((drawn > 0) | (ends[:, 0] != ends[:, 1]))[order[first]]
    kept = order[first][useful]
    if not drawn[kept].any():
        raise ValueError("A road network needs at least one line with a length above zero.")
    back = np.argsort(kept)

    def cheapest(costs: Array) -> Array:
        aligned = np.where(flipped[:, None], costs[:, ::-1], costs)
        best = np.minimum.reduceat(aligned[order], first)[useful]
        return np.asarray(np.where(flipped[kept, None], best[:, ::-1], best)[back])

    chosen = np.isin(np.arange(len(counts)), kept)
    return replace(
        lines,
        vertices=vertices[np.repeat(chosen, counts)],
        counts=counts[chosen],
        ends=ends[chosen],
        lengths=cheapest(lines.lengths),
        times=None if lines.times is None else cheapest(lines.times),
        enterable=None
        if lines.enterable is None
        else np.logical_or.reduceat(lines.enterable[order], first)[useful][back],
    )
