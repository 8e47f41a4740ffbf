"""In files and maps longitude is x, and runs the short way round across 180°."""

import folium
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
import shapely

from gwrkit import GWR
from gwrkit._report.sites import Window
from gwrkit.plotting import CoefficientDisplay, IntervalWidthDisplay, SurfaceDisplay
from support import assert_close, base_data

pytestmark = pytest.mark.filterwarnings("ignore:.*(look like longitude|may be swapped)")
X, Y = base_data()
LATITUDE = -19 + 3 * X.v.to_numpy()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def as_given(longitude):
    return (longitude + 180) % 360 - 180


def fit(columns, **options):
    table = X[["x1"]].assign(**columns)
    return GWR(coords=list(columns), bandwidth=50, **options).fit(table, Y)


def explored(results, **options):
    children = results.explore(terms="x1", **options)._children.values()
    layer = next(child for child in children if isinstance(child, folium.GeoJson))
    return [shapely.geometry.shape(one["geometry"]) for one in layer.data["features"]]


def cells(results, path, **options):
    """Return the centres of the cells of a GeoTIFF, and their coefficients of x1."""
    results.to_file(path, terms="x1", cell_size=0.2, **options)
    with rasterio.open(path) as raster:
        band = raster.read(1)
        rows, columns = np.nonzero(np.isfinite(band))
        assert len(rows) > 100
        return np.column_stack(raster.xy(rows, columns)), band[rows, columns]


@pytest.mark.parametrize(
    ("names", "west", "options"),
    [
        (("LAT", "LONG"), 30, {}),
        (("纬度", "经度"), 30, {}),
        (("a", "b"), 140, {}),  # by the values
        (("lat", "lon"), 178, {}),
        (("lat", "lon"), 30, {"distance": "great_circle"}),
    ],
)
def test_latitude_first(names, west, options, tmp_path):
    places = np.column_stack([west + 4 * X.u, LATITUDE])
    model = fit(dict(zip(names, [LATITUDE, as_given(places[:, 0])], strict=True)), **options)
    results = model.results_
    results.to_file(tmp_path / "out.gpkg", crs=4326, intervals=None)
    assert_close(gpd.read_file(tmp_path / "out.gpkg").get_coordinates(), places)
    assert_close(shapely.get_coordinates(explored(results, crs=4326)), places, 1e-6)
    centres, values = cells(results, tmp_path / "out.tif", crs=4326)
    assert np.abs(centres - places.mean(axis=0)).max() < 2.5
    asked = np.column_stack([centres[:, 1], as_given(centres[:, 0])])
    assert_close(values, model.coef_at(asked)[:, 1])


def test_static_maps():
    places = np.column_stack([178 + 4 * X.u, LATITUDE])
    model = fit({"lat": LATITUDE, "lon": as_given(places[:, 0])})
    ax = np.ravel(CoefficientDisplay.from_estimator(model, terms="x1", alpha=None).ax_)[0]
    assert_close(max((one.get_offsets() for one in ax.collections), key=len), places)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    surface = SurfaceDisplay.from_estimator(model, terms="x1", resolution=9)
    assert_close(surface.x[[0, -1]], [places[:, 0].min(), places[:, 0].max()])
    expected = model.coef_at([[surface.y[4], surface.x[6] - 360]])[0, 1]
    assert surface.panels[0].values[4, 6] == pytest.approx(expected)


def test_a_geometry_shows_the_order_of_the_columns(tmp_path):
    points = gpd.points_from_xy(30 + 4 * X.u, LATITUDE, crs=4326)
    table = gpd.GeoDataFrame(X[["x1"]].assign(a=points.y, b=points.x), geometry=points)
    model = GWR(coords=["a", "b"], distance="euclidean", bandwidth=50).fit(table, Y)
    centres, values = cells(model.results_, tmp_path / "out.tif")
    assert_close(values, model.coef_at(centres[:, ::-1])[:, 1])
    assert centres[:, 0].min() > 29


