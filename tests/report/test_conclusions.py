"""What a summary concludes and doubts, and the numbers behind that."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist

from gwrkit import GWR, MGWR, AutoGWR, GWRClassifier, MixedGWR
from gwrkit.bandwidth import ProfileSearch
from gwrkit.families import NegativeBinomial
from support import (
    UV,
    assert_close,
    base_data,
    every_estimator,
    every_family,
    field_data,
    on_the_grid,
    overdispersed_data,
    panel_data,
    with_groups,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def doubts(model, X, y):
    return " ".join(model.fit(X, y).summary().doubts)


@every_estimator
def test_the_summary_opens_with_the_verdict_and_the_terms(make):
    X, y = on_the_grid()
    model = make(coords=None).fit(X, y)
    summary, results = model.summary(), model.results_
    verdict, terms = summary.conclusions
    assert str(summary).startswith("The local model beats the global one.")
    for own in (results, results.global_results):
        assert f"{own.aicc:.1f}" in verdict
        assert f"{np.sqrt(own.cv):.3g}" in verdict
    assert re.findall(r"effect of '(\w+)' varies", terms) == ["x1"]
    count, places = int(np.ravel(model.bandwidth_)[-2:][0]), X.get_coordinates()
    radius = np.median(np.sort(cdist(places, places))[:, count - 1]) / 1000
    assert f"{count} neighbours (typically {radius:.3g} km)" in terms


def test_a_model_that_is_no_better_says_so():
    X, _ = base_data(200)
    y = X.x1 + np.random.default_rng(1).normal(size=200)
    verdict, terms = GWR(coords=UV, bandwidth=40).fit(X, y).summary().conclusions
    assert verdict.startswith("The local model does not beat")
    assert "no clear sign of variation in 'x1' and 'x2'" in terms
    (only,) = GWR(coords=UV, distance="global").fit(X, y).summary().conclusions
    assert "this is the global model" in only


def test_negative_binomial_models_are_compared_at_one_dispersion():
    model = GWR(coords=UV, family="negative_binomial", bandwidth=120).fit(*overdispersed_data())
    ordinary = GWR(coords=UV, family=NegativeBinomial(model.results_.dispersion), distance="global")
    theirs = ordinary.fit(*overdispersed_data()).results_.cv
    assert f"against {theirs:.3g}." in model.summary().conclusions[0]


def test_each_doubt_is_raised_before_the_tables(base):
    X, y = base
    twins = X.assign(x2=X.x1 + np.where(X.u < 0.5, 0.05, 1) * X.x2)
    model = GWR(coords=UV, bandwidth=25)
    assert "local collinearity in 'x1' and 'x2'" in doubts(model, twins, y)
    share = (model.results_.local_collinearity().vif[:, 0] > 10).mean()
    assert f"{share:.0%} of the places" in model.summary().doubts[-1]
    assert str(model.summary()).index("collinearity") < str(model.summary()).index("Family")
    for settings, words in [
        ({"bandwidth": 8}, "a handful of neighbours"),
        ({"bandwidth": 0.1, "adaptive": False, "pooling": 1}, "lean mostly on the wider"),
        ({"bandwidth": ProfileSearch(bounds=(60, 90))}, "lower limit"),
        ({"bandwidth": ProfileSearch(bounds=(11, 13))}, "upper limit"),
    ]:
        assert words in doubts(GWR(coords=UV, **settings), X, y)
    assert "spans all the rows" in doubts(GWR(coords=UV), X, X.x1 + np.sin(np.arange(100)))
    assert not doubts(MGWR(coords=UV), X, y)
    counts = overdispersed_data()
    assert "overdispersed" in doubts(GWR(coords=UV, family="poisson", bandwidth=90), *counts)
    assert "overdisp" not in doubts(GWR(coords=UV, family="quasipoisson", bandwidth=90), *counts)


@pytest.mark.parametrize(
    ("family", "other", "name"),
    [("poisson", sm.families.Poisson, "rate"), ("binomial", sm.families.Binomial, "odds")],
)
def test_ratios_are_those_of_statsmodels(family, other, name):
    X, y = base_data(200, family=family)
    model = MixedGWR(coords=UV, family=family, global_terms=["x2"], bandwidth=150).fit(X, y)
    glm = sm.GLM(y, sm.add_constant(X[["x1", "x2"]]), other()).fit()
    table, results = model.results_.ratios(alpha=0.1).to_frame(), model.results_
    assert_close(table.iloc[0, :3], np.exp([glm.params.x1, *glm.conf_int(0.1).loc["x1"]]), 1e-6)
    assert_close(table.iloc[1, 1:3], np.exp(results.conf_int(0.1, "classical")[0, 2]))
    assert table.loc["x1", "local median"] == pytest.approx(np.exp(np.median(model.coef_[:, 0])))
    assert f"{name} ratio" in model.summary().tables["ratios"].columns
    assert f"{name} ratio of" in AutoGWR(UV, family=family).fit(X, y).summary()


def test_the_relative_risk_is_over_that_of_the_map():
    X, y = base_data(family="poisson")
    X["people"] = np.linspace(100, 300, 100)
    model = GWR(coords=UV, family="poisson", exposure="people", bandwidth=60)
    results = model.fit(X, y, np.arange(100) > 0).results_
    expected = X.people * y[1:].sum() / X.people[1:].sum()
    assert_close(results.relative_risk(), results.fitted / expected, 1e-6)
    X, y = base_data(family="binomial")
    results = GWRClassifier(GWR(coords=UV, bandwidth=90)).fit(X, y).results_
    assert_close(results.relative_risk(), results.fitted / y.mean(), 1e-6)
    for ask in ("relative_risk", "ratios"):
        with pytest.raises(ValueError, match="counts and labels"):
            getattr(GWR(coords=UV, bandwidth=90).fit(X, y).results_, ask)()


def assert_intercept_is_that_of_centred_features(model, X, y, tol):
    X = X.assign(x1=X.x1 + 50, x2=X.x2 - 9)
    centred = X.assign(x1=X.x1 - X.x1.mean(), x2=X.x2 - X.x2.mean())
    columns = [f"{key}_intercept" for key in ("coef", "se", "lower", "upper")]
    expected = model.fit(centred, y).results_.to_frame(intervals="classical")[columns]
    results = model.fit(X, y).results_
    assert_close(results.to_frame(intervals="classical", intercept="means")[columns], expected, tol)
    table = results.summary(intercept="means").tables["coefficients"]
    assert table["median"][0] == pytest.approx(expected.coef_intercept.median(), rel=1e-3)
    corrected = results.to_frame(intercept="means")
    assert corrected.coef_intercept.between(*corrected[columns[2:]].T.to_numpy()).all()


@every_estimator
@every_family
def test_the_intercept_at_the_means(make, family):
    model = make(family=family, bandwidth=70)
    assert_intercept_is_that_of_centred_features(model, *base_data(family=family), 1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"errors": "spatial"},
        {"curves": ["x2"]},
        {"cov_type": "robust", "degree": 1},
        {"global_terms": ["intercept"]},
    ],
    ids=str,
)
def test_the_intercept_at_the_means_under_other_options(settings):
    X, y = field_data(150, slope=3, bend=0.4)
    model = MixedGWR(coords=UV, bandwidth=90, **{"global_terms": []} | settings)
    assert_intercept_is_that_of_centred_features(model, X.drop(columns="idle"), y, 0.03)


@pytest.mark.parametrize("role", ["absorb", "cluster"])
@pytest.mark.parametrize("column", ["place", "year"])
def test_the_intercept_at_the_means_of_a_panel(role, column):
    X, y = panel_data()
    model = GWR(coords=UV, bandwidth=90, **{role: column})
    assert_intercept_is_that_of_centred_features(model, with_groups(X, column), y, 0.03)


@pytest.mark.parametrize("settings", [{"center": False}, {"algorithm": "approximate"}], ids=str)
def test_the_intercept_at_the_means_is_as_sure_as_a_prediction_there(settings):
    X, y = base_data(300)
    X["x1"] += 1
    model = MGWR(coords=UV, bandwidth=[60, 40, 200], **settings).fit(X, y)
    errors = model.results_.to_frame(intervals=None, intercept="means").se_intercept
    model.set_params(algorithm="exact").fit(X, y)
    mean, std = model.predict(X.assign(x1=X.x1.mean(), x2=X.x2.mean()), return_std=True)
    assert_close(model.results_.params_at_means[:, 0], mean, 1e-6)
    assert_close(
        errors, np.sqrt(std**2 - model.results_.sigma2), 0.08 if "algorithm" in settings else 1e-6
    )


@every_estimator
@every_family
def test_the_methods_paragraph_has_the_models_figures(make, family):
    model = make(family=family, bandwidth=70).fit(*base_data(family=family))
    text, results = model.methods_paragraph(names={"x1": "floor area"}), model.results_
    for words in ("on floor area and x2", "100 observations", "70 neighbours", "set beforehand"):
        assert words in text
    assert f"AICc of {results.aicc:.1f}" in text
    assert f"{results.critical_t().max():.2f}." in text
    assert ("Poisson" in text, "logistic" in text) == (family == "poisson", family == "binomial")


def test_the_methods_paragraph_names_each_option():
    X, y = panel_data()
    options = {"absorb": "place", "cluster": "place", "curves": ["x2"], "degree": 1, "pooling": 2}
    model = GWR(coords=UV, kernel="gaussian", adaptive=False, robust=True, **options)
    text = model.fit(with_groups(X, "place"), y).methods_paragraph()
    for words in (
        "fixed Gaussian kernel",
        "level of place had a fixed effect",
        "clustered by place",
        "curve in x2",
        "planes",
        "in rows of 2.",
        "biweight",
        "cross-validated error",
    ):
        assert words in text
    text = AutoGWR(UV).fit(*field_data(slope=4)).methods_paragraph()
    assert all(words in text for words in ("score tests", "spatial field", "HC3", "x2 and idle."))
