"""The grid from which wide kernel sums are interpolated.

A sum over thousands of rows changes little between nearby places. So it is computed exactly at
the nodes of a grid, and interpolated from the 3 x 3 nodes around each place. The grid's spacing
follows the kernel's radius, so the work for each row does not grow with the bandwidth. A place's
nodes depend on that place and the fitted rows alone. The grid is square in the index's plane, so
for an elliptical kernel it is turned and stretched as the kernel is.
"""

from typing import cast

import numpy as np
from scipy.sparse import csr_array

from gwrkit._typing import Array
from gwrkit.core.sums.ordering import restore, spatial_order
from gwrkit.core.sums.smoother import Purpose, Smoother
from gwrkit.core.sums.widths import exact_below, fewest_rows, usual_radii
from gwrkit.distances._index import TreeIndex

#: Grid steps across the radius of a bisquare kernel.
_STEPS = 6.0
#: The grid is made finer where a denominator's sum varies by more than this factor among the nodes.
_MOST_CHANGE = 3.0
#: And where the test finds an error of more than about this many standard errors.
_MOST_ERROR = 0.045
#: How much coarser the grid may be when its sums only rank bandwidths.
_COARSER = {Purpose.FIT: 1.0, Purpose.RUNG: 1.0, Purpose.SEARCH: 4 / 3, Purpose.SCREEN: 2.0}

#: The nine nodes of a cell, and then its corners, at which their interpolation is tested.
_CORNERS = np.array([[x, y] for x in (-0.5, 0.5) for y in (-0.5, 0.5)])
_OFFSETS = np.r_[[x + 1j * y for x in (-1, 0, 1) for y in (-1, 0, 1)], _CORNERS @ [1, 1j]]


