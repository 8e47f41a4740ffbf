"""The code in a formula gives what pandas gives, whichever rows and library it later gets."""

import pickle
import pickletools
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.interpolate import BSpline
from sklearn.metrics import r2_score

from gwrkit import GWR, GWRClassifier
from support import UV, assert_close, base_data, every_estimator

GRADES = ["poor", "good", "best"]


def survey(n=60, seed=0):
    X, y = base_data(n, seed)
    rng, row = np.random.default_rng(seed), np.arange(n)
    return X.assign(
        y=y,
        year=1990 + 16 * seed + row // 2 % 4,  # whose halves share their statistics
        p=rng.random(n) < 0.5,
        q=rng.random(n) < 0.5,
        i=rng.integers(0, 2, n),
        flags=rng.integers(0, 8, n),
        wall=rng.choice(["wood", "brick", "stone"], n),
        grade=pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
        place=pd.Categorical(rng.integers(1, 4, n), [3, 2, 1], ordered=True),
        stars=pd.Categorical(rng.integers(1, 5, n), ordered=True),
        t=pd.date_range(f"202{seed}-01-01", periods=n, freq="5h", tz="Asia/Tokyo"),
        gaps=X.x2.where(row % 20 != 3),
        maybe=pd.Series(row % 2 == 0, dtype="boolean").where(row % 20 != 3),
    )


def ordinary(formula, table, **fit):
    return GWR(coords=UV, formula=formula, distance="global").fit(table, **fit)


def least_squares(feature, y, new):
    return np.polyval(np.polyfit(np.asarray(feature, float), y, 1), np.asarray(new, float))


def warnings_of(call, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **settings)
    return [str(warning.message) for warning in caught]


#: Each takes the rows to work on and the fitted rows.
MEANINGS = {
    "I((year - year.min())**2)": lambda a, fit: (a.year - 1990) ** 2,
    "I((year - np.max(year)) / np.ptp(year))": lambda a, fit: (a.year - 1993) / 3,
    "I((x1 - x1.mean())**2 / x1.std())": lambda a, fit: (a.x1 - fit.x1.mean()) ** 2,
    "I(x1 > np.median(x1))": lambda a, fit: a.x1 > fit.x1.median(),
    "np.digitize(x1, x1.quantile([0.2, 0.7]))": lambda a, fit: np.digitize(
        a.x1, fit.x1.quantile([0.2, 0.7])
    ),
    "x1.clip(upper=x1[p].max() / 2)": lambda a, fit: a.x1.clip(upper=fit.x1[fit.p].max() / 2),
    "I(wall == wall.mode()[0])": lambda a, fit: a.wall == fit.wall.mode()[0],
    "I((t - t.min()) / (t.max() - t.min()))": lambda a, fit: (a.t - fit.t[0]).dt.total_seconds(),
    "I(center(year) * center(year))": lambda a, fit: (a.year - fit.year.mean()) ** 2,
    "np.max([x1, x2], axis=0)": lambda a, fit: a[["x1", "x2"]].max(axis=1),
    "I(grade >= 'good')": lambda a, fit: a.grade >= "good",
    "I(grade == grade.max())": lambda a, fit: a.grade == "best",
    "grade.cat.codes": lambda a, fit: a.grade.cat.codes,
    "I(grade.map({'poor': 9, 'good': 2, 'best': 4}) > 3)": lambda a, fit: a.grade != "good",
    "I(place > 2)": lambda a, fit: a.place > 2,
    "I(stars * 2 > 5)": lambda a, fit: a.stars.astype(int) >= 3,
    "I(t.dt.hour >= 18)": lambda a, fit: a.t.dt.hour >= 18,
    "I(p + q)": lambda a, fit: a[["p", "q"]].sum(axis=1),
    "np.add(x1 > 0, q)": lambda a, fit: (a.x1 > 0).astype(int) + a.q,
    "I(-p - q / 2)": lambda a, fit: 2 * a.p + a.q,
    "I(exp(p) + q)": lambda a, fit: np.where(a.p, np.e, 1) + a.q,
    "I(p ^ ~q)": lambda a, fit: a.p == a.q,
    "I(i & flags)": lambda a, fit: a.i & a["flags"],
    "I(flags >> 1 | 2)": lambda a, fit: a["flags"] // 2 | 2,
    "exp10(u)": lambda a, fit: 10**a.u,
    "I(log(u, 10) + v)": lambda a, fit: np.log10(a.u) + a.v,
    "gaps.fillna(gaps.mean())": lambda a, fit: a.gaps.fillna(fit.gaps.mean()),
    "np.where(np.isnan(gaps), 2, gaps > 0)": lambda a, fit: 2 * a.gaps.isna() + (a.gaps > 0),
    "I(~maybe.fillna(False))": lambda a, fit: ~a.maybe.fillna(False),
}


