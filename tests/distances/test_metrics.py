"""Distances that are formulas, matrices, or made of other distances."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.metrics.pairwise import haversine_distances
from sklearn.model_selection import cross_val_predict

import dense
from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR
from gwrkit.distances import (
    BestOf,
    Euclidean,
    GreatCircle,
    Minkowski,
    Precomputed,
    SpaceTime,
    minkowski_candidates,
)
from support import UV, assert_close, base_data, every_estimator

UVT = [*UV, "t"]


@pytest.mark.parametrize("corner", [(180, 90), (0.6, 0.6)])
def test_great_circle(corner):
    places = np.random.default_rng(0).uniform(-1, 1, (50, 2)) * corner
    expected = 6371 * haversine_distances(np.radians(places[:, ::-1]))
    assert_close(GreatCircle().pairwise(places, places), expected)


def test_minkowski_rotates_its_axes_anticlockwise():
    along = [[np.cos(0.3), np.sin(0.3)]]
    assert Minkowski(1, 0.3).pairwise(along, [[0, 0]])[0, 0] == pytest.approx(1)
    assert len(minkowski_candidates(p=[1, 2, 3], theta=4)) == 9


@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, 25), (False, 0.3)])
@pytest.mark.parametrize(
    "distance", [Minkowski(0.7), Minkowski(1, 0.4), Minkowski(3), Minkowski(np.inf), GreatCircle()]
)
def test_trees_find_the_neighbours_that_the_matrix_does(distance, adaptive, bandwidth):
    frame, y = base_data(900)
    X, coords = dense.split(frame)
    bandwidth *= 111 if isinstance(distance, GreatCircle) and not adaptive else 1
    W = dense.weights(coords, coords, bandwidth, adaptive=adaptive, metric=distance.pairwise)
    model = GWR(coords=UV, distance=distance, adaptive=adaptive, bandwidth=bandwidth).fit(frame, y)
    assert_close(model.results_.params, dense.gwr_operator(X, W) @ y)


@every_estimator
def test_a_matrix_survives_cross_validation(make, base):
    X, y = base
    distance = Precomputed(cdist(X[UV], X[UV]))
    assert clone(distance).matrix is distance.matrix
    by_matrix = make(coords="row", distance=distance)
    predicted = cross_val_predict(by_matrix, X.drop(columns=UV).assign(row=X.index), y, cv=3)
    assert_close(predicted, cross_val_predict(make(distance="euclidean"), X, y, cv=3), 1e-6)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m[:50], "from 0 to 49"),
        (lambda m: -m, "negative or missing"),
        (lambda m: m * np.nan, "negative or missing"),
        (lambda m: m + 1, "diagonal"),
    ],
)
def test_bad_matrices(spoil, message, base):
    X, y = base
    model = GWR(coords="row", distance=Precomputed(spoil(cdist(X[UV], X[UV]))))
    with pytest.raises(ValueError, match=message):
        model.fit(X.assign(row=X.index), y)


@pytest.mark.parametrize("bandwidth", ["aicc", 30])
def test_best_of_takes_the_lowest_criterion(bandwidth, base):
    candidates = [Euclidean(), Minkowski(1, 0.7), Minkowski(1)]
    scores = [
        GWR(coords=UV, distance=d, bandwidth=bandwidth).fit(*base).results_.aicc for d in candidates
    ]
    model = GWR(coords=UV, distance=BestOf(candidates), bandwidth=bandwidth).fit(*base)
    assert repr(model.distance_) == repr(candidates[np.argmin(scores)])
    assert model.distance_margin_ == pytest.approx(np.diff(np.sort(scores))[0])
    assert model.distance_scores_["score"] == pytest.approx(np.sort(scores))
    assert "runner-up" in model.results_.summary()


def test_best_of_by_term_or_shared(base):
    choice = BestOf(["euclidean", "global"])
    psdm = PSDMGWR(coords=UV, distance=choice, bandwidth="bic").fit(*base)
    assert list(map(repr, psdm.distance_[1:])) == ["Euclidean()", "Global()"]
    flexible = FlexibleBandwidthGWR(coords=UV, distance=choice).fit(*base)
    assert set(map(repr, flexible.distance_)) == {"Euclidean()"}


@pytest.fixture
def timed():
    X, y = base_data(300)
    X["t"] = np.random.default_rng(1).uniform(0, 100, 300)
    return X, y + 3 * np.sin(X["t"] / 15) * X["x1"]


@every_estimator
def test_space_time_is_a_stretched_third_axis_in_days(make, timed):
    X, y = timed
    expected = (
        make(coords=UVT, distance="euclidean", bandwidth=40).fit(X.assign(t=X.t / 50), y).coef_
    )
    dates = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(X["t"], unit="D")
    for table, space in [(X, "euclidean"), (X.assign(t=dates), Minkowski())]:
        model = make(coords=UVT, distance=SpaceTime(space, scale=0.02), bandwidth=40)
        assert_close(model.fit(table, y).coef_, expected, 1e-6)


def test_terms_with_spatial_distances_pass_over_the_time(timed, base):
    X, y = timed
    mixed = PSDMGWR(coords=UVT, distance={"x1": SpaceTime(scale=0)}, bandwidth=40).fit(X, y)
    assert_close(mixed.coef_, PSDMGWR(coords=UV, bandwidth=40).fit(X.drop(columns="t"), y).coef_)
    by_row = PSDMGWR(coords="row", distance={"x1": Precomputed(cdist(X[UV], X[UV]))})
    with pytest.raises(ValueError, match="row numbers"):
        by_row.fit(X.assign(row=X.index), y)


def test_the_time_scale_is_searched(timed):
    model = GWR(coords=UVT, distance=SpaceTime()).fit(*timed)
    assert model.distance_.scale > 0.01
    timeless = GWR(coords=UVT, distance=SpaceTime(scale=0)).fit(*timed)
    assert model.results_.aicc < timeless.results_.aicc - 100


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
def test_past_only_ignores_the_future(kernel, timed):
    X, y = timed
    model = GWR(coords=UVT, kernel=kernel, distance=SpaceTime(scale=0.02, past_only=True))
    model.set_params(bandwidth=model.fit(X, y).bandwidth_)
    before, late = model.fit(X, y).coef_, X["t"].to_numpy() > 50
    after = model.fit(X, y + 100 * late).coef_
    assert_close(after[~late], before[~late], 1e-7)
    assert np.abs(after[late] - before[late]).max() > 1
