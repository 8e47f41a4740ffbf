"""The table of a paper in which each model is a column."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gwrkit._report.colours import is_constant
from gwrkit._report.reach import describe_reach
from gwrkit._tables.cells import Numbers
from gwrkit._tables.markup import Written
from gwrkit._tables.paper import Paper
from gwrkit._tables.table import Table
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._user_rows import UserRows
from gwrkit.transforms import place_factor

_SHAPES = ("", ", plane", ", quadratic")


class SideBySide(Table):
    """Each term's estimate, spread and bandwidth, and then the measures of fit."""

    def __init__(self, models: Mapping[str, UserRows], notes: list[str]) -> None:
        terms = list(
            dict.fromkeys(n for rows in models.values() for n in rows.fitted.problem.names)
        )
        measures = {name: _measures(rows.fitted) for name, rows in models.items()}
        labels = max(map(list, measures.values()), key=len)
        lines = 2 + any(rows.fitted.solution.local_blocks for rows in models.values())
        stubs = [stub for term in terms for stub in (term, "", "")[:lines]]
        columns: dict[str, list[Any]] = {"term": [*stubs, *labels]}
        for name, rows in models.items():
            cells = [cell for term in terms for cell in list(_of_term(rows, term))[:lines]]
            key = f"{name} " if name == "term" else name
            columns[key] = [*cells, *map(measures[name].get, labels)]
        self._first_measure = len(stubs)
        explained = "A coefficient that is constant has its standard error in round brackets."
        if lines > 2:
            explained += (
                " One that varies has its mean, its lowest and highest value in square brackets, "
                "and its bandwidth."
            )
        at_means = any(rows.is_at_means for rows in models.values())
        at_means_note = ["The intercept is that at the features' means."] * at_means
        super().__init__(columns, "Models side by side", [explained, *at_means_note, *notes])

    def _numeric(self) -> list[bool]:
        return [False] + [True] * (len(self.columns) - 1)

    def _written(self, paper: Paper) -> Written:
        table = super()._written(paper)
        table.rows[0][1:] = map(paper.name, self.columns[1:])  # which are the user's own words
        return table._replace(rules=[self._first_measure])


def _of_term(rows: UserRows, term: str) -> Iterator[Any]:
    fitted, problem = rows.fitted, rows.fitted.problem
    if term not in problem.names:
        yield from [None] * 3
        return
    j = problem.names.index(term)
    values, block = rows.coef[problem.rows, j], fitted.solution.term_blocks[j]
    yield Numbers("{}", (float(values.mean()),))
    if block.is_global and is_constant(values):
        yield Numbers("({})", (float(rows.std_errors[problem.rows[0], j]),))
    else:
        yield Numbers("[{}, {}]", (float(values.min()), float(values.max())))
    if j < problem.intercept and (with_field(fitted) or place_factor(problem)):
        yield "field" if with_field(fitted) else "fixed effects"
    elif block.is_global:
        yield "global" if fitted.solution.local_blocks else None
    else:
        width = f"{block.width:,.0f} neighbours" if block.adaptive else describe_reach(fitted)[j]
        yield width + _SHAPES[block.order]


def _measures(fitted: Fitted) -> dict[str, Any]:
    measures = {"Effective parameters": fitted.enp}
    cv = fitted.criterion("cv")
    if fitted.problem.gaussian:
        measures |= {"R²": fitted.r2, "Adjusted R²": fitted.adj_r2}
        measures |= {"Left-out error (RMSE)": float(np.sqrt(cv))}
    else:
        measures |= {"Deviance explained": fitted.deviance_explained, "Left-out deviance": cv}
    measures["AICc"] = fitted.criterion("aicc")
    cells: dict[str, Any] = {"Observations": f"{fitted.problem.n:,}"}
    if labels := dict.fromkeys(block.distance._label() for block in fitted.solution.local_blocks):
        cells["Distance"] = ", ".join(labels)
    return cells | {label: Numbers("{}", (float(value),)) for label, value in measures.items()}
