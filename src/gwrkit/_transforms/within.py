"""The within transformation: what fixed effects do to a design, under given weights.

The model is ``y = X b + D a``, with ``D`` the indicators of the factors' levels. By the
Frisch-Waugh-Lovell theorem, a global ``b`` is that of the residuals of ``y`` and ``X`` on ``D``.
For one factor, those are the values less their levels' weighted means. With local coefficients,
that holds only for some factors.

The rows of a place share their coefficients, so taking each place's means off the columns removes
its effect exactly. Levels whose rows lie near each other are treated alike. That would be wrong for
a level that is spread over the map, such as a year, whose rows have different slopes. Such levels
become global columns.

Many such levels would be too many columns. Their effects are then *held* as an offset, and only the
fit of each feature on those levels becomes a column. That carries what the errors of the effects do
to the slopes.

A *table* has a row for each level of one factor, and a column for each column that it adds to.
"""

from functools import cached_property

import numpy as np

from gwrkit._core.cholesky import Cholesky
from gwrkit._core.fitting import Problem
from gwrkit._core.sums import Groups
from gwrkit._support.typing import Array
from gwrkit._transforms.factors import factors_with_columns
from gwrkit._transforms.projection import Projection

#: A residual on the effects is rounding, if it is less than this share of its column's largest
#: value. That would pass for a change within a level, and give wild slopes there.
_ROUNDING = 1e-12
#: Several factors together are solved for less closely.
_UNSOLVED = 1e-7
#: A column adds nothing if the others leave less than this share of its square.
_REDUNDANT = 1e-9
#: A row is alone in its level if that gives it a leverage within this much of 1.
_ALONE = 1e-6


