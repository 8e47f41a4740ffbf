"""Tables as a paper needs them."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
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


@pytest.fixture(scope="module")
def many_names():
    """Return a model of eleven features, whose names are in many scripts."""
    names = ["≥65", "PM₂.₅ (μg/m³)", "Łódź ę þ «x»", "面积", "Доход", "Πληθυσμός", "Huế", "عمر"]
    names += ["β😀\a", "sqft_living", "median_household_income_in_the_past_12_months_2021"]
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(100, 13)), columns=[*names, *UV])
    return GWR(coords=UV, bandwidth=80).fit(X, X.sum(axis=1) + rng.normal(size=100))


def wide_table():
    return Table({"term": ["a", "b"]} | {f"c{j}": [j + 0.5, -j - 0.5] for j in range(30)}, "Wide")


def test_signs_become_commands_and_other_letters_stay():
    latex = Table({"term": ["≥65", "CO₂ μg", "e\u0301", "面积"], "n": [1, 2, 3, 4]}).to_latex()
    assert {
        r"\ensuremath{\geq}65 & 1 \\",
        r"CO\textsubscript{2} \ensuremath{\mu}g & 2 \\",
        r"é & 3 \\",
        r"面积 & 4 \\",
    } <= set(latex.splitlines())
    assert re.findall(r"providecommand.*\{(.)\}.*\[U\+(\w+)\]", latex) == [
        ("积", "79EF"),
        ("面", "9762"),
    ]


def test_a_long_table_is_continued_with_every_row_once():
    latex = Table({"row": np.arange(300)}, "Long").to_latex(label="tab:long")
    pages = [re.findall(r"^(\d+) \\\\", page, re.M) for page in latex.split(r"\end{table}")[:-1]]
    assert [int(row) for page in pages for row in page] == list(range(300))
    assert max(map(len, pages)) < 40
    assert latex.count(r"Row \\") == latex.count("(continued)") + 1 == len(pages)
    assert latex.count(r"\caption") == latex.count(r"\label") == 1


def test_a_wide_table_is_split_with_every_column_once():
    rows = re.findall(r"^a & (.*) \\\\", wide_table().to_latex(digits=1), re.M)
    assert len(rows) > 1
    assert " & ".join(rows).split(" & ") == [f"{j}.5" for j in range(30)]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, from a TeX distribution")
@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_the_latex_compiles_and_fits_the_page(size, models, many_names, tmp_path):
    body = models["MGWR"].summary().to_latex(digits=2, label="tab:a_b", names=NAMES)
    body += compare_models(models).to_latex(digits=2, names={"GWR": "[a] $b_c$"})
    body += many_names.summary().to_latex(caption="面积 ≥ ą")
    body += many_names.results_.local_collinearity().to_latex()
    body += compare_models([many_names] * 8).to_latex() + wide_table().to_latex()
    body += Table({"row": np.arange(2000)}, "W" * 90, ["a note " * 500]).to_latex()
    body += Table({"term": ["W" * 900, "word " * 500], "面" * 40: [1e300, 1.0]}).to_latex(digits=2)
    preamble = rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (tmp_path / "a.tex").write_text(preamble + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    log = (tmp_path / "a.log").read_text(encoding="latin-1")
    assert not re.findall("Overfull.*|Float too large.*|Missing character.*", log)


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
