"""The coefficients of a fit as the panels of a map."""

from collections.abc import Iterable

import numpy as np

from gwrkit._report.colours import Panel
from gwrkit.families import Binomial, Poisson
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import UserRows


def coefficient_panels(
    rows: UserRows, terms: Iterable[int], alpha: float | None, method: str
) -> list[Panel]:
    """Return a map of each coefficient. One that spans less than its error hardly varies."""
    names = rows.fitted.problem.names
    significant = None if alpha is None else rows.significant(alpha, method)
    return [
        Panel(
            names[j],
            rows.coef[:, j],
            coefficient_unit(rows.fitted, j),
            None if significant is None else significant[:, j],
            "not significant",
            noise=float(np.median(rows.std_errors[:, j])),
            term=names[j],
        )
        for j in terms
    ]


def coefficient_unit(fitted: Fitted, j: int) -> str:
    """Return what a coefficient is measured in."""
    problem = fitted.problem
    scale = fitted.response_name if problem.gaussian else "linear predictor"
    if isinstance(problem.family, Poisson | Binomial):
        scale = "log mean" if isinstance(problem.family, Poisson) else "log-odds"
    if j < problem.intercept:
        return scale
    is_level = problem.terms.columns[j] != problem.names[j]
    return f"difference in {scale}" if is_level else f"{scale} per unit of {problem.names[j]}"
