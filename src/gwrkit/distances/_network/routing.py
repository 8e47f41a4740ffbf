"""Shortest paths between points on the lines of a network.

Nodes with few neighbours, which include every dead end and chain, are removed round by round,
and shortcuts keep the distances between the rest. A query puts back only the nodes that lead
from its own places to what remains, and runs Dijkstra's algorithm on that small graph.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gwrkit._runtime import batch_length, progress
from gwrkit._typing import Array
from gwrkit.distances._network.snapping import Joins

_MOST_NEIGHBOURS = 5
_LEAST_REMOVED = 0.04  # of the nodes, for another round to be worth its time


class _Arcs(NamedTuple):
    tail: Array
    head: Array
    cost: Array

    def take(self, which: Array) -> "_Arcs":
        return _Arcs(self.tail[which], self.head[which], self.cost[which])


def _joined(*parts: _Arcs) -> _Arcs:
    return _Arcs(*map(np.concatenate, zip(*parts, strict=True)))


def _cheapest(arcs: _Arcs, nodes: int) -> _Arcs:
    """Return the cheapest arc between each two different nodes, sorted by tail."""
    arcs = arcs.take((arcs.tail != arcs.head) & np.isfinite(arcs.cost))
    keys = arcs.tail.astype(np.int64) * nodes + arcs.head
    order = np.argsort(keys)
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return arcs.take(order[first])._replace(cost=np.minimum.reduceat(arcs.cost[order], first))


class Router:
    """Finds the cheapest ways through a network, for one kind of cost."""

    def __init__(self, ends: Array, costs: Array) -> None:
        self._ends, self._costs, self._nodes = ends, costs, int(ends.max()) + 1
        self.symmetric = bool((costs[:, 0] == costs[:, 1]).all())
        arcs = _cheapest(_Arcs(ends.ravel(), ends[:, ::-1].ravel(), costs.ravel()), self._nodes)
        self._core = np.ones(self._nodes, dtype=bool)
        self._rounds: list[tuple[Array, Array]] = []  # the removed nodes, and their neighbours then
        retired, ties = [], np.random.default_rng(0).permutation(self._nodes)
        while self._core.sum() > 8:
            removed = self._independent(arcs, ties)
            if removed.sum() < _LEAST_REMOVED * self._core.sum():
                break
            inward, outward = arcs.take(removed[arcs.head]), arcs.take(removed[arcs.tail])
            self._rounds.append(
                (np.r_[inward.head, outward.tail], np.r_[inward.tail, outward.head])
            )
            self._core &= ~removed
            retired += [inward, outward]
            rest = arcs.take(~removed[arcs.head] & ~removed[arcs.tail])
            arcs = _cheapest(_joined(rest, _shortcuts(inward, outward)), self._nodes)
        self._arcs = _joined(arcs, *retired)

    def _independent(self, arcs: _Arcs, ties: Array) -> Array:
        """Choose nodes with few neighbours, no two of them adjacent."""
        degree = np.maximum(*(np.bincount(end, minlength=self._nodes) for end in arcs[:2]))
        rank = degree * self._nodes + ties
        eligible, chosen = (
            self._core & (degree <= _MOST_NEIGHBOURS),
            np.zeros(self._nodes, dtype=bool),
        )
        for _ in range(2):
            rivals = arcs.take(eligible[arcs.tail] & eligible[arcs.head])
            won = eligible.copy()
            won[np.where(rank[rivals.tail] > rank[rivals.head], rivals.tail, rivals.head)] = False
            chosen |= won
            eligible &= ~won
            eligible[rivals.head[won[rivals.tail]]] = eligible[rivals.tail[won[rivals.head]]] = (
                False
            )
        return chosen

    def between(self, A: Joins, B: Joins, backward: bool = False, limit: float = np.inf) -> Array:
        """Return the costs along the lines from each of ``A`` to each of ``B``.

        With ``backward``, every line is reversed. Costs above ``limit`` may come out too high.
        """
        costs = self._costs[:, ::-1] if backward else self._costs
        graph, number = self._graph(A, B, costs, backward)
        entries = number[self._ends[B.line]]
        last_part = _part(np.column_stack([B.share, 1 - B.share]), costs[B.line])
        found = np.empty((len(A.line), len(B.line)))
        first_source, step = graph.shape[0] - len(found), batch_length(16 * graph.shape[0], 128)
        starts = range(0, len(found), step)
        for start in progress(starts, "Shortest paths", delay=0 if len(starts) > 2 else 1):
            sources = np.arange(start, min(start + step, len(found)))
            reached = dijkstra(graph, indices=first_source + sources, limit=limit)
            block = np.minimum(
                *(reached.take(entries[:, e], axis=1) + last_part[:, e] for e in (0, 1))
            )
            a, b = np.nonzero(A.line[sources, None] == B.line)
            ahead = B.share[b] - A.share[sources[a]]
            direct = _part(np.abs(ahead), costs[B.line[b], (ahead < 0).astype(int)])
            block[a, b] = np.minimum(block[a, b], direct)
            found[sources] = block
        return found

    def legs(self, joins: Joins) -> Array:
        """Return the cost of each access leg, at the rate of the line that it joins."""
        return np.asarray(joins.leg * self._costs[joins.line].min(axis=1))

    def _graph(self, A: Joins, B: Joins, costs: Array, backward: bool) -> tuple[csr_array, Array]:
        """Return the graph of a query, whose last nodes are ``A``, and the nodes' numbers in it."""
        needed = self._core.copy()
        needed[self._ends[A.line]] = needed[self._ends[B.line]] = True
        for removed, neighbours in self._rounds:
            needed[neighbours[needed[removed]]] = True
        number, size = np.cumsum(needed) - 1, int(needed.sum()) + len(A.line)
        tail, head, cost = self._arcs.take(needed[self._arcs.tail] & needed[self._arcs.head])
        roads = (
            _Arcs(number[head], number[tail], cost)
            if backward
            else _Arcs(number[tail], number[head], cost)
        )
        first_part = _part(np.column_stack([A.share, 1 - A.share]), costs[A.line, ::-1])
        sources = np.repeat(np.arange(size - len(A.line), size), 2)
        arcs = _cheapest(
            _joined(roads, _Arcs(sources, number[self._ends[A.line]].ravel(), first_part.ravel())),
            size,
        )
        starts = np.searchsorted(arcs.tail, np.arange(size + 1)).astype(np.int32)
        return csr_array(
            (arcs.cost, arcs.head.astype(np.int32), starts), shape=(size, size)
        ), number


def _part(share: Array, cost: Array) -> Array:
    """Return a share of a cost. No share of a closed direction costs nothing."""
    return np.asarray(share * np.where(share == 0, 0.0, cost))


def _shortcuts(inward: _Arcs, outward: _Arcs) -> _Arcs:
    """Join each arc into a removed node with each arc out of it."""
    first, stop = (np.searchsorted(outward.tail, inward.head, side) for side in ("left", "right"))
    counts = stop - first
    into = np.repeat(np.arange(len(counts)), counts)
    out = np.arange(len(into)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    return _Arcs(inward.tail[into], outward.head[out], inward.cost[into] + outward.cost[out])
