"""The choice of one block's bandwidth, and of its distance if there are several candidates."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from gwrkit._runtime import progress
from gwrkit.bandwidth import BandwidthProfile, BandwidthSelector, ProfileSearch, SearchRange
from gwrkit.bandwidth._criteria import aic_unit, check_criterion
from gwrkit.core.problem import Block, Problem
from gwrkit.core.scan import ranked_below
from gwrkit.core.score_function import ScoreFunction
from gwrkit.core.scoring import Scorer
from gwrkit.core.smoother import Smoother
from gwrkit.distances import Distance

#: A fixed radius of this many times the largest distance is as good as global.
_WIDEST = 10.0


@dataclass
class Choice:
    """The outcome of a search."""

    block: Block  # with one distance and a number as its bandwidth
    score: float = np.nan
    enp: float = np.nan
    profile: BandwidthProfile | None = None
    rivals: list[tuple[Distance, float, float]] = field(default_factory=list)  # best first
    at_bound: bool = False
    singular_at: float | None = None  # a singular bandwidth that kept the search from going lower


@dataclass(frozen=True)
class Effort:
    """Hints on how to search."""

    running_sums: bool = False  # the scorer uses them where it can
    repeated: bool = False  # the block will be searched many times
    precision: float = 0.0  # in units of AIC
    incumbent: Block | None = None  # the last result, which stays unless it is clearly beaten
    nearby: bool = False  # search only around the incumbent
    other_enp: float = 0.0  # of the blocks that are held fixed


def criterion_of(block: Block) -> str:
    """Return the criterion that ranks the candidates of a block."""
    selector = block.bandwidth
    return (
        check_criterion(selector.criterion) if isinstance(selector, BandwidthSelector) else "aicc"
    )


def is_open(problem: Problem, block: Block) -> bool:
    """Whether a block leaves anything to choose."""
    searched = isinstance(block.bandwidth, BandwidthSelector) and not block.is_global
    return searched or len(problem.candidates(block.distance)) > 1


def searching(block: Block) -> Block:
    """Return the block with its bandwidth left to the default search."""
    return replace(block, bandwidth=ProfileSearch(criterion_of(block)))


def settled(problem: Problem, block: Block) -> Choice:
    """Return the choice of a block that leaves nothing to choose."""
    block = replace(block, distance=problem.candidates(block.distance)[0])
    return Choice(replace(block, bandwidth=np.inf) if block.is_global else block)


def search(problem: Problem, block: Block, scorer: Scorer, effort: Effort) -> Choice:
    """Return the best distance and bandwidth of a block. The score may be infinite."""
    last = effort.incumbent
    distances = [last.distance] if last and effort.nearby else problem.candidates(block.distance)
    choices = [
        _search_one(problem, replace(block, distance=distance), scorer, effort)
        for distance in (progress(distances, "Distances") if len(distances) > 1 else distances)
    ]
    choices.sort(key=lambda choice: choice.score)
    if len(choices) > 1:
        choices[0].rivals = [(c.block.distance, c.block.width, c.score) for c in choices]
    return choices[0]


def widest_bandwidth(smoother: Smoother) -> float:
    """Return the bandwidth beyond which there is nothing to gain."""
    return float(smoother.places.n) if smoother.adaptive else _WIDEST * smoother.places.scales[1]


def neighbour_count(bandwidth: float, n: int) -> float:
    """Return an adaptive bandwidth as a count. A number below 1 is a share of the rows."""
    return float(np.floor((bandwidth * n if bandwidth < 1 else bandwidth) + 1e-9))


def checked_bandwidth(bandwidth: Any, adaptive: bool, n: int) -> float:
    """Return a bandwidth that the user gave as a count or a radius, or raise."""
    if isinstance(bandwidth, bool) or not isinstance(bandwidth, Real) or not float(bandwidth) > 0:
        raise ValueError(
            f"bandwidth must be a number above 0, the name of a criterion or a selector, not "
            f"{bandwidth!r}."
        )
    if not adaptive or bandwidth == np.inf:
        return float(bandwidth)
    count = neighbour_count(float(bandwidth), n)
    if not 2 <= count <= n:
        raise ValueError(
            f"An adaptive bandwidth counts neighbours, from 2 to the {n} rows, and a number below "
            f"1 is a share of the rows. But bandwidth={bandwidth!r} gives {count:.0f}. If it is a "
            "distance, pass adaptive=False."
        )
    return count


def _search_one(problem: Problem, block: Block, scorer: Scorer, effort: Effort) -> Choice:
    smoother, selector, criterion = problem.smoother(block), block.bandwidth, criterion_of(block)
    score = ScoreFunction(problem, smoother, scorer, criterion, effort.other_enp)
    if block.is_global or not isinstance(selector, BandwidthSelector):
        best = np.inf if block.is_global else block.width
        return Choice(replace(block, bandwidth=best), score(best), score.enp[best])

    limits, user_bounds = _limits(problem, block, smoother, effort)
    best = float(score.valid(selector.select(score, limits)))
    if np.isinf(score(best)):  # nothing could be ranked, so take the safest that was offered
        best = max(score.scores)
    elif (last := effort.incumbent) and last.distance is block.distance:
        enough = limits.precision * aic_unit(criterion, score(best), problem.n)
        best = last.width if score(last.width) <= score(best) + enough else best
    tried = sorted(score.scores)
    return Choice(
        replace(block, bandwidth=best),
        score(best),
        score.enp[best],
        BandwidthProfile(np.array(tried), score(tried), criterion),
        at_bound=limits.lower < limits.upper and any(np.isclose(best, user_bounds, 2e-4, 0)),
        singular_at=score.obstacle(best),
    )


def _limits(
    problem: Problem, block: Block, smoother: Smoother, effort: Effort
) -> tuple[SearchRange, list[float]]:
    """Return the range to search, and those of its bounds that the user narrowed it to."""
    widest = widest_bandwidth(smoother)
    if block.adaptive:
        narrowest = min(len(block.terms) + 1.0 if block.kernel.compact else 2.0, widest)
    else:
        narrowest = smoother.places.scales[0] / (1 if block.kernel.compact else 4)
    low, high = _user_bounds(block, problem.n)
    upper = widest if high is None else min(high, widest) if block.adaptive else high
    lower = min(narrowest, upper) if low is None else min(low, widest) if block.adaptive else low
    upper = max(lower, upper)
    exact = problem.accuracy is None
    tolerance = (
        (0.0 if block.adaptive else 0.005) if exact else 1e-4 * problem.n / (problem.accuracy or 1)
    )
    limits = SearchRange(
        lower,
        upper,
        block.adaptive,
        problem.n,
        cheap_below=ranked_below(smoother, effort.repeated) if effort.running_sums else 0.0,
        precision=max(tolerance, effort.precision),
        near=effort.incumbent.width if effort.incumbent and effort.nearby else None,
        costly=not exact and not smoother.interpolates,
    )
    return limits, [lower] * (low is not None) + [upper] * (high is not None and upper < widest)


def _user_bounds(block: Block, n: int) -> list[float | None]:
    bounds: Any = getattr(block.bandwidth, "bounds", None)
    if bounds is None:
        return [None, None]
    if not (
        np.shape(bounds) == (2,)
        and all(
            bound is None or (isinstance(bound, Real) and 0 < float(bound) < np.inf)
            for bound in bounds
        )
    ):
        raise ValueError(f"bounds must be two positive numbers or None, not {bounds!r}.")
    low, high = (
        None
        if bound is None
        else max(neighbour_count(bound, n), 1.0)
        if block.adaptive
        else float(bound)
        for bound in bounds
    )
    if low is not None and high is not None and low > high:
        raise ValueError(f"bounds must give the lower bandwidth first, not {bounds!r}.")
    return [low, high]
