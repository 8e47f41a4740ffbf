"""Travel time on London's roads, and space and time, against the same fits in the plane.

Run it on an idle machine as ``python benchmarks/roads.py DATA_FOLDER``. Each job has a process of
its own, and is the search, the fit and the standard errors with two jobs. A job on the roads
starts from the raw lines. ``--released`` names the ``src`` folder of an earlier version.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from city import london_roads, sales, sales_in_time
from gwrkit import GWR, PSDMGWR
from gwrkit.distances import RoadNetwork, SpaceTime, TravelTime

PARTS = ["paper", "growth", "psdm", "time", "accuracy"]


def paper(folder, rows, drive):
    houses = pd.read_csv(Path(folder) / "london" / "houses.csv")
    settings = {"coords": ["X", "Y"], "kernel": "gaussian", "adaptive": False, "center": False}
    X, y = houses[["FLOORSZ", "BATH2", "PROF", "X", "Y"]], houses["PURCHASE"]
    return X, y, lambda: PSDMGWR(distance=dict.fromkeys(["FLOORSZ", "BATH2"], drive()), **settings)


def prepare(folder, job, rows, plane):
    """Return the data, and a function that makes the model."""
    if job == "time":
        X, y = sales_in_time(rows)
        return (
            (X[:, :-1], y, GWR)
            if plane
            else (X, y, lambda: GWR(coords=[4, 5, 6], distance=SpaceTime()))
        )
    lines, speeds = london_roads(folder)

    def drive():
        return "euclidean" if plane else TravelTime(RoadNetwork.from_lines(lines, speeds, "mph"))

    if job == "paper":
        return paper(folder, rows, drive)
    models = {
        "gwr": lambda: GWR(distance=drive()),
        "wide": lambda: GWR(distance=drive(), bandwidth=0.3),
        # One of the two terms varies quickly, and the other not at all.
        "psdm": lambda: PSDMGWR(distance=dict.fromkeys(["x0", "x3"], drive())),
    }
    return *sales(lines, rows), models[job]


def one_job(*job):
    X, y, make = prepare(*job)
    start = time.perf_counter()
    model = make().set_params(n_jobs=2).fit(X, y)
    model.results_.std_errors.sum()
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gb = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(json.dumps([seconds, gb, model.results_.aicc, np.round(model.bandwidth_).tolist()]))


def run(folder, job, rows, plane=False, source=None):
    environment = os.environ | ({"PYTHONPATH": source} if source else {})
    command = [sys.executable, __file__, "--one", json.dumps([folder, job, rows, plane])]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    seconds, gb, aicc, bandwidth = json.loads(output)
    which = "plane" if plane else "released" if source else "ours"
    cost = f"{seconds:.1f} s, {gb:.2f} GB"
    print(f"    {job}, {rows:,} rows, {which}: {cost}, AICc {aicc:.1f} at {bandwidth}", flush=True)
    return seconds


def against_plane(folder, job, rows):
    ours = run(folder, job, rows)
    print(f"Over the plane: {ours / run(folder, job, rows, plane=True):.1f}", flush=True)
    return ours


def accuracy(folder, rows=7000):
    """Compare the two algorithms at wide bandwidths, and in the plane on the same data."""
    lines, speeds = london_roads(folder)
    drive = TravelTime(RoadNetwork.from_lines(lines, speeds, "mph"))
    on_roads, in_time = sales(lines, rows), sales_in_time(rows)
    cases = {
        "travel time": (GWR(distance=drive), on_roads),
        "the same sales in the plane": (GWR(), on_roads),
        "space and time": (GWR(coords=[4, 5, 6], distance=SpaceTime(scale=8.0)), in_time),
    }
    for name, (model, data) in cases.items():
        for share in (0.25, 0.5, 1.0):
            exact, ours = (
                clone(model)
                .set_params(algorithm=own, bandwidth=share, n_jobs=2)
                .fit(*data)
                .results_
                for own in ("exact", "approximate")
            )
            coef = np.quantile(np.abs(ours.params - exact.params) / exact.std_errors, 0.99)
            std = np.quantile(np.abs(ours.std_errors / exact.std_errors - 1), 0.99)
            enp = ours.enp / exact.enp - 1
            print(
                f"{name}, {share:.0%}: coef {coef:.3f} SE, SE {std:.1%}, enp {enp:+.2%}", flush=True
            )


def main():
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        return one_job(*json.loads(sys.argv[2]))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--released")
    options = parser.parse_args()
    folder, parts = options.folder, options.parts
    if "paper" in parts:
        ours = run(folder, "paper", 1601)
        if options.released:
            released = run(folder, "paper", 1601, source=options.released)
            print(f"Over the release: {ours / released:.2f}")
    if "growth" in parts:
        first, *_ = [run(folder, "gwr", rows) for rows in (5000, 8000, 20_000)]
        print(f"50,000 rows over 5,000: {against_plane(folder, 'gwr', 50_000) / first:.1f}")
        against_plane(folder, "wide", 50_000)
    if "psdm" in parts:
        against_plane(folder, "psdm", 20_000)
    if "time" in parts:
        for rows in (20_000, 200_000):
            against_plane(folder, "time", rows)
    if "accuracy" in parts:
        accuracy(folder)


if __name__ == "__main__":
    main()
