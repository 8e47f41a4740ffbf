"""The sentences with which a summary says what the model shows."""

import numpy as np

from gwrkit._report.main_effects import at_partners_means
from gwrkit._report.panels import predictor_name
from gwrkit._report.reach import describe_scales, spans_all
from gwrkit._report.wording import joined, named, number
from gwrkit.inference._effect_sizes import as_ratios, clearly_varying, ratio_name
from gwrkit.inference._explained import left_out_r2
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._left_out import (
    LeftOutErrors,
    absorbed_groups,
    errors_at_new_groups,
    left_out_errors,
)
from gwrkit.inference._user_rows import UserRows
from gwrkit.inference._with_field import with_field

#: A smaller difference in AICc is no evidence either way (Burnham and Anderson, 2002).
_CLEAR_AICC = 2.0


def conclusions(rows: UserRows) -> list[str]:
    """Return a paragraph on the global model, and one on the terms."""
    if not rows.fitted.solution.local_blocks:
        return [against_global(rows.fitted)]
    return [against_global(rows.fitted), _of_terms(rows.at_partners_means)]


def against_global(fitted: Fitted) -> str:
    """Say whether the model beats the ordinary regression, in AICc and in left-out error."""
    is_local, has_field = bool(fitted.solution.local_blocks), with_field(fitted) is not None
    aicc = [fit.criterion("aicc") for fit in (fitted, fitted.ordinary)]
    errors = left_out_errors(fitted)
    if is_local:
        sentences = [_verdict(fitted, aicc[1] - aicc[0], errors)]
    else:
        field = ", with spatial errors" if has_field else ""
        sentences = [f"No slope varies in the fitted model, so this is the global model{field}."]
    if has_field:
        sentences.append(f"Its {left_out_share(fitted)}.")
    sentences += _of_left_out_errors(fitted, errors)
    sentences += not_a_forecast(fitted)
    if has_aicc := np.isfinite(aicc).all():
        against = f" against {aicc[1]:,.1f}" if is_local else ""
        sentences.append(f"Its AICc is {aicc[0]:,.1f}{against}.")
    if is_local and has_field:
        sentences.append(
            "Lower errors and criteria are better. Both models have the spatial errors."
        )
    elif is_local:
        sentences.append("Lower is better.")
    if not has_aicc:
        sentences.append("There are too few rows for an AICc.")
    return " ".join(sentences)


def not_a_forecast(fitted: Fitted) -> list[str]:
    """Return the caution that a panel's left-out errors need if it has shocks, or no sentence."""
    periods = fitted.problem.periods
    if not (periods and periods.has_shocks):
        return []
    return [
        f"A left-out row gets the shock that the other rows of its {periods.name!r} show, so "
        "these are not errors of a forecast."
    ]


def left_out_share(fitted: Fitted) -> str:
    """Say how much of the response the left-out predictions explain."""
    if fitted.problem.is_linear:
        return f"left-out R² is {left_out_r2(fitted):z.2f}"
    return f"left-out predictions explain {left_out_r2(fitted):z.0%} of the deviance"


def _verdict(fitted: Fitted, gain_in_aicc: float, errors: LeftOutErrors) -> str:
    if gain_in_aicc > _CLEAR_AICC and errors.model < errors.ordinary:
        groups = absorbed_groups(fitted)
        if groups and (at_new := errors_at_new_groups(fitted, groups)).model > at_new.ordinary:
            return (
                f"The local model beats the global one within each {groups.name!r}, but not at a "
                "new one."
            )
        return "The local model beats the global one."
    if gain_in_aicc < 0 and errors.model > errors.ordinary:
        return "The local model does not beat the global one."
    return "The local model is not clearly better than the global one."


