"""Rows that tie in their place, or in every feature, are fitted alike in any order."""

import numpy as np
import pytest

from gwrkit import GWR, AutoGWR
from support import UV, assert_close, panel_data, uneven_weights, with_groups


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        AutoGWR(UV, family="poisson", absorb="year", algorithm="approximate"),
        GWR(coords=UV, family="poisson", absorb="year", errors="spatial", bandwidth=120),
    ],
    ids=["study", "field"],
)
@pytest.mark.parametrize("indicators", [["x2"], ["x1", "x2"]], ids="-".join)
def test_shuffling_rows_that_tie(model, indicators):
    X, y = panel_data(family="poisson")
    X = with_groups(X, "year").assign(**{name: X[name] > 0 for name in indicators})
    weights, order = uneven_weights(len(y)) % 3 + 1, np.random.default_rng(0).permutation(len(y))
    first = model.fit(X, y, weights).results_
    second = model.fit(X.iloc[order], y[order], weights[order]).results_
    assert_close(second.params, first.params[order], 1e-6)
    assert_close(second.std_errors, first.std_errors[order], 1e-6)
