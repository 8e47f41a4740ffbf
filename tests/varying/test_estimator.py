"""What `VaryingCoefficients` finds, predicts, refuses and works with."""

import pickle
import warnings
from functools import partial

import geopandas as gpd
import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import rasters
from combinations import OF_SURFACES, OPTIONS, conflicts, faults, of_surfaces
from gwrkit import GWR, MGWR, AutoGWR, GWRClassifier, VaryingCoefficients, plotting, raster
from gwrkit.datasets import make_river_city
from gwrkit.distances import BestOf, NetworkDistance, Precomputed, SpaceTime
from gwrkit.selection import compare_models, curvature_test, variability_test
from support import UV, assert_close, base_data, field_data, panel_data, shocked_data


def few_nodes(**settings):
    return VaryingCoefficients(**{"coords": UV, "max_nodes": 30} | settings)


@pytest.fixture(scope="module")
def model():
    return few_nodes().fit(*base_data(200))


def test_a_varying_slope_is_found_with_intervals_that_hold(model):
    X, y = base_data(200)
    truth = np.column_stack([np.ones(200), 1 + 3 * X.u, -np.ones(200)])
    low, high = np.moveaxis(model.results_.conf_int(), 2, 0)
    assert np.mean(((low < truth) & (truth < high))[:, 1:]) > 0.93
    assert np.median(high - low) < 0.25
    kernels = MGWR(coords=UV).fit(X, y)
    assert np.std(model.coef_ - truth[:, 1:]) < np.std(kernels.coef_ - truth[:, 1:])
    assert [finding.effect for finding in model.findings_.values()] == ["varies", "constant"]


@pytest.mark.parametrize("kind", [few_nodes, lambda: AutoGWR(UV)], ids=["surfaces", "kernels"])
def test_the_variation_is_that_of_the_true_slope_in_the_users_units(kind):
    X, y = base_data(200)
    study = kind().fit(X.assign(x1=X.x1 / 10), y)
    varying, constant = study.findings_.values()
    low, high = varying.variation_interval
    assert low < 30 * X.u.std(ddof=0) < high < 1.15 * low
    assert low < varying.variation < high
    assert constant.variation_interval[0] == 0 < constant.variation_interval[1] < 0.15
    for stored in (pickle.loads(pickle.dumps(one)) for one in (study, study.findings_)):
        assert getattr(stored, "findings_", stored)["x1"].variation_interval == (low, high)
    assert len(varying) == 7  # as released programs unpack it


def test_the_bound_of_a_study_of_a_panel_allows_for_its_effects():
    X, y = panel_data(40, 6)
    study = AutoGWR(UV, formula="x1 + x2", absorb=["place", "year"]).fit(X, y)
    low, high = study.findings_["x1"].variation_interval
    assert low < 2 * X.u.std(ddof=0) < high < 2 * low
    assert study.findings_["x2"].variation_interval[1] < 0.25


def test_a_term_that_a_study_was_told_is_global_still_gets_its_variation():
    X, y = base_data(200)
    low, high = AutoGWR(UV, distance={"x1": "global"}).fit(X, y).findings_["x1"].variation_interval
    assert low < 3 * X.u.std(ddof=0) < high


def test_a_variation_too_faint_to_find_lies_within_the_bound():
    X, _ = base_data(120)
    slope = 1 + 0.3 * X.u
    y = slope * X.x1 + np.random.default_rng(3).normal(size=120)
    fitted = few_nodes().fit(X, y)
    assert fitted.findings_["x1"].effect == "constant"
    assert slope.std() < fitted.findings_["x1"].variation_interval[1]
    low, high = fitted.results_.conf_int()[:, 1].T
    assert ((low < slope) & (slope < high)).all()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_without_surfaces_or_a_field_it_is_near_the_ordinary_regression(family):
    X, _ = base_data(400)
    rng, eta = np.random.default_rng(1), (0.5 + 0.5 * X.x1 - 0.5 * X.x2).to_numpy()
    theirs = getattr(sm.families, family.title())()
    draw = {
        "gaussian": rng.normal,
        "poisson": rng.poisson,
        "binomial": lambda p: rng.binomial(1, p),
    }
    y = draw[family](theirs.fitted(eta))
    expected = sm.GLM(y, sm.add_constant(X[["x1", "x2"]]), theirs).fit()
    fitted = few_nodes(family=family, global_terms=["intercept", "x1", "x2"], curves=None).fit(X, y)
    assert (
        np.abs(fitted.coef_ - expected.params[1:].to_numpy()) < 0.4 * expected.bse[1:].to_numpy()
    ).all()
    assert fitted.results_.std_errors[0, 1:] == pytest.approx(expected.bse[1:].to_numpy(), rel=0.15)
    assert fitted.findings_["x1"].variation_interval == (0, 0)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_field_and_a_curve_do_not_pass_for_variation(family):
    X, y = field_data(300, seed=1, family=family, bend=0.4)
    found = few_nodes(family=family).fit(X, y).findings_
    assert [own.effect for own in found.values()] == ["constant", "constant", "none"]
    assert [own.curved for own in found.values()] == [False, True, False]


