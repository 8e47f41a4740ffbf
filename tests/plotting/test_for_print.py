"""Maps at the size at which they are printed, and the options that finish them."""

import io
import socket
import threading
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
import shapely
from figures import assert_readable
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.patches import FancyArrowPatch
from xyzservices import TileProvider

from gwrkit import GWR, MGWR, plotting
from gwrkit.plotting import CoefficientDisplay, SurfaceDisplay
from support import UV, assert_close, base_data, on_the_grid


def six_terms(polygons):
    X, y = on_the_grid(polygons)
    extra = np.random.default_rng(1).normal(size=(3, 100)) * [[1e-4], [1], [1e5]]
    names = ["share_of_graduates", "log(distance to the nearest station)", "income"]
    X = X.assign(**dict(zip(names, extra, strict=True)))
    return GWR(bandwidth=50).fit(X, y + 1e4 * extra[0] * X.x1.rank() / 50 + extra[2] / 1e5)


@pytest.fixture(scope="module")
def model():
    X, y = on_the_grid()
    return GWR(bandwidth=40).fit(X.assign(x1=X.x1 + 20), y)


def coloured(ax):
    return next(one for one in ax.collections if one.get_array() is not None)


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("polygons", [False, True])
def test_six_maps_can_be_read_across_a_page(polygons, own_axes):
    ax = plt.subplots(2, 3, figsize=(7.2, 6.4), layout="constrained")[1] if own_axes else None
    with plt.rc_context({"font.size": 8 if own_axes else 10}):
        keys = {"scale_bar": True, "north_arrow": True}
        display = CoefficientDisplay.from_estimator(six_terms(polygons), ax=ax, **keys)
        figure = display.figure_
        figure.canvas.draw()
    assert len(assert_readable(figure, points=8)) > 25
    assert figure.get_figwidth() == pytest.approx(7.2)
    assert figure.get_figheight() < 9
    assert min(ax.get_window_extent().width for ax in display.ax_) / figure.dpi > 1.8


def test_the_options_of_the_layout(model):
    extent = (402_000, 408_000, 301_000, 305_000)
    options = {"ncols": 1, "width": 3.4, "point_size": 7, "axes": False, "font_size": 6}
    names = {"x1": "Area", "y": "price"}
    display = CoefficientDisplay.from_estimator(
        model, extent=extent, titles=names, alpha=None, **options
    )
    ax = display.ax_[1]
    assert ax.get_subplotspec().get_geometry()[:2] == (3, 1)
    assert (display.figure_.get_figwidth(), ax.axis(), ax.axison) == (3.4, extent, False)
    assert (ax.get_title(), list(coloured(ax).get_sizes())) == ("Area", [7])
    label = coloured(ax).colorbar.ax.yaxis.label
    assert (label.get_text(), label.get_fontsize()) == ("price per unit of Area", 6)
    district = gpd.GeoSeries([shapely.box(403e3, 303e3, 406e3, 306e3)], crs=27700).to_crs(4326)
    ax = SurfaceDisplay.from_estimator(model, terms="x1", extent=district, titles="$a$").ax_
    assert ax.axis() == pytest.approx((403e3, 406e3, 303e3, 306e3), abs=150)
    assert (ax.get_title(), ax.title.get_parse_math()) == ("$a$", False)


def test_the_north_arrow_points_to_the_pole():
    X, y = on_the_grid()
    turned = X.to_crs("+proj=stere +lat_0=90 +lon_0=88")  # in which Britain lies left of the pole
    for table, expected in [(X, [0, 1]), (X.to_crs(4326), [0, 1]), (turned, [1, 0])]:
        model = GWR(bandwidth=40).fit(table, y)
        ax = CoefficientDisplay.from_estimator(model, terms="x1", north_arrow=True).ax_
        (arrow,) = ax.findobj(FancyArrowPatch)
        way = np.subtract(*arrow._posA_posB[::-1])
        assert way / np.hypot(*way) == pytest.approx(expected, abs=0.02)


