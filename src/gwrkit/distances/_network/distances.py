"""Length and time along a road network."""

from typing import Any, ClassVar

import numpy as np

from gwrkit._messages import some_rows
from gwrkit._typing import EVERY_ROW, Array, Rows
from gwrkit.distances._base import Distance
from gwrkit.distances._index import Index, TreeIndex
from gwrkit.distances._network.lines import as_wkt, convert
from gwrkit.distances._network.roads import RoadNetwork
from gwrkit.distances._network.snapping import Joins

#: Paths are first sought up to this many times the usual cost of the straight line.
_USUAL_DETOUR = 3.0


class _AlongRoads(Distance):
    """The cheapest path between the points at which two places join a network."""

    _timed: ClassVar[bool]

    def __init__(self, network: RoadNetwork, access: bool = True, crs: Any = None) -> None:
        self.network = network
        self.access = access
        self.crs = crs

    def pairwise(self, A: Any, B: Any) -> Array:
        A, B = np.asarray(A, dtype=float), np.asarray(B, dtype=float)
        same = np.array_equal(A, B)
        self._check(A if same else np.concatenate([A, B]))
        origins = self._join(A)
        if same:
            self.network._paths(self._timed).learn(origins)
        return self._between(origins, origins if same else self._join(B))

    def _between(self, A: Joins, B: Joins, guess: float = np.inf) -> Array:
        paths = self.network._paths(self._timed)
        costs = paths.between(A, B, guess)
        if self.access:
            costs += paths.router.legs(A)[:, None]
            costs += paths.router.legs(B)
            costs[A.place[:, None] == B.place] = 0.0
        return costs

    def _planar(self, points: Array) -> Array:
        lines = self.network._lines
        return convert(points, as_wkt(self.crs) or lines.crs, lines.planar_crs)

    def _join(self, points: Array) -> Joins:
        return self.network._snapper.join(self._planar(points))

    def _n_coords(self) -> int:
        return 2

    def _label(self) -> str:
        return type(self).__name__ + ("" if self.access else "(access=False)")

    def _check(self, points: Array) -> None:
        if not isinstance(self.network, RoadNetwork):
            raise ValueError(
                f"{type(self).__name__} needs a RoadNetwork, not a {type(self.network).__name__}. "
                "Build one with RoadNetwork.from_lines or RoadNetwork.from_networkx."
            )
        self.network._costs(self._timed)
        planar = self._planar(points)
        bad = np.flatnonzero(~np.isfinite(planar).all(axis=1))
        if len(bad):
            raise ValueError(
                f"The coordinates of {some_rows(bad)} are not valid in the CRS of the roads. Pass "
                "the places as a GeoDataFrame, or give their CRS as this distance's crs."
            )
        self.network._snapper.check(planar)

    def _in_crs(self, crs: str) -> Distance:
        if self.crs is not None or getattr(self.network, "crs", None) is None:
            return self
        return type(self)(**self.get_params(deep=False) | {"crs": crs})

    def _index(self, coords: Array) -> Index:
        if type(self).pairwise is not _AlongRoads.pairwise:
            return super()._index(coords)
        return _NetworkIndex(self, coords)


class NetworkDistance(_AlongRoads):
    """The length of the shortest path along roads, in the units of the network's CRS.

    A place joins the network at the nearest point on any line. With one-way lines, a row's
    weight comes from the path *from* the regression point *to* that row.

    Parameters
    ----------
    network : RoadNetwork
    access : bool, default=True
        Add the straight legs between the two places and the points where they join.
    crs : optional
        That of the places, if it differs from the roads'. A GeoDataFrame's is found by itself.

    Examples
    --------
    >>> from shapely import LineString
    >>> corner = RoadNetwork.from_lines([LineString([(0, 0), (300, 0), (300, 400)])])
    >>> NetworkDistance(corner).pairwise([[0, 10]], [[300, 400]])
    array([[710.]])
    """

    _timed = False


class TravelTime(_AlongRoads):
    """The seconds that the fastest path along roads takes.

    It takes the parameters of `NetworkDistance`. An access leg is travelled at the speed of the
    line that it joins.
    """

    _timed = True

    def _unit(self) -> str:
        return "s"


class _NetworkIndex(Index):
    """Reads the network's matrix or, for rows too many for that, searches only nearby.

    No path is cheaper than the straight line at the network's best rate, so a k-d tree can rule
    out the rows that lie too far away.
    """

    def __init__(self, distance: _AlongRoads, coords: Array) -> None:
        self.coords, self._distance = coords, distance
        self._joins = distance._join(coords)
        self._order = np.argsort(coords @ [1, 1j])
        self._sorted = (coords @ [1, 1j])[self._order]
        self._tree: TreeIndex | None = None
        if not distance.network._paths(distance._timed).learn(self._joins):
            self._tree = TreeIndex(distance._planar, coords)
            self._least_rate, self._usual_rate = distance.network._rates(distance._timed)
            self._longest_gap = self._gaps(self._joins).max()

    def __reduce__(self) -> tuple[type["_NetworkIndex"], tuple[_AlongRoads, Array]]:
        return _NetworkIndex, (self._distance, self.coords)

    def _gaps(self, joins: Joins) -> Array:
        """Return how much nearer than in a straight line places may be, for want of their legs."""
        return (
            joins.leg
            * self._distance.network._snapper.drawn[joins.line]
            * (not self._distance.access)
        )

    def _join(self, points: Array) -> Joins:
        found = np.searchsorted(self._sorted, points @ [1, 1j]) % len(self._sorted)
        if (self._sorted[found] == points @ [1, 1j]).all():
            return self._joins.take(self._order[found])
        return self._distance._join(points)

    def around(self, points: Array, count: int) -> Rows:
        rows = EVERY_ROW if self._tree is None else self._tree.around(points, count)
        if isinstance(rows, slice):
            return rows
        radius = np.partition(self.measure(points, rows), count - 1)[:, count - 1].max()
        return self.within(points, float(radius))

    def within(self, points: Array, radius: float) -> Rows:
        if self._tree is None or self._least_rate == 0:
            return EVERY_ROW
        slack = self._longest_gap + self._gaps(self._join(points)).max()
        return self._tree.within(points, radius / self._least_rate * (1 + 1e-6) + slack)

    def measure(self, points: Array, rows: Rows) -> Array:
        origins, targets, guess = self._join(points), self._joins.take(rows), np.inf
        if self._tree is not None:
            both = np.concatenate([origins.place, targets.place])
            guess = (
                _USUAL_DETOUR * self._usual_rate * np.hypot(np.ptp(both.real), np.ptp(both.imag))
            )
        return self._distance._between(origins, targets, guess)
