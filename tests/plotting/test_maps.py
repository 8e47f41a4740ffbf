"""The colours, the keys and the frames of maps."""

from itertools import combinations

import geopandas as gpd
import mapclassify
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from matplotlib.offsetbox import AnchoredOffsetbox
from pyproj import Geod

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR, plotting
from gwrkit.plotting import CoefficientDisplay, SurfaceDisplay
from support import UV, assert_close, base_data, every_estimator, every_family, on_the_grid


@pytest.fixture(scope="module")
def model():
    """The coefficient of x1 runs from about -1.5 to 1.5."""
    X, y = on_the_grid()
    return GWR(bandwidth=40).fit(X, y - 2.5 * X.x1)


def coloured(ax):
    return next(one for one in ax.collections if one.get_array() is not None)


def colours(ax):
    return coloured(ax).to_rgba(coloured(ax).get_array().compressed())


def x1_map(model, **options):
    return CoefficientDisplay.from_estimator(model, terms="x1", **options).ax_


@pytest.mark.parametrize("display", [CoefficientDisplay, SurfaceDisplay])
def test_a_constant_term_is_a_number(base, display):
    wide = {"adaptive": False, "kernel": "gaussian", "bandwidth": {"x2": 20}}
    for model, word in [
        (MixedGWR(coords=UV, global_terms=["x2"]), "constant at -0.9"),
        (FlexibleBandwidthGWR(coords=UV, **wide), "nearly constant at -0.9"),
    ]:
        varying, flat = display.from_estimator(model.fit(*base), terms=["x1", "x2"]).ax_
        assert len(np.unique(colours(flat), axis=0)) == 1 < len(np.unique(colours(varying), axis=0))
        low, high = np.median(model.results_.conf_int(method="classical")[:, 2], axis=0)
        assert flat.texts[0].get_text().startswith(word[:-4])
        assert f"95% interval {low:.3g} to {high:.3g}" in " ".join(flat.texts[0].get_text().split())
        assert (coloured(flat).colorbar, len(flat.figure.axes)) == (None, 3)


def test_limits_come_from_what_is_shown(base):
    X, y = base
    results = GWR(coords=UV, bandwidth=40).fit(X, y - 1.8 * X.x1).results_
    ax, shown = x1_map(results), results.params[results.significant()[:, 1], 1]
    assert results.params[:, 1].min() < shown.min()
    assert coloured(ax).get_clim() == pytest.approx((shown.min(), shown.max()))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["not significant"]
    assert x1_map(results, alpha=None).get_legend() is None


@pytest.mark.parametrize(
    ("options", "limits"),
    [({"vmax": 3}, (-3, 3)), ({"vmin": -1, "vmax": {"x1": 4}}, (-1, 4)), ({"cmap": "PuOr"}, None)],
)
def test_a_diverging_ramp_is_centred_on_zero(model, base, options, limits):
    artist = coloured(x1_map(model if limits else GWR(coords=UV).fit(*base), **options))
    assert artist.norm(0.0) == pytest.approx(0.5)
    assert artist.cmap.name == options.get("cmap", "RdBu_r")
    assert limits in (None, artist.get_clim())


def test_limits_on_one_side_of_zero(model):
    artist = coloured(x1_map(model, vmin=0, vmax=1, cmap="RdBu"))
    assert artist.to_rgba(0.0) == pytest.approx(plt.get_cmap("RdBu")(0.5))
    assert artist.colorbar.extend == "both"
    assert coloured(x1_map(model, vmin=0)).cmap.name == "viridis"


@pytest.mark.filterwarnings("ignore:Numba")
@pytest.mark.parametrize("scheme", ["quantiles", "EqualInterval", "fisher_jenks", [-1, 0, 1]])
def test_classes_are_those_of_mapclassify(model, scheme):
    values, ax = model.coef_[:, 0], x1_map(model, scheme=scheme, k=4, alpha=None)
    named = {"scheme": "user_defined", "bins": scheme} if scheme[0] == -1 else {"scheme": scheme}
    assert list(coloured(ax).norm(values)) == list(mapclassify.classify(values, k=4, **named).yb)
    edges, classes = coloured(ax).norm.boundaries, coloured(ax).cmap.colors
    for low, high, (red, _, blue, _) in zip(edges[:-1], edges[1:], classes, strict=True):
        assert red > blue if low >= 0 else red < blue or high > 1e-9


def test_models_share_a_scale(base):
    X, y = base
    models = {"a": GWR(coords=UV).fit(X, y), "b": GWR(coords=UV).fit(X[:60], 3 * y[:60])}
    axes = CoefficientDisplay.from_estimators(models, terms=["x1", "x2"], alpha=None).ax_
    assert [ax.get_title() for ax in axes] == ["a\nx1", "b\nx1", "a\nx2", "b\nx2"]
    both = np.concatenate([one.coef_[:, 0] for one in models.values()])
    for ax in axes[:2]:
        assert coloured(ax).get_clim() == pytest.approx((both.min(), both.max()))
    first, second = plotting.ResidualDisplay.from_estimators(models, scheme="quantiles").ax_
    assert coloured(first).norm is coloured(second).norm


