"""Poisson and binomial responses that have no maximum, or are not valid."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from gwrkit import GWR, FlexibleBandwidthGWR, GWRClassifier, MixedGWR
from gwrkit.families import Family, Poisson
from support import UV, assert_close, assert_finite, base_data, every_estimator


def degenerate(family):
    X, y = base_data(250, family=family)
    return X, np.where(X["u"] < 0.45, 0 if family == "poisson" else X["x1"] > 0, y)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@every_estimator
def test_a_region_without_a_maximum_is_finite_and_counted(make, family):
    with pytest.warns(ConvergenceWarning, match=r"did not converge at \d+ places"):
        model = make(family=family, bandwidth=40).fit(*degenerate(family))
    assert_finite(model)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@every_estimator
def test_separation_does_not_draw_the_search_in(make):
    model = make(family="binomial").fit(*degenerate("binomial"))
    assert np.min(model.bandwidth_) > 25
    assert_finite(model)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@every_estimator
def test_mostly_zeros(make):
    X, _ = base_data(200)
    assert_finite(make(family="poisson").fit(X, np.random.default_rng(0).poisson(0.05, 200)))


@every_estimator
def test_invalid_responses_name_their_rows(make):
    X, y = base_data(family="binomial")
    for family, value in [("poisson", -1), ("binomial", 2)]:
        with pytest.raises(ValueError, match="rows 3, 8"):
            make(family=family).fit(X, np.where(np.isin(X.index, [3, 8]), value, y))
    with pytest.raises(ValueError, match=r"'people'.*row 0"):
        make(family="poisson", exposure="people").fit(X.assign(people=X.index), y)


@every_estimator
def test_exposure_is_a_logged_offset(make):
    X, y = base_data(family="poisson")
    people = np.linspace(1, 3, 100)
    one = make(family="poisson", exposure="e", bandwidth=60).fit(X.assign(e=people), y)
    other = make(family="poisson", offset="e", bandwidth=60).fit(X.assign(e=np.log(people)), y)
    assert one.term_names_ == ["intercept", "x1", "x2"]
    assert_close(one.results_.params, other.results_.params)
    assert_close(one.predict(X.assign(e=2 * people)), 2 * one.results_.fitted, 1e-7)


class OwnPoisson(Family):
    mean = staticmethod(lambda eta: np.exp(np.clip(eta, -99, 99)))
    link, variance = staticmethod(np.log), staticmethod(np.asarray)
    unit_deviance, sample = Poisson.unit_deviance, Poisson.sample


@every_estimator
def test_a_users_family(make):
    X, y = base_data(family="poisson")
    ours, theirs = (
        make(family=f, bandwidth=60).fit(X, y).results_ for f in ("poisson", OwnPoisson())
    )
    assert_close(theirs.std_errors, ours.std_errors, 1e-6)


@pytest.mark.parametrize("estimator", [GWR(coords=UV), FlexibleBandwidthGWR(coords=UV)])
@pytest.mark.parametrize("dtype", ["str", "category"])
def test_the_classifier_is_the_binomial_model(estimator, dtype):
    X, y = base_data(200, family="binomial")
    labels = pd.Series(np.where(y, "slide", "firm"), dtype=dtype)
    classifier = GWRClassifier(estimator).fit(X, labels)
    expected = type(estimator)(coords=UV, family="binomial").fit(X, y).predict(X)
    assert_close(classifier.predict_proba(X)[:, 1], expected)
    assert list(classifier.predict(X)) == list(np.where(expected > 0.5, "slide", "firm"))
    with pytest.raises(ValueError, match=r"missing.*row 4"):
        classifier.fit(X, labels.mask(X.index == 4))


@pytest.mark.filterwarnings("ignore:The search stopped")
@pytest.mark.parametrize(("model", "seed"), [(GWR(), 378), (MixedGWR(global_terms=["x2"]), 0)])
def test_weak_labels_do_not_draw_the_search_to_where_every_place_stalls(model, seed):
    model.set_params(coords=UV, family="binomial").fit(*base_data(90, seed, "binomial"))
    assert model.bandwidth_ > 45
    assert np.abs(model.coef_).max() < 3
