"""The Monte Carlo test of whether a coefficient varies."""

import numpy as np
import pytest
from sklearn.base import clone

from gwrkit import GWR
from gwrkit.distances import Anisotropic
from gwrkit.selection import variability_test
from support import UV, base_data, every_estimator, every_family, overdispersed_data, uneven_weights


def p_values(model, draws=19, **options):
    return variability_test(model, method="permutation", n_permutations=draws, **options).p_values


@every_estimator
def test_it_is_the_refitting_of_shuffled_tables(make):
    X, y = base_data(60)
    weights, model = uneven_weights(60), make(bandwidth=30)
    fitted = clone(model).fit(X, y, weights)
    rows, seed = fitted.results_._fitted.problem.rows, np.random.RandomState(0).randint(2**31 - 1)
    spreads = []
    for draw in range(20):
        source = np.arange(60)
        if draw:
            source[rows] = rows[np.random.default_rng([seed, draw]).permutation(60)]
        shuffled = X.iloc[source].assign(u=X.u.to_numpy(), v=X.v.to_numpy())
        coef = model.fit(shuffled, y[source], weights[source]).results_.params
        coef[:, 0] = coef @ [1, X.x1.mean(), X.x2.mean()]
        spreads.append(coef.std(axis=0))
    expected, found = np.mean(np.array(spreads) >= spreads[0], axis=0), p_values(fitted)
    assert np.isnan(found).tolist() == [False, False, bool(np.ptp(fitted.coef_[:, 1]) == 0)]
    assert found[~np.isnan(found)] == pytest.approx(expected[~np.isnan(found)])
    assert found[1] == 0.05


@every_estimator
@every_family
def test_it_is_seeded_whatever_the_workers(make, family):
    model = make(family=family, bandwidth=70).fit(*base_data(family=family))
    np.testing.assert_array_equal(p_values(model, 26), p_values(model, 26, n_jobs=2))


@every_estimator
@pytest.mark.parametrize(
    "options",
    [
        {"pooling": 3},
        {"robust": True, "cov_type": "robust"},
        {"algorithm": "approximate"},
        {"family": "negative_binomial"},
    ],
    ids=str,
)
def test_it_finds_the_varying_term_under_any_option(make, options):
    X, y = overdispersed_data(shape=100) if "family" in options else base_data()
    found = p_values(make(bandwidth=60, **options).fit(X, y), terms=["x1"])
    assert found[1] == 0.05
    assert np.isnan(found[[0, 2]]).all()


def test_its_size_where_nothing_varies():
    rejected = []
    for seed in range(60):
        X, _ = base_data(50, seed)
        y = X.x1 + np.random.default_rng([1, seed]).normal(size=50)
        model = GWR(coords=UV, bandwidth=30, distance=Anisotropic(2, 0)).fit(X, y)
        rejected.append(p_values(model, 9, random_state=seed) <= 0.2)
    assert np.mean(rejected) == pytest.approx(0.2, abs=0.09)  # three standard errors


def test_singular_shuffles_are_drawn_again_or_refused():
    X, y = base_data(200)
    X = X.assign(u=np.arange(200.0), v=0.0)

    def every(step, bandwidth):
        return GWR(coords=UV, bandwidth=bandwidth).fit(X.assign(x2=X.u % step == 0), y)

    assert np.isfinite(p_values(every(10, 50))).all()
    with pytest.raises(ValueError, match=r"singular.*pooling"):
        p_values(every(10, 14))
    with pytest.raises(ValueError, match="n_permutations"):
        p_values(every(10, 50), 0)
