"""Ids with gaps, in the types of pandas, Arrow and polars."""

import geopandas as gpd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from gwrkit import GWR
from support import UV, base_data

FLAGS = [True, None, False, True] * 25


@pytest.fixture(scope="module")
def results():
    return GWR(coords=UV, bandwidth=50).fit(*base_data()).results_


@pytest.mark.parametrize(
    "ids",
    [
        pd.Series(FLAGS, dtype="boolean"),
        pd.Series(FLAGS, dtype="bool[pyarrow]"),
        pl.Series(FLAGS),
        pa.table({"id": FLAGS}),
    ],
    ids=["nullable", "arrow in pandas", "polars", "arrow"],
)
def test_booleans_are_written_as_1_and_0(ids, results, tmp_path):
    options = {"ids": ids, "terms": "x1", "intervals": None}
    results.to_file(tmp_path / "a.csv", **options)
    found = [pd.read_csv(tmp_path / "a.csv")]
    for name in ("a.shp", "a.gpkg"):
        results.to_file(tmp_path / name, crs=27700, **options)
        found.append(gpd.read_file(tmp_path / name))
    for table in found:
        assert table["id"].fillna(-1).tolist() == [1, -1, 0, 1] * 25


def test_long_whole_numbers_keep_their_digits(results, tmp_path):
    results.to_file(tmp_path / "a.csv", ids=pl.Series([2**60 + 1, None] * 50), intervals=None)
    assert pd.read_csv(tmp_path / "a.csv", dtype=str)["id"][0] == str(2**60 + 1)
