"""The stored form of a fitted model.

It is a dict of arrays, numbers, strings and the public pluggable parts, so that private classes
can change without breaking stored models. Its size grows with the rows; search trees, weights
and inference are made again when needed. A change to it raises ``FORMAT_VERSION`` and adds a
step to ``unpack``.
"""

from dataclasses import fields
from typing import Any

from gwrkit.core.problem import Block, Problem
from gwrkit.core.solution import Solution
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._rows import RowLabels

FORMAT_VERSION = 1


def plain(record: Any, *without: str) -> dict[str, Any]:
    """Return the fields of a dataclass."""
    return {f.name: getattr(record, f.name) for f in fields(record) if f.name not in without}


def check_version(state: dict[str, Any]) -> None:
    """Refuse a state that a later release wrote."""
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {state['format_version']}, and this gwrkit reads "
            f"formats up to {FORMAT_VERSION}. Upgrade gwrkit to load it."
        )


def pack(fitted: Fitted) -> dict[str, Any]:
    """Return the stored form."""
    solution = fitted.solution
    return plain(fitted) | {
        "format_version": FORMAT_VERSION,
        "problem": plain(fitted.problem, "cache", "known"),
        "solution": plain(solution, "direct") | {"blocks": [plain(b) for b in solution.blocks]},
        "labels": plain(fitted.labels),
    }


def unpack(state: dict[str, Any]) -> Fitted:
    """Invert ``pack``."""
    check_version(state)
    blocks = [Block(**block) for block in state["solution"]["blocks"]]
    rebuilt: dict[str, Any] = {
        "problem": Problem(**state["problem"]),
        "solution": Solution(**state["solution"] | {"blocks": blocks}),
        "labels": RowLabels(**state["labels"]),
    }
    return Fitted(**{key: rebuilt.get(key, state[key]) for key in state if key != "format_version"})
