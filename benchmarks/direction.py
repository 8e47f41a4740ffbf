"""How well ``Anisotropic()`` finds a direction, what that gains, and what it costs.

One coefficient is a wave or a ridge that runs in an oblique direction. The other surfaces have no
direction, to show how often one is found that is not there. Run it as
``python benchmarks/direction.py --seeds 5``, and add ``--times 400 20000`` for the cost.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone

from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR
from gwrkit.distances import Anisotropic

MODELS = [GWR(), FlexibleBandwidthGWR(), PSDMGWR()]
ROWS, NOISE = 400, 0.5
# In degrees. None is among the directions that the search starts from.
DIRECTIONS = (20, 47, 105, 142)
# The coefficient of x0, from the position along and across the direction.
SURFACES = {
    "wave": lambda along, across: np.sin(2 * np.pi * across),
    "faint wave": lambda along, across: 0.3 * np.sin(2 * np.pi * across),
    "ridge": lambda along, across: 2 * np.exp(-((along / 3) ** 2 + across**2) / 0.03),
    "hill": lambda along, across: 2 * np.exp(-(along**2 + across**2) / 0.08),
    "egg box": lambda along, across: np.cos(2 * np.pi * along) + np.cos(2 * np.pi * across),
    "constant": lambda along, across: 0 * along,
}
DIRECTED = ("wave", "faint wave", "ridge")


def simulate(surface, degrees, seed, n=ROWS):
    """The coefficient of x0 follows the surface; the intercept and that of x1 are constant."""
    rng = np.random.default_rng([seed, degrees])
    places, features = rng.uniform(-0.5, 0.5, size=(n, 2)), rng.normal(size=(n, 2))
    turned = places @ [1, 1j] * np.exp(-1j * np.radians(degrees))
    varying = 1 + SURFACES[surface](turned.real, turned.imag)
    coef = np.column_stack([np.ones(n), varying, np.full(n, 0.5)])
    y = coef[:, 0] + (coef[:, 1:] * features).sum(axis=1) + NOISE * rng.normal(size=n)
    return np.column_stack([features, places]), y, coef


def one_run(model, surface, degrees, seed):
    X, y, coef = simulate(surface, degrees, seed)
    plain, directed = (
        clone(model).set_params(distance=distance).fit(X, y)
        for distance in ("euclidean", Anisotropic())
    )
    chosen = directed.distance_[1] if isinstance(directed.distance_, list) else directed.distance_
    errors = [np.sqrt(np.mean((m.results_.params - coef) ** 2)) for m in (plain, directed)]
    miss = abs((np.degrees(chosen.angle) - degrees + 90) % 180 - 90)
    return {
        "surface": surface,
        "model": type(model).__name__,
        "ratio": chosen.ratio,
        "miss": miss if surface in DIRECTED and chosen.ratio > 1 else np.nan,
        "euclidean": errors[0],
        "anisotropic": errors[1],
        "lower": errors[1] < errors[0] * (1 - 1e-6),
    }


def accuracy(surface, seeds):
    runs = [
        one_run(model, surface, degrees, seed)
        for model in MODELS
        for degrees in DIRECTIONS
        for seed in range(seeds)
    ]
    columns = {
        "runs": ("ratio", "size"),
        "ratio 1": ("ratio", lambda ratios: (ratios == 1).sum()),
        "median ratio": ("ratio", "median"),
        "median miss": ("miss", "median"),
        "worst miss": ("miss", "max"),
        "RMSE, Euclidean": ("euclidean", "mean"),
        "RMSE, Anisotropic": ("anisotropic", "mean"),
        "lower": ("lower", "sum"),
    }
    return pd.DataFrame(runs).groupby(["surface", "model"], sort=False).agg(**columns)


def seconds(model, distance, X, y):
    """Return the least processor time of a few fits, or that of one if it is long."""
    times = []
    while len(times) < 5 and sum(times) < 2:
        start = time.process_time()
        clone(model).set_params(distance=distance).fit(X, y)
        times.append(time.process_time() - start)
    return min(times)


def cost(n, models):
    X, y, _ = simulate("wave", DIRECTIONS[0], 0, n)
    angle, rows = np.radians(DIRECTIONS[0]), {}
    distances = {
        "ratio 4": Anisotropic(4, angle),
        "ratio 16": Anisotropic(16, angle),
        "auto": Anisotropic(),
    }
    for model in models:
        plain = seconds(model, "euclidean", X, y)
        ratios = {name: seconds(model, one, X, y) / plain for name, one in distances.items()}
        rows[f"{type(model).__name__}, {n} rows"] = {"Euclidean, s": plain} | ratios
    return pd.DataFrame(rows).T


def main():
    names = [type(model).__name__ for model in MODELS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--surfaces", nargs="*", default=list(SURFACES), choices=list(SURFACES))
    parser.add_argument("--times", nargs="+", type=int, default=[], metavar="ROWS")
    parser.add_argument("--timed", nargs="+", default=names, choices=names)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for surface in options.surfaces:
        print(accuracy(surface, options.seeds).round(3).to_string(), flush=True)
    timed = [model for model in MODELS if type(model).__name__ in options.timed]
    for n in options.times:
        print(cost(n, timed).round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
