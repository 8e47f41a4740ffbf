"""Whether interpolated sums are close enough for a local polynomial.

Interpolation gives some rows a slightly negative weight. A constant hardly notices. But a
polynomial that is read far from most of its rows rests on faint differences between their moments,
which those weights can outweigh. So the test is of the information in every direction.
"""

import numpy as np

from gwrkit._support.typing import Array
from gwrkit.core.sums.monomials import by_row, monomials
from gwrkit.core.sums.smoother import Smoother

#: A direction counts as having at least this information, in rows. The fits' ridge gives them more.
_LEAST_INFORMATION = 0.05


def moment_columns(smoother: Smoother, squares: Array) -> Array:
    """Return each term's ``x²`` times the monomials. Those of the constant come first."""
    chart = smoother.places.chart
    return by_row(monomials(chart.dimensions, 2 * smoother.degree).at(chart.rows).T, squares)


def information_errors(smoother: Smoother, exact: Array, guess: Array, points: Array) -> Array:
    """Return the largest share by which a guess at the sums of those columns errs at each point."""
    chart, q = smoother.places.chart, smoother.unknowns
    paired = monomials(chart.dimensions, 2 * smoother.degree)
    both = np.stack([exact.T, guess.T - exact.T], axis=1).reshape(len(paired), -1, 2, len(points))
    paired.shift(both, chart.of(points))
    squares = both[paired.squares, :, 0].sum(axis=0) / np.maximum(both[0, :, 0], 1e-100)
    radii = np.sqrt(np.maximum(4 * squares, 1e-20))
    both /= (radii ** paired.orders[:, None, None])[:, :, None]
    information, errors = both[paired.products(q)].transpose(3, 2, 4, 0, 1)
    values, vectors = np.linalg.eigh(information)
    least = np.maximum(values, 0.0) + _LEAST_INFORMATION * smoother.peak
    whitened = vectors / np.sqrt(least)[..., None, :]
    shares = np.linalg.eigvalsh(whitened.swapaxes(-1, -2) @ errors @ whitened)
    return np.asarray(np.abs(shares).max(axis=(0, 2)))
