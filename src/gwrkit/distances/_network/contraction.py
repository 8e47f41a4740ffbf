"""A contraction hierarchy (Geisberger et al., 2008), built a whole round of nodes at a time.

Each round removes nodes with few neighbours, no two of them adjacent, and adds the shortcuts that
keep the distances between the rest. What is left in the end is the *core*. A cheapest path then
climbs from its start to nodes that were removed ever later, may cross the core, and descends.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gwrkit._support.typing import Array

#: The core has at most this many nodes, unless it is dense. Its distances are kept as a matrix.
_CORE = 700
#: A core of up to this many is left once a round removes less than this share of it.
_DENSE_CORE, _LEAST_REMOVED = 4000, 0.025
#: A round considers this share of the nodes: those with the fewest neighbours.
_ELIGIBLE = 0.4
#: Arcs that a detour beats are dropped whenever the arcs at a node have grown by this factor.
_GROWTH = 1.12
#: The detours that are tried at once, which bounds the memory.
_MOST_DETOURS = 2**21


class Arcs(NamedTuple):
    """Directed edges."""

    tail: Array
    head: Array
    cost: Array

    def take(self, which: Array) -> "Arcs":
        return Arcs(self.tail[which], self.head[which], self.cost[which])

    def reversed(self) -> "Arcs":
        return Arcs(self.head, self.tail, self.cost)


class Level(NamedTuple):
    """The nodes of one round, with the arcs down into them as (arcs, nodes), padded by infinity."""

    nodes: slice
    parents: Array
    costs: Array


class Hierarchy(NamedTuple):
    """The nodes are numbered from the top: the core first, and then the last round."""

    number: Array  # of each of the network's nodes
    core: Array  # the costs between the nodes of the core
    levels: list[Level]
    upward: csr_array  # the arcs from each node to those that outlasted it


def contract(arcs: Arcs, nodes: int, symmetric: bool) -> tuple[Hierarchy, Hierarchy]:
    """Return the hierarchy of a graph, and that of the graph with every arc reversed."""
    arcs, left = _cheapest(arcs, nodes), np.arange(nodes)
    ties, pruned_at = np.random.default_rng(0).permutation(nodes), 3.0
    rounds: list[tuple[Array, Arcs, Arcs]] = []  # the removed nodes, and their arcs in and out
    while (count := len(left)) > _CORE:
        if len(arcs.tail) > _GROWTH * pruned_at * count:
            arcs = _without_beaten(arcs, count)
            pruned_at = len(arcs.tail) / count
        removed = _independent(arcs, ties[left])
        if count <= _DENSE_CORE and removed.sum() < _LEAST_REMOVED * count:
            break
        into, out_of = removed[arcs.head], removed[arcs.tail]
        inward, outward = arcs.take(into), arcs.take(out_of)
        rounds.append((left[removed], _renamed(inward, left), _renamed(outward, left)))
        first, second = _consecutive(inward.head, outward.tail, count)
        costs = inward.cost[first] + outward.cost[second]
        shortcuts = Arcs(inward.tail[first], outward.head[second], costs)
        arcs = _renamed(_joined(arcs.take(~into & ~out_of), shortcuts), np.cumsum(~removed) - 1)
        left = left[~removed]
        arcs = _cheapest(arcs, len(left))
    rounds.reverse()
    number = np.argsort(np.concatenate([left, *(removed for removed, _, _ in rounds)]))
    spans = [slice(number[removed[0]], number[removed[-1]] + 1) for removed, _, _ in rounds]
    arriving = [_renamed(inward, number) for _, inward, _ in rounds]
    leaving = [_renamed(outward, number) for _, _, outward in rounds]

    def hierarchy(core: Array, down: list[Arcs], up: list[Arcs]) -> Hierarchy:
        upward = as_graph(_joined(arcs.take(left[:0]), *up), nodes)
        return Hierarchy(number, core, list(map(padded, down, spans)), upward)

    forward = hierarchy(dijkstra(as_graph(arcs, len(left))), arriving, leaving)
    if symmetric:
        return forward, forward
    down, up = ([own.reversed() for own in side] for side in (leaving, arriving))
    return forward, hierarchy(np.ascontiguousarray(forward.core.T), down, up)


def _joined(*parts: Arcs) -> Arcs:
    return Arcs(*map(np.concatenate, zip(*parts, strict=True)))


def _renamed(arcs: Arcs, names: Array) -> Arcs:
    return Arcs(names[arcs.tail], names[arcs.head], arcs.cost)


def _cheapest(arcs: Arcs, nodes: int) -> Arcs:
    """Return the cheapest arc between each two different nodes, sorted by tail and head."""
    arcs = arcs.take((arcs.tail != arcs.head) & np.isfinite(arcs.cost))
    keys = arcs.tail.astype(np.int64) * nodes + arcs.head
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    if len(first) == 0:
        return arcs
    return arcs.take(order[first])._replace(cost=np.minimum.reduceat(arcs.cost[order], first))


def as_graph(arcs: Arcs, nodes: int) -> csr_array:
    """Return the cheapest arcs as a sparse matrix, in which a cost of zero is still an arc."""
    tail, head, cost = _cheapest(arcs, nodes)
    starts = np.searchsorted(tail, np.arange(nodes + 1)).astype(np.int32)
    return csr_array((cost, head.astype(np.int32), starts), shape=(nodes, nodes))


def _consecutive(heads: Array, tails: Array, nodes: int) -> tuple[Array, Array]:
    """Return the positions of all pairs of a head and an equal tail. The tails are sorted."""
    degrees = np.bincount(tails, minlength=nodes)
    counts, starts = degrees[heads], (np.cumsum(degrees) - degrees)[heads]
    first = np.repeat(np.arange(len(heads)), counts)
    return first, np.arange(len(first)) + np.repeat(starts - np.cumsum(counts) + counts, counts)


def _without_beaten(arcs: Arcs, nodes: int) -> Arcs:
    """Drop the arcs that cost more than a path of two others."""
    keys, beaten = arcs.tail * nodes + arcs.head, np.zeros(len(arcs.tail), dtype=bool)
    step = max(_MOST_DETOURS * nodes // len(keys), 1)
    for start in range(0, len(keys), step):
        first, second = _consecutive(arcs.head[start : start + step], arcs.tail, nodes)
        first += start
        wanted = arcs.tail[first] * nodes + arcs.head[second]
        direct = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        cheaper = arcs.cost[first] + arcs.cost[second] < arcs.cost[direct]
        beaten[direct[cheaper & (keys[direct] == wanted)]] = True
    return arcs.take(~beaten)


def _independent(arcs: Arcs, ties: Array) -> Array:
    """Choose nodes with few neighbours, no two of them adjacent."""
    degree = np.maximum(*(np.bincount(end, minlength=len(ties)) for end in arcs[:2]))
    rank = degree * (ties.max() + 1) + ties
    eligible, chosen = degree <= np.quantile(degree, _ELIGIBLE), np.zeros(len(ties), dtype=bool)
    tail, head = arcs[:2]
    while eligible.any():
        rivals = eligible[tail] & eligible[head]
        tail, head = tail[rivals], head[rivals]
        won = eligible.copy()
        won[np.where(rank[tail] > rank[head], tail, head)] = False
        chosen |= won
        eligible &= ~won
        eligible[head[won[tail]]] = eligible[tail[won[head]]] = False
    return chosen


def padded(arcs: Arcs, nodes: slice) -> Level:
    """Lay out the arcs into some consecutive nodes. The padding comes from node 0."""
    tail, head, cost = arcs.take(np.argsort(arcs.head, kind="stable"))
    slot = np.arange(len(head)) - np.searchsorted(head, head)
    shape = (slot.max(initial=0) + 1, nodes.stop - nodes.start)
    parents, costs = np.zeros(shape, dtype=np.intp), np.full(shape, np.inf)
    parents[slot, head - nodes.start], costs[slot, head - nodes.start] = tail, cost
    return Level(nodes, parents, costs)
