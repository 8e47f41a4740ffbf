# ruff: noqa: RUF001
"""Warnings for data that can be fitted but are probably not meant, and silence for other data."""

import unicodedata
from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest

from gwrkit import GWR, AutoGWR, GWRClassifier
from gwrkit._input import latitude_first, read_sample
from gwrkit._input.coordinate_names import says_latitude, says_longitude, says_time
from gwrkit._input.no_data import report_no_data
from gwrkit._input.spelling import look_alikes
from gwrkit._support.messages import quiet
from gwrkit.families import Binomial, Gaussian, NegativeBinomial, Poisson
from support import UV, assert_close, base_data, bundled, every_estimator

# Every warning here is either expected, or a false alarm.
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def warnings_of(call, *arguments):
    with quiet() as held:
        call(*arguments)
    return " ".join(message for message, _ in held)


@pytest.mark.parametrize(
    ("longitude", "latitude", "time"),
    [
        ("经度", "纬度", "年份"),
        ("GPS経度", "GPS緯度", "調査年"),
        ("경도", "위도", "연도"),
        ("ДОЛГОТА", "ШИРОТА", "год_продажи"),
        ("Längengrad", "Breitengrad", "Baujahr"),
        ("dlugosc_geo", "szerokosc_geo", "rok"),
        ("Kinh độ", unicodedata.normalize("NFD", "Vĩ độ"), "Năm"),
        ("خط الطول", "خط العرض", "السنة"),
        ("देशांतर", "अक्षांश", "वर्ष"),
        ("ลองจิจูด", "ละติจูด", "ปี"),
        ("BOYLAM", "ENLEM", "TARİH"),
        ("ＬＯＮ", "siteLat", "AÑO"),
    ],
)
def test_names_in_other_languages(longitude, latitude, time, base):
    X, y = base[0].rename(columns={"u": longitude, "v": latitude}), base[1]
    with pytest.warns(UserWarning, match="look like longitude and latitude"):
        GWR(coords=[longitude, latitude], bandwidth=60).fit(X, y)
    with pytest.warns(UserWarning, match=f"'{time}' looks like a time"):
        GWR(coords=[*UV, time], bandwidth=60).fit(base[0].assign(**{time: X.index % 3}), y)
    assert latitude_first([latitude, longitude])
    assert not latitude_first([longitude, latitude])


def test_other_names_say_nothing():
    for name in ["X", "plateau", "along", "Höhe", "高度", "2000年坐标X", "日本X", "высота", "nam"]:
        assert not any([says_longitude(name), says_latitude(name), says_time(name, True)]), name
    assert not latitude_first(["lat_lon_x", "lat_lon_y"])
    assert not latitude_first(["lat"])


@every_estimator
def test_an_exposure_outside_a_count_model(make, base):
    X, y = base[0].assign(e=np.arange(1.0, 101)), base[1]
    with pytest.warns(UserWarning, match=r"exposure 'e'.*Gaussian.*family='poisson'"):
        model = make(exposure="e", bandwidth=90).fit(X, y)
    assert_close(model.coef_, make(offset="e", bandwidth=90).fit(X.assign(e=np.log(X.e)), y).coef_)


def test_an_exposure_for_labels():
    X, y = base_data(family="binomial")
    with pytest.warns(UserWarning, match=r"log-odds.*trials, pass it as sample_weight"):
        GWRClassifier(GWR(coords=UV, exposure="e", bandwidth=100)).fit(X.assign(e=1 + X.u), y)


def offset_warnings(offset, y, family, weights=None):
    X = base_data(len(y))[0].assign(births=np.asarray(offset))
    return warnings_of(read_sample, GWR(coords=UV, offset="births"), X, y, weights, family)