def test_polygons_across_180(tmp_path):
    west, south = np.mgrid[177.75:182.5:0.5, -19:-14:0.5].reshape(2, -1)
    whole = shapely.box(west, south, west + 0.5, south + 0.5)
    east = shapely.transform(whole, lambda xy: xy - [360, 0])
    halves = shapely.intersection([whole, east], shapely.box(-180, -90, 180, 90))
    given = gpd.GeoSeries(shapely.union(*halves), crs=4326)
    table = gpd.GeoDataFrame(X[["x1"]].assign(lon=as_given(west + 0.25), lat=south + 0.25))
    model = GWR(coords=["lon", "lat"], distance="great_circle", bandwidth=50)
    results = model.fit(table.set_geometry(given), Y).results_
    assert_close(shapely.bounds(explored(results)), shapely.bounds(whole))
    centres, values = cells(results, tmp_path / "out.tif", boundary=given[:80])
    assert_close([centres[:, 0].min(), centres[:, 0].max()], [177.85, 181.65])
    assert_close(values, model.coef_at(centres)[:, 1])
    results.to_file(tmp_path / "out.parquet", intervals=None)
    assert gpd.read_parquet(tmp_path / "out.parquet").geom_equals(given).all()


def test_a_projected_map_across_180():
    places = np.column_stack([178 + 4 * X.u, LATITUDE])
    points = gpd.points_from_xy(*places.T, crs=4326).to_crs(3460)  # Fiji's grid
    results = GWR(bandwidth=50).fit(gpd.GeoDataFrame(X[["x1"]], geometry=points), Y).results_
    assert_close(shapely.get_coordinates(explored(results)), places, 1e-6)


@pytest.mark.parametrize(
    ("given", "turn", "drawn"),
    [
        ([179, -179], 360, [179, 181]),
        ([199, -199], 400, [199, 201]),  # grads
        ([359, 1], 360, [-1, 1]),
        ([170, 190], 360, [170, 190]),
        ([100, 170, -70], 360, [100, 170, 290]),
        ([-100, -20, 30, 100], 360, [-100, -20, 30, 100]),
        ([-170, -120, -70, 0, 60, 120, 175], 360, [-170, -120, -70, 0, 60, 120, 175]),
    ],
)
def test_where_a_map_is_cut(given, turn, drawn):
    points = np.column_stack([given, np.zeros(len(given))])
    window = Window.around(points, turn)
    assert list((window.onto(points) if window else points)[:, 0]) == drawn
    assert not window or (window.back(window.onto(points)) == points).all()


def test_a_boundary_on_the_far_side_is_not_torn():
    parts = shapely.box([-10, -179], 0, [30, -178], 1)
    moved = Window(360, 180, 0).parts_onto(parts)
    assert shapely.bounds(moved)[:, ::2].tolist() == [[-10, 30], [181, 182]]


def test_a_polygon_that_is_cut_at_180_is_fitted_where_it_lies():
    boxes = list(shapely.buffer(shapely.points(as_given(178 + 4 * X.u), LATITUDE), 1e-4))
    boxes[0] = shapely.union(shapely.box(179, -18, 180, -17), shapely.box(-180, -18, -178, -17))
    table = gpd.GeoDataFrame(X[["x1"]], geometry=boxes, crs=4326)
    first = GWR(bandwidth=50).fit(table, Y).results_.to_frame(intervals=None).iloc[0]
    assert (as_given(first.coord_x), first.coord_y) == pytest.approx((-179.5, -17.5))


def test_predictions_and_roads_go_the_short_way_with_longitude_as_x():
    longitude = as_given(178 + 4 * X.u.to_numpy())
    model = fit({"lat": LATITUDE, "lon": longitude})
    road = shapely.LineString([(-179.5, -18), (-179, -17)])
    rows = X[["x1"]].assign(lat=LATITUDE, lon=longitude)
    display = IntervalWidthDisplay.from_predictions(model, rows, roads=[road])
    west, east = np.ravel(display.ax_)[0].get_xlim()
    assert 177 < west < east < 183
    assert_close(display._ground._roads[0], [[180.5, -18], [181, -17]])
