"""Look for cliffs: neighbouring jobs whose times differ by more than three times.

A job is a whole study: the search and fit, ``summary()`` and ``conf_int()``. Two jobs are
neighbours if they differ in one setting, or by one step of rows or of terms. Run it on an idle
machine as ``python benchmarks/cliffs.py``. It takes about six minutes.
"""

import argparse
import time
import warnings
from functools import cache
from itertools import pairwise

import numpy as np

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.distances import Anisotropic, SpaceTime
from workloads import clustered

CLIFF = 3
#: Shorter jobs are taken to be this many seconds, since nobody waits for them.
NOTICED = 0.5
MODELS = {"GWR": GWR, "Mixed": MixedGWR, "Multiscale": FlexibleBandwidthGWR}
#: The steps are at most 1.7 times, and have one each side of where ``algorithm="auto"`` changes.
ROWS = (450, 750, 1000, 1001, 1200, 2000, 3000, 3001, 5000, 5001, 8000, 13_000)
FEATURES = (2, 4, 6, 9, 13)
#: The rows at which the terms and the settings are varied.
USUAL_ROWS = (2000, 6000)
SETTINGS = {
    "Poisson": {"family": "poisson"},
    "binomial": {"family": "binomial"},
    "negative binomial": {"family": "negative_binomial"},
    "great circle": {"distance": "great_circle"},
    "Manhattan": {"distance": "manhattan"},
    "anisotropic": {"distance": Anisotropic()},
    "space and time": {"distance": SpaceTime(scale=0.5), "coords": [-3, -2, -1]},
    "Gaussian kernel": {"kernel": "gaussian"},
    "fixed radius": {"adaptive": False},
    "given bandwidth": {"bandwidth": 200},
    "leave-one-out": {"bandwidth": "cv"},
    "pooled": {"pooling": "auto"},
    "robust": {"robust": True},
    "robust errors": {"cov_type": "robust"},
}


def table(rows, features, settings):
    """Return clustered rows. Features beyond the simulation's four are noise."""
    X, y = clustered(
        rows, settings.get("family", "gaussian").replace("negative_binomial", "poisson")
    )
    rng = np.random.default_rng(0)
    columns = np.column_stack([X[:, :-2], rng.normal(size=(rows, features))])[:, :features]
    times = rng.uniform(size=(rows, len(settings.get("coords", "uv")) - 2))
    return np.column_stack([columns, X[:, -2:], times]), y


@cache
def seconds(model, rows, features=4, setting=None):
    settings = SETTINGS.get(setting, {})
    X, y = table(rows, features, settings)
    own = {"global_terms": ["x1"]} if model == "Mixed" else {}
    start = time.perf_counter()
    results = MODELS[model](n_jobs=2, **own, **settings).fit(X, y).results_
    results.summary()
    results.conf_int()
    return time.perf_counter() - start


def neighbours(model, usual_rows):
    for few, more in pairwise(ROWS):
        yield (model, few), (model, more)
    for rows in usual_rows:
        for few, more in pairwise(FEATURES):
            yield (model, rows, few), (model, rows, more)
        for setting in SETTINGS:
            yield (model, rows, 4), (model, rows, 4, setting)


def describe(model, rows, features=4, setting=None):
    return f"{model}, {rows:,} rows, {features} features" + f", {setting}" * bool(setting)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--rows", nargs="+", type=int, default=USUAL_ROWS)
    parser.add_argument("--all", action="store_true", help="print every pair")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    for model in asked.models:
        for pair in neighbours(model, asked.rows):
            first, second = (seconds(*job) for job in pair)
            ratio = max(second, NOTICED) / max(first, NOTICED)
            if asked.all or not 1 / CLIFF <= ratio <= CLIFF:
                jobs = f"{describe(*pair[1])} ({second:.1f} s) over {describe(*pair[0])}"
                print(f"{ratio:.1f}: {jobs} ({first:.1f} s)", flush=True)


if __name__ == "__main__":
    main()
