"""Real problems for held-out tests. Each has its features and then two coordinates."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Problem(NamedTuple):
    file: str
    response: str
    features: str
    coords: str
    logged: str = ""
    distance: str = "euclidean"


KING = Problem(
    "king_county/sales.csv.gz",
    "price",
    "sqft_living sqft_lot grade yr_built",
    "long lat",
    "price sqft_living sqft_lot",
    "great_circle",
)
SUITE = {
    "London": Problem("london/houses.csv", "PURCHASE", "FLOORSZ BATH2 PROF", "X Y"),
    "Zillow": Problem("zillow/zillow_50k.csv.gz", "value", "nbaths nbeds area age", "utmX utmY"),
    "Lucas": Problem(
        "lucas/sales.csv.gz", "price", "TLA lotsize yrbuilt baths", "x y", "price TLA lotsize"
    ),
    "King": KING,
    "Turnout": Problem(
        "turnout/counties.csv",
        "pc_turnout",
        "pc_college pc_homeownership pc_income",
        "long lat",
        distance="great_circle",
    ),
    "Dublin": Problem("dublin/voters.csv", "GenEl2004", "DiffAdd LARent Unempl Age25_44", "X Y"),
}
PROBLEMS = SUITE | {"King, rare": KING._replace(features=f"{KING.features} waterfront view")}


@cache
def read(path):
    return pd.read_csv(path)


def load(folder, name, rows=None, seed=0):
    """Return the table, the response and the distance, for at most ``rows`` rows at random."""
    problem = PROBLEMS[name]
    frame = read(Path(folder) / problem.file)
    if rows is not None and len(frame) > rows:
        frame = frame.sample(rows, random_state=seed)
    frame = frame.assign(**{column: np.log(frame[column]) for column in problem.logged.split()})
    if "view" in problem.features:
        frame["view"] = frame["view"] > 0
    X = frame[f"{problem.features} {problem.coords}".split()].to_numpy(float)
    return X, frame[problem.response].to_numpy(float), problem.distance
