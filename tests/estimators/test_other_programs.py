"""The results of GWR4, GWmodel, mgwr and the papers."""

import numpy as np
import pytest

from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR, MixedGWR
from support import XY, assert_close, bundled, columns_with, gwr4_figures

GWR4_KERNELS = {
    "BS_NN": {"kernel": "bisquare", "adaptive": True},
    "BS_F": {"kernel": "bisquare", "adaptive": False},
    "GS_NN": {"kernel": "gaussian", "adaptive": True},
    "GS_F": {"kernel": "gaussian", "adaptive": False},
}
ENP = "Effective number of parameters (model: trace(S))"


def assert_printed(actual, expected, rtol=1e-5):
    """GWR4 prints six decimals, and its iterations stop short of that precision."""
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=2e-5)


def check_listwise(results, listwise, rtol=1e-5):
    assert_printed(results.params, columns_with(listwise, "est_"), rtol)
    assert_printed(results.std_errors, columns_with(listwise, "se_"), rtol)
    assert_printed(results.fitted, listwise["yhat"], rtol)


@pytest.mark.parametrize("case", GWR4_KERNELS)
def test_gwr4_georgia(georgia, case):
    figures = gwr4_figures(f"georgia_{case}_summary.txt")
    listwise = bundled(f"georgia_{case}_listwise.csv")
    model = GWR(coords=XY, bandwidth=figures["Bandwidth size"], **GWR4_KERNELS[case])
    results = model.fit(*georgia).results_
    check_listwise(results, listwise)
    for ours, theirs in [
        ("std_residuals", "std_residual"),
        ("local_r2", "localR2"),
        ("leverage", "influence"),
        ("cooks_distance", "CooksD"),
    ]:
        assert_printed(getattr(results, ours), listwise[theirs])
    for ours, theirs in [
        ("rss", "Residual sum of squares"),
        ("enp", ENP),
        ("aic", "Classic AIC"),
        ("aicc", "AICc"),
        ("bic", "BIC/MDL"),
        ("cv", "CV"),
        ("adj_r2", "Adjusted R square"),
    ]:
        assert_printed(getattr(results, ours), figures[theirs], 1e-6)


def test_gwr4_analysis_of_variance(georgia):
    results = GWR(coords=XY, bandwidth=90).fit(*georgia).results_
    table = results.anova()
    np.testing.assert_allclose(table["sum of squares"], [2639.559, 549.434, 2090.125], atol=1e-3)
    np.testing.assert_allclose(table["df"], [155, 15.656, 139.344], atol=1e-3)
    assert_printed(table["F"][1], 2.339611)
    assert_printed(results.global_results.aicc, 908.319245)


def test_gwr4_georgia_on_the_sphere(georgia, reference):
    listwise = reference("georgia/ga_bs_nn_longlat_listwise.csv")
    X = georgia[0].assign(X=listwise["x_coord"], Y=listwise["y_coord"])
    model = GWR(coords=XY, distance="great_circle", bandwidth=90).fit(X, georgia[1])
    check_listwise(model.results_, listwise)


@pytest.mark.parametrize("case", [*GWR4_KERNELS, "BS_NN_OFF"])
def test_gwr4_tokyo(case):
    frame, figures = bundled("Tokyomortality.csv"), gwr4_figures(f"tokyo_{case}_summary.txt")
    listwise, exposure = bundled(f"tokyo_{case}_listwise.csv"), ["eb2564"] * case.endswith("OFF")
    X = frame[["OCC_TEC", "OWNH", "POP65", "UNEMP", *exposure, "X_CENTROID", "Y_CENTROID"]]
    model = GWR(
        coords=[-2, -1],
        family="poisson",
        exposure=exposure[0] if exposure else None,
        bandwidth=figures["Bandwidth size"],
        **GWR4_KERNELS[case.removesuffix("_OFF")],
    )
    check_gwr4_glm(model.fit(X, frame["db2564"]).results_, listwise, figures)
    df = "Degree of freedom (residual: n - 2trace(S) + trace(S'WSW^-1))"
    assert model.results_.residual_df == pytest.approx(figures[df], rel=0.015)  # see the docs


@pytest.mark.parametrize("case", ["BS_NN", "GS_F"])
def test_gwr4_clearwater(reference, data_folder, case):
    frame = reference("clearwater/landslides.csv")
    figures = gwr4_figures(data_folder / f"clearwater/clearwater_{case}_summary.txt")
    X = frame[["Elev", "Slope", "SinAspct", "CosAspct", "AbsSouth", "DistStrm", *XY]]
    model = GWR(
        coords=XY, family="binomial", bandwidth=figures["Bandwidth size"], **GWR4_KERNELS[case]
    )
    listwise = reference(f"clearwater/clearwater_{case}_listwise.csv")
    check_gwr4_glm(model.fit(X, frame["Landslid"]).results_, listwise, figures)


def check_gwr4_glm(results, listwise, figures):
    check_listwise(results, listwise)
    assert_printed(results.leverage, listwise["Ginfluence"])
    assert_printed(results.local_deviance_explained, listwise["localpdev"])
    for ours, theirs in [
        ("enp", ENP),
        ("deviance", "Deviance"),
        ("aicc", "AICc"),
        ("bic", "BIC/MDL"),
    ]:
        assert_printed(getattr(results, ours), figures[theirs])


