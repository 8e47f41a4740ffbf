"""How the levels of each factor lie on the map, and whether their effects absorb a term."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gwrkit._core.fitting import Factor, Problem, in_space
from gwrkit._core.sums import Groups
from gwrkit._input import collinear_columns
from gwrkit._support.messages import counted, quoted
from gwrkit._support.typing import Array
from gwrkit._transforms.projection import Projection
from gwrkit.distances import Distance, Global

#: Up to this many levels that are spread over the map each get a global column.
MOST_COLUMNS = 20
#: The rows of a level lie near each other if at most this share of the coordinates' variance is
#: within levels. Square districts have that when there are ten of them.
_MOST_WITHIN = 0.1
#: A column is absorbed if the effects leave less than this share of its variance.
_ABSORBED = 1e-14


def with_factor_extents(problem: Problem, distances: Sequence[Distance]) -> Problem:
    """Return the problem with the extent of each factor's levels, under the model's distances.

    It is "place" if all the rows of a level share their coefficients, "near" if they lie near each
    other, and else "spread". Districts that are few enough to get columns count as spread.
    """
    local = [distance for distance in distances if not isinstance(distance, Global)]
    has_time = any(distance._reads() == "time" for distance in local)
    moves_in_time = has_time and not all(distance._ignores_time() for distance in local)
    # Coordinates that only number the rows of a table of distances say nothing of nearness.
    is_measured = all(part._reads() != "rows" for whole in local for part in whole._in_space())
    places = in_space(problem.coords, has_time)

    def with_extent(factor: Factor) -> Factor:
        levels = Groups(factor.codes)
        if levels.lie_within(places):
            return factor._replace(extent="near" if moves_in_time else "place")
        within = np.square(places - levels.means(places, np.ones(problem.n))[factor.codes]).sum()
        close = is_measured and within <= _MOST_WITHIN * problem.n * places.var(axis=0).sum()
        return factor._replace(extent="near" if close and levels.n > MOST_COLUMNS else "spread")

    return replace(problem, factors=tuple(map(with_extent, problem.factors)))


def factors_with_columns(problem: Problem) -> list[int]:
    """Return the positions of the spread factors, if their levels are few enough for columns."""
    spread = [k for k, factor in enumerate(problem.factors) if factor.extent == "spread"]
    return spread * (sum(len(problem.factors[k].levels) for k in spread) <= MOST_COLUMNS)


def place_factor(problem: Problem) -> Factor | None:
    """Return a factor whose effects absorb whatever depends on the place alone, if there is one."""
    return next((factor for factor in problem.factors if factor.extent == "place"), None)


def check_not_absorbed(problem: Problem) -> None:
    """Raise if the effects use up all the rows, absorb a term, or make some terms collinear."""
    groups = [Groups(factor.codes) for factor in problem.factors]
    effects = Projection(groups, problem.precisions, problem.intercept)
    X = problem.X[:, problem.intercept :]
    names = np.array(problem.names[problem.intercept :])
    columns = quoted(factor.name for factor in problem.factors)
    if problem.n <= effects.rank + len(names):
        raise ValueError(
            f"The effects of {columns} are {effects.rank} parameters, which with "
            f"{counted(len(names), 'feature')} leave none of the {problem.n} rows (n_samples="
            f"{problem.n}) to fit. Absorb a column whose levels repeat, and not an identifier of "
            "the rows."
        )
    X = X / np.abs(X).max(axis=0)
    residuals = effects.residuals(X)
    absorbed = _is_absorbed(X, residuals)
    if absorbed.any():
        cause = quoted(_absorbing_alone(problem, groups, X[:, absorbed]))
        if cause:
            reason = "such a feature does not change within a level."
        else:
            reason = "such a feature is a sum of one value for each level, as an age is."
        raise ValueError(
            f"{quoted(names[absorbed])} cannot be estimated beside the effects of "
            f"{cause or columns}, which absorb {'it' if absorbed.sum() == 1 else 'them'}: {reason} "
            "Drop it from X, or take that column out of absorb."
        )
    involved = collinear_columns(residuals)
    if involved.any():
        raise ValueError(
            f"Once the effects of {columns} are absorbed, {quoted(names[involved])} are collinear: "
            "what changes in one is a combination of the others. Drop one of them."
        )


def _absorbing_alone(problem: Problem, groups: Sequence[Groups], X: Array) -> list[str]:
    """Return the names of the factors whose effects, without the others', absorb a column of X."""
    names = []
    for factor, levels in zip(problem.factors, groups, strict=True):
        effects = Projection([levels], problem.precisions, problem.intercept)
        if _is_absorbed(X, effects.residuals(X)).any():
            names.append(factor.name)
    return names


def _is_absorbed(X: Array, residuals: Array) -> Array:
    """Return whether each column's residuals are only rounding. Its largest value must be 1."""
    rounding = np.square(_ABSORBED)  # for a column that has no variance
    return np.asarray(np.square(residuals).mean(axis=0) <= _ABSORBED * X.var(axis=0) + rounding)