def _of_left_out_errors(fitted: Fitted, errors: LeftOutErrors) -> list[str]:
    """Give the left-out error, and beside fixed effects of its groups also that at a new group."""

    def figures(errors: LeftOutErrors) -> str:
        own, ordinary = map(number, np.sqrt(errors) if fitted.problem.is_linear else errors)
        return f"{own} against {ordinary}" if fitted.solution.local_blocks else own

    error = f"Its left-out error ({error_measure(fitted)})"
    groups = absorbed_groups(fitted)
    if groups is None:
        unit = repr(fitted.naming.cluster_name) if fitted.naming.cluster_name else "row"
        return [f"{error}, with each {unit} predicted from the others, is {figures(errors)}."]
    known = "whose own effect is known"
    if fitted.naming.cluster_name:
        known += " but whose slopes come from the others"
    return [
        f"{error} within each {groups.name!r}, {known}, is {figures(errors)}.",
        f"At a new {groups.name!r}, it is {figures(errors_at_new_groups(fitted, groups))}.",
    ]


def error_measure(fitted: Fitted) -> str:
    """Return what a left-out error is measured by."""
    problem = fitted.problem
    if problem.robust:
        return "RMSE, under this fit's robust weights"
    if problem.is_linear:
        return "weighted RMSE" if problem.weighted else "RMSE"
    if not problem.family._dispersion_is_scale:
        return "mean deviance at this fit's dispersion, approximated without refitting"
    return "mean deviance, approximated without refitting"


def _of_terms(rows: UserRows) -> str:
    fitted = rows.fitted
    problem, names, scales = fitted.problem, fitted.problem.names, describe_scales(fitted)
    features, varying = range(problem.intercept, len(names)), clearly_varying(rows)
    fixed = [j for j in features if j not in fitted.solution.local_terms]
    steady = [j for j in features if j not in (*varying, *fixed)]
    shared = len(fitted.solution.local_blocks) == 1 and not fitted.settings.by_term
    sentences = [f"The bandwidth is {next(filter(None, scales))}."] * shared
    is_listed = shared and len(varying) > 1
    if is_listed:
        sentences.append(f"The effects of {named(names[j] for j in varying)} vary.")
    for j in () if is_listed else varying:
        over = "" if shared else f" over {scales[j]}"
        effect = f"{names[j]!r}{at_partners_means(fitted, j)}"
        sentences.append(f"The effect of {effect} varies{over}: {spread(rows, j)}.")
    if steady:
        own = [
            repr(names[j]) if shared else f"{names[j]!r} {_over(fitted, j, scales[j])}"
            for j in steady
        ]
        sentences.append(f"There is no clear sign of variation in {joined(own)}.")
    if fixed:
        verb = "have" if len(fixed) > 1 else "has"
        sentences.append(f"{named(names[j] for j in fixed)} {verb} one coefficient for the map.")
    if problem.intercept and 0 in fitted.solution.local_terms and not spans_all(fitted, 0):
        low, high = np.quantile(fitted.solution.coef @ problem.means, [0.05, 0.95])
        over = "" if shared else f", over {scales[0]},"
        scale = "" if problem.is_linear else f" ({predictor_name(fitted)})"
        sentences.append(
            f"The intercept at the features' means{over} mostly lies between {number(low)} and "
            f"{number(high)}{scale}."
        )
    if set(fitted.uncentred_main_effects) & {*steady, *(varying if is_listed else ())}:
        sentences.append("Each main effect is judged at the means of its partners in the products.")
    if varying or steady:
        sentences.append(
            "This compares each coefficient's spread with its standard errors, and is only a "
            "guide. Before you report that an effect varies, test it with AutoGWR."
        )
    return " ".join(sentences)


def _over(fitted: Fitted, j: int, scale: str) -> str:
    return "under a kernel over all the rows" if spans_all(fitted, j) else f"at {scale}"


def spread(rows: UserRows, j: int) -> str:
    """Say where a coefficient mostly lies: for counts and labels, as a ratio."""
    fitted = rows.fitted
    ends, ratio = np.quantile(rows.coef[fitted.problem.rows, j], [0.05, 0.95]), ratio_name(fitted)
    low, high = map(number, as_ratios(ends) if ratio else ends)
    where = "in nine rows out of ten" if fitted.geography.repeats else "at nine places in ten"
    return f"{where} {f'its {ratio}' if ratio else 'it'} lies between {low} and {high}"
