"""Layers as the readers of files give them, and as arithmetic leaves them."""

import warnings

import dask
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr

from gwrkit import GWR, raster
from rasters import UTM, features, flattened, stations
from support import assert_close

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Layer .* has no data|Scales differ|Offsets differ|Use `@`)"
)
LAYERS = features(20, 30)
CELLS = flattened(LAYERS).geometry
RNG = np.random.default_rng(0)
KELVIN = RNG.integers(14_000, 15_500, (20, 30)).astype("uint16")
RED, NEAR_INFRARED = RNG.integers(500, 4000, (2, 20, 30)).astype("uint16")
NEAR_INFRARED[0] = RED[0]
COVER = RNG.choice([10, 20, 30], (20, 30)).astype("uint8")


@pytest.fixture
def opened(tmp_path):
    """Return a function that writes some bands with the mark 0, and opens them."""

    def write(*bands, scales=None, offsets=None, transform=None, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.tif"
        place = {"crs": UTM, "transform": transform or LAYERS.rio.transform(), "nodata": 0}
        shape = {"width": 30, "height": 20, "count": len(bands), "dtype": bands[0].dtype}
        with rasterio.open(path, "w", **shape, **place) as file:
            file.write(np.array(bands))
            file.scales, file.offsets = scales or file.scales, offsets or file.offsets
        return rioxarray.open_rasterio(path, **options)

    return write


@pytest.fixture(scope="module")
def model():
    return GWR(bandwidth=60).fit(*stations(LAYERS))


def read(layer):
    """Return what gwrkit takes each cell of a layer to hold."""
    return raster.sample({"a": layer}, CELLS)["a"].to_numpy().reshape(20, 30)


def silently():
    return warnings.catch_warnings(action="error", category=UserWarning)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"chunks": 8}], ids=str)
def test_a_layer_that_was_unpacked_by_hand(options, opened, model):
    celsius = opened(KELVIN, scales=[0.02], **options) * 0.02 - 273.15
    expected = KELVIN * 0.02 - 273.15
    with pytest.warns(UserWarning, match=r"scale_factor=0.02.*values contradict"):
        np.testing.assert_allclose(read(celsius), expected, atol=1e-4)
    with pytest.warns(UserWarning, match="values contradict"):
        found = raster.predict(model, {"a": LAYERS.a, "b": celsius}).values.ravel()
    np.testing.assert_allclose(
        found, model.predict(flattened(LAYERS).assign(b=expected.ravel())), atol=1e-3
    )
    with silently():
        np.testing.assert_allclose(read(celsius.drop_attrs(deep=False)), expected, atol=1e-4)


@pytest.mark.parametrize("chunks", [None, 8])
def test_arithmetic_in_place(chunks, opened):
    layer = opened(KELVIN, scales=[0.02], masked=True, chunks=chunks)
    layer *= 0.02
    with pytest.warns(UserWarning, match="contradict"):
        found = read(layer)
    if chunks is None:
        np.testing.assert_allclose(found, KELVIN * 0.02, atol=1e-4)


@pytest.mark.parametrize("scales", [[1e-4], None])
def test_a_ratio_of_bands(scales, opened):
    red, infrared = (opened(band, scales=scales).astype(float) for band in (RED, NEAR_INFRARED))
    with pytest.warns(UserWarning, match="Layer 'a'"):
        found = read((infrared - red) / (infrared + red))
    assert_close(found, (NEAR_INFRARED - RED.astype(float)) / (NEAR_INFRARED + RED))


def test_values_that_are_still_packed_are_unpacked(opened):
    layer = opened(KELVIN, scales=[0.02], offsets=[-273.15])
    with silently():
        for same in (layer, layer.astype(float), layer.where(layer > 0), layer.chunk(8) + 0):
            assert_close(read(same), KELVIN * 0.02 - 273.15)
    mean = (layer + layer.roll(x=1) + layer.roll(x=2)) / 3
    with pytest.warns(UserWarning, match="unpacked all the same"):
        assert_close(read(mean), mean.values[0] * 0.02 - 273.15)


