"""Layers with no-data codes that nothing marks, and layers of booleans."""

import warnings

import numpy as np
import pytest

from gwrkit import GWR, raster
from rasters import UTM, features, flattened, signal, stations
from support import assert_close

LAYERS = features(30, 40)
SCATTERED = LAYERS.b.copy(data=np.random.default_rng(1).uniform(size=(30, 40))) < 0.02


@pytest.fixture(scope="module")
def models():
    table, rain = stations(LAYERS)
    formulas = ("rain ~ scale(a) + I(b > 0)", "rain ~ a:b")
    found = [GWR(formula=text, bandwidth=90).fit(table.assign(rain=rain)) for text in formulas]
    return [GWR(bandwidth=60).fit(table, rain), *found]


def about_codes(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call()
        if hasattr(result, "compute"):
            result.compute()
    return [str(one.message) for one in caught if "no-data code" in str(one.message)]


@pytest.mark.parametrize("code", [3.4e38, 9.97e36, 65535, 32767, -999, -3000])
def test_each_code_gets_one_warning(code, models):
    layers = LAYERS.assign(a=LAYERS.a.where(~SCATTERED, code))
    start = f"Layer 'a' has cells of {code:.10g}"
    for model in models:
        (message,) = about_codes(lambda model=model: raster.predict(model, layers))
        assert message.startswith(f"{start} ({int(SCATTERED.sum())} of those read)")
    (message,) = about_codes(lambda: raster.predict(models[2], layers.chunk(20)))
    assert message.startswith(start)


def test_every_entry_point(models):
    layers = LAYERS.assign(a=LAYERS.a.where(~SCATTERED, -3000))
    coarse = signal(LAYERS).coarsen(x=4, y=3).mean()
    coded = coarse.where(coarse.x > coarse.x[0], 65535).rename("a")
    for call in (
        lambda: raster.sample(layers, flattened(LAYERS)),
        lambda: raster.coefficients(models[0], layers),
        lambda: raster.downscale(GWR(bandwidth=60), coarse, layers.chunk(20)),
        lambda: raster.downscale(GWR(bandwidth=60), coded, LAYERS),
    ):
        (message,) = about_codes(call)
        assert message.startswith("Layer 'a' has cells of")


def test_codes_that_fill_a_chunk_or_are_rare_or_packed(models):
    west = LAYERS.assign(a=LAYERS.a.where(LAYERS.x > LAYERS.x[19], 65535)).chunk(x=20)
    packed = (LAYERS.a * 100).astype("int16").where(~SCATTERED, -3000)
    rare = features(150, 150)
    rare.a[77, 70] = 32767
    for layers, code in (
        (west, 65535),
        (LAYERS.assign(a=packed.assign_attrs(scale_factor=0.01)), -3000),
        (rare, 32767),
        (LAYERS.assign(a=LAYERS.a.where(~SCATTERED, -1.797e308)), -1.797e308),
    ):
        (message,) = about_codes(lambda layers=layers: raster.predict(models[0], layers))
        assert f"cells of {code}" in message


def test_real_values_get_no_warning(models):
    layers = features(200, 200)
    skewed = np.exp(3 * layers.b).values[:100, :100].repeat(2, axis=0).repeat(2, axis=1)
    assert not about_codes(lambda: raster.predict(models[0], layers.assign(b=(("y", "x"), skewed))))
    marked = LAYERS.a.where(~SCATTERED, -999).rio.write_nodata(-999)
    assert not about_codes(lambda: raster.predict(models[0], LAYERS.assign(a=marked)))
    classes = LAYERS.assign(cover=(LAYERS.b > 1) * 9998 + 1)
    table, rain = stations(classes)
    for options in ({"categorical": "cover"}, {"formula": "rain ~ a + C(cover)"}):
        model = GWR(bandwidth=np.inf, **options)
        model.fit(*([table.assign(rain=rain)] if "formula" in options else [table, rain]))
        assert not about_codes(lambda model=model: raster.predict(model, classes))


@pytest.mark.parametrize("terms", ["p", "C(p)", "I(~p)", "I(p & q)", "a * C(p)", "p:a"])
def test_booleans_under_a_formula(terms):
    layers = LAYERS.assign(p=LAYERS.b > 0, q=LAYERS.a > 100)
    layers["a"] = layers.a.where(~SCATTERED)
    cells = flattened(layers)
    table = raster.sample(layers, cells.dropna().geometry[::7])
    assert table["p"].dtype == bool
    model = GWR(formula=f"b ~ {terms}", bandwidth=120).fit(table)
    found = raster.predict(model, layers.chunk(20)).values.ravel()
    assert_close(found[cells.a.notna()], model.predict(cells.dropna()))


def test_booleans_are_also_numbers():
    flags = LAYERS.assign(p=LAYERS.b > 0)
    numbers = flags.assign(p=flags.p.astype(float))
    for fitted_on, given in ((flags, numbers), (numbers, flags)):
        model = GWR(bandwidth=120, categorical="p").fit(*stations(fitted_on))
        expected = model.predict(flattened(fitted_on))
        assert_close(raster.predict(model, given).values.ravel(), expected)
    coarse = signal(LAYERS).coarsen(x=4, y=3).mean()
    with warnings.catch_warnings(action="ignore"):
        assert_close(
            *(raster.downscale(GWR(bandwidth=60), coarse, own) for own in (flags, numbers))
        )
    places = [[float(LAYERS.x[0]), float(LAYERS.y[0])], [0, 0]]
    with pytest.warns(UserWarning, match="Outside the raster"):
        found = raster.sample(flags, places, crs=UTM)["p"]
    np.testing.assert_array_equal(found, [float(flags.p[0, 0]), np.nan])
