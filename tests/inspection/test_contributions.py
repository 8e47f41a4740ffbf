"""The parts of a prediction, and their figure."""

import numpy as np
import pandas as pd
import pytest
from figures import assert_readable

from gwrkit import GWR, AutoGWR, MixedGWR, VaryingCoefficients
from gwrkit.inspection import comparisons, contributions, predictions
from gwrkit.plotting import CoefficientDisplay, ContributionDisplay
from support import (
    UV,
    assert_close,
    base_data,
    every_estimator,
    field_data,
    panel_data,
    shocked_data,
)


@every_estimator
def test_the_parts_are_those_of_the_coefficients(make):
    X, y = base_data()
    new = base_data(20, seed=1)[0].set_index(np.arange(20) * 3)
    model = make(bandwidth=50).fit(X, y)
    parts, coef = contributions(model, new).to_frame(), model.coef_at(new)
    average, means = model.results_.params.mean(axis=0), np.r_[1, X[["x1", "x2"]].mean()]
    expected = {"baseline": np.full(20, means @ average), "location": (coef - average) @ means}
    for j, name in [(1, "x1"), (2, "x2")]:
        expected[f"usual_{name}"] = average[j] * (new[name] - means[j])
        expected[f"local_{name}"] = (coef[:, j] - average[j]) * (new[name] - means[j])
    pd.testing.assert_frame_equal(parts, pd.DataFrame(expected, new.index), atol=1e-9)
    assert_close(parts.sum(axis=1), model.predict(new), 1e-12)


@pytest.mark.parametrize("kind", [AutoGWR, VaryingCoefficients])
def test_a_features_parts_are_what_it_changes_the_prediction_by(kind):
    X, y = field_data(250, slope=3.0, bend=0.5)
    model = kind(UV).fit(X, y)
    new = X[:30].assign(x1=3 * X["x1"][:30])  # some beyond what a surface multiplies
    found = contributions(model, new)
    assert_close(found.to_frame().sum(axis=1), model.predict(new), 1e-12)
    for k, name in enumerate(["x1", "x2"]):
        change = comparisons(model, new.assign(**{name: X[name].mean()}), new)
        # A surface fit's field grows a little with the features, which counts as location.
        tol = 1e-9 if kind is AutoGWR else 0.05
        assert_close(found[f"usual_{name}"] + found[f"local_{name}"], change.estimate, tol)
        effects = found.effects(4)
        assert_close(effects.estimate[[k]], found[f"usual_{name}"][[4]] + found[f"local_{name}"][4])
        assert_close(effects.std_error[[k]], change.std_error[[4]], 1e-6)


def test_a_global_model_has_no_location_beside_its_effects_curves_and_offset():
    X, y = panel_data(family="poisson")
    X = X.assign(people=1.0 + X.index % 3, state=X["state"].astype("category")).drop(
        columns="place"
    )
    settings = {"exposure": "people", "absorb": "year", "curves": ["x1"], "family": "quasipoisson"}
    model = GWR(coords=UV, distance="global", **settings).fit(X, y)
    parts = contributions(model, X).to_frame()
    features = [f"{kind}_{name}" for name in ("x1", "x2", "state") for kind in ("usual", "local")]
    assert list(parts) == ["baseline", "location", *features, "effect_year", "offset"]
    assert_close(parts.sum(axis=1), np.log(model.predict(X)), 1e-12)
    assert_close(parts["offset"], np.log(X["people"]))
    assert np.abs(parts.filter(regex="^loc")).max(axis=None) < 1e-9


def test_the_waterfall_runs_from_the_baseline_to_the_prediction():
    X, y = base_data()
    table = X.assign(price=1e5 * np.exp(y / 8), noise=np.sin(np.arange(100)))
    formula = "log(price) ~ x1 + x2 + noise"
    model = MixedGWR(coords=UV, formula=formula, global_terms=["x2"], bandwidth=50).fit(table)
    parts, typical = contributions(model, table), predictions(model, table[7:8], scale="original")
    display = ContributionDisplay.from_contributions(parts, row=7, titles={"x1": "$Area$"})
    assert [step.name for step in display.steps] == ["Location", "x1", "x2", "noise"]
    total = parts["baseline"][7] + sum(step.whole for step in display.steps)
    assert np.exp(total) == pytest.approx(typical.estimate[0])
    texts = " ".join(assert_readable(display.figure_))
    ends = [f"{round(own[0], -3):,.0f}" for own in (typical.low, typical.high)]
    assert f"95% interval {ends[0]} to {ends[1]}" in texts
    assert f"{np.expm1(display.steps[1].whole):+.1%}" in texts
    assert "$Area$" in texts
    few = ContributionDisplay.from_contributions(parts, row=7, max_features=2).steps
    assert few[-1].name == "2 other features"
    assert sum(step.whole for step in few) == pytest.approx(total - parts["baseline"][7])
    with pytest.raises(ValueError, match="row must be a position among the 100 rows"):
        ContributionDisplay.from_contributions(parts, row=100)


def test_a_model_without_features_has_a_baseline_and_a_location():
    X, y = base_data(family="binomial")
    parts = contributions(GWR(coords=UV, family="binomial", bandwidth=60).fit(X[UV], y), X)
    assert parts.columns == ["baseline", "location"]
    assert [step.name for step in ContributionDisplay.from_contributions(parts).steps] == [
        "Location"
    ]


@pytest.mark.parametrize("kind", [AutoGWR, VaryingCoefficients])
def test_a_period_is_no_part_of_the_location_and_a_spline_is_one_feature(kind):
    X, y = shocked_data()
    table = X.assign(y=y + X["year"] % 3)
    model = kind(UV, formula="y ~ x1 + bs(x2, df=4)", period="year").fit(table)
    parts = contributions(model, table).to_frame()
    assert list(parts)[4:] == ["usual_bs(x2, df=4)", "local_bs(x2, df=4)", "period"]
    assert_close(parts.sum(axis=1), model.predict(table), 1e-12)
    by_year = parts.groupby(X["year"]).mean()
    assert np.ptp(by_year["location"]) < 0.05 * np.ptp(by_year["period"])
    with pytest.warns(UserWarning, match=r"Each column of 'bs\(x2, df=4\)' is drawn as a term"):
        CoefficientDisplay.from_estimator(model, terms="bs(x2, df=4)[1]")
