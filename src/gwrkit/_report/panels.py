"""The coefficients of a fit as the panels of a map."""

from collections.abc import Iterable

import numpy as np

from gwrkit._report.colours import Panel
from gwrkit.families import Binomial, Poisson
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import UserRows


def coefficient_panels(
    rows: UserRows, terms: Iterable[int], alpha: float | None, method: str
) -> list[Panel]:
    """Return a map of each coefficient. One that spans less than its error hardly varies."""
    names = rows.fitted.problem.names
    significant = None if alpha is None else rows.significant(alpha, method)
    noise = np.median(rows.std_errors, axis=0)
    if rows.fitted.problem.intercept and (spatial := with_field(rows.fitted)):
        noise[0] = spatial.typical_error
    return [
        Panel(
            names[j],
            rows.coef[:, j],
            coefficient_unit(rows.fitted, j),
            None if significant is None else significant[:, j],
            "not significant",
            noise=float(noise[j]),
            term=names[j],
        )
        for j in terms
    ]


def predictor_name(fitted: Fitted) -> str:
    """Return what the terms add up to."""
    family = fitted.problem.family
    if isinstance(family, Poisson | Binomial):
        return "log mean" if isinstance(family, Poisson) else "log-odds"
    return fitted.response_name if fitted.problem.gaussian else "linear predictor"


def coefficient_unit(fitted: Fitted, j: int) -> str:
    """Return what a coefficient is measured in."""
    problem, scale = fitted.problem, predictor_name(fitted)
    if j < problem.intercept:
        return scale
    is_level = problem.terms.columns[j] != problem.names[j]
    return f"difference in {scale}" if is_level else f"{scale} per unit of {problem.names[j]}"
