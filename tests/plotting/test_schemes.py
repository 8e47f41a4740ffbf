"""Every named scheme gives classes for any values, and the same ones each time."""

import pickle
import re
from itertools import combinations

import mapclassify
import numpy as np
import pytest

from gwrkit import GWR
from gwrkit._report.colours import Colouring, Panel
from gwrkit.plotting import CoefficientDisplay
from support import assert_close, on_the_grid

SCHEMES = [name for name in mapclassify.CLASSIFIERS if name != "UserDefined"]
NORMAL = np.random.default_rng(0).normal(size=100_000)
AWKWARD = {
    "two rows": np.array([1.0, 2.0]),
    "few rows": NORMAL[:7],
    "few values": np.arange(90.0) % 3,
    "mostly tied": np.r_[np.zeros(80), NORMAL[:20]],
    "tied at the top": np.minimum(NORMAL[:100], -0.5),
    "far from zero": 1e6 + NORMAL[:60],
    "many rows": NORMAL,
}


def scale(values, scheme, k=5):
    return Colouring(scheme=scheme, k=k).scale([Panel("", values, "")])


def classes(values, scheme, k=5):
    return np.asarray(scale(values, scheme, k).norm(values))


def global_state():
    return pickle.dumps(np.random.get_state())  # noqa: NPY002


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_awkward_values_get_the_same_classes_in_any_order(scheme):
    before = global_state()
    for name, values in AWKWARD.items():
        edges = scale(values, scheme).norm.boundaries
        assert list(edges) == list(scale(values[::-1], scheme).norm.boundaries), name
        assert edges[[0, -1]] == pytest.approx([values.min(), values.max()]), name
        assert len(edges) > 2, name
        assert (np.diff(edges) > 0).all(), name
    assert global_state() == before


@pytest.mark.filterwarnings("ignore:Numba")
@pytest.mark.parametrize(
    "scheme", ["FisherJenks", "JenksCaspall", "JenksCaspallForced", "MaxP", "MaximumBreaks"]
)
def test_searches_agree_with_mapclassify(scheme):
    for values in np.sort(NORMAL[:180].reshape(3, 60)):
        expected = mapclassify.classify(values, scheme, k=4, initial=3).yb
        assert list(classes(values, scheme, 4)) == list(expected)


@pytest.mark.parametrize(
    "scheme", [name for name in SCHEMES if re.search("Jenks|Natural|MaxP", name)]
)
def test_tied_values_get_the_tightest_of_all_classes(scheme):
    values = 1e6 + np.r_[np.zeros(40), NORMAL[:9]]

    def squares(labels):
        return sum(np.var(values[labels == one]) * np.sum(labels == one) for one in set(labels))

    every = (np.searchsorted(tops, values) for tops in combinations(np.unique(values)[:-1], 3))
    assert squares(classes(values, scheme, 4)) == pytest.approx(min(map(squares, every)))


def test_a_sampled_scheme_draws_in_static_and_interactive_maps():
    results = GWR(bandwidth=40).fit(*on_the_grid()).results_
    options = {"terms": ["x1"], "alpha": None, "scheme": "JenksCaspallSampled"}
    ax = CoefficientDisplay.from_estimator(results, **options).ax_
    expected = mapclassify.JenksCaspall(results.params[:, 1]).bins
    assert_close(ax.collections[1].norm.boundaries[1:], expected)
    page = results.explore(tiles=None, **options).get_root().render()
    assert all(f"{edge:.3g}" in page for edge in expected)


def test_jenks_caspall_drops_a_class_that_loses_its_values():
    values = np.array([0.0, 1, 2, 20, 21, 22])  # 2 and 20 start as a class, and both leave it
    assert list(classes(values, "JenksCaspall", k=3)) == [0, 0, 0, 1, 1, 1]
