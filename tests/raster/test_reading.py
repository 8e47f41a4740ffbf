"""Reading layers: their grids, their marks of no data, and their values at places."""

import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr

from gwrkit import GWR, raster
from rasters import SIDE, SOUTH, UTM, WEST, features, stations
from support import assert_close

PLACES = np.array([WEST, SOUTH]) + SIDE * np.random.default_rng(0).uniform(size=(40, 2))


def at(layers, places=PLACES):
    x, y = (xr.DataArray(own, dims="place") for own in places.T)
    return layers.sel(x=x, y=y, method="nearest")


@pytest.mark.parametrize(
    "change",
    [
        lambda own: own,
        lambda own: own.sortby("y"),
        lambda own: own.sortby("x", ascending=False).transpose("x", "y"),
        lambda own: own.expand_dims(band=[1]),
        lambda own: own.chunk(x=17, y=25),
        lambda own: own.rename(x="Easting", y="Northing"),
        lambda own: own.reset_coords(),
        lambda own: dict(own),
    ],
)
def test_any_layout_gives_the_same_values(change):
    layers = features()
    table = raster.sample(change(layers), PLACES)
    assert list(table)[:2] == ["a", "b"]
    assert_close(table, np.c_[at(layers).a, at(layers).b, PLACES])


def test_a_variable_along_one_axis_is_a_layer_but_its_bounds_are_not():
    layers = features()
    layers = layers.assign(north=2 * layers.y, y_bnds=(("y", "ends"), np.zeros((60, 2))))
    table = raster.sample(layers, PLACES)
    assert list(table) == ["a", "b", "north", "x", "y"]
    assert_close(table["north"], at(layers).north)


def test_places_of_every_kind():
    layers, index = features(), pd.Index([f"s{i}" for i in range(40)], name="station")
    points = gpd.GeoSeries.from_xy(*PLACES.T, index=index, crs=UTM)
    degrees = points.to_crs(4326)
    plain = pd.DataFrame({"lat": degrees.y, "lon": degrees.x, "rain": 1.0})
    for places, options in (
        (degrees, {}),
        (gpd.GeoDataFrame({"rain": 1.0}, index, geometry=points.buffer(50)), {}),
        (plain, {"coords": ["lat", "lon"], "crs": 4326}),
        (plain, {"crs": 4326}),
    ):
        table = raster.sample(layers, places, **options)
        assert list(table) == ["a", "b", "geometry"]
        assert table.index.equals(index)
        assert_close(table["a"], at(layers).a)
        assert table.geometry.to_crs(UTM).distance(points).max() < 1e-3
    named = pd.DataFrame({"y": PLACES[:, 1], "x": PLACES[:, 0], "rain": 1.0})
    assert_close(raster.sample(layers, named), raster.sample(layers, PLACES))


def test_places_without_data_keep_their_rows():
    layers = features()
    layers["b"] = layers.b.where(layers.x > WEST + SIDE / 4)
    with (
        pytest.warns(UserWarning, match=r"Outside the raster: 1 place \(row 40\)"),
        pytest.warns(UserWarning, match="Layer 'b' has no data at"),
    ):
        table = raster.sample(layers, np.vstack([PLACES, [WEST - 1, SOUTH + 5]]))
    assert table["a"].isna().tolist() == [False] * 40 + [True]
    assert table["b"].isna().tolist() == [*(PLACES[:, 0] < WEST + SIDE / 4), True]
    with pytest.raises(ValueError, match="No place lies on the raster"):
        raster.sample(layers, PLACES[:, ::-1])


