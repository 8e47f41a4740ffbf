"""Data that leave no noise to test against. The cause is named, and rounding is no finding."""

import numpy as np
import pytest

from gwrkit import GWR, AutoGWR
from gwrkit.selection import variability_test
from support import UV, base_data, every_estimator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = base_data()


def assert_no_conclusion(model, cause):
    summary = model.summary()
    assert summary.conclusions == ["No conclusion can be drawn from this fit."]
    assert cause in summary.doubts[0]
    assert cause in model.methods_paragraph()


@every_estimator
@pytest.mark.parametrize("options", [{}, {"cov_type": "robust"}, {"robust": True}], ids=str)
def test_an_exact_fit_has_no_effect_of_rounding(make, options):
    with pytest.warns(UserWarning, match="is exact"):
        model = make(bandwidth=60, **options).fit(X, 2 * X.x1 + 1)
    assert_no_conclusion(model, "is exact")
    assert model.results_.p_values[:, 2].min() > 0.5
    assert (variability_test(model).p_values == 1).all()


@pytest.mark.parametrize(
    ("y", "family", "cause", "effects"),
    [
        (2 * X.x1 + 1, "gaussian", "is exact", ["constant", "none"]),
        (1e9 * (2 * X.x1 + 1), "gaussian", "is exact", ["constant", "none"]),
        (np.full(100, 7.0), "gaussian", "is constant, at 7", ["none", "none"]),
        (np.ones(100), "binomial", "only one class", ["none", "none"]),
        (np.zeros(100), "poisson", "no counts at all", ["none", "none"]),
        (X.x1 > 0, "binomial", "separate the classes", None),
    ],
)
def test_a_study_names_the_cause(y, family, cause, effects):
    with pytest.warns(UserWarning, match=cause):
        study = AutoGWR(UV, family=family).fit(X, y)
    assert_no_conclusion(study, cause)
    assert study.findings_["x2"].effect == "none"
    assert effects in (None, [finding.effect for finding in study.findings_.values()])


def test_one_class_has_no_field():
    with pytest.raises(ValueError, match="only one class"):
        GWR(coords=UV, family="binomial", errors="spatial").fit(X, np.ones(100))


@every_estimator
@pytest.mark.parametrize("errors", ["independent", "spatial"])
def test_ties_that_collapse_a_robust_scale(make, errors):
    mostly_zero = np.where(np.arange(100) < 79, 0.0, Y)
    with pytest.warns(UserWarning, match="is 0 in 79% of the rows.*collapses"):
        model = make(bandwidth=70, robust=True, errors=errors).fit(X, mostly_zero)
    assert_no_conclusion(model, "collapses")
    negligible = np.abs(model.coef_) < 1e-9
    assert not (negligible & (model.results_.p_values[:, 1:] < 0.05)).any()


def test_little_noise_is_still_noise():
    y = 2 * X.x1 + 1 + 1e-3 * X.x2 + 1e-4 * np.random.default_rng(1).normal(size=100)
    study = AutoGWR(UV).fit(X, y)
    assert study.findings_["x2"].estimate == pytest.approx(1e-3, rel=0.05)
    assert study.findings_["x2"].effect == "constant"
    assert "No conclusion" not in study.summary()
