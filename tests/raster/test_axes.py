"""Coordinates are matched with the axes of rasters, maps and files by their names."""

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from gwrkit import GWR, LocalStatistics, raster
from gwrkit._input import north_first
from gwrkit.datasets import make_river_city
from gwrkit.distances import Anisotropic, NetworkDistance
from gwrkit.plotting import CoefficientDisplay, LocalStatisticsDisplay, SurfaceDisplay
from rasters import UTM, features, signal, stations
from support import assert_close

NORTH_AND_EAST = [
    ("y", "x"),
    ("Y", "x"),
    ("northing", "easting"),
    ("NORTHING_M", "Easting (m)"),
    ("POINT_Y", "POINT_X"),
    ("utmY", "utmX"),
    ("YCOORD", "XCOORD"),
    ("ycentroid", "xcentroid"),
    ("yy", "xx"),
    ("remainder__y", "remainder__x"),
    ("city_y", "city_x"),
    ("N", "E"),
    ("UTMN", "UTME"),
    ("INTPTLAT", "INTPTLON"),
    ("lat", "x"),
    ("X_north", "Y_east"),
    ("North_Carolina_Y", "North_Carolina_X"),
    ("south_north", "west_east"),
    ("Hochwert", "Rechtswert"),
    ("coord_norte", "coord_este"),
    ("nord", "est"),
    ("север", "восток"),
    ("北坐标", "东坐标"),
    ("Y坐标", "X坐标"),
]


@pytest.mark.parametrize("names", NORTH_AND_EAST, ids=str)
def test_names_of_axes(names):
    assert north_first(names)
    assert not north_first(names[::-1])


@pytest.mark.parametrize("names", [("v", "u"), ("x1", "x0"), ("y", "z"), ("year", "x"), ("y",)])
def test_other_names_keep_their_order(names):
    assert not north_first(names)


@pytest.fixture(scope="module")
def gauges():
    """Return the layers, a plain table with x and y, its response, and their model."""
    layers = features(20, 30)
    table, rain = stations(layers)
    table = table[["a", "b"]].join(table.get_coordinates())
    return layers, table, rain, GWR(coords=["x", "y"], bandwidth=60).fit(table, rain)


def north_then_east(table, rain, names):
    renamed = table.rename(columns=dict(zip("yx", names, strict=True)))
    return GWR(coords=list(names), bandwidth=60).fit(renamed, rain), renamed


@pytest.mark.filterwarnings("ignore:Only .* of the variance")
@pytest.mark.parametrize("names", [("y", "x"), ("Northing", "Easting"), ("v", "u")], ids=str)
def test_rasters(names, gauges):
    layers, table, rain, upright = gauges
    cells = layers.to_dataframe(["y", "x"]).reset_index()[list(table)]
    model, renamed = north_then_east(table, rain, names)
    given = layers
    if names == ("v", "u"):  # which only the raster itself explains
        given = layers.rename(y="v", x="u")
        given.u.attrs["axis"], given.v.attrs["axis"] = "X", "Y"
    assert_close(raster.predict(model, given).values.ravel(), upright.predict(cells))
    assert_close(raster.coefficients(model, given).a.values.ravel(), upright.coef_at(cells)[:, 1])
    for coords in (list(names), None):
        found = raster.sample(
            given, renamed[[*names, "a"]].rename(columns={"a": "z"}), coords=coords
        )
        assert_close(found[["a", "b", *names]], renamed[["a", "b", *names]])
    coarse = signal(layers).coarsen(x=2, y=2).mean()
    raster.downscale(model, coarse, given)
    assert model.results_.to_frame()[f"coord_{names[0]}"].min() > layers.x.max()


def test_a_feature_and_a_response_are_not_taken_for_coordinates(gauges):
    layers, table = gauges[:2]
    places = pd.DataFrame({"x1": 1.0, "y": 2.0, "u": table.x, "v": table.y})
    with pytest.warns(UserWarning, match="the last two columns"):
        assert_close(raster.sample(layers, places)["a"], table["a"])


def test_maps_and_files(gauges, tmp_path):
    _, table, rain, upright = gauges
    model, renamed = north_then_east(table, rain, ("northing", "easting"))
    places, results = table[["x", "y"]], model.results_
    local = LocalStatistics(["northing", "easting"], bandwidth=60).fit(renamed.drop(columns="b"))
    for display in (
        CoefficientDisplay.from_estimator(model, terms="b", alpha=None),
        LocalStatisticsDisplay.from_estimator(local, "mean"),
    ):
        drawn = max((one.get_offsets() for one in np.ravel(display.ax_)[0].collections), key=len)
        assert_close(np.sort(drawn, axis=0), np.sort(places, axis=0))
    ours, theirs = (
        SurfaceDisplay.from_estimator(own, terms="b", resolution=9).panels[0].values
        for own in (model, upright)
    )
    np.testing.assert_allclose(ours, theirs)
    results.to_file(tmp_path / "a.gpkg", crs=UTM, intervals=None)
    assert_close(gpd.read_file(tmp_path / "a.gpkg").get_coordinates(), places)
    results.to_file(tmp_path / "a.tif", crs=UTM, terms="a", cell_size=4000)
    with rasterio.open(tmp_path / "a.tif") as file:
        centre = [file.xy(3, 6)]
        assert file.read(1)[3, 6] == pytest.approx(upright.coef_at(centre)[0, 1])
    children = results.explore(terms="a", crs=UTM)._children.values()
    layer = next(child for child in children if isinstance(child, folium.GeoJson))
    on_web = [one["geometry"]["coordinates"] for one in layer.data["features"]]
    degrees = gpd.GeoSeries(shapely.points(places), crs=UTM).to_crs(4326).get_coordinates()
    assert_close(on_web, degrees, 1e-6)


def test_distances_that_read_x_first_say_so(gauges):
    _, table, rain, _ = gauges
    with pytest.warns(UserWarning, match="runs clockwise from north"):
        GWR(coords=["y", "x"], bandwidth=60, distance=Anisotropic(2, 0.5)).fit(table, rain)
    small = table.assign(x=table.x / 1e5, y=table.y / 1e5)
    with pytest.warns(UserWarning, match="'y', 'x' may be swapped"):
        GWR(coords=["y", "x"], bandwidth=60, distance="great_circle").fit(small, rain)
    city = make_river_city(60, random_state=0)
    misnamed = pd.DataFrame(np.asarray(city.X), columns=["a", "b", "y", "x"])
    with pytest.warns(UserWarning, match="join the roads by x and then y"):
        GWR(coords=["y", "x"], bandwidth=50, distance=NetworkDistance(city.network)).fit(
            misnamed, city.y
        )
