"""Tables as a paper needs them."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pytest
from markdown_it import MarkdownIt

from gwrkit import GWR, MGWR, AutoGWR, MixedGWR
from gwrkit.inference import Table
from gwrkit.selection import compare_models, variability_test
from support import UV, base_data

NAMES = {"x1": "Area (m²) & 5%", "wall": "Wall", "intercept": "Constant"}


@pytest.fixture(scope="module")
def models():
    X, y = base_data()
    X["wall"], shared = ["wood", "brick"] * 50, {"coords": UV, "categorical": "wall"}
    own = {"GWR": GWR(**shared), "Mixed": MixedGWR(global_terms=["x2"], **shared)}
    return {name: model.fit(X, y) for name, model in (own | {"MGWR": MGWR(**shared)}).items()}


def rows_of(markdown):
    lines = [line for line in markdown.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]


def test_digits_caption_label_and_names(models):
    table, results = models["GWR"].summary().tables["global"], models["GWR"].results_.global_results
    options = {"digits": 2, "caption": "Prices_2001", "label": "tab:ols_1", "names": NAMES}
    lines = table.to_latex(**options).splitlines()
    assert lines[2:4] == [r"\caption{Prices\_2001}", r"\label{tab:ols_1}"]
    assert r"Term & Estimate & Std. error & t & p \\" in lines
    numbers = (f"{one[0, 1]:.2f}" for one in (results.params, results.std_errors, results.t_values))
    row = [r"Area (m\textsuperscript{2}) \& 5\%", *numbers, r"\textless{}0.01 \\"]
    assert " & ".join(row) in lines
    markdown = table.to_markdown(**options)
    assert [row[0] for row in rows_of(markdown)[2::3]] == ["Constant", "Wall: wood"]
    assert '<a id="tab:ols_1"></a><strong>Prices_2001' in MarkdownIt().render(markdown)


def test_no_header_is_a_name_from_code(models):
    X, y = base_data(family="poisson")
    study, model = AutoGWR(UV, family="poisson").fit(X, y), models["MGWR"]
    tables = [*study.summary().tables.values(), *model.summary().tables.values()]
    tables += [variability_test(models["GWR"]), model.results_.morans_i(), model.results_.reach()]
    tables += [model.bandwidth_profile_[1], compare_models(models)]
    for table in tables:
        for header in rows_of(table.to_markdown())[0]:
            assert not re.search(r"_|^(enp|coef|aicc|rss|min|25%)$", header), header
    assert "Share significant: the share" in model.summary().tables["coefficients"].to_markdown()


def test_a_whole_summary_takes_the_options(models):
    latex = models["Mixed"].summary().to_latex(caption="Mixed", label="tab:m", names=NAMES)
    labels = re.findall(r"\\label\{(.*)\}", latex)
    assert {"tab:m", "tab:m:fit"} <= set(labels)
    assert len(set(labels)) == latex.count(r"\begin{table}")
    assert r"\caption{Mixed: Fit}" in latex
    assert "x1" not in latex


def test_models_stand_side_by_side(models):
    table = compare_models(models)
    head, _, *body = rows_of(table.to_markdown(digits=2).replace("\\", ""))
    assert head == ["Term", "OLS", *models]
    gwr, mixed = models["GWR"].results_, models["Mixed"].results_
    ols, slopes = gwr.global_results, gwr.params[:, 1]
    assert [row[:3] for row in body[3:6]] == [
        ["x1", f"{ols.params[0, 1]:.2f}", f"{slopes.mean():.2f}"],
        ["", f"({ols.std_errors[0, 1]:.2f})", f"[{slopes.min():.2f}, {slopes.max():.2f}]"],
        ["", "", f"{models['GWR'].bandwidth_} neighbours"],
    ]
    assert [row[3] for row in body[7:9]] == [f"({mixed.std_errors[0, 2]:.2f})", "global"]
    assert body[-1] == ["AICc", *(f"{value:.2f}" for value in table["aicc"])]
    assert list(table.to_frame().model) == head[1:]
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    at_means = compare_models(models, intercept="means").by_term
    assert f"{gwr.params_at_means[:, 0].mean():.4f}" in str(at_means).splitlines()[3]


def test_models_may_differ_in_their_terms_and_share_a_name(base):
    X, y = base
    fewer = GWR(coords=UV, distance="global").fit(X.drop(columns="x1"), y)
    head, _, *body = rows_of(
        compare_models({"OLS": fewer, "term": GWR(coords=UV).fit(X, y)}).to_markdown()
    )
    assert head == ["Term", "OLS (1)", "OLS (2)", "term"]
    assert body[6][:3] == ["x1", "", ""]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(models, tmp_path):
    body = models["MGWR"].summary().to_latex(digits=2, label="tab:a_b", names=NAMES)
    body += compare_models(models).to_latex(digits=2, names={"GWR": "[a] $b_c$"})
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(preamble + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert max(map(float, re.findall(r"Overfull \\hbox \(([\d.]+)pt", log)), default=0) < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [({"digits": -1}, "digits"), ({"label": r"a}\input{b"}, "label"), ({"names": ["a"]}, "dict")],
)
def test_bad_options_are_refused(options, message):
    for write in (Table({"a": [1.0]}).to_latex, Table({"a": [1.0]}).to_markdown):
        with pytest.raises(ValueError, match=message):
            write(**options)


def test_wide_letters_line_up():
    names = {"面积": 4, "ひろさ": 6, "면적": 4, "\u1106\u1167\u11ab": 2, "e\u0301a": 2, "plain": 5}
    lines = str(Table({"項目": list(names), "值": np.ones(6)})).splitlines()
    assert lines[:2] == ["項目" + " " * 8 + "值", "-" * 14]
    assert lines[2:] == [name + " " * (8 - width) + "1.0000" for name, width in names.items()]
