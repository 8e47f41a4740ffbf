"""The maps' constructors draw what they are given, in each form that has been released."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gwrkit import GWR, plotting
from gwrkit.plotting import CoefficientDisplay, ResidualDisplay, SurfaceDisplay
from support import UV, assert_close, base_data

X, Y = base_data()
MAPS = {
    "CoefficientDisplay": lambda cls, a, b: cls.from_estimator(a, terms="x1"),
    "ResidualDisplay": lambda cls, a, b: cls.from_estimator(a),
    "LocalR2Display": lambda cls, a, b: cls.from_estimator(a),
    "DifferenceDisplay": lambda cls, a, b: cls.from_estimators([a, b]),
    "KernelWeightsDisplay": lambda cls, a, b: cls.from_estimator(a, 7),
    "SurfaceDisplay": lambda cls, a, b: cls.from_estimator(a, terms="x1", resolution=8, reach=9),
}


@pytest.fixture(scope="module")
def models():
    return [GWR(coords=UV, bandwidth=k).fit(X, Y - 2.5 * X.x1) for k in (40, 90)]


@pytest.fixture(scope="module")
def source(models):
    return CoefficientDisplay.from_estimator(models[0], terms="x1", alpha=None)


def coloured(display):
    return next(one for one in display.ax_.collections if one.get_array() is not None)


def assert_same_map(display, expected):
    assert display.ax_.get_title() == expected.ax_.get_title()
    assert coloured(display).get_clim() == coloured(expected).get_clim()
    assert_close(coloured(display).get_array(), coloured(expected).get_array())
    assert_close(display.ax_.axis(), expected.ax_.axis())
    for one, other in zip(display.ax_.collections, expected.ax_.collections, strict=True):
        assert np.array_equal(one.get_offsets(), other.get_offsets())


@pytest.mark.parametrize("name", MAPS)
def test_a_map_is_rebuilt_from_another(models, name):
    cls = getattr(plotting, name)
    made = MAPS[name](cls, *models)
    grid = {"x": made.x, "y": made.y} if cls is SurfaceDisplay else {}
    one = {"ground": made._ground, **grid, "panels": made.panels}
    several = {"grounds": made._grounds, "panels": made.panels, "style": made._style}
    later = {"place": 7} if hasattr(made, "place") else {}
    for given, attributes in [(one, later), (several, later | grid)]:
        first, *others = given.items()
        for display in (cls(**given), cls(*given.values()), cls(first[1], **dict(others))):
            assert display.panels is made.panels
            vars(display).update(attributes)
            assert_same_map(display.plot(), made)


@pytest.mark.parametrize("name", MAPS)
def test_a_subclass_may_have_either_constructor(models, name):
    cls = getattr(plotting, name)

    class OneGround(cls):
        def __init__(self, ground, panels, note="mine"):
            super().__init__(ground, panels)
            self.note = note

    class OneGrid(cls):
        def __init__(self, places, x, y, maps, note="mine"):
            super().__init__(places, x, y, maps)
            self.note = note

    class Several(cls):
        def __init__(self, grounds, panels, style, note="mine"):
            super().__init__(grounds, panels, style)
            self.note = note

    expected = MAPS[name](cls, *models)
    for subclass in (OneGrid if cls is SurfaceDisplay else OneGround, Several):
        display = MAPS[name](subclass, *models)
        assert display.note == "mine"
        assert_same_map(display, expected)


def test_a_subclass_with_one_ground_takes_styles_and_several_models(models):
    class Mine(ResidualDisplay):
        def __init__(self, ground, panels):
            super().__init__(ground, panels)

    axes = Mine.from_estimators(models, vmax=9).ax_
    assert [ax.collections[1].get_clim() for ax in axes] == [(-9, 9)] * 2


def test_changed_panels_get_their_own_colours(source):
    (panel,) = source.panels
    small = panel._replace(values=panel.values / 1e4)  # far below the first one's standard error
    display = CoefficientDisplay(source._ground, [panel]).plot()
    display.panels = [small]
    most = np.abs(small.values).max()
    assert coloured(display.plot()).get_clim() == pytest.approx((-most, most))


def test_panels_may_be_the_users_own_objects(source):
    values = pd.Series(np.arange(100), index=np.arange(100)[::-1])
    own = {"title": "Mine", "unit": "m", "grey_means": "low", "diverging": None, "limits": (0, 200)}
    panel = SimpleNamespace(values=values, shown=values >= 30, **own)
    artist = coloured(ResidualDisplay(source._ground, (panel,)).plot())
    assert_close(artist.get_array(), np.arange(30, 100))
    assert_close(artist.get_offsets(), X[UV][30:])
    assert artist.get_clim() == (0, 200)


def test_a_surface_is_framed_around_the_users_grid(source):
    x, y = np.linspace(2, 5, 4), np.linspace(-1, 1, 3)
    panel = SimpleNamespace(title="Mine", values=x + 10 * y[:, None], unit="m")
    display = SurfaceDisplay(source._ground, x, y, [panel]).plot()
    assert_close(coloured(display).get_array(), panel.values)
    assert_close(coloured(display).get_coordinates()[0, :, 0], [1.5, 2.5, 3.5, 4.5, 5.5])
    assert display.ax_.axis() == pytest.approx((2, 5, -1, 1), abs=0.2)
    assert source.plot().ax_.axis() == pytest.approx((0, 1, 0, 1), abs=0.1)


def test_a_ground_may_be_the_users_own_object(source):
    class Line:
        panel_size = (4, 2)

        def draw(self, ax, values, shown, scale):
            return ax.scatter(np.flatnonzero(shown), values[shown], c=values[shown], **scale)

        def finish(self, ax, title, roads_on_top=False):
            ax.set_title(f"{title}, {roads_on_top}")

    display = ResidualDisplay(Line(), source.panels).plot()
    assert_close(coloured(display).get_offsets()[:, 1], source.panels[0].values)
    assert display.ax_.get_title() == "x1, False"
    assert list(display.figure_.get_size_inches()) == [4, 2]
    panel = source.panels[0]._replace(values=np.eye(2))
    assert SurfaceDisplay(Line(), [0, 1], [0, 1], [panel]).plot().ax_.get_title() == "x1, True"
