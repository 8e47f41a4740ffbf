"""Graphs of neighbours: their diagonal, and ids of another type than the index."""

import libpysal
import numpy as np
import pytest
from libpysal.graph import Graph, read_gal
from libpysal.weights import KNN, Kernel
from scipy import sparse

from gwrkit import GWR
from support import UV, assert_close

SHUFFLED = np.random.default_rng(0).permutation(100)


def results(base, index=range(100)):
    return GWR(coords=UV, bandwidth=40).fit(base[0].set_axis(index), base[1]).results_


def nearest(base, ids):
    return KNN.from_array(base[0][UV].to_numpy(), k=4, ids=list(ids))


def test_no_row_is_its_own_neighbour(base):
    fit, kernel = results(base), Kernel(base[0][UV].to_numpy(), k=6, fixed=False)
    matrix = kernel.sparse.copy()
    weights = matrix.toarray() * (1 - np.eye(100))
    z = fit.residuals - fit.residuals.mean()
    expected = z @ (weights / weights.sum(axis=1, keepdims=True)) @ z / (z @ z)
    inverse = sparse.csr_array(weights + np.diag([np.inf] * 100))
    for graph in (kernel, Graph.from_W(kernel), matrix, matrix.tocoo(), inverse):
        assert_close(fit.morans_i(graph).statistic, expected)
    assert (matrix.diagonal() == 1).all()
    assert (kernel.sparse.diagonal() == 1).all()
    with pytest.raises(ValueError, match="No fitted row has a neighbour"):
        fit.morans_i(sparse.eye_array(100))


def test_ids_as_text_match_the_same_numbers(base, tmp_path):
    expected = results(base).morans_i(nearest(base, range(100)).sparse).statistic
    numbers, path = 1001 + SHUFFLED, str(tmp_path / "neighbours.gal")
    padded = [f"{number:05}" for number in numbers]

    def in_other_order(ids):
        return KNN.from_array(base[0][UV].to_numpy()[::-1], k=4, ids=list(ids)[::-1])

    Graph.from_W(in_other_order(numbers)).to_gal(path)
    file = libpysal.io.open(path)
    from_file = file.read()
    file.close()
    for index, graph in [
        (numbers, from_file),
        (numbers, read_gal(path)),
        (numbers.astype(float), in_other_order(padded)),
        (padded, in_other_order(numbers)),
        (range(100), in_other_order(map(str, range(100)))),
        (range(100), nearest(base, padded)),
    ]:
        assert_close(results(base, index).morans_i(graph).statistic, expected)
    with pytest.warns(UserWarning, match="taken as positions"):
        found = results(base, SHUFFLED.astype(str)).morans_i(nearest(base, range(100)))
    assert_close(found.statistic, expected)


@pytest.mark.parametrize(
    ("ids", "index", "message"),
    [
        (range(1, 101), range(2, 102), r"'1', '2', '3'.*has 101\. The ids are text.*numbers"),
        (["01", *range(1, 100)], range(1, 101), "The ids are text, and the index holds numbers"),
        (range(100), SHUFFLED, "labels or positions"),
    ],
)
def test_ids_that_cannot_be_matched(ids, index, message, base):
    with pytest.raises(ValueError, match=message):
        results(base, index).morans_i(nearest(base, map(str, ids)))