class WithinDesign:
    """The design of a problem once its factors are absorbed, under the row weights ``v``.

    ``like`` is the same design under other weights, whose choice of added columns is kept.

    Attributes
    ----------
    has_offset_effects : bool
        Whether the spread levels are too many for columns, so that their effects are held.
    """

    def __init__(self, problem: Problem, v: Array, like: "WithinDesign | None" = None) -> None:
        self._problem = problem
        self._v = v
        factors = problem.factors
        self._groups: list[Groups] = like._groups if like else [Groups(f.codes) for f in factors]
        # The positions of the factors that are spread over the map, and of those to be demeaned.
        self._spread = [k for k, factor in enumerate(factors) if factor.extent == "spread"]
        self._near = [k for k in range(len(factors)) if k not in self._spread]
        self.has_offset_effects = self._spread != factors_with_columns(problem)
        self._on_all = Projection(self._groups, v, problem.intercept)
        self._on_near = Projection([self._groups[k] for k in self._near], v, problem.intercept)
        self._kept: Array
        self._added, self._kept = self._added_tables(like._kept if like else None)

    @cached_property
    def shifts(self) -> list[Array]:
        """Each factor's table of what a level adds to the problem's columns and the added ones.

        A near factor takes off its means. A spread one makes up the added columns.
        """
        columns = np.hstack([self._problem.X, self.part(self._added)])
        means = dict(zip(self._near, self._on_near.tables(columns), strict=True))
        p = len(self._problem.names)
        return [
            -means[k] if k in means else np.pad(table, ((0, 0), (p, 0)))
            for k, table in enumerate(self._added)
        ]

    @cached_property
    def columns(self) -> tuple[Array, Array | None]:
        """The columns, and the point that they must be measured from if means were taken off.

        The problem's columns come before the added ones. Beside an intercept, they keep their
        overall means, which are that point. Without one there is none.
        """
        problem = self._problem
        p = len(problem.names)
        X = self.part(self.shifts)
        X[:, :p] += problem.X
        if not self._near:
            return X, None
        centre = self._v @ problem.X / self._v.sum() if problem.intercept else np.zeros(p)
        is_rounding = np.abs(X[:, :p] - centre) <= _ROUNDING * np.abs(problem.X).max(axis=0)
        X[:, :p] = np.where(is_rounding, centre, X[:, :p])
        if not problem.intercept:
            return X, None
        X[:, 0] = 1.0
        return X, np.pad(centre, (0, X.shape[1] - p))

    def offsets(self, y: Array, of_terms: Array) -> list[Array]:
        """Return each factor's effects on ``y`` by level, or zeros if those have columns.

        Held effects are fitted to ``y`` less the terms' part of its fit, ``of_terms``. The near
        factors' are the means of ``y`` less the held effects.
        """
        y = y[:, None]
        held = [np.zeros((levels.n, 1)) for levels in self._groups]
        if self.has_offset_effects:
            tables = self._on_all.tables(y - of_terms[:, None])
            for k in self._spread:
                held[k] = tables[k]
        means = dict(zip(self._near, self._on_near.tables(y - self.part(held)), strict=True))
        return [means.get(k, table)[:, 0] for k, table in enumerate(held)]

    def part(self, tables: list[Array]) -> Array:
        """Return the sum of each row's entries in a table for each factor."""
        return self._on_all.part(tables)

    def residuals(self, columns: Array) -> Array:
        """Return the residuals of some other columns on all the effects, without rounding noise."""
        residuals = self._on_all.residuals(columns)
        is_rounding = np.abs(residuals) <= _UNSOLVED * np.abs(columns).max(axis=0)
        return np.where(is_rounding, 0.0, residuals)

    @property
    def rank(self) -> int:
        """The number of parameters of the intercept and the effects, less the added columns."""
        if self.has_offset_effects:
            return self._on_all.rank - int(self._kept.sum())
        return self._on_near.rank

    @cached_property
    def leverage(self) -> Array:
        """Each row's leverage from the intercept and the effects, less that of the added columns.

        The near factor with the most levels gives each row its share ``h`` of its level's weight.
        Other absorbed factors add ``1 - h`` times their shares, scaled so that the leverages sum to
        the `rank`. That is exact for one factor, and in a balanced panel.
        """
        v = self._v
        others = sorted(self._near, key=lambda k: self._groups[k].n)
        if others:
            leverage = self._shares(others.pop())
        elif self._problem.intercept:
            leverage = v / v.sum()
        else:
            leverage = np.zeros(len(v))
        of_added = np.zeros(len(v))
        if self.has_offset_effects:
            others += self._spread
            added = self.columns[0][:, len(self._problem.names) :]
            of_added = np.square(added).sum(axis=1) * v / v.sum()
        if others:
            more = (1 - leverage) * sum(self._shares(k) for k in others)
            more *= (self.rank + of_added.sum() - leverage.sum()) / more.sum()
            leverage = leverage + more - of_added
        return np.asarray(np.clip(leverage, 0.0, 1.0))

    @property
    def mean_shares(self) -> Array | None:
        """Each row's greatest share of a mean that was taken off, where clusters split the levels.

        It is 0 for a row that is `alone`, and None if no near factor has a level that is split.
        """
        clusters = self._problem.clusters
        if clusters is None:
            return None
        split = [k for k in self._near if not self._groups[k].lie_within(np.asarray(clusters))]
        if not split:
            return None
        return np.where(self.alone, 0.0, np.max([self._shares(k) for k in split], axis=0))

    @property
    def alone(self) -> Array:
        """Whether each row decides an effect by itself, so that it says nothing of the slopes."""
        return np.asarray(self.leverage > 1 - _ALONE)

    def _shares(self, k: int) -> Array:
        """Return each row's share of the weight of its level of factor ``k``."""
        levels = self._groups[k]
        return np.asarray(self._v / levels.totals(self._v)[levels.of_row])

    def _added_tables(self, kept: Array | None) -> tuple[list[Array], Array]:
        """Return tables whose sums are the added columns, and which candidates were kept for those.

        Unless ``kept`` is given, the candidates that are linearly independent are kept. They are
        mixed so that their residuals on the near factors are orthonormal, in weighted mean square.
        """
        v = self._v
        tables = self._candidate_tables()
        columns = self._on_near.residuals(self.part(tables))
        squares = (columns.T * v) @ columns / v.sum()
        if kept is None:
            nonzero = squares.diagonal() > _REDUNDANT**2
            cleaned = np.where(np.outer(nonzero, nonzero), squares, 0.0)
            packed = cleaned[np.tril_indices(len(squares))]
            kept = ~Cholesky(packed[:, None], len(squares), _REDUNDANT).unidentified[:, 0]
        to_unit = np.linalg.inv(np.linalg.cholesky(squares[np.ix_(kept, kept)])).T
        return [table[:, kept] @ to_unit for table in tables], kept

    def _candidate_tables(self) -> list[Array]:
        """Return the tables of the candidates for added columns, centred beside an intercept.

        Those are the spread levels' indicators, or if their effects are held, the features' fits on
        them. The near factors' tables are zero.
        """
        problem = self._problem
        sizes = [levels.n for levels in self._groups]
        is_spread = np.repeat([k in self._spread for k in range(len(sizes))], sizes)
        if self.has_offset_effects:
            stacked = np.vstack(self._on_all.tables(problem.standardised[:, problem.intercept :]))
            stacked[~is_spread] = 0.0
        else:
            stacked = np.zeros((len(is_spread), max(is_spread.sum(), 1)))
            stacked[is_spread, np.arange(is_spread.sum())] = 1.0
        tables = np.split(stacked, np.cumsum(sizes)[:-1])
        if not problem.intercept:
            return tables
        level_weights = (levels.totals(self._v) / self._v.sum() for levels in self._groups)
        return [
            table - weights @ table for table, weights in zip(tables, level_weights, strict=True)
        ]
