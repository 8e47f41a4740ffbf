"""Outliers, uneven noise and overdispersed counts on simulated surfaces, and what the options cost.

Run it as ``python benchmarks/real_tables.py``, or name some of its parts. Every bandwidth is
searched with the default settings.
"""

import argparse
import time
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
}
CONSTANT = 2  # the term whose coefficient is the same everywhere
NOISE = 0.5


def fit(name, X, y, sample_weight=None, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return clone(MODELS[name]).set_params(**settings).fit(X, y, sample_weight)


def rmse(model, coef):
    return np.sqrt(np.mean((model.results_.params - coef) ** 2))


def covered(model, coef, method):
    low, high = model.results_.conf_int(method=method)[:, CONSTANT].T
    return (low <= coef[:, CONSTANT]) & (coef[:, CONSTANT] <= high)


def with_outliers(y, rng):
    """Move 5% of the responses by 10 to 30 standard deviations of the noise."""
    rows, spoiled = rng.choice(len(y), len(y) // 20, replace=False), y.copy()
    spoiled[rows] += rng.choice([-1, 1], len(rows)) * rng.uniform(10, 30, len(rows)) * NOISE
    return spoiled, rows


def overdispersed(X, coef, rng):
    """Return counts of mean 20 and gamma shape 4, and their coefficients."""
    coef = coef / 4
    eta = coef[:, 0] + (coef[:, 1:] * X[:, :2]).sum(axis=1)
    mean = 20 * np.exp(eta) / np.exp(eta).mean()
    return rng.poisson(rng.gamma(4, mean / 4)), coef


def outliers(name, surface, seed):
    X, y, coef = simulate(surface, seed, noise=NOISE)
    spoiled, rows = with_outliers(y, np.random.default_rng([1, seed]))
    clean, robust = rmse(fit(name, X, y), coef), fit(name, X, spoiled, robust=True)
    return {
        "plain": rmse(fit(name, X, spoiled), coef) / clean,
        "robust": rmse(robust, coef) / clean,
        "robust, clean data": rmse(fit(name, X, y, robust=True), coef) / clean,
        "outliers rejected": np.mean(robust.results_.robust_weights[rows] == 0),
        "others rejected": np.mean(np.delete(robust.results_.robust_weights, rows) == 0),
        "coverage": covered(robust, coef, "classical").mean(),
    }


def uneven_noise(name, surface, seed):
    """The noise grows 20-fold from west to east."""
    X, y, coef = simulate(surface, seed, noise=0.0)
    sigma = 0.1 * 20 ** X[:, 2]
    y = y + sigma * np.random.default_rng([2, seed]).normal(size=len(y))
    noisiest, robust = sigma > np.quantile(sigma, 0.75), fit(name, X, y, cov_type="robust")
    both = fit(name, X, y, cov_type="robust", robust=True)
    return {
        "classical": covered(fit(name, X, y), coef, "classical")[noisiest].mean(),
        "robust": covered(robust, coef, "classical")[noisiest].mean(),
        "robust, corrected": covered(robust, coef, "corrected")[noisiest].mean(),
        "robust, everywhere": covered(robust, coef, "classical").mean(),
        "with robust=True": covered(both, coef, "classical")[noisiest].mean(),
        "error of local_sigma": np.median(np.abs(robust.results_.local_sigma / sigma - 1)),
    }


def counts(name, surface, seed):
    X, _, coef = simulate(surface, seed)
    y, coef = overdispersed(X, coef, np.random.default_rng([3, seed]))
    figures = {}
    for family in ("poisson", "quasipoisson", "negative_binomial"):
        model = fit(name, X, y, family=family)
        figures[family] = covered(model, coef, "classical").mean()
        figures[f"{family[0]}: neighbours"] = np.min(model.bandwidth_)
    return figures | {"alpha": model.results_.dispersion}


def seconds(name, X, y, **settings):
    """Return the least time of a search, a fit and its standard errors."""
    times = []
    while sum(times) < 1 and len(times) < 7:
        start = time.perf_counter()
        fit(name, X, y, **settings).results_.std_errors.sum()
        times.append(time.perf_counter() - start)
    return min(times)


def costs(name, n):
    X, y, coef = simulate("hill", 0, n, NOISE)
    rng = np.random.default_rng(0)
    spoiled, events = with_outliers(y, rng)[0], overdispersed(X, coef, rng)[0]
    table = pd.DataFrame(X, columns=["x0", "x1", "u", "v"])
    table["wall"] = pd.Categorical(rng.choice(["brick", "stone", "wood"], n))
    coded = pd.get_dummies(table, drop_first=True, dtype=float)
    plain, poisson = seconds(name, X, y), seconds(name, X, events, family="poisson")
    return {
        "weights": seconds(name, X, y, sample_weight=rng.uniform(0.5, 2, n)) / plain,
        "categories": seconds(name, table, y, coords=["u", "v"])
        / seconds(name, coded, y, coords=["u", "v"]),
        "robust": seconds(name, X, spoiled, robust=True) / seconds(name, X, spoiled),
        "robust, clean data": seconds(name, X, y, robust=True) / plain,
        "robust errors": seconds(name, X, y, cov_type="robust") / plain,
        "quasi-Poisson": seconds(name, X, events, family="quasipoisson") / poisson,
        "negative binomial": seconds(name, X, events, family="negative_binomial") / poisson,
    }


SIMULATIONS = {"outliers": outliers, "noise": uneven_noise, "counts": counts}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*SIMULATIONS, "time"])
    parser.add_argument("--runs", type=int, default=6)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--rows", nargs="+", type=int, default=[400, 10_000])
    options = parser.parse_args()
    for part in options.parts:
        if part == "time":
            cases = [(name, n) for name in options.models for n in options.rows]
            table = pd.DataFrame([costs(*case) for case in cases], pd.MultiIndex.from_tuples(cases))
        else:
            cases = pd.MultiIndex.from_product([options.models, SURFACES, range(options.runs)])
            runs = Parallel(n_jobs=2)(delayed(SIMULATIONS[part])(*case) for case in cases)
            by_surface = pd.DataFrame(runs, cases).groupby(level=[0, 1], sort=False).mean()
            table = by_surface.groupby(level=0, sort=False).agg(["mean", "min", "max"]).T
        print(f"\n{part}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
