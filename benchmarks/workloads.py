"""The data of the benchmarks: four features and then two coordinates, and a response."""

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
