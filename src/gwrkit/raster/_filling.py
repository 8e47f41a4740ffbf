"""A smooth surface on every cell of a window, from exact values at as few of them as will do.

The cells are split into square tiles. A tile is *open* until the values at the middles of its sides
and at its centre are near to what its corners foretell, and an open tile is quartered. The tiles
are those of the whole raster, so the values do not depend on how it is chunked.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from gwrkit._support.typing import Array
from gwrkit.raster._layers import Window


class Surface(NamedTuple):
    """Some values that change smoothly from cell to cell."""

    exact: Callable[[Array, Array], Array]  # from rows and columns to (values, cells)
    is_near: Callable[[Array], Array]  # whether the errors of some cells are small enough
    first_step: int  # the side of the largest tiles, a power of 2
    data: Array  # the row and the column of each fitted place, as (2, places)
    most_data: int  # a tile with more of those may hide a peak between the cells that are tested

    def filled(self, window: Window) -> Array:
        """Return the values at a window's valid cells, as (values, cells)."""
        if (step := self.first_step) == 1:
            return self.exact(*window.cells())
        # A tile beside the window may give an exact value to a side that they share.
        first = np.array([window.rows[0], window.columns[0]])
        origin = (first // step - 1) * step
        shape = ((first + window.valid.shape - 1) // step + 2) * step - origin
        inside = tuple(map(slice, first - origin, first - origin + window.valid.shape))
        wanted = {1: np.zeros(shape, dtype=bool)}
        wanted[1][inside] = window.valid
        while (size := max(wanted)) < step:
            halved = wanted[size][::2] | wanted[size][1::2]
            wanted[2 * size] = halved[:, ::2] | halved[:, 1::2]
        data = self.data - origin[:, None]
        data = data[:, ((data >= 0) & (data < shape[:, None])).all(axis=0)]

        def exact(nodes: Array) -> Array:
            return self.exact(*(origin[:, None] + step * np.array(np.nonzero(nodes))))

        is_open = _with_neighbours(wanted[step])
        found = exact(nodes := _corners(is_open))
        values = np.zeros((len(found), *nodes.shape))
        values[:, nodes] = found
        while is_open.any() and step > 1:
            values, step = _doubled(values), step // 2
            (nodes := _corners(_quartered(is_open)))[::2, ::2] = False
            found, wrong = exact(nodes), np.zeros(nodes.shape, dtype=bool)
            wrong[nodes] = ~self.is_near(found - values[:, nodes])
            values[:, nodes], counts = found, np.zeros(is_open.shape, np.intp)
            np.add.at(counts, tuple(data // (2 * step)), 1)
            is_open &= _in_tile(wrong) | (counts > self.most_data)
            if step > 1:
                is_open = _quartered(is_open) & _with_neighbours(wanted[step])
        return window.at_valid(_between(values, step, *inside))


def _with_neighbours(tiles: Array) -> Array:
    return np.asarray(binary_dilation(tiles, np.ones((3, 3), dtype=bool)))


def _quartered(tiles: Array) -> Array:
    return tiles.repeat(2, axis=0).repeat(2, axis=1)


def _corners(tiles: Array) -> Array:
    """Return which nodes are a corner of some tiles."""
    padded = np.pad(tiles, 1)
    sides = padded[1:] | padded[:-1]
    return np.asarray(sides[:, 1:] | sides[:, :-1])


def _in_tile(nodes: Array) -> Array:
    """Return which tiles, of three nodes a side, have any of some nodes."""
    sides = nodes[:-1:2] | nodes[1::2] | nodes[2::2]
    return np.asarray(sides[:, :-1:2] | sides[:, 1::2] | sides[:, 2::2])


def _doubled(values: Array) -> Array:
    """Interpolate a node between each two, along the last two axes."""
    count, height, width = values.shape
    finer = np.empty((count, 2 * height - 1, 2 * width - 1))
    finer[:, ::2, ::2] = values
    finer[:, ::2, 1::2] = 0.5 * (values[:, :, 1:] + values[:, :, :-1])
    between = np.add(finer[:, 2::2], finer[:, :-1:2], out=finer[:, 1::2])
    between *= 0.5
    return finer


def _between(values: Array, step: int, rows: slice, columns: slice) -> Array:
    """Return the cells of some rows and columns, from nodes that lie ``step`` cells apart."""
    if step == 1:
        return values[:, rows, columns]
    node, beyond = np.divmod(np.r_[columns], step)
    values = values[:, rows.start // step : (rows.stop - 1) // step + 2]
    lines = values.take(node, axis=2) + np.diff(values).take(node, axis=2) * (beyond / step)
    cells = np.diff(lines, axis=1)[:, :, None] * (np.arange(step)[:, None] / step)
    cells += lines[:, :-1, None]
    first = rows.start % step
    return cells.reshape(len(values), -1, len(node))[:, first : first + rows.stop - rows.start]
