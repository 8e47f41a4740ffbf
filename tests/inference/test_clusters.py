"""Clustered errors, cross-validation by cluster, and intervals at new places."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import dense
from gwrkit import GWR, AutoGWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.inference import _clustered
from gwrkit.selection import compare_models, variability_test
from support import UV, assert_close, every_estimator, every_family, panel_data, with_groups

every_cluster = pytest.mark.parametrize("cluster", ["place", "state", "year"])


def left_out(X, y, cluster, W):
    """Return each row's prediction from the local fit without its cluster."""
    design, labels = dense.split(with_groups(X))[0], X[cluster].to_numpy()
    C = dense.gwr_operator(design, W * (labels != labels[:, None]))
    return dense.hat(design, C) @ y


@every_cluster
@every_family
def test_global_errors_are_those_of_statsmodels(cluster, family):
    X, y = panel_data(missing=0.2, family="gaussian" if family == "gaussian" else "poisson")
    y = (y > np.median(y)) * 1.0 if family == "binomial" else y
    design = sm.add_constant(X[["x1", "x2"]].to_numpy())
    theirs = sm.GLM(y, design, getattr(sm.families, family.title())()).fit(
        cov_type="cluster", cov_kwds={"groups": X[cluster], "use_correction": False}, tol=1e-12
    )
    model = GWR(coords=UV, cluster=cluster, family=family, bandwidth=np.inf)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of overdispersion
        results = model.fit(with_groups(X, cluster), y).results_
    assert_close(results.std_errors[0], theirs.bse, 1e-6)
    tail = stats.t(X[cluster].nunique() - 1)
    assert results.p_values[0] == pytest.approx(2 * tail.sf(np.abs(theirs.tvalues)), rel=1e-4)


@every_cluster
def test_local_errors_and_cross_validation(cluster):
    X, y = panel_data(missing=0.2)
    results = GWR(coords=UV, cluster=cluster, bandwidth=90).fit(with_groups(X, cluster), y).results_
    W = dense.weights(X[UV], X[UV], 90)
    errors, C = (
        y - left_out(X, y, cluster, W),
        dense.gwr_operator(dense.split(with_groups(X))[0], W),
    )
    by_cluster = (C * errors) @ pd.get_dummies(X[cluster]).to_numpy(float)
    assert_close(results.std_errors, np.sqrt((by_cluster**2).sum(axis=2)), 1e-5)
    assert results.cv == pytest.approx(np.mean(errors**2), rel=1e-5)
    assert (results.critical_t() > stats.t.isf(0.025, X[cluster].nunique() - 1)).all()
    everywhere = y - left_out(X, y, cluster, np.ones_like(W))
    assert results.global_results.cv == pytest.approx(np.mean(everywhere**2), rel=1e-5)


@every_estimator
def test_errors_are_those_of_the_dense_operator(make):
    X, y = panel_data(missing=0.2)
    model = make(cluster="place", bandwidth=90).fit(with_groups(X, "place"), y)
    fitted, C = (
        model.results_._fitted,
        dense.operator(model, with_groups(X), with_groups(X), 1.0 + 0 * y),
    )
    errors = model.results_._rows.of(fitted.errors._residuals[1])
    assert np.mean(errors**2) > np.mean(model.results_.residuals**2)
    by_cluster = (C * errors) @ pd.get_dummies(X.place).to_numpy(float)
    assert_close(model.results_.std_errors, np.sqrt((by_cluster**2).sum(axis=2)), 1e-5)
    model.set_params(algorithm="approximate").fit(with_groups(X, "place"), y)
    assert_close(model.results_.std_errors, np.sqrt((by_cluster**2).sum(axis=2)), 0.02)


@pytest.mark.parametrize("make", [GWR, FlexibleBandwidthGWR])
def test_many_clusters_share_responses(make, monkeypatch):
    X, y = panel_data(600, 3)
    model = make(coords=UV, cluster="place", bandwidth=150, algorithm="approximate")
    shared = model.fit(with_groups(X, "place"), y).results_.std_errors
    monkeypatch.setattr(_clustered, "_MOST_RESPONSES", 600)
    ratios = shared / model.fit(with_groups(X, "place"), y).results_.std_errors
    assert np.median(np.abs(ratios - 1)) < 1e-3
    assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.02


