"""Fixed effects, clustered errors and intervals on simulated panels, and what they cost.

Run it on an idle machine as ``python benchmarks/panels.py DATA_FOLDER --released SRC``, where SRC
is the ``src`` folder of an earlier version. The parts are:

quality   panels of 50 places and 10 periods, with an effect of each place
counties  prediction intervals in California's counties, with whole counties left out
time      1,000 places and 100 periods against 1,000 rows, and a search in space and time
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from sklearn.model_selection import GroupKFold

from gwrkit import GWR, AutoGWR, FlexibleBandwidthGWR
from speed import Bench, show
from workloads import panel

PARTS = ["quality", "counties", "time"]
COUNTY_FEATURES = ["co2_mean", "pop_density", "summer_tmmx", "winter_rmax"]
PLACES, PERIODS, NEW_PLACES = 50, 10, 100
UV = ["u", "v"]
MODELS = {"GWR": GWR, "multiscale": FlexibleBandwidthGWR}
#: The columns of a panel that name the place and the period.
PLACE, PERIOD = 5, 6
#: The correlation from one period to the next, in the panels whose noise and features persist.
PERSISTENCE = 0.8


def table(seed, places=PLACES):
    X, y = panel(places, PERIODS, seed)
    return pd.DataFrame(X[:, :PERIOD], columns=["a", "b", "still", *UV, "place"]), y


def persistent(seed):
    """Return a panel in which b and the noise each follow their own past."""
    X, y = table(seed)
    shocks = np.random.default_rng([1, seed]).normal(size=(2, PLACES, 5 * PERIODS))
    series = lfilter([np.sqrt(1 - PERSISTENCE**2)], [1, -PERSISTENCE], shocks)
    b, noise = series[:, :, -PERIODS:].reshape(2, -1)
    return X.assign(b=b), y + X.b - b + noise


def error(model, X):
    return np.mean(np.square(model.coef_[:, :2] - np.column_stack([1 + 2 * X.u, -1 + 0 * X.u])))


def of_slopes(seed):
    X, y = table(seed)
    by_hand = X.drop(columns="place")
    by_hand[["a", "b", "still"]] -= X.groupby("place")[["a", "b", "still"]].transform("mean")
    within = y - pd.Series(y).groupby(X.place).transform("mean")
    for name, make in MODELS.items():
        models = {
            "demeaned by hand": make(coords=UV, fit_intercept=False).fit(by_hand, within),
            "absorb": make(coords=UV, absorb="place").fit(X, y),
            "absorb and cluster": make(coords=UV, absorb="place", cluster="place").fit(X, y),
            "neither": make(coords=UV).fit(X.drop(columns="place"), y),
        }
        for setting, model in models.items():
            yield "mean squared error of the slopes", name, setting, error(model, X)


def of_intervals(seed):
    cases = {
        "absorb and cluster": (table(seed), {"absorb": "place", "cluster": "place"}),
        "cluster": (table(seed), {"cluster": "place"}),
        "persistent, absorb": (persistent(seed), {"absorb": "place"}),
        "persistent, both": (persistent(seed), {"absorb": "place", "cluster": "place"}),
    }
    for name, make in MODELS.items():
        for setting, (data, groups) in cases.items():
            results = make(coords=UV, **groups).fit(*data).results_
            for method in ("classical", "corrected"):
                low, high = results.conf_int(method=method)[:, 2].T
                held = np.mean((low < -1) & (high > -1))
                yield f"{method} 95% intervals of b that hold -1", name, setting, held


def of_study(seed):
    X, y = table(seed)
    studies = {
        "neither": AutoGWR(UV).fit(X.drop(columns="place"), y),
        "absorb": AutoGWR(UV, absorb="place").fit(X, y),
    }
    for setting, study in studies.items():
        found = study.findings_
        yield "findings", "a varies", setting, found["a"].effect == "varies"
        yield "findings", "b is constant", setting, found["b"].effect == "constant"
        yield "findings", "still has an effect", setting, found["still"].effect != "none"


def of_new_places(seed):
    X, y = table(seed, PLACES + NEW_PLACES)
    seen = (X.place < PLACES).to_numpy()
    settings = {"neither": {}, "absorb": {"absorb": "place"}, "cluster": {"cluster": "place"}}
    for name, make in (MODELS | {"AutoGWR": AutoGWR}).items():
        for setting, groups in settings.items():
            own = X if groups else X.drop(columns="place")
            model = make(coords=UV, **groups).fit(own[seen], y[seen])
            low, high = model.predict_interval(own[~seen]).T
            held = np.mean((low <= y[~seen]) & (y[~seen] <= high))
            yield "90% prediction intervals at new places", name, setting, held


def trial(seed):
    warnings.simplefilter("ignore")
    return [
        row for part in (of_slopes, of_intervals, of_study, of_new_places) for row in part(seed)
    ]


def quality(trials):
    runs = Parallel(n_jobs=2)(delayed(trial)(seed) for seed in range(trials))
    rows = pd.DataFrame([row for run in runs for row in run], columns=["what", "", "with", "value"])
    for what, own in rows.astype({"value": float}).groupby("what", sort=False):
        means = own.pivot_table("value", "", "with", sort=False)
        if what.startswith("mean squared"):
            what, means = f"root {what}", np.sqrt(means)
        print(f"\n{what}, in {trials} panels\n{means.round(3).to_string()}", flush=True)


def timing(bench):
    settings = {
        "effects of the places": {"absorb": [PLACE]},
        "and of the periods": {"absorb": [PLACE, PERIOD]},
        "and clusters": {"absorb": [PLACE, PERIOD], "cluster": PLACE},
    }
    for model in ("gwr", "flexible"):
        print(f"{model}: 1,000 places, seen once")
        show(once := bench.run("gwrkit", model, "panel", 1000, periods=1))
        for name, groups in settings.items():
            print(f"{model}: 100 periods, {name}")
            run = bench.run("gwrkit", model, "panel", 100_000, periods=100, **groups)
            show(run, once)
            print(f"    the fit alone: {run['steps'][0] / once['steps'][0]:.1f} times")
    for model, adaptive in (("gwr", True), ("gwr", False), ("flexible", True), ("flexible", False)):
        print(f"{model} in space and time, adaptive={adaptive}: 124 places, 30 periods")
        job, settings = (model, "panel", 124 * 30), {"periods": 30, "adaptive": adaptive}
        show(ours := bench.run("gwrkit", *job, space_time=True, **settings))
        if bench.released:
            show(bench.run("released", *job, space_time=True, **settings), ours)


def counties(folder):
    """Print how often the 90% intervals hold in counties that were left out."""
    warnings.simplefilter("ignore")
    frame = pd.read_csv(Path(folder) / "california" / "counties.csv.gz")
    where, y = {"coords": ["long", "lat"], "distance": "great_circle"}, frame["pm25"].to_numpy()
    both = {"absorb": ["GEOID", "year"]}
    for name, make in (MODELS | {"AutoGWR": AutoGWR}).items():
        for setting, groups in {"neither": {}, "absorb": both}.items():
            X, held = frame[COUNTY_FEATURES + where["coords"] + groups.get("absorb", [])], []
            for seen, new in GroupKFold(10).split(X, groups=frame["GEOID"]):
                model = make(**where, **groups).fit(X.iloc[seen], y[seen])
                low, high = model.predict_interval(X.iloc[new]).T
                held += list((low <= y[new]) & (y[new] <= high))
            print(f"{name}, {setting}: {np.mean(held):.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--released")
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    if "quality" in options.parts:
        quality(options.trials)
    if "counties" in options.parts:
        counties(options.folder)
    if "time" in options.parts:
        timing(Bench(options.folder, options.released))


if __name__ == "__main__":
    main()
