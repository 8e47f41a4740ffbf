"""Maps of estimates, of whole slopes and of relative risks, and the risks in tables and files."""

import geopandas as gpd
import numpy as np
import pytest
from figures import assert_readable

from gwrkit import GWR, AutoGWR, VaryingCoefficients
from gwrkit.inspection import contributions, predictions, slopes
from gwrkit.plotting import CoefficientDisplay, EstimateDisplay, RelativeRiskDisplay, StudyDisplay
from support import UV, assert_close, base_data, field_data, on_the_grid, panel_data


def test_a_map_has_the_estimates_their_ends_and_a_probability():
    X, y = on_the_grid(polygons=True)
    found = slopes(GWR(bandwidth=40).fit(X, y - 2 * X["x1"]), X, "x1")
    display = EstimateDisplay.from_estimates(found, ends=True, exceeds=1)
    for panel, values in zip(
        display.panels, [found.estimate, found.low, found.high, found.exceeds(1)], strict=True
    ):
        assert_close(panel.values, values)
    np.testing.assert_array_equal(display.panels[0].shown, found.low * found.high > 0)
    assert len({(scale.norm.vmin, scale.norm.vmax) for scale in display._scales[:3]}) == 1
    assert {"95% interval holds 0", "Probability of exceeding 1"} <= set(
        assert_readable(display.figure_)
    )


def test_a_groups_estimate_colours_its_rows_and_a_constant_is_a_number():
    X, y = base_data()
    east = (X["u"] > 0.5).to_numpy()
    found = slopes(GWR(coords=UV, bandwidth=40).fit(X, y), X, "x1", by=east)
    assert_close(EstimateDisplay.from_estimates(found).panels[0].values, found.estimate[1 * east])
    with pytest.raises(ValueError, match="belong to no places"):
        EstimateDisplay.from_estimates(found.differences())
    constant = slopes(GWR(coords=UV, distance="global").fit(X, y), X, "x1")
    interval = EstimateDisplay.from_estimates(constant).panels[0].interval
    assert_close(interval[:2], [constant.low[0], constant.high[0]])


def test_the_parts_of_predictions_are_mapped():
    X, y = base_data()
    parts = contributions(GWR(coords=UV, bandwidth=40).fit(X, y), X)
    display = EstimateDisplay.from_contributions(parts, parts=["location", "local_x1"])
    assert [panel.title for panel in display.panels] == ["Location", "Local effect of x1"]
    assert_close(display.panels[1].values, parts["local_x1"])
    with pytest.raises(ValueError, match="parts names 'x1', which is no part"):
        EstimateDisplay.from_contributions(parts, parts="x1")


@pytest.mark.parametrize("kind", [AutoGWR, VaryingCoefficients])
def test_a_study_maps_the_whole_slope_of_a_curved_or_interacting_term(kind):
    X, y = field_data(250, slope=3.0, bend=0.5)
    table = X.assign(y=y + X["x1"] * X["idle"], idle=X["idle"] + 4, high=X["v"] > 0.5)
    weights = np.r_[0.0, np.ones(249)]
    model = kind(UV, formula="y ~ x1 * idle + x2 + x1 * C(high)").fit(table, sample_weight=weights)
    terms = ["x1", "idle", "x2", "high"]
    panels = CoefficientDisplay.from_estimator(model, terms=terms).panels
    for panel, name in zip(panels, terms, strict=True):
        found = slopes(model, table, name)
        assert_close(panel.values, found.estimate, 1e-5)
        assert not (panel.shown & (np.abs(found.estimate) < 1.9 * found.std_error)).any()
    assert panels[0].unit.endswith("products")
    assert panels[2].unit.endswith("with its curve")
    in_study = {panel.term: panel for panel in StudyDisplay.from_estimator(model).panels}
    assert_close(in_study["x1"].values, panels[0].values, 1e-6)
    (plain,) = CoefficientDisplay.from_estimator(model, terms="x2", whole_slopes=False).panels
    assert_close(plain.values, model.results_.params[:, model.term_names_.index("x2")])
    assert "apart from its curve" in plain.unit


def test_any_model_maps_whole_slopes_when_asked():
    X, y = base_data(150, family="poisson")
    model = GWR(coords=UV, formula="y ~ x1 + I(x1**2)", family="poisson", bandwidth=100)
    model.fit(X.assign(y=y))
    options = {"terms": "x1", "whole_slopes": True, "ratios": True, "method": "corrected"}
    (panel,) = CoefficientDisplay.from_estimator(model, **options).panels
    assert_close(panel.values, slopes(model, X, "x1", scale="ratio").estimate, 1e-6)


def test_relative_risks_agree_in_tables_files_and_maps(tmp_path):
    X, _ = on_the_grid(polygons=True)
    y = base_data(family="poisson")[1]
    X["people"] = 1.0 + np.arange(100) % 2
    weights = np.r_[0.0, np.ones(99)]
    model = GWR(family="poisson", exposure="people", bandwidth=60).fit(X, y, weights)
    risks = predictions(model, X, scale="relative_risk")
    expected = np.column_stack([risks.estimate, risks.low, risks.high, risks.exceeds(1.2)])
    columns = ["risk", "risk_lower", "risk_upper", "risk_exceeds"]
    assert_close(model.results_.to_frame(exceeds=1.2)[columns], expected, 1e-6)
    assert "risk" not in model.results_.to_frame()
    model.results_.to_file(tmp_path / "risks.gpkg", exceeds=1.2)
    assert_close(gpd.read_file(tmp_path / "risks.gpkg")[columns], expected, 1e-6)
    display = RelativeRiskDisplay.from_estimator(model, grey=True, ends=True, exceeds=1.2)
    assert_close(np.column_stack([panel.values for panel in display.panels]), expected, 1e-6)
    np.testing.assert_array_equal(display.panels[0].shown, (risks.low > 1) | (risks.high < 1))
    assert_readable(display.figure_)
    with pytest.raises(ValueError, match="no use for features, ids, exceeds"):
        model.results_.to_file(tmp_path / "risks.tif", exceeds=1.2)


def test_the_risk_of_a_place_is_that_of_its_rows_together():
    X, y = panel_data(family="poisson")
    model = GWR(coords=UV, family="quasipoisson", bandwidth=90).fit(X[["x1", "x2", *UV]], y)
    with pytest.warns(UserWarning, match="share their place with one that has another value"):
        EstimateDisplay.from_estimates(predictions(model, X, by="year"))
    frame = model.results_.to_frame(exceeds=1.0, by="place")
    risks = predictions(model, X, by="place", scale="relative_risk")
    order = X["place"].unique()
    assert_close(frame[["risk", "risk_upper"]], np.c_[risks.estimate, risks.high][order], 1e-6)