def test_a_shared_scale_spends_no_classes_on_a_constant(base):
    wide = {"adaptive": False, "kernel": "gaussian", "bandwidth": {"x2": 20}}
    models = [GWR(coords=UV, bandwidth=20), FlexibleBandwidthGWR(coords=UV, **wide)]
    models = [model.fit(*base) for model in models]
    options = {"terms": "x2", "scheme": "quantiles", "k": 4, "alpha": None}
    varying, flat = CoefficientDisplay.from_estimators(models, **options).ax_
    assert "nearly constant" in flat.texts[0].get_text()
    assert len(np.unique(colours(flat), axis=0)) == 1
    assert np.unique(colours(varying), axis=0, return_counts=True)[1].min() >= 24


@pytest.mark.parametrize("crs", [27700, 3857, 4326, "+proj=utm +zone=30 +units=us-ft"])
def test_the_scale_bar_is_true_on_the_ground(crs):
    X, y = on_the_grid()
    outline = gpd.GeoSeries([X.union_all().convex_hull], crs=X.crs)
    ax = x1_map(GWR(bandwidth=40).fit(X.to_crs(crs), y), scale_bar=True, boundary=outline)
    (bar,) = ax.findobj(AnchoredOffsetbox)
    length, (x, y) = bar.size_bar.get_children()[0].get_width(), X.to_crs(crs).total_bounds[:2]
    ends = gpd.GeoSeries.from_xy([x, x + length], [y, y], crs=crs).to_crs(4326).get_coordinates()
    assert bar.txt_label.get_text() == "2 km"
    assert Geod(ellps="WGS84").inv(*ends.to_numpy().ravel())[2] == pytest.approx(2000, rel=0.003)
    assert_close(ax.collections[-1].get_segments()[0], outline.to_crs(crs).get_coordinates())
    unit = {4326: "degrees", 27700: "metre", 3857: "metre"}.get(crs, "US survey foot")
    assert ax.get_xlabel().endswith(f"({unit})")
    assert ax.get_aspect() == pytest.approx(
        1 / np.cos(np.radians(52.64)) if crs == 4326 else 1, 0.01
    )


def test_the_axes_are_those_of_what_is_drawn():
    X, y = on_the_grid()
    degrees = X.to_crs(4326).geometry
    X = X.assign(x=degrees.x, y=degrees.y)
    model = GWR(coords=["x", "y"], distance="great_circle", bandwidth=40).fit(X, y)
    assert x1_map(model).get_xlabel() == "Easting (metre)"
    assert (
        SurfaceDisplay.from_estimator(model, terms="x1").ax_.get_xlabel() == "Longitude (degrees)"
    )


@pytest.mark.parametrize("layout", [{"axes": True}, {"width": 14.4}], ids=str)
@pytest.mark.parametrize("stretch", [[1, 1], [1, 0.05], [0.05, 1]])
def test_nothing_collides(stretch, layout):
    X, y = base_data()
    X[UV] = X[UV] * stretch * 3e4 + [12_345_678, -4_567_890]
    model = GWR(coords=UV, bandwidth=40).fit(X, 1e7 * (y - 2.5 * X.x1))
    display = CoefficientDisplay.from_estimator(model, scale_bar=True, **layout)
    display.figure_.canvas.draw()
    boxes = []
    for ax in display.figure_.axes:
        texts = [ax.title, ax.xaxis.label, ax.yaxis.label, ax.yaxis.offsetText]
        texts += [text for axis in (ax.xaxis, ax.yaxis) for text in drawn_labels(axis)]
        keys = [*ax.findobj(AnchoredOffsetbox), *filter(None, [ax.get_legend()])]
        boxes += [one.get_window_extent() for one in [*filter(plt.Text.get_text, texts), *keys]]
        for key in keys:
            assert not key.get_window_extent().count_contains(ax.transData.transform(X[UV]))
    assert len(boxes) > (25 if "axes" in layout else 30)
    assert not [(a, b) for a, b in combinations(boxes, 2) if a.overlaps(b)]


def drawn_labels(axis):
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    return [text for tick in ticks for text in (tick.label1, tick.label2) if text.get_visible()]


