"""Whether the answers of `gwrkit.inspection` hold, and what they cost.

Run it on an idle machine as ``python benchmarks/questions.py DATA_FOLDER``. The parts are:

districts    the intervals of mean slopes and responses, and of their differences, on known surfaces
approximate  those of mean slopes in 40 districts of 3,000 clustered rows, under that algorithm
risks        the probability that a relative risk exceeds 1.2, in simulated counts on real counties
time         slopes by district against ``conf_int()``, each in a new process, on 20,000 rows
"""

import argparse
import pickle
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.cluster import KMeans

from gwrkit import GWR, MGWR, PSDMGWR, AutoGWR, MixedGWR, VaryingCoefficients
from gwrkit.datasets import make_multiscale
from gwrkit.inspection import predictions, slopes
from made_up import field
from problems import SUITE
from sharpness import on_real_places, show
from workloads import clustered, zillow

MODELS = {
    "GWR": GWR,
    "MixedGWR": MixedGWR,
    "MGWR": MGWR,
    "PSDMGWR": PSDMGWR,
    "AutoGWR": AutoGWR,
    "VaryingCoefficients": VaryingCoefficients,
}
DISTRICTS, THRESHOLD, SURE, ROWS = 8, 1.2, 0.9, 20_000
APPROXIMATE_ROWS = 3000


def each(work, cases, names):
    runs = Parallel(n_jobs=2)(delayed(work)(*case) for case in cases)
    return pd.DataFrame(runs, pd.MultiIndex.from_tuples(cases, names=names))


def districts_of(places, count):
    return KMeans(count, n_init=1, random_state=0).fit_predict(places)


def held(found, truth):
    return np.mean((found.low <= truth) & (truth <= found.high))


def held_by_district(found, truth, district):
    """Return how often the means and their differences are held, and the intervals' widths."""
    means = np.bincount(district, truth) / np.bincount(district)
    earlier, later = np.triu_indices(len(means), 1)
    widths = np.mean(found.high - found.low) / np.mean(2 * 1.96 * found.std_error)
    return held(found, means), held(found.differences(), means[later] - means[earlier]), widths


def on_known_surfaces(folder, name, problem, seed):
    warnings.simplefilter("ignore")
    X, y, distance, coef = on_real_places(folder, problem, seed)
    model = MODELS[name](distance=distance).fit(X, y)
    district, found = districts_of(X[:, -2:], DISTRICTS), {}
    for j, kind in enumerate(["rough", "smooth", "constant"][: X.shape[1] - 2]):
        figures = held_by_district(slopes(model, X, j, by=district), coef[:, j + 1], district)
        found |= dict(zip([kind, f"{kind} pairs", f"{kind} width"], figures, strict=True))
    mean = coef[:, 0] + (coef[:, 1:] * X[:, :-2]).sum(axis=1)
    figures = held_by_district(predictions(model, X, by=district), mean, district)
    found |= dict(zip(["means", "means pairs", "means width"], figures, strict=True))
    return found | {"means at rows": held(predictions(model, X), mean)}


def districts(options):
    seeds = range(options.first, options.first + options.trials)
    cases = [
        (name, problem, seed) for name in options.models for problem in SUITE for seed in seeds
    ]
    runs = each(partial(on_known_surfaces, options.folder), cases, ["model", "problem", "seed"])
    show("The share that 95% intervals hold", runs.groupby("model", sort=False).mean().T)


def when_approximate(name, seed):
    data = make_multiscale(APPROXIMATE_ROWS, clustered=True, random_state=seed)
    model = MODELS[name](algorithm="approximate").fit(data.X, data.y)
    district = districts_of(data.X[:, -2:], 5 * DISTRICTS)
    figures = [
        held_by_district(slopes(model, data.X, j, by=district), data.coef[:, j + 1], district)
        for j in range(data.X.shape[1] - 2)
    ]
    names = ["districts", "pairs", "width"]
    return dict(zip(names, np.mean(figures, axis=0), strict=True)) | {
        f"x{j}": own[0] for j, own in enumerate(figures)
    }


