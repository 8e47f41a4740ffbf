"""Formulas give the models that statsmodels and hand-made columns give."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score

from gwrkit import GWR, MGWR, AutoGWR, FlexibleBandwidthGWR, GWRClassifier, MixedGWR
from gwrkit.selection import forward_stepwise, variability_test
from support import UV, assert_close, base_data, every_estimator, on_the_grid, panel_data

FORMULA = "log(price) ~ scale(x1) + x2 + log(area) + C(wall)"


def sales(n=100, seed=0):
    """A raw table, with columns that no model could take."""
    X, y = base_data(n, seed)
    rng = np.random.default_rng(seed)
    return X.assign(
        price=np.exp(y),
        area=rng.integers(40, 127, n).astype(np.int8),
        wall=rng.choice(["wood", "brick", "stone"], n),
        grade=rng.integers(1, 3, n),
        note=[None, "sold twice"] * (n // 2),
        intercept=1,
    )


def by_hand(table, fitted):
    x1 = (table.x1 - fitted.x1.mean()) / fitted.x1.std()
    area = np.log(table.area.astype(float))
    return pd.DataFrame({"a": x1, "x2": table.x2, "b": area}).join(table[["wall", *UV]])


@every_estimator
def test_a_formula_is_the_model_of_its_columns(make):
    table, new = sales(), sales(8, seed=1)
    model = make(formula=FORMULA, bandwidth=70).fit(table)
    plain = make(categorical="wall", bandwidth=70).fit(by_hand(table, table), np.log(table.price))
    names = ["intercept", "scale(x1)", "x2", "log(area)", "wall[stone]", "wall[wood]"]
    assert model.term_names_ == names
    assert "log(price)" in model.summary()
    assert_close(model.results_.params, plain.results_.params, 1e-6)
    needed = new[["wall", "v", "area", "x2", "u", "x1"]]
    for rows in (new, needed, needed[:1]):
        expected = plain.predict(by_hand(new, table)[: len(rows)])
        assert_close(model.predict(rows), expected, 1e-6)
    assert_close(model.predict_interval(new), plain.predict_interval(by_hand(new, table)), 1e-5)
    assert_close(model.coef_at(new), model.coef_at(new[UV].to_numpy()))
    assert model.score(new) == pytest.approx(plain.score(by_hand(new, table), np.log(new.price)))


@pytest.mark.parametrize(
    "terms",
    [
        "x1 * C(wall)",
        "x1:C(wall)",
        "0 + C(wall) + C(grade) + x1",
        "C(wall) * C(grade) + x2",
        "C(wall) + C(wall):C(grade)",
        "(x1 + x2 + u)**2 - 1",
        "C(wall, Treatment('wood')) + center(x1)",
        "C(wall, Sum) * x1",
        "C(wall, levels=['wood', 'stone', 'brick']) + standardize(x1)",
        "I(x1**2) + np.sqrt(u) + Q('x2') + C(x1 > 0)",
        "bs(u, df=4, lower_bound=0, upper_bound=1) + x1",
    ],
)
def test_global_fits_are_those_of_statsmodels(terms):
    table, new, formula = sales(), sales(10, seed=1), f"np.log(price) ~ {terms}"
    model = GWR(coords=UV, formula=formula, distance="global").fit(table)
    other = smf.ols(formula, table).fit()
    assert_close(model.predict(new), other.predict(new))
    if "bs(" not in terms:  # whose basis has no one form
        assert_close(np.sort(model.results_.params[0]), np.sort(other.params))


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x1 * C(wall, contr.treatment('wood'))", "x1 wall[brick] wall[stone] x1:wall[brick]"),
        ("poly(x1, 2) + C(grade) + u", "poly(x1, 2)[1] poly(x1, 2)[2] grade[2] u"),
        ("log(`lot size`) + C(Q('lot size') > 99)", "log(lot size) lot size > 99[True]"),
    ],
)
def test_terms_keep_readable_names(terms, names):
    table = sales().rename(columns={"area": "lot size"})
    model = GWR(coords=UV, formula=f"price ~ {terms}", distance="global").fit(table)
    assert " ".join(model.term_names_[1:]).startswith(names)


def test_small_integers_do_not_overflow():
    table = sales()
    model = GWR(coords=UV, formula="x1 ~ I(area**2)", distance="global").fit(table)
    assert model.coef_[0, 0] == pytest.approx(np.polyfit(table.area**2.0, table.x1, 1)[0], 1e-4)


def test_the_names_of_columns_are_never_run(tmp_path):
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table = sales()[["price", "x1", "x2", "area", "grade", *UV]]
    table = table.rename(columns={"x1": trap, "x2": "log", "area": "np", "grade": "a + `b`"})
    model = GWR(coords=UV, formula="log(price) ~ . + np.sqrt(np)", distance="global").fit(table)
    assert model.term_names_[1:] == [trap, "log", "np", "a + `b`", "np.sqrt(np)"]
    assert_close(model.predict(table), model.results_.fitted)
    for formula in (f"I(`{trap}` * 2) ~ log", f"price ~ `{trap}` + scale(`{trap}`):Q({trap!r})"):
        assert trap in str(clone(model).set_params(formula=formula).fit(table).summary())
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="Rename the column"):
        model.set_params(formula="price ~ . + log(np)").fit(table.assign(**{"log(np)": 1.0}))


@pytest.mark.parametrize(
    "convert",
    [pl.from_pandas, pa.Table.from_pandas, pd.DataFrame.convert_dtypes],
    ids=["polars", "arrow", "nullable"],
)
def test_any_library_of_tables(convert):
    model = GWR(coords=UV, formula=FORMULA, bandwidth=70)
    expected = model.fit(sales()).predict(sales(4, 1))
    assert_close(model.fit(convert(sales())).predict(convert(sales(4, 1))), expected)


def test_a_geometry_and_the_index_are_kept():
    X, y = on_the_grid(polygons=True)
    table = X.assign(y=y).set_axis(np.arange(100)[::-1])
    model = MGWR(formula="y ~ .", bandwidth=50).fit(table)
    assert MGWR is FlexibleBandwidthGWR
    assert_close(model.predict(X.to_crs(4326)), MGWR(bandwidth=50).fit(X, y).results_.fitted, 1e-5)
    assert model.results_.to_frame(intervals=None).geometry.equals(table.geometry)


def test_other_columns_keep_their_roles():
    X, y = panel_data(family="poisson")
    X["people"] = np.linspace(1, 2, len(X))
    roles = {"absorb": "place", "cluster": "place", "exposure": "people", "family": "poisson"}
    model = GWR(coords=UV, formula="n ~ . - state - year", bandwidth=90, **roles)
    plain = GWR(coords=UV, bandwidth=90, **roles).fit(X.drop(columns=["state", "year"]), y)
    assert_close(model.fit(X.assign(n=y)).results_.std_errors, plain.results_.std_errors)
    assert_close(model.predict(X), plain.results_.fitted, 1e-6)


def test_settings_and_tools_know_the_terms():
    table = sales()
    settings = {"global_terms": ["wall", "log(area)"], "categorical": {"wall": "wood"}}
    model = MixedGWR(coords=UV, formula="log(price) ~ x1 + log(area) + wall", **settings).fit(table)
    assert model.global_terms_ == ["log(area)", "wall[brick]", "wall[stone]"]
    assert variability_test(model, terms="x1").p_values[1] < 0.001
    steps = forward_stepwise(GWR(coords=UV, formula=FORMULA + " - 1"), table)
    assert steps.order[0] == "scale(x1)"
    study = AutoGWR(UV, formula=FORMULA).fit(table)
    assert study.findings_["scale(x1)"].effect == "varies"
    assert study.score(table) > 0.9


def test_scikit_learn_needs_no_y():
    table, folds = sales(), KFold(3)
    model, y = GWR(coords=UV, formula=FORMULA, pooling=1, bandwidth=0.5), np.log(table.price)
    assert_close(
        cross_val_score(model, table, cv=folds), cross_val_score(model, table, y, cv=folds)
    )
    assert cross_val_predict(model, table, cv=folds).shape == (100,)
    grid = {"formula": ["log(price) ~ x2", "log(price) ~ x1 + x2"]}
    assert GridSearchCV(model, grid, cv=folds).fit(table).best_index_ == 1
    one_sided = clone(model).set_params(formula=FORMULA.partition("~")[2]).fit(table, y)
    assert_close(one_sided.coef_, model.fit(table).coef_)


def test_a_classifier_reads_its_labels():
    X, y = base_data(family="binomial")
    table = X.assign(slope=np.where(y, "slid", "firm"))
    model = GWRClassifier(GWR(coords=UV, formula="slope ~ x1 + x2", bandwidth=90)).fit(table)
    plain = GWRClassifier(GWR(coords=UV, bandwidth=90)).fit(X, table.slope)
    assert_close(model.predict_proba(X), plain.predict_proba(X))
    assert model.score(table) == plain.score(X, table.slope)
    assert "slope" in model.summary()


def test_rows_of_no_weight_teach_nothing():
    table, weights = sales(), np.arange(100) >= 10
    table.loc[:9, ["x1", "price"]] = [50.0, np.nan]
    model = GWR(coords=UV, formula=FORMULA, bandwidth=70)
    with_idle = model.fit(table, sample_weight=weights).coef_[10:]
    assert_close(with_idle, model.fit(table[10:]).coef_, 1e-6)


def test_a_stored_formula_holds_no_class_of_formulaic():
    formula = "log(price) ~ poly(x1, 2) + cr(x2, df=3, constraints='center') + u:C(wall, Helmert)"
    model = GWR(coords=UV, formula=formula, distance="global").fit(sales())
    stored = pickle.dumps(model)
    words = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert not [word for word in words if word.startswith(("formulaic", "gwrkit._input"))]
    assert_close(pickle.loads(stored).predict(sales()[:3]), model.results_.fitted[:3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("price ~ aera", "Close names: 'area'"),
        ("price ~ log(aera)", "Close names: 'area'"),
        ("price ~ wall", r"holds text.*C\(wall\)"),
        ("price ~ log(wall)", "'wall' holds text"),
        ("price ~ C(note)", "'note' is missing in 50 rows"),
        ("price ~ log(gaps)", "'gaps' is missing .* in 1 row: row 3"),
        ("log(gaps) ~ x1", "'gaps' is missing .* in 1 row: row 3"),
        ("price ~ x1:gaps", "'gaps' is missing .* in 1 row: row 3"),
        ("price ~ log(grade - 1)", r"log\(grade - 1\) is infinite or not defined.*'grade' is 1"),
        ("price ~ np.mean(x1)", "one value for each row"),
        ("price ~ x1 + offset(x2)", "exposure or offset"),
        ("price ~ mine(x1)", "add a column"),
        ("price ~ x1 | wall", "absorb"),
        ("price ~ x1 + (", "cannot be read"),
        ("price + area ~ x1", "one response"),
        ("price ~ 2:x1", "multiplies by a number"),
        ("price ~ 0", "no terms"),
        ("price ~ C(wall, Treatment('steel'))", "no fitted row of the level 'steel'"),
        ("price ~ C(wall, levels=['wood', 'brick'])", "'stone', which its levels do not list"),
        ("~ x1", "requires y"),
        (3, "must be a text"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    table = sales().assign(gaps=np.where(np.arange(100) == 3, np.nan, np.arange(1, 101)))
    with pytest.raises(ValueError, match=message):
        GWR(coords=UV, formula=formula).fit(table)


def test_bad_rows_and_responses_are_explained():
    table = sales()
    model = GWR(coords=UV, formula="log(price) ~ x1:C(wall) + log(area)", bandwidth=90).fit(table)
    for rows, message in [
        (table.drop(columns="area"), "needs the column 'area'"),
        (table.assign(wall="steel"), "saw only the levels"),
        (table.assign(area=0), "not defined in 100 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(rows)
    with pytest.raises(ValueError, match="not the formula's response"):
        model.fit(table, table.price)
    with pytest.raises(ValueError, match="does not have as a term"):
        model.set_params(categorical="grade").fit(table)


@pytest.mark.parametrize("kind", [bool, int])
def test_a_y_that_flips_a_binary_response_is_refused(kind):
    table = sales()
    table["dear"] = (table.price > table.price.median()).astype(kind)
    model = GWR(coords=UV, formula="dear ~ x2", family="binomial", bandwidth=90)
    assert_close(clone(model).fit(table, table.dear).coef_, clone(model).fit(table).coef_)
    with pytest.raises(ValueError, match="not the formula's response"):
        model.fit(table, 1 - table.dear)
