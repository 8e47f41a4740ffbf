"""What a table for a paper has in place of the names that code uses."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from gwrkit._tables.names import renamed

#: The header of each column whose name a reader would not know. Others get a capital letter.
_HEADERS = {
    "coef": "Estimate",
    "std error": "Std. error",
    "std_error": "Std. error",
    "t": "t",
    "z": "z",
    "p": "p",
    "df": "df",
    "p_value": "p",
    "p_values": "p",
    "p_permutation": "p, by permutation",
    "p_effect": "p, effect",
    "p_varies": "p, varies",
    "p_curved": "p, curved",
    "min": "Min.",
    "25%": "Lower quartile",
    "75%": "Upper quartile",
    "max": "Max.",
    "significant": "Share significant",
    "local 5%": "Local 5%",
    "local 95%": "Local 95%",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "low": "Lower limit",
    "high": "Upper limit",
    "enp": "Effective parameters",
    "reach": "Typical radius",
    "space": "Radius",
    "space_unit": "Unit",
    "time": "Span of time",
    "time_unit": "Unit of time",
    "rss": "Residual sum of squares",
    "r2": "R²",
    "adj_r2": "Adjusted R²",
    "left_out_r2": "Left-out R²",
    "aic": "AIC",
    "aicc": "AICc",
    "delta_aicc": "AICc above the best",
    "bic": "BIC",
    "cv": "Left-out error",
    "gcv": "GCV",
    "z_score": "z",
    "f_statistics": "F",
    "deviance_difference": "Change in deviance",
    "rss_change": "Change in RSS",
    "criterion_difference": "Change in the criterion",
}
#: What may stand in a label without meaning anything to LaTeX or HTML.
_LABEL = re.compile(r"[\w:./-]+")
#: A name in quotes. One after an equals sign is code for the user to type.
_QUOTED = r"(?<![\w=])'[^']+'(?!\w)"


@dataclass(frozen=True)
class Paper:
    """The options of ``to_latex`` and ``to_markdown``."""

    digits: int | None = None
    caption: str | None = None
    label: str | None = None
    names: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        digits, label = self.digits, self.label
        if not (digits is None or (isinstance(digits, Integral) and digits >= 0)):
            raise ValueError(f"digits must be a whole number of decimals, not {digits!r}.")
        if not (label is None or (isinstance(label, str) and _LABEL.fullmatch(label))):
            raise ValueError(
                f"label may hold only letters, digits and the signs _ : . / -, not {label!r}."
            )
        if not (self.names is None or hasattr(self.names, "items")):
            raise ValueError(
                "names must be a dict from the terms to what a reader should see, such as "
                f"{{'PctPov': 'Poverty (%)'}}, not {self.names!r}."
            )

    def name(self, value: Any) -> Any:
        """Return a cell with the reader's name for any term or column in it."""
        if isinstance(value, list | tuple) and type(value) in (list, tuple):
            return list(map(self.name, value))
        return renamed(value, self.names or {}) if isinstance(value, str) else value

    def header(self, column: str) -> str:
        if column in dict(self.names or {}):
            return str(self.name(column))
        is_code = column in _HEADERS or re.fullmatch(r"[a-z_ /-]+", column)
        return _HEADERS.get(column, column.replace("_", " ").capitalize()) if is_code else column

    def note(self, text: str, columns: list[str]) -> str:
        """Return a note that begins with a column's header, and not with its name."""
        text = self.sentence(text, [])
        column, colon, rest = text.partition(": ")
        return self.header(column) + colon + rest if colon and column in columns else text

    def sentence(self, text: str, terms: list[str]) -> str:
        """Return a text in which each quoted term or column has the reader's name."""
        known = {repr(term): term for term in terms}  # which may have quotes of their own

        def named(quoted: re.Match[str]) -> str:
            term = known.get(quoted[0], quoted[0][1:-1])
            return quoted[0] if self.name(term) == term else repr(self.name(term))

        return re.sub("|".join([*map(re.escape, known), _QUOTED]), named, text)
