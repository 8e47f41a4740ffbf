"""The costs between places on a network, each computed once if there is room to keep them."""

import threading
from typing import NamedTuple

import numpy as np

from gwrkit._runtime import Cache, array_key, spread
from gwrkit._support.typing import Array
from gwrkit.distances._network.routing import Origins, Router, Targets, routers
from gwrkit.distances._network.snapping import Joins

#: The share of the cache that holds the matrix. The rest holds the labels of larger sets of places.
_MATRIX_SHARE = 0.75
#: The origins of one task.
_ORIGINS_A_TASK = 512
#: The bytes of an entry of a label: its cost and its node.
_LABEL_ENTRY = 12


class Matrix(NamedTuple):
    """The costs between some distinct places."""

    joins: Joins
    order: Array  # that sorts the places
    costs: Array

    @classmethod
    def empty(cls) -> "Matrix":
        none = np.empty(0, dtype=np.intp)
        return cls(Joins(none.astype(complex), none, none, none), none, np.empty((0, 0)))

    def find(self, joins: Joins) -> Array | None:
        """Return the positions of some places, or None unless it has them all."""
        return positions(self.joins.place, self.order, joins.place)


def positions(places: Array, order: Array, wanted: Array) -> Array | None:
    """Return where the ``wanted`` are among places that ``order`` sorts, or None if any is not."""
    if len(places) == 0:
        return None
    found = order[np.searchsorted(places, wanted, sorter=order) % len(places)]
    return found if (places[found] == wanted).all() else None


class Paths:
    """Costs along the lines, without access legs, with a cache of ``size`` bytes.

    It holds the whole matrix between the places that models were fitted on. That grows by the rows
    and columns of new places, so the folds of a cross-validation share it.
    """

    def __init__(self, ends: Array, costs: Array, size: float) -> None:
        self.router, self.backward = routers(ends, costs)
        self._most_places = int(np.sqrt(_MATRIX_SHARE * size / 8))
        self._origins = Cache(capacity=(1 - _MATRIX_SHARE) * size)
        self._lock = threading.Lock()
        self._matrix = Matrix.empty()

    def learn(self, joins: Joins) -> Matrix | None:
        """Return the whole matrix with some places in it, or None if they are too many."""
        distinct, first = np.unique(joins.place, return_index=True)
        if len(distinct) > self._most_places:
            return None
        with self._lock:
            new = joins.take(first[~np.isin(distinct, self._matrix.joins.place)])
            if len(new.place) + len(self._matrix.costs) > self._most_places:
                self._matrix, new = Matrix.empty(), joins.take(first)
            if len(new.place):
                self._matrix = self._extended(self._matrix, new)
            return self._matrix

    def _extended(self, old: Matrix, new: Joins) -> Matrix:
        joins = Joins(*map(np.concatenate, zip(old.joins, new, strict=True)))
        costs = self.compute(new, joins)
        if len(old.costs):
            costs = np.block([[old.costs, self.compute(old.joins, new)], [costs]])
        return Matrix(joins, np.argsort(joins.place), costs)

    def between(self, A: Joins, B: Joins) -> Array:
        """Return a new matrix of costs."""
        matrix = self._matrix
        rows, columns = matrix.find(A), matrix.find(B)
        if rows is None or columns is None:
            return self.compute(A, B)
        return matrix.costs.take(rows, axis=0).take(columns, axis=1)

    def compute(self, A: Joins, B: Joins) -> Array:
        """Return the costs without looking for them in the matrix."""
        costs = np.empty((len(A.line), len(B.line)))
        if costs.size:
            origins, targets = self.router.origins(A), self.router.targets(B)
            tasks = [slice(i, i + _ORIGINS_A_TASK) for i in range(0, len(costs), _ORIGINS_A_TASK)]
            shared = (self.router, origins, targets, costs)
            list(spread(_fill, tasks, *shared, local=True, label="Shortest paths"))
        return costs

    def origins(self, joins: Joins) -> Origins:
        """Label many places, unless that was done for another model of the same ones."""
        origins: Origins | None = self._origins.get(key := array_key(joins.place))
        if origins is None:
            origins = self.router.origins(joins)
            self._origins.put(key, origins, _LABEL_ENTRY * origins.labels.nnz)
        return origins


def _fill(rows: slice, router: Router, origins: Origins, targets: Targets, costs: Array) -> None:
    costs[rows] = router.between(origins.take(rows), targets)
