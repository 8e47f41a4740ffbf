"""Local principal components, against GWmodel, scikit-learn and a dense version."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import cKDTree
from sklearn.decomposition import PCA

import dense
from gwrkit import LocalPCA
from gwrkit.bandwidth import IntervalSearch
from gwrkit.datasets import make_river_city
from gwrkit.distances import NetworkDistance
from support import XY, assert_close

FEATURES = ["DiffAdd", "LARent", "SC1", "Unempl", "LowEduc", "Age18_24", "Age25_44", "Age45_64"]


def turning(n=300, seed=0, turn=np.pi):
    """Return four columns whose first component turns from west to east, and that component."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(size=(n, 2))
    angle = turn * places[:, 0]
    axis = np.c_[np.cos(angle), np.sin(angle), np.zeros((n, 2))]
    return np.c_[3 * rng.normal(size=(n, 1)) * axis + rng.normal(size=(n, 4)) / 2, places], axis


def decomposed(values, w):
    mean = w @ values / w.sum()
    _, roots, axes = np.linalg.svd((values - mean) * np.sqrt(w / w.sum())[:, None], False)
    return mean, roots**2, axes


def score(values, places, bandwidth, k, loss):
    W, total = dense.weights(places, places, bandwidth) * (1 - np.eye(len(values))), 0.0
    for row, w in zip(values, W, strict=True):
        mean, _, axes = decomposed(values, w)
        left = (row - (values.mean(0) if loss == "gwmodel" else mean)) @ axes[k:].T @ axes[k:]
        total += left.sum() ** 2 if loss == "gwmodel" else left @ left
    return total / len(values)


def test_gwmodel(reference):
    X, theirs = (
        reference("dublin/voters.csv")[FEATURES + XY],
        reference("dublin/gwmodel/local_pca.csv"),
    )
    pca = LocalPCA(8, XY, bandwidth=131, standardize=True).fit(X)
    shares = theirs.filter(like="share").to_numpy()
    assert_close(pca.explained_variance_ratio_, shares / shares.sum(axis=1, keepdims=True), 1e-6)
    for c in range(2):
        loadings = theirs.filter(like=f"pc{c + 1}_").to_numpy()
        signs = np.sign((loadings * pca.components_[:, c]).sum(axis=1, keepdims=True))
        assert_close(pca.components_[:, c] * signs, loadings, 1e-6)
    z, places = (X[FEATURES] / X[FEATURES].std()).to_numpy(), X[XY].to_numpy()
    chosen = LocalPCA(3, XY, standardize=True).fit(X).bandwidth_
    for loss in ("gwmodel", "squared_error"):
        assert score(z, places, chosen, 3, loss) <= score(z, places, 131, 3, loss)


@pytest.mark.parametrize("roads", [False, True])
def test_the_formulas_at_fitted_and_new_places(roads):
    X, distance = turning(160)[0] + [50, 0, -3, 0, 0, 0], {}
    if roads:
        city = make_river_city(160, random_state=0)
        X[:, 4:], distance = np.asarray(city.X)[:, -2:], {"distance": NetworkDistance(city.network)}
    pca = LocalPCA(2, bandwidth=40, **distance).fit(X[:120])
    scores = pca.transform(X)
    assert_close(scores[:120], pca.scores_)
    for i, w in enumerate(dense.weights(X[:, 4:], X[:120, 4:], 40, metric=pca.distance_.pairwise)):
        mean, variances, axes = decomposed(X[:120, :4], w)
        assert_close(np.abs(scores[i]), np.abs(axes[:2] @ (X[i, :4] - mean)), 1e-7)
        if i < 120:
            assert_close(pca.explained_variance_[i], variances[:2])
            assert_close(np.abs(pca.components_[i] @ axes[:2].T), np.eye(2), 1e-7)
            assert list(pca.leading_[i]) == [f"x{j}" for j in np.abs(axes[:2]).argmax(axis=1)]


def test_a_global_kernel_is_ordinary_pca():
    X = turning(turn=1)[0]
    ours, theirs = LocalPCA(3, bandwidth=np.inf).fit(X), PCA(3).fit(X[:, :4])
    assert_close(ours.explained_variance_ratio_[7], theirs.explained_variance_ratio_)
    assert_close(ours.scores_, theirs.transform(X[:, :4]))


@pytest.mark.parametrize("loss", ["gwmodel", "squared_error"])
def test_the_scores_of_the_search(loss):
    X, candidates = turning(120)[0] + [5, 0, 0, 0, 0, 0], [40, 70, 110]
    search = IntervalSearch(candidates=candidates, criterion="cv")
    found = LocalPCA(1, bandwidth=search, cv_loss=loss).fit(X).bandwidth_profile_.scores
    expected = np.array([score(X[:, :4], X[:, 4:], own, 1, loss) for own in candidates])
    assert_close(found * X[:, :4].var(axis=0, ddof=1).max(), expected)


