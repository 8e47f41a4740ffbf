"""Simulations in which the true coefficients are known. The second term's is the named surface."""

import numpy as np
from scipy.spatial.distance import cdist

from gwrkit.datasets import make_multiscale

SURFACES = ("wave", "hill", "step", "random field", "clustered")


def random_field(places, rng, reach=0.15):
    covariance = np.exp(-cdist(places, places, "sqeuclidean") / (2 * reach**2))
    return np.linalg.cholesky(covariance + 1e-8 * np.eye(len(places))) @ rng.normal(
        size=len(places)
    )


def simulate(surface, seed, n=400, noise=1.0):
    """Return the table, the response and the coefficients: a plane, the surface and a constant."""
    rng = np.random.default_rng(seed)
    places = make_multiscale(n, clustered=surface == "clustered", random_state=rng).X[:, -2:]
    u, v = places.T
    varying = {
        "wave": lambda: np.sin(2 * np.pi * u),
        "hill": lambda: 3 * np.exp(-((u - 0.5) ** 2 + (v - 0.5) ** 2) / 0.08),
        "step": lambda: 2.0 * (u + 0.3 * v > 0.65),
        "random field": lambda: random_field(places, rng),
        "clustered": lambda: 2 * np.sin(2 * np.pi * u) * np.sin(2 * np.pi * v),
    }[surface]()
    coef = np.column_stack([1 + u - v, varying, np.full(n, 0.5)])
    features = rng.normal(size=(n, 2))
    y = coef[:, 0] + (coef[:, 1:] * features).sum(axis=1) + noise * rng.normal(size=n)
    return np.column_stack([features, places]), y, coef
