"""Fixed effects: from a problem with factors to a Gaussian one without.

The rows of a place share their coefficients, so taking each place's means off the columns removes
its effect exactly. Levels whose rows lie near each other are treated alike. That would be wrong for
a level that is spread over the map, such as a year, whose rows have different slopes. Such levels
become global columns.

Many such levels would be too many columns. Their effects are then an offset, which is estimated
again from each fit. Only the means of each feature in those levels become columns. They carry
what the errors of the effects do to the slopes.

Counts are fitted through their working response. So the effects, the working response, and any
robust weights or dispersion are all renewed in turn with the fit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gwrkit._runtime import tick
from gwrkit._support.messages import quoted, warn
from gwrkit._support.typing import Array
from gwrkit.core.cholesky import Cholesky
from gwrkit.core.fitting import Problem, Solution, global_block, solve_direct, working_residuals
from gwrkit.core.sums import Groups
from gwrkit.families import Gaussian, Poisson, QuasiPoisson, _Overdispersed
from gwrkit.transforms.dispersion import negative_binomial_dispersion, pearson_ratio
from gwrkit.transforms.factors import ABSORBED, MOST_COLUMNS, place_factor
from gwrkit.transforms.projection import Projection
from gwrkit.transforms.reweighting import FINAL, LOOSE, refit, weight_change
from gwrkit.transforms.robust import biweights, huber_weights, standardised

#: The rounds end at this `Absorbed.moved`: under the exact algorithm, and the approximate one.
_SETTLED, _ROUGHLY_SETTLED = 1e-7, 1e-3
#: Counts take about six rounds, and robust weights about twenty.
_MOST_ROUNDS = 60
#: The first rounds of a robust fit take Huber's weights, which have only one solution. A gross
#: error moves the mean of its whole level, and it takes this many to give that back.
_HUBER_ROUNDS = 10
#: A round moves no row's predictor further than this. A count far above its mean asks for more.
_LONGEST_STEP = 2.0
#: A level whose counts are all zero has no finite effect. Its means are held this far below the
#: others', on the log scale, which is a hundred-millionth.
_BELOW_ALL = 18.0
#: A column adds nothing if the others leave less than this share of its square.
_REDUNDANT = 1e-9
#: A row is alone in its level if that gives it a leverage within this much of 1.
_ALONE = 1e-6


class Shift(NamedTuple):
    """What one factor adds to a row of each level, to make it a row of the core's problem."""

    columns: Array  # (levels, the core's columns)
    offset: Array


