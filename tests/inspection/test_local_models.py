"""The answers of local models, against their dense covariance and against their own results."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.cluster import KMeans

import dense
from gwrkit import GWR, MGWR, AutoGWR, MixedGWR, VaryingCoefficients
from gwrkit.datasets import make_multiscale
from gwrkit.inspection import comparisons, predictions, slopes
from support import (
    UV,
    assert_close,
    base_data,
    every_estimator,
    exponential_covariance,
    field_data,
    panel_data,
    shocked_data,
)


def dense_errors(weights, C, design, noise):
    """Return the errors of weighted sums of ``design · coefficients``."""
    return np.sqrt(np.square(weights @ np.einsum("ij,ijk->ik", design, C)) @ noise)


@every_estimator
@pytest.mark.parametrize(
    ("n", "algorithm", "cov_type", "tol"),
    [
        (120, "exact", "classical", 2e-3),
        (120, "exact", "robust", 2e-3),
        (300, "approximate", "classical", 0.04),
    ],
)
def test_the_errors_are_those_of_the_dense_operator(make, n, algorithm, cov_type, tol):
    X, y = base_data(n)
    new = base_data(45, seed=1)[0]
    model = make(bandwidth=n // 3, algorithm=algorithm, cov_type=cov_type).fit(X, y)
    results, C = model.results_, dense.operator(model, X, new, 1.0)
    noise = np.full(n, results.sigma2)
    if cov_type == "robust":
        noise = np.square(results.residuals / (1 - results.leverage))
    district = (3 * new["u"]).astype(int).to_numpy()
    means = np.eye(3)[district].T / np.bincount(district)[:, None]
    of_x1 = np.tile([0.0, 1.0, 0.0], (len(new), 1))
    for ask, design in [
        (lambda by: slopes(model, new, "x1", by=by), of_x1),
        (lambda by: predictions(model, new, by=by), dense.split(new)[0]),
    ]:
        for found, weights in [
            (ask(None), np.eye(len(new))),
            (ask(district), means),
            (ask(district).differences(), means[[1, 2, 2]] - means[[0, 0, 1]]),
        ]:
            assert_close(found.estimate, weights @ (design * (C @ y)).sum(axis=1), tol)
            np.testing.assert_allclose(
                found.std_error, dense_errors(weights, C, design, noise), tol
            )


@every_estimator
def test_an_average_is_corrected_by_fitting_the_residuals_three_times(make):
    X, y = base_data(120)
    model = make(bandwidth=60).fit(X, y)
    C = dense.operator(model, X, X, 1.0)
    R = np.eye(len(X)) - dense.hat(dense.split(X)[0], C)
    west = (X["u"] < 0.3).to_numpy()
    plain = C[west, 1].mean(axis=0)
    corrected = plain @ sum(np.linalg.matrix_power(R, k) for k in range(4))
    sigma2, move = model.results_.sigma2, (corrected - plain) @ y
    errors = np.sqrt(
        [
            sigma2 * plain @ plain,
            max(sigma2 * corrected @ corrected, sigma2 * plain @ plain + move**2),
        ]
    )
    found = slopes(model, X, "x1", by=west)
    margins = errors * model.results_._fitted.errors.critical_value(0.05)
    centres = np.array([plain, corrected]) @ y
    assert_close(
        [found.low[1], found.high[1]], [min(centres - margins), max(centres + margins)], 1e-3
    )


@pytest.mark.parametrize(
    "model",
    [
        GWR(coords=UV, bandwidth=40),
        GWR(coords=UV, bandwidth=60, degree=1, cov_type="robust"),
        GWR(coords=UV, bandwidth=20, pooling=2, robust=True),
        GWR(coords=UV, bandwidth=50, errors="spatial", curves=["x2"]),
        MixedGWR(coords=UV, bandwidth=40, global_terms=["intercept", "x2"], method="two-step"),
        MGWR(coords=UV, bandwidth=[90, 30, 60], center=False),
        MGWR(coords=UV, bandwidth=[90, 30, 60], fit_intercept=True, degree=1),
    ],
    ids=lambda model: " ".join(repr(model).split()),
)
def test_the_slope_of_a_plain_term_is_its_coefficient_with_its_interval(model):
    X, y = base_data(120)
    results, found = model.fit(X, y).results_, slopes(model, X, "x1")
    assert_close(found.estimate, results.params[:, 1], 1e-4)
    assert_close(found.std_error, results.std_errors[:, 1], 2e-3)
    assert_close(np.c_[found.low, found.high], results.conf_int()[:, 1], 2e-3)


@every_estimator
def test_clusters_and_absorbed_effects_reach_the_slopes(make):
    X, y = panel_data()
    X = X.drop(columns="state")
    model = make(bandwidth=90, absorb=["place", "year"], cluster="place").fit(X, y)
    for j, name in [(1, "x1"), (2, "x2")]:
        found = slopes(model, X, name)
        assert_close(found.std_error, model.results_.std_errors[:, j], 0.01)
        assert_close(np.c_[found.low, found.high], model.results_.conf_int()[:, j], 0.01)


@every_estimator
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_errors_of_a_likelihood_are_those_of_its_coefficients(make, family):
    X, y = base_data(200, family=family)
    model = make(bandwidth=120, family=family).fit(X, y)
    found = slopes(model, X, "x1", scale="link")
    np.testing.assert_allclose(found.std_error, model.results_.std_errors[:, 1], rtol=0.02)


@pytest.mark.parametrize("kind", [GWR, MGWR])
def test_draws_serve_many_rows_and_repeat_exactly(kind):
    X, y = base_data(1100)
    model = kind(coords=UV, bandwidth=150, algorithm="approximate", random_state=0).fit(X, y)
    drawn, exact = predictions(model, X), predictions(model, X[:64])
    np.testing.assert_allclose(drawn.std_error[:64], exact.std_error, rtol=0.05)
    again = predictions(pickle.loads(pickle.dumps(model)).set_params(n_jobs=2), X)
    assert_close(again.low, drawn.low, 1e-6)
    with pytest.raises(ValueError, match="from 2 to 1,024 estimates, and this table has 1,100"):
        drawn.differences()


def test_a_place_beyond_a_fixed_kernel_has_the_errors_of_the_wider_one():
    X, y = base_data(150)
    model = GWR(coords=UV, adaptive=False, bandwidth=0.4).fit(X, y)
    new = X[:3].assign(u=[0.5, 1.45, 0.2])
    with pytest.warns(UserWarning, match="too few neighbours"):
        found, std = predictions(model, new), model.predict(new, return_std=True)[1]
    assert_close(found.std_error, np.sqrt(std**2 - model.results_.sigma2), 1e-6)


@pytest.fixture(scope="module", params=[AutoGWR, VaryingCoefficients])
def study(request):
    X, y = field_data(250, slope=3.0, bend=0.5)
    return request.param(UV, formula="y ~ x1 * idle + x2").fit(X.assign(y=y)), X


def test_a_studys_slopes_are_the_derivatives_of_its_predictions(study):
    model, X = study
    assert "x2" in model.curves_
    for name in ("x1", "x2", "idle"):
        above, below = (model.predict(X.assign(**{name: X[name] + h})) for h in (1e-4, -1e-4))
        assert_close(slopes(model, X, name).estimate, (above - below) / 2e-4, 1e-5)


def test_a_studys_means_have_the_errors_that_its_predictions_have(study):
    model, X = study
    new = X.assign(u=X["u"][::-1].to_numpy())
    fitted = model.results_._fitted
    expected = fitted.errors.at(model._layout.new_rows(new, model))[:, -1]
    assert np.median(np.abs(predictions(model, new).std_error / expected - 1)) < 0.05


@pytest.mark.parametrize("kind", [AutoGWR, VaryingCoefficients])
def test_a_shock_is_shared_within_a_period_and_not_between_new_ones(kind):
    X, y = shocked_data()
    X = X.drop(columns="place")
    model = kind(UV, period="year").fit(X, y)
    errors = model.results_.error_model
    row = X[:1].assign(year=2030)
    apart = comparisons(model, row, row.assign(year=2031)).std_error[0]
    assert apart >= 0.9 * np.sqrt(2 * errors.shock * errors.variance)
    assert apart <= 1.5 * np.sqrt(2 * errors.shock * errors.variance)
    assert comparisons(model, row, row.assign(x1=row["x1"] + 1)).std_error[0] < apart / 5
    assert predictions(model, X[:1]).std_error[0] < 0.6 * predictions(model, row).std_error[0]


def test_the_approximate_algorithm_keeps_the_edges_between_small_groups():
    data = make_multiscale(700, clustered=True, random_state=0)
    district = KMeans(20, n_init=1, random_state=0).fit_predict(data.X[:, -2:])
    exact, approximate = (
        slopes(
            MGWR(bandwidth=[300, 120, 300, 400, 600], algorithm=own).fit(data.X, data.y),
            data.X,
            1,
            by=district,
        )
        for own in ("exact", "approximate")
    )
    np.testing.assert_allclose(
        approximate.differences().std_error, exact.differences().std_error, rtol=0.05
    )


@pytest.mark.parametrize("kind", [AutoGWR, VaryingCoefficients])
def test_the_errors_of_a_panels_means_are_about_the_actual_ones(kind):
    rng, (place, year) = np.random.default_rng(0), np.divmod(np.arange(600), 12)
    sites = rng.uniform(size=(50, 2))
    fields = np.linalg.cholesky(exponential_covariance(sites, 0.5)) @ rng.normal(size=(50, 13))
    X = pd.DataFrame(sites[place], columns=UV).assign(year=year, x=rng.normal(size=600))
    mean = fields[place, 12] + fields[place, year] + X["x"]
    model = kind(UV, period="year").fit(X, mean + 0.3 * rng.normal(size=600))
    for by, truth in [(None, mean), ("year", mean.groupby(year).mean())]:
        found = predictions(model, X, by=by)
        ratio = np.linalg.norm(found.std_error) / np.linalg.norm(found.estimate - truth)
        assert 0.7 < ratio < 1.4


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_group_at_one_place_has_the_interval_of_its_rows(family):
    X, y = base_data(family=family)
    model = GWR(coords=UV, family=family, bandwidth=40).fit(X, y)
    rows = slopes(model, X, "x1", scale="link")
    groups = slopes(model, pd.concat([X, X]), "x1", scale="link", by=np.tile(np.arange(100), 2))
    assert_close(groups.to_frame(), rows.to_frame(), 1e-6)
    pair = slopes(model, X, "x1", scale="link", by=np.r_[0, np.arange(99)])
    assert_close(pair.std_error[1:], rows.std_error[2:], 1e-6)
