"""How often effects are reported that are not there, and how often planted ones are found.

Run it on an idle machine as ``python benchmarks/findings.py DATA_FOLDER``. Each trial adds one
made-up feature to one of the six real problems. The parts are:

small   `AutoGWR` on 500 rows drawn at random
large   the same on all rows, or on 5,000
uneven  `AutoGWR`'s average slope, in a simulation where a feature's spread follows its slope
others  plain models and GPBoost, on the small trials with a smooth feature
time    `AutoGWR` against the multiscale model of ``--released``, an earlier version's ``src``
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from gwrkit import GWR, AutoGWR, FlexibleBandwidthGWR
from gwrkit.selection import variability_test
from made_up import SMOOTHNESS, with_made_up
from peers import GPBoost
from problems import SUITE, load
from speed import Bench
from speed import show as show_job

ROWS = {"small": 500, "large": 5000, "others": 500}
PARTS = [*ROWS, "uneven", "time"]
CASES = [("gaussian", case) for case in (*SMOOTHNESS, "varying", "curve")]
CASES += [(family, case) for family in ("poisson", "binomial") for case in ("smooth", "rough")]


def trial(folder, problem, rows, family, case, seed):
    X, y, distance = load(folder, problem, rows, seed)
    rng = np.random.default_rng([seed, list(SUITE).index(problem), CASES.index((family, case))])
    return *with_made_up(X, y, case, rng, family), distance


def of_study(folder, problem, rows, family, case, seed):
    warnings.simplefilter("ignore")
    X, y, distance = trial(folder, problem, rows, family, case, seed)
    study = AutoGWR(distance=distance, family=family, random_state=seed).fit(X, y)
    finding, (low, high) = (
        study.findings_["x0"],
        study.results_.conf_int(method="classical")[:, 1].T,
    )
    return {
        "family": family,
        "case": case,
        "problem": problem,
        "varies": finding.effect == "varies",
        "any effect": finding.effect != "none",
        "curved": finding.curved,
        "holds 0": np.mean((low < 0) & (high > 0)),
        "average holds 0": abs(finding.estimate) < 1.96 * finding.std_error,
    }


def of_uneven_spread(rows, seed):
    """The slope of x0 is 3u - 1, and x0 is five times as spread where u is below 0.3."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([rows, seed])
    (u, v), (x0, x1, noise) = rng.uniform(size=(2, rows)), rng.normal(size=(3, rows))
    x0, slope = x0 * np.where(u < 0.3, 5, 1), 3 * u - 1
    study = AutoGWR().fit(np.column_stack([x0, x1, u, v]), 1 + slope * x0 - x1 + 0.3 * noise)
    finding = study.findings_["x0"]
    return {
        "rows": rows,
        "error of the global slope": study.results_.global_results.params[0, 1] - slope.mean(),
        "error of the average": finding.estimate - slope.mean(),
        "interval holds": abs(finding.estimate - slope.mean()) < 1.96 * finding.std_error,
        "curved": finding.curved,
    }


def of_others(folder, problem, rows, seed):
    warnings.simplefilter("ignore")
    X, y, distance = trial(folder, problem, rows, "gaussian", "smooth", seed)
    found = []
    for estimator in (GWR, FlexibleBandwidthGWR):
        model = estimator(distance=distance).fit(X, y)
        low, high = model.results_.conf_int(method="classical")[:, 1].T
        test = variability_test(model, terms=["x0"], n_bootstrap=39)
        figures = {"varies": test.p_values[1] <= 0.05, "holds 0": np.mean((low < 0) & (high > 0))}
        somewhere = model.results_.significant()[:, 1].any()
        found.append({"model": estimator.__name__, "any effect": somewhere} | figures)
    ratio = abs(GPBoost(distance, varying=False).fit(X, y).z_values()[1])
    return [*found, {"model": "GPBoost", "any effect": ratio > 1.96, "holds 0": ratio <= 1.96}]


def timing(bench):
    for data, sizes in {"Zillow": (2000, 20_000), "clustered": (2000, 20_000, 200_000)}.items():
        print(data)
        for rows in sizes:
            compared = bench.released and rows <= 20_000
            theirs = bench.run("released", "flexible", data, rows) if compared else None
            if theirs:
                show_job(theirs)
            show_job(bench.run("gwrkit", "AutoGWR", data, rows), theirs)


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--released")
    parser.add_argument("--trials", type=int, default=20, help="of each case on each problem")
    options, parallel = parser.parse_args(), Parallel(n_jobs=2)
    draws = [(problem, seed) for problem in SUITE for seed in range(options.trials)]
    for part in options.parts:
        if part == "time":
            timing(Bench(options.folder, options.released))
            continue
        if part == "uneven":
            sizes = [(rows, seed) for rows in (400, 1500) for seed in range(len(draws))]
            runs = pd.DataFrame(parallel(delayed(of_uneven_spread)(*size) for size in sizes))
            show(f"{part}: {len(draws)} trials of each size", runs.groupby("rows").mean())
            continue
        if part == "others":
            runs = parallel(delayed(of_others)(options.folder, p, ROWS[part], s) for p, s in draws)
            runs = pd.DataFrame([row for rows in runs for row in rows])
            show(
                f"{part}: {len(draws)} trials",
                runs.set_index("model").astype(float).groupby("model").mean(),
            )
            continue
        runs = pd.DataFrame(
            parallel(
                delayed(of_study)(options.folder, problem, ROWS[part], *case, seed)
                for case in CASES
                for problem, seed in draws
            )
        )
        by_case = runs.groupby(["family", "case"], sort=False).mean(numeric_only=True)
        show(f"{part}: {len(draws)} trials of each case", by_case)
        idle = runs[runs["case"].isin(SMOOTHNESS)].groupby(["family", "problem"], sort=False)
        show(f"{part}: features with no effect", idle.mean(numeric_only=True))


if __name__ == "__main__":
    main()
