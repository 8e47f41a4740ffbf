"""Arrow's dictionaries and string views, which NumPy misreads or cannot read."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gwrkit import GWR, GWRClassifier
from support import UV, assert_close, every_estimator

WALLS = np.random.default_rng(1).choice(["wood", "brick", "stone"], 100).tolist()


def in_chunks(values):
    """Each chunk has a dictionary of its own."""
    parts = (values[:5], values[5:5], values[5:])
    kind = pa.array(values).type
    return pa.chunked_array([pa.array(part, kind).dictionary_encode() for part in parts])


CODINGS = {
    "array": lambda values: pa.array(values).dictionary_encode(),
    "null as a level": lambda values: pa.array(values).dictionary_encode(null_encoding="encode"),
    "chunks": in_chunks,
    "table": lambda values: pa.table({"y": in_chunks(values)}),
}
every_coding = pytest.mark.parametrize("coded", CODINGS.values(), ids=list(CODINGS))


def holed(values):
    return [None if row in (3, 8) else value for row, value in enumerate(values)]


@pytest.mark.parametrize(
    "coded",
    [
        *CODINGS.values(),
        lambda values: pd.Series(pd.arrays.ArrowExtensionArray(in_chunks(values))),
        lambda values: pl.Series(values, dtype=pl.Categorical),
        lambda values: pa.table(pl.Series("y", values, pl.Categorical).to_frame())["y"],
    ],
)
def test_a_null_label_joins_no_class(coded, base):
    X, labels = base[0], ["slide" if wall == "wood" else "firm" for wall in WALLS]
    model = GWRClassifier(GWR(coords=UV, bandwidth=100))
    expected = model.fit(X, labels).predict(X)
    assert list(model.fit(X, coded(labels)).predict(X)) == list(expected)
    assert model.score(X, coded(labels)) == np.mean(expected == labels)
    for call in (model.score, model.fit):
        with pytest.raises(ValueError, match=r"y is missing \(NaN\) in 2 rows: rows 3, 8"):
            call(X, coded(holed(labels)))


@every_coding
def test_a_null_response_or_weight_is_missing(coded, base):
    X, y = base[0], base[1].round().tolist()
    model, weights = GWR(coords=UV, bandwidth=60), [1, 2, 3, 4] * 25
    expected = model.fit(X, y, weights).coef_
    assert_close(model.fit(X, coded(y), coded(weights)).coef_, expected)
    for call in (model.score, model.fit):
        with pytest.raises(ValueError, match=r"y is missing.*rows 3, 8"):
            call(X, coded(holed(y)))
        with pytest.raises(ValueError, match=r"sample_weight is missing.*rows 3, 8"):
            call(X, y, coded(holed(weights)))


@every_estimator
@pytest.mark.parametrize(
    ("dtype", "levels"),
    [
        (pl.Categorical, ["stone", "wood"]),
        (pl.String, ["stone", "wood"]),
        (pl.Enum(["wood", "stone", "brick"]), ["stone", "brick"]),
    ],
)
def test_the_arrow_table_of_a_polars_frame(make, dtype, levels, base):
    X, y = base

    def table(walls):
        return pa.table(pl.from_pandas(X).with_columns(wall=pl.Series(walls, dtype=dtype)))

    model = make(bandwidth=90, categorical="wall").fit(table(WALLS), y)
    by_hand = X.assign(**{level: np.array(WALLS) == level for level in levels})
    expected = make(bandwidth=90).fit(by_hand, y)
    if getattr(table(WALLS)["wall"].type, "ordered", False) or levels[1] == "wood":
        assert model.term_names_[3:] == [f"wall[{level}]" for level in levels]
    assert_close(model.predict(table(WALLS)), expected.predict(by_hand), 1e-4)
    with pytest.raises(ValueError, match=r"'wall' is missing in 2 rows: rows 3, 8"):
        model.predict(table(holed(WALLS)))
    with pytest.raises(ValueError, match=r"'wall' (is categorical|holds text) \(such as 'brick'"):
        make(offset="wall").fit(table(WALLS), y)
