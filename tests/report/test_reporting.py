"""The figures that a paper reports, and its tables."""

import html

import esda
import geopandas as gpd
import numpy as np
import pytest
import statsmodels.api as sm
from libpysal import examples
from libpysal.graph import Graph
from markdown_it import MarkdownIt
from scipy import stats

from gwrkit import GWR
from gwrkit._report.frames import AXES
from gwrkit.families import NegativeBinomial
from gwrkit.inference import Table
from support import (
    UV,
    assert_close,
    base_data,
    every_estimator,
    every_family,
    gwr4_figures,
    on_the_grid,
    overdispersed_data,
    uneven_weights,
)


@pytest.mark.parametrize("weighted", [False, True])
def test_global_log_likelihoods_are_those_of_statsmodels(weighted):
    w = uneven_weights() if weighted else np.ones(100)
    X, y = base_data()
    design, rng = sm.add_constant(X[["x1", "x2"]]), np.random.default_rng(0)
    counts, hits = rng.poisson(3 * w), rng.binomial(w.astype(int), 0.4)
    for family, response, other in [
        ("gaussian", y, sm.WLS(y, design, w)),
        ("poisson", counts / w, sm.GLM(counts, design, sm.families.Poisson(), exposure=w)),
        ("binomial", hits / w, sm.GLM(np.c_[hits, w - hits], design, sm.families.Binomial())),
    ]:
        results = GWR(coords=UV, distance="global", family=family).fit(X, response, w).results_
        assert results.log_likelihood == pytest.approx(other.fit().llf)


def test_local_log_likelihoods(georgia):
    X, y = overdispersed_data()
    results = GWR(coords=UV, family=NegativeBinomial(0.25), bandwidth=90).fit(X, y).results_
    expected = stats.nbinom.logpmf(y, 4, 4 / (4 + results.fitted)).sum()
    assert results.log_likelihood == pytest.approx(expected)
    quasi = GWR(coords=UV, family="quasipoisson", bandwidth=90).fit(X, y)
    assert np.isnan(quasi.results_.log_likelihood)
    results = GWR(coords=["X", "Y"], bandwidth=90).fit(*georgia).results_
    gwr4 = gwr4_figures("georgia_BS_NN_summary.txt")
    assert -2 * results.log_likelihood == pytest.approx(gwr4["-2 log-likelihood"], abs=1e-3)


@every_estimator
@every_family
def test_the_critical_t_decides_significance(make, family):
    results = make(family=family, bandwidth=60).fit(*base_data(family=family)).results_
    for alpha in (0.01, 0.3):
        beyond = np.abs(results.t_values) > results.critical_t(alpha)
        assert (beyond == results.significant(alpha)).all()
    assert results.critical_t()[1] > 2.1


def test_the_critical_t_of_a_gwr(base):
    results = GWR(coords=UV).fit(*base).results_
    expected = stats.t.isf(0.05 * 3 / results.enp / 2, results.residual_df)
    assert results.critical_t() == pytest.approx([expected] * 3)


@every_estimator
def test_every_array_has_labels(make):
    X, y = base_data(family="poisson")
    results = make(family="poisson").fit(X.set_axis([f"r{i}" for i in range(100)]), y).results_
    attributes = {name: getattr(results, name) for name in dir(results) if name[0] != "_"}
    assert {name for name, v in attributes.items() if isinstance(v, np.ndarray)} <= set(AXES)
    for name in AXES:
        plain = attributes[name]() if callable(attributes[name]) else attributes[name]
        np.testing.assert_array_equal(results.labelled(name).to_numpy().ravel(), plain.ravel())
    assert results.labelled("params").loc["r7", "x1"] == results.params[7, 1]
    assert results.labelled("enp_by_term")["x2"] == results.enp_by_term[2]
    upper = results.labelled("conf_int", alpha=0.2).loc["r7", ("x1", "upper")]
    assert upper == results.conf_int(0.2)[7, 1, 1]
    with pytest.raises(ValueError, match="Close names: 'params'"):
        results.labelled("param")


