"""Which rows are near some places along a network."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gwrkit._runtime import Cache
from gwrkit._support.typing import EVERY_ROW, Array, Rows
from gwrkit.distances._index import Index, nearby_rows
from gwrkit.distances._network.paths import Paths, positions
from gwrkit.distances._network.roads import RoadNetwork
from gwrkit.distances._network.routing import Origins, Targets
from gwrkit.distances._network.snapping import Joins

#: A first guess at the radii of some places is taken from this many times the rows they need.
_FIRST_GUESS = 2.0
#: A query of fewer origins than this spends most of its time on picking out its nodes.
_FEWEST_ORIGINS = 32
#: The approximate algorithm measures in single precision to more rows than this at once.
_MANY_TARGETS = 1000
#: A search reaches this much further than asked, so that rounding loses no row that ties.
_ROUNDING = 1 + 1e-5
#: The bytes that are kept of the costs from the latest new places.
_RECENT_BYTES = 2**26


def add_legs(costs: Array, paths: Paths, A: Joins, B: Joins) -> Array:
    """Add the access legs to costs along the lines, in place. One place has none to itself."""
    costs += paths.router.legs(A)[:, None]
    costs += paths.router.legs(B)
    near = paths.router.share_a_line(A, B)
    a, b = np.nonzero(A.place[:, None] == B.place[near])
    costs[a, near[b]] = 0.0
    return costs


class _FittedRows:
    """Where paths start. The fitted rows are looked up, and only other places are joined."""

    def __init__(self, network: RoadNetwork, timed: bool, planar: Array) -> None:
        self._network, self.paths = network, network._paths(timed)
        self.joins = network._snapper.join(planar)
        self._order, self._lock = np.argsort(self.joins.place), threading.Lock()
        self._origins: Origins | None = None
        self.matrix = self.paths.learn(self.joins)
        self.recent = Cache(_RECENT_BYTES)  # the costs from new places, by place
        self.in_matrix = None if self.matrix is None else self.matrix.find(self.joins)

    def find(self, planar: Array) -> Array | None:
        return positions(self.joins.place, self._order, planar @ [1, 1j])

    def join(self, planar: Array) -> Joins:
        rows = self.find(planar)
        return self._network._snapper.join(planar) if rows is None else self.joins.take(rows)

    def origins(self, planar: Array) -> Origins:
        if self.matrix is not None or (rows := self.find(planar)) is None:
            return self.paths.router.origins(self.join(planar))
        with self._lock:
            self._origins = self._origins or self.paths.origins(self.joins)
        return self._origins.take(rows)


class NetworkIndex(Index):
    """Reads the network's matrix or, for rows too many for that, searches only nearby.

    ``planar`` turns coordinates into those of the network.
    """

    is_smooth = measures_as_it_searches = True
    fewest_points, _may_round = _FEWEST_ORIGINS, False

    def __init__(
        self,
        network: RoadNetwork,
        timed: bool,
        access: bool,
        planar: Callable[[Array], Array],
        coords: Array,
    ) -> None:
        self._settings = network, timed, access, planar, coords
        self.coords, self._planar, self._access = coords, planar, access
        self._fitted = _FittedRows(network, timed, planar(coords))
        self._rows, self._is_sparse = np.arange(len(coords)), False
        self._joins, self._router = self._fitted.joins, self._fitted.paths.router
        self.finds_neighbours = self._fitted.matrix is None

    def __reduce__(self) -> tuple[Callable[..., Index], tuple[object, ...]]:
        return _rebuilt, (self._settings, self._rows, self._may_round)

    def allow_rounding(self) -> None:
        self._may_round = True

    def embed(self, points: Array) -> Array:
        return self._planar(points)

    def thinned(self, rows: Array) -> "NetworkIndex":
        thinned = object.__new__(NetworkIndex)
        vars(thinned).update(vars(self))
        thinned.coords, thinned._rows, thinned._joins = (
            self.coords[rows],
            self._rows[rows],
            self._joins.take(rows),
        )
        thinned._is_sparse = 2 * len(rows) <= len(self._fitted.joins.line)
        for name in ("_targets", "_arrivals"):
            vars(thinned).pop(name, None)
        return thinned

    def nearest_centre(self, centres: Array, points: Array) -> Array:
        return self._router.nearest_centre(
            *(self._fitted.join(self.embed(p)) for p in (centres, points))
        )

    @cached_property
    def _targets(self) -> Targets:
        return self._router.targets(self._joins)

    @cached_property
    def _arrivals(self) -> Origins:
        """The rows as the origins of paths that are followed backwards."""
        return self._fitted.paths.backward.origins(self._joins)

    def nearest(self, points: Array, count: int) -> tuple[Rows, Array]:
        guess = int(_FIRST_GUESS * (count + len(points)))
        if not self.finds_neighbours or 2 * guess > len(self.coords):
            return EVERY_ROW, self.measure(points, EVERY_ROW)
        origins = self._fitted.origins(self.embed(points))
        at_least = self._least_distances(origins)
        rows = np.argpartition(at_least, guess)[:guess]
        distances = self._from(origins, rows)
        radius = np.partition(distances, count - 1)[:, count - 1].max()
        missed = at_least <= radius * _ROUNDING
        missed[rows] = False
        if len(more := np.flatnonzero(missed)):
            return np.r_[rows, more], np.hstack([distances, self._from(origins, more)])
        return rows, distances

    def within(self, points: Array, radius: float) -> Rows:
        if not self.finds_neighbours or np.isinf(radius):
            return EVERY_ROW
        at_least = self._least_distances(self._fitted.origins(self.embed(points)))
        return nearby_rows(at_least <= radius * _ROUNDING)

    def measure(self, points: Array, rows: Rows) -> Array:
        fitted, planar = self._fitted, self.embed(points)
        if (
            fitted.matrix is None
            or fitted.in_matrix is None
            or (own := fitted.find(planar)) is None
        ):
            if self._is_sparse and len(points) > _FEWEST_ORIGINS:
                return self._backwards(fitted.join(planar), rows)
            if fitted.matrix is not None and len(self._rows) == len(fitted.joins.line):
                return self._from_new(planar)[:, rows]
            return self._from(fitted.origins(planar), rows)
        columns = fitted.in_matrix[self._rows[rows]]
        costs = fitted.matrix.costs.take(fitted.in_matrix[own], axis=0).take(columns, axis=1)
        return self._with_legs(costs, fitted.joins.take(own), self._joins.take(rows))

    def _from_new(self, planar: Array) -> Array:
        """Measure from new places to all rows. Each term of a model will ask for the same."""
        recent, places = self._fitted.recent, (planar @ [1, 1j]).tolist()
        known = [recent.get(place) for place in places]
        if new := [i for i, costs in enumerate(known) if costs is None]:
            joins = self._fitted.join(planar[new])
            found = self._with_legs(
                self._fitted.paths.between(joins, self._joins), joins, self._joins
            )
            for i, costs in zip(new, found, strict=True):
                known[i] = costs.copy()
                recent.put(places[i], known[i], costs.nbytes)
        return np.array(known)

    def _from(self, origins: Origins, rows: Rows) -> Array:
        every = isinstance(rows, slice) and rows == EVERY_ROW
        targets = self._targets if every else self._router.targets(self._joins.take(rows))
        single = self._is_sparse or (self._may_round and len(targets.joins.line) > _MANY_TARGETS)
        costs = self._router.between(origins, targets, np.float32 if single else float)
        return self._with_legs(costs, origins.joins, targets.joins)

    def _backwards(self, joins: Joins, rows: Rows) -> Array:
        """Measure from the rows' side. A sweep is far shorter to places that lie together."""
        router, arrivals = self._fitted.paths.backward, self._arrivals.take(rows)
        costs = router.between(arrivals, router.targets(joins), np.float32)
        return self._with_legs(costs.T, joins, arrivals.joins)

    def _with_legs(self, costs: Array, A: Joins, B: Joins) -> Array:
        costs = np.ascontiguousarray(costs, dtype=float)
        return add_legs(costs, self._fitted.paths, A, B) if self._access else costs

    def _least_distances(self, origins: Origins) -> Array:
        """Return a close lower bound of the distance to each row from the nearest origin."""
        first_legs = self._router.legs(origins.joins) * self._access
        along = self._router.from_nearest(origins, first_legs, self._targets)
        return np.asarray(along + self._router.legs(self._joins) * self._access)


def _rebuilt(settings: tuple[Any, ...], rows: Array, may_round: bool) -> NetworkIndex:
    index = NetworkIndex(*settings).thinned(rows)
    index._may_round = may_round
    return index
