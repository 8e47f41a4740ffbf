"""Where places join a network."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwrkit._runtime import Cache, array_key
from gwrkit._support.messages import counted, some_rows, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array, Rows
from gwrkit.distances._network.lines import Lines
from gwrkit.distances._network.parts import Parts

#: The bytes of recent joins that are kept, since a fit checks its places and then indexes them.
_KEPT_JOINS, _ENTRY_BYTES = 2**26, 2000
#: A place is far from the roads at this share of their extent.
_FAR = 0.05


class Joins(NamedTuple):
    """The nearest point on the network for each of some places."""

    place: Array  # the place itself, as x + iy
    line: Array
    share: Array  # of the way along the line
    leg: Array  # the straight distance to it, in lengths of that line

    def take(self, rows: Rows) -> "Joins":
        return Joins(*(values[rows] for values in self))


class Snapper:
    """Joins places to the lines of a network's main part that can be entered."""

    def __init__(self, lines: Lines, parts: Parts) -> None:
        self._shapely, self._lines, self._parts = require("shapely", "network"), lines, parts
        self.drawn = lines.drawn
        usable = self.drawn > 0
        if lines.enterable is not None and (lines.enterable & parts.main & usable).any():
            usable &= lines.enterable
        self._main, self._islands = (
            np.flatnonzero(own & usable) for own in (parts.main, ~parts.main)
        )
        self._tree = self._shapely.STRtree(lines.shapes[self._main])
        self._latest = Cache(_KEPT_JOINS)

    def join(self, points: Array) -> Joins:
        """Return where places, in the network's planar coordinates, join it."""
        joins: Joins | None = self._latest.get(key := array_key(points))
        if joins is None:
            joins = self._join(points)
            self._latest.put(key, joins, sum(values.nbytes for values in joins) + _ENTRY_BYTES)
        return joins

    def _join(self, points: Array) -> Joins:
        shapes = self._shapely.points(points)
        (place, found), gaps = self._tree.query_nearest(shapes, return_distance=True)
        order = np.lexsort((found, place))  # of lines that are equally near, the first is taken
        first = order[np.unique(place[order], return_index=True)[1]]
        line = self._main[found[first]]
        share = self._shapely.line_locate_point(self._lines.shapes[line], shapes, normalized=True)
        at_end = np.minimum(share, 1 - share) < np.maximum(
            self._lines.rounding / self.drawn[line], 1e-12
        )
        share = np.where(at_end, np.round(share), share)
        return Joins(points @ [1, 1j], line, share, gaps[first] / self.drawn[line])

    def entries(self, joins: Joins) -> Array:
        """Return the points at which places join the network."""
        lines = self._lines.shapes[joins.line]
        found = self._shapely.line_interpolate_point(lines, joins.share, normalized=True)
        return np.asarray(self._shapely.get_coordinates(found))

    @cached_property
    def _far(self) -> float:
        extent = np.hypot(*np.ptp(self._lines.vertices, axis=0))
        return float(max(_FAR * extent, 2 * np.median(self.drawn[self._main])))

    def check(self, points: Array) -> None:
        """Warn of places that are far from the network, or that pass over a nearer line."""
        joins = self.join(points)
        gaps = joins.leg * self.drawn[joins.line]
        far = np.flatnonzero(gaps > self._far)
        if len(far):
            warn(
                f"{counted(len(far), 'place')} ({some_rows(far)}) lie far from any road, at a "
                f"distance of up to {gaps.max():,.6g}. If the places are in another CRS than the "
                "roads, pass both with their CRS; else extend the roads to reach them."
            )
        if len(self._islands):
            islands = self._shapely.STRtree(self._lines.shapes[self._islands])
            shapes = self._shapely.points(points)
            to_island = islands.query_nearest(shapes, return_distance=True, all_matches=False)[1]
            moved = np.flatnonzero(to_island < gaps * (1 - 1e-9) - self._lines.rounding)
            if len(moved):
                warn(
                    f"For {counted(len(moved), 'place')} ({some_rows(moved)}) the nearest road is "
                    "an island, or a one-way dead end, so they join the main network instead, at "
                    f"a distance of up to {gaps[moved].max():,.6g}. "
                    "gwrkit.plotting.NetworkDisplay shows where."
                )
        if not self._parts.all_reachable:
            warn(
                "The one-way lines leave most of this network with no way back, so some distances "
                "are infinite, and those rows get no weight. Check the directions of the lines."
            )
