"""The sentences with which a summary says what is doubtful."""

from collections.abc import Iterator

import numpy as np

from gwrkit._report.reach import spans_all
from gwrkit._report.wording import named, number
from gwrkit._support.messages import counted, quoted
from gwrkit.core.fitting import Block, show_bandwidth
from gwrkit.inference._collinearity import HIGH_VIF, collinear_shares
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._misfit import (
    describe_overdispersion,
    missing_curves,
    overdispersion,
    residual_correlation,
)

#: Below about this many clusters, tests reject too often.
_FEW_CLUSTERS = 20
#: Collinearity is worth a word if it is high at this share of the places.
_MANY_PLACES = 0.05
#: A kernel holds a handful of rows if it has no more than this, or than this for each unknown.
_HANDFUL, _FOR_EACH_UNKNOWN = 10, 3
#: A bandwidth is hardly known if the ends of its interval differ by this factor.
_VAGUE = 20
#: The rows at which the neighbours within a radius are counted.
_SAMPLE = 64


def doubts(fitted: Fitted) -> list[str]:
    """Return a paragraph for each clear sign that the model should not be taken at its word."""
    return [*_of_errors(fitted), *_of_terms(fitted), *_of_bandwidths(fitted)]


def _of_errors(fitted: Fitted) -> Iterator[str]:
    problem = fitted.problem
    allowed_for = problem.clusters is not None or problem.factors or with_field(fitted)
    if not allowed_for and (places := fitted.repeats):
        yield (
            f"The {problem.n} rows repeat only {places.n} places, but the model takes each row's "
            "error to be independent. If the rows of a place have anything in common, its standard "
            "errors are too small and its bandwidths too narrow. Name the column of the places in "
            'absorb, for fixed effects, or in cluster, or fit it with errors="spatial".'
        )
    if (clusters := problem.clustering) and clusters.n < _FEW_CLUSTERS:
        yield (
            f"There are only {clusters.n} clusters. Standard errors from so few are noisy, and "
            "tend to be too small. Cluster by smaller groups if their errors are independent."
        )
    if with_field(fitted):
        return
    if correlation := residual_correlation(fitted):
        yield (
            f"The residuals of nearby rows are correlated ({correlation:.2f}), but the model takes "
            "its errors to be independent. So its standard errors and p-values are too small: an "
            "effect can look significant, or seem to vary, when it is not there. Fit it with "
            'errors="spatial", or use AutoGWR.'
        )
    if ratio := overdispersion(problem, fitted.mu, fitted.leverage):
        yield describe_overdispersion(ratio)


def _of_terms(fitted: Fitted) -> Iterator[str]:
    if names := [fitted.problem.names[j] for j in missing_curves(fitted)]:
        yield (
            f"The residuals follow a curve in {quoted(names)}. A straight slope reads a curve as "
            "an effect that varies across the map, so the p-values of that variation are too "
            'small. Fit it with curves="auto", or use AutoGWR.'
        )
    shares = collinear_shares(fitted)
    if terms := [j for j in fitted.solution.local_terms if shares[j] >= _MANY_PLACES]:
        harm = "Such coefficients are unstable, and their maps can mirror each other."
        if any(fitted.solution.term_blocks[j].is_pooled for j in terms):
            harm = "The coefficients there come mostly from the wider fits of the pooling."
        yield (
            f"There is local collinearity in {named(fitted.problem.names[j] for j in terms)}: the "
            f"variance inflation factor is above {HIGH_VIF} at up to {shares[terms].max():.0%} of "
            f"the places. {harm} Drop or combine some features, or make them global. "
            "results_.local_collinearity() says where it is."
        )
    if stalled := int(fitted.solution.stalled.sum()):
        yield (
            f"The fit did not converge at {counted(stalled, 'place')}, where the counts are all "
            "zero or a feature separates the classes. The estimates there are unreliable."
        )


def _of_bandwidths(fitted: Fitted) -> Iterator[str]:
    intervals = fitted.bandwidth_intervals(0.95)
    for block in fitted.solution.local_blocks:
        j = block.terms[0]
        whose = f" of {fitted.problem.names[j]!r}" * fitted.by_term
        width = show_bandwidth(block.width, block.adaptive)
        found = [
            _handful(fitted, block),
            _at_limit(fitted, j, block.width),
            "" if spans_all(fitted, j) else _vague(*intervals[j]),
        ]
        if any(found):
            yield " ".join([f"The bandwidth{whose}, {width}, needs care.", *filter(None, found)])


def _handful(fitted: Fitted, block: Block) -> str:
    with fitted.running():
        smoother, rows = fitted.working.problem.smoother(block), block.width
        if not block.adaptive:
            points = smoother.places.coords[:: -(-fitted.problem.n // _SAMPLE)]
            radius = block.width * max(smoother.breadth, 1.0)
            rows = float(np.median(smoother.places.counts_within(points, radius)))
        unknowns = len(block.terms) * smoother.unknowns * block.kernel.compact
    if rows > max(_HANDFUL, _FOR_EACH_UNKNOWN * unknowns):
        return ""
    if block.is_pooled:
        return (
            "Its kernel holds only a handful of neighbours, so the fits lean mostly on the wider "
            "ones that they are pooled with, and it is not the scale at which the effects vary."
        )
    return (
        "Its kernel holds only a handful of neighbours, so the estimates follow single rows, and "
        "much of the pattern on their maps can be noise or correlated errors."
    )


def _at_limit(fitted: Fitted, j: int, width: float) -> str:
    if not fitted.profiles or (profile := fitted.profiles[j]) is None:
        return ""
    usable = profile.bandwidths[np.isfinite(profile.scores)]
    if len(usable) < 2 or usable.min() < width < usable.max():
        return ""
    if width <= usable.min():
        return "It is at the lower limit of what the search could try, so the best may be narrower."
    if not fitted.problem.smoother(fitted.solution.term_blocks[j]).spans_all(width):
        return "It is at the upper limit of the search, so the best may be wider."
    # That is how a multiscale model says that a term is global.
    return "" if fitted.by_term else "It is at its upper limit, where a kernel spans all the rows."


def _vague(low: float, high: float) -> str:
    if not high > _VAGUE * low:
        return ""
    return f"The data hardly decide it: any from {number(low)} to {number(high)} fits as well."
