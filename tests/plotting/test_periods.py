"""A panel's maps by period, its timelines, and its files by place."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from gwrkit import GWR
from gwrkit.distances import SpaceTime
from gwrkit.plotting import CoefficientDisplay, EffectDisplay, ResidualDisplay, TimelineDisplay
from support import assert_close, panel_data


@pytest.fixture(scope="module")
def table():
    X, y = panel_data(20, 7, missing=0.1, drift=3.0)
    discs = gpd.GeoSeries.from_xy(4e5 + 1e4 * X.u, 3e5 + 1e4 * X.v, crs=27700).buffer(300)
    X["date"] = pd.to_datetime(X.year.astype(str))
    return gpd.GeoDataFrame(X[["x1", "x2", "place", "date"]], geometry=discs), y


@pytest.fixture(scope="module")
def timed(table):
    distance = SpaceTime(scale=4.0)
    return GWR(coords=["geometry", "date"], distance=distance, absorb="place", bandwidth=70).fit(
        *table
    )


@pytest.fixture(scope="module")
def steady(table):
    X, y = table
    X = X.set_index(["place", "date"], drop=False).rename_axis(["station", "day"])
    return GWR(absorb=["place", "date"], bandwidth=70).fit(X, y)


def test_small_maps_have_every_place_and_share_a_scale(timed, table):
    display, places = (
        CoefficientDisplay.from_estimator(timed, time="all"),
        table[0].drop_duplicates("place"),
    )
    titles = [panel.title for panel in display.panels]
    assert titles[7:14] == [f"x1, {year}-01-01" for year in range(2000, 2007)]
    expected = timed.coef_at(places.assign(date=pd.Timestamp("2003-01-01")))
    assert_close(display.panels[10].values, expected[:, 1])
    norms = {id(ax.collections[1].norm) for ax in display.ax_[7:14]}
    assert len(norms) == 1
    assert [ax.get_subplotspec().colspan.start for ax in display.ax_[::7]] == [0, 0, 0]


@pytest.mark.parametrize(
    "time", ["2003", pd.Timestamp("2003-01-01"), pd.Period("2003", "Y")], ids=repr
)
def test_one_time_has_the_tests_of_its_rows(timed, table, time):
    X = table[0]
    (panel,) = CoefficientDisplay.from_estimator(timed, terms=["x2"], alpha=1e-9, time=time).panels
    then = (X.date == "2003-01-01").to_numpy()
    position = pd.Index(X.place.unique()).get_indexer(X.place[then])
    assert_close(panel.values[position], timed.coef_[then, 1])
    assert (panel.shown[position] == timed.results_.significant(1e-9)[then, 2]).all()
    (residuals,) = ResidualDisplay.from_estimator(timed, time=time).panels
    assert_close(residuals.values, timed.results_.residuals[then])


def test_models_side_by_side_and_on_the_web(timed):
    display = CoefficientDisplay.from_estimators(
        {"A": timed, "B": timed}, terms=["x1"], time="2002"
    )
    assert [panel.title for panel in display.panels] == ["A\nx1, 2002-01-01", "B\nx1, 2002-01-01"]
    layers = timed.results_.explore(terms=["x1"], time="2002-06", tiles=None)._children.values()
    assert [len(own.data["features"]) for own in layers if hasattr(own, "data")] == [20]


def test_what_is_said_of_times(timed, steady):
    with pytest.warns(UserWarning, match="on top of each other. Pass time="):
        CoefficientDisplay.from_estimator(timed, terms=["x1"])
    for draw, message in (
        (lambda: CoefficientDisplay.from_estimator(steady, time="2003"), "same at all times"),
        (lambda: CoefficientDisplay.from_estimator(timed, time=2003), "holds numbers"),
        (lambda: CoefficientDisplay.from_estimator(timed, time=[]), "time is empty"),
        (lambda: ResidualDisplay.from_estimator(timed, time="2003-02"), "nearest.*2003-01-01"),
        (lambda: CoefficientDisplay.from_estimators([timed] * 2, time="all"), "at one time"),
        (lambda: TimelineDisplay.from_estimator(steady, 0), "same at all times"),
        (lambda: TimelineDisplay.from_estimator(timed, 999), "from 0 to 125"),
        (lambda: timed.results_.to_frame(by="place"), "change with time"),
    ):
        with pytest.raises(ValueError, match=message):
            draw()


def test_a_timeline_passes_through_the_fitted_rows(timed, table):
    X = table[0]
    display = TimelineDisplay.from_estimator(timed, [5, 0], terms=["x1"])
    assert display.places == [f"place {X.place[5]}", f"place {X.place[0]}"]
    rows = np.flatnonzero(X.place == X.place[0])
    at, (line,) = X.date.dt.year.to_numpy()[rows] - 2000, display.timelines
    assert_close(line.values[at, 1], timed.coef_[rows, 0])
    assert_close(line.upper[at, 1], timed.results_.conf_int()[rows, 1, 1])
    named = TimelineDisplay.from_estimator(timed, {"_$a$": 0}, terms=["x1"])
    assert named.ax_.get_legend().get_texts()[0].get_text() == "_$a$"


def test_effects_are_mapped_with_each_place_drawn_once(steady, table):
    display, effects = EffectDisplay.from_estimator(steady), steady.results_.effects["place"]
    (panel,) = display.panels
    assert_close(panel.values, effects["effect"][table[0].place])
    assert len(display.ax_.collections[1].get_paths()) == 20
    by_year = GWR(absorb="date", bandwidth=70).fit(table[0].drop(columns="place"), table[1])
    with pytest.raises(ValueError, match="one level at each place"):
        EffectDisplay.from_estimator(by_year)


@pytest.mark.parametrize("suffix", ["gpkg", "parquet", "csv"])
def test_a_file_has_each_place_once(steady, table, suffix, tmp_path):
    read = {"gpkg": gpd.read_file, "parquet": gpd.read_parquet, "csv": pd.read_csv}[suffix]
    steady.results_.to_file(path := tmp_path / f"panel.{suffix}")
    written, rows = read(path), steady.results_.to_frame()
    by_station = rows.drop(columns=["level_date", "geometry"]).groupby("station", sort=False)
    names = ["coef_x1", "upper_x2", "y", "residuals", "effect_place", "level_place"]
    assert written[names].to_numpy() == pytest.approx(by_station.mean()[names].to_numpy())
    assert written.station.tolist() == table[0].place.unique().tolist()
    assert written.rows.tolist() == by_station.size().tolist()
    assert not {"day", "effect_date", "leverage"} & set(written)
    if suffix != "csv":
        assert written.centroid.x.to_numpy() == pytest.approx(written.coord_x)
    steady.results_.to_file(path, by="row")
    assert len(read(path)) == len(rows)


def test_other_files_keep_their_rows(timed, table, tmp_path):
    plain = GWR(bandwidth=70).fit(table[0][["x1", "x2", "geometry"]], table[1])
    for model in (timed, plain):
        model.results_.to_file(path := tmp_path / "rows.csv")
        assert len(pd.read_csv(path)) == 126
    assert len(plain.results_.to_frame(by="place")) == 20