@pytest.mark.parametrize("family", [Poisson(), NegativeBinomial()])
@pytest.mark.parametrize(("low", "high", "rate"), [(200, 2e4, 0.002), (2, 30, 1), (2, 10, 5)])
def test_a_raw_offset_is_told_from_its_log(low, high, rate, family):
    rng = np.random.default_rng(0)
    births = rng.uniform(low, high, 200)
    y = rng.poisson(rate * births * np.exp(0.3 * rng.normal(size=200)))
    for raw in (births, births.round()):
        assert "Pass exposure='births'" in offset_warnings(raw, y, family)
        assert "exposure='births'" in offset_warnings(raw, y / 4, family, np.full(200, 4))
        for counts in (y, rng.permutation(y), rng.poisson(np.sqrt(births))):
            assert not offset_warnings(np.log(raw), counts, family)


def test_offsets_of_real_counts_and_of_other_families(base):
    tokyo = bundled("Tokyomortality.csv")
    assert "exposure" in offset_warnings(tokyo.eb2564, tokyo.db2564, Poisson())
    assert not offset_warnings(np.log(tokyo.eb2564), tokyo.db2564, Poisson())
    labels, trials = base[1] > 1, np.arange(100) % 20
    assert "trials" in offset_warnings(trials, labels, Binomial())
    assert not offset_warnings(np.log1p(trials), labels, Binomial())
    assert not offset_warnings(1000 * trials, base[1], Gaussian())


@every_estimator
def test_a_raw_offset_at_fit_and_at_predict(make):
    X, y = base_data(family="poisson")
    X, model = X.assign(births=100 + X.u), make(family="poisson", offset="births", bandwidth=100)
    assert "Pass exposure='births'" in warnings_of(model.fit, X, y)
    assert "overdispersed" not in warnings_of(model.fit, X, y)
    model.fit(X.assign(births=np.log(X.births)), y)
    with pytest.warns(UserWarning, match=r"'births'.*raw amounts.*Give it as its log"):
        model.predict(X[:1])


@pytest.mark.parametrize(
    ("one", "other", "shown"),
    [
        ("North", " North ", "' North ' and 'North'"),
        ("North", "NORTH", "'NORTH' and 'North'"),
        ("Le Mans", "Le\u00a0Mans\u200b", r"'Le Mans' and 'Le\xa0Mans\u200b'"),
        ("Évry", "E\u0301vry", r"'E\u0301vry' and 'Évry'"),
        ("Bogotá", "Bogota", "'Bogota' and 'Bogotá'"),
    ],
)
def test_levels_and_labels_that_look_alike(one, other, shown, base):
    X, y = base
    model, mixed = GWR(coords=UV, categorical="area", bandwidth=100), [one, other, "x", "x"] * 25
    assert shown in warnings_of(model.fit, X.assign(area=mixed), y)
    assert len(model.term_names_) == 5
    model.fit(X.assign(area=[one, "x"] * 50), y)
    with pytest.raises(ValueError, match=r"fit saw only.*differ only in letter case"):
        model.predict(X[:1].assign(area=other))
    classifier = GWRClassifier(GWR(coords=UV, bandwidth=100))
    with pytest.raises(ValueError, match="Only binary") as caught:
        classifier.fit(X, mixed)
    assert shown in str(caught.value)
    assert shown in warnings_of(classifier.fit, X, [one, other] * 50)
    with pytest.warns(UserWarning, match="did not see.*differ only"):
        classifier.fit(X, [one, "x"] * 50).score(X, mixed)


def test_distinct_levels_do_not_look_alike():
    assert not look_alikes(["Habo", "Håbo", "A+", "A-", "A", "1.5", "15", "が", "か", "कम", "काम"])