def test_a_curve_is_the_true_one_within_its_band():
    X, y = field_data(300, seed=1, bend=0.4)
    x = np.linspace(-1.5, 1.5, 9)
    table = few_nodes().fit(X, y).results_.curve("x2", x)
    truth = -x + 0.4 * x**2 - np.mean(-X.x2 + 0.4 * X.x2**2)
    assert (np.abs(table["effect"] - truth) < 3.5 * table["std_error"]).all()
    assert table["std_error"].max() < 0.12


def test_uneven_noise_widens_the_intervals_where_it_is_large():
    X, _ = base_data(900)
    sizes = np.exp(2 * X.u + 0.3 * X.x2).to_numpy()
    y = X.x1.to_numpy() + sizes * np.random.default_rng(2).normal(size=900)
    fitted = few_nodes().fit(X[:600], y[:600])
    mean, std = fitted.predict(X[600:], return_std=True)
    assert np.abs(np.log(std / sizes[600:])).mean() < 0.15
    assert np.std((y[600:] - mean) / std) == pytest.approx(1, abs=0.12)
    low, high = fitted.predict_interval(X[600:], 0.8).T
    assert np.mean((low < y[600:]) & (y[600:] < high)) == pytest.approx(0.8, abs=0.07)


def test_the_errors_grow_away_from_the_data(model):
    near, far = (pd.DataFrame({"x1": [1.0], "x2": 0.0, "u": u, "v": 0.5}) for u in (0.5, 30))
    with warnings.catch_warnings(action="ignore"):
        assert model.predict(far, True)[1] > 3 * model.predict(near, True)[1]


def test_the_evidence_gives_each_slope_its_own_distance():
    city = make_river_city(300, random_state=0, noise=0.25)
    distance = BestOf(["euclidean", NetworkDistance(city.network)])
    fitted = VaryingCoefficients(distance=distance, max_nodes=60).fit(city.X, city.y)
    assert [type(own).__name__ for own in fitted.distance_[1:]] == ["NetworkDistance", "Euclidean"]
    assert (fitted.summary().tables["surfaces"]["chance"][1:] > 0.9).all()
    assert "the likeliest of its candidates" in fitted.methods_paragraph()
    assert_close(fitted.coef_at(city.X)[:, 1:], fitted.coef_)


def test_a_matrix_of_straight_distances_gives_the_same_fit(model):
    X, y = base_data(200)
    matrix = Precomputed(cdist(X[UV], X[UV]))
    fitted = few_nodes(coords=["row"], distance=matrix).fit(X[["x1", "x2"]].assign(row=X.index), y)
    assert (np.abs(fitted.coef_ - model.coef_) < 0.5 * model.results_.std_errors[:, 1:]).all()


def test_a_slope_that_changes_with_time_is_followed():
    X, y = panel_data(25, 8, drift=3)
    fitted = few_nodes(coords=[*UV, "year"], formula="x1 + x2", distance=SpaceTime()).fit(X, y)
    truth = 1 + 2 * X.u + 3 * (X.year - 2000) / 8
    assert np.std(fitted.coef_[:, 0] - truth) < 0.25 * truth.std()


def test_shocks_do_not_pass_for_an_effect_and_are_added_to_their_periods():
    X, y = shocked_data(40, 6, slope=2, missing=0.1)
    fitted = few_nodes(formula="x1 + x2", period="year").fit(X[10:], y[10:])
    assert [own.effect for own in fitted.findings_.values()] == ["varies", "none"]
    known, new = (fitted.predict(rows, True) for rows in (X[10:], X[10:].assign(year=1900)))
    assert_close(known[0], fitted.results_.fitted)
    assert np.std(y[10:] - known[0]) < 0.5 * np.std(y[10:] - new[0])
    assert (known[1] < new[1]).all()


