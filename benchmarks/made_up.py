"""Made-up features for real tables, with or without a planted effect."""

import numpy as np

#: The share of a feature's variance that is a smooth field.
SMOOTHNESS = {"smooth": 0.9, "rough": 0.5, "noise": 0.0}
_WAVES = 60


def standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def field(places, frequency, rng):
    """Return a random surface, on a map whose middle 90% spans 1."""
    low, high = np.quantile(places, [0.05, 0.95], axis=0)
    phases = (places - low) / (high - low).max() @ rng.normal(0, frequency, (2, _WAVES))
    return standardised(np.cos(phases + rng.uniform(0, 2 * np.pi, _WAVES)).sum(axis=1))


def feature(places, kind, rng):
    share = SMOOTHNESS[kind]
    return share**0.5 * field(places, 8, rng) + (1 - share) ** 0.5 * rng.normal(size=len(places))


def with_made_up(X, y, case, rng, family="gaussian"):
    """Put a made-up feature first in a table that ends with its coordinates.

    ``case`` is a kind of feature that has no effect, or ``"varying"`` or ``"curve"``. Labels say
    whether y is above its median. Counts have a mean of about 5, whose log follows y.
    """
    places, y = X[:, -2:], standardised(y)
    x = feature(places, case if case in SMOOTHNESS else "rough", rng)
    if case == "varying":
        y = y + 0.3 * field(places, 3, rng) * x
    elif case == "curve":
        y = y + 0.3 * np.tanh(2 * x) + 0.15 * x**2
    if family == "binomial":
        y = (y > np.median(y)).astype(float)
    elif family == "poisson":
        y = rng.poisson(np.exp(1.5 + 0.5 * np.clip(y, -3, 3))).astype(float)
    return np.column_stack([x, X]), y
