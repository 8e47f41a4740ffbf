"""The maps of local statistics and of local principal components."""

import numpy as np
import pytest

from gwrkit import GWR, LocalPCA, LocalStatistics
from gwrkit.plotting import LocalPCADisplay, LocalStatisticsDisplay
from support import assert_close, on_the_grid

ODD = r"$\nonsense_$"


@pytest.fixture(scope="module", params=[False, True], ids=["points", "polygons"])
def table(request):
    X, y = on_the_grid(polygons=request.param)
    return X.assign(**{ODD: np.asarray(y)})


def test_statistics(table):
    local = LocalStatistics(bandwidth=30).fit(table)
    display = LocalStatisticsDisplay.from_estimator(local, "correlation", columns=["x1", ODD])
    display.figure_.canvas.draw()
    assert display.ax_.get_title() == f"x1 and {ODD}"
    assert_close(display.ax_.collections[-1].get_array(), local.correlation_[:, 0, 2])
    display = LocalStatisticsDisplay.from_estimator(local, alpha=0.05, rows=np.arange(40))
    assert (display.panels[2].shown == (local.permutation_test()[:40, 2] <= 0.05)).all()
    with pytest.raises(ValueError, match="'x3', which was not summarised"):
        LocalStatisticsDisplay.from_estimator(local, columns=["x3"])
    with pytest.raises(ValueError, match="needs more columns"):
        LocalStatisticsDisplay.from_estimator(local, "correlation", columns="x1")
    with pytest.raises(ValueError, match="Expected a fitted LocalStatistics"):
        LocalStatisticsDisplay.from_estimator(GWR())


def test_components(table):
    pca = LocalPCA(2, bandwidth=30, standardize=True).fit(table)
    display = LocalPCADisplay.from_estimator(pca)
    display.figure_.canvas.draw()
    names = [label.get_text() for label in display.figure_.axes[-1].get_yticklabels()]
    assert [names[int(code)] for code in display.panels[0].values] == list(pca.leading_[:, 0])
    for show, expected in (
        ("loadings", pca.components_[:, 1, 0]),
        ("scores", pca.scores_[:, 1]),
        ("explained_variance", pca.explained_variance_ratio_.sum(axis=1)),
    ):
        assert_close(
            LocalPCADisplay.from_estimator(pca, show, component=2).panels[0].values, expected
        )
    with pytest.raises(ValueError, match="the fit kept 2"):
        LocalPCADisplay.from_estimator(pca, component=3)
