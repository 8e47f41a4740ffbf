"""Files for a GIS, read back through GDAL, and the tables that they hold."""

import csv
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from gwrkit import GWR
from gwrkit._export.field_names import for_shapefile
from gwrkit.distances import Precomputed, SpaceTime
from support import (
    UV,
    assert_close,
    base_data,
    every_estimator,
    every_family,
    on_the_grid,
    panel_data,
    with_groups,
)


def read_back(path):
    return gpd.read_parquet(path) if path.suffix == ".parquet" else pyogrio.read_dataframe(path)


@every_estimator
@every_family
def test_the_frame_has_the_response_the_places_and_the_intervals(make, family):
    X, y = base_data(family=family)
    results = make(family=family, bandwidth=80).fit(X, y, np.arange(100) % 9 > 0).results_
    frame = results.to_frame(alpha=0.1)
    assert list(frame.columns[:4]) == ["coef_intercept", "coef_x1", "coef_x2", "se_intercept"]
    assert_close(frame[["y", "coord_u", "coord_v"]], np.column_stack([y, X[UV]]))
    assert_close(frame[["lower_x1", "upper_x1"]], results.conf_int(0.1)[:, 1])
    assert (frame.filter(like="significant_") == results.significant(0.1, "corrected")).all(
        axis=None
    )
    assert "lower_x1" not in results.to_frame(intervals=None)
    assert list(results.to_frame(terms="x2").filter(like="coef_")) == ["coef_x2"]


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".shp"])
@pytest.mark.parametrize("polygons", [False, True])
def test_vector_files_hold_the_frame(suffix, polygons, tmp_path):
    X, y = on_the_grid(polygons)
    X = X.rename(columns={"x1": "floor area, m²", "x2": "floor area, ft²"})
    X.index = pd.Index([f"00{i}é" for i in range(100)], name="parcel")
    results, path = GWR(bandwidth=50).fit(X, y).results_, tmp_path / f"out{suffix}"
    for _ in range(2):  # the second replaces the first
        results.to_file(path)
    found, expected = read_back(path), results.to_frame().reset_index()
    if suffix == ".shp":
        key = pd.read_csv(tmp_path / "out_fields.csv")
        assert list(key.field) == list(found.columns[:-1])
        found = found.rename(columns=dict(zip(key.field, key.name, strict=True)))
    assert list(found.columns) == list(expected.columns)
    assert found.crs.to_epsg() == 27700
    assert list(found.parcel) == list(X.index)
    assert shapely.equals(found.geometry.values, X.geometry.values).all()
    numbers = expected.columns[1:-1]
    assert found[numbers].to_numpy(float) == pytest.approx(expected[numbers].to_numpy(float))


@settings(max_examples=200)
@given(st.lists(st.text("aA_2é面 ", max_size=14).map("coef_".__add__), max_size=30))
def test_shapefile_names_never_collide(names):
    fields = for_shapefile(names)
    assert len({field.casefold() for field in fields}) == len(names)
    assert all(len(field.encode()) <= 10 for field in fields)


def test_names_that_a_geopackage_confuses_are_numbered(tmp_path):
    X, y = on_the_grid()
    X = X.rename(columns={"x2": "X1"}).set_axis(pd.Index([f"r{i}" for i in range(100)], name="fid"))
    results, path = GWR(bandwidth=50).fit(X, y).results_, tmp_path / "out.gpkg"
    for layer in ("first", "second"):
        with pytest.warns(UserWarning, match="'coef_X1'.*'coef_X1_2'"):
            results.to_file(path, layer=layer)
    assert list(pyogrio.list_layers(path)[:, 0]) == ["first", "second"]
    found = pyogrio.read_dataframe(path, layer="first")
    assert_close(found[["coef_x1", "coef_X1_2"]], results.params[:, 1:])
    assert list(found.fid_2) == list(X.index)


def test_text_never_becomes_a_formula(base, tmp_path):
    hostile = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1"]
    labels = [*hostile, "a;=1", "é", *map(str, range(92))]
    X = base[0].set_axis(pd.CategoricalIndex(labels, name="=id"))
    results, path = GWR(coords=UV, bandwidth=50).fit(X, base[1]).results_, tmp_path / "out.csv"
    with pytest.warns(UserWarning, match="7 cells"):
        results.to_file(path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        first = [row[0] for row in csv.reader(file)]
    assert first[:9] == ["'=id", *("'" + text for text in hostile), "a;=1", "é"]
    found = pyogrio.read_dataframe(path)
    assert_close(found["coef_x2"].astype(float), results.params[:, 2], 1e-14)


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".shp", ".csv"])
def test_dates_and_every_level_of_the_index_are_written(base, suffix, tmp_path):
    dates = pd.date_range("2024-01-01 06:00", periods=100)
    index = pd.MultiIndex.from_arrays([dates.to_period("M"), range(100)], names=["month", None])
    X = base[0].assign(sold=dates).set_axis(index)
    model = GWR(coords=[*UV, "sold"], distance=SpaceTime(scale=0.01), bandwidth=60).fit(X, base[1])
    results, path = pickle.loads(pickle.dumps(model.results_)), tmp_path / f"out{suffix}"
    results.to_file(path, crs=None if suffix == ".csv" else 27700)
    found = read_back(path)
    assert (found["month"][40], int(found["index"][40])) == ("2024-02", 40)
    assert list(pd.to_datetime(found.filter(like="_sold").iloc[:, 0])) == list(dates)


