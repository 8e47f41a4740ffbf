"""Prediction at new places."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from support import UV, assert_close, base_data, every_estimator


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@every_estimator
def test_the_training_rows_give_the_fit(make, family):
    X, y = base_data(150, family=family)
    model = make(family=family).fit(X, y)
    assert_close(model.predict(X), model.results_.fitted, 1e-7)
    assert_close(model.coef_at(X), model.results_.params, 1e-7)


@every_estimator
def test_prediction_is_by_row_and_changes_nothing(make, base):
    model, (new, _) = make().fit(*base), base_data(450, seed=1)
    model.results_.summary()  # whose statistics are kept, and stored
    stored = pickle.dumps(model)
    mean, std = model.predict(new, return_std=True)
    assert_close(np.ravel(model.predict(new[7:8], return_std=True)), [mean[7], std[7]])
    np.testing.assert_array_equal(model.predict(new), mean)
    assert pickle.dumps(model) == stored


@every_estimator
def test_coefficients_need_only_the_coordinates(make, base):
    X, y = base
    model = make().fit(X, y)
    for places in (X[["v", "u"]], X[UV].to_numpy(), X.assign(x1=np.nan), X.to_numpy()):
        assert_close(model.coef_at(places), model.results_.params)


@every_estimator
def test_places_out_of_reach_get_a_fallback(make, base):
    X, y = base
    model = make(adaptive=False, bandwidth=0.4).fit(X, y)
    new = X[:5].assign(u=[0.5, 9, 0.5, 9, 0.5])
    with pytest.warns(UserWarning, match=r"At 2 places \(rows 1, 3\)"):
        mean, std = model.predict(new, return_std=True)
    assert np.isfinite([mean, std]).all()
    assert_close(mean[::2], model.predict(new[::2]))


def test_the_fallback_is_an_adaptive_kernel_of_ten_rows_a_term(base):
    far = base[0][:1].assign(u=9.0)
    with pytest.warns(UserWarning, match="too few neighbours"):
        fallback = GWR(coords=UV, adaptive=False, bandwidth=0.4).fit(*base).coef_at(far)
    assert_close(fallback, GWR(coords=UV, bandwidth=30).fit(*base).coef_at(far))


@pytest.mark.parametrize("algorithm", ["exact", "approximate"])
@pytest.mark.parametrize(
    "model",
    [
        GWR(bandwidth=700),
        GWR(bandwidth=0.3, adaptive=False, kernel="gaussian"),
        GWR(bandwidth=600, family="binomial"),
        MixedGWR(bandwidth=60, global_terms=["x3"]),
        FlexibleBandwidthGWR(bandwidth=[500, 60, 900, 1000, 1000]),
        GWR(bandwidth=80, pooling=3),
        GWR(bandwidth=600, pooling=3, family="binomial"),
        MixedGWR(bandwidth=600, global_terms=["x3"], pooling=3),
        FlexibleBandwidthGWR(bandwidth=[500, 60, 900, np.inf, 1000], pooling=[3, 1, 0, 0, 10]),
    ],
    ids=repr,
)
def test_one_row_is_predicted_as_it_is_among_many(model, algorithm, towns):
    X, y = towns[0], towns[1] > 0 if model.family == "binomial" else towns[1]
    model = clone(model).set_params(algorithm=algorithm).fit(X[::2], y[::2])
    many = model.predict(X[1::2])[::50]
    for _ in range(2):  # the second time from what was remembered
        assert_close([model.predict(row[None])[0] for row in X[1::100]], many, 1e-6)


def test_a_service_gets_the_same_predictions_once_all_nodes_are_summed(towns):
    X, y = towns
    model = GWR(bandwidth=450, algorithm="approximate").fit(X[::2], y[::2])
    singly = [model.predict(row[None])[0] for row in X[1::10]]
    assert_close(singly, model.predict(X[1::10]), 1e-6)