@every_estimator
@every_family
def test_maps_of_uncertainty_hold_the_models_values(make, family):
    X, y = base_data(family=family)
    model = make(family=family, bandwidth=70).fit(X, y)
    results, widths = model.results_, plotting.IntervalWidthDisplay
    for display, expected in [
        (widths.from_estimator(model, terms="x1"), np.diff(results.conf_int()[:, 1])[:, 0]),
        (widths.from_predictions(model, X[:9]), np.diff(model.predict_interval(X[:9]))[:, 0]),
        (plotting.LocalNoiseDisplay.from_estimator(model), results.local_sigma),
    ]:
        assert_close(coloured(display.ax_).get_array(), expected)


def test_rejected_rows_are_on_top(base):
    X, y = base
    y[7] += 50
    ax = plotting.RobustWeightsDisplay.from_estimator(GWR(coords=UV, robust=True).fit(X, y)).ax_
    assert_close(coloured(ax).get_offsets()[-1], X[UV].iloc[7])
    assert coloured(ax).get_clim() == (0, 1)
    with pytest.raises(ValueError, match="robust=True"):
        plotting.RobustWeightsDisplay.from_estimator(GWR(coords=UV).fit(X, y))


def test_a_surface_stays_in_the_polygons_the_boundary_or_the_hull():
    (discs, y), (points, _) = on_the_grid(polygons=True), on_the_grid()
    corner = points.geometry.x - 400_000 < points.geometry.y - 300_000
    circle = shapely.Point(405_000, 305_000).buffer(3000)
    for X, rows, boundary, area in [
        (discs, ..., None, discs.union_all()),
        (points, ..., circle, circle),
        (points[corner], corner, None, points[corner].union_all().convex_hull.buffer(200)),
    ]:
        model = GWR(bandwidth=30).fit(X, y[rows])
        surface = SurfaceDisplay.from_estimator(model, terms="x1", boundary=boundary)
        inside = shapely.intersects_xy(area, *np.meshgrid(surface.x, surface.y))
        drawn = np.isfinite(surface.panels[0].values)
        assert not (drawn & ~inside).any()
        assert drawn.sum() > 0.9 * inside.sum()


def test_polygons_keep_their_parts_and_holes():
    X, y = on_the_grid(polygons=True)
    rings = X.difference(X.centroid.buffer(200))
    X = X.set_geometry(rings.union(rings.translate(1100)))
    for path, shape in zip(
        coloured(x1_map(GWR(bandwidth=40).fit(X, y), alpha=None)).get_paths(),
        X.geometry,
        strict=True,
    ):
        drawn = [shapely.Polygon(ring) for ring in path.to_polygons()]
        signed = sum(one.area * (1 if one.exterior.is_ccw else -1) for one in drawn)
        assert abs(signed) == pytest.approx(shape.area)


@every_estimator
@pytest.mark.parametrize("options", [{}, {"robust": True}, {"family": "poisson"}], ids=str)
def test_the_profiles_minimum_is_the_models_aicc(make, options):
    model = make(**options).fit(*base_data(family=options.get("family", "gaussian")))
    for ax in np.ravel(plotting.BandwidthProfileDisplay.from_estimator(model).ax_):
        assert ax.lines[0].get_ydata().min() == pytest.approx(model.results_.aicc)
        printed = ax.get_legend().get_texts()[0].get_text().split()[-1]
        assert printed in model.results_.summary()


def test_a_radius_has_the_unit_of_the_crs():
    model = GWR(adaptive=False).fit(*on_the_grid())
    ax = plotting.BandwidthProfileDisplay.from_estimator(model).ax_
    assert ax.get_xlabel() == "bandwidth (metre)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cmap": "virdis"}, "Close names: 'viridis'"),
        ({"scheme": "quantile"}, "Close names: 'Quantiles'"),
        ({"scheme": [2, 1]}, "rising"),
        ({"vmin": 2, "vmax": 1}, "below vmax"),
        ({"vmin": "low"}, "must be a number"),
        ({"vmax": {"X1": 1}}, "Close names: 'x1'"),
        ({"k": 1}, "k must be"),
        ({"boundary": "counties.shp"}, "read_file"),
        ({"boundary": shapely.box(0, 50, 1, 51)}, "outside the data"),
        ({"terms": []}, "empty"),
        ({"ncols": 0}, "ncols must be"),
        ({"point_size": -1}, "above 0"),
        ({"titles": ["a"]}, "figure has 3 maps"),
        ({"titles": {"X1": "a"}}, "Close names: 'x1'"),
        ({"extent": (400_000, 300_000, 410_000, 310_000)}, "west, east, south, north"),
        ({"extent": (0, 1, 0, 1)}, "They span"),
        ({"axes": "off"}, "True or False"),
        ({"intercept": "mean"}, "'means'"),
        ({"ratios": True}, "counts and labels"),
        ({"crs": 4326}, "British National Grid"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(model, options, message):
    with pytest.raises(ValueError, match=message):
        CoefficientDisplay.from_estimator(model, **options)
    assert not plt.get_fignums()
