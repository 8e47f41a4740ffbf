"""The sentences with which a summary says what its p-values leave out."""

from gwrkit._support.messages import quoted
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._misfit import missing_curves, residual_correlation

#: Below about this many clusters, tests reject too often.
_FEW_CLUSTERS = 20


def doubts(fitted: Fitted) -> list[str]:
    """Return a paragraph for each clear sign that the model is missing something."""
    found, problem = [], fitted.problem
    allowed_for = problem.clusters is not None or problem.factors or with_field(fitted)
    if not allowed_for and (places := fitted.repeats):
        found.append(
            f"The {problem.n} rows repeat only {places.n} places, but the model takes each row's "
            "error to be independent. If the rows of a place have anything in common, its standard "
            "errors are too small and its bandwidths too narrow. Name the column of the places in "
            'absorb, for fixed effects, or in cluster, or fit it with errors="spatial".'
        )
    if (clusters := problem.clustering) and clusters.n < _FEW_CLUSTERS:
        found.append(
            f"There are only {clusters.n} clusters. Standard errors from so few are noisy, and "
            "tend to be too small. Cluster by smaller groups if their errors are independent."
        )
    if with_field(fitted) is None and (correlation := residual_correlation(fitted)):
        found.append(
            f"The residuals of nearby rows are correlated ({correlation:.2f}), but the model takes "
            "its errors to be independent. So its standard errors and p-values are too small: an "
            "effect can look significant, or seem to vary, when it is not there. Fit it with "
            'errors="spatial", or use AutoGWR.'
        )
    if names := [fitted.problem.names[j] for j in missing_curves(fitted)]:
        found.append(
            f"The residuals follow a curve in {quoted(names)}. A straight slope reads a curve as "
            "an effect that varies across the map, so the p-values of that variation are too "
            'small. Fit it with curves="auto", or use AutoGWR.'
        )
    return found
