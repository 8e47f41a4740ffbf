"""The simulations."""

from functools import partial

import numpy as np
import pytest

from gwrkit import datasets
from gwrkit.distances import NetworkDistance


@pytest.mark.parametrize(
    ("make", "noise"),
    [
        (datasets.make_flexible_scenario, None),
        (datasets.make_psdm_grid, None),
        (datasets.make_river_city, 0.5),
        (partial(datasets.make_multiscale, clustered=True), 1.0),
    ],
)
def test_the_response_follows_the_coefficients(make, noise):
    data = make(random_state=3)
    design = np.column_stack([np.ones(len(data.y)), data.X[:, :-2]])[:, -data.coef.shape[1] :]
    mean = (design * data.coef).sum(axis=1)
    assert np.std(data.y - mean) == pytest.approx(noise or mean.std() / np.sqrt(3), rel=0.1)
    np.testing.assert_array_equal(make(random_state=3, as_frame=True).X, data.X)


def test_the_river_is_a_barrier():
    network = datasets.make_river_city(10).network
    assert NetworkDistance(network).pairwise([[3000, 400]], [[3000, 600]])[0, 0] > 6000
