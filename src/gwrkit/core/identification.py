"""What to tell the user when local fits cannot be identified, or a search ends at a limit."""

import numpy as np

from gwrkit._messages import counted, quoted, some_rows, warn
from gwrkit._typing import Array
from gwrkit.core.batches import dense
from gwrkit.core.problem import Block, Problem
from gwrkit.core.search import Choice, widest_bandwidth
from gwrkit.core.solve import SINGULAR, SINGULAR_IN_SEARCH, cross_products, solve_rows
from gwrkit.core.weights import Weights

_MAKE_GLOBAL = "MixedGWR(global_terms=[...]), or Global() as its distance in PSDMGWR"


def show_bandwidth(bandwidth: float, adaptive: bool) -> str:
    """Return a bandwidth as messages give it."""
    return f"{bandwidth:.0f} neighbours" if adaptive else f"{bandwidth:.6g}"


def unidentified_error(problem: Problem, block: Block, X: Array) -> ValueError:
    """Return the error for a block whose bandwidth is too narrow for its columns ``X``."""
    failure, sparse = _describe(problem, block, X, block.width, SINGULAR_IN_SEARCH)
    smallest = _smallest_bandwidth(problem, block, X)
    remedy = (
        "No bandwidth works with this kernel and distance. Use a Gaussian kernel"
        if smallest is None
        else f"The smallest bandwidth that works is {show_bandwidth(smallest, block.adaptive)}. "
        "Use at least that, or let the bandwidth be searched"
    )
    return ValueError(
        f"At a bandwidth of {show_bandwidth(block.width, block.adaptive)}, {failure}. {remedy}, "
        f"or {_other_remedy(block, sparse)}."
    )


def confounded_error(problem: Problem, block: Block) -> ValueError:
    """Return the error for global terms that the local block can reproduce."""
    names = [name for j, name in enumerate(problem.names) if j not in block.terms]
    return ValueError(
        f"At a bandwidth of {show_bandwidth(block.width, block.adaptive)}, the local terms can "
        f"reproduce the global ones ({quoted(names)}), which therefore cannot be estimated. "
        "Use a wider bandwidth."
    )


def report_search(problem: Problem, choice: Choice, X: Array) -> None:
    """Warn if a search was decided by something other than its criterion."""
    block = choice.block
    chosen = show_bandwidth(block.width, block.adaptive)
    whose = f" of {problem.names[block.terms[0]]!r}" if len(block.terms) == 1 else ""
    if choice.profile is not None and np.isinf(choice.score):
        warn(
            f"With {counted(problem.n, 'row')}, every bandwidth{whose} that was tried spends too "
            f"many parameters for the criterion to rank it, so the widest was used: {chosen}. "
            "Use fewer terms, or make some of them global."
        )
    elif choice.at_bound:
        warn(
            f"The best bandwidth{whose}, {chosen}, is at a bound of the search. The optimum may "
            "lie beyond it: widen the bounds."
        )
    elif choice.singular_at is not None:
        narrower = show_bandwidth(choice.singular_at, block.adaptive)
        failure, sparse = _describe(problem, block, X, choice.singular_at, SINGULAR_IN_SEARCH)
        warn(
            f"The search stopped at a bandwidth{whose} of {chosen}, although a narrower one "
            f"might fit better: at {narrower}, {failure}. "
            "To lift this limit, "
            f"{_other_remedy(block, sparse)}."
        )


def _other_remedy(block: Block, sparse: bool) -> str:
    if not sparse:
        return f"make that term global: {_MAKE_GLOBAL}"
    if block.adaptive:
        return f"drop terms or make some global: {_MAKE_GLOBAL}"
    return "use adaptive=True, which gives isolated places as many neighbours as the others"


def _unidentified(problem: Problem, block: Block, X: Array, bandwidth: float, tol: float) -> Array:
    sums = Weights(problem.smoother(block), bandwidth).sums(cross_products(X))
    return solve_rows(sums, X[:, None], tol)[1]


def _describe(
    problem: Problem, block: Block, X: Array, bandwidth: float, tol: float
) -> tuple[str, bool]:
    """Say what fails at a bandwidth, and whether the usual cause is a lack of neighbours."""
    unidentified = _unidentified(problem, block, X, bandwidth, tol)
    failing = np.flatnonzero(unidentified.any(axis=1))
    if len(failing) == 0:
        return "the local terms can reproduce the global ones", True
    points = problem.coords[failing[:: max(len(failing) // 200, 1)]]
    patches = problem.smoother(block).weight_patches(
        points, slice(0, len(points)), np.array([bandwidth])
    )
    neighbours = np.concatenate(
        [(dense(patch) > 100 * SINGULAR).sum(axis=1) for _, patch in patches]
    )
    sparse = bool(np.mean(neighbours < X.shape[1]) > 0.5)
    names = quoted(problem.names[block.terms[j]] for j in np.flatnonzero(unidentified.any(axis=0)))
    cause = (
        f"there are too few neighbours for {counted(X.shape[1], 'local term')}"
        if sparse
        else "among the neighbours it is constant, or a combination of the other terms"
    )
    where = f"{counted(len(failing), 'place')} ({some_rows(problem.rows[failing])})"
    return f"{names} cannot be estimated at {where}, because {cause}", sparse


def _smallest_bandwidth(problem: Problem, block: Block, X: Array) -> float | None:
    def works(bandwidth: float) -> bool:
        return not _unidentified(problem, block, X, bandwidth, SINGULAR).any()

    widest = widest_bandwidth(problem.smoother(block))
    low, high = block.width, min(2 * block.width, widest)
    while not works(high):
        if high >= widest:
            return None
        low, high = high, min(2 * high, widest)
    while high - low > (1 if block.adaptive else 1e-4 * high):
        middle = (low + high) // 2 if block.adaptive else (low + high) / 2
        low, high = (low, middle) if works(middle) else (middle, high)
    if block.adaptive:
        return high
    digit = 10 ** (np.floor(np.log10(high)) - 3)
    return float(np.ceil(high / digit) * digit)
