"""A whole model on one page."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from figures import assert_readable, on_one_line
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from gwrkit import GWR, AutoGWR, GWRClassifier, MixedGWR, VaryingCoefficients
from gwrkit.distances import SpaceTime
from gwrkit.plotting import CoefficientDisplay, StudyDisplay
from support import UV, assert_close, base_data, on_the_grid


@pytest.fixture(scope="module")
def houses():
    """The slope of x1 varies, the effect of age is curved, and the others are constant."""
    X, y = base_data(300)
    rng = np.random.default_rng(4)
    X = X.assign(age=rng.uniform(0, 90, 300), rooms=rng.normal(5, 2, 300), x2=X.x2 + 3)
    X = X.assign(kind=rng.choice(["a", "b", "c"], 300), pool=rng.integers(0, 2, 300))
    return X.assign(y=y + (X.age / 30 - 1.5) ** 2 + 0.2 * X.rooms * X.x2 + (X.kind == "b") + X.pool)


def mixed(varying, curved, constant, name="x{}"):
    """Return a model with so many terms of each kind, in many units."""
    rng, count = np.random.default_rng(0), varying + curved + constant
    Z, (u, v) = rng.normal(size=(200, count)), rng.uniform(size=(2, 200))
    names = [name.format(j) for j in range(count)]
    X = pd.DataFrame(Z * 10.0 ** rng.integers(-2, 4, count), columns=names).assign(u=u, v=v)
    y = Z.sum(axis=1) + 5 * u * Z[:, :varying].sum(axis=1) + 0.1 * rng.normal(size=200)
    options = {"global_terms": names[varying:], "curves": names[varying : varying + curved]}
    return MixedGWR(coords=UV, bandwidth=120, **options).fit(X, y)


def terms_of(display):
    parts = display.panels, display.curves, display.effects
    return [[own.term for own in part if own.term != "intercept"] for part in parts]


def drawn_effects(display):
    """Return the dots of the forest plot, and the ends of their lines."""
    ax = np.ravel(display.ax_)[-1]
    return ax.lines[0].get_xdata(), np.array(ax.collections[0].get_segments())[:, :, 0]


@pytest.mark.parametrize("kind", [AutoGWR, VaryingCoefficients])
def test_a_study_is_drawn_as_its_findings_say(houses, kind, monkeypatch):
    monkeypatch.setattr("gwrkit.selection._auto.variations_of", None)  # which is a slow fit
    formula = "y ~ x1 + age + x2 * rooms + C(kind) + pool"
    study = kind(coords=UV, formula=formula, random_state=0).fit(houses)
    display = StudyDisplay.from_estimator(
        study, titles={"rooms": "Rooms", "kind": "Kind", "a": "?"}
    )
    constant = ["x2", "rooms", "kind[b]", "kind[c]", "pool", "x2:rooms"]
    assert [sorted(own) for own in terms_of(display)] == [["x1"], ["age"], sorted(constant)]
    centred = (houses.x2 - houses.x2.mean()) * (houses.rooms - houses.rooms.mean())
    steps = {"x2": np.std(houses.x2), "rooms": np.std(houses.rooms), "x2:rooms": np.std(centred)}
    expected = [study.findings_[t].estimate * steps.get(t, 1) for t in terms_of(display)[2]]
    assert_close(drawn_effects(display)[0], expected)
    texts = assert_readable(display.figure_)
    assert f"x2 (SD {steps['x2']:.3g}), at the mean of Rooms" in texts
    assert {"Kind: b (against a)", "pool (0 to 1)"} < set(texts)
    assert display.ax_[-1].get_title().startswith("Constant" if kind is AutoGWR else "Average")
    assert not any(ax.texts for ax in display.ax_[:-1])


def test_the_forest_of_a_global_model_is_that_of_statsmodels(houses):
    model = GWR(coords=UV, formula="y ~ x2 * rooms", bandwidth=np.inf).fit(houses)
    display = StudyDisplay.from_estimator(model, alpha=0.1)
    ols = smf.ols("y ~ center(x2) * center(rooms)", houses).fit()
    spreads = ols.model.exog[:, 1:].std(axis=0)
    dots, ends = drawn_effects(display)
    assert_close(dots, ols.params[1:] * spreads)
    assert_close(ends, ols.conf_int(0.1)[1:] * spreads[:, None], 1e-6)
    low, high = ols.conf_int(0.1).iloc[1]
    texts = assert_readable(display.figure_)
    assert f"{ols.params.iloc[1]:.3g} ({low:.3g} to {high:.3g})" in texts
    assert {"Per unit (90% interval)", "Effect on y of one standard deviation (SD) more"} < set(
        texts
    )


@pytest.mark.parametrize(
    ("counts", "name"),
    [
        ((1, 0, 0), "x{}"),
        ((0, 0, 25), "x{}"),
        ((25, 0, 0), "x{}"),
        ((3, 2, 7), "_share of the households without a car, $a^^{}$"),
    ],
)
def test_any_number_of_terms_fits_a_page(counts, name):
    display = StudyDisplay.from_estimator(mixed(*counts, name))
    assert tuple(map(len, terms_of(display))) == counts
    assert_readable(display.figure_)
    assert (display.figure_.get_size_inches() <= [7.2, 9]).all()


def test_tall_titles_stay_within_a_single_column():
    model = mixed(2, 0, 1, "share of households without access to a car or van, of type {} (%)")
    figure = StudyDisplay.from_estimator(model, width=3.4, ncols=3).figure_
    assert len(assert_readable(figure)) > 10


def test_a_figure_that_cannot_fit_grows_and_says_so():
    with pytest.warns(UserWarning, match="Split it with terms"):
        display = StudyDisplay.from_estimator(mixed(0, 0, 60))
    assert len(display.effects) == 60
    assert display.figure_.get_figheight() > 9


def test_labels_are_drawn_as_odds_ratios_through_any_wrapper():
    X, y = base_data(300, family="binomial")
    inner = MixedGWR(coords=UV, global_terms=["x1", "x2"], curves=["x1"], bandwidth=140)
    search = GridSearchCV(make_pipeline(GWRClassifier(inner)), {}, cv=2).fit(X, y)
    display = StudyDisplay.from_estimator(search)
    (effect,), (curve,) = display.effects, display.curves
    assert_close(drawn_effects(display)[0], [np.exp(effect.estimate * np.std(X.x2))])
    assert_close(display.ax_[-2].lines[0].get_ydata(), np.exp(curve.effect))
    assert (display.ax_[-1].get_xscale(), display.ax_[-2].get_yscale()) == ("log", "log")
    assert "Odds ratio for one standard deviation (SD) more" in assert_readable(display.figure_)
    ax = StudyDisplay.from_estimator(search, terms="x2", ratios=False).ax_
    assert ax.get_xlabel().startswith("Effect on log-odds")


def test_the_maps_are_those_of_the_coefficients_on_any_axes():
    X, y = on_the_grid(polygons=True)
    model = MixedGWR(global_terms=["x2"], bandwidth=40, fit_intercept=False).fit(X, y - 2.5 * X.x1)
    (expected,) = CoefficientDisplay.from_estimator(model, terms="x1").panels
    display = StudyDisplay.from_estimator(model, scale_bar=True, cmap={"x1": "Blues"})
    assert_close(display.panels[0].values, expected.values)
    assert np.array_equal(display.panels[0].shown, expected.shown)
    display = pickle.loads(pickle.dumps(display))
    for count in (1, 2):
        figure, ax = plt.subplots(count, figsize=(6, 5.5), layout="constrained")
        assert display.plot(ax).figure_ is figure
        assert {"not significant", "2 km"} < set(assert_readable(figure))


def test_a_model_in_time_is_mapped_at_one_time():
    X, y = base_data()
    X[UV], X["t"] = (
        np.tile(X[UV][:50], (2, 1)),
        pd.to_datetime(["2001-01-01", "2002-01-01"]).repeat(50),
    )
    model = GWR(coords=[*UV, "t"], distance=SpaceTime(scale=1e-3), bandwidth=40)
    model.fit(X, 4 * X.u * X.x1 + y / 20)
    for time, rows, year in [(None, slice(50, None), 2002), ("2001-01-01", slice(50), 2001)]:
        display = StudyDisplay.from_estimator(model, terms="x1", time=time)
        assert on_one_line(display.ax_.title) == f"x1, {year}-01-01"
        assert_close(display.panels[0].values, model.coef_[rows, 0], 1e-6)
    with pytest.raises(ValueError, match="at one time"):
        StudyDisplay.from_estimator(model, time="all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "intercept"}, "nothing to draw"),
        ({"ratios": True}, "counts and labels"),
        ({"alpha": 5}, "alpha"),
        ({"vmax": {"x2": 1}}, "not a mapped term"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(base, options, message):
    with pytest.raises(ValueError, match=message):
        StudyDisplay.from_estimator(GWR(coords=UV, bandwidth=np.inf).fit(*base), **options)
    assert not plt.get_fignums()
