"""Reports and diagnostics."""

import numpy as np
import pandas as pd
import pytest
from esda import Moran
from libpysal.weights import full2W
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import dense
from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR, GWRClassifier, MixedGWR
from gwrkit.distances import Precomputed
from gwrkit.inference import Table
from gwrkit.selection import compare_models, forward_stepwise, variability_test
from support import UV, assert_close, base_data, every_estimator


def test_results_need_a_fit_and_follow_a_refit(base):
    model = GWR(coords=UV, bandwidth=30)
    with pytest.raises(NotFittedError):
        _ = model.results_
    narrow = model.fit(*base).results_.enp
    assert model.set_params(bandwidth=90).fit(*base).results_.enp < narrow / 2


def test_significance_is_corrected(georgia):
    results = GWR(coords=["X", "Y"], bandwidth=90).fit(*georgia).results_
    critical = stats.t.isf(0.05 * 4 / results.enp / 2, results.residual_df)
    np.testing.assert_array_equal(results.significant(), np.abs(results.t_values) > critical)
    results = FlexibleBandwidthGWR(coords=["X", "Y"], bandwidth=60).fit(*georgia).results_
    np.testing.assert_array_equal(
        results.significant(0.1), results.p_values < 0.1 / results.enp_by_term
    )


def test_multiscale_local_r2_uses_the_mean_of_the_kernels(base):
    X, y = base
    results = FlexibleBandwidthGWR(coords=UV, bandwidth=[20, 40, 90]).fit(X, y).results_
    kernels = [dense.weights(X[UV], X[UV], k) for k in (20, 40, 90)]
    W = np.mean([w / w.sum(axis=1, keepdims=True) for w in kernels], axis=0)
    assert_close(results.local_r2, 1 - W @ results.residuals**2 / (W @ y**2 - (W @ y) ** 2))


def test_standardised_coefficients_are_those_of_standardised_features(georgia):
    X, y = georgia
    scaled = X.assign(**{name: stats.zscore(X[name]) for name in X.columns[:3]})
    raw, expected = (GWR(coords=["X", "Y"], bandwidth=90).fit(t, y).results_ for t in (X, scaled))
    assert_close(raw.standardized_params, expected.params)
    ours, theirs = raw.summary(standardized=True).tables, expected.summary().tables
    assert_close(ours["global"]["std error"], theirs["global"]["std error"])
    assert_close(ours["coefficients"]["median"], theirs["coefficients"]["median"])


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@every_estimator
def test_every_table_shows_names_as_text(make, family):
    X, y = base_data(family=family)
    X = X.rename(columns={"x1": "<b>x</b>"})
    model = make(family=family, bandwidth=50).fit(X, pd.Series(y, name="<b>x</b>"))
    results = model.results_
    for table in (
        results.summary(),
        results.local_collinearity(),
        variability_test(model),
        compare_models({"<b>x</b>": model}),
        forward_stepwise(model, X, y),
    ):
        assert "<b>x</b>" in str(table)
        assert "&lt;b&gt;x" in table._repr_html_()
        assert "<b>" not in table._repr_html_()
        assert len(table.to_frame()) > 1
    assert f"{results.aicc:.2f}"[:-1] in results.summary()


def test_the_index_comes_back(base):
    X, y = base
    times = pd.date_range("2020", periods=100, tz="Europe/Dublin")
    for index in (times, pd.MultiIndex.from_arrays([X.index % 3, times], names=["zone", "day"])):
        frame = GWR(coords=UV).fit(X.set_axis(index), y).results_.to_frame()
        assert frame.index.equals(index)
        assert frame.index.names == index.names


