"""The London house-price studies of Lu et al. (2014, 2017), from the raw roads.

Run it as ``python examples/london.py DATA_FOLDER``. The folder holds ``london/houses.csv`` and
``london/roads.csv.gz``, or those two files themselves.
"""

import argparse
from pathlib import Path

import pandas as pd
import shapely

from gwrkit import GWR, PSDMGWR
from gwrkit.distances import BestOf, NetworkDistance, RoadNetwork, TravelTime
from gwrkit.selection import compare_models

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder
folder = folder / "london" if (folder / "london").is_dir() else folder

houses, roads = pd.read_csv(folder / "houses.csv"), pd.read_csv(folder / "roads.csv.gz")
X, y = houses[["FLOORSZ", "BATH2", "PROF", "X", "Y"]], houses["PURCHASE"]
network = RoadNetwork.from_lines(shapely.from_wkt(roads["wkt"]), roads["speed_mph"], "mph")
drive = TravelTime(network)
distances = {"Euclidean": "euclidean", "network": NetworkDistance(network), "travel time": drive}

shared = {"coords": ["X", "Y"], "kernel": "gaussian", "n_jobs": -1}
models = {
    f"{name}, {'adaptive' if adaptive else 'fixed'}": GWR(
        distance=distance, adaptive=adaptive, **shared
    )
    for adaptive in (False, True)
    for name, distance in distances.items()
}
as_published = {"adaptive": False, "center": False, **shared}
models["PSDM"] = PSDMGWR(distance={"FLOORSZ": drive, "BATH2": drive}, **as_published)
models["PSDM, BestOf"] = PSDMGWR(distance=BestOf(list(distances.values())), **as_published)

comparison = compare_models({name: model.fit(X, y) for name, model in models.items()})
print(comparison.to_frame().round(3).to_string(index=False))
print()
print(models["PSDM, BestOf"].results_.summary().tables["weights"])
print("\nMoran's I of the residuals, under each model's own weights")
for name in distances:
    print(f"{name}: {models[f'{name}, fixed'].results_.morans_i().statistic:.4f}")
