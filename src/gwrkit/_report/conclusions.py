"""The sentences with which a summary says what the model shows."""

import numpy as np

from gwrkit._report.panels import predictor_name
from gwrkit._report.reach import describe_scales, spans_all
from gwrkit._report.wording import joined, named, number
from gwrkit.families import NegativeBinomial
from gwrkit.inference._effect_sizes import as_ratios, clearly_varying, ratio_name
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted

#: A smaller difference in AICc is no evidence either way (Burnham and Anderson, 2002).
_CLEAR_AICC = 2.0


def conclusions(fitted: Fitted) -> list[str]:
    """Return a paragraph on the global model, and one on the terms."""
    if not fitted.solution.local_blocks:
        return [against_global(fitted)]
    return [against_global(fitted), _of_terms(fitted)]


def against_global(fitted: Fitted) -> str:
    """Say whether the model beats the ordinary regression, in AICc and in left-out error."""
    aicc = [fit.criterion("aicc") for fit in (fitted, fitted.ordinary)]
    # A greater dispersion would shrink the global model's deviance, and so hide that it is worse.
    shared = isinstance(fitted.problem.family, NegativeBinomial) and fitted.working is fitted
    cv = [
        fit.criterion("cv") for fit in (fitted, fitted.nested_global if shared else fitted.ordinary)
    ]
    left_out = f"{fitted.cluster_name!r}" if fitted.cluster_name else "row"
    error = "left-out error (RMSE)" if fitted.problem.gaussian else "left-out error (mean deviance)"
    error += " at this model's dispersion" * shared
    if fitted.problem.gaussian:
        cv = np.sqrt(cv).tolist()
    if not fitted.solution.local_blocks:
        field = ", with spatial errors" * bool(with_field(fitted))
        return (
            f"Every slope is the same across the map, so this is the global model{field}. "
            f"Its AICc is {aicc[0]:,.1f}, and its {error} is {number(cv[0])}."
        )
    if aicc[0] < aicc[1] - _CLEAR_AICC and cv[0] < cv[1]:
        verdict = "The local model beats the global one."
    elif aicc[0] > aicc[1] and cv[0] > cv[1]:
        verdict = "The local model does not beat the global one."
    else:
        verdict = "The local model is not clearly better than the global one."
    both = " Both have the spatial errors." * bool(with_field(fitted))
    return (
        f"{verdict} Its AICc is {aicc[0]:,.1f} against {aicc[1]:,.1f}, and its {error}, with each "
        f"{left_out} predicted from the others, is {number(cv[0])} against {number(cv[1])}. Lower "
        f"is better in both.{both}"
    )


def _of_terms(fitted: Fitted) -> str:
    problem, names, scales = fitted.problem, fitted.problem.names, describe_scales(fitted)
    features, varying = range(problem.intercept, len(names)), clearly_varying(fitted)
    fixed = [j for j in features if j not in fitted.solution.local_terms]
    steady = [j for j in features if j not in (*varying, *fixed)]
    shared = len(fitted.solution.local_blocks) == 1 and not fitted.by_term
    sentences = [f"The bandwidth is {next(filter(None, scales))}."] * shared
    if shared and len(varying) > 1:
        sentences.append(f"The effects of {named(names[j] for j in varying)} vary.")
    for j in varying if not shared or len(varying) == 1 else ():
        over = "" if shared else f" over {scales[j]}"
        sentences.append(f"The effect of {names[j]!r} varies{over}: {spread(fitted, j)}.")
    if steady:
        own = [
            repr(names[j]) + f" at {scales[j]}" * (not shared and not spans_all(fitted, j))
            for j in steady
        ]
        sentences.append(f"There is no clear sign of variation in {joined(own)}.")
    if fixed:
        verb = "have" if len(fixed) > 1 else "has"
        sentences.append(f"{named(names[j] for j in fixed)} {verb} one coefficient for the map.")
    if problem.intercept and 0 in fitted.solution.local_terms and not spans_all(fitted, 0):
        low, high = np.quantile(fitted.solution.coef @ problem.means, [0.05, 0.95])
        over = "" if shared else f", over {scales[0]},"
        scale = "" if problem.gaussian else f" ({predictor_name(fitted)})"
        sentences.append(
            f"The intercept at the features' means{over} mostly lies between {number(low)} and "
            f"{number(high)}{scale}."
        )
    if varying or steady:
        sentences.append(
            "This compares each coefficient's spread with its standard errors, and is only a "
            "guide. Before you report that an effect varies, test it with AutoGWR."
        )
    return " ".join(sentences)


def spread(fitted: Fitted, j: int) -> str:
    """Say where a coefficient mostly lies: for counts and labels, as a ratio."""
    ends, ratio = np.quantile(fitted.solution.coef[:, j], [0.05, 0.95]), ratio_name(fitted)
    low, high = map(number, as_ratios(ends) if ratio else ends)
    return (
        f"at nine places in ten {f'its {ratio}' if ratio else 'it'} lies between {low} and {high}"
    )
