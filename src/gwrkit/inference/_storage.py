"""The stored form of a fitted model.

It is a dict of arrays, numbers, strings and the public pluggable parts, so that private classes
can change without breaking stored models. Its size grows with the rows; search trees, weights
and inference are made again when needed. A change to it raises ``FORMAT_VERSION`` and adds a
step to ``unpack``. A road network stores itself, and fills in what formats up to 4 lack.
"""

import sys
from dataclasses import fields
from importlib import import_module
from typing import Any

import numpy as np

from gwrkit._input import IdleRows, Layout, RowLabels
from gwrkit.core.fitting import BackfitSolution, Block, DirectSolution, Problem, Solution
from gwrkit.inference._fitted import Fitted, RunnerUp

FORMAT_VERSION = 7

#: A pickle names the module of each class in it. These are the modules that have moved since.
_MOVED_MODULES = {
    "gwrkit.core.history": "gwrkit.core.fitting.history",
    "gwrkit.inference._rows": "gwrkit._input.row_labels",
}
sys.modules.update({old: import_module(new) for old, new in _MOVED_MODULES.items()})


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
        "problem": plain(fitted.problem, "memo"),
        "solution": plain(solution, "fit", "rough_leverage")
        | {"blocks": [plain(b) for b in solution.blocks]},
        "labels": plain(fitted.labels),
        "margins": [tuple(margin) if margin else None for margin in fitted.margins],
        "idle": fitted.idle and fitted.idle._asdict(),
    }


def unpack(state: dict[str, Any]) -> Fitted:
    """Invert ``pack``."""
    check_version(state)
    if state["format_version"] < 2:
        state = _from_format_1(state)
    if state["format_version"] < 3:  # its estimator has the profiles, and hands them over
        state = state | {"profiles": [], "by_term": "partials" in state["solution"]}
    if state["format_version"] < 4:
        state = state | {
            "weight_unit": 1.0,
            "cov_type": "classical",
            "idle": None,
            "references": [],
        }
    if state["format_version"] < 6:
        state = state | {"problem": state["problem"] | {"plain_probes": True}}
    if state["format_version"] < 7:  # its estimator knows this, and hands it over
        state = state | {"last_kind": None}
    rebuilt: dict[str, Any] = {
        "problem": Problem(**state["problem"]),
        "solution": _unpack_solution(state["solution"]),
        "labels": RowLabels(**state["labels"]),
        "margins": [RunnerUp(*margin) if margin else None for margin in state["margins"]],
        "idle": state["idle"] and IdleRows(**state["idle"]),
    }
    return Fitted(**{f.name: rebuilt.get(f.name, state[f.name]) for f in fields(Fitted)})


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 gave every solution the fields of both kinds, and never centred a mixed model."""
    solution = {name: value for name, value in state["solution"].items() if value is not None}
    mixed = state["title"] == "MixedGWR" or len(solution["blocks"]) > 1
    if "gamma" in solution and not mixed:
        solution["center"] = None
    added = dict.fromkeys(("offset_name", "exposure_name", "positive_class"))
    return state | added | {"solution": solution, "margins": state["margins"] or []}


def _unpack_solution(state: dict[str, Any]) -> Solution:
    kind = DirectSolution if "gamma" in state else BackfitSolution
    own = {f.name: state[f.name] for f in fields(kind) if f.name in state}
    own["blocks"] = [Block(**block) for block in state["blocks"]]
    return kind(**own)


def pack_estimator(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the stored form of an estimator's attributes. Its results store themselves."""
    state = attributes | {"format_version": FORMAT_VERSION}
    if "_layout" in state:
        state["_layout"] = plain(state["_layout"])
    return state


def unpack_estimator(state: dict[str, Any]) -> dict[str, Any]:
    """Invert ``pack_estimator``."""
    check_version(state)
    attributes = {key: value for key, value in state.items() if key != "format_version"}
    if "_layout" in attributes:
        attributes["_layout"] = Layout(**attributes["_layout"])
    if state["format_version"] < 3:
        attributes = {"pooling": 0} | attributes
        if "_results" in attributes:
            _complete_results(attributes)
    if state["format_version"] < 4:
        attributes = {"categorical": None, "robust": False, "cov_type": "classical"} | attributes
    if state["format_version"] < 7 and "_results" in attributes:
        attributes["_results"]._fitted.last_kind = attributes["_layout"].last_kind
    return attributes


def _complete_results(attributes: dict[str, Any]) -> None:
    """Add what formats 1 and 2 kept only in the estimator, or did not have."""
    fitted, layout = attributes["_results"]._fitted, attributes["_layout"]
    fitted.offset_name = layout.name_of(layout.offset)
    fitted.exposure_name = layout.name_of(layout.exposure)
    profiles, terms = attributes["bandwidth_profile_"], len(fitted.problem.names)
    fitted.by_term = isinstance(profiles, list)
    fitted.profiles = profiles if fitted.by_term else [profiles] * terms
    attributes["pooling_"] = np.zeros(terms) if fitted.by_term else 0.0
