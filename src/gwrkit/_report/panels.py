"""The coefficients of a fit as the panels of a map."""

from collections.abc import Sequence

import numpy as np

from gwrkit._input import check_choice, check_share
from gwrkit._report.colours import Interval, Panel, constancy
from gwrkit._report.reach import spans_all
from gwrkit._report.wording import joined
from gwrkit.families._base import Link
from gwrkit.inference._effect_sizes import as_ratios, checked_ratio_name
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import METHODS, UserRows, is_at_means
from gwrkit.inference._whole_slopes import WholeSlopes
from gwrkit.inference._with_field import with_field

#: The standard errors across a 95% interval. A term whose kernel spans all the rows is taken as
#: constant if it varies by less than that.
_INTERVAL = 3.9


def shown_estimates(rows: UserRows, terms: Sequence[int], intercept: str) -> UserRows:
    """Return the estimates for a map. Those at the means cost time only if they are drawn."""
    if not is_at_means(intercept):
        return rows
    rows = rows.at_means if 0 in terms else rows
    return rows.at_partners_means if set(terms) & set(rows.fitted.uncentred_main_effects) else rows


def coefficient_panels(
    rows: UserRows, terms: Sequence[int], alpha: float | None, method: str, ratios: bool = False
) -> list[Panel]:
    """Return a map of each coefficient. One that spans less than its error hardly varies."""
    fitted, names = rows.fitted, rows.fitted.problem.names
    significant = None if alpha is None else rows.significant(alpha, method)
    noise = np.median(rows.std_errors, axis=0)
    spatial = with_field(fitted)
    greyed = ["not significant"] * len(names)
    if fitted.intercept_holds_field:
        greyed[0] = "not clearly off its mean"
        noise[0] = spatial.typical_error if spatial else noise[0]
    panels = []
    for j in terms:
        panel = Panel(
            names[j],
            rows.coef[:, j],
            (_ratio_unit if ratios else coefficient_unit)(fitted, j) + coefficient_note(rows, j),
            None if significant is None else significant[:, j],
            greyed[j],
            noise=float(noise[j]) * (_INTERVAL if _is_as_good_as_global(fitted, j) else 1.0),
            term=names[j],
        )
        if word := constancy([panel]):
            ends = np.median(rows.intervals(level := alpha or 0.05, method)[:, j], axis=0)
            panel = panel.marked(interval=Interval(ends[0], ends[1], 1 - level, word))
        panels.append(_as_ratios(panel) if ratios else panel)
    return panels


def whole_slope_panels(
    rows: UserRows, terms: Sequence[int], alpha: float | None, method: str, ratios: bool = False
) -> dict[int, Panel]:
    """Return a map of the whole slope of each of some terms that has a curve or is in a product.

    Its tests allow for as many as the term has effective parameters, with those of its curve.
    """
    fitted, slopes = rows.fitted, WholeSlopes(rows)
    terms = [j for j in terms if j in slopes.terms]
    if not terms:
        return {}
    found = slopes.of(terms, corrects=check_choice("method", method, METHODS) == "corrected")
    level = check_share("alpha", alpha or 0.05)
    tests = np.maximum(1 / fitted.test_levels(1.0), fitted.hat.enp_by_term)
    levels = np.repeat(level / tests[terms], rows.n)
    is_clear = np.abs(found.exceeds(0.0) - 0.5) > (1 - levels) / 2
    by_term = np.reshape(
        [found.estimate, found.std_error, is_clear, *found.ends(level)], (5, len(terms), -1)
    )
    panels = {}
    for j, (values, errors, shown, *ends) in zip(terms, by_term.swapaxes(0, 1), strict=True):
        name, unit = (
            fitted.problem.names[j],
            (_ratio_unit if ratios else coefficient_unit)(fitted, j),
        )
        parts = slopes.parts_of(j)
        panel = Panel(
            name,
            values,
            f"{unit},\nwith its {joined(parts)}"
            + at_means_note(rows, j) * ("products" not in parts),
            None if alpha is None else shown > 0,
            "not significant",
            noise=float(np.median(errors)),
            term=name,
        )
        if word := constancy([panel]):
            low, high = np.median(ends, axis=1)
            panel = panel.marked(interval=Interval(low, high, 1 - level, word))
        panels[j] = _as_ratios(panel) if ratios else panel
    return panels


def _is_as_good_as_global(fitted: Fitted, j: int) -> bool:
    return j in fitted.solution.local_terms and spans_all(fitted, j)


def _as_ratios(panel: Panel) -> Panel:
    values = as_ratios(panel.values)
    panel = panel._replace(values=values, noise=panel.noise * float(np.median(values)))
    if own := panel.interval:
        low, high = as_ratios(np.array([own.low, own.high]))
        panel = panel.marked(interval=own._replace(low=low, high=high))
    return panel.marked(of_ratios=True)


def coefficient_note(rows: UserRows, j: int) -> str:
    """Return what the unit of a coefficient's map ends with: what it leaves out, and where."""
    return ",\napart from its curve" * (j in rows.fitted.curved_terms) + at_means_note(rows, j)


def at_means_note(rows: UserRows, j: int) -> str:
    """Return the values of the other features at which a term's coefficient holds."""
    if j == 0 and rows.is_at_means:
        return " at the features' means"
    products = rows.fitted.products
    if products is None or j not in products.partners:
        return ""
    partners = joined(partner.name for partner in products.partners[j])
    if products.centred or rows.is_at_partners_means:
        return f",\nat the mean of {partners}"
    return f",\nwhere {partners} is 0"


def _ratio_unit(fitted: Fitted, j: int) -> str:
    problem, name = fitted.problem, checked_ratio_name(fitted, "Ratios")
    if j < problem.intercept:
        return name.removesuffix(" ratio")
    is_level = problem.terms.columns[j] != problem.names[j]
    return name if is_level else f"{name} per unit of {problem.names[j]}"


def predictor_name(fitted: Fitted) -> str:
    """Return what the terms add up to."""
    names = {
        Link.IDENTITY: fitted.naming.response_name,
        Link.LOG: "log mean",
        Link.LOGIT: "log-odds",
    }
    return names.get(fitted.problem.family._link, "linear predictor")


def response_words(fitted: Fitted) -> str:
    """Return what the mean response is called."""
    naming = fitted.naming
    if not fitted.problem.family._takes_labels:
        return naming.response_name
    which = "" if naming.positive_class is None else f" = {naming.positive_class}"
    return f"probability of {naming.response_name}{which}"


def coefficient_unit(fitted: Fitted, j: int) -> str:
    """Return what a coefficient is measured in."""
    problem, scale = fitted.problem, predictor_name(fitted)
    if j < problem.intercept:
        return scale
    is_level = problem.terms.columns[j] != problem.names[j]
    return f"difference in {scale}" if is_level else f"{scale} per unit of {problem.names[j]}"
