"""Every estimator against a dense version of its formula, and against statsmodels."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist

import dense
from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.distances import Global, Minkowski, Precomputed
from support import UV, assert_close, base_data, every_estimator

STATSMODELS = {
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "binomial": sm.families.Binomial(),
}


@pytest.mark.parametrize("n", [100, 700])
@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, 30), (False, 0.35)])
@pytest.mark.parametrize("kernel", dense.KERNELS)
def test_gwr(kernel, adaptive, bandwidth, n):
    (frame, y), (new, _) = base_data(n), base_data(20, seed=1)
    X, coords = dense.split(frame)
    C, C_at = (
        dense.gwr_operator(X, dense.weights(points, coords, bandwidth, kernel, adaptive))
        for points in (coords, new[UV])
    )
    model = GWR(coords=UV, kernel=kernel, adaptive=adaptive, bandwidth=bandwidth).fit(frame, y)
    dense.check(model, frame, y, C, C_at, new, 1e-9)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("method", ["backfit", "two-step"])
@pytest.mark.parametrize("fixed", [[2], [0], [0, 2], [1, 2]])
def test_mixed(fixed, method, center):
    (frame, y), (new, _) = base_data(), base_data(20, seed=1)
    frame["x1"] += 3
    X, coords = dense.split(frame)
    W, W_at = (dense.weights(points, coords, 30) for points in (coords, new[UV]))
    two_step = method == "two-step"
    C, C_at = (dense.mixed_operator(X, fixed, W, at, two_step, center) for at in (W, W_at))
    names = [["intercept", "x1", "x2"][j] for j in fixed]
    model = MixedGWR(coords=UV, global_terms=names, method=method, center=center, bandwidth=30)
    model.fit(frame, y)
    dense.check(model, frame, y, C, C_at, new, 1e-9)
    assert model.global_terms_ == names


@pytest.mark.parametrize("center", [True, False])
def test_psdm(center):
    (frame, y), (new, _) = base_data(), base_data(20, seed=1)
    frame["x2"] += 2
    X, coords = dense.split(frame)
    Ws, Ws_at = (
        [
            np.ones((len(points), len(coords))),
            dense.weights(points, coords, 25, metric=partial(cdist, metric="cityblock")),
            dense.weights(points, coords, 0.3, "gaussian", adaptive=False),
        ]
        for points in (coords, new[UV])
    )
    C, traces = dense.multiscale_operator(X, Ws, Ws, center)
    model = PSDMGWR(
        coords=UV,
        distance={"intercept": Global(), "x1": Minkowski(p=1)},
        kernel={"x2": "gaussian"},
        adaptive={"x2": False},
        bandwidth={"x1": 25, "x2": 0.3},
        center=center,
    ).fit(frame, y)
    dense.check(model, frame, y, C, dense.multiscale_operator(X, Ws, Ws_at, center)[0], new, 1e-6)
    assert_close(model.results_.enp_by_term, traces, 1e-6)


def test_multiscale_inference_where_no_kernel_joins_two_groups(base):
    frame, y = base
    frame.loc[:49, "u"] += 100
    X, coords = dense.split(frame)
    Ws = [dense.weights(coords, coords, k) for k in (20, 30, 40)]
    expected = dense.inference(X, y, dense.multiscale_operator(X, Ws, Ws, True)[0])
    results = FlexibleBandwidthGWR(coords=UV, bandwidth=[20, 30, 40]).fit(frame, y).results_
    assert_close(results.std_errors, expected["std_errors"], 1e-6)


def test_asymmetric_matrix_weights_by_its_rows(base):
    frame, y = base
    X, coords = dense.split(frame)
    matrix = cdist(coords, coords) * np.random.default_rng(0).uniform(1, 2, (100, 100))
    W = dense.weights(None, None, 30, metric=lambda *_: matrix)
    table = frame[["x1", "x2"]].assign(row=np.arange(100))
    model = GWR(coords="row", distance=Precomputed(matrix), bandwidth=30).fit(table, y)
    assert_close(model.results_.params, dense.gwr_operator(X, W) @ y)


@pytest.mark.parametrize("family", STATSMODELS)
@every_estimator
def test_global_terms_give_the_ordinary_model(make, family):
    frame, y = base_data(family=family)
    offset = np.linspace(-0.3, 0.3, 100)
    expected = sm.GLM(y, dense.split(frame)[0], STATSMODELS[family], offset=offset).fit(tol=1e-13)
    model = make(distance=Global(), family=family, offset="o").fit(frame.assign(o=offset), y)
    results = model.results_
    assert_close(results.params, np.tile(expected.params, (100, 1)))
    assert_close(results.std_errors, np.tile(expected.bse, (100, 1)), 1e-6)
    assert_close(model.predict(frame.assign(o=offset)), expected.fittedvalues)
    assert (results.deviance, results.enp) == pytest.approx((expected.deviance, 3))
    assert results.null_deviance == pytest.approx(expected.null_deviance)


@pytest.mark.parametrize("family", STATSMODELS)
def test_back_fitting_with_flat_kernels_gives_the_ordinary_model(family):
    frame, y = base_data(family=family)
    expected = sm.GLM(y, dense.split(frame)[0], STATSMODELS[family]).fit(tol=1e-13)
    model = FlexibleBandwidthGWR(coords=UV, kernel="boxcar", bandwidth=100, family=family)
    results = model.fit(frame, y).results_
    assert_close(results.params[0], expected.params, 1e-6)
    assert_close(results.std_errors[0], expected.bse, 1e-6)


@pytest.mark.parametrize("family", STATSMODELS)
def test_special_cases_agree(family):
    frame, y = base_data(200, family=family)
    for one, other in [
        (GWR(), MixedGWR(global_terms=[])),
        (FlexibleBandwidthGWR(), PSDMGWR(distance=["euclidean"] * 3)),
    ]:
        a, b = (m.set_params(coords=UV, family=family).fit(frame, y).results_ for m in (one, other))
        assert_close(a.params, b.params)
        assert_close(a.std_errors, b.std_errors)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_mixed_glm_satisfies_both_blocks_likelihoods(family):
    frame, y = base_data(200, family=family)
    X, coords = dense.split(frame)
    model = MixedGWR(coords=UV, global_terms=["x2"], bandwidth=90, family=family).fit(frame, y)
    params, W = model.results_.params, dense.weights(coords, coords, 90)
    for i in (0, 50, 199):
        local = sm.GLM(
            y, X[:, :2], STATSMODELS[family], X[:, 2] * params[0, 2], var_weights=W[i] + 1e-300
        )
        assert_close(params[i, :2], local.fit(tol=1e-12).params, 1e-6)
    assert abs((X[:, 2] - X[:, 2].mean()) @ model.results_.residuals) < 1e-6


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_multiscale_glm_is_the_fixed_point_of_local_scoring(family):
    frame, y = base_data(200, family=family)
    X, coords = dense.split(frame)
    model = FlexibleBandwidthGWR(coords=UV, bandwidth=[150, 70, 120], family=family).fit(frame, y)
    results, link = model.results_, STATSMODELS[family]
    v = link.variance(results.fitted)
    Ws = [dense.weights(coords, coords, k) for k in (150, 70, 120)]
    C, traces = dense.multiscale_operator(X, Ws, Ws, True, v)
    assert_close(results.params, C @ (link.link(results.fitted) + results.residuals / v), 1e-6)
    assert_close(results.std_errors, np.sqrt((C**2 / v).sum(axis=2)), 1e-6)
    assert_close(results.enp_by_term, traces, 1e-6)