def test_gwmodel_diagnostics(dublin, reference):
    for row in reference("dublin/gwmodel/gwr_diagnostics.csv").itertuples():
        model = GWR(coords=XY, kernel=row.kernel, adaptive=row.adaptive, bandwidth=row.bandwidth)
        results = model.fit(*dublin).results_
        for name in ("rss", "r2", "adj_r2", "aicc", "residual_df"):
            assert getattr(results, name) == pytest.approx(getattr(row, name), rel=1e-6)


@pytest.mark.parametrize(("kernel", "kind"), [("tricube", "adaptive"), ("exponential", "fixed")])
def test_gwmodel_estimates(dublin, reference, kernel, kind):
    expected, adaptive = reference(f"dublin/gwmodel/gwr_{kernel}_{kind}.csv"), kind == "adaptive"
    model = GWR(coords=XY, kernel=kernel, adaptive=adaptive, bandwidth=100 if adaptive else 20000)
    results = model.fit(*dublin).results_
    assert_close(results.params, columns_with(expected, "coef_"), 1e-6)
    assert_close(results.std_errors, columns_with(expected, "se_"), 1e-6)


def test_gwmodel_prediction(dublin, reference):
    (X, y), expected = dublin, reference("dublin/gwmodel/predict.csv")
    model = GWR(coords=XY, bandwidth=100).fit(X.drop(expected["row"]), y.drop(expected["row"]))
    mean, std = model.predict(X.loc[expected["row"]], return_std=True)
    assert_close(mean, expected["prediction"], 1e-6)
    assert_close(std**2, expected["variance"], 1e-6)


def test_gwmodel_mixed(dublin, reference):
    model = MixedGWR(coords=XY, global_terms=["DiffAdd", "LARent"], bandwidth=100, center=False)
    results = model.fit(*dublin).results_
    assert results.params[0, 1:3] == pytest.approx([-0.2636324, -0.1332431], abs=1e-7)
    assert results.aicc == pytest.approx(1951.3773, abs=1e-4)
    results = model.set_params(method="two-step").fit(*dublin).results_
    assert_close(results.params, reference("dublin/gwmodel/mixed_two_step.csv"), 1e-6)
    assert (results.aicc, results.enp) == pytest.approx((1943.2518, 26.05711), abs=1e-4)


def test_gwmodel_multiscale(dublin, reference):
    settings = {"coords": XY, "bandwidth": [60, 200, 120, 90, 300]}
    flexible = FlexibleBandwidthGWR(**settings).fit(*dublin).results_
    manhattan = {"DiffAdd": "manhattan", "Unempl": "manhattan"}
    psdm = PSDMGWR(distance=manhattan, **settings).fit(*dublin).results_
    for results, name, aicc in [(flexible, "flexible", 1953.9925), (psdm, "psdm", 1953.2361)]:
        expected = reference(f"dublin/gwmodel/{name}_centred.csv")
        assert_close(np.column_stack([results.params, results.fitted]), expected, 1e-4)
        assert results.aicc == pytest.approx(aicc, abs=1e-4)
    assert flexible.residual_df == pytest.approx(283.10632, abs=1e-4)
    assert flexible.enp_by_term == pytest.approx(
        [14.2323, 2.5062, 3.7374, 7.0793, 1.6236], abs=1e-4
    )


def test_mgwr_georgia(reference):
    frame, expected = bundled("GData_utm.csv"), reference("georgia/georgia_mgwr_results.csv")
    scaled = (frame - frame.mean()) / frame.std(ddof=0)
    X, y = scaled[["PctFB", "PctBlack", "PctRural"]].join(frame[XY]), scaled["PctBach"]
    results = FlexibleBandwidthGWR(coords=XY, bandwidth=[92, 101, 136, 158]).fit(X, y).results_
    terms = ["X0", "X1", "X2", "X3"]
    np.testing.assert_allclose(results.params, expected[terms], atol=3e-4)
    as_mgwr = results.std_errors * np.sqrt(results.residual_df / (159 - results.enp))
    np.testing.assert_allclose(as_mgwr, expected[[f"{term}_bse" for term in terms]], atol=3e-4)
    assert results.aicc == pytest.approx(297.120, abs=0.01)
    assert FlexibleBandwidthGWR(coords=XY).fit(X, y).results_.aicc < 297.120 + 0.5


def test_mgwr_collinearity(georgia, reference):
    report = GWR(coords=XY, bandwidth=90).fit(*georgia).results_.local_collinearity()
    for name, ours in [
        ("cn", report.condition_number[:, None]),
        ("vif", report.vif),
        ("vdp", report.variance_decomposition),
        ("corr", report.correlations),
    ]:
        assert_close(ours, reference(f"georgia/local_{name}.csv"), 1e-5)


def test_london_euclidean(london):
    model = GWR(coords=XY, kernel="gaussian", adaptive=False, bandwidth=1914.5).fit(*london)
    results = model.results_
    assert results.global_results.aicc == pytest.approx(38205.2918, abs=1e-3)
    assert results.aicc == pytest.approx(37382.9704, abs=1e-3)
    assert results.r2 == pytest.approx(0.864207, abs=1e-6)
    quartiles = np.quantile(model.coef_[:, 0], [0, 0.25, 0.5, 0.75, 1])
    assert quartiles == pytest.approx([476.75, 1168.17, 1347.89, 1553.19, 3149.53], abs=0.01)
    searched = model.set_params(bandwidth="aicc").fit(*london)
    assert searched.results_.aicc == pytest.approx(37382.97, abs=0.01)