@pytest.mark.filterwarnings("ignore:.*(connected|island)")
@pytest.mark.parametrize("standardize", [True, False])
def test_morans_i_on_a_graph_is_that_of_esda(standardize):
    X, y = on_the_grid(polygons=True)  # overlapping discs, of which some touch no other
    X.index = [f"r{i}" for i in range(100)]
    results = GWR(bandwidth=90).fit(X, y).results_
    shuffled = X.sample(frac=1, random_state=0)
    for build in (Graph.build_fuzzy_contiguity, lambda own: Graph.build_knn(own.centroid, 4)):
        graph, transform = build(X), "r" if standardize else "o"
        expected = esda.Moran(results.residuals, graph.to_W(), transform, permutations=0)
        for given in (graph, graph.to_W(), graph.sparse, build(shuffled)):
            found = results.morans_i(given, row_standardize=standardize, permutations=199)
            assert_close(
                [found.statistic, found.variance, found.z_score],
                [expected.I, expected.VI_rand, expected.z_rand],
            )
            assert found.p_value == pytest.approx(expected.p_rand)
            assert found.p_permutation == pytest.approx(found.p_value, abs=0.15)


def test_morans_i_by_queen_contiguity():
    counties = gpd.read_file(examples.get_path("G_utm.shp"))
    X, y = counties[["PctRural", "PctPov", "geometry"]], counties["PctBach"]
    results, queen = GWR(bandwidth=90).fit(X, y).results_, Graph.build_contiguity(X, rook=False)
    found = results.morans_i(queen)
    expected = esda.Moran(results.residuals, queen.to_W(), permutations=0)
    assert_close([found.statistic, found.z_score], [expected.I, expected.z_rand])


def test_a_graph_and_the_rows_that_were_left_out():
    X, y = on_the_grid()
    graph, used = Graph.build_knn(X, 6), np.arange(100) % 10 > 0
    found = GWR(bandwidth=50).fit(X, y, used).results_.morans_i(graph)
    fewer = GWR(bandwidth=50).fit(X[used], y[used]).results_
    expected = fewer.morans_i(graph.sparse[used][:, used])
    assert found.z_score == pytest.approx(expected.z_score)


def test_a_graph_of_other_rows_is_refused():
    X, y = on_the_grid()
    graph = Graph.build_knn(X, 4)
    for index, given, message in [
        (X.index, Graph.build_knn(X[:50], 4), "50.*100 rows"),
        (X.index[::-1], graph, "labels or positions"),
        (X.index + 7, Graph.build_knn(X.set_axis(X.index + 500), 4), "not the index"),
        (X.index, "queen", "libpysal Graph"),
    ]:
        with pytest.raises(ValueError, match=message):
            GWR(bandwidth=50).fit(X.set_axis(index), y).results_.morans_i(given)
    with pytest.raises(ValueError, match="not both"):
        GWR(bandwidth=50).fit(X, y).results_.morans_i(graph, bandwidth=9)


def test_markdown_keeps_names_as_text(base):
    name = r"<b>a|b</b> *c* _d_ $e$ [f](g) `h` \ &amp;"
    summary = GWR(coords=UV).fit(base[0].rename(columns={"x1": name}), base[1]).results_.summary()
    page = MarkdownIt().enable("table").render(summary.to_markdown())
    assert page.count("<table>") == len(summary.tables)
    assert page.count(f'left">{html.escape(name, quote=False)}</td>') == 3


def test_latex_keeps_names_as_text():
    table = Table({"term": [r"[a]_%&#$\input{x}~^<--"], "R²": [0.5]}, "50%", ["a_b"]).to_latex()
    row = (
        r"{}[a]\_\%\&\#\$\textbackslash{}input\{x\}\textasciitilde{}\textasciicircum{}"
        r"\textless{}-{}- & 0.5000 \\"
    )
    assert {row, r"\caption{50\%}", r"\begin{tabular}{lr}"} <= set(table.splitlines())
    assert r"a\_b" in table


def test_exported_tables_are_whole(base):
    table = Table({"row": np.arange(500)})
    assert all("250" in text for text in (table.to_latex(), table.to_markdown()))
    results = GWR(coords=UV).fit(*base).results_
    latex = results.summary().to_latex()
    assert f"AICc & {results.aicc:.4f}" in latex
    assert latex.count(r"\begin{table}") == len(results.summary().tables)


def test_a_negative_share_of_the_parameters_is_explained(base):
    X, y = base
    plain = GWR(coords=UV, bandwidth=40).fit(X, y).results_
    assert "negative" not in plain.summary()
    shifted = GWR(coords=UV, bandwidth=40).fit(X.assign(x1=X.x1 + 100), y).results_
    assert shifted.enp_by_term.min() < 0
    assert "negative where it is correlated" in shifted.summary()