def test_coordinate_columns_become_points(base, tmp_path):
    X, y = base
    path, results = tmp_path / "out.gpkg", GWR(coords=UV, bandwidth=50).fit(X, y).results_
    with pytest.warns(UserWarning, match="no CRS.*crs="):
        results.to_file(path)
    assert_close(read_back(path).get_coordinates(), X[UV])
    GWR(coords=UV, distance="great_circle", bandwidth=50).fit(X, y).results_.to_file(path)
    assert read_back(path).crs.to_epsg() == 4326


@pytest.mark.parametrize("polygons", [False, True])
def test_a_geotiff_holds_the_coefficients_where_they_belong(polygons, tmp_path):
    X, y = on_the_grid(polygons)
    model = GWR(bandwidth=50).fit(X, y)
    model.results_.to_file(tmp_path / "out.tif", terms=["x2", "x1"], cell_size=200)
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert (raster.crs.to_epsg(), raster.res) == (27700, (200, 200))
        assert raster.descriptions == ("x2", "x1")
        bands = raster.read(masked=True)
        rows, columns = np.nonzero(~bands.mask[0])
        centres = np.column_stack(raster.xy(rows, columns))
    assert 100 < len(rows) < bands[0].size
    assert_close(bands[:, rows, columns].T, model.coef_at(centres)[:, [2, 1]])
    if polygons:
        assert shapely.intersects_xy(X.union_all(), *centres.T).all()


def test_a_raster_never_takes_the_crs_of_other_coordinates(tmp_path):
    X, y = on_the_grid()
    X = X.assign(x=X.geometry.x, y=X.geometry.y).to_crs(4326)
    with pytest.warns(UserWarning, match="no CRS"):
        GWR(coords=["x", "y"], bandwidth=50).fit(X, y).results_.to_file(tmp_path / "out.tif")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.xlsx", {}, "'.gpkg'.*'out.xlsx'"),
        ("out.shp", {"cell_size": 5}, "no use for 'cell_size'"),
        ("out.gpkg", {"crs": 4326}, "British National Grid"),
        ("out.csv", {"crs": 27700}, "cannot hold a crs"),
        ("out.tif", {"cell_size": 0}, "cell_size must be"),
        ("out.tif", {"time": 3}, "two coordinates"),
        ("out.gpkg", {"terms": ["X1"]}, "Close names: 'x1'"),
        ("out.gpkg", {"intervals": "wide"}, "intervals must be"),
    ],
)
def test_refusals_write_nothing(name, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        GWR(bandwidth=50).fit(*on_the_grid()).results_.to_file(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_what_a_format_cannot_hold(base, tmp_path):
    X, y = on_the_grid()
    with pytest.warns(UserWarning, match="15 decimals.*'coef_x1'"):
        GWR(bandwidth=50).fit(X.assign(x1=X.x1 * 1e12), y).results_.to_file(tmp_path / "a.shp")
    with pytest.raises(MemoryError, match="cell_size"):
        GWR(bandwidth=50).fit(X, y).results_.to_file(tmp_path / "a.tif", cell_size=1e-3)
    matrix = Precomputed(cdist(base[0][UV], base[0][UV]))
    model = GWR(coords="row", distance=matrix).fit(base[0][["x1"]].assign(row=range(100)), y)
    with pytest.raises(ValueError, match="GeoDataFrame"):
        model.results_.to_file(tmp_path / "a.gpkg")


@pytest.mark.parametrize("suffix", [".gpkg", ".parquet", ".csv"])
def test_a_file_carries_ids_features_and_the_response(suffix, tmp_path):
    X, y = on_the_grid()
    X["wall"], parcels = (
        ["wood", "brick"] * 50,
        pd.Series([f"P{i}" for i in range(100)], name="lot"),
    )
    results = GWR(categorical={"wall": "wood"}, bandwidth=60).fit(X, y, np.arange(100) > 0).results_
    results.to_file(path := tmp_path / f"a{suffix}", features=True, ids=parcels, intercept="means")
    found = pd.read_csv(path) if suffix == ".csv" else read_back(path)
    assert (found.columns[0], list(found.lot)) == ("lot", list(parcels))
    assert list(found.x_wall) == list(X.wall)
    assert_close(found[["x_x1", "x_x2", "y"]], np.column_stack([X.x1, X.x2, y]))
    assert_close(found.coef_intercept, results.params_at_means[:, 0])


def test_ids_and_features_by_place():
    X, y = panel_data()
    results = GWR(coords=UV, absorb="place").fit(with_groups(X, "place"), y).results_
    table = results.to_frame(by="place", ids=X[["place", "state"]], features=True, intervals=None)
    assert_close(table.x_x1, X.groupby("place").x1.mean()[table.place])
    with pytest.raises(ValueError, match="'year' differs among the rows"):
        results.to_frame(by="place", ids=X.year, intervals=None)


def test_ids_that_cannot_be_paired_are_refused(base, tmp_path):
    X, y = base
    results = GWR(coords=UV, bandwidth=60).fit(X, y).results_
    assert list(results.to_frame(ids=np.arange(100) * 2).id) == list(range(0, 200, 2))
    for ids, message in [
        ("parcel", "the column itself"),
        (X.u[:50], "50 rows"),
        (X.u[::-1], "another order"),
        (X.u.rename("fitted"), "Rename the ids"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.to_frame(ids=ids)
    with pytest.raises(ValueError, match="no use for features"):
        results.to_file(tmp_path / "a.tif", features=True)
