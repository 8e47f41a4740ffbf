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
