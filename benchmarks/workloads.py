"""The data of the benchmarks: some features and then two coordinates, and a response."""

from pathlib import Path

import numpy as np
import pandas as pd

from gwrkit.datasets import make_multiscale


def zillow(folder, rows):
    frame = pd.read_csv(Path(folder) / "zillow" / f"zillow_{rows // 1000}k.csv.gz")
    scaled = (frame - frame.mean()) / frame.std(ddof=0)
    X = np.column_stack([scaled[["nbaths", "nbeds", "area", "age"]], frame[["utmX", "utmY"]]])
    return X, scaled["value"].to_numpy()


def clustered(rows, family="gaussian"):
    data = make_multiscale(rows, family=family, clustered=True, random_state=0)
    return data.X, data.y


def king(folder, rows, rare=True):
    """Seven features of King County's sales, of which the last, the view, is rarely above 0."""
    frame = pd.read_csv(Path(folder) / "king_county" / "sales.csv.gz").sample(rows, random_state=0)
    features = ["sqft_living", "sqft_lot", "grade", "yr_built", "bathrooms", "bedrooms", "view"]
    X = frame[[*features[: None if rare else -1], "long", "lat"]].to_numpy(float, copy=True)
    X[:, :2] = np.log(X[:, :2])
    return X, np.log(frame["price"].to_numpy())


def panel(places, periods, seed=0, drift=0.0):
    """Return the features a, b and ``still``, the coordinates, the place, the period, and y.

    The slope of a rises from 1 in the west to 3 in the east, and by ``drift`` over the periods.
    That of b is -1. ``still`` barely changes within a place, and has no effect.
    """
    rng, rows = np.random.default_rng(seed), places * periods
    place, period = np.divmod(np.arange(rows), periods)
    u, v = rng.uniform(size=(2, places))[:, place]
    a, b, still, effect = rng.normal(size=(4, places))[:, place]
    a, b = (0.6 * own + 0.8 * rng.normal(size=rows) for own in (a, b))
    still = still + 0.1 * rng.normal(size=rows)
    y = (1 + 2 * u + drift * period / periods) * a - b + effect + 0.5 * rng.normal(size=rows)
    return np.column_stack([a, b, still, u, v, place, period]), y
