"""What a report says of a main effect, whose meaning depends on its partners in products."""

from collections.abc import Callable, Iterator

import numpy as np

from gwrkit._input import Partner
from gwrkit._report.wording import joined, named, number
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import UserRows

#: A zero is far from the data if it lies more than this many standard deviations from their mean.
_FAR = 1.0
#: A main effect at a nearer zero still misleads if it is off by this share of that at the means,
#: and by this many standard errors.
_CLEAR_SHARE, _CLEAR_ERRORS = 0.5, 2.0


def partners_of(fitted: Fitted, j: int) -> list[Partner]:
    """Return the factors that a term is multiplied by in the model's products."""
    return [] if fitted.products is None else fitted.products.partners.get(j, [])


def at_partners_means(fitted: Fitted, j: int) -> str:
    """Return the words that follow a main effect's name or slope, and for other terms nothing."""
    names = [partner.name for partner in partners_of(fitted, j)]
    if not names:
        return ""
    return f" at the mean{'s' if len(names) > 1 else ''} of {named(names)}"


def describe_main_effects(fitted: Fitted, name: Callable[[str], str] = repr) -> list[str]:
    """Say in one sentence where the coefficients of the main effects hold, if there are any."""
    if fitted.products is None:
        return []
    terms = [name(fitted.problem.names[j]) for j in fitted.products.partners]
    subject = f"The coefficient of {terms[0]} is its slope"
    if len(terms) > 1:
        subject = f"The coefficients of {joined(terms)} are their slopes"
    where = "at their means" if fitted.products.centred else "zero"
    return [f"{subject} where the other factors of the products are {where}."]


def doubts_of_main_effects(rows: UserRows) -> Iterator[str]:
    """Yield a doubt if some main effects, being those at a partner's zero, are far from typical."""
    fitted = rows.fitted
    sentences = [text for j in fitted.uncentred_main_effects if (text := _if_misleading(rows, j))]
    if sentences:
        yield (
            f"Beside a product, a main effect can mislead. {' '.join(sentences)} The maps have "
            "the slopes at the means, but the tables and results_.params do not. Centre each "
            "feature before it is multiplied or squared, as center(a) does in a formula, or use "
            "AutoGWR."
        )


def _if_misleading(rows: UserRows, j: int) -> str:
    fitted = rows.fitted
    partners = [partner for partner in partners_of(fitted, j) if not partner.is_indicator]
    assert fitted.products is not None
    means = fitted.solution.coef.mean(axis=0)
    at_zero, at_means = means[j], fitted.products.to_means[j] @ means
    allowed = _CLEAR_ERRORS * np.median(rows.std_errors[:, j])
    differs = abs(at_zero - at_means) > max(_CLEAR_SHARE * abs(at_means), allowed)
    if not any(
        differs or abs(partner.mean - partner.zero) > _FAR * partner.std for partner in partners
    ):
        return ""
    zeros = joined(f"{own.name!r} is {number(own.zero)}" for own in partners_of(fitted, j))
    return (
        f"The slope of {fitted.problem.names[j]!r} averages {number(at_zero)} where {zeros}, but "
        f"{number(at_means)}{at_partners_means(fitted, j)}."
    )
