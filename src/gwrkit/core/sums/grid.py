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
from gwrkit.distances._index import TreeIndex
from gwrkit.kernels import _half_width

#: Grid steps across the radius of a bisquare kernel.
_STEPS = 6.0
#: A kernel with fewer rows than this is summed exactly, which then costs no more.
_FEWEST_ROWS = 400.0
#: An adaptive radius over fewer rows than this is too jagged to interpolate.
_FEWEST_FOR_RADIUS = 200.0
#: The grid is made finer where a denominator's sum varies by more than this factor among the nodes.
_MOST_CHANGE = 3.0
#: And where the test finds an error of more than about this many standard errors.
_MOST_ERROR = 0.045
#: How much coarser the grid may be when its sums only rank bandwidths.
_COARSER = {Purpose.FIT: 1.0, Purpose.RUNG: 1.0, Purpose.SEARCH: 4 / 3, Purpose.SCREEN: 2.0}
#: A typical radius is taken from about this many rows, and a typical count from this many.
_RADIUS_SAMPLE, _COUNT_SAMPLE = 64, 32

#: The share of its radius at which a bisquare kernel has fallen to a half.
_BISQUARE_HALF_WIDTH = 0.541
#: The nine nodes of a cell, and then its corners, at which their interpolation is tested.
_CORNERS = np.array([[x, y] for x in (-0.5, 0.5) for y in (-0.5, 0.5)])
_OFFSETS = np.r_[[x + 1j * y for x in (-1, 0, 1) for y in (-1, 0, 1)], _CORNERS @ [1, 1j]]


def exact_below(smoother: Smoother) -> float:
    """Return the neighbour count from which an adaptive kernel's sums are interpolated."""
    if not smoother.interpolates:
        return np.inf
    rows = max(_FEWEST_ROWS / breadth(smoother) ** 2, _FEWEST_FOR_RADIUS)
    return rows * cast(float, smoother.places.accuracy)


def gridded_from(smoother: Smoother) -> float:
    """Return the bandwidth from which the sums at most places are interpolated."""
    if smoother.adaptive:
        return exact_below(smoother)
    places, rows = smoother.places, _FEWEST_ROWS * cast(float, smoother.places.accuracy)
    sample = places.coords[:: max(places.n // _RADIUS_SAMPLE, 1)]
    radii = cast(TreeIndex, places.index).rough_radius(sample, int(rows))
    return float(np.quantile(radii, 0.25)) / breadth(smoother)


def usual_count(smoother: Smoother, radius: float) -> float:
    """Return how many rows lie within a radius of a typical row."""
    index = cast(TreeIndex, smoother.places.index)
    sample = index.embedded[:: max(smoother.places.n // _COUNT_SAMPLE, 1)]
    counts = index.tree.query_ball_point(
        sample, index.to_norm(radius), p=index.tree_p, return_length=True
    )
    return float(np.median(counts))


def breadth(smoother: Smoother) -> float:
    """Return the radius of the bisquare kernel that is about as smooth, in radii."""
    return _half_width(smoother.kernel) / _BISQUARE_HALF_WIDTH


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
        self._origin = self._index.to_plane(smoother.places.coords).min(axis=0)
        self._refinements = 0
        self._nodes_of_point = np.zeros((len(points), 9), dtype=np.int32)
        self._shares = np.zeros((len(points), 9))
        self.nodes = np.empty((0, 2))
        columns = smoother.test_columns
        if columns is None or smoother.purpose is Purpose.SCREEN:
            columns = np.empty((smoother.places.n, 0))
        self._terms = columns.shape[1] // 2
        self._tests_corners = smoother.purpose is Purpose.FIT
        self.test_columns = columns if self._tests_corners else columns[:, : self._terms]

        radius = bandwidth
        self._level: Array = np.zeros(len(points))
        if smoother.adaptive:
            coords = smoother.places.coords
            usual = self._index.rough_radius(
                coords[:: max(len(coords) // _RADIUS_SAMPLE, 1)], int(bandwidth)
            )
            radius = float(np.median(usual)) or 1.0
            own = self._index.rough_radius(points, int(bandwidth))
            with np.errstate(divide="ignore"):
                self._level = np.round(np.log2(own / radius))
        steps = _STEPS * np.sqrt(self._accuracy) / _COARSER[smoother.purpose]
        self._step = radius * breadth(smoother) / steps / self._index.unit_length()
        self._add_nodes(np.arange(len(points)))

    def refine(self, test_sums: Array) -> bool:
        """Move the points whose nodes disagree to a finer level, and say whether any moved."""
        terms = self._terms
        around = test_sums[self._nodes_of_cell]
        squares = around[:, :, :terms]
        poor = (squares.max(axis=1) > _MOST_CHANGE * squares.min(axis=1)).any(axis=1)
        if around.shape[2] > terms:
            exact, guess = around[:, 9:], _shares(_CORNERS) @ around[:, :9]
            # The error of each one-term coefficient, times its denominator.
            size = np.maximum(exact[:, :, :terms], 1e-300)
            error = guess[:, :, terms:] - exact[:, :, terms:] / size * guess[:, :, :terms]
            poor |= (np.abs(error) > _MOST_ERROR / self._accuracy * np.sqrt(size)).any(axis=(1, 2))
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
        rows = int(_FEWEST_ROWS * self._accuracy * finer)
        if rows > smoother.places.n:
            return np.zeros(len(which), dtype=bool)
        radius = self._bandwidth * breadth(smoother)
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


def _shares(t: Array) -> Array:
    """Return the weights of quadratic interpolation at offsets ``t`` from the middle node."""
    along = np.stack([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2], axis=2)
    return np.asarray((along[:, 0, :, None] * along[:, 1, None, :]).reshape(-1, 9))
