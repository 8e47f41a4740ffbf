"""The interactive map."""

import folium
import numpy as np
import pytest

from gwrkit import GWR, MixedGWR
from gwrkit._report.colours import GREY
from support import UV, assert_close, every_estimator, on_the_grid


def layers(chart):
    return [child for child in chart._children.values() if isinstance(child, folium.GeoJson)]


def fills(layer):
    return np.array([one["properties"]["style"]["fillColor"] for one in layer.data["features"]])


@every_estimator
def test_a_layer_for_each_term(make, base):
    X, y = base
    results = make().fit(X, y - 2.5 * X.x1).results_
    chart = results.explore()
    assert [layer.layer_name for layer in layers(chart)] == results.term_names
    assert (fills(layers(chart)[1]) != GREY).tolist() == results.significant()[:, 1].tolist()
    page = chart.get_root().render()
    assert "not significant" in page
    assert "L.CRS.Simple" in page
    assert "tileLayer" not in page  # without a CRS there is nowhere to put a background


def test_places_are_in_longitude_and_latitude():
    X, y = on_the_grid()
    model = MixedGWR(global_terms=["x2"], bandwidth=50).fit(X, y)
    chart = model.results_.explore(scheme="quantiles", k=4, alpha=None)
    _, local, constant = layers(chart)
    places = [one["geometry"]["coordinates"] for one in local.data["features"]]
    assert_close(places, X.to_crs(4326).get_coordinates(), 1e-6)
    assert np.unique(fills(local), return_counts=True)[1].tolist() == [25] * 4
    assert len(set(fills(constant))) == 1
    assert "constant at" in chart.get_root().render()


def test_listed_breaks_have_open_ends():
    results = GWR(bandwidth=50).fit(*on_the_grid()).results_
    page = results.explore(terms="x1", scheme=[-50, 2]).get_root().render()
    assert all(name in page for name in ("up to -50", "-50 to 2", "above 2"))


@pytest.mark.parametrize("name", ["</script><img src=x>", "{{ 6006 * 7 }}", "`${alert(1)}`\\"])
def test_names_stay_text(base, name):
    X, y = base
    model = GWR(coords=UV, bandwidth=50).fit(X.rename(columns={"x1": name}), y)
    page = model.results_.explore().get_root().render()
    assert not any(part in page for part in ("img src=x", "{{ 6006", "${alert"))
    assert "".join(
        c if c.isalnum() or c in " ()" else f"&#{ord(c)};" for c in name
    ) in page.replace("\\u0026", "&")
