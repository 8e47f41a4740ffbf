"""A matrix of weights as stacks of small dense blocks, so that one call of NumPy multiplies many.

A *patch* is a dense block of the weights ``w(i, j)`` from a few nearby points ``i``, its targets,
to the rows ``j`` around them, its sources. A short patch holds fewer zeros than a tall one, but
alone it would spend its time in Python, where threads wait for each other. So patches of about the
same width are padded to one shape, and multiplied together.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from gwrkit._core.sums.ordering import halves
from gwrkit._core.sums.patches import Patch, without_zero_columns
from gwrkit._runtime import spread
from gwrkit._support.typing import Array

#: The targets of a patch in a stack, at the most.
_HEIGHT = 32
#: The patches of a stack are padded to the widest, which is at most this many times the narrowest.
_PADDING = 1.25
#: The weights of a stack, which stay in the processor's cache.
_PAIRS_A_STACK = 2**17
#: The weights of a task: enough to be worth handing to a thread.
_PAIRS_A_TASK = 2**21


class Stack(NamedTuple):
    """Patches of one shape. Padding has the target -1 and no weight."""

    targets: Array  # (patches, height)
    sources: Array  # (patches, width)
    values: Array  # (patches, height, width)


def stacked(patches: Iterable[Patch], rows: Array) -> list[Stack]:
    """Cut patches into short ones without their columns of zeros, and stack those by width.

    ``rows[k]`` is the row of the whole matrix that the patches' target ``k`` stands for.
    """
    pieces = sorted(_pieces(patches), key=lambda piece: piece.values.shape[1])
    stacks: list[Stack] = []
    group: list[Patch] = []
    for piece in pieces:
        width = piece.values.shape[1]
        full = len(group) * _HEIGHT * width > _PAIRS_A_STACK
        if group and (full or width > _PADDING * group[0].values.shape[1]):
            stacks.append(_stack(group, rows))
            group = []
        group.append(piece)
    if group:
        stacks.append(_stack(group, rows))
    return stacks


class Stacks:
    """The matrix of weights, (targets, sources), which the ``stacks`` hold together."""

    def __init__(self, stacks: list[Stack], n_targets: int, n_sources: int) -> None:
        self._n_targets = n_targets
        self._n_sources = n_sources
        pairs = sum(stack.values.size for stack in stacks)
        parts = halves(slice(0, len(stacks)), len(stacks) * _PAIRS_A_TASK // (pairs + 1))
        self._tasks = [stacks[part] for part in parts]

    def sums(self, Z: Array, power: int = 1) -> Array:
        """Return ``Σ_j w(i, j) ** power * Z[j]``, as (targets, columns)."""
        # The padding writes to one more row, which is dropped.
        sums = np.empty((self._n_targets + 1, Z.shape[1]), Z.dtype)
        list(spread(_multiply, self._tasks, Z, power, sums, local=True))
        return sums[:-1]

    def transposed(self, M: Array) -> Array:
        """Return ``Σ_i w(i, j) * M[i]`` at each source ``j``."""
        columns = M.astype(np.float32, copy=False)
        parts = spread(_multiply_transposed, self._scattering, columns, local=True)
        return np.asarray(sum(parts), dtype=M.dtype)

    @cached_property
    def _scattering(self) -> list[tuple[list[Stack], csc_array]]:
        """Each task, and the matrix that adds up its patches' columns by source."""

        def by_source(stacks: list[Stack]) -> csc_array:
            sources = np.concatenate([stack.sources.ravel() for stack in stacks])
            entries = np.ones(len(sources), np.float32), sources, np.arange(len(sources) + 1)
            return csc_array(entries, shape=(self._n_sources, len(sources)))

        return [(stacks, by_source(stacks)) for stacks in self._tasks]


def _multiply_transposed(task: tuple[list[Stack], csc_array], M: Array) -> Array:
    """Return ``Σ_i w(i, j) * M[i]`` over the targets of some stacks, at each source ``j``."""
    stacks, by_source = task
    parts = np.empty((by_source.shape[1], M.shape[1]), M.dtype)
    start = 0
    for targets, sources, values in stacks:
        own = parts[start : start + sources.size].reshape(*sources.shape, -1)
        np.matmul(values.swapaxes(1, 2), M.take(targets, axis=0), out=own)
        start += sources.size
    return np.asarray(by_source @ parts)


def _multiply(stacks: list[Stack], Z: Array, power: int, sums: Array) -> None:
    """Write ``Σ_j w(i, j) ** power * Z[j]`` into ``sums``, at the targets of some stacks."""
    for targets, sources, values in stacks:
        weights = values.astype(Z.dtype, copy=False)
        if power != 1:
            weights = weights**power
        sums[targets] = weights @ Z.take(sources, axis=0)


def _pieces(patches: Iterable[Patch]) -> Iterator[Patch]:
    """Cut patches into short ones, each without its columns of zeros."""
    for patch in patches:
        first = patch.targets.start
        for rows in halves(slice(0, len(patch.values)), _HEIGHT):
            targets = slice(first + rows.start, first + rows.stop)
            yield Patch(targets, *without_zero_columns(patch.sources, patch.values[rows]))


def _stack(pieces: list[Patch], rows: Array) -> Stack:
    """Pad some patches to one shape, and stack them in single precision."""
    height, width = np.max([piece.values.shape for piece in pieces], axis=0)
    targets = np.full((len(pieces), height), -1)
    sources = np.zeros((len(pieces), width), dtype=np.intp)
    values = np.zeros((len(pieces), height, width), np.float32)
    for i, piece in enumerate(pieces):
        down, across = piece.values.shape
        targets[i, :down] = rows[piece.targets]
        sources[i, :across] = piece.sources
        values[i, :down, :across] = piece.values
    return Stack(targets, sources, values)
