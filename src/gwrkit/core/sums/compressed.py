"""Wide weights in a compact form, for a back-fit that applies them hundreds of times.

The weights run from the nodes of a grid to the proxies of the rows. Both are fewer the wider the
kernel is, so the cost falls as it widens.
"""

from dataclasses import replace

import numpy as np

from gwrkit._runtime import spread
from gwrkit._support.arrays import take
from gwrkit._support.typing import Array
from gwrkit.core.sums.grid import Grid
from gwrkit.core.sums.kept import SPARSE_ENTRY
from gwrkit.core.sums.ordering import halves
from gwrkit.core.sums.patches import (
    Patch,
    adaptive_radii,
    narrowed,
    nearest_patches,
    patches_within,
    rounded,
)
from gwrkit.core.sums.places import power_of_two
from gwrkit.core.sums.proxies import FEWEST_ROWS, Proxies, most_rows
from gwrkit.core.sums.smoother import Purpose, Smoother
from gwrkit.core.sums.stacks import STACKED_HEIGHT, Stack, Stacks, stacked

#: Proxies pay once a bin may hold this many times the fewest rows that are given any.
_WORTH_PROXIES = 1.5
#: The nodes of a task that makes patches.
_NODES_A_TASK = 1024
#: The bins that can disturb a sum are those under the kernel, stretched by this factor.
_STRETCH = 1.5
#: Proxies serve a node if the roughness of those bins is below this share of its denominator. It is
#: a fifth of that where the rows are even, and more where a few rows at the rim outweigh the rest.
_MOST_ROUGHNESS = 0.25
#: An adaptive radius is taken from a sample that has at least this many rows inside it ...
_ROWS_FOR_RADIUS = 512
#: ... unless this share more or fewer rows change it by over this share, as at a gap in the data.
_RANK_WINDOW, _STEEP = 0.02, 0.08


def is_compressible(smoother: Smoother, bandwidth: float) -> bool:
    """Whether a kernel lies in a plane, and is wide enough to gain by proxies."""
    suits = smoother.interpolates and smoother.places.is_planar
    return suits and most_rows(smoother, bandwidth) >= _WORTH_PROXIES * FEWEST_ROWS


class Compressed:
    """The weights of a one-term smoother at the fitted rows.

    Its sums must be of ``x`` times something, where ``squares`` is about the weighted ``x²``.
    """

    def __init__(self, smoother: Smoother, bandwidth: float, squares: Array) -> None:
        proxies = Proxies(smoother, bandwidth)
        self._to_proxies = proxies.shares.T
        maker = _PatchMaker(smoother, bandwidth, proxies, squares)
        grid = Grid(replace(smoother, purpose=Purpose.RUNG), bandwidth, smoother.places.coords)
        by_row, by_proxy, sums = list[Stack](), list[Stack](), np.empty((0, 0))
        tested = grid.test_columns, self._to_proxies @ grid.test_columns
        while True:
            added = slice(len(sums), len(grid.nodes))
            tasks = halves(added, min(_NODES_A_TASK, max(added.stop // 8, STACKED_HEIGHT)))
            for of_rows, of_proxies in spread(maker.make, tasks, grid.nodes, local=True):
                by_row += of_rows
                by_proxy += of_proxies
            self._stacks = Stacks(by_row, added.stop), Stacks(by_proxy, added.stop)
            if not grid.refine(sums := self._at_nodes(*tested, 1)):
                break
        self._from_nodes = grid.matrix()
        entries = self._from_nodes.nnz + self._to_proxies.nnz
        self.nbytes = sum(stacks.nbytes for stacks in self._stacks) + SPARSE_ENTRY * entries

    def sums(self, Z: Array, power: int) -> Array:
        """Return ``sum(w ** power * Z)`` at each row."""
        at_nodes = self._at_nodes(Z, self._to_proxies @ Z, power)
        return np.asarray(self._from_nodes @ at_nodes, dtype=Z.dtype)

    def _at_nodes(self, by_row: Array, by_proxy: Array, power: int) -> Array:
        of_rows, of_proxies = self._stacks
        return np.asarray(of_rows.sums(by_row, power) + of_proxies.sums(by_proxy, power))

    def to_single(self) -> None:
        self._to_proxies = self._to_proxies.astype(np.float32, copy=False)
        self._from_nodes = self._from_nodes.astype(np.float32, copy=False)


class _PatchMaker:
    """Weights the proxies around nodes, or the rows where the proxies would be too rough."""

    def __init__(
        self, smoother: Smoother, bandwidth: float, proxies: Proxies, squares: Array
    ) -> None:
        self._smoother, self._bandwidth, self._index = smoother, bandwidth, proxies.index
        self._squares, self._roughness = proxies.shares.T @ squares, proxies.roughness(squares)
        stride = power_of_two(bandwidth / _ROWS_FOR_RADIUS) if smoother.adaptive else 1
        self._sample = smoother.places.sample(stride).places if stride > 1 else smoother.places

    def make(self, targets: slice, nodes: Array) -> tuple[list[Stack], list[Stack]]:
        """Return the weights on rows, and those on proxies."""
        smoother, by_row, by_proxy = self._smoother, [], []
        for part in halves(targets, STACKED_HEIGHT):
            radii = self._radii(nodes[part])
            for patch in patches_within(self._index, nodes, part, radii * smoother.reach):
                own = radii[patch.targets.start - part.start : patch.targets.stop - part.start]
                if (weights := self._weights(patch, own)) is not None:
                    by_proxy.append(weights)
                    continue
                widths = np.array([self._bandwidth])
                for _, exact in smoother.weight_patches(nodes, patch.targets, widths):
                    by_row.append(rounded(exact) if smoother.kernel.compact else exact)
        return stacked(by_row), stacked(by_proxy)

    def _weights(self, patch: Patch, radii: Array) -> Patch | None:
        smoother = self._smoother
        targets, sources, distances = narrowed(patch, radii * smoother.reach)
        distances /= radii[:, None]
        weights = smoother.kernel(distances)
        roughness = smoother.kernel(distances / _STRETCH) @ take(self._roughness, sources)
        roughness /= np.square(radii * smoother.breadth)
        if (roughness < _MOST_ROUGHNESS * (weights @ take(self._squares, sources))).all():
            return rounded(Patch(targets, sources, weights))
        return None

    def _radii(self, nodes: Array) -> Array:
        places, sample = self._smoother.places, self._sample
        if not self._smoother.adaptive:
            return np.full(len(nodes), self._bandwidth)
        window = np.array([1 - _RANK_WINDOW, 1 + _RANK_WINDOW])
        ranks = np.round(window * self._bandwidth * sample.n / places.n)
        if sample is places or ranks[1] >= sample.n:
            return places.radii(nodes, self._bandwidth)
        patches = nearest_patches(sample.index, nodes, slice(0, len(nodes)), int(ranks[1]))
        low, high = np.hstack([adaptive_radii(patch.values, ranks) for patch in patches])
        radii, steep = (low + high) / 2, high > (1 + _STEEP) * low
        if steep.any():
            radii[steep] = places.radii(nodes[steep], self._bandwidth)
        return np.asarray(radii)