class Grid:
    """The nodes for some points, and how to interpolate between them.

    The spacing halves or doubles from place to place, by *levels*, to follow an adaptive radius.

    Attributes
    ----------
    nodes : array of shape (nodes, 2)
        The grid nodes, and the points that are summed exactly. Refinement appends to it.
    test_columns : array of shape (n, columns)
        What ``refine`` needs the sums of.
    """

    def __init__(self, smoother: Smoother, bandwidth: float, points: Array) -> None:
        self._smoother, self._bandwidth, self._points = smoother, bandwidth, points
        self._index = cast(TreeIndex, smoother.places.index)
        self._accuracy = cast(float, smoother.places.accuracy)
        self._origin = self._index.corner
        self._refinements = 0
        self._nodes_of_point = np.zeros((len(points), 9), dtype=np.int32)
        self._shares = np.zeros((len(points), 9))
        self.nodes = np.empty((0, 2))
        columns = smoother.test_columns
        if columns is None or smoother.purpose is Purpose.SCREEN:
            columns = np.empty((smoother.places.n, 0))
        self._terms = columns.shape[1] // 2
        self._tests_corners = smoother.purpose is Purpose.FIT
        self.test_columns = columns
        if not self._tests_corners:
            self.test_columns = np.ascontiguousarray(columns[:, : self._terms])

        radius = bandwidth
        self._level: Array = np.zeros(len(points))
        if smoother.adaptive:
            radius = float(np.median(usual_radii(smoother.places, bandwidth))) or 1.0
            own = self._index.rough_radius(points, int(bandwidth))
            with np.errstate(divide="ignore"):
                self._level = np.round(np.log2(own / radius))
        steps = _STEPS * np.sqrt(self._accuracy) / _COARSER[smoother.purpose]
        self._step = radius * smoother.breadth / steps / self._index.unit_length()
        self._add_nodes(np.arange(len(points)))

    def refine(self, test_sums: Array) -> bool:
        """Move the points whose nodes disagree to a finer level, and say whether any moved."""
        terms = self._terms
        around = test_sums[self._nodes_of_cell]
        squares = around[:, :, :terms]
        poor = (squares.max(axis=1) > _MOST_CHANGE * squares.min(axis=1)).any(axis=1)
        if around.shape[2] > terms:
            exact, guess = around[:, 9:], _shares(_CORNERS) @ around[:, :9]
            errors = np.abs(coefficient_errors(exact, guess))
            poor |= (errors > _MOST_ERROR / self._accuracy).any(axis=(1, 2))
        moving = self._gridded[poor[self._cell_of_point]]
        if len(moving):
            self._refinements += 1
            self._add_nodes(moving)
        return len(moving) > 0

    def matrix(self) -> csr_array:
        """Return the matrix that takes values at the nodes to values at the points."""
        starts = np.arange(0, self._nodes_of_point.size + 1, 9, dtype=np.int32)
        entries = (self._shares.ravel(), self._nodes_of_point.ravel(), starts)
        matrix = csr_array(entries, shape=(len(self._points), len(self.nodes)))
        matrix.eliminate_zeros()
        return matrix

    def _worth_a_grid(self, which: Array) -> Array:
        """Say which points have so many rows that interpolating is cheaper than summing."""
        smoother, finer = self._smoother, 4.0**self._refinements
        if smoother.adaptive:
            return np.isfinite(self._level[which]) & (
                self._bandwidth >= finer * exact_below(smoother)
            )
        rows = int(fewest_rows(smoother.places) * finer)
        if rows > smoother.places.n:
            return np.zeros(len(which), dtype=bool)
        radius = self._bandwidth * smoother.breadth
        return self._index.rough_radius(self._points[which], rows) <= radius

    def _add_nodes(self, which: Array) -> None:
        """Give some points new nodes: nine of the grid's, or else their own place."""
        on_grid = self._worth_a_grid(which)
        self._gridded, direct = which[on_grid], which[~on_grid]
        self._cell_of_point, nodes, grid = self._locate(self._gridded)
        fresh = np.concatenate([grid, self._points[direct]])
        order = spatial_order(self._index.to_plane(fresh))
        position = len(self.nodes) + restore(np.arange(len(fresh)), order)
        self.nodes = np.concatenate([self.nodes, fresh[order]])
        self._nodes_of_cell = position[nodes]
        self._nodes_of_point[self._gridded] = self._nodes_of_cell[self._cell_of_point, :9]
        self._nodes_of_point[direct] = position[len(grid) :, None]
        self._shares[direct] = np.eye(9)[0]

    def _locate(self, which: Array) -> tuple[Array, Array, Array]:
        """Set the points' shares; return their cells, each cell's nodes, and where those lie."""
        levels = self._level[which] - self._refinements
        points = self._index.to_plane(self._points[which])
        scaled = (points - self._origin) / (self._step * 2.0 ** levels[:, None])
        centres = np.round(scaled)
        self._shares[which] = _shares(scaled - centres)

        # Spacings differ by powers of two, so the nodes that levels share are exactly equal.
        cell = np.empty(len(which), dtype=np.intp)
        offsets = _OFFSETS if self._tests_corners else _OFFSETS[:9]
        cells = np.empty((0, len(offsets)), dtype=complex)
        for level in np.unique(levels):
            members = np.flatnonzero(levels == level)
            distinct, inverse = np.unique(centres[members] @ [1, 1j], return_inverse=True)
            cell[members] = len(cells) + inverse
            cells = np.concatenate([cells, (distinct[:, None] + offsets) * 2.0**level])
        grid, nodes = np.unique(cells.ravel(), return_inverse=True)
        coords = self._origin + self._step * np.column_stack([grid.real, grid.imag])
        return cell, nodes.reshape(cells.shape), self._index.from_plane(coords)


def coefficient_errors(exact: Array, guess: Array) -> Array:
    """Return the error of each one-term coefficient, in about standard errors.

    The last axis of the sums has the test columns: the denominators, and then the numerators.
    """
    (squares, crossed), (guessed_squares, guessed) = (
        np.split(s, 2, axis=-1) for s in (exact, guess)
    )
    squares = np.maximum(squares, 1e-100)
    return np.asarray((guessed - crossed / squares * guessed_squares) / np.sqrt(squares))


def _shares(t: Array) -> Array:
    """Return the weights of quadratic interpolation at offsets ``t`` from the middle node."""
    along = np.stack([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2], axis=2)
    return np.asarray((along[:, 0, :, None] * along[:, 1, None, :]).reshape(-1, 9))
