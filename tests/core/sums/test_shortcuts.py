"""The quick forms of weights, each against weights that are written out in full."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from gwrkit._runtime import Cache
from gwrkit.core.sums import (
    BinnedWeights,
    Places,
    Smoother,
    Weights,
    all_sums,
    spatial_order,
    tabulate,
)
from gwrkit.core.sums.proxies import Proxies
from gwrkit.datasets import make_multiscale
from gwrkit.distances import Anisotropic, Euclidean, GreatCircle, Minkowski
from gwrkit.kernels import Bisquare, Exponential, Gaussian, Tricube
from support import assert_close

ROWS = 9000
SOME = slice(None, None, 45)


def towns(n=ROWS, seed=0):
    coords = make_multiscale(n, clustered=True, random_state=seed).X[:, -2:]
    return coords[spatial_order(coords)]


def smoother_of(coords, x, kernel=None, adaptive=True, distance=None, accuracy=1.0):
    places = Places(distance or Euclidean(), coords, Cache(2**28), accuracy)
    tested = np.column_stack([x * x, x * np.random.default_rng(1).normal(size=len(x))])
    return Smoother(places, kernel or Bisquare(), adaptive, 1, tested)


def full_weights(smoother, bandwidth, rows=SOME):
    coords = smoother.places.coords
    distances = smoother.places.distance.pairwise(coords[rows], coords)
    radii = np.sort(distances)[:, [int(bandwidth) - 1]] if smoother.adaptive else bandwidth
    return smoother.kernel(distances / radii)


def errors(weights, smoother, bandwidth):
    """Return the errors of a one-term coefficient in standard errors, and of those as shares."""
    W, Z = full_weights(smoother, bandwidth), smoother.test_columns
    (squares, crossed), ours = (W @ Z).T, weights.sums(Z)[SOME]
    known = squares > 0
    std = np.sqrt(W**2 @ Z[:, 0])[known] / squares[known]
    assert (ours[known, 0] > 0).all()
    coef = ours[known, 1] / ours[known, 0] - crossed[known] / squares[known]
    our_std = np.sqrt(weights.sums(Z[:, :1], power=2)[SOME][known, 0]) / ours[known, 0]
    return np.abs(coef) / std, np.abs(our_std / std - 1)


@pytest.mark.parametrize(
    ("bandwidth", "options"),
    [
        (1000, {}),
        (4000, {}),
        (ROWS, {}),
        (2000, {"kernel": Tricube()}),
        (600, {"kernel": Gaussian()}),
        (2000, {"kernel": Exponential()}),
        (0.3, {"adaptive": False}),
        (0.15, {"adaptive": False, "kernel": Gaussian()}),
        (2000, {"distance": Minkowski(p=1)}),
        (2000, {"distance": GreatCircle()}),
        (2000, {"distance": Anisotropic(4, 0.5)}),
    ],
    ids=str,
)
def test_compressed_weights_are_close(bandwidth, options):
    x = np.random.default_rng(0).normal(size=ROWS)
    smoother = smoother_of(towns(), x, **options)
    weights = Weights(smoother, bandwidth).compress(x * x)
    assert weights.is_compressed
    coef, std = errors(weights, smoother, bandwidth)
    # The grid is not tested for kinks, which Manhattan distance has. A fit ends on one that is.
    allowance = 2 if smoother.places.index.p == 1 else 1
    assert np.quantile(coef, 0.9) < 0.05 * allowance
    assert np.quantile(std, 0.9) < 0.02 * allowance


@pytest.mark.parametrize("column", ["in one corner", "with a huge value"])
def test_rows_that_outweigh_the_rest_are_not_left_to_proxies(column):
    coords, x = towns(), np.random.default_rng(0).normal(size=ROWS)
    if column == "in one corner":
        x = 1.0 * (coords.sum(axis=1) > 1.2)
    else:
        x[ROWS // 3] = 1e4
    smoother = smoother_of(coords, x)
    weights = Weights(smoother, 1500).compress(x * x)
    assert np.quantile(errors(weights, smoother, 1500)[0], 0.9) < 0.05
    unreached = full_weights(smoother, 1500) @ (x * x) == 0
    assert not weights.sums((x * x)[:, None])[SOME][unreached].any()


def test_proxies_give_every_quadratic():
    def quadratic(points):
        return 1 + points @ [2, -3] + (points @ [1, 2]) * (points @ [3, -1])

    coords = np.repeat(towns(ROWS // 3), 3, axis=0)
    coords[:2000, 1] = 0.5  # bins on a line
    coords = coords[spatial_order(coords)]
    proxies = Proxies(smoother_of(coords, np.ones(ROWS)), 4000)
    assert len(proxies.index.coords) < ROWS / 3
    assert_close(proxies.shares @ quadratic(proxies.index.coords), quadratic(coords))


@pytest.mark.parametrize("count", [2, 37, 300])
def test_stacked_weights_are_exact(count):
    x = np.random.default_rng(0).normal(size=ROWS)
    smoother = smoother_of(towns(), x)
    weights, W = Weights(smoother, count).compress(x * x), full_weights(smoother, count)
    for power in (1, 2):
        Z = smoother.test_columns
        assert_close(weights.sums(Z, power)[SOME], W**power @ Z, 1e-6)


@pytest.mark.parametrize("count", [40, 700, 5000])
def test_binned_weights_are_roughly_right_and_the_same_from_ranks(count):
    x = np.random.default_rng(0).normal(size=ROWS)
    smoother = smoother_of(towns(), x)
    weights, Z = BinnedWeights(smoother, count), smoother.test_columns
    assert np.median(errors(weights, smoother, count)[0]) < 0.2
    coarse = weights._bins.smoother(smoother)
    all_sums(coarse, np.array([360.0]), np.ones((coarse.places.n, 1)), repeated=True)
    from_ranks = BinnedWeights(smoother, count, keep=True)
    assert from_ranks._sparse
    assert_close(from_ranks.sums(Z), weights.sums(Z), 1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(400, ROWS), st.sampled_from([1.0, 2.0, 3.0]), st.sampled_from([2, 6]))
def test_balls_of_rows_hold_every_neighbour(count, p, digits):
    coords = towns().round(digits)  # of which two make many ties
    points = np.r_[coords[count - 20 : count], [[3.0, -1.0]]]
    rows = np.arange(ROWS)[Minkowski(p=p)._index(coords).around(points, count)]
    distances = cdist(points, coords, "minkowski", p=p)
    needed = (distances <= np.sort(distances)[:, [count - 1]]).any(axis=0)
    assert np.isin(np.flatnonzero(needed), rows).all()


@pytest.mark.parametrize("kernel", [Bisquare(), Gaussian()], ids=str)
@pytest.mark.parametrize("count", [4, 30, 600])
def test_a_table_of_distances_changes_no_weight(kernel, count):
    coords = towns(600).round(2)
    smoother = Smoother(Places(Euclidean(), coords, Cache(2**28)), kernel, True, n_terms=3)
    expected = Weights(smoother, count).sums(np.eye(600))
    tabulate(smoother.places)
    assert_close(Weights(smoother, count).sums(np.eye(600)), expected, 1e-12)
