"""Fitted models side by side."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from gwrkit._table import Table
from gwrkit.core.ordering import restore
from gwrkit.inference import Results
from gwrkit.inference._summary import describe_bandwidth, term_blocks


def compare_models(*models: Any, include_global: bool = True) -> Table:
    """Return a table with a row for each fitted model, after one for the global model.

    Parameters
    ----------
    *models
        Fitted estimators, or one list of them, or one dict of them by name. They must share
        their response and its family.
    include_global : bool, default=True
        Begin with the ordinary regression on the terms of the first model.

    Examples
    --------
    >>> from gwrkit import GWR
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(300, random_state=0)
    >>> table = compare_models({"narrow": GWR(bandwidth=60).fit(data.X, data.y)})
    >>> list(table["model"])
    ['OLS', 'narrow']
    """
    given: Any = (
        models[0] if len(models) == 1 and isinstance(models[0], Mapping | list | tuple) else models
    )
    if len(given) == 0:
        raise ValueError("compare_models needs at least one fitted model.")
    pairs = given.items() if isinstance(given, Mapping) else _numbered(given)
    named = [(str(name), results_of(model)) for name, model in pairs]
    first_name, first = named[0]
    for name, results in named:
        if not same_response(first, results):
            raise ValueError(
                f"{name!r} and {first_name!r} were fitted to different responses or families, so "
                "their criteria cannot be compared. Fit them to the same y, in the same order."
            )
    if include_global:
        named.insert(0, (first.global_results._fitted.title, first.global_results))
    fits = [results for _, results in named]
    measures = (
        ("rss", "r2", "adj_r2")
        if first._fitted.problem.gaussian
        else ("deviance", "deviance_explained")
    )
    columns: dict[str, Any] = {"model": [name for name, _ in named]}
    columns["distance"] = [_once([b.distance._label() for b in term_blocks(fit)]) for fit in fits]
    columns["bandwidth"] = [_once(list(map(describe_bandwidth, term_blocks(fit)))) for fit in fits]
    columns |= {name: [getattr(fit, name) for fit in fits] for name in ("enp", *measures, "aicc")}
    columns["delta_aicc"] = [
        0.0 if a == min(columns["aicc"]) else a - min(columns["aicc"]) for a in columns["aicc"]
    ]
    return Table(columns, "Models")


def results_of(model: Any) -> Results:
    """Return the results of a fitted estimator, or of a pipeline or search that ends in one."""
    if hasattr(model, "best_estimator_"):
        return results_of(model.best_estimator_)
    if hasattr(model, "steps"):
        return results_of(model.steps[-1][1])
    if isinstance(model, Results):
        return model
    if not hasattr(type(model), "results_"):
        raise ValueError(f"Expected a fitted gwrkit estimator, not a {type(model).__name__}.")
    results: Results = model.results_
    return results


def same_response(a: Results, b: Results) -> bool:
    """Whether two fits explain the same values by the same family."""
    one, other = a._fitted.problem, b._fitted.problem
    alike = type(one.family) is type(other.family)
    return alike and np.array_equal(restore(one.y, one.rows), restore(other.y, other.rows))


def _numbered(models: Any) -> list[tuple[str, Any]]:
    titles = [results_of(model)._fitted.title for model in models]
    repeated = Counter(titles)
    return [
        (f"{title} {titles[:i].count(title) + 1}" if repeated[title] > 1 else title, model)
        for i, (title, model) in enumerate(zip(titles, models, strict=True))
    ]


def _once(by_term: list[str]) -> str:
    if len(set(by_term)) == 1:
        return by_term[0]
    return ", ".join(label.removesuffix(" neighbours") for label in by_term)