def test_the_intercept_is_mapped_at_the_means_and_says_so(model):
    results = model.results_
    for display in (CoefficientDisplay, SurfaceDisplay, plotting.IntervalWidthDisplay):
        at_means, at_zeros = (
            display.from_estimator(model, terms="intercept", **own).panels[0]
            for own in ({}, {"intercept": "zeros"})
        )
        assert (at_means.unit, at_zeros.unit) == ("y at the features' means", "y")
        assert np.nanstd(at_zeros.values) > 5 * np.nanstd(at_means.values)
    ax = CoefficientDisplay.from_estimator(model, terms="intercept", alpha=None).ax_
    assert_close(coloured(ax).get_array(), results.standardized_params[:, 0])
    assert "means" in coloured(ax).colorbar.ax.get_ylabel()
    assert "features&#39; means" in results.explore().get_root().render().replace("\\u0026", "&")


def test_a_term_that_the_summary_calls_global_is_a_number(georgia):
    model = MGWR(coords=["X", "Y"], bandwidth=[90, 159, 159, 159]).fit(*georgia)
    assert "global (159 neighbours)" in model.summary()
    axes = CoefficientDisplay.from_estimator(model).ax_
    assert [len(ax.texts) for ax in axes] == [0, 1, 1, 1]


def test_maps_of_ratios_and_risks():
    X, y = base_data(200, family="poisson")
    X["x1"] += 0.5
    model = GWR(coords=UV, family="poisson", exposure="e", bandwidth=60)
    model.fit(X.assign(e=np.exp(0.6 * X.x1)), y)
    draw = partial(CoefficientDisplay.from_estimator, model, terms="x1", alpha=None, ratios=True)
    for limits in ({}, {"vmin": 0.5, "vmax": 4}):
        artist = coloured(draw(**limits).ax_)
        assert_close(artist.get_array(), np.exp(model.coef_[:, 0]))
        assert artist.to_rgba(1.0) == pytest.approx(plt.get_cmap("RdBu_r")(0.5), abs=0.02)
    assert artist.get_clim() == pytest.approx((0.5, 4))
    classes = coloured(draw(scheme=[0.8, 1, 1.25]).ax_)
    labels = [text.get_text() for text in classes.colorbar.ax.get_yticklabels()]
    assert (labels, list(classes.norm([0.9, 1.1]))) == (["", "0.8", "1", "1.25", ""], [1, 2])
    with pytest.raises(ValueError, match="above 0"):
        draw(vmin=0)
    risks = coloured(plotting.RelativeRiskDisplay.from_estimator(model).ax_)
    assert_close(risks.get_array(), model.results_.relative_risk())
    assert risks.norm(1.0) == pytest.approx(0.5)


def test_the_condition_number_is_mapped(model):
    artist = coloured(plotting.ConditionNumberDisplay.from_estimator(model).ax_)
    assert_close(artist.get_array(), model.results_.local_collinearity().condition_number)
    assert "above 30 at 100%" in artist.colorbar.ax.get_ylabel()


