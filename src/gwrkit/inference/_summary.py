"""The report of a fitted model."""

from typing import Any

import numpy as np

from gwrkit._table import Table, cell
from gwrkit.bandwidth._criteria import LABELS
from gwrkit.core.fitting import Block
from gwrkit.inference._anova import analysis_table
from gwrkit.inference._collinearity import five_numbers
from gwrkit.inference._fitted import Fitted


class Summary:
    """A report that prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    tables : dict of str to Table
        ``"model"``, ``"fit"``, ``"global"``, ``"weights"``, ``"coefficients"`` and ``"anova"``.
    """

    def __init__(self, tables: dict[str, Table]) -> None:
        self.tables = tables

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.tables.values()))

    def __contains__(self, text: str) -> bool:
        return text in repr(self)

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self.tables.values())

    def to_frame(self) -> Any:
        """Return the weights and the spread of the coefficients, with a row for each term."""
        return self.tables["weights"].to_frame().join(self.tables["coefficients"].to_frame())


def summarise(fitted: Fitted, standardized: bool) -> Summary:
    """Return the report."""
    return Summary(
        {
            "model": _model_table(fitted),
            "fit": _fit_table(fitted),
            "global": _global_table(fitted.ordinary, standardized),
            "weights": _weights_table(fitted),
            "coefficients": _coefficient_table(fitted, standardized),
            "anova": analysis_table(fitted),
        }
    )


def describe_bandwidth(block: Block) -> str:
    """Return a bandwidth with its unit."""
    if block.is_global:
        return "global"
    if block.adaptive:
        return f"{block.width:.0f} neighbours"
    return f"{block.width:.6g} {block.distance._unit()}".strip()


def _model_table(fitted: Fitted) -> Table:
    problem = fitted.problem
    algorithm = (
        "exact" if problem.accuracy is None else f"approximate (accuracy {problem.accuracy:g})"
    )
    facts = {
        "Response": fitted.response_name,
        "Family": type(problem.family).__name__,
        "Rows": str(problem.n),
        "Coordinates": ", ".join(fitted.coord_names),
        "Algorithm": algorithm,
    }
    if fitted.backfitted:
        facts["Back-fitting sweeps"] = str(fitted.solution.n_iter)
        facts["Features centred"] = "yes" if fitted.solution.center else "no"
    if fitted.solution.stalled.any():
        facts["Places not converged"] = str(fitted.solution.stalled.sum())
    return Table({"Model": list(facts), fitted.title: list(facts.values())})


def _fit_table(fitted: Fitted) -> Table:
    ordinary, measures = fitted.ordinary, _measures(fitted)
    return Table(
        {
            "measure": list(measures),
            fitted.title: list(measures.values()),
            f"Global {ordinary.title}": list(_measures(ordinary).values()),
        },
        "Fit",
    )


def _measures(fit: Fitted) -> dict[str, float]:
    if fit.problem.gaussian:
        measures = {"RSS": fit.rss, "Sigma²": fit.sigma2, "R²": fit.r2, "Adjusted R²": fit.adj_r2}
    else:
        measures = {"Deviance": fit.deviance, "Deviance explained": fit.deviance_explained}
    measures |= {"Effective parameters": fit.enp, "Residual df": fit.residual_df}
    return measures | {label: fit.criterion(name) for name, label in LABELS.items()}


def _global_table(ordinary: Fitted, standardized: bool) -> Table:
    problem, coef, errors = ordinary.problem, ordinary.solution.coef[0], ordinary.std_errors[0]
    if standardized:
        coef, errors = ordinary.standardized_coef[0], errors * problem.X.std(axis=0)
        if problem.intercept:
            centre = problem.X.mean(axis=0, keepdims=True)
            errors[0] = np.sqrt(
                ordinary.sigma2 * ordinary.inference.predictor_variance(centre, centre)[0]
            )
    ratios = coef / errors
    columns = {"term": problem.names, "coef": coef, "std error": errors}
    columns |= {"t" if problem.gaussian else "z": ratios, "p": ordinary.two_sided_p(ratios)}
    return Table(columns, f"Global {ordinary.title}{_scale_note(standardized)}")


def _weights_table(fitted: Fitted) -> Table:
    blocks = fitted.solution.term_blocks
    columns: dict[str, Any] = {
        "term": fitted.problem.names,
        "distance": [block.distance._label() for block in blocks],
        "kernel": ["" if block.is_global else type(block.kernel).__name__ for block in blocks],
        "bandwidth": [describe_bandwidth(block) for block in blocks],
        "enp": fitted.hat.enp_by_term,
    }
    if any(fitted.margins):
        columns["runner-up"] = [margin.label if margin else "" for margin in fitted.margins]
        columns["margin"] = [margin.margin if margin else np.nan for margin in fitted.margins]
    return Table(columns, "Weights")


def _coefficient_table(fitted: Fitted, standardized: bool) -> Table:
    params = fitted.standardized_coef if standardized else fitted.solution.coef
    columns = {"term": fitted.problem.names, "mean": params.mean(axis=0), **five_numbers(params)}
    notes = ["significant: the share of places, at the 5% level corrected for the many tests."]
    for block in fitted.solution.blocks:
        for j in block.terms if block.is_global else ():
            coef, error = fitted.solution.coef[0, j], fitted.std_errors[0, j]
            if np.ptp(fitted.solution.coef[:, j]) <= 1e-9 * abs(coef):
                notes.append(
                    f"{fitted.problem.names[j]} is global: {cell(coef)}, std error {cell(error)}."
                )
    columns["significant"] = fitted.significant(0.05).mean(axis=0)
    return Table(columns, f"Local coefficients{_scale_note(standardized)}", notes)


def _scale_note(standardized: bool) -> str:
    return " (standardised features)" if standardized else ""
