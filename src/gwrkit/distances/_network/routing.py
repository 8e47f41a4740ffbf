"""Shortest paths between points on the lines of a network, for many origins at once.

Each origin has a *label*: the costs of climbing the hierarchy from it. A query crosses the core by
its matrix, and then sweeps down, level by level, over the nodes that lead to its targets (Delling
et al., 2011). Every step is one array operation on all the origins.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from gwrkit._runtime import batch_length
from gwrkit._support.typing import Array
from gwrkit.distances._network.contraction import Arcs, Hierarchy, Level, as_graph, contract, padded
from gwrkit.distances._network.snapping import Joins

#: The origins that climb together, and the most that are swept down together.
_ORIGINS_AT_ONCE = 128
#: The costs of a step that stay in the processor's cache.
_CACHED_COSTS = 2**17


class Origins(NamedTuple):
    """Where paths start."""

    joins: Joins
    labels: csr_array  # (origins, nodes), in which a zero that is stored is a cost

    def take(self, rows: Array | slice) -> "Origins":
        return Origins(self.joins.take(rows), self.labels[rows])


class Targets(NamedTuple):
    """Where paths end, with the part of the hierarchy that leads there, numbered from 0."""

    joins: Joins
    nodes: Array  # in rising order, and so with those of the core first
    number: Array  # each node's position among those, or -1
    levels: list[Level]
    last: Level  # from the ends of their lines to the targets themselves


class Router:
    """Finds the cheapest ways through a network, for one kind of cost, without access legs."""

    def __init__(self, hierarchy: Hierarchy, ends: Array, costs: Array) -> None:
        self._hierarchy = hierarchy
        self._ends, self._costs = self._hierarchy.number[ends], costs
        self._nodes, self._rates = len(self._hierarchy.number), costs.min(axis=1)

    def legs(self, joins: Joins) -> Array:
        """Return the cost of each access leg, at the rate of the line that it joins."""
        return np.asarray(joins.leg * self._rates[joins.line])

    def origins(self, joins: Joins) -> Origins:
        """Label some places. Those that lie together climb through the same few nodes."""
        if len(joins.line) <= _ORIGINS_AT_ONCE:
            return Origins(joins, self._climb(joins))
        order = cKDTree(np.column_stack([joins.place.real, joins.place.imag])).indices
        parts = np.array_split(order, -(-len(order) // _ORIGINS_AT_ONCE))
        labels = csr_array(vstack([self._climb(joins.take(part)) for part in parts], format="csr"))
        return Origins(joins, labels[np.argsort(order)])

    def _climb(self, joins: Joins) -> csr_array:
        upward, reached = self._hierarchy.upward, np.zeros(self._nodes, dtype=bool)
        starts, which = np.unique(self._ends[joins.line], return_inverse=True)
        frontier = starts
        while len(frontier):
            reached[frontier] = True
            heads = upward[frontier].indices
            frontier = np.unique(heads[~reached[heads]])
        nodes = np.flatnonzero(reached)
        arcs = upward[nodes]
        heads = np.searchsorted(nodes, arcs.indices).astype(np.int32)
        graph = csr_array((arcs.data, heads, arcs.indptr.astype(np.int32)), shape=(len(nodes),) * 2)
        from_ends = dijkstra(graph, indices=np.searchsorted(nodes, starts))
        to_ends = _part(
            np.column_stack([joins.share, 1 - joins.share]), self._costs[joins.line, ::-1]
        )
        first, second = which.reshape(-1, 2).T
        costs = np.minimum(from_ends[first] + to_ends[:, :1], from_ends[second] + to_ends[:, 1:])
        finite = costs < np.inf
        indptr = np.r_[0, np.cumsum(finite.sum(axis=1))].astype(np.int32)
        indices = np.broadcast_to(nodes.astype(np.int32), costs.shape)[finite]
        return csr_array((costs[finite], indices, indptr), shape=(len(costs), self._nodes))

    def targets(self, joins: Joins) -> Targets:
        """Pick out the nodes from which some places can be descended to."""
        ends, needed, picked = self._ends[joins.line], np.zeros(self._nodes, dtype=bool), []
        needed[ends] = True
        for level in reversed(self._hierarchy.levels):
            if len(own := needed[level.nodes].nonzero()[0]):
                parents = level.parents.take(own, axis=1)
                needed[parents] = True
                picked.append((parents, level.costs.take(own, axis=1)))
        nodes, number = needed.nonzero()[0], np.full(self._nodes, -1, dtype=np.int32)
        number[nodes] = np.arange(len(nodes))
        levels, start = [], int(np.searchsorted(nodes, len(self._hierarchy.core)))
        for parents, costs in reversed(picked):
            levels.append(
                Level(slice(start, start := start + costs.shape[1]), number[parents], costs)
            )
        from_ends = _part(np.column_stack([joins.share, 1 - joins.share]), self._costs[joins.line])
        last = Level(slice(0, len(ends)), number[ends.T], np.ascontiguousarray(from_ends.T))
        return Targets(joins, nodes, number, levels, last)

    def between(self, A: Origins, B: Targets, dtype: Any = float) -> Array:
        """Return the costs from each origin to each target. Single precision is faster."""
        found = np.empty((len(A.joins.line), len(B.joins.line)), dtype)
        step = batch_length(16 * (len(B.nodes) + found.shape[1]), _ORIGINS_AT_ONCE)
        for start in range(0, len(found), step):
            part = A if len(found) <= step else A.take(slice(start, start + step))
            block = found[start : start + step]
            self._descend(part.labels, B, block.T)
            self._along_one_line(part.joins, B.joins, block)
        return found

    def from_nearest(self, A: Origins, first_costs: Array, B: Targets) -> Array:
        """Return a lower bound of the cost to each target from any origin, with its first cost.

        It is exact, but for targets on the line of an origin, which get minus infinity.
        """
        labels = A.labels
        nodes, which = np.unique(labels.indices, return_inverse=True)
        costs = np.full(len(nodes), np.inf)
        np.minimum.at(costs, which, labels.data + np.repeat(first_costs, np.diff(labels.indptr)))
        found = np.empty(len(B.joins.line))
        self._descend(
            csr_array((costs, nodes, [0, len(nodes)]), (1, self._nodes)), B, found[:, None]
        )
        found[self.share_a_line(A.joins, B.joins)] = -np.inf
        return found

    def nearest_centre(self, centres: Joins, places: Joins) -> Array:
        """Return the position of about the nearest centre to each place, in either direction."""
        starts, first = np.unique(self._nearer_end(centres), return_index=True)
        _, _, sources = dijkstra(
            self._two_way, indices=starts, min_only=True, return_predecessors=True
        )
        return np.asarray(first[np.searchsorted(starts, sources[self._nearer_end(places)])])

    def _nearer_end(self, joins: Joins) -> Array:
        return np.asarray(self._ends[joins.line, (joins.share > 0.5).astype(int)])

    @cached_property
    def _two_way(self) -> csr_array:
        arcs = Arcs(self._ends.ravel(), self._ends[:, ::-1].ravel(), np.repeat(self._rates, 2))
        return as_graph(arcs, self._nodes)

    def _descend(self, labels: csr_array, B: Targets, out: Array) -> None:
        """Write the costs from some labelled origins into ``out``, as (targets, origins)."""
        count, core = labels.shape[0], self._hierarchy.core
        origin, nodes = np.repeat(np.arange(count), np.diff(labels.indptr)), labels.indices
        costs = np.full((len(B.nodes), count), np.inf, out.dtype)
        wanted = (position := B.number[nodes]) >= 0
        costs[position[wanted], origin[wanted]] = labels.data[wanted]

        in_core, exits = nodes < len(core), B.nodes[: np.searchsorted(B.nodes, len(core))]
        if in_core.any() and len(exits):
            is_entry = np.bincount(nodes[in_core]) > 0
            entries, entry = is_entry.nonzero()[0], (np.cumsum(is_entry) - 1)[nodes[in_core]]
            crossing = padded(Arcs(entry, origin[in_core], labels.data[in_core]), slice(0, count))
            across = core[entries].take(exits, axis=1).astype(out.dtype, copy=False)
            _relax(across, crossing, costs[: len(exits)].T)
        for level in B.levels:
            _relax(costs, level, costs[level.nodes])
        _relax(costs, B.last, out, replace=True)

    def share_a_line(self, A: Joins, B: Joins) -> Array:
        """Return the positions of those of ``B`` that are on the line of any of ``A``."""
        used = np.zeros(len(self._ends), dtype=bool)
        used[A.line] = True
        return used[B.line].nonzero()[0]

    def _along_one_line(self, A: Joins, B: Joins, costs: Array) -> None:
        """Lower the costs between places on one line, whose path may pass no node."""
        near = self.share_a_line(A, B)
        a, b = np.nonzero(A.line[:, None] == B.line[near])
        ahead = B.share[b := near[b]] - A.share[a]
        direct = _part(np.abs(ahead), self._costs[B.line[b], (ahead < 0).astype(int)])
        costs[a, b] = np.minimum(costs[a, b], direct)


def routers(ends: Array, costs: Array) -> tuple[Router, Router]:
    """Return the router of some lines, and one for which every line is reversed."""
    arcs = Arcs(ends.ravel(), ends[:, ::-1].ravel(), costs.ravel())
    forward, backward = contract(arcs, int(ends.max()) + 1, (costs[:, 0] == costs[:, 1]).all())
    router = Router(forward, ends, costs)
    return router, router if backward is forward else Router(backward, ends, costs[:, ::-1])


def _relax(known: Array, level: Level, out: Array, replace: bool = False) -> None:
    """Lower each row of ``out`` to the least of its parents' ``known`` rows plus their arcs."""
    parents, costs = level.parents, level.costs.astype(out.dtype, copy=False)
    step = max(_CACHED_COSTS // (len(parents) * known.shape[1]), 1)
    for start in range(0, len(out), step):
        part = slice(start, start + step)
        through = known.take(parents[:, part], axis=0)
        through += costs[:, part, None]
        if replace:
            out[part] = np.minimum.reduce(through)
        else:
            np.minimum(out[part], np.minimum.reduce(through), out=out[part])


def _part(share: Array, cost: Array) -> Array:
    """Return a share of a cost. No share of a closed direction costs nothing."""
    return np.asarray(share * np.where(share == 0, 0.0, cost))
