"""The report of a fitted model."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from gwrkit._table import Table, cell
from gwrkit.core.problem import Block
from gwrkit.inference._collinearity import five_numbers

if TYPE_CHECKING:
    from gwrkit.inference._results import Results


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


def summarise(results: "Results", standardized: bool) -> Summary:
    """Return the report."""
    return Summary(
        {
            "model": _model_table(results),
            "fit": _fit_table(results),
            "global": _global_table(results.global_results, standardized),
            "weights": _weights_table(results),
            "coefficients": _coefficient_table(results, standardized),
            "anova": analysis_table(results),
        }
    )


def term_blocks(results: "Results") -> list[Block]:
    """Return the block of each term."""
    owner = {term: block for block in results._fitted.solution.blocks for term in block.terms}
    return [owner[j] for j in range(len(owner))]


def describe_bandwidth(block: Block) -> str:
    """Return a bandwidth with its unit."""
    if block.is_global:
        return "global"
    if block.adaptive:
        return f"{block.width:.0f} neighbours"
    return f"{block.width:.6g} {block.distance._unit()}".strip()


def _model_table(results: "Results") -> Table:
    fitted = results._fitted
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
    if fitted.solution.partials is not None:
        facts["Back-fitting sweeps"] = str(fitted.solution.n_iter)
        facts["Features centred"] = "yes" if fitted.solution.center else "no"
    if fitted.solution.stalled.any():
        facts["Places not converged"] = str(fitted.solution.stalled.sum())
    return Table({"Model": list(facts), fitted.title: list(facts.values())})


def _fit_table(results: "Results") -> Table:
    if results._fitted.problem.gaussian:
        measures = {"RSS": "rss", "Sigma²": "sigma2", "R²": "r2", "Adjusted R²": "adj_r2"}
    else:
        measures = {"Deviance": "deviance", "Deviance explained": "deviance_explained"}
    measures |= {"Effective parameters": "enp", "Residual df": "residual_df"}
    measures |= {"AICc": "aicc", "AIC": "aic", "BIC": "bic", "CV": "cv", "GCV": "gcv"}
    ordinary = results.global_results
    return Table(
        {
            "measure": list(measures),
            results._fitted.title: [getattr(results, name) for name in measures.values()],
            f"Global {ordinary._fitted.title}": [
                getattr(ordinary, name) for name in measures.values()
            ],
        },
        "Fit",
    )


def _global_table(ordinary: "Results", standardized: bool) -> Table:
    fitted = ordinary._fitted
    problem, coef, errors = fitted.problem, ordinary.params[0], ordinary.std_errors[0].copy()
    if standardized:
        coef, errors = ordinary.standardized_params[0], errors * problem.X.std(axis=0)
        if problem.intercept:
            centre = problem.X.mean(axis=0, keepdims=True)
            errors[0] = np.sqrt(
                ordinary.sigma2 * fitted.inference.predictor_variance(centre, centre)[0]
            )
    ratios = coef / errors
    tail = stats.t(ordinary.residual_df) if problem.gaussian else stats.norm
    columns = {"term": problem.names, "coef": coef, "std error": errors}
    columns |= {"t" if problem.gaussian else "z": ratios, "p": 2 * tail.sf(np.abs(ratios))}
    return Table(columns, f"Global {fitted.title}{_scale_note(standardized)}")


def _weights_table(results: "Results") -> Table:
    fitted = results._fitted
    blocks = term_blocks(results)
    columns: dict[str, Any] = {
        "term": results.term_names,
        "distance": [block.distance._label() for block in blocks],
        "kernel": ["" if block.is_global else type(block.kernel).__name__ for block in blocks],
        "bandwidth": [describe_bandwidth(block) for block in blocks],
        "enp": results.enp_by_term,
    }
    if fitted.margins and any(fitted.margins):
        columns["runner-up"] = [margin[0] if margin else "" for margin in fitted.margins]
        columns["margin"] = [margin[1] if margin else np.nan for margin in fitted.margins]
    return Table(columns, "Weights")


def _coefficient_table(results: "Results", standardized: bool) -> Table:
    params = results.standardized_params if standardized else results.params
    columns = {"term": results.term_names, "mean": params.mean(axis=0), **five_numbers(params)}
    notes = ["significant: the share of places, at the 5% level corrected for the many tests."]
    for block in results._fitted.solution.blocks:
        for j in block.terms if block.is_global else ():
            coef, error = results.params[0, j], results.std_errors[0, j]
            if np.ptp(results.params[:, j]) <= 1e-9 * abs(coef):
                notes.append(
                    f"{results.term_names[j]} is global: {cell(coef)}, std error {cell(error)}."
                )
    columns["significant"] = results.significant().mean(axis=0)
    return Table(columns, f"Local coefficients{_scale_note(standardized)}", notes)


def _scale_note(standardized: bool) -> str:
    return " (standardised features)" if standardized else ""


def nested_test(simple: "Results", full: "Results") -> tuple[float, float, float, float]:
    """Compare two fits; return the fall in deviance, its degrees of freedom, F and the p-value.

    For counts and labels, F is the fall in deviance for each degree of freedom.
    """
    fall, df = simple.deviance - full.deviance, simple.residual_df - full.residual_df
    if df < 1e-6:
        return fall, max(df, 0.0), 0.0, 1.0
    ratio = max(fall, 0.0) / df / full.sigma2
    if full._fitted.problem.gaussian:
        return fall, df, ratio, float(stats.f.sf(ratio, df, full.residual_df))
    return fall, df, ratio, float(stats.chi2.sf(fall, df))


def analysis_table(results: "Results") -> Table:
    """Return GWR4's analysis of variance, or of deviance."""
    ordinary, gaussian = results.global_results, results._fitted.problem.gaussian
    fall, df, ratio, p_value = nested_test(ordinary, results)
    sums = np.array([ordinary.deviance, fall, results.deviance])
    dfs = np.array([ordinary.residual_df, df, results.residual_df])
    columns = {
        "source": ["Global residuals", "Improvement", "Local residuals"],
        "sum of squares" if gaussian else "deviance": sums,
        "df": dfs,
        "mean square" if gaussian else "deviance / df": sums / np.where(dfs > 1e-6, dfs, np.nan),
    }
    if gaussian:
        columns["F"] = np.array([np.nan, ratio, np.nan])
    columns["p"] = np.array([np.nan, p_value, np.nan])
    return Table(columns, f"Analysis of {'variance' if gaussian else 'deviance'}")
