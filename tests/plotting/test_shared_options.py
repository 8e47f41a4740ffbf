"""Every display takes titles and a width."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from figures import assert_readable, on_one_line

from gwrkit import GWR, MGWR, LocalPCA, LocalStatistics, plotting
from gwrkit.datasets import make_river_city
from gwrkit.distances import SpaceTime
from gwrkit.inspection import contributions, slopes
from gwrkit.selection import forward_stepwise
from support import UV, base_data

NAMES = {"x1": "Area", "y": "Price", "Main network": "Streets"}
MAKERS = [
    (name, method)
    for name in plotting.__all__
    for method in dir(getattr(plotting, name))
    if method.startswith("from_")
]
#: What a display is made from, if that is not the usual model or a pair of them.
ARGUMENTS = {
    "BackfitTraceDisplay": lambda own: [own.multiscale],
    "BandwidthProfileDisplay": lambda own: [own.multiscale],
    "EffectDisplay": lambda own: [own.panel],
    "KernelWeightsDisplay": lambda own: [own.multiscale, 3],
    "LocalPCADisplay": lambda own: [LocalPCA(coords=UV, bandwidth=50).fit(own.X)],
    "LocalStatisticsDisplay": lambda own: [LocalStatistics(coords=UV, bandwidth=50).fit(own.X)],
    "NetworkDisplay": lambda own: [make_river_city(20, random_state=0).network],
    "RelativeRiskDisplay": lambda own: [own.counts],
    "StepwiseDisplay": lambda own: [forward_stepwise(GWR(coords=UV, bandwidth=50), own.X, own.y)],
    "TimelineDisplay": lambda own: [own.timed, [0, 1]],
}


@pytest.fixture(scope="module")
def fits():
    X, y = base_data()
    shared = {"coords": UV, "bandwidth": 50}
    sites = X.assign(**{name: np.tile(X[name][:25], 4) for name in UV}, site=[*range(25)] * 4)
    timed = GWR(coords=[*UV, "t"], distance=SpaceTime(scale=0.1), bandwidth=50)
    return SimpleNamespace(
        X=X,
        y=y,
        usual=GWR(curves=["x1"], robust=True, **shared).fit(X, y),
        multiscale=MGWR(coords=UV).fit(X, y),
        panel=GWR(absorb="site", coords=UV, bandwidth=np.inf).fit(sites, y),
        counts=GWR(family="poisson", **shared).fit(*base_data(family="poisson")),
        timed=timed.fit(X.assign(t=np.arange(100) % 4), y),
    )


def maker(fits, name, method):
    arguments = ARGUMENTS.get(name, lambda own: [own.usual])(fits)
    if method == "from_estimators":
        arguments = [{"A": arguments[0], "B": arguments[0]}]
    if method == "from_estimates":
        arguments = [slopes(fits.usual, fits.X, "x1")]
    if method == "from_contributions":
        arguments = [contributions(fits.usual, fits.X)]
    arguments += [fits.X] * (method == "from_predictions")
    return lambda **options: getattr(getattr(plotting, name), method)(*arguments, **options)


def test_every_display_has_a_way_to_be_made():
    assert {name for name, _ in MAKERS} == set(plotting.__all__)


@pytest.mark.parametrize(("name", "method"), MAKERS)
def test_every_display_takes_titles_and_a_width(fits, name, method):
    make = maker(fits, name, method)
    display = make(titles=NAMES, width=6.5)
    assert display.figure_.get_figwidth() == pytest.approx(6.5)
    words = {
        word.strip("(),:")
        for t in display.figure_.findobj(plt.Text)
        for word in t.get_text().split()
    }
    assert not words & {"x1", "Main"}
    assert "y" not in words or name == "NetworkDisplay"  # which has an axis of that name
    titles = [f"$({i})$" for i in range(np.size(display.ax_))]
    axes = np.ravel(make(titles=titles).ax_)
    assert [(ax.get_title().split("\n")[0], ax.title.get_parse_math()) for ax in axes] == [
        (t, False) for t in titles
    ]
    plt.close("all")
    for options, message in [
        ({"titles": [*titles, "more"]}, "Give one for each"),
        ({"titles": {"X1": "Area"}}, "names nothing"),
        ({"width": 0}, "width must be a number above 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            make(**options)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("name", "width"),
    [("BackfitTraceDisplay", 7.2), ("TimelineDisplay", 3.4), ("BandwidthProfileDisplay", 5.5)],
)
def test_a_line_plot_can_be_read_at_the_width_of_print(fits, name, width):
    display = maker(fits, name, "from_estimator")(titles=NAMES, width=width)
    assert any("Area" in text for text in assert_readable(display.figure_))
    assert min(ax.bbox.height for ax in display.ax_) / display.figure_.dpi > 1.3


def test_a_subclass_keeps_its_constructor_and_the_options_outlast_a_drawing(fits):
    class Mine(plotting.CurveDisplay):
        def __init__(self, curves, unit):
            self.curves, self._unit = curves, unit

    made = Mine.from_estimator(fits.usual, titles=NAMES, width=3).plot()
    assert (on_one_line(made.ax_.xaxis.label), made.figure_.get_figwidth()) == ("Area", 3)
    assert Mine(made.curves, "y").plot().ax_.get_xlabel() == "x1"
