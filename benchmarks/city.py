"""Seeded sales along London's roads, and in space and time. Each has four features."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from gwrkit.datasets import make_multiscale


def london_roads(folder):
    """Return the raw lines, and their speeds in miles an hour."""
    roads = pd.read_csv(Path(folder) / "london" / "roads.csv.gz")
    return shapely.from_wkt(roads["wkt"]), roads["speed_mph"].to_numpy()


def sales(lines, rows, seed=0):
    """Return the table and the response. The coefficients range from 5 km waves to a constant."""
    rng, lengths = np.random.default_rng(seed), shapely.length(lines)
    chosen = lines[rng.choice(len(lines), rows, p=lengths / lengths.sum())]
    on_road = shapely.line_interpolate_point(chosen, rng.uniform(size=rows), normalized=True)
    places = shapely.get_coordinates(on_road) + rng.normal(0, 10, (rows, 2))
    u, v = 2 * np.pi * (places - places.min(axis=0)).T / 1000
    coef = np.column_stack([np.sin(u / 5) * np.sin(v / 5), np.cos(u / 15), v / 300, np.ones(rows)])
    features = rng.normal(size=(rows, 4))
    y = 1 + np.sin(v / 30) + (coef * features).sum(axis=1) + rng.normal(size=rows)
    return np.column_stack([features, places]), y


def sales_in_time(rows, seed=0):
    """Return clustered sales over ten years, in which one coefficient follows a cycle of five."""
    data, rng = (
        make_multiscale(rows, clustered=True, random_state=seed),
        np.random.default_rng(seed),
    )
    days = rng.uniform(0, 3650, rows)
    X = np.column_stack([data.X[:, :-2], 50_000 * data.X[:, -2:], days])
    return X, data.y + 0.5 * np.sin(2 * np.pi * days / 1825) * X[:, 1]