def middle_colour(ax):
    image = ax.images[0].get_array()
    return list(image[len(image) // 2, image.shape[1] // 2, :3])


def test_a_basemap_from_a_file(model, base, tmp_path):
    west, south, east, north = on_the_grid()[0].buffer(9000).to_crs(3857).total_bounds
    frame = rasterio.transform.from_bounds(west, south, east, north, 64, 64)
    shape = {"width": 64, "height": 64, "count": 3, "dtype": "uint8"}
    with rasterio.open(path := tmp_path / "a.tif", "w", crs=3857, transform=frame, **shape) as file:
        file.write(np.tile(np.uint8([200, 220, 240])[:, None, None], (1, 64, 64)))
    plain, ax = (
        CoefficientDisplay.from_estimator(model, terms="x1", basemap=own).ax_
        for own in (None, path)
    )
    assert middle_colour(ax) == [200, 220, 240]
    assert ax.images[0].zorder < coloured(ax).zorder
    assert ax.axis() == plain.axis()
    X = base[0].assign(u=400_000 + 1e4 * base[0].u, v=300_000 + 1e4 * base[0].v)
    unplaced = GWR(coords=UV, bandwidth=40).fit(X, base[1])
    with pytest.raises(ValueError, match="crs="):
        plotting.ResidualDisplay.from_estimator(unplaced, basemap=path)
    assert plotting.ResidualDisplay.from_estimator(unplaced, basemap=path, crs=27700).ax_.images


@pytest.mark.parametrize(("crs", "count"), [(27700, 3), (4326, 3), (27700, 4), (27700, 1)])
def test_a_basemap_that_covers_part_of_the_map_stays_in_its_place(crs, count, model, tmp_path):
    places = on_the_grid()[0]
    west, south, east, north = places.total_bounds
    middle = (west + east) / 2, (south + north) / 2
    corner = gpd.GeoSeries([shapely.box(west - 5000, south - 5000, *middle)], crs=places.crs)
    frame = rasterio.transform.from_bounds(*corner.to_crs(crs).total_bounds, 16, 16)
    shape = {"width": 16, "height": 16, "count": count, "dtype": "uint8", "transform": frame}
    with rasterio.open(path := tmp_path / "a.tif", "w", crs=crs, **shape) as file:
        file.write(np.tile(np.uint8([200, 220, 240, 255])[:count, None, None], (1, 16, 16)))
        if count == 1:
            file.write_colormap(1, {200: (200, 220, 240, 255)})
    ax = CoefficientDisplay.from_estimator(model, terms="x1", basemap=path).ax_
    (left, right, bottom, top), image = ax.images[0].get_extent(), ax.images[0].get_array()
    rows, columns = np.nonzero(image[:, :, 3])
    assert (image[rows, columns, :3] == [200, 220, 240]).all()
    far_corner = (
        left + (right - left) * (columns.max() + 1) / image.shape[1],
        top - (top - bottom) * rows.min() / image.shape[0],
    )
    np.testing.assert_allclose(far_corner, middle, rtol=0, atol=0.02 * (east - west))
    with pytest.raises(ValueError, match="wholly outside the map"):
        CoefficientDisplay.from_estimator(
            model, terms="x1", basemap=path, extent=(east - 1000, east, north - 1000, north)
        )


def test_a_tile_server_that_stalls_times_out(model, monkeypatch):
    monkeypatch.setattr("gwrkit.plotting._basemap._TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server:  # which listens, and never answers
        url = f"http://127.0.0.1:{server.getsockname()[1]}/{{z}}/{{x}}/{{y}}.png"
        with pytest.raises(OSError, match=r"basemap could not be read.*timed out"):
            CoefficientDisplay.from_estimator(model, terms="x1", basemap=url)


def test_a_basemap_from_tiles_gets_its_credit(model, tmp_path):
    plt.imsave(tmp_path / "tile.png", np.tile(np.uint8([200, 220, 240]), (256, 256, 1)))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/tile.png?{{z}}/{{x}}/{{y}}"
        try:
            tiles = TileProvider(name="Local", url=url, attribution="© $ome $urvey")
            display = SurfaceDisplay.from_estimator(model, terms=["x1", "x2"], basemap=tiles)
        finally:
            server.shutdown()
    assert all(middle_colour(ax) == [200, 220, 240] for ax in display.ax_)
    assert display.figure_.get_supxlabel() == "© $ome $urvey"


@pytest.fixture
def own_fonts(monkeypatch):
    """Leave matplotlib only its own fonts, and return the files that count as installed."""
    manager, installed = font_manager.fontManager, []
    bundled = [font for font in manager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(manager, "ttflist", bundled)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    return installed


def write_font(path, letters):
    pen, builder = TTGlyphPen(None), FontBuilder(1000, isTTF=True)
    pen.moveTo((0, 0)), pen.lineTo((900, 0)), pen.lineTo((450, 800)), pen.closePath()
    builder.setupGlyphOrder([".notdef", "any"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "any"))
    builder.setupGlyf(dict.fromkeys([".notdef", "any"], pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "any"], (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    builder.setupOS2(), builder.setupPost(), builder.save(path)
    return str(path)


@pytest.mark.parametrize("is_installed", [True, False])
def test_wide_letters_get_a_font_or_one_warning(base, own_fonts, tmp_path, is_installed):
    own_fonts += [write_font(tmp_path / "a.ttf", "面积ひろさ면적")] * is_installed
    X = base[0].rename(columns={"x1": "面积", "x2": "ひろさ 면적"})
    model = MGWR(coords=UV).fit(X, base[1])
    for display in (CoefficientDisplay, plotting.BackfitTraceDisplay):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            figure = display.from_estimator(model).figure_
            figure.savefig(io.BytesIO(), format="png")
        assert [str(one.message)[:17] for one in caught] == ["No installed font"] * (
            not is_installed
        )
        texts = [text for text in figure.findobj(plt.Text) if "面积" in text.get_text()]
        assert {"Triangles" in text.get_fontfamily() for text in texts} == {is_installed}