def shares(columns, decimals=None):
    """Return shares of 100 whose first component turns from west to east, and their places."""
    X = turning(120)[0]
    parts = np.exp(X[:, :columns] / 6)
    values = 100 * parts / parts.sum(axis=1, keepdims=True)
    return values if decimals is None else values.round(decimals), X[:, 4:]


@pytest.mark.parametrize(
    ("columns", "decimals", "kept", "scored"),
    [(4, None, 1, 1), (4, 0, 2, 2), (3, None, 2, 1), (3, 1, 3, 1), (2, None, 1, 0)],
)
def test_shares_of_a_whole_are_scored_by_what_is_left(columns, decimals, kept, scored):
    (values, places), candidates = shares(columns, decimals), [40, 70, 110]
    pca = LocalPCA(kept, bandwidth=IntervalSearch(candidates=candidates, criterion="cv"))
    with pytest.warns(UserWarning, match="shares of a whole|bound|fewer than") as caught:
        pca.fit(np.c_[values, places])
    assert "shares of a whole" in str(caught[0].message)
    expected = [score(values, places, own, scored, "squared_error") for own in candidates]
    assert_close(pca.bandwidth_profile_.scores * values.var(axis=0, ddof=1).max(), expected)
    assert pca.bandwidth_ == candidates[np.argmin(expected)]


def test_columns_that_follow_from_the_others_leave_something_to_score():
    X = turning(120)[0]
    for values, standardize in (
        (np.c_[X[:, :2], X[:, :2].sum(axis=1)], False),
        (shares(3)[0], True),
    ):
        with pytest.warns(UserWarning, match="only 2 directions.*scores the first 1"):
            two = LocalPCA(2, standardize=standardize).fit(np.c_[values, X[:, 4:]])
        one = LocalPCA(1, standardize=standardize).fit(np.c_[values, X[:, 4:]])
        assert two.bandwidth_ == one.bandwidth_
    with warnings.catch_warnings(action="error"):
        LocalPCA(2, bandwidth=60).fit(np.hstack(shares(4)))
        LocalPCA(2, cv_loss="squared_error").fit(np.hstack(shares(4)))


@pytest.mark.parametrize("repeats", [1, 12])
def test_signs_agree_between_neighbours_as_a_component_turns_right_round(repeats):
    X, axis = turning(1800, turn=2 * np.pi)
    if repeats > 1:
        order = np.argsort((X[:, 4] * 15).astype(int) + X[:, 5] / 2)
        X, axis = X[order], axis[order]
        X[:, 4:] = np.repeat(X[:, 4:].reshape(-1, repeats, 2).mean(axis=1), repeats, axis=0)
    pca = LocalPCA(1, bandwidth=90).fit(X)
    along = (pca.components_[:, 0] * axis).sum(axis=1)
    assert (np.sign(along) == np.sign(along[0])).all()
    moved = X + np.r_[np.zeros(4), 1e-4, 0]
    assert np.corrcoef(pca.transform(moved)[:, 0], pca.scores_[:, 0])[0, 1] > 0.99


def test_separate_towns_take_the_same_sign():
    X = turning(400, turn=0.5)[0]
    X[:, 5] += 10 * (np.arange(400) % 4)
    assert (LocalPCA(1, bandwidth=40).fit(X).components_[:, 0, 0] > 0).all()


def test_the_approximate_algorithm():
    X = turning(3000)[0]
    exact, rough = (
        LocalPCA(1, bandwidth=1200, algorithm=a, n_jobs=2).fit(X) for a in ("exact", "approximate")
    )
    assert 0 < np.abs(rough.components_ - exact.components_).max() < 0.02
    assert 30 <= LocalPCA(1, algorithm="approximate").fit(X).bandwidth_ < 600


def test_a_place_beyond_a_fixed_kernel_takes_the_nearest_row():
    X = turning()[0]
    pca, new = LocalPCA(2, adaptive=False, bandwidth=0.3).fit(X), np.array([[1, 2, 3, 4, 1.6, 0.5]])
    with pytest.warns(UserWarning, match="nearest fitted row"):
        found = pca.transform(new)
    i = cKDTree(X[:, 4:]).query(new[0, 4:])[1]
    assert_close(found[0], pca.components_[i] @ (new[0, :4] - pca.mean_[i]))


def test_tables_and_doubts():
    X = pd.DataFrame(turning()[0], columns=[*"abcd", *XY])
    pca = LocalPCA(coords=XY, bandwidth=60).set_output(transform="pandas")
    assert list(pca.fit_transform(X)) == ["localpca0", "localpca1"]
    assert_close(pca.to_frame()["pc2_loading_c"], pca.components_[:, 1, 2])
    with pytest.warns(UserWarning, match="'d' has .* of all the variance"):
        pca.fit(X.assign(d=1000 * X["d"]))
    with pytest.warns(UserWarning, match="fewer than 3 directions"):
        pca.set_params(n_components=3, bandwidth=4).fit(X)
    with pytest.warns(UserWarning, match="nothing is left over"):
        pca.set_params(n_components=4, bandwidth="cv").fit(X)
    with pytest.raises(ValueError, match="more than the 4 columns"):
        pca.set_params(n_components=5).fit(X)
