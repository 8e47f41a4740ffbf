"""Answers to questions about a fitted model, each with its interval.

`slopes`, `comparisons` and `predictions` take any of the regression estimators and a table in the
user's own columns, and return `Estimates` for each row or averaged by group. `contributions` splits
a prediction into its parts.
"""

from gwrkit.inspection._contributions import Contributions, contributions
from gwrkit.inspection._estimates import Estimates
from gwrkit.inspection._questions import comparisons, predictions, slopes

__all__ = ["Contributions", "Estimates", "comparisons", "contributions", "predictions", "slopes"]