@every_cluster
@pytest.mark.parametrize("pooling", [0, 1.0])
def test_the_search_leaves_out_whole_clusters(cluster, pooling):
    X, y = panel_data(40)
    model = GWR(coords=UV, cluster=cluster, pooling=pooling)
    with warnings.catch_warnings(action="ignore"):
        profile = model.fit(with_groups(X, cluster), y).bandwidth_profile_
    assert profile.criterion == "cv"
    assert profile.scores.min() == pytest.approx(model.results_.cv, rel=1e-5)
    if not pooling:
        wide = profile.bandwidths > 100
        for count, score in zip(profile.bandwidths[wide], profile.scores[wide], strict=True):
            errors = y - left_out(X, y, cluster, dense.weights(X[UV], X[UV], int(count)))
            assert score == pytest.approx(np.mean(errors**2), rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("make", [GWR, MixedGWR, FlexibleBandwidthGWR])
def test_effects_of_the_places_no_longer_draw_the_kernel_in(make, family):
    X, y = panel_data(50, 8, family=family)
    with warnings.catch_warnings(action="ignore"):
        plain = make(coords=UV, family=family).fit(with_groups(X), y)
        model = make(coords=UV, family=family, cluster="place").fit(with_groups(X, "place"), y)
    assert np.min(model.bandwidth_) > 3 * np.min(plain.bandwidth_)
    assert np.ptp(model.coef_[:, 0]) > 0


def test_intervals_cover_where_the_rows_of_a_place_are_copies():
    held = []
    for seed in range(8):
        X, y = panel_data(50, 1, seed)
        X, y = with_groups(X, "place").loc[np.repeat(X.index, 5)], np.repeat(y, 5)
        with warnings.catch_warnings(action="ignore"):
            fits = [GWR(coords=UV, bandwidth=150, cluster=own) for own in ("place", None)]
            results = fits[0].fit(X, y).results_, fits[1].fit(with_groups(X), y).results_
        ends = np.array([own.conf_int(method="classical")[:, 2] for own in results])
        held.append(np.mean((ends[:, :, 0] < -1) & (ends[:, :, 1] > -1), axis=1))
    clustered, plain = np.mean(held, axis=0)
    assert plain < 0.75 < 0.9 < clustered


def test_tests_of_variation_flip_whole_clusters():
    X, y = panel_data(50, 8)
    model = GWR(coords=UV, absorb="place", cluster="place").fit(with_groups(X, "place"), y)
    assert variability_test(model).method == "score"
    for method in ("score", "bootstrap"):
        varying, constant = variability_test(model, method=method, n_bootstrap=39).p_values[1:]
        assert varying < 0.05 < constant
    assert "takes the rows to be independent" in repr(variability_test(model, method="f"))
    counts = GWR(coords=UV, cluster="place", family="quasipoisson", bandwidth=200)
    with pytest.raises(ValueError, match="cannot allow for cluster"):
        variability_test(counts.fit(with_groups(X, "place"), np.round(y**2)), method="bootstrap")


def test_what_the_reports_say():
    X, y = panel_data()
    plain = GWR(coords=UV, bandwidth=90).fit(with_groups(X), y)
    assert "repeat only 30 places" in plain.summary()
    assert all(remedy in plain.summary().doubts[0] for remedy in ("absorb", "cluster", '"spatial"'))
    for settings in ({"absorb": "place"}, {"cluster": "place"}, {"errors": "spatial"}):
        own = with_groups(X, *["place"] * ("errors" not in settings))
        assert "repeat only" not in GWR(coords=UV, bandwidth=90, **settings).fit(own, y).summary()
    few = GWR(coords=UV, bandwidth=170, cluster="year").fit(with_groups(X, "year"), y)
    assert "only 6 clusters" in few.summary()
    assert "clustered by year (6)" in few.summary()
    assert "CV cannot rank them" in repr(compare_models([plain, few]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        GWR(coords=UV),
        FlexibleBandwidthGWR(coords=UV),
        GWR(coords=UV, absorb="place"),
        GWR(coords=UV, absorb="place", family="poisson"),
        AutoGWR(UV),
    ],
    ids=["plain", "multiscale", "absorb", "counts", "study"],
)
def test_intervals_hold_at_new_places_and_at_old_ones(model):
    X, y = panel_data(400, 8, family=model.family)
    seen, later = (X.place < 120).to_numpy(), np.arange(len(y)) % 4 == 0
    X = with_groups(X, *["place"] * bool(model.absorb))
    low, high = model.fit(X[seen & ~later], y[seen & ~later]).predict_interval(X).T
    held, widths = (low <= y) & (y <= high), high - low
    assert 0.85 < held[~seen].mean() < 0.96
    assert 0.84 < held[seen & later].mean() < 0.96
    assert widths[~seen].mean() > 1.15 * widths[seen & later].mean()


@pytest.mark.filterwarnings("ignore:Column 'year' has")
def test_intervals_hold_in_new_years():
    X, y = panel_data(15, 120)
    X, seen = with_groups(X, "place", "year"), (X.year < 2060).to_numpy()
    y = y + 2 * np.random.default_rng(0).normal(size=120)[X.year - 2000]
    model = GWR(coords=UV, absorb=["place", "year"]).fit(X[seen], y[seen])
    low, high = model.predict_interval(X[~seen]).T
    assert 0.8 < np.mean((low <= y[~seen]) & (y[~seen] <= high)) < 0.98


def test_a_year_that_is_left_out_is_taken_out_of_the_places_means_too():
    X, y = panel_data(40, 4)
    model = GWR(coords=UV, absorb="place", cluster="year", adaptive=False, bandwidth=0.5)
    X, errors = with_groups(X, "place", "year"), []
    for year in range(2000, 2004):
        out = (X.year == year).to_numpy()
        errors += list(y[out] - model.fit(X[~out], y[~out]).predict(X[out]))
    # The errors are those of rows that have lost their places' means.
    assert model.fit(X, y).results_.cv == pytest.approx(np.mean(np.square(errors)) * 0.75**2)
    searched = model.set_params(adaptive=True, bandwidth="cv").fit(X, y)
    assert searched.bandwidth_ > 20
    assert searched.bandwidth_profile_.scores.min() == pytest.approx(searched.results_.cv)
