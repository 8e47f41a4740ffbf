"""The approximate algorithm, and its memory."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone

from exact_answers import exact_answer, name_of
from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit._core.linear.backfitted import ExactBackfit
from gwrkit._core.sums import Places, Smoother, Weights, spatial_order
from gwrkit._runtime import Cache, running
from gwrkit.datasets import make_multiscale
from gwrkit.distances import Euclidean
from gwrkit.kernels import Gaussian
from support import assert_close, base_data


@pytest.mark.parametrize(
    "model",
    [
        GWR(bandwidth=700),
        GWR(bandwidth=250, kernel="gaussian"),
        GWR(bandwidth=350, kernel="exponential"),
        GWR(bandwidth=0.4, adaptive=False),
        GWR(bandwidth=0.1, adaptive=False, kernel="gaussian"),
        GWR(bandwidth=700, distance="manhattan"),
        GWR(bandwidth=700, distance="great_circle"),
        GWR(bandwidth=700, kernel="boxcar"),
        GWR(bandwidth=700, family="binomial"),
        MixedGWR(bandwidth=700, global_terms=["x3"]),
        MixedGWR(bandwidth=700, global_terms=["x3"], family="binomial"),
        GWR(bandwidth=30, pooling=30),
        GWR(bandwidth=700, pooling=0.1),
        GWR(bandwidth=0.05, adaptive=False, pooling=3),
        GWR(bandwidth=100, pooling=10, family="binomial"),
        MixedGWR(bandwidth=100, global_terms=["x3"], pooling=10),
        FlexibleBandwidthGWR(bandwidth=[60, 30, 200, 1200, 300], pooling=[30, 1, 3, 0, 100]),
        FlexibleBandwidthGWR(bandwidth=[300, 40, 400, 1200, 900]),
        FlexibleBandwidthGWR(bandwidth=[550, 40, 600, 1200, 900], distance="manhattan"),
        FlexibleBandwidthGWR(bandwidth=[0.5, 0.4, 0.6, 3.0, 0.8], adaptive=False),
        FlexibleBandwidthGWR(bandwidth=[300, 200, 400, 1200, 900], family="binomial"),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_the_approximation_is_close_to_the_exact_fit(model, towns):
    X, y = towns[0], towns[1] > 0 if model.family == "binomial" else towns[1]
    if isinstance(model, FlexibleBandwidthGWR):  # whose exact inference takes the cube of the rows
        X, y = X[:1200], y[:1200]

    def exact():
        fit = clone(model).fit(X, y)
        assert "exact" in fit.summary()
        params, std_errors = np.float32([fit.results_.params, fit.results_.std_errors])[:, ::3]
        std = np.float32(fit.predict(X[::7], return_std=True)[1])
        return SimpleNamespace(params=params, std_errors=std_errors, enp=fit.results_.enp, std=std)

    truth = exact_answer(name_of("close", model), exact, "params", "std_errors", "enp", "std")
    close = clone(model).set_params(algorithm="approximate").fit(X, y)
    ours = close.results_
    assert np.quantile(np.abs(ours.params[::3] - truth.params) / truth.std_errors, 0.99) < 0.1
    assert np.quantile(np.abs(ours.std_errors[::3] / truth.std_errors - 1), 0.99) < 0.1
    assert ours.enp == pytest.approx(truth.enp, rel=0.01)
    mean, std = close.predict(X[::7], return_std=True)
    assert_close(mean, ours.fitted[::7], 1e-6)
    assert np.quantile(np.abs(std / truth.std - 1), 0.99) < 0.05
    assert "approximate" in ours.summary()


@pytest.mark.parametrize(
    "model",
    [GWR(), GWR(kernel="gaussian", adaptive=False), GWR(pooling=1), FlexibleBandwidthGWR()],
    ids=repr,
)
@pytest.mark.slow
def test_the_approximate_search_chooses_as_well(model, towns):
    chosen = clone(model).set_params(algorithm="approximate").fit(*towns).bandwidth_
    theirs = clone(model).set_params(bandwidth=chosen).fit(*towns).results_.aicc
    best = exact_answer(name_of("best", model), lambda: clone(model).fit(*towns).results_.aicc)
    assert theirs == pytest.approx(best, rel=1e-3)


def test_more_accuracy_gives_less_error(towns):
    truth = GWR(bandwidth=1500).fit(*towns).coef_
    fits = (GWR(bandwidth=1500, algorithm="approximate", accuracy=a).fit(*towns) for a in (0.25, 3))
    coarse, fine = (np.abs(model.coef_ - truth).mean() for model in fits)
    assert 0 < fine < coarse / 3


@pytest.mark.filterwarnings("ignore:The search stopped")
def test_interpolation_does_not_hide_a_singular_fit(towns):
    X = np.column_stack([towns[0][:, -2] > 0.85, towns[0]])
    with pytest.raises(ValueError, match="'x0' cannot be estimated"):
        GWR(bandwidth=800, algorithm="approximate").fit(X, towns[1])
    chosen = GWR(algorithm="approximate").fit(X, towns[1]).bandwidth_
    assert np.isfinite(GWR(bandwidth=chosen).fit(X, towns[1]).coef_).all()


@pytest.mark.parametrize(
    "model",
    [
        GWR(),
        GWR(bandwidth=100, algorithm="exact"),
        GWR(pooling="auto"),
        GWR(bandwidth=3900, kernel="gaussian"),
        MixedGWR(bandwidth=2600, global_terms=["x3"]),
        FlexibleBandwidthGWR(bandwidth=[2000, 80, 600, 5200, 5200]),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_no_square_array_is_made(model):
    data = make_multiscale(5200, random_state=0)
    tracemalloc.start()
    with config_context(working_memory=54):
        model.fit(data.X, data.y).predict(data.X[:500], return_std=True)
        model.results_.to_frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * 8 * 5200**2


@pytest.mark.parametrize("model", [GWR(), MixedGWR(global_terms=["x3"]), GWR(family="binomial")])
@pytest.mark.slow
def test_a_pooled_search_on_a_sample_of_the_rows_chooses_as_well(model, towns, monkeypatch):
    X, y = towns[0], towns[1] > 0 if model.family == "binomial" else towns[1]
    model = clone(model).set_params(pooling="auto", algorithm="approximate")
    expected = model.fit(X, y).results_.cv
    monkeypatch.setattr("gwrkit._core.search.sequence_scoring._MOST_SCORED", 700)
    assert model.fit(X, y).results_.cv == pytest.approx(expected, rel=0.01)


def test_a_multiscale_fit_of_many_rows_at_each_place_is_close_too(towns):
    X, y = towns[0].copy(), towns[1]
    X[:, -2:] = X[np.arange(len(X)) // 40 * 40, -2:]
    exact = FlexibleBandwidthGWR(bandwidth=[900, 300, 1200, 2000, 1500])
    ours = clone(exact).set_params(algorithm="approximate").fit(X, y).results_
    truth = exact_answer("many_rows", lambda: exact.fit(X, y).results_, "params", "std_errors")
    assert np.quantile(np.abs(ours.params - truth.params) / truth.std_errors, 0.99) < 0.1
    assert np.quantile(np.abs(ours.std_errors / truth.std_errors - 1), 0.99) < 0.1


@pytest.mark.parametrize(
    ("model", "last_exact"),
    [
        (GWR(), 5000),
        (FlexibleBandwidthGWR(), 1000),
        (FlexibleBandwidthGWR(bandwidth=[40, "aicc", 40]), 1000),
        (FlexibleBandwidthGWR(bandwidth=40), 3000),
        (FlexibleBandwidthGWR(adaptive=False), 3000),
    ],
)
def test_where_the_default_algorithm_begins_to_approximate(model, last_exact):
    for rows, accuracy in ((last_exact, None), (last_exact + 1, 1.0)):
        X, y = base_data(rows)
        assert model._prepare(X.to_numpy(), y, None)[1].algorithm.accuracy == accuracy


def test_batches_under_way_do_not_take_kept_weights_past_their_allowance(towns):
    coords = towns[0][:, -2:]
    places = Places(Euclidean(), coords[spatial_order(coords)], Cache(0))
    with config_context(working_memory=2), running(2):
        weights = Weights(Smoother(places, Gaussian(), True), 100, keep=True)
        weights.sums(np.ones((places.n, 1)))
    a_batch = 8 * places.n**2 / 8
    assert 0 < weights.nbytes <= 2**20 + 1.01 * a_batch


def test_the_traces_of_a_whitened_fit_need_only_the_first_probes(towns):
    model = FlexibleBandwidthGWR(
        bandwidth=[np.inf, 60, 200, np.inf, 400], errors="spatial", algorithm="approximate"
    )
    fitted = model.fit(towns[0][:1200], towns[1][:1200]).results_._fitted.working
    exact = ExactBackfit(fitted.problem, fitted.solution).hat()
    assert fitted.hat.enp_by_term == pytest.approx(exact.enp_by_term, rel=0.01, abs=0.3)
    assert fitted.hat.square_trace == pytest.approx(exact.square_trace, rel=0.02)