@dataclass(frozen=True, eq=False)
class Absorbed:
    """A problem with factors, around an estimate of its linear predictor. None has the offset."""

    problem: Problem  # with the robust weights or the dispersion that were estimated along
    eta: Array
    apart: Array  # the part of the predictor that is not the effects, as far as is known
    kept: Array | None = None  # which of the columns that might be added are, once that is fixed

    @classmethod
    def of(cls, problem: Problem) -> "Absorbed":
        """Settle the effects of the global model."""
        eta = np.zeros(problem.n)
        if not problem.gaussian:
            family, w = problem.family, problem.precisions
            typical = family.link(np.array([np.average(problem.y, weights=w)]))
            mu = family.mean(typical + problem.offset - problem.offset.mean())
            start = family.link((problem.y + mu) / 2) - _BELOW_ALL * without_counts(problem)
            eta = start - problem.offset
        absorbed = cls(problem, eta, np.zeros(problem.n))
        if not absorbed.is_iterated:
            return absorbed
        for _ in range(_HUBER_ROUNDS * problem.robust):
            absorbed = absorbed._after(absorbed.global_fit, huber=True)
        return absorbed.beside(absorbed.global_fit)[0]

    @property
    def is_iterated(self) -> bool:
        """Whether the rows of the core's problem, or their weights, depend on the fit."""
        return self.problem.robust or not self.problem.gaussian

    @property
    def is_final(self) -> bool:
        """Whether no fit can change the core's problem."""
        return not self.is_iterated and self._has_all_columns

    @cached_property
    def global_fit(self) -> Solution:
        return solve_direct(self.within, global_block([]))

    # The next round.

    def beside(self, solution: Solution, roughly: bool = False) -> tuple["Absorbed", Solution]:
        """Renew the estimate and a fit of the core's problem in turn, until they settle."""
        problem, absorbed = self.problem, self
        tolerance = FINAL if problem.robust else _SETTLED
        if roughly or problem.accuracy:
            tolerance = LOOSE if roughly else _ROUGHLY_SETTLED
        for _ in range(_MOST_ROUNDS):
            after = absorbed._after(solution)
            if (moved := after.moved(absorbed)) < tolerance:
                break
            absorbed, solution = after, refit(after.within, solution)
        if moved > LOOSE and not roughly:
            warn(
                f"The effects of {quoted(factor.name for factor in problem.factors)} did not "
                f"settle in {_MOST_ROUNDS} rounds. The local terms can all but reproduce them, or "
                "a feature tells the zero counts from the others. Use a wider bandwidth, or drop "
                "that feature.",
                ConvergenceWarning,
            )
        return absorbed, solution

    def _after(self, solution: Solution, huber: bool = False) -> "Absorbed":
        assert solution.rough_leverage is not None
        return self.around(solution.predictor(self.within), solution.rough_leverage, huber)

    def around(self, eta: Array, leverage: Array, huber: bool = False) -> "Absorbed":
        """Return the next estimate, from the core's predictor and the terms' leverages."""
        tick()
        problem, apart = self.problem, eta - self.within.offset
        if not problem.gaussian:
            step = np.clip(eta - self.eta, -_LONGEST_STEP, _LONGEST_STEP)
            eta = self.eta + step * ~without_counts(problem)
        family, mu = problem.family, problem.family.mean(eta + problem.offset)
        if problem.robust:
            residuals = (problem.y - mu) / np.sqrt(np.maximum(1 - self.leverage, _ALONE))
            residuals[self.alone] = np.median(np.abs(residuals[~self.alone]))
            sizes = standardised(problem, residuals)
            problem = replace(
                problem, robust_weights=(huber_weights if huber else biweights)(sizes)
            )
        elif problem.estimates_dispersion:
            assert isinstance(family, _Overdispersed)
            quasi = isinstance(family, QuasiPoisson)
            estimate = pearson_ratio if quasi else negative_binomial_dispersion
            value = estimate(problem, mu, leverage + self.leverage)
            problem = replace(problem, family=family._at(value))
        after = Absorbed(problem, eta, apart, self._added[1])
        same = ["_groups"] + ["_whole", "_nearby", "_added", "leverage"] * (not self.is_iterated)
        vars(after).update({name: getattr(self, name) for name in same})
        return after

    def with_columns(self, problem: Problem) -> "Absorbed":
        """Return the same estimate for a problem with other columns."""
        if problem.X is self.problem.X:
            return self
        own = self.problem
        problem = replace(problem, family=own.family, robust_weights=own.robust_weights)
        return Absorbed(problem, self.eta, np.zeros(problem.n))

    def moved(self, before: "Absorbed") -> float:
        """Return how far the core's problem has changed, relative to the noise."""
        problem, (w, y) = self.problem, self._working
        if not problem.gaussian:
            step = np.sqrt(np.mean(w * np.square(self.eta - before.eta)))
        else:
            noise = max(float(w @ np.square(y - self.eta)), problem.least_deviance)
            step = np.sqrt(w @ np.square(self._offset - before._offset) / noise)
        return max(
            float(step), weight_change(before.problem, problem) if problem.is_reweighted else 0
        )

    # The core's problem.

    @cached_property
    def within(self) -> Problem:
        """The problem without the effects. The user's columns come first, and keep their means."""
        problem, (v, y), shifts = self.problem, self._working, self.shifts
        p = len(problem.names)
        X = self._whole.part([shift.columns for shift in shifts])
        X[:, :p] += problem.X
        centre = None
        if self._near:
            centre = np.r_[v @ problem.X / v.sum() * problem.intercept, np.zeros(X.shape[1] - p)]
            # Rounding would pass for a change within a level, and give wild slopes there.
            steady = np.abs(X[:, :p] - centre[:p]) <= ABSORBED * np.abs(problem.X).max(axis=0)
            X[:, :p] = np.where(steady, centre[:p], X[:, :p])
            X[:, : problem.intercept] = 1.0
        added = [f"effect {k + 1}" for k in range(X.shape[1] - p)]
        first = int(problem.intercept and place_factor(problem) is not None)
        beyond = np.maximum(self.leverage * ~self.alone - problem.intercept * v / v.sum(), 0.0)
        return replace(
            problem,
            X=X,
            y=y,
            offset=self._offset,
            names=problem.names + added,
            groups=problem.terms.columns + added,
            family=Gaussian(),
            sample_weights=problem.sample_weights if problem.gaussian else v / v.mean(),
            known_scale=self._known_scale,
            factors=(),
            free_terms=range(first, problem.may_vary.stop),
            centre=centre if problem.intercept else None,
            spent=problem.spent + self._rank - problem.intercept,
            spent_leverage=beyond if self._rank > problem.intercept else None,
        )

    @cached_property
    def shifts(self) -> list[Shift]:
        """What turns the user's rows into the core's, by factor."""
        added, p = self._added[0], len(self.problem.names)
        columns = np.column_stack([self.problem.X, self._whole.part(added)])
        means = dict(zip(self._near, self._nearby.tables(columns), strict=True))
        return [
            Shift(-means[k] if k in means else np.pad(added[k], ((0, 0), (p, 0))), offset)
            for k, offset in enumerate(self._held)
        ]

    @cached_property
    def _held(self) -> list[Array]:
        """The effects that are an offset in the core's problem."""
        y, held = self._working[1][:, None], [np.zeros((own.n, 1)) for own in self._groups]
        if not self._has_all_columns:
            tables = self._whole.tables(y - self.apart[:, None])
            held = [table * (k in self._spread) for k, table in enumerate(tables)]
        means = dict(zip(self._near, self._nearby.tables(y - self._whole.part(held)), strict=True))
        return [means.get(k, table)[:, 0] for k, table in enumerate(held)]

    @cached_property
    def _offset(self) -> Array:
        return self._whole.part(self._held)

    def residuals(self, columns: Array) -> Array:
        """Return what all the effects leave of some columns."""
        left = self._whole.residuals(columns)
        return np.where(np.abs(left) <= np.sqrt(ABSORBED) * np.abs(columns).max(axis=0), 0.0, left)

    @cached_property
    def leverage(self) -> Array:
        """What the effects that have no column, and the intercept, give each row.

        It is exact for one such factor, and in a balanced panel. Else its sum is.
        """
        v, near = self._working[0], self._near
        others = sorted(near, key=lambda k: self._groups[k].n)
        shares = [v / own.totals(v)[own.of_row] for own in self._groups]
        leverage = shares[others.pop()] if near else self.problem.intercept * v / v.sum()
        if others := others + self._spread * (not self._has_all_columns):
            more = (1 - leverage) * sum(shares[k] for k in others)
            columns = self._nearby.residuals(self._whole.part(self._added[0]))
            of_columns = np.square(columns).sum(axis=1) * v / v.sum() * (not self._has_all_columns)
            more *= (self._rank + of_columns.sum() - leverage.sum()) / more.sum()
            leverage = leverage + more - of_columns
        return np.asarray(np.clip(leverage, 0.0, 1.0))

    @property
    def alone(self) -> Array:
        """Whether each row decides an effect by itself, so that it says nothing of the slopes."""
        return np.asarray(self.leverage > 1 - _ALONE)

    @property
    def weight_unit(self) -> float:
        """The working weight that the core counts as 1."""
        return 1.0 if self.problem.gaussian else float(self._working[0].mean())

    @property
    def _known_scale(self) -> float | None:
        problem, family = self.problem, self.problem.family
        if problem.gaussian or (isinstance(family, QuasiPoisson) and problem.estimates_dispersion):
            return None
        return (family._value if isinstance(family, QuasiPoisson) else 1.0) / self.weight_unit

    @cached_property
    def _working(self) -> tuple[Array, Array]:
        """The working weights, and the working response without the offset."""
        problem = self.problem
        if problem.gaussian:
            return problem.w, problem.y - problem.offset
        v, residuals = working_residuals(problem, self.eta + problem.offset)
        return v, self.eta + residuals * ~without_counts(problem)

    # The factors.

    @cached_property
    def _groups(self) -> list[Groups]:
        return [Groups(factor.codes) for factor in self.problem.factors]

    @property
    def _spread(self) -> list[int]:
        return [k for k, factor in enumerate(self.problem.factors) if factor.extent == "spread"]

    @property
    def _near(self) -> list[int]:
        return [k for k in range(len(self._groups)) if k not in self._spread]

    @property
    def _has_all_columns(self) -> bool:
        return sum(self._groups[k].n for k in self._spread) <= MOST_COLUMNS

    @cached_property
    def _whole(self) -> Projection:
        return Projection(self._groups, self._working[0], self.problem.intercept)

    @cached_property
    def _nearby(self) -> Projection:
        near = [self._groups[k] for k in self._near]
        return Projection(near, self._working[0], self.problem.intercept)

    @cached_property
    def _rank(self) -> int:
        """The parameters of the intercept and the effects, but for those of the added columns."""
        if self._has_all_columns:
            return self._nearby.rank
        return self._whole.rank - int(self._added[1].sum())

    @cached_property
    def _added(self) -> tuple[list[Array], Array]:
        """Tables whose sums are the added columns, and which of the candidates those are.

        Once the nearer factors are taken off them, the columns are orthonormal.
        """
        problem, v, sizes = self.problem, self._working[0], [own.n for own in self._groups]
        spread = np.repeat([k in self._spread for k in range(len(sizes))], sizes)
        if self._has_all_columns:
            stacked = (
                np.eye(spread.sum())[np.cumsum(spread) - 1] if spread.any() else spread[:, None]
            )
        else:
            stacked = np.vstack(self._whole.tables(problem.standardised[:, problem.intercept :]))
        tables = np.split(stacked * spread[:, None], np.cumsum(sizes)[:-1])
        if problem.intercept:
            totals = (own.totals(v) / v.sum() for own in self._groups)
            tables = [table - own @ table for table, own in zip(tables, totals, strict=True)]
        columns = self._nearby.residuals(self._whole.part(tables))
        squares = (columns.T * v) @ columns / v.sum()
        kept = self.kept
        if kept is None:
            some = squares.diagonal() > _REDUNDANT**2
            packed = (squares * some * some[:, None])[np.tril_indices(len(squares))]
            kept = ~Cholesky(packed[:, None], len(squares), _REDUNDANT).unidentified[:, 0]
        to_unit = np.linalg.inv(np.linalg.cholesky(squares[np.ix_(kept, kept)])).T
        return [table[:, kept] @ to_unit for table in tables], kept


def without_counts(problem: Problem) -> Array:
    """Whether each row belongs to a level whose counts are all zero."""
    empty = np.zeros(problem.n, dtype=bool)
    for factor in problem.factors if isinstance(problem.family, Poisson) else ():
        empty |= (np.bincount(factor.codes, problem.y) == 0)[factor.codes]
    return empty
