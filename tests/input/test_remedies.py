"""The advice of errors works when it is followed, and a y at weight 0 may be missing."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.metrics import r2_score

from gwrkit import GWR, GWRClassifier
from support import UV, assert_close, base_data, every_estimator, uneven_weights

NUMBERS = np.array([1234567.5, -1200.25, 12.5, 7000.0] * 25)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize(
    ("gaps", "minus"),
    [
        *((gap, "-") for gap in " \u00a0\u202f\u2009'\u2019"),
        (" \u00a0'", "-"),
        ("\u00a0", "\u2212"),
        ([""], "\u2212"),
    ],
)
def test_following_the_advice_gives_the_numbers(gaps, minus, decimal, base):
    texts = [
        f"{number:,}".translate({44: gaps[row % len(gaps)], 46: decimal, 45: minus})
        for row, number in enumerate(NUMBERS)
    ]
    X = base[0].assign(x1=texts)
    with pytest.raises(ValueError, match="'x1' holds text") as caught:
        GWR(coords=UV).fit(X, base[1])
    call = re.search(r"(read_csv|pandas\.to_numeric)\(.*\)", str(caught.value))[0]
    file = io.StringIO(X.to_csv(sep=";"))
    names = {"pandas": pd, "column": X.x1}
    names["read_csv"] = lambda **settings: pd.read_csv(file, sep=";", **settings).x1
    np.testing.assert_array_equal(eval(call, names), NUMBERS)


@pytest.mark.parametrize(
    "empty",
    [
        np.nan,
        None,
        " ",
        pd.NaT,
        pd.array([None] * 100, "Int64"),
        pd.array([None] * 100, "string"),
        pd.Categorical([None] * 100, ["a"]),
    ],
)
def test_an_empty_column_is_to_be_dropped(empty, base):
    X, y = base[0].assign(notes=empty), base[1]
    for table in (X, pa.Table.from_pandas(X), pl.from_pandas(X)):
        with pytest.raises(ValueError, match=r"'notes' is empty.*all 100 rows.*drop the column"):
            GWR(coords=UV).fit(table, y)


def test_an_empty_response_and_blank_cells(base):
    X, y = base
    for model in (GWR(coords=UV), GWRClassifier(GWR(coords=UV))):
        with pytest.raises(ValueError, match=r"y is empty.*joined or converted\.$"):
            model.fit(X, y * np.nan)
    with pytest.raises(ValueError, match=r"in 75 rows.*blank, so their values are missing"):
        GWR(coords=UV).fit(X.assign(x1=["1.5", "", " ", ""] * 25), y)


@every_estimator
def test_score_leaves_out_rows_of_weight_zero(make, base):
    X, y = base
    weights = uneven_weights() * (X.index % 10 > 0)
    used, holed = weights > 0, np.where(weights > 0, y, np.nan)
    model = make(bandwidth=60).fit(X, holed, weights)
    expected = r2_score(y[used], model.predict(X[used]), sample_weight=weights[used])
    masked, nullable = np.ma.array(y, mask=~used), pd.Series(holed, dtype="Float64")
    for given in (holed, holed[:, None], masked, nullable, np.where(used, y, np.inf)):
        assert_close(model.score(X, given, weights), expected)
    with pytest.raises(ValueError, match=r"y is missing.*10 rows: rows 0, 10"):
        model.score(X, masked)


@pytest.mark.parametrize(
    ("classes", "absent", "convert"),
    [
        (["firm", "slide"], None, pd.Series),
        (["firm", "slide"], np.nan, list),
        (["firm", "slide"], pd.NA, list),
        (["firm", "slide"], "unknown", list),
        ([0, 1], None, pa.array),
        ([False, True], None, pl.Series),
        ([False, True], None, lambda labels: pd.Series(labels, dtype="boolean")),
    ],
)
def test_a_label_of_weight_zero_may_be_missing(classes, absent, convert):
    X, y = base_data(family="binomial")
    used, labels = X.index % 10 > 0, np.array(classes)[y.astype(int)]
    holed = convert(
        [own if kept else absent for own, kept in zip(labels.tolist(), used, strict=True)]
    )
    model = GWRClassifier(GWR(coords=UV, bandwidth=80)).fit(X, holed, used)
    expected = GWRClassifier(GWR(coords=UV, bandwidth=80)).fit(X[used], labels[used])
    assert list(model.classes_) == classes
    assert_close(model.predict_proba(X), expected.predict_proba(X))
    assert model.score(X, holed, used) == np.mean(expected.predict(X[used]) == labels[used])
    assert np.isnan(model.results_.residuals[~used]).all()
