"""The bandwidths that the data cannot tell from the best, by Akaike weights (Li et al., 2020)."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from gwrkit.bandwidth._base import BandwidthProfile
from gwrkit.bandwidth._criteria import aic_unit

#: The profile is filled in at this many points between each two bandwidths that were scored.
_BETWEEN = 64


def akaike_interval(
    profile: BandwidthProfile, chosen: float, adaptive: bool, n: int, level: float
) -> tuple[float, float]:
    """Return the range of the likeliest bandwidths that together hold ``level`` of the weight.

    A bandwidth has the weight ``exp(-ΔAIC / 2)``. A search scores them unevenly, so each also
    counts for the stretch that it stands for: in neighbours, or for a radius, which has no natural
    upper end, in its logarithm.
    """
    usable = np.isfinite(profile.scores)
    tried, scores = profile.bandwidths[usable], profile.scores[usable]
    if len(tried) < 2:
        return (chosen, chosen) if len(tried) else (np.nan, np.nan)
    fine = np.geomspace(tried[:-1], tried[1:], _BETWEEN)
    fine = np.unique(np.round(fine) if adaptive else fine)
    above_best = (scores - scores.min()) / aic_unit(profile.criterion, scores.min(), n)
    excess = PchipInterpolator(np.log(tried), above_best)(np.log(fine))
    weights = np.exp(-excess / 2) * np.gradient(fine if adaptive else np.log(fine))
    order = np.argsort(excess, kind="stable")
    held = np.cumsum(weights[order]) / weights.sum()
    kept = np.append(fine[order[: np.searchsorted(held, level) + 1]], chosen)
    return float(kept.min()), float(kept.max())
