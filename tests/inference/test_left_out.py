"""Left-out errors where a shortcut could run wild, against real refits."""

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, LeaveOneOut, cross_val_predict

from combinations import fit, random_case
from gwrkit import GWR, AutoGWR
from gwrkit.selection import compare_models
from support import UV, base_data

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def regions(rows):
    """24 sites in 14 regions, four of which have only one site."""
    rng, site = np.random.default_rng(0), np.repeat(np.arange(24), rows)
    region = np.r_[np.arange(14), np.arange(10)][site]
    (u, v), (x1, x2) = rng.uniform(size=(2, 24))[:, site], rng.normal(size=(2, len(site)))
    effects = rng.normal(size=14)[region] + 0.5 * rng.normal(size=24)[site]
    X = pd.DataFrame({"x1": x1, "x2": x2, "u": u, "v": v, "site": site, "region": region})
    return X, x1 - x2 + effects + 0.3 * rng.normal(size=len(site))


@pytest.mark.parametrize("role", [{"absorb": "region"}, {"categorical": ["region"]}], ids=str)
@pytest.mark.parametrize(("rows", "cluster"), [(5, None), (5, "site"), (1, None)])
def test_regions_with_one_site_beside_a_field(role, rows, cluster):
    X, y = regions(rows)
    X = X if cluster else X.drop(columns="site")
    new = X.assign(u=0.98 * X.u + 0.01)
    plain, spatial = (
        GWR(coords=UV, distance="global", errors=errors, cluster=cluster, **role).fit(X, y)
        for errors in ("independent", "spatial")
    )
    widths = [np.median(np.diff(model.predict_interval(new))) for model in (plain, spatial)]
    assert 0.4 < widths[1] / widths[0] < 2.5
    assert spatial.results_.cv < 2.5 * plain.results_.cv


def test_columbus_leads_with_its_left_out_r2():
    towns = gpd.read_file(libpysal.examples.get_path("columbus.shp")).set_crs(3857)
    study = AutoGWR(formula="CRIME ~ INC + HOVAL").fit(towns)
    assert study.results_.left_out_r2 == pytest.approx(0.69, abs=0.01)
    assert f"left-out R² of {study.results_.left_out_r2:.3f}" in study.methods_paragraph()
    assert "1.000" not in study.methods_paragraph()
    assert "Adjusted R²" not in study.summary()


@pytest.mark.parametrize("seed", range(3))
def test_a_field_through_every_row_has_no_meaningless_figure(seed):
    X, _ = base_data(30, seed)
    model = GWR(coords=UV, distance="global", errors="spatial").fit(X, X.x1 + np.sin(5 * X.u * X.v))
    assert model.results_.r2 > 0.9999 > model.results_.left_out_r2
    assert np.isnan(model.results_.adj_r2)
    measures = list(model.summary().tables["fit"]["measure"])
    assert measures[0] == "Left-out R²"
    table = model.summary().tables["fit"].to_frame().iloc[:, 0]
    assert table.reindex(["R²", "Adjusted R²", "GCV"]).isna().all()
    assert np.isnan(compare_models([model])["r2"][0])


def test_the_errors_within_sites_and_at_new_ones():
    X, y = regions(5)
    X = X.drop(columns="region")
    model = GWR(coords=UV, distance="global", absorb="site").fit(X, y)
    within, at_new = (
        np.sqrt(np.mean(np.square(y - cross_val_predict(model, X, y, cv=cv.split(X, y, X.site)))))
        for cv in (LeaveOneOut(), GroupKFold(24))
    )
    assert f"within each 'site', whose own effect is known, is {within:.3g}" in model.summary()
    assert f"At a new 'site', it is {at_new:.3g}" in model.summary()


def test_a_multiscale_leverage_beside_fixed_effects_stays_below_one():
    options = {"estimator": "psdm", "absorb": "site", "robust": True, "rows": "survey"}
    case = random_case(306)
    assert options.items() <= case.items()
    results = fit(case)[0].results_
    assert results.leverage.max() < 1
    assert results.left_out_r2 > 0.9