def approximate(options):
    names = [name for name in options.models if name != "VaryingCoefficients"]
    cases = [
        (name, seed)
        for name in names
        for seed in range(options.first, options.first + options.trials)
    ]
    runs = each(when_approximate, cases, ["model", "seed"])
    show("The same under the approximate algorithm", runs.groupby("model", sort=False).mean())


def of_risks(name, kind, size, seed):
    """The risk has a feature, a field and, if it is ``patchy``, an effect of each county."""
    import geopandas
    import libpysal

    warnings.simplefilter("ignore")
    counties = geopandas.read_file(libpysal.examples.get_path("G_utm.shp"))
    rng, places = np.random.default_rng(seed), counties[["X", "Y"]].to_numpy(float)
    people = counties["TotPop90"].to_numpy(float)
    expected = size * people / np.median(people)
    x = 0.7 * field(places, 8, rng) + 0.7 * rng.normal(size=len(places))
    log_risk = 0.1 * x + 0.25 * field(places, 4, rng)
    log_risk += 0.15 * (kind == "patchy") * rng.normal(size=len(places))
    y = rng.poisson(expected * np.exp(log_risk)).astype(float)
    X = np.column_stack([x, expected, places])
    model = MODELS[name](family="poisson", exposure=1).fit(X, y)
    found = predictions(model, X, scale="relative_risk")
    truth = np.exp(log_risk) * expected.sum() / y.sum()
    sure, above = found.exceeds(THRESHOLD) > SURE, truth > THRESHOLD
    counts = {"flagged": sure.sum(), "right": (sure & above).sum(), "above": above.sum()}
    return counts | {"held": held(found, truth)}


def risks(options):
    seeds = range(options.first, options.first + 4 * options.trials)
    kinds = [(kind, size) for kind in ("smooth", "patchy") for size in (5, 50)]
    cases = [(name, *kind, seed) for name in options.models for kind in kinds for seed in seeds]
    runs = each(of_risks, cases, ["model", "risk", "median count", "seed"])
    means = runs.groupby(["model", "risk", "median count"], sort=False).mean()
    table = {
        "flagged that exceed": means["right"] / means["flagged"],
        "exceeding that are flagged": means["right"] / means["above"],
        "intervals hold": means["held"],
    }
    show(
        f"Counties with a probability over {SURE} of a risk above {THRESHOLD}", pd.DataFrame(table)
    )


def cost(stored, X, district):
    """Return the seconds and the added gigabytes of the slopes, or else of ``conf_int()``."""
    model = pickle.loads(stored)
    before, start = peak_gigabytes(), time.perf_counter()
    model.results_.conf_int() if district is None else slopes(model, X, 2, by=district)
    return time.perf_counter() - start, peak_gigabytes() - before


def peak_gigabytes():
    """Linux's count for this process, which unlike ``getrusage`` leaves out its parent's."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e6


def timing(options):
    rows = {}
    for data, (X, y) in {
        "Zillow": zillow(options.folder, ROWS),
        "clustered": clustered(ROWS),
    }.items():
        for name in options.models:
            stored, found = pickle.dumps(MODELS[name]().fit(X, y)), {}
            for count in (None, 10, 25, 70):
                district = count and districts_of(X[:, -2:], count)
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    found[count] = process.submit(cost, stored, X, district).result()
            seconds, memory = found.pop(None)
            ratios = {f"{count} districts": own[0] / seconds for count, own in found.items()}
            more = max(own[1] for own in found.values()) - memory
            rows[data, name] = {"conf_int, s": seconds, **ratios, "GB more": more}
    show("Slopes by district, over the time of conf_int()", pd.DataFrame(rows).T)


def main():
    parts = {"districts": districts, "approximate": approximate, "risks": risks, "time": timing}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="*", default=list(parts), choices=list(parts))
    parser.add_argument("--models", nargs="*", default=list(MODELS), choices=list(MODELS))
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options)


if __name__ == "__main__":
    main()