def columns():
    rng = np.random.default_rng(0)
    return {
        "normal": rng.normal(size=500),
        "ndvi": rng.integers(-500, 9000, 500).astype(float),
        "price": np.exp(rng.normal(12, 1, 500)).round(-3),
        "grade": rng.integers(1, 6, 500).astype(float),
        "indicator": rng.integers(0, 2, 500).astype(float),
    }


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        *((name, [-3000]) for name in columns()),
        ("normal", [-99.9]),
        ("normal", [-97, -98, 255]),
        ("normal", [-9999, -3000]),
        ("grade", [98, 99]),
    ],
)
def test_any_repeated_value_far_outside_the_rest(name, codes):
    values = columns()[name]
    values[: 10 * len(codes)] = np.repeat(codes, 10)
    found = warnings_of(report_no_data, values, "x")
    assert found.count("x is") == len(codes)
    assert all(f"x is {code} in 10 rows" in found for code in codes)


@every_estimator
def test_an_unlisted_code_in_a_model(make, base):
    X, y = base
    model, coded = make(bandwidth=1.0), X.assign(x1=X.x1.mask(X.index.isin([4, 7]), -3000))
    message = r"is -3000 in 2 rows \(rows 4, 7\).*far outside"
    with pytest.warns(UserWarning, match=f"y {message}"):
        model.fit(X, coded.x1, X.index != 2)
    for call in (model.predict, lambda table: model.fit(table, y)):
        with pytest.warns(UserWarning, match=f"'x1' {message}"):
            call(coded)
    # Neither a code at weight 0, nor one outlier beside rows of weight 0, is a repeated value.
    model.fit(X, coded.x1.mask(X.index == 0, 500), coded.x1 != -3000)


def test_ordinary_repeats_are_no_codes():
    normal, price, rows = columns()["normal"], columns()["price"], np.arange(500)
    renovated = np.where(rows < 150, 0, 1950 + rows % 60)
    for values in [
        *columns().values(),
        1000.0 * (rows < 5),
        np.where(rows < 3, 10, 1 + rows % 3),
        np.where(rows < 10, 0, 1000 + normal),
        (renovated - renovated.mean()) / renovated.std(),
        np.minimum(price, 500_001),
        np.where(price > 5e5, price[price > 5e5].mean(), price),
        np.clip(normal, -1, 1),
        np.repeat([*price[:33], 5 * price[:33].max()], 6),
        np.where(rows < 20, 1990, 2019 + rows % 2),
        np.where(rows < 1, -3000, normal),
    ]:
        report_no_data(values.astype(float), "x")


def test_the_tables_of_libpysal_have_no_unlisted_codes():
    folder = Path(libpysal.__file__).parent / "examples"
    tables = [bundled("GData_utm.csv"), bundled("Tokyomortality.csv")]
    for name in ("baltim", "columbus", "sids2"):
        tables.append(gpd.read_file(folder / name / f"{name}.dbf", ignore_geometry=True))
    for table in tables:
        for name, column in pd.DataFrame(table).select_dtypes("number").items():
            report_no_data(column.to_numpy(float), name)


@pytest.mark.parametrize("model", [GWR(coords=UV), AutoGWR(UV), GWR(coords=UV, formula="x1 * x2")])
@pytest.mark.parametrize("column", ["x2", "u", "y"])
def test_the_null_of_a_shapefile_is_named(model, column, base):
    table = base[0].assign(y=base[1])
    table.loc[[3, 14, 15, 92], column] = -np.finfo(float).max
    with pytest.raises(ValueError, match=rf"{column}.* is -1.7976931e\+308 in 4 rows .*ArcGIS"):
        model.fit(table.drop(columns="y"), table.y)


def test_a_rounded_code_of_netcdf_in_one_row(base):
    X, y = base
    with pytest.warns(UserWarning, match=r"'x2' is 9.97e\+36 in 1 row"):
        GWR(coords=UV, distance="global").fit(X.assign(x2=X.x2.mask(X.index == 5, 9.97e36)), y)


def test_a_comparison_of_what_is_not_defined(base):
    with pytest.warns(UserWarning, match=f"not defined in {(base[0].x1 < 0).sum()} rows"):
        GWR(coords=UV, formula="x2 + I(log(x1) > 0)", distance="global").fit(*base)
