"""The findings of a study as plain sentences."""

import numpy as np

from gwrkit._report.conclusions import against_global, spread
from gwrkit._report.panels import predictor_name
from gwrkit._report.reach import describe_scales
from gwrkit._report.sites import distance_unit
from gwrkit._report.wording import length, number, p_value
from gwrkit._support.messages import quoted
from gwrkit.estimators._results import Results
from gwrkit.families import Binomial, Poisson
from gwrkit.inference._effect_sizes import as_ratios, ratio_name
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._misfit import smooth_features
from gwrkit.selection._findings import Finding, Findings

#: A feature is all but a function of place if under this share of its variance lies between the
#: nearest rows.
_SMOOTH = 0.05
#: A part of the errors with less than this share of their variance is not worth a word.
_SLIGHT = 0.005


def conclusions(findings: Findings, results: Results) -> list[str]:
    """Return a paragraph for each term, and then those on the fit, the errors and the limits."""
    fitted = results._fitted
    order = sorted(
        findings, key=lambda name: ("varies", "constant", "none").index(findings[name][0])
    )
    paragraphs = [_of_term(name, findings[name], results) for name in order]
    paragraphs += [against_global(fitted), *_of_groups(fitted)]
    if results.error_model is None:
        return paragraphs
    paragraphs.append(_of_errors(results))
    if smooth := [fitted.problem.names[j] for j in smooth_features(fitted, _SMOOTH)]:
        paragraphs.append(
            f"Nearby rows hardly differ in {quoted(smooth)}. The effect of such a feature is hard "
            "to tell from the field, so it can be missed, or stand for something else that changes "
            "with place."
        )
    if isinstance(fitted.problem.family, Binomial):
        paragraphs.append(
            "Labels say little about the field, so a finding with a p-value near the limit is less "
            "safe than it is for measurements."
        )
    return paragraphs


def _of_term(name: str, finding: Finding, results: Results) -> str:
    fitted, j = results._fitted, results.term_names.index(name)
    reach = fitted.errors.critical_value(0.05) * finding.std_error
    ends = f"{number(finding.estimate - reach)} to {number(finding.estimate + reach)}"
    is_level = fitted.problem.terms.columns[j] != name
    average = "average " * (finding.curved or finding.effect == "varies")
    slope = (
        f"Its {average}{'difference' if is_level else 'slope'}{_scale(results)} is "
        f"{number(finding.estimate)} (95% interval {ends}, {p_value(finding.p_effect)})."
    )
    if ratio := ratio_name(fitted):
        own, low, high = map(number, as_ratios(finding.estimate + reach * np.array([0, -1, 1])))
        slope += f" That is a{'n' * (ratio[0] == 'o')} {ratio} of {own} ({low} to {high})."
    if finding.effect == "none":
        return f"There is no clear evidence that {name!r} has an effect. {slope}"
    shape = f" The effect is curved ({p_value(finding.p_curved)})." * finding.curved
    if finding.effect == "constant":
        return (
            f"{name!r} has an effect, with no clear evidence that it varies across the map "
            f"({p_value(finding.p_varies)}). {slope}{shape}"
        )
    varies = f"The effect of {name!r} varies across the map ({p_value(finding.p_varies)})."
    return f"{varies} {slope} {_extent(j, results)}{shape}"


def _extent(j: int, results: Results) -> str:
    block = results._fitted.solution.term_blocks[j]
    if block.is_global:
        return "No local fit did better than one slope for the whole map, so the model has that."
    where = spread(results._fitted, j)
    return f"A{where[1:]}, at a bandwidth of {describe_scales(results._fitted)[j]}."


def _of_groups(fitted: Fitted) -> list[str]:
    sentences = []
    if names := [factor.name for factor in fitted.problem.factors]:
        sentences.append(
            f"Each level of {quoted(names)} has a fixed effect, so the slopes come only from what "
            "changes within those levels."
        )
    if fitted.cluster_name:
        sentences.append(
            f"The tests and the intervals allow for any correlation within {fitted.cluster_name!r}."
        )
    return [" ".join(sentences)] if sentences else []


def _of_errors(results: Results) -> str:
    errors = results.error_model
    assert errors is not None
    reach = length(errors.range, distance_unit(results._fitted, errors.distance))
    parts = [f"{errors.field:.0%} a spatial field with a range of {reach}"]
    parts = parts * (errors.field >= _SLIGHT)
    parts += [f"{errors.place:.0%} an effect of each place"] * (errors.place >= _SLIGHT)
    if not parts:
        return "What the features leave unexplained is noise, with no pattern on the map."
    return (
        f"What the features leave unexplained is {', '.join(parts)}, and {errors.noise:.0%} noise. "
        "The tests and the intervals allow for that."
    )


def _scale(results: Results) -> str:
    fitted = results._fitted
    linked = isinstance(fitted.problem.family, Poisson | Binomial)
    return f" in the {predictor_name(fitted)}" if linked else ""