def test_prediction_intervals_are_wider_at_a_new_place():
    X, y = panel_data(60, 4)
    model = few_nodes(formula="x1 + x2 + C(year)", global_terms=["year"])
    fitted = model.fit(X[X.place < 45], y[X.place < 45])
    old, new = (fitted.predict_interval(X[rows], 0.8) for rows in (X.place < 45, X.place >= 45))
    assert np.diff(new).mean() > 1.3 * np.diff(old).mean()
    assert 0.65 < np.mean((new[:, 0] < y[X.place >= 45]) & (y[X.place >= 45] < new[:, 1])) < 0.97


def test_the_nodes_are_doubled_for_fine_detail_and_a_cap_is_reported():
    X, _ = base_data(700)
    slope = np.sin(22 * X.u) * np.cos(17 * X.v)
    y = slope * X.x1 + X.x2 + 0.1 * np.random.default_rng(0).normal(size=700)
    fine, capped = (few_nodes(max_nodes=most, curves=None).fit(X, y) for most in (240, 60))
    assert fine.n_nodes_.tolist() == [120, 240, 120]
    assert np.std(fine.coef_[:, 0] - slope) < 0.5 * np.std(capped.coef_[:, 0] - slope)
    assert "limits the detail of 'x1'" in capped.summary().doubts[0]


@pytest.mark.slow
def test_threads_and_processes_give_the_same_fit():
    X, y = field_data(300, slope=2)
    X, y = pd.concat([X.assign(u=X.u + k) for k in range(8)]), np.tile(y, 8)
    model = few_nodes(max_nodes=15, formula="x1", n_jobs=2)
    expected = clone(model).set_params(n_jobs=1).fit(X, y).coef_
    assert_close(model.fit(X, y).coef_, expected)
    with joblib.parallel_config(backend="loky"):
        assert_close(model.fit(X, y).coef_, expected)


@pytest.mark.parametrize(
    ("seed", "distance"),
    list(enumerate(["great_circle", "directed", "roads", "matrix", "best", "space_time"])),
)
def test_a_combination_keeps_the_invariants(seed, distance):
    family = OPTIONS["family"][seed % 5]
    rng = np.random.default_rng(seed)
    case = {option: OPTIONS[option][rng.integers(len(OPTIONS[option]))] for option in OF_SURFACES}
    case = of_surfaces(case | {"seed": seed, "family": family, "distance": distance})
    assert faults(case) == (None if conflicts(case) else [])


# What is built on a fitted model.


def test_the_displays_draw_it(model):
    for name in ("Coefficient", "Surface", "Curve", "IntervalWidth", "Residual", "LocalNoise"):
        assert getattr(plotting, f"{name}Display").from_estimator(model).figure_.axes
    draw = partial(plotting.CoefficientDisplay.from_estimator, model, terms=["x1"])
    assert_close(draw(whole_slopes=False).panels[0].values, model.coef_[:, 0])
    X, _ = base_data(200)
    above, below = (model.predict(X.assign(x1=X.x1 + step)) for step in (1e-5, -1e-5))
    assert_close(draw().panels[0].values, (above - below) / 2e-5, 1e-4)
    (panel,) = plotting.LocalR2Display.from_estimator(model).panels
    assert 0.9 < panel.values.min() < panel.values.max() - 0.005


def test_its_table_its_file_and_its_comparison(model, tmp_path):
    X, y = base_data(200)
    model.results_.to_file(tmp_path / "fit.gpkg", crs="EPSG:32633")
    written = gpd.read_file(tmp_path / "fit.gpkg")
    assert_close(written.lower_x1, model.results_.conf_int()[:, 1, 0])
    assert_close(written.lower_x1, written.coef_x1 - 1.959964 * written.se_x1, 1e-6)
    table = compare_models(model, GWR(coords=UV).fit(X, y))
    assert list(table["bandwidth"][:2]) == ["global", "random surface"]
    assert table["rss"][0] == pytest.approx(sm.OLS(y, sm.add_constant(X[["x1", "x2"]])).fit().ssr)
    assert table["left_out_r2"][1] > table["left_out_r2"][2]
    assert model.results_.morans_i().p_value > 0.001