@pytest.mark.parametrize("row_standardize", [True, False])
@pytest.mark.parametrize(
    "weights",
    [{"bandwidth": 12}, {"bandwidth": 0.1, "kernel": "gaussian", "adaptive": False}],
)
def test_morans_i_against_esda(weights, row_standardize):
    X, y = base_data(600)
    matrix = cdist(X[UV], X[UV]) * np.random.default_rng(0).uniform(1, 1.5, (600, 600))
    rows = X.drop(columns=UV).assign(row=X.index)
    for table, coords, distance, metric in [
        (X, UV, "euclidean", cdist),
        (rows, "row", Precomputed(matrix), lambda *_: matrix),
    ]:
        results = GWR(coords=coords, distance=distance, bandwidth=300).fit(table, y).results_
        W = dense.weights(X[UV], X[UV], **weights, metric=metric) * (1 - np.eye(600))
        theirs = Moran(results.residuals, full2W(W), "r" if row_standardize else "o", 0)
        ours = results.morans_i(**weights, row_standardize=row_standardize, permutations=199)
        assert (ours.statistic, ours.variance, ours.p_value) == pytest.approx(
            (theirs.I, theirs.VI_rand, theirs.p_rand)
        )
        assert ours.p_permutation == pytest.approx(ours.p_value, abs=0.15)


def facts(model):
    table = model.results_.summary().tables["model"]
    return dict(zip(*(table[name] for name in table.columns), strict=True))


def test_the_summary_names_the_positive_class_and_the_exposure():
    X, y = base_data(200, family="binomial")
    labels = pd.Series(np.where(y, "slide", "firm"), name="ground")
    shown = facts(GWRClassifier(GWR(coords=UV)).fit(X, labels))
    assert (shown["Response"], shown["Positive class"]) == ("ground", "slide")
    assert facts(GWR(coords=UV, family="binomial").fit(X, y))["Positive class"] == "1"
    counts = GWR(coords=UV, family="poisson", exposure="people", offset="o")
    shown = facts(counts.fit(X.assign(people=2, o=0), y))
    assert (shown["Exposure"], shown["Offset"]) == ("people", "o")
    assert "Positive class" not in shown


@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, [100, 20, 90]), (False, [9, 0.4, 1])])
def test_the_summary_says_global_of_a_bandwidth_that_spans_the_rows(adaptive, bandwidth, base):
    model = FlexibleBandwidthGWR(coords=UV, adaptive=adaptive, bandwidth=bandwidth).fit(*base)
    shown = model.results_.summary().tables["weights"]["bandwidth"]
    assert ["global" in text for text in shown] == [True, False, False]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    ("model", "tol"),
    [
        (MixedGWR(global_terms=["intercept", "x2"]), 1e-6),
        (PSDMGWR(distance={"intercept": "global", "x2": "global"}), 1e-6),
        (PSDMGWR(distance={"intercept": "global", "x2": "global"}, algorithm="approximate"), 0.05),
    ],
)
def test_the_summary_tests_the_global_terms(model, tol, family):
    X, y = base_data(200, family=family)
    model = clone(model).set_params(coords=UV, bandwidth=60, family=family)
    summary = model.fit(X + np.array([5, 3, 0, 0]), y).results_.summary()
    centred = X.assign(x1=X.x1 - X.x1.mean(), x2=X.x2 - X.x2.mean())
    expected = model.set_params(center=False, algorithm="exact").fit(centred, y).results_
    table = summary.tables["global_terms"]
    assert list(table["term"]) == ["intercept", "x2"]
    ratios = table["t" if family == "gaussian" else "z"]
    np.testing.assert_allclose(ratios, expected.t_values[0, ::2], rtol=tol)
    np.testing.assert_allclose(table["p"], expected.p_values[0, ::2], atol=1e-9)
    assert "those of the response at the features' means" in summary
    assert "at the features' means" not in expected.summary()


def test_the_numbers_of_a_column_have_one_format():
    table = Table(
        {"a": [37382.97, -0.5, 0.0], "b": [1234.5, 0.000012, -1e-17], "p": [1e-9, 0.5, 1.0]}
    )
    assert [line.split() for line in repr(table).splitlines()[2:]] == [
        ["37382.9700", "1234.500000", "<0.0001"],
        ["-0.5000", "0.000012", "0.5000"],
        ["0.0000", "0.000000", "1.0000"],
    ]