@pytest.mark.filterwarnings("ignore:Layer 'a' has no data")
@pytest.mark.parametrize(
    "options", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 32}]
)
def test_a_packed_file_however_it_is_opened(options, tmp_path):
    layer = features().a
    packed = np.where(layer > 101, -32768, np.round((layer - 100) * 1000)).astype("int16")
    place = {"crs": UTM, "transform": layer.rio.transform(), "nodata": -32768}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 80, 60, 1, dtype="int16", **place) as file:
        file.write(packed, 1)
        file.scales, file.offsets = [0.001], [100]
    opened = rioxarray.open_rasterio(tmp_path / "a.tif", **options).to_dataset(name="a")
    found = raster.sample(opened, PLACES)["a"]
    np.testing.assert_allclose(found, at(layer.where(layer <= 101)), atol=6e-4)


@pytest.mark.filterwarnings("ignore:Layer 'a' has no data")
def test_every_mark_of_no_data():
    layer = features().a.astype("float32")
    good = layer <= 101
    masked = np.ma.array(layer.values, mask=~good.values)
    for marked in (
        layer.where(good, -3.4e38).assign_attrs(_FillValue=-3.4e38),
        layer.where(good, -999.9).assign_attrs(missing_value=[-1, -999.9]),
        layer.where(good, -9).assign_attrs(nodatavals=(-9,)),
        layer.where(good, -9).rio.write_nodata(-9, encoded=True),
        (2 * layer).assign_attrs(valid_range="0, 202", scale_factor=0.5),
        layer.where(good).assign_attrs(valid_range=[7500, 65535]),  # of values since unpacked
        layer.where(good, np.inf),
        layer.copy(data=masked),
        layer.copy(data=da.ma.masked_array(da.from_array(layer.values, 30), ~good.values)),
    ):
        found = raster.sample(marked.to_dataset(name="a"), PLACES)["a"]
        np.testing.assert_array_equal(found, at(layer.where(good)))


def test_an_indicator_does_not_inherit_a_mark():
    indicator = (features().a > 100).assign_attrs(_FillValue=0)
    assert raster.sample(indicator, PLACES)["a"].tolist() == at(indicator).values.tolist()


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_grid_across_180_degrees(wrapped):
    lon = np.arange(170.5, 190)
    coords = {"lat": np.arange(-19.5, -10), "lon": (lon + 180) % 360 - 180 if wrapped else lon}
    layers = xr.Dataset({"east": (("lat", "lon"), np.tile(lon, (10, 1)))}, coords)
    places = gpd.GeoSeries.from_xy([179.9, -179.9, 185.2], [-15] * 3, crs=4326)
    for given in (places, places.to_crs(3832)):
        assert raster.sample(layers, given)["east"].tolist() == [179.5, 180.5, 185.5]


@pytest.mark.parametrize(
    "moved",
    [
        lambda b: b.assign_coords(x=b.x + 100),
        lambda b: b.assign_coords(x=b.x + 250, y=b.y + SIDE / 120),
        lambda b: b.isel(x=slice(1, None, 3), y=slice(1, None, 3)),
        lambda b: b.coarsen(x=2, y=2).mean(),
    ],
)
def test_layers_that_do_not_line_up(moved):
    layers = features()
    model, apart = GWR(bandwidth=50).fit(*stations(layers)), {"a": layers.a, "b": moved(layers.b)}
    for given in (apart, xr.merge(apart.values(), join="outer", compat="override")):
        for call in (
            lambda own: raster.sample(own, PLACES),
            lambda own: raster.predict(model, own),
        ):
            with pytest.raises(ValueError, match="reproject_match"):
                call(given)


def test_what_is_no_raster():
    layers = features()
    for given, message in (
        ({"a": layers.a, "b": layers.b.rio.write_crs(32634)}, "different CRSs"),
        (layers.assign(b=layers.b.rename(x="col", y="row")), "no two of them are known as x and y"),
        (layers.expand_dims(time=2), r"2 steps along 'time'.*isel\(time=0\)"),
        (layers.drop_vars("x"), "no coordinates along 'x'"),
        (layers.a.values, "must be an xarray Dataset"),
    ):
        with pytest.raises(ValueError, match=message):
            raster.sample(given, PLACES)