def test_a_raster_gets_the_predictions_of_its_cells():
    layers = rasters.features(12, 16)
    X, y = rasters.stations(layers)
    fitted = VaryingCoefficients(max_nodes=30).fit(X, y)
    cells = layers.to_dataframe().reset_index()
    cells = gpd.GeoDataFrame(cells[["a", "b"]], geometry=gpd.points_from_xy(cells.x, cells.y))
    cells = cells.set_crs(rasters.UTM)
    assert_close(raster.predict(fitted, layers).values.ravel(), fitted.predict(cells), 1e-5)
    slopes = raster.coefficients(fitted, layers)["a"].values.ravel()
    assert_close(slopes, fitted.coef_at(cells)[:, 1], 1e-5)


def test_it_downscales_better_than_a_global_model():
    layers = rasters.features(24, 32)
    truth = rasters.signal(layers).rio.write_crs(rasters.UTM)
    coarse = truth.coarsen(x=2, y=2).mean()
    own, flat = (
        float(np.std(raster.downscale(one, coarse, layers) - truth))
        for one in (VaryingCoefficients(max_nodes=30), GWR(bandwidth=np.inf))
    )
    assert own < 0.5 * flat


def test_the_classifier_takes_it():
    X, y = base_data(150, family="binomial")
    classifier = GWRClassifier(few_nodes()).fit(X, np.where(y, "yes", "no"))
    assert_close(
        classifier.predict_proba(X)[:, 1], few_nodes(family="binomial").fit(X, y).predict(X)
    )


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.results_.anova(),
        lambda model: model.results_.reach(),
        lambda model: model.results_.bandwidth_interval(),
        lambda model: model.results_.local_collinearity(),
        variability_test,
        curvature_test,
        plotting.BandwidthProfileDisplay.from_estimator,
        lambda model: plotting.KernelWeightsDisplay.from_estimator(model, 0),
    ],
)
def test_what_needs_a_kernel_says_so(model, ask):
    with pytest.raises(ValueError, match="models with kernels and bandwidths"):
        ask(model)


# Hard inputs.


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_nodes": 3}, "max_nodes"),
        ({"global_terms": ["x3"]}, "not a term"),
        ({"global_terms": 1}, "list of term names"),
        ({"curves": ["x3"]}, "not a term"),
        ({"coords": [*UV, "x2"], "distance": SpaceTime(past_only=True)}, "past_only"),
    ],
)
def test_a_bad_setting_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        few_nodes(**settings).fit(*base_data())


@pytest.mark.parametrize("make", [lambda X: 2 * X.x1 + 1, lambda X: 0 * X.x1 + 3])
def test_an_exact_fit_draws_no_conclusions(make):
    X, _ = base_data()
    with pytest.warns(UserWarning, match="no noise to test"):
        fitted = few_nodes().fit(X, make(X))
    assert_close(fitted.predict(X), make(X), 1e-6)
    assert fitted.summary().conclusions == ["No conclusion can be drawn from this fit."]
    assert "varies" not in [finding.effect for finding in fitted.findings_.values()]


def test_a_feature_that_separates_the_classes_is_reported():
    X, y = base_data(120, family="binomial")
    rare = (np.arange(120) % 10 == 0) & (y == 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        fitted = few_nodes(family="binomial").fit(X.assign(rare=1.0 * rare), y)
    assert np.isfinite(fitted.results_.conf_int()).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.assign(v=X.u),
        lambda X: X.assign(u=X.u.round(), v=0.0),
        lambda X: X.assign(u=1e6 * X.u + 1e9, x1=1e-9 * X.x1),
        lambda X: X.assign(u=np.where(X.index == 0, 1e4, X.u)),
        lambda X: X.assign(x2=np.where(X.index == 0, 1e6, X.x2)),
        lambda X: X[:12],
    ],
    ids=["a line", "two places", "odd units", "a far place", "a wild value", "twelve rows"],
)
def test_odd_tables_give_finite_results(change):
    X, y = base_data()
    X = change(X)
    fitted = few_nodes().fit(X, y[: len(X)])
    assert np.isfinite(fitted.results_.conf_int()).all()
    assert "nan" not in repr(fitted.summary()).replace("nance", "")
    assert fitted.score(X, y[: len(X)]) > 0.7
