"""The sentences with which a summary says what its p-values leave out."""

from gwrkit._support.messages import quoted
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._misfit import missing_curves, residual_correlation


def doubts(fitted: Fitted) -> list[str]:
    """Return a paragraph for each clear sign that the model is missing something."""
    found = []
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
