"""Five-fold cross-validation of the four estimators, OLS and gradient boosting.

Run it as ``python examples/held_out.py DATA_FOLDER``. Every model is at its defaults, and
boosting gets the coordinates as two more features.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.model_selection import KFold, cross_val_predict

from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.distances import BestOf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder
warnings.filterwarnings("ignore", "The search stopped")

studies = {
    "london/houses.csv": (["FLOORSZ", "BATH2", "PROF", "X", "Y"], "PURCHASE"),
    "zillow/zillow_2k.csv.gz": (["nbaths", "nbeds", "area", "age", "utmX", "utmY"], "value"),
}
shared = {"coords": [-2, -1], "n_jobs": -1}
models = {
    "OLS": GWR(distance="global", **shared),
    "GWR": GWR(**shared),
    "MixedGWR": MixedGWR(**shared),
    "FlexibleBandwidthGWR": FlexibleBandwidthGWR(**shared),
    "PSDMGWR": PSDMGWR(distance=BestOf(["euclidean", "manhattan"]), **shared),
    "Gradient boosting": HistGradientBoostingRegressor(random_state=0),
}
for file, (columns, response) in studies.items():
    table = pd.read_csv(folder / file)
    X, y = table[columns], table[response]
    print(file)
    for name, model in models.items():
        predicted = cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
        error, r2 = root_mean_squared_error(y, predicted), r2_score(y, predicted)
        print(f"    {name:22} RMSE {error:10,.1f}   R² {r2:.3f}", flush=True)
