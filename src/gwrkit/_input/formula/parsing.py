"""From a formula's text to its response and its terms.

formulaic expands the operators. It sees each factor under a made-up name: ``f0``, ``f1`` and so on.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import combinations
from math import comb
from operator import mul
from typing import Any, NamedTuple, NoReturn

from gwrkit._input.formula.advice import BACKTICKS, refuse_unknown_column
from gwrkit._input.formula.scanning import is_factor, is_number, split
from gwrkit._input.formula.syntax import Factor
from gwrkit._support.messages import suggest, warn
from gwrkit._support.optional import require

#: A fit of this many terms, to as few rows as it can have, would need terabytes of memory.
MOST_TERMS = 5000

_POWERS = ("**", "^")
#: Signs that have a meaning only within code.
_CODE_SIGNS = ("<", ">", "=", "!", "&", "%")


class Written(NamedTuple):
    """A formula before it has seen any row."""

    text: str
    response: Factor | None
    right: list[str]  # the parts after the tilde

    @classmethod
    def of(cls, text: Any, known: Sequence[str]) -> "Written":
        """Read the response, given the names of the table's columns."""
        if not isinstance(text, str):
            raise ValueError(f"formula must be a text such as 'log(price) ~ area', not {text!r}.")
        parts = split(text)
        if "~" not in parts:
            return cls(text, None, parts)
        tilde = parts.index("~")
        left = [part for part in parts[:tilde] if part.strip() and part not in ("(", ")")]
        if not left:
            return cls(text, None, parts[tilde + 1 :])
        if len(left) > 1 or not is_factor(left[0]):
            advice = "Put any arithmetic or comparison into I(...), as in I(deaths / people)."
            if "".join(parts[:tilde]).strip() in known:
                advice = BACKTICKS
            raise ValueError(
                f"The formula {text!r} must have one response before its '~'. {advice}"
            )
        response = Factor.parsed(left[0], known)
        _check_columns([response], known)
        return cls(text, response, parts[tilde + 1 :])

    def terms(self, known: Sequence[str], free: Sequence[str]) -> list[list[Factor]]:
        """Return the factors of each term, lowest order first. The intercept has none.

        A dot stands for the ``free`` columns, other than those of the response.
        """
        self._check_operators(known)
        written = {part: Factor.parsed(part, known) for part in self.right if is_factor(part)}
        in_response = set(self.response.columns if self.response else ())
        dotted = [Factor.of_column(name) for name in free if name not in in_response]
        distinct = dict.fromkeys([*written.values(), *dotted])
        names = {factor: f"f{k}" for k, factor in enumerate(distinct)}
        parts = [names[written[part]] if part in written else part for part in self.right]
        expander = _Expander(self.text, {name: factor for factor, name in names.items()})
        terms = expander.terms("".join(parts), [names[factor] for factor in dotted])
        kept = list(dict.fromkeys(factor for term in terms for factor in term))
        _check_columns(kept, known)
        for name in dict.fromkeys(name for factor in distinct for name in factor.columns):
            if name not in known:
                warn(
                    f"The formula takes out {name!r}, which is not a column of the table. "
                    f"{suggest(name, known)}"
                )
        if self.response and in_response <= {name for factor in kept for name in factor.columns}:
            raise ValueError(
                f"The formula {self.text!r} has its response, {self.response.name}, on both sides, "
                "so the model would explain it by itself. Take it out of the terms after the '~'."
            )
        return terms

    def _check_operators(self, known: Sequence[str]) -> None:
        """Raise for arithmetic and comparisons that stand outside any code."""
        previous = ""
        for position, part in enumerate(self.right):
            if part in _CODE_SIGNS:
                raise ValueError(
                    f"The formula {self.text!r} has {part!r} between its terms, where it has no "
                    f"meaning. Write I({self._term_around(position)}). {BACKTICKS}"
                )
            if part == "|":
                raise ValueError(
                    f"The formula {self.text!r} has several parts. For fixed effects use absorb, "
                    "and for random effects of the places errors='spatial'. For 'or', write "
                    "I(p | q)."
                )
            if part.isspace() or part == "(":
                continue
            if previous in _POWERS:
                if not re.fullmatch("[1-9][0-9]*", part):
                    raise ValueError(
                        f"In the formula {self.text!r}, {previous} gives the products of terms up "
                        "to some whole order. For the power of a column, write I(x**0.5)."
                    )
            elif is_number(part) and part not in ("0", "1"):
                advice = f"Put that into I(...), as in I({part} * x)."
                if part in known:
                    advice = f"For the column of that name, write `{part}`."
                raise ValueError(
                    f"The formula {self.text!r} adds or multiplies by a number. {advice}"
                )
            previous = part

    def _term_around(self, position: int) -> str:
        """Return the text between the brackets or plus signs next to a part."""
        ends = [k for k, part in enumerate(self.right) if part in ("(", ")", "+")]
        first = max((k + 1 for k in ends if k < position), default=0)
        last = min((k for k in ends if k > position), default=len(self.right))
        return "".join(self.right[first:last]).strip()


