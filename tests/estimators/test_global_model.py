"""No fit ends worse than the global model without saying so."""

import pickle
import warnings

import geopandas as gpd
import numpy as np
import pytest
import statsmodels.api as sm

import dense
from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.bandwidth import ProfileSearch
from gwrkit.distances import BestOf
from gwrkit.plotting import BandwidthProfileDisplay
from gwrkit.selection import variability_test
from support import UV, assert_close, assert_finite, base_data, every_estimator, every_family

SEED = 3  # of data in which not even chance favours a local model
SEARCHES = {
    "radius": lambda **given: GWR(adaptive=False, **given),
    "distances": lambda **given: GWR(distance=BestOf(["euclidean", "global"]), **given),
    "to_global": MixedGWR,
    "to_local": lambda **given: MixedGWR(global_terms="to_local", **given),
    "flexible": FlexibleBandwidthGWR,
    "pooled": lambda **given: FlexibleBandwidthGWR(pooling="auto", **given),
    "psdm": lambda **given: PSDMGWR(distance={"x2": "global"}, adaptive=False, **given),
}


def constant(seed, family="gaussian", n=100):
    X, rng = base_data(n, seed)[0], np.random.default_rng([seed, 2])
    eta = 0.5 * X.x1 - 0.5 * X.x2
    draws = {
        "gaussian": rng.normal(eta),
        "poisson": rng.poisson(np.exp(1 + eta)),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-eta))),
    }
    return X, draws[family].astype(float)


def messages(model, *data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*data)
    return " ".join(str(one.message) for one in caught)


@every_family
@pytest.mark.parametrize("search", SEARCHES)
def test_a_search_that_reaches_the_global_model_is_never_worse(search, family):
    for seed in range(2):
        model = SEARCHES[search](coords=UV, family=family)
        assert "global model" not in messages(model, *constant(seed, family))
        name = "cv" if search == "pooled" else "aicc"
        results = model.results_
        assert getattr(results, name) <= getattr(results.global_results, name) + 1e-9


@pytest.mark.parametrize("settings", [{}, {"robust": True}, {"algorithm": "approximate"}], ids=str)
def test_a_search_that_ends_in_the_global_model_is_a_whole_model(settings):
    X, y = constant(SEED)
    model = FlexibleBandwidthGWR(coords=UV, **settings).fit(X, y)
    assert np.isinf(model.bandwidth_).all()
    design = dense.split(X)[0]
    expected = sm.RLM(y, design, sm.robust.norms.TukeyBiweight()) if model.robust else None
    expected = (expected or sm.OLS(y, design)).fit()
    assert_close(model.results_.params[0], expected.params, 1e-4)
    assert_close(pickle.loads(pickle.dumps(model)).predict(X), expected.fittedvalues, 1e-4)
    assert_finite(model)
    assert all(len(profile) > 3 for profile in model.bandwidth_profile_)
    assert len(model.history_) == model.n_iter_
    assert np.isinf(model.results_.bandwidth_interval()).all()
    assert list(variability_test(model).p_values) == [1, 1, 1]
    assert set(model.results_.summary().tables["weights"]["bandwidth"]) == {"global"}
    curves = BandwidthProfileDisplay.from_estimator(model).curves
    assert [curve.chosen_text for curve in curves] == ["global"] * 3


def test_a_search_that_ends_in_the_global_model_keeps_its_distance(tmp_path):
    model = FlexibleBandwidthGWR(coords=UV, distance="great_circle").fit(*constant(SEED))
    assert np.isinf(model.bandwidth_).all()
    model.results_.to_file(tmp_path / "global.gpkg")
    assert gpd.read_file(tmp_path / "global.gpkg").crs == 4326


@pytest.mark.parametrize(
    "model",
    [
        GWR(),
        MixedGWR(global_terms=["x2"]),
        GWR(adaptive=False, bandwidth=ProfileSearch(bounds=(None, 0.5))),
        FlexibleBandwidthGWR(bandwidth=ProfileSearch(bounds=(None, 1.0))),
        FlexibleBandwidthGWR(strategy="marginal", candidates=[30, 60]),
    ],
    ids=repr,
)
def test_a_search_that_does_not_reach_it_warns(model):
    said = messages(model.set_params(coords=UV), *constant(SEED))
    gap = model.results_.aicc - model.results_.global_results.aicc
    assert np.isfinite(model.bandwidth_).all()
    assert f"AICc is lower by {gap:.3g}." in said
    assert "The global model is better than this one by AICc" in model.results_.summary()


@every_family
@every_estimator
def test_given_bandwidths_that_predict_worse_warn(make, family):
    model = make(bandwidth=20 if family == "binomial" else 10, family=family)
    said = messages(model, *constant(1, family, 200))
    ratio = model.results_.cv / model.results_.global_results.cv
    assert ratio > 1.1
    assert f"is {ratio:.3g} times that of the global model" in said
    assert "likely cause" in said


@every_estimator
def test_the_warning_tells_a_narrow_kernel_from_an_extreme_row(make):
    X, y = constant(0, n=400)
    assert "too narrow for these data" in messages(make(bandwidth=16), X, y)
    rare = np.where(np.arange(400) % 2, 0.0, 0.01 * X.x1)
    rare[[7, 8, 9]] = [1.0, -1.0, 1.0]
    assert "rare or extreme there" in messages(make(bandwidth=80), X.assign(x1=rare), y)


@pytest.mark.parametrize("bandwidth", [30, "aicc"])
@every_estimator
def test_a_better_model_says_nothing(make, bandwidth, base):
    model = make(bandwidth=bandwidth)
    assert messages(model, *base) == ""
    assert "global model is better" not in model.results_.summary()
