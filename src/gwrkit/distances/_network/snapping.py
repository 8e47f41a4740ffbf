"""Where places join a network."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gwrkit._messages import counted, some_rows, warn
from gwrkit._optional import require
from gwrkit._typing import Array, Rows
from gwrkit.distances._network.lines import Lines


class Joins(NamedTuple):
    """The nearest point on the network for each of some places."""

    place: Array  # the place itself, as x + iy
    line: Array
    share: Array  # of the way along the line
    leg: Array  # the straight distance to it, in lengths of that line

    def take(self, rows: Rows) -> "Joins":
        return Joins(*(values[rows] for values in self))


class Snapper:
    """Joins places to the main part of a network.

    That is its longest part within which every point can reach every other. Where one-way lines
    leave no such part of half the length, as in a river system, it is the longest connected part.
    """

    def __init__(self, lines: Lines) -> None:
        self._shapely, self._lines = require("shapely", "network"), lines
        self._shapes = lines.geometries()
        self.drawn = self._shapely.length(self._shapes)
        weak, strong = self._longest_part("weak"), self._longest_part("strong")
        self.all_reachable = self.drawn[strong].sum() >= self.drawn[weak].sum() / 2
        main = strong if self.all_reachable else weak
        self._main = np.flatnonzero(main & (self.drawn > 0))
        self._islands = np.flatnonzero(~main)
        self._tree = self._shapely.STRtree(self._shapes[self._main])

    def _longest_part(self, connection: str) -> Array:
        ends, open_ = self._lines.ends, np.isfinite(self._lines.lengths)
        arcs = np.concatenate([ends[open_[:, 0]], ends[open_[:, 1], ::-1]])
        graph = coo_array((np.ones(len(arcs)), tuple(arcs.T)), shape=(ends.max() + 1,) * 2)
        parts = connected_components(graph.tocsr(), connection=connection)[1][ends]
        inside = parts[:, 0] == parts[:, 1]
        longest = np.bincount(parts[:, 0], self.drawn * inside).argmax()
        return np.asarray(inside & (parts[:, 0] == longest))

    def join(self, points: Array) -> Joins:
        """Return where places, in the network's planar coordinates, join it."""
        shapes = self._shapely.points(points)
        line, gap = self._nearest(shapes)
        share = self._shapely.line_locate_point(self._shapes[line], shapes, normalized=True)
        share = np.where(share < 1e-12, 0.0, np.where(share > 1 - 1e-12, 1.0, share))
        return Joins(points @ [1, 1j], line, share, gap / self.drawn[line])

    def _nearest(self, shapes: Array) -> tuple[Array, Array]:
        (place, found), gaps = self._tree.query_nearest(shapes, return_distance=True)
        order = np.lexsort((found, place))  # of lines that are equally near, the first is taken
        first = order[np.unique(place[order], return_index=True)[1]]
        return self._main[found[first]], gaps[first]

    @cached_property
    def _far(self) -> float:
        extent = np.hypot(*np.ptp(self._lines.vertices, axis=0))
        return float(max(0.05 * extent, 2 * np.median(self.drawn[self._main])))

    def check(self, points: Array) -> None:
        """Warn of places that are far from the network, or that pass over a nearer line."""
        shapes = self._shapely.points(points)
        gaps = self._nearest(shapes)[1]
        far = np.flatnonzero(gaps > self._far)
        if len(far):
            warn(
                f"{counted(len(far), 'place')} ({some_rows(far)}) lie far from any road, at a "
                f"distance of up to {gaps.max():,.6g}. If the places are in another CRS than the "
                "roads, pass both with their CRS; else extend the roads to reach them."
            )
        if len(self._islands):
            islands = self._shapely.STRtree(self._shapes[self._islands])
            to_island = islands.query_nearest(shapes, return_distance=True, all_matches=False)[1]
            moved = np.flatnonzero(to_island < gaps * (1 - 1e-9))
            if len(moved):
                warn(
                    f"For {counted(len(moved), 'place')} ({some_rows(moved)}) the nearest road is "
                    "an island, or a one-way dead end, so they join the main network instead, at "
                    f"a distance of up to {gaps[moved].max():,.6g}. Lines meet only at end points "
                    "that are equal: split them at junctions."
                )
        if not self.all_reachable:
            warn(
                "The one-way lines leave most of this network with no way back, so some distances "
                "are infinite, and those rows get no weight. Check the directions of the lines."
            )