@pytest.mark.parametrize("code", MEANINGS)
def test_code_means_what_it_does_in_pandas_for_any_rows(code):
    table, new, meaning = survey(), survey(20, seed=1), MEANINGS[code]
    model = pickle.loads(pickle.dumps(ordinary(f"y ~ {code}", table)))
    expected = least_squares(meaning(table, table), table.y, meaning(new, table))
    for rows in ([3], [7], [11, 3, 5], np.random.default_rng(0).permutation(20)):
        assert_close(model.predict(new.iloc[rows]), expected[rows])
    stored = pickletools.genops(pickle.dumps(model._layout.formula.packed()))
    words = {word for _, word, _ in stored if isinstance(word, str)}
    assert not [word for word in words if word.startswith(("formulaic", "pandas", "gwrkit"))]


def test_the_response_remembers_its_statistics():
    table, new = survey(), survey(20, seed=1)
    model = ordinary("I(y - y.min()) ~ x1", table)
    for rows in (new, new[:4]):
        expected = r2_score(rows.y - table.y.min(), model.predict(rows))
        assert model.score(rows) == pytest.approx(expected)


@pytest.mark.parametrize(
    "code",
    [
        "x1.rank()",
        "lag(x1)",
        "x1.ffill()",
        "np.cumsum(x1)",
        "np.maximum.accumulate(year)",
        "I(x1 - x1.groupby(wall).transform('mean'))",
        "x1.transform('rank')",
        "np.sort(x1)",
        "I(x1 + np.arange(x1.size))",
        "wall.astype('category').cat.codes",
        "flags.isin(i)",
        "wall.str.get_dummies()",
    ],
)
def test_what_needs_the_other_rows_is_refused(code):
    for formula in (f"y ~ {code}", f"{code} ~ x2"):
        with pytest.raises(ValueError, match=r"depends on the other rows.*Make it a column"):
            ordinary(formula, survey())


@pytest.mark.parametrize("library", ["polars", "arrow", "pandas on arrow"])
def test_orders_and_zones_are_read_from_any_library(library):
    table, formula = survey()[["y", "grade", "t", *UV]], "y ~ I(grade >= 'good') + t.dt.hour"
    other = {
        "polars": lambda: pl.from_pandas(table).cast({"grade": pl.Enum(GRADES)}),
        "arrow": lambda: pa.Table.from_pandas(table),
        "pandas on arrow": lambda: pa.Table.from_pandas(table).to_pandas(
            types_mapper=pd.ArrowDtype
        ),
    }[library]()
    expected = ordinary(formula, table).results_.fitted
    assert_close(ordinary(formula, other).predict(table), expected)
    assert_close(ordinary(formula, table).predict(other), expected)


