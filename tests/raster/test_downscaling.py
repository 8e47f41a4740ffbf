"""Downscaling a field whose fine values are known."""

import warnings

import numpy as np
import pytest
import xarray as xr

from gwrkit import GWR, AutoGWR, FlexibleBandwidthGWR, raster
from rasters import SIDE, WEST, centres, features, flattened, signal
from support import assert_close


@pytest.fixture(scope="module")
def scene():
    layers = features(96, 96)
    layers["b"] = layers.b / 2 + np.sin(layers.x / 900) * np.cos(layers.y / 1100)
    truth = signal(layers).rename("rain").assign_attrs(units="mm")
    return layers, truth, blocks(truth)


def blocks(layer):
    return layer.coarsen(x=6, y=6).mean()


def rmse(layer):
    return float(np.sqrt((layer**2).mean()))


@pytest.mark.parametrize("make", [GWR, FlexibleBandwidthGWR, AutoGWR])
def test_it_beats_a_global_regression_and_keeps_the_means(make, scene):
    (layers, truth, coarse), model = scene, make()
    fine = raster.downscale(model, coarse, layers)
    assert_close(blocks(fine), coarse, 1e-12)
    assert rmse(fine - truth) < 0.7 * rmse(
        raster.downscale(GWR(bandwidth=np.inf), coarse, layers) - truth
    )
    assert (fine.name, fine.attrs["units"], fine.rio.crs) == ("rain", "mm", layers.rio.crs)
    assert model.term_names_ == ["intercept", "a", "b"]


def test_the_model_is_that_of_the_averaged_table(scene):
    (layers, _, coarse), model = scene, GWR(bandwidth=40)
    raster.downscale(model, coarse, layers)
    assert_close(
        model.coef_, GWR(bandwidth=40).fit(flattened(blocks(layers)), coarse.values.ravel()).coef_
    )


def test_the_residuals_leave_no_steps_at_the_coarse_edges(scene):
    layers, model = scene[0], GWR(bandwidth=np.inf)
    wave = np.sin((layers.x - WEST) / SIDE * 14) + 0 * layers.b
    fine = raster.downscale(model, blocks(wave + layers.b), layers)
    steps = np.abs((fine - raster.predict(model, layers)).diff("x")).mean("y").values
    assert steps[5::6].mean() < 1.1 * steps[4::6].mean()
    assert rmse(fine - wave - layers.b) < 0.1 * rmse(wave)


def test_no_data_in_either_raster(scene):
    layers, _, coarse = scene
    layers = layers.assign(a=layers.a.where((layers.b > -1) & (layers.x + layers.y > 6_000_000)))
    known = coarse < 3
    marked = coarse.where(known, -9999).rio.write_nodata(-9999).sortby("y")
    fine = raster.downscale(GWR(), marked, layers)
    assert (
        fine.notnull().values == layers.a.notnull().values & np.kron(known, np.ones((6, 6), bool))
    ).all()
    assert np.abs(blocks(fine) - coarse).max() < 1e-10


def test_a_coarse_raster_in_another_crs(scene):
    layers, truth, _ = scene
    cells = flattened(layers).to_crs(4326).get_coordinates()
    cell = ((cells // 0.03 + 0.5) * 0.03).assign(rain=truth.values.ravel())
    coarse = cell.groupby(["y", "x"])["rain"].mean().to_xarray().rio.write_crs(4326)
    fine = raster.downscale(GWR(), coarse, layers)
    gaps = cell.assign(gap=(fine - truth).values.ravel()).groupby(["y", "x"])["gap"].mean()
    assert gaps.abs().max() < 1e-10
    assert rmse(fine - truth) < 0.3 * float(truth.std())


def test_across_180_degrees(scene):
    layers, truth, _ = scene

    def moved(own, west):
        lon = (centres(96, west, 12) + 180) % 360 - 180
        return own.assign_coords(x=lon, y=centres(96, -6, 12)[::-1]).rio.write_crs(4326)

    def run(west):
        coarse = blocks(moved(truth, 0)).assign_coords(x=centres(16, west, 12))
        return raster.downscale(
            GWR(kernel="gaussian", adaptive=False, bandwidth=120), coarse, moved(layers, west)
        ).values

    assert_close(run(174), run(0), 1e-6)


@pytest.mark.parametrize("coords", [None, ["x", "y"], ["east", "north"]])
def test_rasters_without_a_crs_and_chunks(coords, scene):
    layers, _, coarse = (own.drop_vars("spatial_ref") for own in scene)
    with warnings.catch_warnings(action="error", category=UserWarning):
        lazy = raster.downscale(GWR(coords=coords, bandwidth=60), coarse, layers.chunk(40))
    assert lazy.chunks == layers.a.chunk(40).chunks
    assert_close(lazy.values, raster.downscale(GWR(bandwidth=60), scene[2], scene[0]))


def test_a_feature_that_averaging_removes():
    layers = features(96, 96)
    with pytest.warns(UserWarning, match="of the variance of 'b' is between the coarse cells"):
        raster.downscale(GWR(), blocks(signal(layers)), layers)


def test_refusals(scene):
    layers, truth, coarse = scene
    for model, wide, fine, message in (
        (GWR(family="poisson"), coarse, layers, "needs the Gaussian family"),
        (GWR(categorical="b"), coarse, layers, "its share of the cell"),
        (GWR(coords=[0, 1]), coarse, layers, "Leave coords out"),
        (object(), coarse, layers, "one of gwrkit's regressors"),
        (GWR(), blocks(layers), layers, "one at a time"),
        (GWR(), truth, blocks(layers), "must be the finer raster"),
        (GWR(), coarse.assign_coords(x=coarse.x + 1e6), layers, "cover the same area"),
        (GWR(), coarse, layers.assign(b=xr.where(layers.b > 0, "p", "q")), "'b' holds text"),
    ):
        with pytest.raises(ValueError, match=message):
            raster.downscale(model, wide, fine)
