"""Widening a kernel at the new places where it holds too few rows to fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gwrkit._core.fitting.blocks import Block, global_block
from gwrkit._core.fitting.problem import Problem
from gwrkit._core.fitting.smoothers import weights_of
from gwrkit._core.sums import Weights
from gwrkit._support.typing import Array

#: The neighbours for each term with which the fallback begins: the usual rule for a regression.
_ROWS_A_TERM = 10.0

#: Takes weights and the indices of their points. Returns a row for each, and whether each failed.
Evaluate: TypeAlias = Callable[[Weights, Array], tuple[Array, Array]]


def with_fallback(
    problem: Problem, block: Block, points: Array, evaluate: Evaluate, keep: bool = False
) -> tuple[Array, Array]:
    """Evaluate a block at some points. Return the values, and where its bandwidth was too narrow.

    At those points the kernel is made adaptive, with ten neighbours a term, or twice its count if
    that is more. The count is doubled until the fit is identified, and in the end the block is
    global. With ``keep``, the weights are held for reuse.
    """
    pending = np.arange(len(points))
    values, failed = evaluate(weights_of(problem, block, points, keep), pending)
    fell_back = failed.copy()
    count = max(_ROWS_A_TERM * len(block.terms), 2 * block.bandwidth if block.adaptive else 0.0)
    while failed.any() and not block.is_global:
        pending = pending[failed]
        if count < 2 * problem.n:
            block = replace(block, adaptive=True, bandwidth=min(count, problem.n))
        else:
            block = global_block(block.terms)
        weights = weights_of(problem, block, points[pending], keep)
        values[pending], failed = evaluate(weights, pending)
        count *= 2
    return values, fell_back
