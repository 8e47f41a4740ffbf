"""Checks an installation that has none of the extras."""

from importlib.resources import files

import gwrkit

assert files("gwrkit").joinpath("py.typed").is_file()
data = gwrkit.datasets.make_multiscale(200, random_state=0)
for estimator in (gwrkit.GWR, gwrkit.MixedGWR, gwrkit.FlexibleBandwidthGWR, gwrkit.PSDMGWR):
    model = estimator().fit(data.X, data.y)
    assert model.score(data.X, data.y) > 0.5
    assert "AICc" in model.results_.summary()
    assert "bandwidth" in model.methods_paragraph()

assert gwrkit.LocalStatistics().fit(data.X).median_.shape == (200, 4)
assert gwrkit.LocalPCA().fit_transform(data.X).shape == (200, 2)

for needs_extra in (
    lambda: gwrkit.raster.predict(model, {}),
    model.results_.to_frame,
    lambda: gwrkit.GWR(formula="x0").fit(data.X, data.y),
    gwrkit.datasets.make_river_city,
    lambda: gwrkit.plotting.ResidualDisplay.from_estimator(model),
):
    message = ""
    try:
        needs_extra()
    except ImportError as error:
        message = str(error)
    assert "pip install" in message
print("The four estimators fit with only the core dependencies.")
