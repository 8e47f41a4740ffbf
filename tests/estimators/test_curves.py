"""Curves, against regressions on the columns of a natural spline."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.plotting import BackfitTraceDisplay, CoefficientDisplay, CurveDisplay
from gwrkit.selection import curvature_test
from support import UV, assert_close, assert_finite, base_data, every_estimator, field_data

pytestmark = pytest.mark.filterwarnings("ignore:The global model fits better")


def bent(n=300, seed=0):
    X, y = base_data(n, seed)
    return X, y + 0.5 * X.x2.to_numpy() ** 2


def spline_columns(x, fitted):
    """The truncated powers of a natural cubic spline, from Hastie et al. (2009)."""
    knots = np.quantile(fitted, np.linspace(0.02, 0.98, 6), method="nearest")
    cubes = np.maximum(np.asarray(x)[:, None] - knots, 0) ** 3
    d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return d[:, :-1] - d[:, -1:]


@pytest.mark.parametrize("cov_type", ["classical", "robust"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_a_global_model_is_a_regression_on_a_spline(family, cov_type):
    X, y = base_data(300, family=family)
    new = X[:20].assign(x2=np.linspace(-6, 6, 20))
    model = GWR(coords=UV, bandwidth=np.inf, curves=["x2"], family=family, cov_type=cov_type)
    results = model.fit(X, y).results_
    design, at_new = (
        np.column_stack([np.ones(len(t)), t.x1, t.x2, spline_columns(t.x2, X.x2)]) for t in (X, new)
    )
    kind = getattr(sm.families, family.capitalize())()
    expected = sm.GLM(y, design, kind).fit(tol=1e-12)
    assert_close(model.predict(new), expected.predict(at_new), 1e-6)
    assert results.enp == pytest.approx(7)
    assert results.enp_by_term[2] > 4.5
    assert results.log_likelihood == pytest.approx(expected.llf)
    assert results.params[0, 1] == pytest.approx(expected.params[1])
    if cov_type == "robust" and family == "gaussian":
        expected = sm.OLS(y, design).fit(cov_type="HC3")
    elif cov_type == "robust":
        return
    centred = (at_new - design.mean(axis=0)) * [0, 0, 1, 1, 1, 1, 1]
    curve = results.curve("x2", new.x2)
    assert_close(curve["effect"], centred @ expected.params, 1e-6)
    errors = np.sqrt(np.sum(centred @ expected.cov_params() * centred, axis=1))
    assert_close(curve["std_error"], errors, 1e-6)


def test_the_slope_keeps_its_meaning_as_the_average():
    X, y = bent()
    X, y = X.drop(columns="x1"), y + X.x2**3
    straight, curved = (GWR(coords=UV, bandwidth=np.inf, curves=c).fit(X, y) for c in (None, "x2"))
    assert_close(curved.results_.params, straight.results_.params)


@pytest.mark.parametrize("make", [MixedGWR, FlexibleBandwidthGWR])
def test_a_local_model_is_that_with_the_spline_as_global_columns(make):
    X, y = bent(150)
    names = list("abcd")
    columns = spline_columns(X.x2, X.x2)
    straight = sm.add_constant(X.x2.to_numpy())
    columns -= straight @ np.linalg.lstsq(straight, columns, rcond=None)[0]
    wide = X.assign(**dict(zip(names, columns.T, strict=True)))
    if make is MixedGWR:
        ours, theirs = ({"bandwidth": 50, "global_terms": own} for own in ([], names))
    else:
        ours, theirs = ({"bandwidth": [70, 40, 90] + [np.inf] * k} for k in (0, 4))
    model, expected = make(coords=UV, curves=["x2"], **ours), make(coords=UV, **theirs)
    results, other = model.fit(X, y).results_, expected.fit(wide, y).results_
    for name in ("params", "std_errors"):
        assert_close(getattr(results, name), getattr(other, name)[:, :3], 1e-5)
    assert_close(results.conf_int()[:, :, 0], other.conf_int()[:, :3, 0], 1e-5)
    assert results.aicc == pytest.approx(other.aicc, abs=1e-3)
    assert_close(model.predict(X, return_std=True), expected.predict(wide, return_std=True), 1e-5)
    assert_close(model.predict_interval(X), expected.predict_interval(wide), 1e-5)


@every_estimator
def test_only_the_bent_feature_gets_a_curve_and_its_band_holds_it(make):
    X, y = bent()
    model, straight = make(curves="auto").fit(X, y), make().fit(X, y)
    assert (model.curves_, straight.curves_) == (["x2"], [])
    assert model.results_.aicc < straight.results_.aicc - 100
    assert_close(model.predict(X), model.results_.fitted, 1e-7)
    curve = model.results_.curve("x2", alpha=0.01)
    truth = 0.5 * (curve["value"] ** 2 - np.mean(X.x2**2)) - (curve["value"] - X.x2.mean())
    assert np.mean((curve["lower"] < truth) & (truth < curve["upper"])) > 0.85
    assert np.median(curve["upper"] - curve["lower"]) < 0.45


@pytest.mark.parametrize(
    "settings",
    [
        {"robust": True},
        {"pooling": "auto"},
        {"family": "negative_binomial"},
        {"algorithm": "approximate"},
    ],
    ids=str,
)
@pytest.mark.parametrize("make", [GWR, FlexibleBandwidthGWR])
def test_other_options(make, settings):
    X, y = bent(200)
    if counts := "family" in settings:
        y = np.random.default_rng(0).poisson(np.exp(4 + y / 5))
    model = make(coords=UV, curves=["x2"], **settings).fit(X, y, np.arange(200) > 2)
    assert_finite(model)
    assert_close(model.predict(X), model.results_.fitted, 1e-4)
    ends = model.results_.curve("x2", [-1.5, 0, 1.5])["effect"] * (5 if counts else 1)
    assert ends @ [1, -2, 1] == pytest.approx(2.25, rel=0.3)
    assert "Curves" in model.summary()


def test_neither_a_field_nor_uneven_noise_passes_for_a_curve():
    p_values = []
    for seed in range(20):
        X, y = field_data(200, seed)
        y += np.random.default_rng(seed).normal(size=200) * np.abs(X.x1)
        p_values.append(curvature_test(GWR(coords=UV, bandwidth=np.inf).fit(X, y)).p_values[1:])
    assert np.mean(np.less(p_values, 0.05)) <= 0.1
    assert 0.35 < np.mean(p_values) < 0.65


@given(st.integers(3, 12), st.floats(0, 0.95))
def test_a_feature_with_few_values_or_many_ties_can_be_curved(values, tied):
    X, y = base_data(200)
    X["x2"] = np.r_[
        :values, np.arange(200 - values) % values * (np.linspace(0, 1, 200 - values) > tied)
    ]
    model = GWR(coords=UV, bandwidth=np.inf, curves=["x2"]).fit(X, y / 100 + (X.x2 - 2) ** 2)
    assert model.results_.r2 > 0.995


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        (["x3"], "curves names 'x3', which is not a term"),
        (["flag"], "'flag', which has 2 distinct values"),
        (["intercept"], "'intercept', which has 1 distinct value"),
        (["grade"], "already hold part of the curve of 'grade'"),
        (True, "curves must be None, 'auto' or a list"),
    ],
)
def test_what_cannot_have_a_curve(curves, message, base):
    X, y = base
    grade = np.arange(100) % 4
    X = X.assign(flag=X.x1 > 1, grade=grade, squared=grade**2)
    with pytest.raises(ValueError, match=message):
        GWR(coords=UV, curves=curves).fit(X, y)
    assert set(GWR(coords=UV, curves="auto", bandwidth=np.inf).fit(X, y).curves_) <= {"x1", "x2"}


def test_too_few_rows_for_the_curves(base):
    X, y = base
    with pytest.raises(ValueError, match=r"10 rows .* 11 coefficients"):
        GWR(coords=UV, curves=["x1", "x2"]).fit(X[:10], y[:10])
    assert GWR(coords=UV, curves="auto", bandwidth=np.inf).fit(X[:6], y[:6]).curves_ == []


def test_the_display_draws_each_curve_with_its_band():
    X, y = bent(150)
    X = X.rename(columns={"x2": "$a_b$"})
    model = FlexibleBandwidthGWR(coords=UV, curves=["x1", "$a_b$"], errors="spatial").fit(X, y)
    display = CurveDisplay.from_estimator(model)
    assert [ax.get_xlabel() for ax in display.ax_] == ["x1", "$a_b$"]
    assert not display.ax_[1].xaxis.label.get_parse_math()
    curve = model.results_.curve("$a_b$")
    assert_close(display.ax_[1].lines[0].get_ydata(), curve["effect"])
    band = display.ax_[1].collections[0].get_paths()[0].vertices[:, 1]
    assert_close([band.min(), band.max()], [curve["lower"].min(), curve["upper"].max()])
    assert len(CurveDisplay.from_estimator(model, terms="x1").curves) == 1
    assert len(CoefficientDisplay.from_estimator(model).ax_) == 3
    BackfitTraceDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="'intercept' has no curve"):
        CurveDisplay.from_estimator(model, terms=["intercept"])
    with pytest.raises(ValueError, match="no curves"):
        CurveDisplay.from_estimator(GWR(coords=UV).fit(X, y))