def refuse_too_many(count: int, what: str) -> NoReturn:
    raise ValueError(
        f"{what} {count:,} terms, which is too many to fit. Write fewer interactions, or merge "
        "levels of the categories. For the effects of many groups, use absorb."
    )


def _check_columns(factors: list[Factor], known: Sequence[str]) -> None:
    for factor in factors:
        for name in factor.columns:
            if name not in known:
                refuse_unknown_column(name, known)


class _Expander:
    """Runs formulaic's parser, with products that are counted before they are formed."""

    def __init__(self, text: str, factors: dict[str, Factor]) -> None:
        self._text, self._factors = text, factors
        self._formulaic = require("formulaic.parser", "formula")
        self._types = require("formulaic.parser.types", "formula")

    def terms(self, right: str, dotted: list[str]) -> list[list[Factor]]:
        """Expand the side after the tilde, in which a dot stands for the ``dotted`` factors."""
        parser = self._formulaic.DefaultFormulaParser(feature_flags=set())
        for operators in parser.operator_resolver.operator_table.values():
            operators[:] = map(self._guarded, operators)
        try:
            found = parser.get_terms(right, context={"__formulaic_variables_available__": dotted})
        except require("formulaic.errors", "formula").FormulaicError as error:
            reason = re.sub(r"\bf\d+\b", self._name_of, str(error).splitlines()[0])
            raise ValueError(
                f"The formula {self._text!r} cannot be read: {reason} {BACKTICKS}"
            ) from None
        return sorted(map(self._factors_of, found.root), key=len)

    def _name_of(self, match: re.Match[str]) -> str:
        return self._factors[match[0]].name if match[0] in self._factors else match[0]

    def _factors_of(self, term: Any) -> list[Factor]:
        return [self._factors[factor.expr] for factor in term.factors if factor.expr != "1"]

    def _guarded(self, operator: Any) -> Any:
        to_terms: Callable[[Any, Any], Any]
        if operator.symbol in _POWERS:
            to_terms = self._power
        elif operator.symbol in ("*", ":"):
            to_terms = partial(self._product, operator)
        else:
            return operator
        return self._types.Operator(
            operator.symbol,
            arity=operator.arity,
            precedence=operator.precedence,
            associativity=operator.associativity,
            to_terms=to_terms,
        )

    def _product(self, operator: Any, left: Any, right: Any) -> Any:
        shared = len(set(left) & set(right))
        count = len(left) * len(right) - comb(shared, 2)  # a:b and b:a are one term
        if count > MOST_TERMS:
            refuse_too_many(count, f"One product in the formula {self._text!r} alone gives")
        if len(left) == len(right) == shared == 1:
            self._report_lost_power(next(iter(left)), 2)
        return operator.to_terms(left, right)

    def _power(self, base: Any, exponent: Any) -> Any:
        """Return the products of up to so many different terms, in formulaic's order.

        formulaic forms every sequence of that length, which takes minutes for ten terms.
        """
        terms, power = list(base), int(str(next(iter(exponent))))
        if any(is_number(str(term)) and str(term) != "1" for term in terms):
            raise ValueError(f"The formula {self._text!r} has a power of a power. Write one.")
        order = min(power, len(terms))
        sizes = range(1, order + 1)
        if (count := sum(comb(len(terms), size) for size in sizes)) > MOST_TERMS:
            refuse_too_many(count, f"The power in the formula {self._text!r} gives")
        if len(terms) == 1 and power > 1:
            self._report_lost_power(terms[0], power)
        chosen = [some for size in sizes for some in combinations(range(len(terms)), size)]
        chosen.sort(key=lambda some: some[:1] * (order - len(some)) + some)
        return self._types.OrderedSet(reduce(mul, (terms[k] for k in some)) for some in chosen)

    def _report_lost_power(self, term: Any, power: int) -> None:
        if len(factors := self._factors_of(term)) == 1 and factors[0].coding is None:
            name = factors[0].name
            code = f"`{name}`" if factors[0].code is None and not name.isidentifier() else name
            warn(
                f"In the formula {self._text!r}, the product of {name} with itself is just {name}, "
                f"as in R. For its power, write I({code}**{power})."
            )
