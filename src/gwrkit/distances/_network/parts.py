"""The connected parts of a network, and the likely reasons why there are several."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gwrkit._support.messages import counted, warn
from gwrkit._support.optional import require
from gwrkit._support.typing import Array
from gwrkit.distances._network.lines import Lines

#: Stubs and small islands make up less than this share of the length of a sound network.
_USUALLY_DROPPED = 0.03
#: Lines often end on another's side if more than this share of their loose ends do, and this many.
_MANY_TOUCHING, _FEWEST_TOUCHING = 0.05, 2
#: That share is taken from at most this many ends.
_ENDS_EXAMINED = 1000
#: An end touches a line within this many times `Lines.rounding`, which is at most 10 cm. It nearly
#: meets another part within this many, at most 2 m.
_TOUCHING, _NEARLY_MEETING = 1e3, 2e4


class Parts:
    """The main part is the longest within which every point can reach every other.

    Where one-way lines leave no such part of half the length, as in a river system, it is the
    longest connected part.
    """

    def __init__(self, lines: Lines) -> None:
        self._lines, drawn = lines, lines.drawn
        self._connected, self._labels = self._longest("weak")
        strong, _ = self._longest("strong")
        self.count = len(np.unique(self._labels))
        self.all_reachable = bool(drawn[strong].sum() >= drawn[self._connected].sum() / 2)
        self.main = strong if self.all_reachable else self._connected
        self.dropped = float(drawn[~self.main].sum() / drawn.sum())

    def _longest(self, connection: str) -> tuple[Array, Array]:
        """Return which lines are in the longest part, and the part in which each line starts."""
        ends, open_ = self._lines.ends, np.isfinite(self._lines.lengths)
        arcs = np.concatenate([ends[open_[:, 0]], ends[open_[:, 1], ::-1]])
        graph = coo_array((np.ones(len(arcs)), tuple(arcs.T)), shape=(ends.max() + 1,) * 2)
        parts = connected_components(graph.tocsr(), connection=connection)[1][ends]
        inside = parts[:, 0] == parts[:, 1]
        longest = np.bincount(parts[:, 0], self._lines.drawn * inside).argmax()
        return inside & (parts[:, 0] == longest), parts[:, 0]

    def report(self, only_ends: bool) -> None:
        """Warn if lines often end on another's side, or if much of the length is dropped."""
        touching, nearly_meeting = self._loose_ends(only_ends)
        cause = None
        if touching:
            cause = "Many lines end on the side of another, and are not joined to it. " + (
                "With join='ends' they never are: pass join='vertices'."
                if only_ends
                else "If those are junctions, give the other line a vertex there with shapely.snap."
            )
        elif nearly_meeting:
            cause = "Many lines stop just short of each other: raise the tolerance."
        if touching and cause and self.dropped <= _USUALLY_DROPPED:
            warn(cause)
        self.report_dropped(cause)

    def report_dropped(self, cause: str | None = None) -> None:
        """Warn if much of the length is dropped. A likely ``cause`` may be known."""
        if self.dropped <= _USUALLY_DROPPED:
            return
        drawn = self._lines.drawn
        if drawn[self._connected & ~self.main].sum() > drawn[~self._connected].sum():
            cause = (
                "Most of that is one-way lines with no way in or no way out, as where the edge of "
                "an extract cuts them. Use a larger extract, or check the lines' directions."
            )
        cause = cause or (
            "They may be real islands, or be linked by roads that were left out or that lie beyond "
            "the edge of the extract."
        )
        warn(
            f"{self.dropped:.0%} of the length of the roads is outside the main network, and is "
            f"dropped. The lines form {counted(self.count, 'connected component')}. {cause} "
            "gwrkit.plotting.NetworkDisplay shows what was dropped."
        )

    def _loose_ends(self, only_ends: bool) -> tuple[bool, bool]:
        """Return whether many ends touch the side of a line, and whether many nearly meet one."""
        shapely, lines = require("shapely", "network"), self._lines
        nodes, stops = lines.ends.ravel(), np.cumsum(lines.counts)
        tips = lines.vertices[np.column_stack([stops - lines.counts, stops - 1])]
        loose = np.flatnonzero(np.bincount(nodes)[nodes] <= 2)
        loose = loose[:: max(len(loose) // _ENDS_EXAMINED, 1)]
        points, reach = tips.reshape(-1, 2)[loose], _NEARLY_MEETING * lines.rounding
        end, line = shapely.STRtree(lines.shapes).query(shapely.points(points), "dwithin", reach)
        apart = (lines.ends[line] != nodes[loose[end], None]).all(axis=1)
        end, line = end[apart], line[apart]
        to_line = shapely.distance(shapely.points(points[end]), lines.shapes[line])
        to_tip = np.linalg.norm(tips[line] - points[end, None], axis=2).min(axis=1)
        if not only_ends:  # an end beside any vertex lacks only the tolerance
            corners = shapely.extract_unique_points(lines.shapes[line])
            to_tip = shapely.distance(shapely.points(points[end]), corners)
        near = _TOUCHING * lines.rounding
        touching = len(np.unique(end[(to_line <= near) & (to_tip > 2 * near)]))
        meeting = len(np.unique(end[self._labels[line] != self._labels[loose[end] // 2]]))
        many = max(_MANY_TOUCHING * len(loose), _FEWEST_TOUCHING)
        return touching >= many, meeting >= self.count / 2
