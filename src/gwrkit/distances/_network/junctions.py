"""Where lines meet: at the vertices that they share, and nowhere else."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gwrkit._support.typing import Array

#: Vertices are at one height if they are within this much, or the tolerance. Surveyed heights are
#: rougher than positions, and no road passes this closely over another.
_SAME_HEIGHT = 0.5


class Pieces(NamedTuple):
    """The parts of some lines between their junctions."""

    vertices: Array
    counts: Array  # of each piece's vertices
    ends: Array  # (pieces, 2): the nodes that each piece joins
    line: Array  # that each piece is part of


def cut_at_junctions(
    vertices: Array, heights: Array, counts: Array, tolerance: float, only_ends: bool
) -> Pieces:
    """Cut lines wherever they share a vertex. A height of NaN matches any other."""
    line, stops = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts)
    is_first, is_last = np.zeros((2, len(line)), dtype=bool)
    is_first[stops - counts] = is_last[stops - 1] = True
    is_end = is_first | is_last
    joinable = np.flatnonzero(is_end) if only_ends else np.arange(len(line))
    tree = cKDTree(vertices[joinable], balanced_tree=False, compact_nodes=False)
    a, b = joinable[tree.query_pairs(tolerance, output_type="ndarray")].T
    # Close vertices along one line are a curve, which must not shrink to a point.
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(vertices, axis=0).T))]
    apart = np.abs(along[a] - along[b])
    on_a_curve = (line[a] == line[b]) & (apart > 0) & (apart <= 2 * tolerance)
    same = ~on_a_curve & ~(np.abs(heights[a] - heights[b]) > max(_SAME_HEIGHT, tolerance))
    pairs = coo_array((np.ones(same.sum()), (a[same], b[same])), shape=(len(line),) * 2)
    node = connected_components(pairs, directed=False)[1]
    _, first, uses = np.unique(node, return_index=True, return_counts=True)

    # A vertex at which a line is cut ends one piece, and starts the next.
    is_cut = (uses[node] > 1) & ~is_end
    starts, lasts = np.flatnonzero(is_first | is_cut), np.flatnonzero(is_last | is_cut)
    ends = np.unique(node[np.column_stack([starts, lasts])], return_inverse=True)[1].reshape(-1, 2)
    moved = np.repeat(vertices[first[node]], 1 + is_cut, axis=0)
    return Pieces(moved, lasts - starts + 1, ends, line[starts])
