"""A fit to rows whose fixed effects were absorbed, with those effects added back.

With ``l(i, k)`` the level of factor ``k`` at row ``i``, the model is::

    eta(i) = offset(i) + x(i) · b(i) + sum over k of effect(k, l(i, k))

The inner fit estimates ``b`` after the within transformation, which shifts the columns and the
offset of each row by amounts that depend on its levels. The effects are recovered from those
shifts. A level that the fit has not seen has the code -1, and gets the factor's mean effect.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from gwrkit._core.fitting import RowInfluence, leverage_complement
from gwrkit._core.linear import Hat
from gwrkit._core.sums import Groups
from gwrkit._input import NewRows
from gwrkit._support.typing import Array
from gwrkit._tables.table import Table
from gwrkit._transforms import FixedEffects, Shift, factors_with_columns, without_counts
from gwrkit.bandwidth._criteria import Totals
from gwrkit.inference._contrast import Contrast, ErrorSources
from gwrkit.inference._fitted import Fitted
from gwrkit.inference._with_columns import WithColumns
from gwrkit.inference._wrapped import layer


@dataclass(eq=False, kw_only=True)
class WithEffects(WithColumns):
    """The inner fit is a Gaussian one to the working response, without the user's offset."""

    shifts: list[Shift]  # by factor
    alone: Array  # whether each row decides an effect by itself
    working_unit: float  # the working weight that the inner problem counts as 1

    @classmethod
    def of(cls, inner: Fitted, effects: FixedEffects) -> "WithEffects":
        """Wrap the fit of the problem from which ``effects`` were absorbed."""
        problem = replace(effects.problem, robust=inner.problem.robust)
        return cls(
            problem=problem,
            shifts=effects.shifts,
            alone=effects.design.alone,
            working_unit=effects.weight_unit,
            **cls.first_terms(inner, len(problem.names)),
        )

    @cached_property
    def ordinary(self) -> Fitted:
        """The global regression with the same factors.

        Beside a field it keeps this fit's working response. Else its effects are estimated anew.
        """
        with self.running():
            if self.has_field:
                other = replace(self, **self.first_terms(self.inner.ordinary, self._p))
            else:
                effects = FixedEffects.of(self.problem)
                inner = self.inner.nested_global
                inner = replace(inner, problem=effects.transformed, solution=effects.global_fit)
                other = self.of(inner, effects)
        if not self.problem.is_linear:
            other.naming = replace(other.naming, title="GLMM" if self.has_field else "GLM")
        return other

    # The effects.

    def inner_rows(self, rows: NewRows) -> NewRows:
        """Shift the columns and the offset of some rows by their levels.

        A level that the fit has not seen shifts no column, and adds the mean effect to the offset.
        """
        assert rows.levels is not None
        n_added = len(self.inner.problem.names) - self._p
        design = np.pad(rows.design, ((0, 0), (0, n_added)))
        offset = rows.offset
        for k, (shift, codes) in enumerate(zip(self.shifts, rows.levels.T, strict=True)):
            unseen = codes < 0
            design += np.where(unseen[:, None], 0.0, shift.columns.take(codes, axis=0))
            mean_effect = self.mean_effect(k) if unseen.any() else 0.0
            offset = offset + np.where(unseen, mean_effect, shift.offset[codes])
        return NewRows(design, rows.places, offset, periods=rows.periods)

    @cached_property
    def effects(self) -> list[Array]:
        """The effects of each factor, as (levels,).

        A level's effect is its shift of the offset, plus its shift of the columns times the
        weighted mean of its rows' coefficients.
        """
        coef = self.inner_coef(self.solution.coef)
        effects = []
        for factor, shift in zip(self.problem.factors, self.shifts, strict=True):
            means = Groups(factor.codes).means(coef, self.problem.precisions)
            effects.append(shift.offset + np.einsum("ij,ij->i", shift.columns, means))
        return effects

    def effects_at(self, levels: Array | None) -> Array:
        """Return each row's effect of each factor, from their ``levels``, as (rows, factors)."""
        assert levels is not None
        # The mean effect comes last, where the code -1 of an unseen level finds it.
        by_level = [np.r_[effects, self.mean_effect(k)] for k, effects in enumerate(self.effects)]
        return np.column_stack([own[codes] for own, codes in zip(by_level, levels.T, strict=True)])

    def _finite_effects(self, k: int) -> Array:
        """Return a factor's effects, but for those of levels whose counts are all zero."""
        codes = self.problem.factors[k].codes
        return self.effects[k][np.unique(codes[~without_counts(self.problem)])]

    def mean_effect(self, k: int) -> float:
        """Return the mean of the finite effects of factor ``k``, which an unseen level gets."""
        return float(self._finite_effects(k).mean())

    def mean_effect_without(self, k: int, clusters: Groups) -> Array:
        """Return for each row the `mean_effect` of the levels that lie outside its cluster."""
        levels = Groups(self.problem.factors[k].codes)
        finite = ~without_counts(self.problem)[levels.first_rows]
        of_level = Groups(clusters.of_row[levels.first_rows], clusters.n)
        effects = np.where(finite, self.effects[k], 0.0)
        by_cluster = of_level.totals(np.column_stack([effects, finite]))
        totals, counts = (by_cluster.sum(axis=0) - by_cluster).T
        return np.asarray(totals / np.maximum(counts, 1))[clusters.of_row]

    def errors_at(self, rows: NewRows) -> Array:
        """Return the standard errors at new rows: of each coefficient, then of the predictor.

        Each factor adds to the predictor's variance. A fitted level adds that of the weighted mean
        of its rows, ``scale / sum(weights)``, and an unseen level the variance among the factor's
        effects.
        """
        assert rows.levels is not None
        errors = super().errors_at(rows)
        inner = self.inner.linear
        variances = np.square(errors[:, -1])
        for k, (factor, codes) in enumerate(zip(self.problem.factors, rows.levels.T, strict=True)):
            known = inner.scale / np.bincount(factor.codes, inner.problem.precisions)
            variances += np.where(codes < 0, self._finite_effects(k).var(), known[codes])
        return np.column_stack([errors[:, :-1], np.sqrt(variances)])

    def error_sources(self, contrast: Contrast) -> ErrorSources:
        """Return the inner fit's sources, and the errors of the effects that are not in it.

        A level that the fit has not seen varies as its factor's effects do.
        """
        assert contrast.rows.levels is not None
        roots = [self._errors_of_means(contrast)]
        for k, codes in enumerate(contrast.rows.levels.T):
            spread = self._finite_effects(k).std() * (codes < 0)
            roots.append(aslinearoperator(contrast.by_group(Groups(contrast.unseen[:, k]), spread)))
        return super().error_sources(contrast).plus(*roots)

    def _errors_of_means(self, contrast: Contrast) -> LinearOperator:
        """Return the root of the errors of the effects that have no columns in the inner fit.

        Such a level has the error of its rows' weighted mean, less that of all the rows, which any
        intercept has. That is exact for one factor, and for several that are balanced.
        """
        assert contrast.rows.levels is not None
        inner = self.inner.linear
        w = inner.problem.precisions
        factors = self.problem.factors
        averaged = sorted(set(range(len(factors))) - set(factors_with_columns(self.problem)))
        of_mean = contrast.weights.sum(axis=1) * bool(averaged and not inner.problem.intercept)
        of_levels = []
        for k in averaged:
            levels, codes = Groups(factors[k].codes), contrast.rows.levels[:, k]
            weights = contrast.by_group(Groups(np.maximum(codes, 0), levels.n), codes >= 0)
            of_levels.append(aslinearoperator(weights) @ aslinearoperator(levels.averaging(w)))
            of_mean -= weights.sum(axis=1)
        overall = aslinearoperator(of_mean[:, None]) @ aslinearoperator(w[None] / w.sum())
        return sum(of_levels, overall) @ aslinearoperator(diags_array(np.sqrt(inner.scale / w)))

    # The fit and its criteria.

    @property
    def influence(self) -> RowInfluence:
        """The inner fit's leverages, effects included, and the score contributions.

        A row that decides an effect by itself has a leverage of 1. The contributions are those
        that reproduce the inner fit's leave-one-out change of the predictor.
        """
        inner = self.inner
        leverage = np.where(self.alone, 1.0, inner.leverage)
        contribution = (inner.eta - inner.left_out_eta) * leverage_complement(leverage)
        return RowInfluence(leverage, contribution)

    @property
    def left_out_eta(self) -> Array:
        """Each row's leave-one-out predictor. A level of one row then counts as unseen."""
        eta = self.eta + self.inner.left_out_eta - self.inner.eta
        if self.alone.any():
            rows = self.rows
            assert rows.levels is not None
            single = np.column_stack([np.bincount(codes)[codes] == 1 for codes in rows.levels.T])
            unseen = rows._replace(levels=np.where(single, -1, rows.levels))
            eta += self.predictor(unseen, self.solution.coef) - self.eta
        return np.asarray(eta)

    @cached_property
    def totals(self) -> Totals:
        """The deviances in the user's family, and the parameters with the absorbed ones."""
        problem = self.problem
        family = problem.family
        inner = self.inner
        left_out_mu = family.mean(self.eta + inner.left_out_eta - inner.eta)
        deviance = problem.w @ family.unit_deviance(problem.y, self.mu)
        held_out = problem.w @ family.unit_deviance(problem.y, left_out_mu)
        return Totals(float(deviance), inner.enp + inner.problem.absorbed.df, float(held_out))

    @property
    def hat(self) -> Hat:
        """The inner hat matrix's summaries, with the effects' parameters in the intercept's."""
        hat = self.inner.hat
        by_term = hat.enp_by_term[: self._p].copy()
        if self.problem.intercept:
            by_term[0] += self.enp - by_term.sum()
        return hat._replace(variances=hat.variances[:, : self._p], enp_by_term=by_term)

    @property
    def residual_df(self) -> float:
        return self.inner.residual_df

    @cached_property
    def scale(self) -> float:
        if not self.estimates_scale:
            return super().scale
        return self.inner.linear.scale * self.working_unit

    def criterion(self, name: str) -> float:
        """Return a criterion: the inner fit's if Gaussian, and else that of the user's family."""
        if self.problem.is_linear:
            return self.inner.criterion(name)
        if self.has_field and name not in ("cv", "gcv"):
            return self.laplace_criterion(name)
        return super().criterion(name)

    @property
    def log_likelihood(self) -> float:
        if self.problem.is_linear:
            return self.inner.log_likelihood
        return super().log_likelihood - self.laplace_penalty / 2

    @property
    def laplace_penalty(self) -> float:
        return self.inner.laplace_penalty * self.working_unit


def with_effects(fitted: Fitted) -> WithEffects | None:
    """Return the part of a fit that has its fixed effects, if any."""
    return layer(fitted, WithEffects)


def effect_tables(fitted: Fitted) -> dict[str, Table]:
    """Return a table for each absorbed factor, of its levels, their effects and their sizes."""
    absorbing = with_effects(fitted)
    if absorbing is None:
        return {}
    return {
        factor.name: Table(
            {"level": factor.levels, "effect": effects, "rows": np.bincount(factor.codes)},
            f"Effects of {factor.name}",
        )
        for factor, effects in zip(absorbing.problem.factors, absorbing.effects, strict=True)
    }
