"""Tests of a fit against a simpler one."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from gwrkit._table import Table
from gwrkit.inference._fitted import Fitted

#: Two fits whose degrees of freedom differ by less than this are the same model.
_SAME_DF = 1e-6


class NestedTest(NamedTuple):
    """What a fuller model gains over a simpler one."""

    fall: float  # in RSS or deviance
    df: float
    f: float  # for counts and labels, the fall for each degree of freedom
    p_value: float


def nested_test(simple: Fitted, full: Fitted) -> NestedTest:
    """Compare two fits by the F test, or for counts and labels by the deviance test."""
    fall, df = simple.deviance - full.deviance, simple.residual_df - full.residual_df
    if df < _SAME_DF:
        return NestedTest(fall, max(df, 0.0), 0.0, 1.0)
    f = max(fall, 0.0) / df / full.sigma2
    if full.problem.gaussian:
        return NestedTest(fall, df, f, float(stats.f.sf(f, df, full.residual_df)))
    return NestedTest(fall, df, f, float(stats.chi2.sf(fall, df)))


def analysis_table(fitted: Fitted) -> Table:
    """Return GWR4's analysis of variance, or of deviance."""
    ordinary, gaussian = fitted.ordinary, fitted.problem.gaussian
    test = nested_test(ordinary, fitted)
    sums = np.array([ordinary.deviance, test.fall, fitted.deviance])
    dfs = np.array([ordinary.residual_df, test.df, fitted.residual_df])
    means = sums / np.where(dfs > _SAME_DF, dfs, np.nan)
    columns = {
        "source": ["Global residuals", "Improvement", "Local residuals"],
        "sum of squares" if gaussian else "deviance": sums,
        "df": dfs,
        "mean square" if gaussian else "deviance / df": means,
    }
    if gaussian:
        columns["F"] = np.array([np.nan, test.f, np.nan])
    columns["p"] = np.array([np.nan, test.p_value, np.nan])
    return Table(columns, f"Analysis of {'variance' if gaussian else 'deviance'}")
