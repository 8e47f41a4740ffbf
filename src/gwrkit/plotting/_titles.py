"""The option ``titles`` of every display: a title for each panel, or the reader's names."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gwrkit._input import is_listed
from gwrkit._report.panels import predictor_name
from gwrkit._support.messages import counted, suggest
from gwrkit._tables.names import renamed_within
from gwrkit.inference._fitted import Fitted

#: The words of a unit, which stay as they are if a column is called "unit" or "mean".
_PHRASES = ("per unit", "at the mean of", "at the features' means", "difference in")


class Titles(NamedTuple):
    """What the user gave, and the terms that a figure's texts may hold."""

    given: Any = None
    terms: Sequence[str] = ()

    def listed(self, count: int, panel: str = "panel") -> list[str] | None:
        """Return the user's title for each panel, or None if they listed none."""
        if self.given is None or isinstance(self.given, Mapping):
            return None
        titles = list(self.given) if is_listed(self.given) else [self.given]
        if len(titles) != count:
            raise ValueError(
                f"titles lists {len(titles)}, but the figure has {counted(count, panel)}. "
                "Give one for each, or a dict by term."
            )
        return list(map(str, titles))

    def named(self, text: str) -> str:
        """Return a text with the reader's names in it."""
        return self._with(self.given, text) if isinstance(self.given, Mapping) else text

    def check(self, texts: Sequence[str] = ()) -> None:
        """Refuse a dict that names nothing in the terms or in some other ``texts``.

        It may hold further names, so that one dict serves a whole paper.
        """
        if not isinstance(self.given, Mapping):
            return
        blanked = dict.fromkeys(self.given, "")
        if all(self._with(blanked, text) == text for text in [*self.terms, *texts]):
            known = list(dict.fromkeys(self.terms or texts))
            hint = suggest(next(iter(self.given), ""), known)
            raise ValueError(f"titles names nothing in this figure. {hint}")

    def _with(self, names: Mapping[Any, Any], text: str) -> str:
        return renamed_within(text, names, [*self.terms, *_PHRASES])


def terms_of(fitted: Fitted) -> list[str]:
    """Return all that a figure may name of a model: its terms, their factors and its response."""
    partners = fitted.products.partners.values() if fitted.products else ()
    return [
        *fitted.problem.names,
        *(partner.name for own in partners for partner in own),
        *(factor.name for factor in fitted.problem.factors),
        fitted.naming.response_name,
        predictor_name(fitted),
    ]
