"""The average of a local slope, against its map, a dense formula and the truth."""

import numpy as np
import pytest
from scipy import stats

import dense
from gwrkit import GWR, MGWR, AutoGWR, MixedGWR
from gwrkit.inference._averages import average_slopes
from gwrkit.selection import curvature_test
from support import UV, assert_close, base_data, every_estimator, uneven_weights

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def unevenly_spread(n, seed, shift=0.0):
    """The slope of x1 is ``3u - 1 + shift``, and x1 is five times as spread where it is lowest."""
    X, _ = base_data(n, seed)
    X["x1"] *= np.where(X.u < 0.3, 5, 1)
    slope, noise = 3 * X.u - 1 + shift, np.random.default_rng([4, seed]).normal(size=n)
    return X, (1 + slope * X.x1 - X.x2 + 0.3 * noise).to_numpy(), slope.mean()


def test_a_study_gives_the_average_of_its_map():
    X, y, truth = unevenly_spread(400, 0)
    study = AutoGWR(UV).fit(X, y)
    found = study.findings_["x1"]
    assert study.results_.global_results.params[0, 1] < 0 < truth
    assert found.estimate == pytest.approx(study.coef_[:, 0].mean())
    assert abs(found.estimate - truth) < 2 * found.std_error < 0.15
    assert found.p_effect < 1e-6


def test_an_effect_is_tested_on_the_average():
    truth = unevenly_spread(400, 1)[2]
    study = AutoGWR(UV).fit(*unevenly_spread(400, 1, -truth)[:2])
    found = study.findings_["x1"]
    assert study.results_.global_results.p_values[0, 1] < 1e-6
    assert found.effect == "varies"
    assert abs(found.estimate) < 3 * found.std_error
    ratio = abs(found.estimate) / found.std_error
    assert found.p_effect == pytest.approx(2 * stats.norm.sf(ratio), rel=0.05)


@pytest.mark.parametrize("seed", [1, 5])
def test_a_slope_that_follows_the_spread_is_no_curve(seed):
    X, y, truth = unevenly_spread(400, seed)
    straight, bent = (AutoGWR(UV).fit(X, y + bend * X.x1**2) for bend in (0, 0.02))
    assert curvature_test(straight).curves == ["x1"]
    assert straight.model_.curves == []
    assert not straight.findings_["x1"].curved
    assert abs(straight.findings_["x1"].estimate - truth) < 2 * straight.findings_["x1"].std_error
    assert bent.findings_["x1"].curved


def dense_errors(X, y, C, noise):
    """Return the errors of the slopes' averages, given the map ``C`` from y to the coefficients."""
    rest, w = np.eye(len(y)) - dense.hat(dense.split(X)[0], C), C.mean(axis=0)[1:]
    t = w @ sum(np.linalg.matrix_power(rest, k) for k in range(4))
    return np.sqrt(np.square(t) @ noise + np.square((w - t) @ y))


@every_estimator
@pytest.mark.parametrize("weights", [np.ones(100), uneven_weights()], ids=["even", "weighted"])
def test_the_error_is_that_of_the_dense_formula(make, weights):
    X, y, _ = unevenly_spread(100, 2)
    model = make(bandwidth=40).fit(X, y, weights)
    expected = dense_errors(
        X, y, dense.operator(model, X, X, weights), model.results_.sigma2 / weights
    )
    found = average_slopes(model.results_._fitted)
    assert_close(found.estimates, model.results_.params.mean(axis=0))
    for j in (1, 2):
        is_global = np.ptp(model.results_.params[:, j]) == 0
        own = model.results_.std_errors[0, j] if is_global else expected[j - 1]
        assert found.std_errors[j] == pytest.approx(own, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        GWR(degree=1, pooling=2),
        MixedGWR(global_terms=["x2"], method="two-step", degree=2),
        MGWR(degree=[0, 1, 2], pooling=[3, 0, 1], tol=1e-9),
    ],
    ids=repr,
)
def test_the_error_beside_polynomials_and_pooling(model):
    """The fit is linear in y, so its map is found by fitting one row's response at a time."""
    X, y, _ = unevenly_spread(30, 3)
    model.set_params(coords=UV, bandwidth=25)
    C = np.stack([model.fit(X, unit).results_.params for unit in np.eye(30)], axis=2)
    results = model.fit(X, y).results_
    expected = dense_errors(X, y, C, np.full(30, results.sigma2))
    assert average_slopes(results._fitted).std_errors[1] == pytest.approx(expected[0], rel=2e-3)


def test_the_approximate_algorithm_gives_the_same_error():
    X, y, _ = unevenly_spread(900, 4)
    exact, approximate = (
        average_slopes(
            MGWR(coords=UV, bandwidth=[700, 90, 400], algorithm=own).fit(X, y).results_._fitted
        ).std_errors[1:]
        for own in ("exact", "approximate")
    )
    np.testing.assert_allclose(approximate, exact, rtol=0.05)
