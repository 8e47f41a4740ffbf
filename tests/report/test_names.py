"""The reader's names reach into the terms that a formula makes."""

import pickle

import numpy as np
import pytest

from gwrkit import GWR
from gwrkit._tables.names import renamed, renamed_within
from gwrkit.plotting import CoefficientDisplay
from support import UV, base_data

TIMES = "\N{MULTIPLICATION SIGN}"
NAMES = {"area": "Floor area", "grade": "Grade", "kind": "Kind", "my area": "Mine"}
NAMES |= {"price": "Price", "log": "Timber", "df": "Frost", "log(grade)": "Log grade"}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("log(area)", "log(Floor area)"),
        ("log(area):grade", f"log(Floor area) {TIMES} Grade"),
        ("I(area**2)", "I(Floor area**2)"),
        ("I(-area / (grade + 1) ** 2)", "I(-Floor area / (Grade + 1) ** 2)"),
        ("area > 100[True]", "Floor area > 100[True]"),
        ("C(kind)[b]", "Kind: b"),
        ("kind[b]:area", f"Kind: b {TIMES} Floor area"),
        ("wall[(0, 5]]:area", f"wall[(0, 5]] {TIMES} Floor area"),
        ("kind[area:grade]", "Kind: area:grade"),
        ("kind[a~b]:area", f"Kind: a~b {TIMES} Floor area"),
        ("bs(area, df=4)[1]", "bs(Floor area, df=4)[1]"),
        ("np.maximum(log(abs(df)), area)", "np.maximum(log(abs(Frost)), Floor area)"),
        ("area.clip(upper=grade)", "Floor area.clip(upper=Grade)"),
        ("I(kind == 'area')", "I(Kind == 'area')"),
        ("`my area`", "Mine"),
        ("log(my area):age", f"log(Mine) {TIMES} age"),
        ("log(log)", "log(Timber)"),
        ("log(grade)", "Log grade"),
        ("log(grade):area", f"Log grade {TIMES} Floor area"),
        (
            "log(price)~area*grade + C(kind):`my area` + `area-lot`",
            "log(Price)~Floor area*Grade + C(Kind):Mine + `area-lot`",
        ),
    ],
)
def test_the_parts_of_a_term_are_named(term, expected):
    assert renamed(term, NAMES) == expected


@pytest.mark.parametrize(
    "term",
    [
        *("area_lot", "area of lot", "lot area", "area-lot", "area/lot", "area.lot", "area, lot"),
        *("area (m2)", "area [m2]", "size (area)", "area: lot", "log(area of lot)", "log(age)"),
        *("log(lot area):age", "log(size (area))", "wall[area]", "wall[log(area)]", "`area, lot`"),
    ],
)
def test_other_names_are_left_alone(term):
    assert renamed(term, NAMES) == term


def test_words_keep_a_longer_term_whole():
    text = "log(price) per unit of area of lot,\nat the mean of area"
    expected = "log(Price) per unit of area of lot,\nat the mean of Floor area"
    assert renamed_within(text, NAMES, ["area of lot"]) == expected


def test_tables_sentences_and_maps_have_the_same_names():
    X, y = base_data()
    table = X[UV].assign(area=np.exp(X.x1), grade=X.x2 + 5, price=np.exp(y), kind=["a", "b"] * 50)
    table["my area"], table["area of lot"] = np.random.default_rng(3).normal(size=(2, 100))
    table["wall"] = ["area"] * 50 + ["brick"] * 50
    formula = "log(price) ~ log(area)*grade + C(kind) + C(wall) + `my area` + `area of lot`"
    model = GWR(coords=UV, formula=formula, bandwidth=80).fit(table)
    summary = pickle.loads(pickle.dumps(model.summary()))
    maps = CoefficientDisplay.from_estimator(model, titles=NAMES, alpha=None, width=15)
    titles = [ax.get_title() for ax in maps.ax_]
    product = f"log(Floor area) {TIMES} Grade"
    assert {"log(Floor area)", product, "Kind: b", "Mine", "area of lot"} < set(titles)
    markdown = summary.to_markdown(names=NAMES).replace("\\", "")
    assert all(f"| {title} " in markdown for title in titles)
    assert "Kind: a, wall[area]" in markdown
    for text in (markdown, summary.to_latex(names=NAMES), model.methods_paragraph(names=NAMES)):
        assert "log(Price)" in text
        assert not [code for code in ("log(area)", "grade", "price", "my area") if code in text]
