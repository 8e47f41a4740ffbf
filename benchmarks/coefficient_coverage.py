"""How often 95% intervals hold the true coefficients, on simulated surfaces.

Run it as ``python benchmarks/coefficient_coverage.py``. Every bandwidth is searched with the
default settings.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from surfaces import SURFACES, simulate

MODELS = {
    "GWR": GWR(),
    "Mixed": MixedGWR(global_terms=["x1"]),
    "Multiscale": FlexibleBandwidthGWR(),
    "Pooled GWR": GWR(pooling="auto"),
    "Pooled multiscale": FlexibleBandwidthGWR(pooling="auto"),
    "GWR, any degree": GWR(degree="auto"),
    "Multiscale, any degree": FlexibleBandwidthGWR(degree="auto"),
}
TERMS = ("plane", "surface", "constant")


def one_run(name, surface, noise, seed):
    X, y, coef = simulate(surface, seed, noise=noise)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = clone(MODELS[name]).fit(X, y).results_
    ends = {method: results.conf_int(method=method) for method in ("classical", "corrected")}
    widths = {method: np.ptp(own, axis=2).mean(axis=0) for method, own in ends.items()}
    held = {
        method: ((own[..., 0] <= coef) & (coef <= own[..., 1])).mean(axis=0)
        for method, own in ends.items()
    }
    return [
        {"model": name, "surface": surface, "noise": noise, "term": term}
        | {method: held[method][j] for method in held}
        | {"width": widths["corrected"][j] / widths["classical"][j]}
        | {"RMSE": np.sqrt(np.mean((results.params[:, j] - coef[:, j]) ** 2))}
        for j, term in enumerate(TERMS)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--noise", nargs="+", type=float, default=[0.3, 1.0])
    options = parser.parse_args()
    runs = Parallel(n_jobs=2)(
        delayed(one_run)(name, surface, noise, seed)
        for name in options.models
        for surface in SURFACES
        for noise in options.noise
        for seed in range(options.runs)
    )
    rows = pd.DataFrame([row for run in runs for row in run])
    cases = rows.groupby(["model", "term", "noise", "surface"], sort=False).mean()
    print(cases["corrected"].unstack(["noise", "surface"], sort=False).round(2).to_string())
    figures = {
        "classical": ["mean", "min"],
        "corrected": ["mean", "min"],
        "width": ["mean", "max"],
        "RMSE": ["mean"],
    }
    for levels in (["model", "term"], ["model"]):
        print(cases.groupby(levels, sort=False).agg(figures).round(3).to_string())


if __name__ == "__main__":
    main()
