"""Which of a model's effects vary, which are curved, and how large the others are."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gwrkit._report.colours import is_constant
from gwrkit._report.findings import Finding
from gwrkit._report.panels import at_means_note, coefficient_panels, shown_estimates
from gwrkit._report.wording import number
from gwrkit._support.typing import Array
from gwrkit.estimators._results import Results
from gwrkit.inference._fitted import Fitted

#: The kinds of step over which an effect is taken.
_DEVIATION = "one standard deviation (SD) more"
_LEVEL = "a level against its reference"
_INDICATOR = "a change from 0 to 1"


class Effect(NamedTuple):
    """A term's one coefficient, in the units of the data, with the ends of its interval."""

    term: str
    estimate: float
    lower: float
    upper: float
    step: float  # the change in the term over which its effect is drawn
    kind: str  # of that step
    step_text: str
    note: str  # where the coefficient holds


class Sorted(NamedTuple):
    """A term may both vary and be curved. One that does neither has an `Effect`."""

    varying: list[int]
    curved: list[int]
    effects: list[Effect]
    heading: str  # what all those effects are


def sort_terms(
    results: Results,
    findings: Mapping[str, Finding] | None,
    chosen: list[int],
    alpha: float,
    method: str,
) -> Sorted:
    """Sort some terms by a study's findings, or without those as a map of coefficients would."""
    fitted, names = results._fitted, results.term_names
    found = {j: findings[names[j]] for j in chosen if findings and names[j] in findings}
    # Any coefficient is taken where a map would show it: at the means of the other features.
    rows = shown_estimates(results._rows, chosen, "means")
    varying = [
        j for j, own in found.items() if own.effect == "varies" and not is_constant(rows.coef[:, j])
    ]
    reach = fitted.errors.critical_value(alpha) * np.array([0, -1, 1])
    figures = {j: own.estimate + reach * own.std_error for j, own in found.items()}
    others = [j for j in chosen if j not in found]
    for j, panel in zip(others, coefficient_panels(rows, others, alpha, method), strict=True):
        if own := panel.interval:
            figures[j] = np.array([np.median(panel.values), own.low, own.high])
        else:
            varying.append(j)
    # A random curve without evidence is shrunk to a line, and any other is there in full.
    curved = [
        j
        for j in chosen
        if j in fitted.curved_terms and (fitted.has_kernels or j not in found or found[j].curved)
    ]
    plain = [j for j in chosen if j >= fitted.problem.intercept and j not in varying + curved]
    effects = []
    for j in plain:
        note = at_means_note(rows, j)
        estimate, lower, upper = map(float, figures[j])
        effects.append(Effect(names[j], estimate, lower, upper, *_step(fitted, j), note))
    heading = "Constant effects"
    if not all(is_constant(rows.coef[:, j]) for j in plain):
        heading = "Nearly constant effects, as medians"
        if found:
            heading = "Average effects, with no clear variation"
    return Sorted([j for j in chosen if j in varying], curved, effects, heading)


def _step(fitted: Fitted, j: int) -> tuple[float, str, str]:
    """Return the change in a term that makes its effect comparable, its kind, and its label."""
    problem = fitted.problem
    column = problem.terms.columns[j]
    if column != problem.names[j]:
        reference = next(own for own in fitted.naming.references if own.startswith(f"{column}["))
        return 1.0, _LEVEL, f"against {reference[len(column) + 1 : -1]}"
    given, centred = _columns(fitted, j)
    if (is_one := given > 0.5).any() and np.allclose(given, is_one):
        return 1.0, _INDICATOR, "0 to 1"
    return float(centred.std()), _DEVIATION, f"SD {number(centred.std())}"


def _columns(fitted: Fitted, j: int) -> tuple[Array, Array]:
    """Return a term's values as they were given, and with the factors of a product centred.

    The spread of the second does not depend on where the zeros of those factors lie.
    """
    X, products = fitted.problem.X, fitted.products
    if products is None:
        return X[:, j], X[:, j]
    if products.centred:
        return X @ np.linalg.inv(products.matrix)[:, j], X[:, j]
    return X[:, j], X @ products.matrix[:, j]