@pytest.mark.parametrize("chunks", [None, 8])
def test_an_indicator_does_not_inherit_the_mark_of_its_classes(chunks, opened, model):
    cover, wooded = opened(COVER, chunks=chunks), COVER == 20
    shares = ((cover == 20) * 0.5 + (cover != 10) * 0.5, wooded * 0.5 + (COVER != 10) * 0.5)
    for layer, expected in (
        ((cover == 20).astype(int), wooded),
        (cover.isin([20]) * 100.0, 100 * wooded),
        ((cover == 20).where(cover > 0), wooded),
        shares,
    ):
        with pytest.warns(UserWarning, match="So 0 is read as a value"):
            assert_close(read(layer), expected.astype(float))
    with pytest.warns(UserWarning, match="So 0 is read as a value"):
        found = raster.predict(model, {"a": LAYERS.a, "b": (cover == 20).astype(int)})
    assert_close(found.values.ravel(), model.predict(flattened(LAYERS).assign(b=wooded.ravel())))
    with pytest.warns(UserWarning, match="Layer 'a'"):
        hot = read((opened(KELVIN, scales=[0.02], chunks=chunks) > 15_000).astype(int))
    assert (hot == (KELVIN > 15_000)).all()


def test_a_mark_of_zero_is_kept_where_it_is_meant(opened, model, monkeypatch):
    monkeypatch.setattr("gwrkit.raster._layers._WINDOW", 10)
    classes = COVER // 10 - 1
    classes[:10] = np.minimum(classes[:10], 1)  # so that the first windows look like an indicator
    np.testing.assert_array_equal(read(opened(classes) + 0), np.where(classes, classes, np.nan))
    mask = (COVER == 20).astype("uint8")
    with silently():
        slopes = raster.coefficients(model, opened(mask))
    assert (slopes.a.notnull() == mask).all()
    with pytest.warns(UserWarning, match="Its cells of 0 get no data"):
        assert (raster.coefficients(model, opened(mask) + 0).a.notnull() == mask).all()
    with pytest.warns(UserWarning, match="Its cells of 0 get no data"):
        assert (np.isfinite(read(opened(mask))) == mask).all()


def test_a_chunked_file_is_not_read_until_it_is_computed(opened, model):
    def refuse(*_, **__):
        raise AssertionError("something was computed")

    layers = {"a": opened(KELVIN, scales=[0.02], masked=True, chunks=8), "b": opened(RED, chunks=8)}
    with dask.config.set(scheduler=refuse):
        assert raster.predict(model, layers).chunks


def test_bands_with_scales_of_their_own(opened):
    red = np.where(COVER == 10, 0, RED)
    packing = {"scales": [0.02, 1e-4], "offsets": [-273.15, 0.0]}
    expected = np.c_[KELVIN.ravel() * 0.02 - 273.15, np.where(red, red * 1e-4, np.nan).ravel()]
    bands = opened(KELVIN, red, **packing)
    for given in (
        opened(KELVIN, red, **packing, band_as_variable=True),
        opened(KELVIN, red, **packing, band_as_variable=True, chunks=8),
        opened(KELVIN, red, **packing, mask_and_scale=True).to_dataset("band"),
        {"a": bands.sel(band=1), "b": bands.isel(band=[1])},
        bands.to_dataset("band"),
    ):
        np.testing.assert_allclose(raster.sample(given, CELLS).iloc[:, :2], expected, atol=1e-4)
    with pytest.raises(ValueError, match=r"2 bands.*band_as_variable=True"):
        raster.sample(bands, CELLS)
    for unclear in (
        bands.sel(band=2, drop=True),
        bands.to_dataset("band").rename({1: "a", 2: "b"}),
        bands.sel(band=1).to_dataset(name="a").assign(b=bands.sel(band=2)),
    ):
        with pytest.raises(ValueError, match=r"which band it is.*band_as_variable=True"):
            raster.sample(unclear, CELLS)
    for doubtful in (
        opened(COVER).squeeze().to_dataset(name="a").assign(b=bands.sel(band=2)),
        bands.to_dataset("band").astype(float),
    ):
        with pytest.warns(UserWarning, match="band_as_variable=True"):
            raster.sample(doubtful, CELLS)


