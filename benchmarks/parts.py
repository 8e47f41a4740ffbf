"""Networks, model selection and prediction, each against a yardstick in the same run.

Run it on an idle machine as ``python benchmarks/parts.py DATA_FOLDER``, or through ``speed.py``.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.distances import RoadNetwork, TravelTime
from gwrkit.selection import forward_stepwise, variability_test
from workloads import clustered, zillow

LONDON_FEATURES = (
    "FLOORSZ BATH2 BEDS2 CENTHEAT GARAGE1 BLDPWW1 BLDINTW BLD60S BLD70S BLD80S BLD90S TYPEDETCH "
    "TYPETRRD TYPEFLAT PROF"
)


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def report(title, ours, yardstick):
    print(f"{title}: {ours / yardstick:.2f} ({ours:.3g} s against {yardstick:.3g} s)", flush=True)


def plain_dijkstra(lines, speeds, places):
    """Return the seconds of one call from each house's nearest node, without building the graph."""
    tips = np.stack([shapely.get_coordinates(shapely.get_point(lines, i)) for i in (0, -1)], axis=1)
    nodes, ends = np.unique(tips.reshape(-1, 2), axis=0, return_inverse=True)
    arcs = pd.DataFrame(np.sort(ends.reshape(-1, 2)), columns=["a", "b"])
    arcs = (
        arcs.assign(time=shapely.length(lines) / speeds).groupby(["a", "b"], as_index=False).min()
    )
    graph = csr_array(
        (arcs["time"], (arcs["a"].astype("int32"), arcs["b"].astype("int32"))),
        shape=(len(nodes),) * 2,
    )
    graph, nearest = graph + graph.T, cKDTree(nodes).query(places)[1]
    return seconds(lambda: dijkstra(graph, indices=nearest))


def networks(folder, houses):
    roads = pd.read_csv(folder / "london" / "roads.csv.gz")
    lines, places = shapely.from_wkt(roads["wkt"]), houses[["X", "Y"]].to_numpy()

    def cold():
        return TravelTime(RoadNetwork.from_lines(lines, roads["speed_mph"], "mph"))

    ours = seconds(lambda: cold().pairwise(places, places))
    print(f"Peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    report("Travel-time matrix / Dijkstra", ours, plain_dijkstra(lines, roads["speed_mph"], places))
    X, y = houses[["FLOORSZ", "BATH2", "PROF", "X", "Y"]], houses["PURCHASE"]
    folds = KFold(5, shuffle=True, random_state=0)
    for settings in ({}, {"kernel": "gaussian", "adaptive": False}):
        model = GWR(coords=["X", "Y"], n_jobs=2, **settings)
        five = seconds(
            lambda m=model: cross_val_predict(m.set_params(distance=cold()), X, y, cv=folds)
        )
        one = seconds(lambda m=model: m.set_params(distance=cold()).fit(X, y))
        report(f"Five folds / one fit, both from cold {settings}", five, one)


def selection(title, X, y):
    model = GWR(n_jobs=2)
    search = np.median([seconds(lambda: model.fit(X, y)) for _ in range(5)])
    report(f"variability_test / one GWR, {title}", seconds(lambda: variability_test(model)), search)
    chooser = MixedGWR(global_terms="to_global", n_jobs=2)
    report(f"GtoF / one GWR, {title}", seconds(lambda: chooser.fit(X, y)), search)


def one_row(model, X, y, new):
    """Time the prediction of single new rows. The first few fill what the model keeps."""
    tree, linear = cKDTree(X[:, -2:]), LinearRegression().fit(X[:, :-2], y)
    rows = np.split(new, len(new))
    ours = [seconds(lambda row=row: model.predict(row)) for row in rows]
    plain = [
        seconds(lambda row=row: (tree.query(row[:, -2:]), linear.predict(row[:, :-2])))
        for row in rows
    ]
    report(f"One row of {type(model).__name__} / query and predict", *np.median([ours, plain], 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore")
    houses = pd.read_csv(folder / "london" / "houses.csv")
    networks(folder, houses)

    model, X, y = (
        GWR(coords=["X", "Y"], n_jobs=2),
        houses[[*LONDON_FEATURES.split(), "X", "Y"]],
        houses["PURCHASE"],
    )
    full = np.median([seconds(lambda: model.fit(X, y)) for _ in range(3)])
    report(
        "120 stepwise models / the full model", seconds(lambda: forward_stepwise(model, X, y)), full
    )

    (X, y), model = zillow(folder, 50_000), GWR(bandwidth=100, n_jobs=2)
    query = seconds(lambda: cKDTree(X[:, -2:]).query(X[:, -2:], 100, workers=2))
    report(
        "GWR at 100 neighbours, 50,000 rows / cKDTree.query",
        seconds(lambda: model.fit(X, y)),
        query,
    )

    selection("10,000 Zillow rows", *zillow(folder, 10_000))
    selection("10,000 clustered rows", *clustered(10_000))

    (X, y), model = clustered(200_000), GWR(n_jobs=2)
    fit = seconds(lambda: model.fit(X[::2], y[::2]))
    report("Predicting / fitting, 100,000 places", seconds(lambda: model.predict(X[1::2])), fit)
    for fitted in (model, FlexibleBandwidthGWR(n_jobs=2).fit(X[::2], y[::2])):
        one_row(fitted, X[::2], y[::2], X[1::400])


if __name__ == "__main__":
    main()