def test_a_column_keeps_the_type_of_the_fit():
    table = survey()
    model = ordinary("y ~ I(grade > 'poor') + t.dt.hour + I(~p) + I(i == 1)", table)
    other = table.assign(
        grade=table.grade.astype(str),
        t=table.t.dt.tz_convert("UTC"),
        p=table.p * 1.0,
        i=table.i > 0,
    )
    assert_close(model.predict(other), model.results_.fitted)
    for changed, message in [
        ({"grade": "fair"}, "'grade' has 'fair'"),
        ({"t": table.t.dt.tz_localize(None)}, "'t' holds dates.*tz_localize"),
        ({"p": 2}, "'p' holds numbers other than 0 and 1"),
        ({"i": "1"}, "'i' holds text"),
        ({"i": np.nan}, "'i' is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(table.assign(**changed))


def test_layers_of_numbers_give_the_features_of_the_table():
    table = survey()
    terms = "I(p + q) + I(~p) + I(place > 2) + I(x1 > 0) + x2:C(q) + bs(x1, df=3) + C(x2 > 0)"
    formula = ordinary(f"y ~ {terms}", table)._layout.formula
    expected = np.array(formula.values(table.__getitem__), dtype=float)
    layers = {name: table[name].to_numpy(float, copy=True) for name in formula.columns}
    for layer in layers.values():
        layer[0] = np.nan
    found = np.array(formula.values(layers.__getitem__, finite=False), dtype=float)
    assert np.isnan(found[:, 0]).all()
    assert_close(found[:, 1:], expected[:, 1:])
    no_data = formula.values(lambda name: layers[name][:1], finite=False)
    assert np.isnan(np.array(no_data, dtype=float)).all()
    layers["x1"][1:3] = -9999
    assert not warnings_of(formula.values, layers.__getitem__, finite=False)
    formula = ordinary("y ~ C(p)", table)._layout.formula
    [levels] = formula.values(lambda name: np.array([1.0, 0.0]), finite=False)
    assert pd.Index([False, True]).get_indexer(levels).tolist() == [1, 0]


def test_a_spline_continues_its_outer_pieces():
    table = survey()
    low, high = table.x1.min(), table.x1.max()
    knots = [*[low] * 4, table.x1.median(), *[high] * 4]
    new = table[:3].assign(x1=[low - 0.2, 0.0, high + 0.2])
    fitted, beyond = (
        BSpline.design_matrix(own.x1, knots, 3, True).toarray() for own in (table, new)
    )
    expected = beyond @ np.linalg.lstsq(fitted, table.y, rcond=None)[0]
    assert_close(ordinary("y ~ bs(x1, df=4)", table).predict(new), expected)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ I(gaps > 1)",
        "y ~ np.where(gaps > 0, x1, 0)",
        "y ~ C(gaps > 0)",
        "y ~ I((gaps > 0).fillna(0))",
        "y ~ I(maybe & p)",
        "I(gaps > 0) ~ x1",
        "gaps ~ x1",
    ],
)
def test_a_missing_value_is_found_before_it_is_transformed(formula):
    with pytest.raises(ValueError, match=r"'(gaps|maybe)' is missing .* 3 rows: rows 3, 23, 43"):
        ordinary(formula, survey())


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("y ~ scale(x1)", "x1"),
        ("y ~ x1 * x2 + I(x1 / 3):q + C(x1 > 0)", "x1"),
        ("y ~ x1 + I(v > 0.5)", "v"),
        ("y ~ x1", "y"),
        ("I(y * 2) ~ x1", "y"),
    ],
)
def test_a_no_data_code_is_reported_once_by_its_column(formula, column):
    table = survey()
    table.loc[[4, 9], column] = -9999
    model = GWR(coords=UV, formula=formula, distance="global")
    for call in (model.fit, model.score):
        [message] = [own for own in warnings_of(call, table) if "no-data" in own]
        assert message.startswith(f"Column {column!r} is -9999 in 2 rows (rows 4, 9)")


def test_a_classifier_reports_a_code_in_its_labels_once():
    table = survey()
    table.loc[[4, 9], "x2"] = -9999
    model = GWRClassifier(GWR(coords=UV, formula="I(x2 > 0) ~ x1", distance="global"))
    [message] = warnings_of(model.fit, table)
    assert "'x2' is -9999" in message


@pytest.mark.parametrize("other", ["brick.", "Brick ", "'brick'", "brick;"])
def test_look_alikes_are_reported_once_by_their_column(other):
    table = survey()
    table.loc[:5, "wall"] = other
    for terms in ("C(wall)", "I(wall == 'brick')", "C(wall) + x1:I(wall == 'wood')"):
        [message] = warnings_of(ordinary, f"y ~ {terms}", table)
        assert message.startswith("Column 'wall'")
        assert repr(other) in message
    assert not warnings_of(ordinary, 'y ~ C(wall.str.strip(" .;\'").str.lower())', table)


@every_estimator
def test_a_weight_of_zero_is_the_same_as_no_row(make):
    table, weights = survey(80), np.arange(80) >= 5
    table.loc[:4, "year"] = 1900
    table.loc[0, "x1"], table.loc[1, "x2"], table.loc[2, "wall"] = np.nan, -9999, "Wood"
    table.loc[3, "wall"] = None
    formula = "y ~ x2 + log(year - year.min() + 1) + x1:C(wall) + I(wall == 'wood')"
    model = make(formula=formula, bandwidth=70)
    [message] = warnings_of(model.fit, table, sample_weight=weights)
    assert "only where the weight is 0, in 5 rows" in message
    fitted = model.results_.fitted
    assert np.isnan(fitted[:5]).all()
    assert_close(fitted[5:], model.fit(table[5:]).results_.fitted, 1e-6)