def test_a_grid_mapping_however_it_is_opened(model, tmp_path):
    plain = LAYERS.drop_vars("spatial_ref").drop_encoding()
    stored = plain.assign({name: plain[name].assign_attrs(grid_mapping="crs") for name in "ab"})
    stored["crs"] = (), 0, pyproj.CRS(UTM).to_cf()
    del stored["crs"].attrs["crs_wkt"]
    stored.to_netcdf(tmp_path / "a.nc", engine="scipy")
    degrees, expected = CELLS.to_crs(4326), flattened(LAYERS)
    with (
        xr.open_dataset(tmp_path / "a.nc") as file,
        xr.open_dataset(tmp_path / "a.nc", decode_coords="all") as decoded,
    ):
        listed = file.assign(
            {name: file[name].assign_attrs(grid_mapping="crs: x y") for name in "ab"}
        )
        for given in (
            file,
            listed,
            decoded * 1,
            LAYERS.reset_coords(),
            plain.assign_attrs(crs=UTM),
        ):
            with silently():
                assert_close(raster.sample(given, degrees)["a"], expected["a"])
                found = raster.predict(model, given)
            assert_close(found.values.ravel(), model.predict(expected))
            assert_close(found.rio.transform_bounds(4326), LAYERS.rio.transform_bounds(4326))
        with pytest.warns(UserWarning, match="in the variable 'crs'.*decode_coords='all'"):
            raster.sample(file["a"], CELLS.get_coordinates())
    with pytest.warns(UserWarning, match="The raster has no CRS"):
        raster.sample(plain.assign_attrs(crs="unknown"), CELLS)
    in_kilometres = LAYERS.assign_coords(x=(LAYERS.x / 1000).assign_attrs(units="km"))
    with pytest.warns(UserWarning, match="in kilometres|far outside") as caught:
        raster.predict(model, in_kilometres)
    assert "in kilometres" in str(caught[0].message)


def test_a_rotated_file_is_named_and_the_advice_works(opened):
    turned = LAYERS.rio.transform() * rasterio.Affine.rotation(10)
    layer = opened(COVER, transform=turned)
    centre = np.array([turned * (15.5, 10.5)])
    with pytest.raises(ValueError, match=r"is rotated.*layer\.rio\.reproject\(layer\.rio\.crs\)"):
        raster.sample(layer, centre)
    upright = layer.rio.reproject(layer.rio.crs, resolution=200)
    assert raster.sample(upright, centre).iloc[0, 0] == COVER[10, 15]
    with pytest.raises(ValueError, match="curved or rotated grid"):
        raster.sample(layer.drop_vars("spatial_ref"), centre)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_thin_last_chunk_is_not_taken_for_stripes(axis, model):
    layers = features(41, 41)
    other = "x" if axis == "y" else "y"
    gaps = (layers[axis] == layers[axis][-1]) & (layers[other].copy(data=np.arange(41)) % 2 == 0)
    layers = layers.where(~gaps)
    found = raster.predict(model, layers.chunk({axis: 40})).values.ravel()
    cells = flattened(layers)
    assert_close(found[cells.a.notna()], model.predict(cells.dropna()))
    assert np.isnan(found).sum() == 21


def test_a_raster_too_large_for_memory_is_refused_unread(model, tmp_path, monkeypatch):
    monkeypatch.setattr("gwrkit._runtime.memory.machine_memory", lambda: 16e9)
    side, path = 60_000, tmp_path / "vast.tif"
    frame = rasterio.transform.from_bounds(*LAYERS.rio.bounds(), side, side)
    shape = {"width": side, "height": side, "count": 1, "dtype": "float32"}
    blocks = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    rasterio.open(path, "w", crs=UTM, transform=frame, **shape, **blocks).close()
    layer = rioxarray.open_rasterio(path)
    layers = {"a": layer, "b": layer}
    for call in (
        lambda: raster.predict(model, layers),
        lambda: raster.coefficients(model, layer),
        lambda: raster.sample(layers, CELLS),
        lambda: raster.downscale(GWR(), LAYERS.a, layers),
    ):
        with pytest.raises(ValueError, match=r"60,000 by 60,000 cells.*chunks=1024"):
            call()
    chunked = rioxarray.open_rasterio(path, chunks=4096)
    assert raster.predict(model, {"a": chunked, "b": chunked}).shape == (side, side)
    with pytest.raises(ValueError, match="order of the arguments"):
        raster.downscale(GWR(), chunked, LAYERS)
