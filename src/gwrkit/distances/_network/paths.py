"""The costs between places on a network, each computed once."""

import hashlib
import threading

import numpy as np

from gwrkit._runtime import Cache
from gwrkit._typing import Array
from gwrkit.distances._network.routing import Router
from gwrkit.distances._network.snapping import Joins, Snapper


class Paths:
    """Costs along the lines, without access legs, in two caches that share ``size`` bytes.

    One is the whole matrix between the places that models were fitted on. It grows by the rows
    and columns of new places, so the folds of a cross-validation share it. The other keeps the
    latest answers for any other places.
    """

    def __init__(self, snapper: Snapper, router: Router, size: float) -> None:
        self.snapper, self.router = snapper, router
        self._most_places = int(np.sqrt(0.75 * size / 8))
        self._blocks = Cache(capacity=0.25 * size)
        self._lock = threading.Lock()
        self._clear()

    def _clear(self) -> None:
        self._places, self._matrix = np.empty(0, dtype=complex), np.empty((0, 0))

    def learn(self, joins: Joins) -> bool:
        """Add places to the whole matrix unless they are too many, and say whether they are in."""
        distinct = np.unique(joins.place)
        if len(distinct) > self._most_places:
            return False
        with self._lock:
            places = np.union1d(self._places, distinct)
            if len(places) > self._most_places:
                self._clear()
                places = distinct
            if len(places) > len(self._places):
                self._extend(places)
        return True

    def _extend(self, places: Array) -> None:
        joins = self.snapper.join(np.column_stack([places.real, places.imag]))
        known = np.isin(places, self._places)
        old, new = np.flatnonzero(known), np.flatnonzero(~known)
        matrix = self.router.between(joins.take(new), joins)
        if len(old):
            outgoing, matrix = matrix, np.empty((len(places), len(places)))
            incoming = outgoing[:, old]
            if not self.router.symmetric:
                incoming = self.router.between(joins.take(new), joins.take(old), backward=True)
            matrix[new], matrix[np.ix_(old, new)] = outgoing, incoming.T
            matrix[np.ix_(old, old)] = self._matrix
        self._places, self._matrix = places, matrix

    def between(self, A: Joins, B: Joins, guess: float = np.inf) -> Array:
        """Return a new matrix of costs. Paths are sought up to ``guess`` first, to save time."""
        with self._lock:
            places, matrix = self._places, self._matrix
        if len(places):
            rows, columns = (np.searchsorted(places, j.place) % len(places) for j in (A, B))
            if (places[rows] == A.place).all() and (places[columns] == B.place).all():
                return matrix.take(rows, axis=0).take(columns, axis=1)
        key = tuple(hashlib.sha1(j.place.tobytes(), usedforsecurity=False).digest() for j in (A, B))
        costs: Array | None = self._blocks.get(key)
        if costs is None:
            costs = self.router.between(A, B, limit=guess)
            again = np.flatnonzero((costs > guess).any(axis=1))
            if len(again):
                costs[again] = self.router.between(A.take(again), B)
            self._blocks.put(key, costs, costs.nbytes)
        return costs.copy()
