"""The answers of global models, against statsmodels and against dense universal kriging."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.spatial.distance import cdist

from gwrkit import GWR
from gwrkit.inspection import comparisons, predictions, slopes
from support import UV, assert_close, base_data, field_data, panel_data, uneven_weights

FAMILIES = {"poisson": sm.families.Poisson(), "binomial": sm.families.Binomial()}


def ordinary(**settings):
    return GWR(coords=UV, distance="global", **settings)


def assert_agrees(found, estimate, error, ends=None, tol=1e-6):
    assert_close(found.estimate, np.ravel(estimate), tol)
    assert_close(found.std_error, np.ravel(error), tol)
    if ends is not None:
        assert_close(np.column_stack([found.low, found.high]), ends, tol)


@pytest.fixture(scope="module")
def sales():
    X, y = base_data(120)
    rng = np.random.default_rng(1)
    more = {"area": np.exp(X["x2"] / 2), "wall": rng.choice(["brick", "stone", "wood"], len(X))}
    return X.assign(y=y, price=np.exp(y / 4), district=(3 * X["u"]).astype(int), **more)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("cov_type", "theirs"), [("classical", "nonrobust"), ("robust", "HC3")])
def test_slopes_through_a_formula_are_contrasts_of_the_coefficients(
    sales, cov_type, theirs, weighted
):
    w = uneven_weights(len(sales)) if weighted else np.ones(len(sales))
    formula = "y ~ np.log(area) * x1 + I(area**2)"
    model = ordinary(formula=formula, cov_type=cov_type).fit(sales, sample_weight=w)
    reference = smf.wls(formula, sales, weights=w).fit(cov_type=theirs, use_t=True)
    area, zero = sales["area"], 0 * sales["area"]
    rows = np.column_stack([zero, 1 / area, zero, sales["x1"] / area, 2 * area])
    means = pd.DataFrame(rows).groupby(sales["district"]).mean().to_numpy()
    by_district = slopes(model, sales, "area", by="district")
    for found, contrasts in [
        (slopes(model, sales, "area"), rows),
        (by_district, means),
        (by_district.differences(), means[[1, 2, 2]] - means[[0, 0, 1]]),
    ]:
        test = reference.t_test(contrasts)
        assert_agrees(found, test.effect, test.sd, test.conf_int())


def test_clustered_errors_are_those_of_the_clusters(sales):
    sales = sales.assign(street=np.arange(len(sales)) % 15)
    model = ordinary(formula="y ~ x1 * x2", cluster="street").fit(sales)
    settings = {"groups": sales["street"], "use_correction": False}
    reference = smf.ols("y ~ x1 * x2", sales).fit(cov_type="cluster", cov_kwds=settings, use_t=True)
    test = reference.t_test([[0, 1, 0, sales["x2"].mean()]])
    assert_agrees(slopes(model, sales, "x1", by=True), test.effect, test.sd, test.conf_int())


def test_levels_of_a_category_and_percentages_of_a_logged_response(sales):
    model = ordinary(formula="log(price) ~ C(wall) * x1").fit(sales)
    reference = smf.ols("np.log(price) ~ C(wall) * x1", sales).fit()
    test = reference.t_test([[0, -1, 1, 0, -sales["x1"].mean(), sales["x1"].mean()]])
    options = {"by": True, "step": ("stone", "wood")}
    assert_agrees(slopes(model, sales, "wall", **options), test.effect, test.sd, test.conf_int())
    ratio = np.exp(test.effect)
    percent = slopes(model, sales, "wall", scale="percent", **options)
    assert_agrees(
        percent, 100 * (ratio - 1), 100 * ratio * test.sd, 100 * np.expm1(test.conf_int())
    )
    changed = comparisons(model, sales.assign(wall="stone"), sales.assign(wall="wood"), by=True)
    assert_agrees(changed, test.effect, test.sd, test.conf_int())


@pytest.mark.parametrize("response", ["log10(price)", "np.log2(price)", "I(log(price, 3))"])
def test_the_base_of_a_log_changes_nothing_in_the_readers_units(sales, response):
    natural, other = (
        ordinary(formula=f"{own} ~ x1").fit(sales) for own in ("log(price)", response)
    )
    for scale in ("percent", "ratio", "original"):
        expected, found = (slopes(own, sales, "x1", scale=scale) for own in (natural, other))
        assert_agrees(
            found, expected.estimate, expected.std_error, np.c_[expected.low, expected.high]
        )
        assert repr(found).splitlines()[0] == repr(expected).splitlines()[0]


def test_predictions_of_least_squares(sales):
    model = ordinary(formula="log(price) ~ x1 + C(wall)").fit(sales[:100])
    theirs = smf.ols("np.log(price) ~ x1 + C(wall)", sales[:100]).fit().get_prediction(sales[100:])
    found = predictions(model, sales[100:], alpha=0.2)
    assert_agrees(found, theirs.predicted_mean, theirs.se_mean, theirs.conf_int(alpha=0.2))
    typical = predictions(model, sales[100:], scale="original")
    assert_close(np.c_[typical.low, typical.high], np.exp(theirs.conf_int()), 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_predictions_marginal_effects_and_ratios_of_a_glm(family):
    X, y = base_data(200, family=family)
    design = sm.add_constant(X[["x1", "x2"]])
    model = ordinary(family=family).fit(X, y)
    reference = sm.GLM(y, design, FAMILIES[family]).fit(tol=1e-12)
    theirs = reference.get_prediction(design)
    assert_agrees(predictions(model, X), theirs.predicted_mean, theirs.se_mean, theirs.conf_int())
    discrete = (sm.Poisson if family == "poisson" else sm.Logit)(y, design).fit(disp=0)
    effects = discrete.get_margeff()
    found = slopes(model, X, "x2", by=True)
    assert_agrees(found, effects.margeff[1], effects.margeff_se[1], effects.conf_int()[1:])
    test = reference.t_test([[0, X["x1"].std(), 0]])
    ratio = slopes(model, X, "x1", by=True, step="sd", scale="ratio")
    assert_agrees(
        ratio, np.exp(test.effect), np.exp(test.effect) * test.sd, np.exp(test.conf_int())
    )
    assert_close(ratio.exceeds(1.0), np.ravel(1 - test.pvalue / 2), 1e-6)


def test_rates_and_relative_risks_of_groups_are_ratios_of_totals():
    X, y = base_data(200, family="poisson")
    X, west = X.assign(people=uneven_weights(200)), (X["u"] < 0.5).to_numpy()
    model = ordinary(family="poisson", exposure="people").fit(X, y)
    design = sm.add_constant(X[["x1", "x2"]]).to_numpy()
    reference = sm.GLM(y, design, FAMILIES["poisson"], exposure=X["people"]).fit(tol=1e-12)
    groups = np.array([~west, west]) / [[X["people"][~west].sum()], [X["people"][west].sum()]]
    gradient = groups * reference.mu @ design
    errors = np.sqrt(np.diag(gradient @ reference.cov_params() @ gradient.T))
    assert_agrees(predictions(model, X, by=west, scale="rate"), groups @ reference.mu, errors)
    overall = y.sum() / X["people"].sum()
    risks = predictions(model, X, by=west, scale="relative_risk")
    assert_agrees(risks, groups @ reference.mu / overall, errors / overall)
    by_row = predictions(model, X, scale="relative_risk")
    assert_close(by_row.estimate, model.results_.relative_risk())


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("absorb", [["place"], ["place", "year"]])
def test_absorbed_effects_have_the_errors_of_indicators(absorb, fit_intercept):
    X, y = panel_data()
    model = ordinary(absorb=absorb, fit_intercept=fit_intercept).fit(
        X[["x1", "x2", *UV, *absorb]], y
    )
    terms = " + ".join(f"C({name})" for name in absorb)
    reference = smf.ols(f"y ~ x1 + x2 + {terms}", X.assign(y=y)).fit()
    means = pd.DataFrame(reference.model.exog).groupby(X["state"]).mean().to_numpy()
    for by, contrasts in [(None, reference.model.exog), ("state", means)]:
        test = reference.t_test(contrasts)
        assert_agrees(predictions(model, X, by=by), test.effect, test.sd, tol=1e-4)


def test_levels_that_the_fit_has_not_seen_vary_as_its_effects_do():
    X, y = panel_data()
    X = X[["x1", "x2", *UV, "place"]]
    model = ordinary(absorb="place").fit(X, y)
    spread = model.results_.effects["place"]["effect"].std()
    one, other = X[:1].assign(place=100), X[:1].assign(place=101)
    with pytest.warns(UserWarning, match="no effect for such a level"):
        assert_close(comparisons(model, one, other).std_error, [np.sqrt(2) * spread])
    with pytest.warns(UserWarning, match="no effect for such a level") as warned:
        assert_close(slopes(model, one, "x1").std_error, model.results_.std_errors[:1, 1], 1e-6)
    assert len(warned) == 1


@pytest.mark.parametrize(("noise", "repeats"), [(0.1, 1), (2.0, 1), (0.5, 3)])
def test_spatial_errors_have_the_covariance_of_universal_kriging(noise, repeats):
    X, y = field_data(300, noise=noise, repeats=repeats)
    X, y, new = X[:240], y[:240], X[180:]
    model = ordinary(errors="spatial").fit(X, y)
    errors = model.results_.error_model

    def signal(A, B):
        d = cdist(A[UV], B[UV])
        return errors.variance * (
            errors.field * np.exp(-d / errors.range) + errors.place * (d == 0)
        )

    design, at = (np.c_[np.ones(len(own)), own[["x1", "x2", "idle"]]] for own in (X, new))
    inverse = np.linalg.inv(signal(X, X) + errors.variance * errors.noise * np.eye(len(X)))
    kriging = signal(new, X) @ inverse
    gradient = at - kriging @ design
    covariance = signal(new, new) - kriging @ signal(X, new)
    covariance += gradient @ np.linalg.inv(design.T @ inverse @ design) @ gradient.T
    district = (3 * new["u"]).astype(int).to_numpy()
    means = np.eye(3)[district].T / np.bincount(district)[:, None]
    by_district = predictions(model, new, by=district)
    for found, weights in [
        (predictions(model, new), np.eye(len(new))),
        (by_district, means),
        (by_district.differences(), means[[1, 2, 2]] - means[[0, 0, 1]]),
        (comparisons(model, new[:1], new[-1:]), np.eye(len(new))[-1:] - np.eye(len(new))[:1]),
    ]:
        assert_close(found.estimate, weights @ model.predict(new), 1e-6)
        expected = np.sqrt(np.diag(weights @ covariance @ weights.T))
        np.testing.assert_allclose(found.std_error, expected, rtol=0.03)
